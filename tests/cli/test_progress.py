"""Progress where standard error is no terminal."""

import time

from helpers import wait_until

from distsolve.cli import progress
from distsolve.solving.log import Progress


def test_a_long_phase_is_reported_again(capsys, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.0)
    monkeypatch.setattr(progress, "LONGEST_SILENCE", 0.01)
    lines = []

    def has_three_lines():
        lines.extend(capsys.readouterr().err.splitlines())
        return sum("allocation" in line for line in lines) >= 3

    with progress.solve_progress(False, time.monotonic()) as show:
        show(Progress("allocation", 0, 0.0))
        wait_until(has_three_lines)
    seconds = [float(line.split()[0]) for line in lines if "allocation" in line]
    assert seconds[0] < seconds[-1]
