"""`design_torch` against closed forms, and against finite differences of itself and of `design_batch`."""

import sys
import warnings
from importlib.util import find_spec

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beamkit as bk
from beamkit.gradients import support
from beamkit.radio.options import OPTIONS
from tests.support import gaussian, skip_unless_required, slope_and_difference

pytestmark = [pytest.mark.xdist_group("sionna"), pytest.mark.filterwarnings("error::UserWarning")]

PRIMARY = gaussian(np.random.default_rng(1), 3, 2, 6)
MAX_MIN, SUM_RATE = {"goal": "max-min"}, {"goal": "sum-rate"}
CASES = {  # The shape of an item, and its keywords. Each float and each array of floats gets a gradient.
    "unicast": ((4, 6), {"groups": 4, "sinr_db": 8.0}),
    "multicast": ((12, 16), {"groups": 3, "sinr_db": 10.0}),
    "caps": ((4, 6), {"groups": 2, "rate": 1.0, "primary_channels": PRIMARY, "max_interference": 0.05}),
    "errors": (
        (4, 6),
        MAX_MIN
        | {"groups": 2, "max_power": 5.0, "channel_error": 0.05, "primary_channels": PRIMARY[0]}
        | {"max_interference": 0.2, "primary_channel_error": 0.01},
    ),
    "per antenna": ((4, 6), MAX_MIN | {"groups": 2, "max_antenna_power": 1.0, "sinr_db": np.arange(4.0)}),
    "dead antenna": ((2, 4), MAX_MIN | {"groups": 2, "max_antenna_power": np.array([1.0, 0, 1, 2])}),
    "cells": ((4, 8), {"groups": 2, "sinr_db": 1.0, "serving_antennas": np.eye(2, dtype=bool).repeat(4, 0)}),
    "users left out": ((6, 3), SUM_RATE | {"groups": 6, "max_power": 10.0, "rate_weights": np.r_[1.0:7]}),
    "floors": ((4, 6), SUM_RATE | {"groups": 2, "max_power": 10.0, "rate": np.array([1, 1.2, 2.5, 2.4])}),
    "fair": ((6, 6), {"goal": "proportional-fair", "groups": 3, "max_antenna_power": np.r_[1.0:7]}),
    "least rate": ((6, 6), {"goal": "max-min-rate", "groups": 3, "max_power": np.array([1.0, 5, 25])}),
    "variances": ((3, 4), SUM_RATE | {"groups": 3, "max_power": 5.0, "error_covariance": np.r_[1:4] / 20}),
    "covariances": (
        (2, 6),
        {
            "groups": 2,
            "sinr_db": 3.0,
            "error_covariance": PRIMARY[:2].conj().mT @ PRIMARY[:2] / 50 + np.eye(6) / 99,
        },
    ),
    "combiners": ((3, 2, 6), {"groups": 3, "streams": 1, "sinr_db": 8.0}),
    "streams": ((2, 3, 6), {"groups": 2, "streams": 2, "rate": 4.0}),
    "streams left out": ((3, 2, 4), SUM_RATE | {"groups": 3, "streams": 2, "max_power": 2.0}),
    "subcarriers": ((5, 2, 8), {"groups": 2, "subcarriers": 2, "sinr_db": 3.0}),
    "band": ((5, 3, 4), SUM_RATE | {"groups": 3, "block": 2, "max_power": 10.0}),
    "band with caps": (
        (2, 2, 6),
        {"groups": 2, "block": 1, "rate": 2.0, "primary_channels": PRIMARY[0, :1], "max_interference": 0.01},
    ),
}


@pytest.fixture(scope="module")
def torch():
    if not find_spec("torch"):
        skip_unless_required("PyTorch is not installed.")
    import torch

    return torch


@pytest.fixture
def leaf(torch):
    return lambda value: torch.tensor(np.array(value) * 1.0, requires_grad=True)


@pytest.fixture
def assert_same(torch):
    """That two functions of some tensors agree, in their values and their gradients."""

    def check(got, expected, *tensors):
        torch.testing.assert_close(got, expected)
        along = torch.tensor(gaussian(np.random.default_rng(2), *got.shape))
        both = (torch.autograd.grad((it * along).real.sum(), tensors) for it in (got, expected))
        torch.testing.assert_close(*both, rtol=1e-6, atol=1e-7)

    return check


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_weights_are_those_of_design_batch_and_follow_finite_differences(case, torch, leaf, rng):
    shape, keywords = CASES[case]
    keywords = {"H": gaussian(rng, 3, *shape), "noise_power": 1.0} | keywords
    tensors = {name: leaf(it) for name, it in keywords.items() if np.asarray(it).dtype.kind in "fc"}
    batch, weights = bk.design_batch(**keywords), bk.design_torch(**keywords).numpy()
    for index in np.ndindex(batch.shape):
        judged = bk.Design.from_weights(batch[index].scenario, weights[index], goal=batch[index].goal)
        assert judged.found or batch[index].goal == "max-min"
        assert judged.objective == pytest.approx(batch[index].objective, rel=1e-4, abs=1e-4)
    for name, tensor in tensors.items():
        slope, difference = slope_and_difference(
            lambda it, name=name: bk.design_torch(**keywords | {name: it}), tensor, rng
        )
        assert slope == pytest.approx(difference, rel=1e-3, abs=1e-6), name


