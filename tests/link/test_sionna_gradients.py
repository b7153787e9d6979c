"""Gradients through the blocks, against finite differences."""

import numpy as np
import pytest

import beamkit as bk
from beamkit import link
from tests.support import slope_and_difference

pytestmark = [
    pytest.mark.xdist_group("sionna"),
    pytest.mark.filterwarnings("error:Some designs", "ignore:SINR targets", "ignore:Stream"),
]

DOUBLE = {"precision": "double"}
CASES = {  # receivers, their antennas, transmitters, streams of each (0 for two multicast groups), keywords
    "sum rate": (3, 1, 1, 3, {"goal": "sum-rate"}),
    "multicast": (3, 1, 1, 0, {"goal": "max-min", "max_antenna_power": 0.9}),
    "some targets missed": (2, 1, 1, 2, {"sinr_db": 5}),
    "shared precoders": (2, 1, 1, 2, {"goal": "max-min", "subcarriers": 2}),
    "streams of one MCS": (2, 2, 1, 4, {"goal": "max-min-rate"}),
    "streams that miss": (1, 2, 1, 2, {"rate": 20}),
    "two cells": (2, 1, 2, 1, {"goal": "proportional-fair"}),
    "joint": (2, 1, 2, 1, {"goal": "proportional-fair", "joint": True}),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_every_argument_of_a_call_gets_its_gradient(case, phy, torch, grid, rayleigh, rng):
    rx, antennas, tx, count, keywords = CASES[case]
    streams = link.MulticastStreamManagement([0, 1, 0])
    if count:
        streams = phy.mimo.StreamManagement(np.eye(tx, dtype=int).repeat(rx // tx, 0), count)
    rg = grid(count or 2, 2, 4, dc_null=True)
    block = link.DesignedPrecodedChannel(rg, streams, max_interference=0.5, **keywords, **DOUBLE)
    h = rayleigh(2, rx, antennas, tx, 4, 1, 4)
    given = {
        "h_hat": (h + 0.1 * rayleigh(*h.shape)).repeat(1, 1, 1, 1, 1, 2, 1),  # equal symbols, own gradients
        "h_primary": rayleigh(2, 1, 1, tx, 4, 1, 4),
        "tx_power": torch.tensor(rng.uniform(1, 2, (2, tx, count or 2))),
        "no": torch.tensor(rng.uniform(0.5, 1, (2, rx, antennas))),
        "error_covariance": torch.full((1, rx, 1, 1, 4, 1, 1), 0.01, dtype=torch.double),
    }
    plain = block(h, **given)
    for name, tensor in given.items():

        def call(value, name=name):
            return block(h, **given | {name: value.requires_grad_()})

        slope, difference = slope_and_difference(call, tensor.clone().requires_grad_(), rng)
        assert slope == pytest.approx(difference, rel=1e-3, abs=1e-6), name
    received = (it.detach().abs().square().sum(4) for it in (call(tensor.clone()), plain))
    torch.testing.assert_close(*received, rtol=0.02, atol=0.02)


@pytest.fixture
def precoder(phy, grid):
    streams = phy.mimo.StreamManagement(np.ones((2, 1)), 2)
    return lambda **keywords: link.DesignedPrecoder(grid(2), streams, **{"noise_power": 0.1} | keywords)


def test_torch_func_grad_reaches_the_channel_and_the_symbols(torch, precoder, rayleigh):
    block, x, h = precoder(goal="max-min"), rayleigh(3, 1, 2, 1, 1), rayleigh(3, 2, 1, 1, 4, 1, 1)
    x, h = x.cfloat().requires_grad_(), h.cfloat().requires_grad_()

    def loss(x, h):
        return block(x, h).abs().sum()

    expected = torch.autograd.grad(loss(x, h), (x, h))
    assert all(it.any() for it in expected)
    torch.testing.assert_close(torch.func.grad(loss, (0, 1))(x.detach(), h.detach()), expected)
    assert torch.func.grad(loss)(x.detach(), h.detach()).any()


def test_a_faulty_estimate_leaves_every_gradient_finite(torch, precoder, rayleigh):
    h, no = rayleigh(3, 2, 1, 1, 4, 1, 1), torch.tensor(0.1, requires_grad=True)
    h_hat = h.clone()
    h_hat[0, 0], h_hat[1] = np.nan, 0
    sent = precoder(sinr_db=3)(rayleigh(3, 1, 2, 1, 1), h, h_hat=h_hat.requires_grad_(), no=no)
    sent.abs().square().sum().backward()
    assert no.grad > 0
    assert h_hat.grad.isfinite().all()
    assert h_hat.grad.flatten(2).any(2).tolist() == [[False, True], [False, False], [True, True]]


def test_a_gradient_that_does_not_exist_is_never_dropped_silently(torch, precoder, rayleigh):
    x, h = rayleigh(1, 1, 2, 1, 1).requires_grad_(), rayleigh(1, 2, 1, 1, 4, 1, 1).requires_grad_()
    block = precoder(goal="max-min", method="zf")
    sent = block(x, h)
    with pytest.raises(bk.InputError, match=r'the method "zf".*h_hat=h.detach\(\)'):
        sent.abs().sum().backward()
    assert torch.autograd.grad(block(x, h, h_hat=h.detach()).abs().sum(), x)[0].any()
    with pytest.warns(UserWarning, match="sinr_db needs a gradient and gets none"):
        precoder(sinr_db=torch.tensor(3.0, requires_grad=True))


def test_a_block_warns_once_about_degenerate_optima(torch, grid):
    block = link.DesignedPrecodedChannel(grid(1), link.MulticastStreamManagement([0, 0]), sinr_db=0)
    h = torch.ones(1, 2, 1, 1, 2, 1, 1, requires_grad=True)
    with pytest.warns(UserWarning, match="degenerate") as caught:
        (block(h, 9.0, no=1.0) + block(h, 9.0, no=2.0)).abs().sum().backward()
    assert len(caught) == 1
    assert h.grad.isfinite().all()
