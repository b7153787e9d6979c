import subprocess
import sys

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