def test_one_user_gets_the_matched_filter(torch, leaf, assert_same, rng):
    H, sinr_db, noise = leaf(gaussian(rng, 2, 1, 4)), leaf([[3], [9]]), leaf(0.5)
    expected = H.mH * (10 ** (sinr_db[..., None] / 10) * noise).sqrt() / H.abs().square().sum((1, 2), True)
    assert_same(bk.design_torch(H, sinr_db=sinr_db, noise_power=noise), expected, H, sinr_db, noise)


def test_caps_that_bind_fix_the_power_of_their_antennas(torch, leaf, assert_same, rng):
    H, limit = leaf(gaussian(rng, 1, 4)), leaf(2)
    caps = [{"antennas": [0, 1], "max_power": limit}, bk.PowerCap([2, 3], 9)]
    first, second = (it / it.norm() for it in H.mH.split(2))
    weights = bk.design_torch(H, noise_power=1, power_caps=caps, **MAX_MIN)
    assert_same(weights, torch.cat([limit.sqrt() * first, 3 * second]), H, limit)


def test_streams_fill_the_eigenmodes_with_water(torch, leaf, assert_same, rng):
    H, power = leaf(gaussian(rng, 1, 2, 4)), leaf(20)
    _, values, right = torch.linalg.svd(H[0], full_matrices=False)
    beams = right.mH * ((power + (values**-2).sum()) / 2 - values**-2).sqrt()
    weights = bk.design_torch(H, streams=2, noise_power=1, max_power=power, **SUM_RATE)
    assert_same(weights, beams * (H[0] @ beams).diag().sgn().conj(), H, power)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.integers(-8, 2))
def test_the_least_power_scales_with_noise_and_gain_in_any_units(torch, seed, exponent):
    H = torch.tensor(10.0**exponent * gaussian(np.random.default_rng(seed), 4, 6))
    gain, noise = (torch.tensor(it, dtype=torch.double, requires_grad=True) for it in (1, 100.0**exponent))
    weights = bk.design_torch(gain * H, groups=[0, 1, 1, 0], sinr_db=5, noise_power=noise)
    weights.abs().square().sum().log().backward()
    assert (gain.grad.item(), noise.grad.item() * noise.item()) == pytest.approx((-2, 1))
    np.testing.assert_allclose((H @ weights).detach().diag().angle(), 0, atol=1e-9)


def test_the_result_has_the_precision_of_the_channels(torch, rng):
    H = torch.tensor(gaussian(rng, 2, 4))
    for given_, wanted in ((H, torch.cdouble), (H.cfloat(), torch.cfloat), (H.real.float(), torch.cfloat)):
        weights = bk.design_torch(given_.requires_grad_(), groups=2, noise_power=1)
        assert weights.dtype == wanted
        assert torch.autograd.grad(weights.abs().sum(), given_)[0].any()


def test_items_without_a_design_give_zeros_and_one_warning(torch, leaf, assert_same, rng):
    channels = gaussian(rng, 3, 2, 4)
    channels[1, 0], channels[2] = np.nan, 1e-3 * channels[2]
    H, noise, keywords = leaf(channels), leaf(1), {"groups": 2, "max_power": 50}
    with pytest.warns(UserWarning, match=r"Item \[1\] and 1 more item have no design") as caught:
        weights = bk.design_torch(H, noise_power=noise, **keywords)
    assert [it.filename for it in caught] == [__file__]
    alone = bk.design_torch(H[:1], noise_power=noise, **keywords)
    assert_same(weights, torch.cat([alone, 0 * alone, 0 * alone]), H, noise)
    with pytest.warns(UserWarning, match="These channels have no design"):
        assert not torch.autograd.grad(bk.design_torch(H[2], noise_power=1, **keywords).real.sum(), H)[
            0
        ].any()


@pytest.mark.parametrize(
    ("channels", "has_gradient"),
    [([[1, 2j], [1, 2j]], True), ([[1, 0], [0, 1]], False)],
    ids=["twins", "free"],
)
def test_a_degenerate_optimum_gives_a_finite_gradient_and_one_warning(channels, has_gradient, leaf):
    """Twins have the same constraint. Between orthogonal users of one beam, the phase is free."""
    H = leaf(np.array([channels] * 2, complex))
    with pytest.warns(UserWarning, match="1 more item have a degenerate optimum") as caught:
        weights = bk.design_torch(H, noise_power=1)
    weights.abs().sum().backward()
    assert (len(caught), bool(H.grad.isfinite().all()), bool(H.grad.any())) == (1, True, has_gradient)
    np.testing.assert_allclose((H @ weights).detach().abs(), 1, rtol=1e-5)


