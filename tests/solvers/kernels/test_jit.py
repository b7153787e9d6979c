"""Kernels and steps run whatever the state of their cache, and never run stale code."""

import gc
import importlib
import itertools
import logging
import os
import shutil
import sys
import types
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import event

from beamkit.solvers.kernels import chains, jit

HELPER = """
from beamkit.solvers.kernels.jit import inner

@inner
def step():
    return 1
"""
MAIN = """
from beamkit.solvers.kernels.jit import kernel
from toy_constants import SCALE
from toy_helper import step

@kernel
def count(calls):
    calls[0] += SCALE * step()
    if calls[0] < 0:
        raise ValueError("negative")
    return calls[0]

@kernel
def count_twice(calls):
    count(calls)
    return count(calls)
"""
STEPS = """
from typing import NamedTuple
from beamkit.solvers.kernels.chains import Step
from toy_constants import SCALE

class Sums(NamedTuple):
    totals: object
    amount: float

@Step
def add(item, sums):
    sums.totals[item] += SCALE * sums.amount
"""
MODULES = {"toy_constants": "SCALE = 1", "toy_helper": HELPER, "toy_main": MAIN, "toy_steps": STEPS}


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports the toy kernels as a new process would."""
    for name, text in MODULES.items():
        (tmp_path / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(jit, "KERNELS", {})

    def forget():
        for name in MODULES:
            sys.modules.pop(name, None)
        jit._fingerprint.cache_clear()
        jit.log_once.cache_clear()

    yield lambda name="toy_main": forget() or importlib.import_module(name)
    forget()


def run(function):
    """The result of one call from zero, and how often the kernel was compiled for it."""
    with event.install_recorder("numba:compile") as recorder:
        result = function(np.zeros(1))
    compiled = [it.data["dispatcher"].py_func for _, it in recorder.buffer if it.is_start]
    return result, compiled.count(function.py_func)


def refuse_writing(monkeypatch, number):
    def replace(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "replace", replace)


DAMAGE = {
    "empty": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "garbage": lambda data: np.random.default_rng(0).bytes(len(data)),
    "another pickle": lambda data: b"\x80\x04K\x01.",
}


@pytest.mark.slow
@pytest.mark.parametrize(("suffix", "damage"), list(itertools.product(["nbi", "nbc"], DAMAGE)))
def test_a_damaged_cache_is_replaced(load, tmp_path, suffix, damage):
    assert run(load().count) == (1, 1)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert run(load().count) == (1, 1)
    assert run(load().count) == (1, 0)


def test_a_full_disk_costs_no_second_compilation(load, monkeypatch, caplog):
    refuse_writing(monkeypatch, 28)
    with caplog.at_level(logging.INFO, "beamkit"):
        assert run(load().count) == (1, 1)
    assert os.strerror(28) in caplog.text
    assert "NUMBA_CACHE_DIR" in caplog.text


def test_a_damaged_cache_that_is_read_only_is_ignored(load, tmp_path, monkeypatch):
    run(load().count)
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    refuse_writing(monkeypatch, 30)
    assert run(load().count) == (1, 1)


def test_without_a_writable_folder_each_process_compiles(load, monkeypatch, caplog):
    def makedirs(*_, **__):
        raise PermissionError

    monkeypatch.setattr(os, "makedirs", makedirs)
    with caplog.at_level(logging.INFO, "beamkit"):
        assert run(load().count) == (1, 1)
    assert "as every run must" in caplog.text


def test_a_kernel_that_raises_is_not_run_again(load):
    calls = np.array([-5.0])
    with pytest.raises(ValueError, match="negative"):
        load().count(calls)
    assert calls[0] == -4


@pytest.mark.parametrize("module", ["toy_constants", "toy_helper"])
def test_a_change_to_an_imported_module_takes_effect(load, tmp_path, module):
    run(load().count)
    (tmp_path / f"{module}.py").write_text(MODULES[module].replace("1", "20"))
    assert run(load().count) == (20, 1)


@pytest.mark.parametrize("name", ["jit.py", "blas.py", "chains.py"])
def test_a_change_to_the_options_or_bindings_invalidates_the_cache(load, tmp_path, monkeypatch, name):
    copy = shutil.copytree(Path(jit.__file__).parent, tmp_path / "copy", ignore=lambda *_: ["__pycache__"])
    monkeypatch.setattr(jit, "__file__", str(copy / "jit.py"))
    run(load().count)
    (copy / name).write_text("changed")
    assert run(load().count) == (1, 1)


def test_kernels_are_listed_and_can_call_each_other(load):
    assert run(load().count_twice) == (2, 1)
    compiled = {name: bool(it.dispatcher.signatures) for name, it in jit.KERNELS.items()}
    assert compiled == {"toy_main.count": False, "toy_main.count_twice": True}


def test_the_garbage_collector_runs_during_a_compilation(load):
    enabled = []
    with event.install_recorder("numba:compile") as seen:
        seen.on_start = lambda _: enabled.append(gc.isenabled())
        run(load().count)
    assert enabled
    assert all(enabled)


@pytest.fixture
def run_chain(load, monkeypatch):
    """Runs two toy steps as a new process would. Returns their total, and the names of what was compiled."""
    store = chains._store.py_func

    def run_once():
        toy, totals = load("toy_steps"), np.zeros(2)
        monkeypatch.setattr(chains, "_store", jit.kernel(types.FunctionType(store.__code__, vars(chains))))
        with event.install_recorder("numba:run_pass") as recorder:
            records = [chains.Record(toy.Sums(totals, amount)) for amount in (1.0, 2.0)]
            table = chains.link([[(toy.add, [record]) for record in records]])
        chains.run(table, 0, 1)
        names = {it.data["qualname"].rsplit("_", 1)[0] for _, it in recorder.buffer}
        assert totals[0] == 0
        return totals[1], names & {"add", "_store"}

    return run_once


@pytest.mark.parametrize(("suffix", "damage"), [("nbi", "garbage"), ("nbc", "truncated")])
def test_the_damaged_cache_of_a_step_and_of_a_record_is_replaced(run_chain, tmp_path, suffix, damage):
    assert run_chain() == (3, {"add", "_store"})
    for file in tmp_path.rglob(f"*.{suffix}"):
        file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert run_chain() == (3, {"add", "_store"})
    assert run_chain() == (3, set())


def test_steps_run_on_a_full_disk(run_chain, monkeypatch, caplog):
    refuse_writing(monkeypatch, 28)
    with caplog.at_level(logging.INFO, "beamkit"):
        assert run_chain()[0] == 3
    assert "NUMBA_CACHE_DIR" in caplog.text


def test_a_step_is_announced_even_if_no_kernel_is_compiled(run_chain, tmp_path, caplog):
    run_chain()
    with caplog.at_level(logging.INFO, "beamkit"):
        assert run_chain() == (3, set()) and not caplog.text
        (tmp_path / "toy_constants.py").write_text("SCALE = 20")
        assert run_chain() == (60, {"add"})
    assert caplog.text.count("Compiling the solver, once") == 1


def test_steps_run_with_a_damaged_cache_that_is_read_only(run_chain, tmp_path, monkeypatch):
    run_chain()
    for file in tmp_path.rglob("*.nbi"):
        file.write_bytes(b"")
    refuse_writing(monkeypatch, 30)
    assert run_chain()[0] == 3


def test_steps_run_without_a_writable_folder(run_chain, monkeypatch):
    def makedirs(*_, **__):
        raise PermissionError

    monkeypatch.setattr(os, "makedirs", makedirs)
    assert run_chain() == (3, {"add", "_store"})


def test_a_change_to_an_imported_constant_reaches_a_step(run_chain, tmp_path):
    run_chain()
    (tmp_path / "toy_constants.py").write_text("SCALE = 20")
    assert run_chain() == (60, {"add"})
