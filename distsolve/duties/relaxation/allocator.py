"""What the loop of duties asks of whoever allocates the energy."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from distsolve.base.arrays import Array
from distsolve.duties.relaxation.duals import ShadowPrices
from distsolve.duties.relaxation.flows import Flows
from distsolve.solving.best import Certificate

UNDONE = 1e-9  # a smaller share of a duty is none


class Terms(NamedTuple):
    penalty: Array  # [flow], on each unit; infinite if it may not flow
    is_held: Array  # [flow], at its least power or above
    is_served: Array  # [vehicle]


class Allocation(NamedTuple):
    energy: Array  # [flow]
    undone: Array  # [vehicle], the share of its duty that does not fit


class Allocator(Protocol):
    """Each method raises `OutOfTime` once the budget is spent."""

    flows: Flows

    def relax(self) -> Iterator[Certificate[ShadowPrices]]:
        """Solve the relaxation, and give ever better duals on the way."""

    def most_served(self) -> int | None:
        """After `relax`: no plan serves more. None if it has room for all."""

    def allocate(self, terms: Terms) -> Allocation: ...

    def settle(self, may_flow: Array) -> Allocation:
        """Make the last allocation final: it keeps to every limit, and to the flows of a mask."""

    def allocations_left(self) -> float:
        """For which there is about the time, with the rest of the loop; infinite if unknown."""

    def last_energy(self) -> Array:
        """[flow]"""

    def reduced_costs(self) -> Array:
        """[segment], of drawing, without the penalties."""
