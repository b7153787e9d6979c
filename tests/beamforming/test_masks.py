"""EIRP masks, judged on grids far finer than any that beamkit uses, and against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal.windows import chebwin

import beamkit as bk
from beamkit.beamforming.loops import exchange, mask_directions
from tests.support import gaussian

LINE = bk.LinearArray(8)
QUIET, LIT = bk.EirpMask((40, 70), max_eirp=0.3, name="quiet"), bk.EirpMask((-30, -15), min_eirp=8)


def excess_db(array, masks, weights):
    """The most by which weights pass any limit, by brute force."""
    worst = -np.inf
    for mask in masks:
        count = 201 if np.ptp(mask.azimuth_deg) and np.ptp(mask.elevation_deg) else 4001
        azimuth, elevation = (
            np.unique(np.linspace(*it, count)) for it in (mask.azimuth_deg, mask.elevation_deg)
        )
        eirp = (abs(array.steering(azimuth[:, None], elevation) @ weights) ** 2).sum(axis=-1)
        worst = max(worst, eirp.max() / (mask.max_eirp or np.inf), (mask.min_eirp or 0) / eirp.min())
    return bk.to_db(worst)


def served(masks=(QUIET, LIT), **keywords):
    keywords = {"groups": 2, "sinr_db": 6, "noise_power": 1, "array": LINE} | keywords
    return bk.Scenario.from_channels(bk.channels.rayleigh(4, 8, seed=1), eirp_masks=masks, **keywords)


def assert_on_the_masks(design):
    """The masks hold, and at least one of them matters."""
    scenario = design.scenario
    assert -0.2 <= excess_db(scenario.array, scenario.eirp_masks, design.weights) <= 0.01


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.integers(0, 999),
    st.sampled_from([bk.PlanarArray(3, 4, element="38.901"), bk.CircularArray(7)]),
    st.booleans(),
)
def test_verification_misses_no_direction(seed, array, floor):
    rng = np.random.default_rng(seed)
    ranges = rng.uniform(-200, 150) + np.array([0, rng.uniform(5, 120)]), np.sort(rng.uniform(-90, 90, 2))
    mask, W = (
        bk.EirpMask(*ranges, **{"min_eirp" if floor else "max_eirp": 1}),
        gaussian(rng, array.num_antennas, 3),
    )
    scenario = bk.Scenario.from_channels(
        W.conj().T, groups=3, sinr_db=-200, noise_power=1, array=array, eirp_masks=mask
    )
    W *= 10 ** ((excess_db(array, [mask], W) - 3) / (20 if floor else -20))
    found = bk.to_db(1 + bk.evaluate(scenario, W).violation) + 0.01
    assert 3 - 1e-5 <= found <= 3.05


@pytest.mark.slow
def test_a_deep_mask_hides_no_peak_beside_its_edge():
    """A design presses narrow lobes against such a mask, and some have no local maximum on an even grid."""
    panel, mask = bk.PlanarArray(5, 4), bk.EirpMask((59, 65.5), (5, 58.6), max_eirp=2e-4)
    for seed in (23, 28, 29, 33):
        H = bk.channels.rayleigh(9, 20, seed=seed)
        scenario = bk.Scenario.from_channels(
            H, groups=3, sinr_db=-30, noise_power=1, array=panel, eirp_masks=mask
        )
        weights = bk.design(scenario.replace(max_power=30), goal="max-min", effort="fast").weights
        reported = bk.to_db(1 + bk.evaluate(scenario, weights).violation) + 0.01
        assert excess_db(panel, [mask], weights) <= min(reported + 1e-4, 0.01)


def test_a_narrow_null_breaks_a_floor():
    scenario = bk.Scenario([], noise_power=None, array=LINE, eirp_masks=bk.EirpMask((0, 20.3), min_eirp=1e-3))
    assert "at azimuth 14.5°" in bk.Design.from_weights(scenario, 100 * np.ones(8)).reason  # sin = 1/4


@pytest.mark.filterwarnings("ignore:This window is not suitable")
def test_synthesis_finds_the_dolph_chebyshev_limit():
    """No weights have lower sidelobes beyond the Chebyshev beam's edge, so only that taper is feasible."""
    edge = np.degrees(np.arcsin(2 * np.arccos(1 / np.cosh(np.arccosh(10**1.5) / 7)) / np.pi))

    def synthesis(level_db):
        sides = [bk.EirpMask(span, max_eirp=bk.from_db(level_db)) for span in ((-90, -edge), (edge, 90))]
        return bk.design(
            bk.Scenario([], noise_power=None, array=LINE, eirp_masks=[bk.EirpMask(0, min_eirp=1), *sides])
        )

    possible, taper = synthesis(-29.99), chebwin(8, 30)
    assert possible.status == "optimal"
    assert possible.power == pytest.approx((taper**2).sum() / taper.sum() ** 2, rel=3e-3)
    assert abs(possible.weights[:, 0]) == pytest.approx(taper / taper.sum(), rel=0.02)
    assert "Sidelobes" in str(possible) and "Worst SINR" not in str(possible)
    assert synthesis(-30.1).status == "infeasible"


