import pkgutil
import threading
from importlib import import_module

import pytest

import beamkit.solvers
from beamkit.solvers.kernels.jit import KERNELS, Kernel
from beamkit.solvers.structured import outline


@pytest.fixture
def kernels():
    for module in pkgutil.walk_packages(beamkit.solvers.__path__, "beamkit.solvers."):
        import_module(module.name)
    return set(KERNELS.values())


def test_it_runs_every_kernel_and_step(cli, kernels, monkeypatch):
    monkeypatch.setattr(outline, "_KEPT", threading.local())  # a kept outline has its steps already
    call, called = Kernel.__call__, set()
    monkeypatch.setattr(Kernel, "__call__", lambda it, *a, **k: called.add(it) or call(it, *a, **k))
    assert cli("compile")[:2] == (0, "Every solver is compiled.\n")
    assert {kernel.__qualname__ for kernel in kernels - called} == set()


def test_it_refuses_to_compile_what_it_cannot_keep(cli, kernels, monkeypatch):
    monkeypatch.setattr(kernels.pop(), "cached", False)
    status, _, error = cli("compile")
    assert status == 2
    assert "NUMBA_CACHE_DIR" in error
