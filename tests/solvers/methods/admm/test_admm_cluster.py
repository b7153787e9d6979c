import numpy as np
import pytest

import beamkit as bk
from beamkit.errors import BeamkitError
from beamkit.numeric import gaussian
from beamkit.solvers import Admm

distributed = pytest.importorskip("distributed")


@pytest.fixture
def client():
    """Workers in this process, which talk over sockets all the same."""
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "silence_logs": 50}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=3, threads_per_worker=1, processes=False, **local) as cluster,
        distributed.Client(cluster, set_as_default=False, direct_to_workers=True) as made,
    ):
        yield made


@pytest.fixture
def problem(rng):
    return bk.QCQP.from_rows(gaussian(rng, (8, 4), "complex"), lower=1, A0=np.eye(4))


def test_a_design_matches_that_of_one_process(rng, client):
    H = gaussian(rng, (4, 5), "complex")
    scenario = bk.Scenario.from_channels(H, groups=[0, 0, 1, 1], noise_power=1.0, max_power=100.0)
    here, there = (
        bk.design(scenario, method=Admm(executor=executor, max_iterations=45), effort="fast")
        for executor in (None, client)
    )
    assert there.weights == pytest.approx(here.weights, rel=1e-8)
    assert there.lower_bound == pytest.approx(here.lower_bound, rel=1e-8)
    assert np.array(there.history)[:, 2:5].astype(float) == pytest.approx(
        np.array(here.history)[:, 2:5].astype(float), abs=1e-9
    )


def test_full_copies_of_fewer_dense_constraints_than_workers(rng, client):
    B = rng.standard_normal((2, 3, 3))
    problem = bk.QCQP.from_matrices(np.eye(3), B + B.swapaxes(1, 2), b=B[:, 0], lower=1, field="real")
    here, there = (
        bk.solve(
            problem,
            method=Admm(executor=executor, copies="full", max_iterations=5, search_iterations=5),
            effort="fast",
        )
        for executor in (None, client)
    )
    assert there.x == pytest.approx(here.x, rel=1e-8)


def test_a_lost_worker_is_named_and_the_rest_can_go_on(client, problem):
    victim = client.cluster.workers[0]

    def kill(step):
        if step.iteration == 3:
            client.sync(victim.close)

    method = Admm(executor=client, max_iterations=10)
    with pytest.raises(BeamkitError, match=f"{victim.address} failed or was lost"):
        bk.solve(problem, method=method, effort="fast", callback=kill)
    assert bk.solve(problem, method=method, effort="fast").found


def test_a_client_that_cannot_work_is_refused(client, problem):
    client.retire_workers(list(client.nthreads()))
    with pytest.raises(bk.InputError, match="no workers"):
        bk.solve(problem, method=Admm(executor=client))
    client.close()
    with pytest.raises(bk.InputError, match="closed"):
        bk.solve(problem, method=Admm(executor=client))
