"""A built wheel, the public names, and the direction of imports."""

import ast
import inspect
import os
import re
import subprocess
import sys
import zipfile
from collections import Counter

from helpers import INSTANCES, ROOT, build_wheel, python

import distsolve

# Each folder's parts, from the top down. A part imports only from those below it.
LAYERS = {
    "": [
        "__main__ __init__",
        "cli",
        "studies",
        "report generate batch export",
        "api timetable",
        "operate",
        "sessions duties",
        "answer",
        "solving",
        "runtime",
        "checker",
        "objects",
        "io site",
        "vehicle",
        "engines",
        "data jit",
        "base",
    ],
    "io": [
        "instance",
        "prices now plans drafts",
        "settings",
        "descriptions horizon",
        "tables",
        "storage",
        "context limits",
    ],
    "io.instance": [
        "changing views",
        "reading",
        "clock_form slot_form",
        "slot_prices",
        "sites",
        "fleet",
        "stations",
        "sources account",
        "namesakes moments",
        "plausible billing",
    ],
    "duties": [
        "method answering",
        "shortage compiling",
        "run",
        "emptying",
        "search rationing",
        "multipliers",
        "shaping",
        "loop",
        "chargers relaxation models",
        "plans",
        "kernels",
        "problem parameters",
    ],
    "duties.search": ["recipe", "starts bounds cutting", "cycles", "state", "standing reach"],
    "sessions": [
        "strategy answering warm_start",
        "startup",
        "choice",
        "compiling",
        "greedy",
        "depots",
        "paper exact",
        "priced",
        "loop",
        "models first_plan",
        "run",
        "problem",
    ],
    "operate": [
        "replay",
        "replan plugged",
        "changes remaining",
        "state",
        "past",
        "running",
        "measured",
        "following",
        "readings previous",
        "carrying corrections drives stays",
        "matching",
    ],
    "batch": ["folder", "many results resuming"],
    "sessions.problem": [
        "ranking sample tightening",
        "capacity",
        "sessions compiled",
        "smart",
        "terms",
        "curves",
        "problem",
    ],
}
# The checker shares with the solver only what holds no rule: tables, files, words and tools.
FOR_THE_CHECKER = (
    "checker",
    "objects.plan",
    "objects.labels",
    "data.tables",
    "data.summary",
    "data.words",
    "base",
    "jit",
    "engines",
)
DERIVED_BY_A_RULE = ("open_stretches",)  # among the tables
MOST_MODULES = 20  # in one folder; more are too many to take in at a glance
ONLY_IN = {"ray": "runtime", "highspy": "engines", "gurobipy": "engines", "numba": "jit"}


