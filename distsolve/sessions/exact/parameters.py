"""The numbers that steer `exact`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ExactParameters:
    new_columns: int = 12
    """For each vehicle in a round of column generation. With fewer, rounds cost more than they
    save."""
    first_width: float = 0.004
    """The reduced cost up to which the first model holds options, as a share of a mean session.
    The relaxation is so nearly integral that this is usually enough."""
    widening: float = 4.0
    """A model that is too narrow is quick to fail, so the next may be much wider."""
    narrow_models: int = 4
    """After these, the model holds all that the incumbent does not rule out."""
    first_nodes: int = 20
    """For a likely count of vehicles served. Proving it can take long, so its plan comes first."""
    most_options: int = 3_000_000
    """In one model. Beyond this, the engine's presolve alone outlasts any usual time limit."""


PARAMETERS = ExactParameters()
