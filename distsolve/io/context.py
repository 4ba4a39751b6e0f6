"""What one reading of an instance gathers, and the settings that settle doubtful spellings."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from distsolve.base.errors import WARNING, InputError


class Reading(NamedTuple):
    """How one field was understood."""

    table: str  # the file or the sheet
    field: str
    column: str
    unit: str  # or the time zone
    values: str  # their range, in the field's own unit
    role: str  # which of the instance's tables it is


@dataclass
class Context:
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    hints: list[str] = field(default_factory=list)  # notes that may also explain a fault
    readings: dict[tuple[str, str], Reading] = field(default_factory=dict)  # by table and field
    used: set[tuple[str, str]] = field(default_factory=set)  # table and header
    quiet: set[tuple[str, str]] = field(default_factory=set)  # unused, and that needs no warning
    ignore: Sequence[str] = ()
    unused_files: list[str] = field(default_factory=list)  # and sheets
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    repeated_hour: str | None = None

    def warn(self, text: str) -> None:
        """A note on something that may make the plan wrong."""
        self.notes.append(WARNING + text)

    def hint(self, text: str) -> None:
        self.notes.append(text)
        self.hints.append(text)

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Note a fault that ends one step, and go on, so that the user hears of many at once."""
        earlier = self.faults
        self.faults = []  # so that only its own faults stop the step
        try:
            yield
        except InputError as error:
            self.faults += error.faults
        finally:
            self.faults = earlier + self.faults

    def stop_if_faulty(self) -> None:
        if self.faults:
            faults = list(dict.fromkeys(self.faults))
            self.faults = []
            raise InputError(faults)
