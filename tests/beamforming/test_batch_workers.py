import _thread
import os
import signal
import socket
import sys
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import numpy as np
import pytest

import beamkit as bk
from beamkit.parallel.cluster import connect
from beamkit.parallel.workers import chunked, spread
from beamkit.solvers.general.strategy import Auto

KEYWORDS = {"groups": [0, 0, 0, 1, 1, 1], "sinr_db": 3, "noise_power": 1.0}


@pytest.fixture(scope="module")
def channels():
    return bk.channels.rayleigh(6, 8, num_draws=40, seed=0)


@pytest.fixture(scope="module")
def alone(channels):
    return bk.design_batch(channels, workers=1, **KEYWORDS)


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, silence_logs=50, **local) as made:
        yield made


def test_threads_and_executors_do_not_change_the_result(channels, alone):
    np.testing.assert_array_equal(bk.design_batch(channels, workers=3, **KEYWORDS).weights, alone.weights)
    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_array_equal(
            bk.design_batch(channels, executor=pool, **KEYWORDS).weights, alone.weights
        )


def test_nor_does_a_generator_as_the_seed(channels):
    one, three = (
        bk.design_batch(channels[:6], method="sdr", seed=np.random.default_rng(1), workers=n, noise_power=1)
        for n in (1, 3)
    )
    np.testing.assert_array_equal(one.weights, three.weights)


def test_only_a_few_chunks_are_read_ahead():
    taken = []
    results = spread(list, chunked((taken.append(n) or n for n in range(10**4)), 10**4, 10), None, 2, None)
    next(results)
    results.close()
    assert len(taken) <= 40


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_designs_that_are_under_way(channels, workers):
    all_busy, outlived = threading.Barrier(workers), []

    class Endless:
        def solve(self, problem, run):
            if all_busy.wait(10) == 0:
                time.sleep(0.05)
                _thread.interrupt_main()
            for _ in range(2000):
                time.sleep(0.005)
            outlived.append(True)

    before, handler = threading.active_count(), signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        bk.design_batch(channels, method=Endless(), workers=workers, **KEYWORDS)
    signal.signal(signal.SIGINT, handler)
    assert not outlived and threading.active_count() <= before


class Failing:
    """An executor that fails with `error` on the chunks that `fails` picks."""

    def __init__(self, error, fails):
        self.error, self.fails = error, fails

    def submit(self, task):
        future = Future()
        future.set_exception(self.error) if self.fails(task.args[-1]) else future.set_result(task())
        return future


def test_a_broken_pool_leaves_the_rest_to_this_process(channels, alone):
    broken = Failing(BrokenProcessPool("a worker died"), lambda chunk: np.max(chunk[0][0]) >= 10)
    with pytest.warns(UserWarning, match="a worker died"):
        batch = bk.design_batch(channels, executor=broken, workers=3, **KEYWORDS)
    np.testing.assert_array_equal(batch.weights, alone.weights)


def test_an_item_that_kills_every_worker_is_the_only_one_lost(channels):
    killed = type("KilledWorker", (Exception,), {})()
    poisoned = Failing(killed, lambda chunk: any(np.isin(7, job[0]) for job in chunk))  # stacks, then items
    batch = bk.design_batch(channels, executor=poisoned, **KEYWORDS)
    assert np.flatnonzero(~batch.found).tolist() == [7] and "died" in batch[7].reason


@pytest.mark.slow
@pytest.mark.filterwarnings("error:The executor failed")
def test_a_batch_survives_a_killed_dask_worker(cluster, channels, alone, tmp_path):
    marker, here = tmp_path / "killed", os.getpid()

    class DiesOnce:
        name = "auto"

        def solve(self, problem, run):
            if os.getpid() == here:
                raise AssertionError("the work was not sent to the cluster")
            if not marker.exists():
                marker.touch()
                os._exit(1)
            return Auto().solve(problem, run)

    with connect(cluster.scheduler_address) as client:
        survived = bk.design_batch(channels, method=DiesOnce(), executor=client, **KEYWORDS)
        batch = bk.design_batch(channels, executor=client, **KEYWORDS)
    assert marker.exists() and survived.found.all()
    np.testing.assert_array_equal(batch.weights, alone.weights)


@pytest.mark.filterwarnings("error:The executor failed")
def test_a_sweep_on_a_cluster_needs_no_function_there(cluster):
    lock = threading.Lock()  # which cannot be pickled

    def build(rng, sinr_db):
        with lock:
            return bk.Scenario.from_channels(rng.normal(size=(2, 4)), sinr_db=sinr_db, noise_power=1)

    with connect(cluster.scheduler_address) as client:
        there = bk.sweep(build, {"sinr_db": [0, 3]}, draws=4, executor=client)
    np.testing.assert_array_equal(there["power"], bk.sweep(build, {"sinr_db": [0, 3]}, draws=4)["power"])


def test_no_address_is_no_client():
    with connect(None) as client:
        assert client is None


def test_a_missing_dask_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(bk.InputError, match=r"\.\[cluster\]"), connect("tcp://127.0.0.1:1"):
        pass


@pytest.mark.parametrize("listening", [False, True])
def test_a_port_with_no_scheduler_is_one_error(listening):
    pytest.importorskip("distributed")
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        if listening:
            held.listen()
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(bk.InputError, match="No Dask scheduler answered"), connect(address, timeout=0.2):
            pass


@pytest.mark.parametrize("address", ["", "nothing://127.0.0.1:1", "tcp://127.0.0.1:port"])
def test_a_malformed_address_is_one_error(address):
    pytest.importorskip("distributed")
    with pytest.raises(bk.InputError, match="HOST:PORT"), connect(address, timeout=0.2):
        pass


def test_a_closed_client_is_named(channels, cluster):
    client = cluster.get_client()
    client.close()
    with pytest.raises(bk.InputError, match="closed"):
        bk.design_batch(channels, executor=client, **KEYWORDS)