@pytest.mark.parametrize("method", ["auto", "fpp-sca", "admm", "srocr", "penalty", "first-order"])
def test_every_method_keeps_a_ceiling_and_a_floor(method):
    design = bk.design(served(), method=method)
    assert_on_the_masks(design)
    assert design.gap_db < 0.05


@pytest.mark.slow
def test_the_bound_is_that_of_the_relaxation_on_a_fine_grid():
    cp = pytest.importorskip("cvxpy")
    scenario, X = served(), [cp.Variable((8, 8), hermitian=True) for _ in range(2)]

    def received(rows, beam):
        return cp.real(cp.sum(cp.multiply(rows @ beam, rows.conj()), axis=1))

    quiet, lit = (received(LINE.steering(np.linspace(*it.azimuth_deg, 121)), sum(X)) for it in (QUIET, LIT))
    constraints = [quiet <= 0.3, lit >= 8, X[0] >> 0, X[1] >> 0]
    for group, H in enumerate(np.split(scenario.channels, 2)):
        constraints.append(received(H, X[group]) >= 10**0.6 * (received(H, X[1 - group]) + 1))
    least = cp.Problem(cp.Minimize(cp.real(cp.trace(sum(X)))), constraints).solve(solver="CLARABEL")
    for bound in (
        bk.lower_bound(scenario),
        bk.design(scenario).bound,
        bk.solve(bk.to_qcqp(scenario).problem).lower_bound,
    ):
        assert least * 0.997 <= bound <= least * 1.0003


@pytest.mark.parametrize(
    ("goal", "method", "keywords"),
    [
        ("max-min", "auto", {"max_power": 40}),
        ("max-min", "zf", {"max_power": 40, "masks": [QUIET]}),
        ("min-leakage", "auto", {"primary_channels": np.ones(8)}),
        ("sum-rate", "auto", {"max_power": 40, "sinr_db": None}),
        ("most-users", "auto", {"max_power": 3}),
        ("min-power", "auto", {"channel_error": 0.005, "max_outage": 0.05}),
    ],
)
def test_every_goal_keeps_them(goal, method, keywords):
    design = bk.design(served(**keywords), goal=goal, method=method, effort="fast")
    assert_on_the_masks(design)
    assert design.served.all() == (goal != "most-users")


def test_a_panel_under_a_mask_over_two_angles():
    panel = bk.PlanarArray(4, 4)
    sky = bk.EirpMask((-90, 90), (20, 90), max_eirp=0.02)
    H = panel.steering([-30, 25], [-10, -5])
    design = bk.design(
        bk.Scenario.from_channels(H, groups=2, sinr_db=10, noise_power=1, array=panel, eirp_masks=sky)
    )
    assert design.status == "optimal"
    assert_on_the_masks(design)


def test_a_search_that_is_cut_short_never_returns_a_broken_mask(monkeypatch):
    monkeypatch.setattr(exchange, "_MOST_ROUNDS", 1)
    monkeypatch.setattr(mask_directions, "_FIRST_DENSITY", (1, 1))
    scenario = served([bk.EirpMask((10, 90), max_eirp=0.3)], max_power=40)
    cut_short = bk.design(scenario, effort="fast")
    assert (cut_short.status, cut_short.stop_reason) == ("not-found", "iteration-limit")
    assert "violate EIRP mask 0 by" in cut_short.reason
    assert_on_the_masks(bk.design(scenario, goal="max-min", effort="fast"))


