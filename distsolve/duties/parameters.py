"""The numbers that steer the planning of duties."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NegotiationParameters:
    """Tolls are multiples of that for a slot which was never overbooked."""

    least_slots: int = 300
    """Of all opportunities. On a smaller component the strict model is as quick."""
    step: float = 0.2
    """By which a toll rises in a sweep, for each vehicle too many. From 0.05 to 0.5 all do."""
    first_pressure: float = 0.5
    pressure_growth: float = 1.05
    most_pressure: float = 3.0
    """With more, nobody would push another aside any longer."""
    moved_share: float = 0.2
    """Of the vehicles without a conflict, look for a better duty too, which frees chargers."""
    patience: int = 100
    """Sweeps in which the overbooking does not fall by `progress`."""
    later_patience: int = 15
    """Once some are left out, as then one more or less matters little."""
    progress: float = 0.97
    dropped_share: float = 0.5
    """Of as many vehicles as the overbooked slots would serve, are left out at a time."""


@dataclass(frozen=True)
class MultiplierParameters:
    """A *look* compares the cost with the bound, which takes as long as about three rounds."""

    least_flows: int = 40_000
    """Up to here the linear model is about as quick, and it is exact."""
    most_exact_flows: int = 300_000
    """Up to here it is still taken for a gap below `exact_gap`, which rounds would hardly reach."""
    exact_gap: float = 2e-4
    penalty: float = 10.0
    """ρ, in typical prices over typical flows, for a cell with a single vehicle."""
    hard_share: float = 0.3
    """Of that ρ, for a hard cell. Its load need not be level, as a peak's must."""
    turn_vehicles: int = 32
    """That take their turns together, so that their columns are read in one piece."""
    time_share: float = 0.35
    """Of the time that is left, after which the rounds end however far they are."""
    loop_overhead: float = 2.0
    """The time of a round of the penalty loop, against that of its allocation."""
    rounds_per_look: int = 10
    most_looks: int = 100
    first_bound_looks: int = 4
    """An earlier bound is too weak to be worth its time."""
    tolerance_per_gap: float = 0.2
    """The bound may take this much of the gap that is asked for. The rest is for whole sessions."""
    least_tolerance: float = 2e-5
    rounds_per_allocation: int = 10
    """In the penalty loop, whose penalties change little from one round to the next."""
    highest_penalty: float = 10.0
    """Times all that a kWh can cost. A higher one would only cost digits."""
    settling_looks: int = 15
    settlings: int = 2
    """Tries to get within the limits."""
    margin: float = 0.002
    """Of a limit that is too small for all, stays free, as rounds can hardly fill it to the last
    digit. The last rounds aim at most half of that below any limit."""
    idle_share: float = 0.1
    """Of contested chargers, is not counted on in sharing a shortage: whole sessions leave it."""
    stuck_overload: float = 0.7
    """A limit that keeps more than this of its overload from one look to the next is stuck."""
    small_overload: float = 1e-3
    """In chargers. Less is the usual noise of the rounds."""
    boost_up: float = 2.0
    boost_down: float = 0.8
    """Of a limit's ρ. Down is slower than up, so that it does not swing."""
    most_boost: float = 300.0
    sheddings: int = 10
    """Sweeps that mend what is still over a limit. After them, vehicles are left out."""
    serving_looks: int = 20
    serving_tolerance: float = 0.02
    negligible: float = 0.02
    """Of a duty, undone in the relaxation."""
    rationing_tolerance: float = 1e-3
    leaving_share: float = 0.6
    """Of as many vehicles as are proven too many, are left out at a time."""


@dataclass(frozen=True)
class WholeRunParameters:
    """Each ρ is in typical prices over typical flows."""

    tolerance: float = 3e-4
    """Of the relaxation, whose prices it starts from."""
    on_chargers: float = 0.01
    """The first ρ. It is small, so that the prices find their level before anyone is forced."""
    growth: float = 1.02
    on_sites: float = 0.1
    dual_step: float = 0.4
    """Whole runs jump, so λ follows their prices only slowly."""
    moved_share: float = 0.5
    """Of the vehicles without a conflict, respond too."""
    most_sweeps: int = 400
    grid_size: int = 400
    most_flows: int = 100_000
    """With more, the sweeps would outlast a usual time limit."""


@dataclass(frozen=True)
class PressingParameters:
    softness: float = 0.05
    """τ, as a share of the peak: about one charger's step at a depot."""
    step: float = 0.02
    """Of the peak, is added to each slot that sets it. A larger step only stirs the plan."""
    memory: float = 0.95
    """Of what was added, is kept for the next sweep."""
    patience: int = 300
    """Sweeps without a better plan. A peak may give way only after a hundred or two."""


