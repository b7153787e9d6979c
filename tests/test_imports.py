import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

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


@pytest.mark.slow
def test_no_modules_import_each_other():
    """Imports for type checking count too, except those of a package whose names load lazily."""
    root = Path(beamkit.__file__).parent
    sources = {
        ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path.read_text("utf-8")
        for path in root.rglob("*.py")
    }

    def imported(source):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                names = (f"{node.module}.{alias.name}" for alias in node.names)
                yield from (name if name in sources else node.module for name in names)

    graph = {name: set(imported(source)) for name, source in sources.items() if "lazy_names(" not in source}
    assert "beamkit.errors" in graph["beamkit.radio.scenario"]
    TopologicalSorter(graph).prepare()  # its CycleError names the modules
