"""What one reading of an instance gathers, and the settings that settle doubtful spellings."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from distsolve.errors import InputError


@dataclass
class Context:
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    repeated_hour: str | None = None

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Note a fault that ends one step, and go on, so that the user hears of many at once."""
        earlier, self.faults = self.faults, []  # so that only its own faults stop the step
        try:
            yield
        except InputError as error:
            self.faults += error.faults
        finally:
            self.faults = earlier + self.faults

    def stop_if_faulty(self) -> None:
        if self.faults:
            faults, self.faults = list(dict.fromkeys(self.faults)), []
            raise InputError(faults)
