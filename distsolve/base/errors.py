"""What can go wrong, in the words that the user gets to read."""

from collections.abc import Iterable

MOST_SHOWN = 25
WARNING = "warning: "  # begins a note on something that may make the plan wrong


class _FaultList(ValueError):
    def __init__(self, faults: str | Iterable[str]) -> None:
        self.faults = [faults] if isinstance(faults, str) else list(faults)
        super().__init__(self.faults)

    def lines(self) -> list[str]:
        lines = self.faults[:MOST_SHOWN]
        hidden = len(self.faults) - MOST_SHOWN
        return [*lines, f"... and {hidden:,} more"] if hidden > 0 else lines

    def __str__(self) -> str:
        return "\n".join(self.lines())


def warnings_among(notes: Iterable[str]) -> list[str]:
    return [note.removeprefix(WARNING) for note in notes if note.startswith(WARNING)]


class InputError(_FaultList):
    """An instance, a stored plan or an option cannot be used. `faults` lists the reasons."""


class InvalidPlanError(_FaultList):
    """A plan breaks the rules of its instance. `faults` lists the breaches."""


class SolveError(RuntimeError):
    """The run failed although the input is sound: a licence, a cluster or a task gave out."""


class ClusterUnreachable(SolveError):
    """The Ray that the user asked for could not be joined or started."""