@pytest.mark.parametrize("goal", ["min-power", "max-min"])
def test_a_free_phase_is_seen_in_any_basis(leaf, rng, goal):
    H = leaf(np.linalg.qr(gaussian(rng, 12, 4, 4))[0][:, :2])
    with pytest.warns(UserWarning, match="11 more items have a degenerate optimum"):
        bk.design_torch(H, rate=1, noise_power=1, max_power=20, goal=goal).real.sum().backward()
    assert not H.grad.any()


@pytest.mark.parametrize("seed", [7, 8])
def test_a_limit_that_the_others_add_up_to_is_degenerate(leaf, seed):
    limits = {"max_power": 20, "max_antenna_power": 5}
    with pytest.warns(UserWarning, match="degenerate optimum"):
        bk.design_torch(
            leaf(bk.channels.rayleigh(2, 4, seed=seed)), groups=2, goal="sum-rate", noise_power=1, **limits
        )


def test_a_cap_that_has_lost_its_gradient_is_refused(leaf):
    with pytest.raises(bk.InputError, match="PowerCap keeps no gradient"):
        bk.design_torch(np.eye(2), noise_power=1, power_caps=[bk.PowerCap([0], leaf(np.array(9.0)))])


@pytest.mark.parametrize(
    "keywords",
    [
        {"phase_bits": 3},
        {"iq_bits": 8},
        {"goal": "most-users"},
        {"method": "zf"},
        {"extra_streams": 1},
        {"codebook": np.eye(2)},
    ],
    ids=lambda it: next(iter(it)),
)
def test_designs_without_a_gradient_are_refused(keywords, leaf):
    with pytest.raises(bk.InputError, match=f"No gradient flows .* {next(iter(keywords))}"):
        bk.design_torch(leaf(np.eye(2)), noise_power=1, max_power=9, max_antenna_power=9, **keywords)


def test_an_objective_is_refused(leaf):
    goal = bk.Objective.from_torch(lambda W: W.abs().sum(), name="amplitude")
    with pytest.raises(bk.InputError, match=r"No gradient flows .* the goal"):
        bk.design_torch(leaf(np.eye(2)), noise_power=1, goal=goal)


def test_an_option_is_refused_until_it_is_listed():
    assert set(support.DIFFERENTIABLE) - set(OPTIONS) == {"H", "primary_channels"}
    assert support.obstacle({"sinr_db": 3, "new_option": 1}, False) == "new_option"
    assert support.obstacle({"new_option": None, "common_stream": False, "goal": "max-min"}, False) is None
    assert "more antennas" in support.obstacle({"channel_error": 0.1}, True)


def test_every_way_to_a_first_gradient_agrees_and_the_others_are_refused(torch, leaf, rng):
    H = leaf(gaussian(rng, 2, 3).real)

    def power(H):
        return bk.design_torch(H, groups=2, noise_power=1).abs().square().sum()

    (expected,) = torch.autograd.grad(power(H), H)
    for transform in (torch.func.grad, torch.func.jacrev):
        torch.testing.assert_close(transform(power)(H.detach()), expected)
    with torch.inference_mode():
        assert not power(H.clone()).requires_grad
    with pytest.raises(bk.InputError, match="no second derivatives"):
        torch.autograd.grad(power(H), H, create_graph=True)[0].sum().backward()
    with pytest.raises(bk.InputError, match="no second derivatives"):
        torch.func.grad(lambda it: torch.func.grad(power)(it).sum())(H.detach())
    with pytest.raises(bk.InputError, match="batch axis"):
        torch.vmap(power)(H[None])
    with warnings.catch_warnings(action="ignore"), pytest.raises(bk.InputError, match="forward-mode"):
        torch.func.jvp(power, (H.detach(),), (H.detach(),))


def test_lists_keep_their_gradients_and_dictionaries_are_refused(torch, leaf):
    target = leaf(3)
    weights = bk.design_torch(np.eye(2), groups=2, noise_power="1 W", sinr_db=[target, "0 dB"])
    weights.abs().square().sum().backward()
    assert target.grad.item() == pytest.approx(10**0.3 * np.log(10) / 10)
    with pytest.raises(bk.InputError, match="Give sinr_db as one tensor"):
        bk.design_torch(np.eye(2), groups=2, noise_power=1, sinr_db={0: target, 1: 0})


def test_without_pytorch_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(bk.BeamkitError, match="pip install torch"):
        bk.design_torch(np.eye(2), noise_power=1)
