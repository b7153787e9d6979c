import re
import subprocess
import sys
from pathlib import Path

import beamkit

HEAVY = {"cvxpy", "dask", "h5py", "matplotlib", "numba", "sionna", "torch"}


def test_importing_and_asking_for_help_load_nothing_heavy():
    script = (
        "import sys, beamkit, beamkit.cli; beamkit.cli.main(['--help']); print(*sys.modules, file=sys.stderr)"
    )
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "design" in ran.stdout
    assert HEAVY.isdisjoint(ran.stderr.split())


def test_every_public_name_loads_and_is_documented():
    for module in (beamkit, beamkit.channels, beamkit.solvers, beamkit.plots):
        assert all(getattr(module, name).__doc__ for name in module.__all__)


def test_the_reference_lists_the_public_names_and_no_others():
    page = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    modules = (beamkit, beamkit.channels, beamkit.labs, beamkit.link, beamkit.plots, beamkit.solvers)
    public = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    assert set(re.findall(r"^::: (\S+)", page, re.MULTILINE)) == public
