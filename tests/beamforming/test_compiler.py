import numpy as np
from hypothesis import given

import beamkit as bk
from tests.support import gaussian, seeds, sinr


@given(seed=seeds)
def test_factored_and_dense_forms_give_the_sinr_of_the_direct_formula(seed):
    rng = np.random.default_rng(seed)
    antennas, groups, extra = rng.integers(1, 5, 3)
    labels = rng.permutation(np.arange(groups + extra) % groups)
    H, W = 1e-5 * gaussian(rng, len(labels), antennas), gaussian(rng, antennas, groups)
    noise = 1e-10 * rng.uniform(0.1, 1, len(H))
    exact_db = 10 * np.log10(sinr(H, labels, W, noise))

    # With these SINRs as the targets, every constraint is tight.
    compiled = bk.to_qcqp(bk.Scenario.from_channels(H, groups=labels, sinr_db=exact_db, noise_power=noise))
    problem, x = compiled.problem, W.ravel("F")
    np.testing.assert_allclose(problem.values(x), problem.upper, atol=1e-9)
    np.testing.assert_allclose((problem.A @ x @ x.conj()).real, problem.upper, atol=1e-9)
    np.testing.assert_allclose(problem.A0, np.eye(x.size))
    assert np.array_equal(compiled.weights(x), W)
    assert np.array_equal(compiled.vector(W), x)


def test_each_limit_is_a_share_of_its_cap(rng):
    H, g, W = gaussian(rng, 2, 3), gaussian(rng, 1, 3), gaussian(rng, 3, 2)
    scenario = bk.Scenario.from_channels(
        H,
        groups=[0, 1],
        noise_power=1,
        primary_channels=g,
        max_interference=2,
        max_antenna_power=[3, np.inf, 4],
        power_caps=[bk.PowerCap([0, 1], 5)],
        max_power=6,
    )
    power = (np.abs(W) ** 2).sum(axis=1)
    shares = [
        (np.abs(g @ W) ** 2).sum() / 2,
        power[0] / 3,
        power[2] / 4,
        power[:2].sum() / 5,
        power.sum() / 6,
    ]
    np.testing.assert_allclose(bk.to_qcqp(scenario).problem.values(W.ravel("F"))[2:], shares)