def test_a_diagnosis_names_the_mask_and_the_direction():
    H = LINE.steering([0, 55])
    scenario = bk.Scenario.from_channels(H, groups=2, noise_power=1, array=LINE, eirp_masks=[LIT, QUIET])
    design = bk.design(scenario)
    assert (design.status, design.conflict.users, design.conflict.limits) == (
        "infeasible",
        (1,),
        ("eirp_masks[1]",),
    )
    assert 'EIRP mask "quiet" (most of all at azimuth 55.0°, elevation 0.0°)' in design.reason
    assert design.conflict.target_drop_db == pytest.approx(-bk.to_db(0.3), abs=0.05)


def test_max_min_keeps_the_masks_where_the_targets_are_ruled_out():
    design = bk.design(served([bk.EirpMask((10, 90), max_eirp=1e-3)], max_power=1), goal="max-min")
    assert (design.status, design.margin_db < 0) == ("infeasible", True)
    assert_on_the_masks(design)


def test_a_goal_without_targets_gets_a_reason_too():
    design = bk.design(served(max_power=40, sinr_db=None), goal="sum-rate", method="zf")
    assert (design.status, "target" in design.reason.partition("What would help")[2]) == ("not-found", False)


def test_given_weights_may_use_the_tolerance_and_no_more():
    scenario = bk.Scenario([], noise_power=None, array=LINE, eirp_masks=bk.EirpMask(20, min_eirp=8))
    beam = LINE.steering(20).conj() / 8**0.5
    within, beyond = (bk.Design.from_weights(scenario, beam * 10 ** (-it / 20)) for it in (0.009, 0.011))
    assert (within.status, beyond.status) == ("optimal", "not-found")
    assert beyond.reason == "These weights violate EIRP mask 0 by 0.011 dB at azimuth 20.0°, elevation 0.0°."


def test_a_batch_keeps_them_in_every_item():
    H = bk.channels.rayleigh(2, 8, num_draws=2, seed=0)
    batch = bk.design_batch(H, groups=2, sinr_db=10, noise_power=1, array=LINE, eirp_masks=[QUIET], workers=1)
    for design in batch:
        assert_on_the_masks(design)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: bk.EirpMask((0, 9)), "no limit"),
        (lambda: bk.EirpMask((150, -150), max_eirp=1), r"\(150, 210\)"),
        (lambda: bk.EirpMask(0, (0, 100), max_eirp=1), "elevation_deg .* within ±90"),
        (lambda: bk.EirpMask([0, 1, 2], max_eirp=1), r"one angle or \(from, to\)"),
        (lambda: bk.EirpMask(np.nan, max_eirp=1), "azimuth_deg"),
        (lambda: bk.EirpMask(0, max_eirp=0), "above zero"),
        (lambda: bk.EirpMask(0, max_eirp=-30), "dBm"),
        (lambda: bk.EirpMask(0, max_eirp=1, min_eirp=2, name="x"), 'mask "x", min_eirp'),
        (lambda: served(array=None), "give the scenario an array"),
        (lambda: served().replace(array=None), "give the scenario an array"),
        (
            lambda: served(array=bk.MeasuredArray(np.full((2, 8), 1j), [-30, 60])),
            '"quiet" .* reaches outside',
        ),
        (lambda: bk.Scenario([], noise_power=None, array=LINE, eirp_masks=[QUIET]), "nothing needs a beam"),
        (
            lambda: bk.design(
                bk.Scenario([], noise_power=None, array=LINE, eirp_masks=[LIT]).replace(eirp_masks=None)
            ),
            "nothing needs",
        ),
        (
            lambda: bk.Scenario([], noise_power=None, array=LINE, eirp_masks=[LIT], channel_error=0.1),
            "no users",
        ),
        (
            lambda: bk.design(
                bk.Scenario([], noise_power=None, array=LINE, eirp_masks=[LIT]), goal="most-users"
            ),
            "needs users",
        ),
        (
            lambda: bk.design(bk.Scenario([], noise_power=None, array=LINE, eirp_masks=[LIT]), method="zf"),
            "needs users",
        ),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(bk.InputError, match=message):
        build()


def test_the_report_states_the_tolerance_of_masks():
    scenario = bk.Scenario(
        [], noise_power=None, array=bk.LinearArray(2), eirp_masks=[bk.EirpMask(0, min_eirp=1)]
    )
    assert "EIRP masks hold to 0.01 dB" in str(bk.design(scenario))
