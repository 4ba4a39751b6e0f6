"""The numbers that steer `priced`.

Costs are in *cost scales*: the amount by which one vehicle's options typically differ. So no
parameter depends on the currency.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class PricingParameters:
    """Refilling the column pools."""

    shard_vehicles: int = 1_000
    """In one task. Smaller shards would spread better, but each costs the driver a task."""
    shard_pairs: int = 250_000
    """Of vehicle and station: the least that is worth a task."""
    fewest_shards: int = 4
    """Where the pairs allow, so that a small city still uses a laptop's cores."""
    most_shards: int = 32
    """Every region reads from most shards, so their number multiplies the driver's work."""
    stations_seen: int = 40
    """By a vehicle in partial pricing. Far from the optimum that finds enough good columns."""
    most_stride: int = 16
    """Partial pricing looks at no fewer than every so many stations; finding them costs the
    rest."""
    checking: float = 1.5
    """The time that the check of a bound takes, against that of the pricing which found it."""
    usual_stride: int = 2
    """From when the duals have roughly settled until a bound is wanted."""
    noise_per_regret: float = 2.0
    """Columns are ranked with noise, or like vehicles would all learn of the same few stations.
    It follows the mean reduced cost of the present weights, so it fades as they converge."""
    warm_noise: float = 0.01
    """With duals from a previous plan, the good columns are all close to the best."""


@dataclass(frozen=True)
class AscentParameters:
    """Solving the linear relaxation."""

    penalty: float = 0.5
    """ρ, for a row of one charger. It falls with the root of the row's size, as does the chance
    fluctuation of its load per charger."""
    longest_power: float = 4.0
    """ρ grows with a row's power up to that of so many sessions in one slot, where it levels
    off."""
    sweeps: int = 40
    """In a round: about as much work as the pricing that follows it."""
    first_sweeps: int = 5
    """And so many more in each round, as the first pools are not worth solving well."""
    concavity: float = 0.001
    """A slight reward for weight on few columns, which leaves room in the pool for new ones."""
    concavity_per_noise: float = 0.1
    """It must fade with the noise, or it would bias the duals."""
    region_vehicles: int = 3_500
    """The least in a region."""
    most_regions: int = 16
    """Duals cross a border only between rounds, so with 32 a city takes a third more of them."""
    stiffness: float = 1.5
    """Times ρ outside a task's region, as several regions may send weight to one cell."""
    stuck_overload: float = 0.7
    """A round that leaves more than this of the last one's overload is stuck: capacity is scarce,
    and the duals have far to climb."""
    small_overload: float = 0.02
    """Cells for each vehicle. Less is the usual noise of the sweeps."""
    boost_up: float = 2.0
    """Of ρ after a round that is stuck, as is usual for the method of multipliers."""
    boost_down: float = 0.67
    """After any other: slower than up, so that it does not swing."""
    most_boost: float = 16.0
    """Beyond it the sweeps hardly move the weights."""
    most_rounds: int = 40
    tightening_rounds: int = 8
    """Under the tighter rows, which start from duals that are nearly right."""
    patience: int = 5
    """Rounds in which the duality gap does not fall by `progress`, counted after `grace_rounds`."""
    progress: float = 0.9
    grace_rounds: int = 8
    """The duality gap rises at first, while the duals overshoot."""
    tolerance_per_gap: float = 1 / 2
    """The bound may take this much of the gap that is asked for; the rest is the plan's."""
    least_tolerance: float = 5e-5
    """Anything closer can wait until there is a plan."""
    full_pricing_within: float = 10.0
    """Tolerances. From here each round prices all stations, and so proves a bound."""
    infeasibility_weight: float = 0.25
    """The master's cost is that of weights which overload some cells, so its distance from L(λ)
    overstates how far L(λ) is from its best."""
    least_cost: float = 0.1
    """For each vehicle: the divisor of the duality gap where costs cancel."""
    early_gap: float = 0.01
    """At this duality gap the weights are rounded once, so that a stop finds a good plan."""
    early_pairs: int = 10_000_000
    """Of vehicle and station. A smaller solve is over before anyone would stop it."""
    ample_rounds: float = 15.0
    """With time for so many more, the θ loop will have its plan, and nothing is rounded early."""
    rounds_per_rounding: float = 2.5
    """The time that a quick rounding is taken to need, until one has been timed."""
    time_margin: float = 1.2
    """On the time for a last plan and bound, as rounds grow longer and machines are noisy."""


@dataclass(frozen=True)
class DiveParameters:
    """Driving each vehicle to one column, by a concave penalty that grows while sweeps go on."""

    first_concavity: float = 0.006
    """Settles only the vehicles that are nearly indifferent."""
    last_concavity: float = 0.5
    """Settles all."""
    penalty: float = 3.0
    """Times the usual ρ, so that few clashes are left."""
    steps: int = 24
    stages: int = 4
    """The regions are cut anew for each, so that no border stays."""
    sweeps: int = 10
    """In a step; twice as many for a gap below the default."""
    quick_steps: int = 8
    quick_sweeps: int = 4
    """For a plan before its time. Twice the work brings a tenth less excess cost."""
    region_vehicles: int = 2_500
    """The duals are good by now, so regions can be small."""
    sorted_vehicles: int = 10_000
    """In one task that finds the clashes, which then takes some hundredths of a second."""
    model_vehicles: int = 16
    """A station with a clash gets its model up to this size. Among more chargers, a chain finds
    room far sooner."""
    farthest_alternative: float = 3.0
    """What a vehicle is taken to lose if it is shed and its pool has no other station."""


