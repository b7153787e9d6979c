"""A notebook is told when it waits for the compiler."""

import logging
import sys
from types import SimpleNamespace

import numba
import pytest

from beamkit.solvers.kernels import jit


@pytest.fixture(autouse=True)
def own_kernels(monkeypatch):
    monkeypatch.setattr(jit, "KERNELS", {})
    yield
    jit.log_once.cache_clear()


@pytest.fixture
def shell(monkeypatch):
    """Stands in for IPython's shell, in a cell that has not been told yet."""
    running = SimpleNamespace(execution_count=object())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: running))
    return running


def notices(capsys, *, is_kernel=True):
    """How many are printed while a function is compiled, as the step of a chain is."""

    def nothing():
        pass

    if is_kernel:
        jit.kernel(nothing)
    numba.cfunc("void()")(nothing)
    return capsys.readouterr().out.count("Compiling")


def test_each_cell_that_compiles_is_told_once(shell, capsys):
    logger = logging.getLogger("beamkit")
    assert [notices(capsys), notices(capsys)] == [1, 0]
    shell.execution_count = object()
    assert notices(capsys) == 1
    assert (logger.level, logger.handlers) == (logging.NOTSET, [])


def test_the_user_s_own_functions_are_not_announced(shell, capsys):
    assert notices(capsys, is_kernel=False) == 0


def test_a_shown_log_is_not_repeated(shell, capsys, caplog):
    caplog.set_level(logging.INFO, "beamkit")
    assert notices(capsys) == 0


@pytest.mark.parametrize("ipython", [None, SimpleNamespace(get_ipython=lambda: None)])
def test_a_script_is_told_nothing(ipython, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    assert notices(capsys) == 0
