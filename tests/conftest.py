import os
import re

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from beamkit.link.requirement import MissingSionnaError, require_sionna
from tests.support import skip_unless_required

os.environ.setdefault("MPLBACKEND", "Agg")
for pool in ("OMP", "OPENBLAS", "MKL"):  # parallel test workers inherit this; their thread pools would fight
    os.environ.setdefault(f"{pool}_NUM_THREADS", "1")

settings.register_profile(
    "quick", max_examples=25, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not os.environ.get("BEAMKIT_REQUIRE_ALL_TESTS"):
        pytest.skip("It takes seconds. Set BEAMKIT_REQUIRE_ALL_TESTS=1 to run it, as CI does.")


def pytest_terminal_summary(terminalreporter, config):
    """List the skipped tests in `.pytest_cache/d/skipped/tests`. CI runs them with `pytest @file`."""
    if hasattr(config, "cache") and not hasattr(config, "workerinput"):
        reports = terminalreporter.stats.get("skipped", [])
        names = sorted(re.sub(r"@[\w-]+$", "", it.nodeid) for it in reports)  # without the xdist group
        (config.cache.mkdir("skipped") / "tests").write_text("".join(f"{it}\n" for it in names), "utf-8")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def sionna_installed():
    try:
        require_sionna()
    except MissingSionnaError as error:
        skip_unless_required(str(error))
