"""Progress where standard error is no terminal."""

import time

import pytest
from helpers import INSTANCES, cli, wait_until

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


@pytest.mark.parametrize(
    ("name", "choice"),
    [
        ("city", "Planning 60 single visits with one exact model, as they are few."),
        ("buses", "as duties that charge where they stand, as there are trips"),
    ],
)
def test_the_log_says_how_the_instance_is_solved(name, choice, tmp_path):
    assert choice in cli("solve", INSTANCES / name, "--out", tmp_path).stderr