@dataclass(frozen=True)
class DutyParameters:
    pressing: PressingParameters = PressingParameters()
    whole_runs: WholeRunParameters = WholeRunParameters()
    multipliers: MultiplierParameters = MultiplierParameters()
    negotiation: NegotiationParameters = NegotiationParameters()
    polishing_rounds: int = 12
    """In which idle chargers are handed out anew, around a plan that must not lose anyone."""
    first_penalty: float = 0.002
    """On energy that is drawn without a charger, as a share of the mean price. At first it only
    breaks ties, of which there are very many."""
    later_penalty: float = 0.01
    """At the start of each later cycle, when the runs are good already."""
    penalty_growth: float = 1.25
    """In each round. Slower growth gives slightly better plans, in more rounds."""
    weight_growth: float = 1.5
    """Of the penalty of an opportunity that still lacks a charger, so that it wins in the end."""
    weight_memory: float = 0.5
    """The power to which the weights are raised between cycles."""
    most_rounds: int = 40
    """In a cycle. By then the penalty is thousands of times its start, and who still lacks a
    charger is left out."""
    finishing_rounds: int = 12
    """As long as so many rounds take is kept for making a plan. With less, penalties rise
    faster."""
    earliness: float = 1e-5
    """Of the mean price, over the horizon: among equal plans, the one that charges early wins.
    Not where chargers are contested, as there it would crowd all into the same slots."""
    reluctance: float = 1e-5
    """Of the mean price, on each unit that the strict model discharges, to break its ties."""
    # Among equal plans, against 1 for each unit that a storage discharges.
    vehicle_reluctance: float = 0.1
    """More for a vehicle's unit, as its battery is the dearer one."""
    steadiness: float = 0.2
    """For each rise of a station's power. It is too small to make anything discharge more."""
    tie_earliness: float = 0.01
    """For a unit that is drawn at the horizon's end, and not at its start."""
    tie_window_flows: int = 5_000
    """In one window of the tie-breaking. Its time grows faster than its size."""
    direction_rounds: int = 12
    """After so many, every segment keeps the direction that it has, so that the loop ends."""
    repairs: int = 8
    """Tries to fit fixed sessions under a limit with the help of storage, each with fewer."""
    dropped_share: float = 0.2
    """Of the duties that are partly undone, are given up at a time."""

    rationing_share: float = 0.4
    """Of the time, for sharing out a shortage."""
    storage_weight: float = 0.1
    """Of a unit that a storage lacks at the end, against one that a vehicle lacks."""
    fairness_steps: int = 10
    fairness_rounds: int = 5
    """With these, like vehicles lack the same to within 0.02% of their need."""
    replan_gap: float = 0.01
    """The usual gap of a large re-plan. A smaller saving is not worth moving everyone."""

    short_stay_slots: int = 8
    """Up to here a curve is followed slot by slot."""
    curve_steps: int = 5
    """Of the staircase that stands for a curve in a longer stay."""

    patience: int = 3
    """Cycles in which the gap does not fall by `progress`."""
    progress: float = 0.95

    softness: tuple[float, float] = (0.2, 0.004)
    """The first and the last τ of a peak's soft maximum, as shares of the peak."""
    least_temperature: float = 0.002
    """In chargers. With less, the weight of one more charger would overflow."""
    sweeps: int = 24
    """Of best responses in a cycle."""
    most_frozen_share: float = 0.05
    """Of the vehicles. If the loop loses more, chargers are lacking, and freezing will not help."""
    lifted_share: float = 0.3
    """Of the vehicles, make way for those that are left out."""

    open_gap: float = 0.015
    """Above this gap, whole runs and a model with cuts are worth some seconds."""
    most_cut_flows: int = 25_000
    """With more, that model leaves out the chargers, which lets it join slots."""
    cut_rounds: int = 6

    small_slots: int = 2_000
    """Of all opportunities. Up to here the strict model finishes, and the usual gap is 0."""
    tiny_slots: int = 300
    """Up to here it takes next to no time, so that `priced` and a replay use it too."""
    small_nodes: int = 500
    """For its first try, and for all that `priced` and a replay give it."""
    proven_slots: int = 600
    """Up to here `auto` lets it go on to the proof, which mostly takes seconds."""
    wide_gap: float = 0.01
    """On any other small component it goes on until the gap is below this."""
    tiny_curve_binaries: int = 200
    small_curve_binaries: int = 2_000
    exact_curve_binaries: int = 20_000
    """The most that curves may add to it, for `priced`, `auto` and `exact`. With more, it finds no
    plan in the time that each of them would wait."""
    exact_slots: int = 100_000
    """Up to here `exact` tries the strict model. A larger one does not solve its root in time."""

    own_share: float = 0.75
    """A component with this much of the work is led by the driver, and its stations are tasks."""
    station_tasks: int = 16
    """The most in one round of such a component. Each takes only some milliseconds."""
    task_slots: int = 10_000
    """The least in one task of whole components."""
    wave: int = 8
    """Tasks for each worker between two reports of progress."""
    time_share: float = 0.9
    """Of the time left, for the search. Its results must be back before the deadline."""


PARAMETERS = DutyParameters()