@dataclass(frozen=True)
class ChainParameters:
    """Ejection chains."""

    placing_depth: int = 12
    improving_depth: int = 10
    """Moves in a chain. Longer ones rarely close."""
    tries: tuple[int, int] = (2, 500)
    """The fewest and the most chains for one unserved vehicle."""
    detour: float = 0.02
    """The reduced cost that a chain may gather on its way."""
    detour_per_temperature: float = 10.0
    """Or this much, if the plan's sessions are far from their best."""
    cooling: float = 0.1
    """A batch starts at the sessions' mean reduced cost, and ends at this share of it."""
    least_temperature: float = 1e-4
    batches: int = 6
    """The roots are drawn anew for each, as the gap moves with every success."""
    blameless_share: float = 0.1
    """Of the roots, are drawn from all vehicles alike: they may be in another's way."""


@dataclass(frozen=True)
class ServingParameters:
    """Serving as many as possible."""

    first_premium: float = 4.0
    """The unserved cost starts this far above the dearest session."""
    premium_growth: float = 4.0
    """While that serves more. The steps of the ascent grow by its root."""
    progress: float = 0.98
    """A higher cost that leaves more than this share of the unserved is the last."""
    negligible: float = 0.1
    """Of a vehicle, unserved in the relaxation."""
    chains_per_shed: int = 20
    """In the θ loop. What is shed has good places elsewhere."""
    chains: int = 3_000
    """In a region and pass, and as many more for each pass that placed nobody."""
    region_vehicles: int = 5_000
    """In the first pass."""
    region_growth: int = 4
    """After each pass that fails, as the free places may be far."""
    patience: int = 3
    """Passes that place nobody."""
    few: float = 5e-4
    """Of the fleet. So few may take any free place: that costs some thousandths of a percent."""
    easy_share: float = 0.6
    """Once a pass places fewer of those that wait, the others too learn of the free places."""
    free_columns: int = 6
    """Places that the plan leaves free, added to a pool. A chain must end at one."""
    free_noise: float = 0.05
    """So that not all vehicles learn of the same free places."""
    wide_noise: float = 0.25
    """For the last pass, which brings in other columns, dearer ones too."""
    whole_model_options: int = 30_000
    """Up to here the engine takes over where chains fail, for `whole_model_nodes`."""
    whole_model_nodes: int = 50
    conflict_sets: int = 20
    """The most vehicles that may wait. With more, the shortage is no local one."""
    conflict_slots: int = 20_000
    """Slots of all the options in one conflict set, whose model then takes about a second at
    most."""
    conflict_candidates: int = 300
    """Vehicles that are looked at for one conflict set."""
    last_premium: float = 30.0
    """Times the dearest session: an unserved cost beside which the others only break ties."""
    repacked_for: int = 5
    """The most vehicles that may be lacking. With more, the bound is likelier at fault."""
    repacked_vehicles: int = 60
    """In one model, which the engine then solves in about a second."""
    repackings: int = 4
    """Models in a round."""
    repacking_patience: int = 12
    """Rounds that place nobody."""
    unchosen_share: float = 0.002
    """Of the fleet. If only so few must be left out, no passes go to choosing them."""
    selection_patience: int = 6
    """Passes without progress, in choosing which vehicles to leave out."""
    selection_progress: float = 0.25
    """Of the gap asked for: a pass that saves less has made none."""


@dataclass(frozen=True)
class ImprovementParameters:
    """Closing the gap."""

    region_vehicles: int = 600
    """A fresh dive beats the plan in a region only if it is small."""
    chains_per_vehicle: int = 8
    fewest_vehicles: int = 100
    """A smaller region still gets the chains of so many."""
    dive_steps: int = 16
    dive_sweeps: int = 20
    patience: int = 30
    """Passes in which the gap does not fall by `progress`; a third of them if `exact` follows."""
    progress: float = 0.99
    ascent_every: int = 3
    """One pass in so many goes to the bound, which costs as much as the others together."""
    ascent_above: float = 1 / 30
    """Of the gap: with a smaller duality gap the bound has nothing more to give."""
    ascent_tolerance: float = 1 / 20
    ascent_rounds: int = 4
    patch_within: float = 3.0
    """Gaps asked for. A previous plan that is further off is quicker to make afresh."""


@dataclass(frozen=True)
class PricedParameters:
    local_share: float = 0.7
    """Of the pools' columns must lie in their vehicle's region, or the city is cut no further."""
    open_local_share: float = 0.3
    """The same where weight may cross borders."""
    pricing: PricingParameters = PricingParameters()
    ascent: AscentParameters = AscentParameters()
    dive: DiveParameters = DiveParameters()
    chains: ChainParameters = ChainParameters()
    serving: ServingParameters = ServingParameters()
    improvement: ImprovementParameters = ImprovementParameters()


PARAMETERS = PricedParameters()
