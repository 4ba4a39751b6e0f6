import os
import shutil

import pytest
from helpers import INSTANCES, cli
from hypothesis import HealthCheck, settings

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


@pytest.fixture
def depot(tmp_path):
    return shutil.copytree(INSTANCES / "depot", tmp_path / "depot")


@pytest.fixture
def paper(tmp_path):
    return shutil.copytree(INSTANCES / "paper-25", tmp_path / "paper")