def imports():
    """Pairs of the importing module, less the package's name, and all that is imported."""
    for file in (ROOT / "distsolve").rglob("*.py"):
        module = ".".join(file.relative_to(ROOT / "distsolve").with_suffix("").parts)
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((module, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                names = (alias.name for alias in node.names if alias.name != "__version__")
                yield from ((module, f"{node.module}.{name}") for name in names)


def test_imports_point_downwards():
    for module, imported in imports():
        top, *target = imported.split(".")
        source = module.split(".")
        fault = f"{module} imports {imported}"
        assert source[0].startswith(ONLY_IN.get(top, "")), fault
        if top != "distsolve":
            continue
        assert source[0] != "checker" or ".".join(target).startswith(FOR_THE_CHECKER), fault
        shared = next(i for i, (a, b) in enumerate(zip(source, target, strict=False)) if a != b)
        layers = LAYERS.get(".".join(source[:shared]), [])
        depth = {part: level for level, parts in enumerate(layers) for part in parts.split()}
        assert not depth or depth[target[shared]] > depth[source[shared]], fault


def test_the_released_names_and_arguments():
    """Add to these freely; take nothing away."""
    assert all(getattr(distsolve, name).__doc__ for name in distsolve.__all__)
    errors = {"InputError", "InvalidPlanError", "SolveError"}
    assert set(distsolve.__all__) == {
        "Instance",
        "Plan",
        "check",
        "read",
        "simulate",
        "solve",
        "solve_many",
        "study",
        *errors,
    }
    options = ["method", "engine", "time_limit", "gap", "alpha", "seed", "ray", "workers"]
    assert list(inspect.signature(distsolve.solve).parameters) == [
        "instance",
        *options,
        "previous",
        "now",
        "strict",
    ]
    assert list(inspect.signature(distsolve.solve_many).parameters) == [
        "instances",
        *options,
        "strict",
    ]


def test_the_wheel_solves_and_reports_away_from_the_checkout(tmp_path):
    wheel = build_wheel(tmp_path / "dist")
    site = tmp_path / "site"
    names = zipfile.ZipFile(wheel).namelist()
    assert "distsolve/py.typed" in names and not [name for name in names if "__pycache__" in name]
    subprocess.run(
        [
            sys.executable,
            "-m",
            "pip",
            "install",
            "-q",
            "--no-deps",
            "--no-index",
            "--no-compile",
            "--target",
            site,
            wheel,
        ],
        check=True,
    )
    (site / "distsolve" / "__pycache__").touch()  # unwritable as a folder, even for root
    variables = os.environ | {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    variables.pop("DISTSOLVE_CACHE", None)
    how = {"cwd": tmp_path, "env": variables}
    assert python("import distsolve; print(distsolve.__file__)", **how).startswith(str(site))
    for words in (["solve", INSTANCES / "city"], ["report", INSTANCES / "city", "plan"]):
        subprocess.run([site / "bin" / "distsolve", *words], check=True, **how)
    assert "Chart.js v" in (tmp_path / "plan" / "report.html").read_text(encoding="utf-8")

    one_kernel = (
        "import sys, distsolve; from distsolve.sessions import first_plan; "
        "first_plan.book_nearest.is_always_compiled = "
        "True;print(distsolve.solve(sys.argv[1]).status)"
    )
    assert python(one_kernel, INSTANCES / "depot", **how) == "optimal\n"
    assert list((tmp_path / "cache" / "distsolve").rglob("*.nbc"))


def source_trees():
    for file in (ROOT / "distsolve").rglob("*.py"):
        yield file, ast.parse(file.read_text(encoding="utf-8"))


def test_the_checker_works_out_for_itself_what_the_tables_derive():
    for file, tree in source_trees():
        used = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
        assert "checker" not in file.relative_to(ROOT).parts or used.isdisjoint(
            DERIVED_BY_A_RULE
        ), file


def test_only_the_site_layer_computes_with_limits_and_demand_charges():
    """Beside those that read them, hold them, judge them and show them."""
    rule = re.compile(
        r"tables\.(limits(?!\.s)|bases|charge_slots|charges\.(?!site))|\(\"(limits|charges)\", "
    )
    for file, _ in source_trees():
        if file.relative_to(ROOT).parts[1] not in ("site", "io", "data", "checker", "report"):
            assert not rule.search(file.read_text(encoding="utf-8")), file


def test_only_one_place_is_named_after_duties():
    named = [path for path in (ROOT / "distsolve").rglob("*dut*") if path.suffix in ("", ".py")]
    assert named == [ROOT / "distsolve" / "duties"]


def test_no_folder_holds_too_many_modules():
    counts = Counter(file.parent for file, _ in source_trees() if file.name != "__init__.py")
    assert [folder for folder, count in counts.items() if count > MOST_MODULES] == []


def test_a_statement_assigns_one_value_or_swaps_two():
    for file, tree in source_trees():
        for node in ast.walk(tree):
            if isinstance(node, ast.Assign) and isinstance(node.value, ast.Tuple):
                targets = getattr(node.targets[0], "elts", node.value.elts)
                names = [sorted(map(ast.unparse, each)) for each in (targets, node.value.elts)]
                assert names[0] == names[1], f"{file}:{node.lineno}"
