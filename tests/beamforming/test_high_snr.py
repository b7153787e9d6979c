"""Designs that need deep nulls, against designs that are known to exist."""

import numpy as np
import pytest

import beamkit as bk
from tests.support import gaussian, sinr


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("groups", [[0, 1, 2], [0, 1, 0, 1]], ids=["unicast", "multicast"])
def test_an_equality_that_the_optimum_meets_costs_nothing_at_60_db(seed, groups):
    rng = np.random.default_rng(seed)
    H, row = gaussian(rng, len(groups), 6), gaussian(rng, 6)
    free = bk.Scenario.from_channels(H, groups=groups, noise_power=1e-6, max_power=1)
    best = bk.design(free, goal="max-min").weights
    level = np.linalg.norm(row @ best) ** 2
    held = free.replace(constraints=[bk.QuadraticConstraint(np.outer(row.conj(), row), level, level)])
    weights = bk.design(held, goal="max-min").weights
    assert np.linalg.norm(row @ weights) ** 2 == pytest.approx(level, rel=1e-5)
    margin_db, best_db = (bk.to_db(sinr(H, groups, it, 1e-6).min()) for it in (weights, best))
    assert best_db > 50
    assert margin_db >= best_db - 0.05


@pytest.mark.parametrize("sinr_db", [30, 50])
@pytest.mark.parametrize("seed", range(3))
def test_users_with_two_antennas_need_no_more_power_than_with_good_fixed_combiners(seed, sinr_db):
    """The peer nulls all interference, and alternates between the beams and the combiners."""
    H, target = gaussian(np.random.default_rng(seed), 3, 2, 4), bk.from_db(sinr_db)
    combiners = np.linalg.svd(H).U[:, :, 0].conj()
    for user in list(range(3)) * 50:
        rows = np.einsum("kr,krn->kn", combiners, H)
        beams = np.linalg.pinv(np.delete(rows, user, axis=0))
        free = H[user] - H[user] @ beams @ np.delete(rows, user, axis=0)
        leaks = H[user] @ beams
        costs, gains = np.eye(2) + leaks @ leaks.conj().T, free @ free.conj().T
        values, vectors = np.linalg.eig(np.linalg.solve(costs, gains))
        combiners[user] = vectors[:, values.real.argmax()].conj()
    nulling = target * np.linalg.norm(np.linalg.pinv(np.einsum("kr,krn->kn", combiners, H))) ** 2
    design = bk.design(bk.Scenario.from_mimo(H, groups=3, sinr_db=sinr_db, noise_power=1))
    assert design.bound <= design.power <= nulling * bk.from_db(0.05)
