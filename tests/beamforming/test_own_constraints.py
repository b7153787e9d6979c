"""`QuadraticConstraint`, under every goal and method."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import beamkit as bk
from tests.beamforming.goal_cases import QCQP_GOALS
from tests.support import gaussian, hermitian, relaxation_by_cvxpy, seeds, sinr

FIVE = ["fpp-sca", "penalty", "first-order", "srocr", "admm"]


def towards(row):
    return np.outer(row.conj(), row)


def sensing(rng, **keywords):
    """Two groups, a primary user, and a floor of 30 W along `target` that costs power."""
    H, target, primary = np.split(gaussian(rng, 6, 6), [4, 5])
    floor = bk.QuadraticConstraint(towards(target[0]), lower=30, name="radar")
    keywords = {"max_power": 20, "constraints": [floor], **keywords}
    ask = {"groups": 2, "sinr_db": 3, "noise_power": 1, "primary_channels": primary}
    return bk.Scenario.from_channels(H, **ask, **keywords), target


def test_a_cap_matches_the_cone_program(rng):
    H, G = gaussian(rng, 3, 6), gaussian(rng, 2, 6)
    cap = bk.QuadraticConstraint(G.conj().T @ G, upper=0.3, groups=[0, 2])
    design = bk.design(
        bk.Scenario.from_channels(H, groups="unicast", sinr_db=10, noise_power=1, constraints=cap)
    )
    W = cp.Variable((6, 3), complex=True)
    Y = H @ W
    limits = [cp.norm(cp.hstack([Y[k], np.ones(1)])) <= 1.1**0.5 * cp.real(Y[k, k]) for k in range(3)]
    limits.append(cp.norm(G @ W[:, [0, 2]], "fro") <= 0.3**0.5)
    least = cp.Problem(cp.Minimize(cp.norm(W, "fro")), limits).solve(cp.CLARABEL) ** 2
    assert design.status == "optimal"
    assert design.power == pytest.approx(least, rel=1e-4)
    assert ("constraints", 0) in [cost[:2] for cost in design.costs]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", *FIVE, "rzf"])
@pytest.mark.parametrize("goal", QCQP_GOALS)
def test_every_goal_and_method_keeps_a_sensing_floor(goal, method, rng):
    scenario, target = sensing(rng, max_power=200)
    design = bk.design(scenario, goal=goal, method=method, effort="fast")
    assert design.found
    assert (np.abs(target @ design.weights) ** 2).sum() >= 30 * (1 - 1e-6)
    assert sinr(scenario.channels, scenario.membership, design.weights, 1).min() >= 10**0.3 * (1 - 1e-6)


def test_the_bound_with_a_floor_is_that_of_the_relaxation(rng):
    scenario, _ = sensing(rng, max_power=None)
    problem = bk.to_qcqp(scenario).problem
    relaxed = relaxation_by_cvxpy(problem.A0, problem.A, problem.lower, problem.upper)
    assert bk.design(scenario).bound == pytest.approx(relaxed, rel=2.5e-3)
    assert relaxed > 1.2 * bk.design(scenario.replace(constraints=None)).power


@pytest.mark.parametrize("method", ["auto", "fpp-sca"])
def test_max_min_spends_what_a_floor_leaves(method):
    floor = bk.QuadraticConstraint(np.diag([0, 1]), lower=9)
    scenario = bk.Scenario.from_channels([[10, 0]], noise_power=1, max_power=10, constraints=[floor])
    design = bk.design(scenario, goal="max-min", method=method)
    assert design.status == "optimal"
    assert design.objective == pytest.approx(20, abs=0.01)


@given(seed=seeds, goal=st.sampled_from(QCQP_GOALS), per_group=st.booleans(), sense=st.integers(0, 3))
def test_a_planted_design_never_beats_the_bound(seed, goal, per_group, sense):
    rng = np.random.default_rng(seed)
    H, W, A = gaussian(rng, 4, 4), gaussian(rng, 4, 2), hermitian(rng, *[2] * per_group, 4)
    value = np.vecdot(W.T, (A @ W.T[..., None])[..., 0]).real.sum()
    lower, upper = [(value - 0.1, None), (None, value + 0.1), (value - 0.1, value + 0.1), (value, value)][
        sense
    ]
    scenario = bk.Scenario.from_channels(
        H[:3],
        groups=[0, 1, 1],
        sinr_db=bk.to_db(sinr(H[:3], [0, 1, 1], W, 1)) - 0.1,
        noise_power=1,
        primary_channels=H[3:],
        max_power=1.1 * np.linalg.norm(W) ** 2,
        constraints=[bk.QuadraticConstraint(A, lower, upper)],
    )
    design, planted = bk.design(scenario, goal=goal, effort="fast"), bk.evaluate(scenario, W)
    assert planted.violation <= 1e-9
    assert design.status != "infeasible"
    if goal in ("min-power", "min-leakage"):
        assert design.bound <= (planted.power if goal == "min-power" else planted.interference[0]) * (
            1 + 1e-6
        )
    else:
        assert design.bound >= (planted.margin_db if goal == "max-min" else 3) - 1e-6


def test_the_diagnosis_names_the_constraint_and_no_user(rng):
    scenario, _ = sensing(rng, max_power=3)
    design = bk.design(scenario.replace(sinr_db=-20))
    assert design.status == "infeasible"
    assert (design.conflict.users, design.conflict.limits) == ((), ("max_power", "constraints[0]"))
    assert 'the power limit of 3 W and constraint "radar"' in design.reason


def test_a_beam_that_a_floor_needs_stays_when_its_users_are_left_out():
    floor = bk.QuadraticConstraint(np.diag([0, 1]), lower=2, groups="b")
    H = [[1, 0], [1e-3, 0]]
    scenario = bk.Scenario.from_channels(H, groups=["a", "b"], noise_power=1, max_power=4, constraints=floor)
    design = bk.design(scenario, goal="most-users")
    assert (design.status, design.served.tolist()) == ("optimal", [True, False])
    assert np.abs(design.weights) ** 2 == pytest.approx(np.diag([1, 2]), abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": [[0, 1], [0, 0]], "upper": 1}, "not Hermitian"),
        ({"A": np.eye(2)}, "give lower, upper or both"),
        ({"A": np.eye(2), "lower": 2, "upper": 1}, "swap or correct"),
        ({"A": np.eye(2), "lower": np.nan}, "give a finite number"),
        ({"A": np.eye(3), "upper": 1}, "there are 2 antennas"),
        ({"A": [np.eye(2)] * 3, "upper": 1}, "3 matrices for 2 groups"),
        ({"A": np.eye(2), "upper": 1, "groups": [5]}, "Unknown group"),
        ({"A": np.eye(2), "upper": 1, "groups": []}, "at least one group"),
    ],
)
def test_a_bad_constraint_is_named(arguments, message):
    with pytest.raises(bk.InputError, match=message):
        bk.Scenario.from_channels(np.eye(2), groups=2, noise_power=1, constraints=[arguments])


@pytest.mark.parametrize("goal", ["min-power", "most-users", "sum-rate", "max-min-rate"])
@pytest.mark.parametrize("bound", [{"lower": 1}, {"upper": -1}])
def test_a_zero_matrix_cannot_reach_a_bound_that_excludes_zero(goal, bound):
    never = bk.QuadraticConstraint(np.zeros((8, 8)), **bound)
    H = bk.channels.rayleigh(6, 8, seed=3)
    scenario = bk.Scenario.from_channels(H, groups=3, noise_power=1, max_power=15, constraints=[never])
    design = bk.design(scenario, goal=goal)
    assert design.status == "infeasible"
    assert (design.conflict.users, design.conflict.limits) == ((), ("constraints[0]",))
