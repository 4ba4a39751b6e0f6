import os
import shutil

import pytest
from helpers import INSTANCES, cli
from hypothesis import HealthCheck, settings

from distsolve.answer import assemble

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ.pop("DISTSOLVE_CACHE", None)
os.environ.pop("RAY_ADDRESS", None)  # no test may reach a cluster that it did not start


def pytest_sessionstart(session):
    """Compile first, so that no test's time limit pays for it."""
    if not hasattr(session.config, "workerinput"):
        cli("compile").check_returncode()


@pytest.fixture(autouse=True)
def no_step_is_passed_over(request, monkeypatch):
    """A solve survives a step that fails, which must not hide a fault from the tests."""
    failures = []

    def with_failures(summary, own, add=assemble.with_failures):
        failures.extend(own)
        return add(summary, own)

    monkeypatch.setattr(assemble, "with_failures", with_failures)
    yield
    assert not failures or request.node.get_closest_marker("with_failures")


@pytest.fixture
def depot(tmp_path):
    return shutil.copytree(INSTANCES / "depot", tmp_path / "depot")


@pytest.fixture
def paper(tmp_path):
    return shutil.copytree(INSTANCES / "paper-25", tmp_path / "paper")
