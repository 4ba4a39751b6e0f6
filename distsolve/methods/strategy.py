"""Which method runs, and in what steps."""

from distsolve.methods.exact import price_by_columns, prove
from distsolve.methods.kernels.nearest import book_nearest
from distsolve.methods.nearest import nearest_free, patched
from distsolve.methods.paper import solve_paper
from distsolve.methods.priced import DEFAULT_GAP, Earlier, solve_priced
from distsolve.methods.run import Run
from distsolve.methods.warm_up import is_compiled, warm_up_worker

# Up to here the engine finds shadow prices sooner than the kernels load.
SMALL_VEHICLES, SMALL_SLOT_OPTIONS, SMALL_CLOCK_OPTIONS = 250, 200_000, 40_000
# Options up to which `auto`, and `exact`, try to finish with a proof.
AUTO_PROOF_OPTIONS, EXACT_PROOF_OPTIONS = 5_000_000, 30_000_000
# Pairs of vehicle and station from which one solve has work for several cores.
PARALLEL_PAIRS = 2_000_000
# On a few cores threads do that work sooner than a Ray of our own could; on many, the part that
# holds Python's lock would keep them waiting.
RAY_PAIRS, RAY_CORES, RAY_SECONDS = 100_000_000, 8, 30


def run_method(run: Run, earlier: Earlier | None) -> None:
    """Work until done or out of time. `earlier` is what is left of a previous plan."""
    wanted, gap = run.options.method, run.options.gap
    few = SMALL_CLOCK_OPTIONS if run.facts.settings.has_clock else SMALL_SLOT_OPTIONS
    small = len(run.vehicles) <= SMALL_VEHICLES and run.option_count <= few
    run.method = wanted if wanted != "auto" else "exact" if small else "priced"
    _first_plan(run, earlier)
    if not len(run.vehicles):
        return
    if wanted == "paper":
        solve_paper(run)
    elif run.method == "exact" and small:
        with run.phase("pricing"):
            price_by_columns(run)
        with run.phase("proof"):
            prove(run, gap or 0.0)
    else:
        gap = gap if gap is not None else 0.0 if wanted == "exact" else DEFAULT_GAP
        most = {"auto": AUTO_PROOF_OPTIONS, "exact": EXACT_PROOF_OPTIONS}.get(wanted, -1)
        _price_then_prove(run, gap, earlier, provable=run.option_count <= most)


def _first_plan(run: Run, earlier: Earlier | None) -> None:
    pairs = len(run.vehicles) * len(run.problem.power)
    if pairs >= RAY_PAIRS and run.runner.threads >= RAY_CORES and run.budget.left() > RAY_SECONDS:
        warm = is_compiled() and run.method != "paper"
        run.runner.expect_much_work(warm_up_worker if warm else None)
    compiling = book_nearest.sized(pairs) is book_nearest and not is_compiled()
    with run.phase("compiling" if compiling else "first plan"):
        if earlier:  # first, so that an interrupted re-plan has nothing worse to write
            run.offer(patched(run.problem, earlier[1], run.vehicles))
        run.nearest = nearest_free(run.problem, run.vehicles)
        run.offer(run.nearest)
        run.first_plan = run.best
        run.end_round()


def _price_then_prove(run: Run, gap: float, earlier: Earlier | None, provable: bool) -> None:
    """`priced` first. If a proof is within reach, it need only get close."""
    wanted, run.method = run.options.method, "priced"
    solve_priced(run, gap, earlier, hand_over=provable)
    if wanted == "exact" and not provable:
        run.notes.append("The instance is too large for one model; `priced` found plan and bound.")
    elif provable and (wanted == "exact" or not run.reached(gap)):
        run.method, run.stop_reason = "exact", None
        try:
            with run.phase("proof"):
                prove(run, gap)
        finally:
            if wanted == "auto" and not run.reached(gap):
                run.method = "priced"  # whose bound anyone can recompute
