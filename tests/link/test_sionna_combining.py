"""Receivers with several antennas."""

import numpy as np
import pytest

import beamkit as bk
from beamkit import link

pytestmark = [
    pytest.mark.xdist_group("sionna"),
    pytest.mark.filterwarnings("ignore:SINR targets were missed"),
]

FAST = {"effort": "fast", "precision": "double"}


@pytest.fixture
def rates(phy, torch, grid):
    """By Sionna's LMMSE equaliser: `(tx, stream)` in bit/s/Hz, on a grid of one resource element."""

    def measure(streams, h_eff, no):
        rg = grid(streams.num_streams_per_tx, num_tx=streams.num_tx)
        equaliser = phy.ofdm.LMMSEEqualizer(rg, streams, precision="double")
        no_eff = equaliser(torch.zeros_like(h_eff[:, :, :, 0, 0]), h_eff, 0.0, no)[1]
        return np.log2(1 + 1 / no_eff[0, :, :, 0].numpy())

    return measure


def test_one_stream_follows_the_strongest_mode_under_unequal_noise(phy, torch, grid, rayleigh, rates):
    streams, h = phy.mimo.StreamManagement([[1]], 1), rayleigh(1, 1, 3, 1, 4, 1, 1)
    no = torch.tensor([[[0.1, 1.0, 3.0]]], dtype=torch.float64)
    h_eff = link.DesignedPrecodedChannel(grid(1), streams, goal="sum-rate", **FAST)(h, 2.0, no=no)
    gain = np.linalg.norm(h.reshape(3, 4) / no.reshape(3, 1).sqrt(), 2) ** 2
    assert rates(streams, h_eff, no).item() == pytest.approx(np.log2(1 + 2 * gain), rel=1e-3)


def test_two_streams_reach_the_water_filling_capacity(phy, torch, grid, rayleigh, rates):
    streams, h = phy.mimo.StreamManagement([[1]], 2), rayleigh(1, 1, 3, 1, 4, 1, 1)
    h_eff = link.DesignedPrecodedChannel(grid(2), streams, goal="sum-rate", noise_power=1, **FAST)(h, 5.0)
    gains = np.linalg.svd(h.reshape(3, 4), compute_uv=False)[:2] ** 2
    capacity = np.log2(gains * (10 + (1 / gains).sum()) / 2).sum()
    assert rates(streams, h_eff, 1.0).sum() == pytest.approx(capacity, rel=1e-3)


@pytest.mark.parametrize(
    "keywords",
    [
        {"goal": "max-min", "rate": 2},
        {"goal": "max-min-rate"},
        {"goal": "max-min-rate", "method": "bd"},
        {"goal": "max-min-rate", "array": bk.LinearArray(8), "eirp_masks": [bk.EirpMask(0, max_eirp=1e3)]},
    ],
)
def test_streams_that_share_an_mcs_have_one_sinr(phy, torch, grid, rayleigh, rates, keywords):
    rg, streams, h = grid(6), phy.mimo.StreamManagement([[1], [1]], 6), rayleigh(1, 2, 3, 1, 8, 1, 1)
    block = link.DesignedPrecodedChannel(rg, streams, noise_power=1, combining=True, **keywords, **FAST)
    h_eff, measure = block(h, 5.0), phy.ofdm.LMMSEPostEqualizationSINR(rg, streams, precision="double")
    sinr = measure(h_eff, torch.ones(1, dtype=torch.float64))[0, 0, 0]  # it counts interference twice
    np.testing.assert_allclose(sinr / sinr[:, :1], 1, rtol=1e-6 if "method" in keywords else 0.05)
    exact = rates(streams, h_eff, 1.0).reshape(2, 3)
    np.testing.assert_allclose(exact / exact[:, :1], 1, rtol=1e-6)
    assert exact.min() > 1


def test_streams_that_fill_the_array_all_get_power(phy, torch, grid, rayleigh, rates):
    """The best sum of a user's rates starves one stream here, and the rotation would spread that loss."""
    streams, h = phy.mimo.StreamManagement([[1]] * 4, 8), rayleigh(1, 4, 2, 1, 8, 1, 1)

    def worst(**keywords):
        block = link.DesignedPrecodedChannel(grid(8), streams, noise_power=0.1, goal="max-min", **keywords)
        return rates(streams, block(h, 1 / 8), 0.1).min()

    in_a_stack = worst(combining=True, **FAST)
    assert in_a_stack > worst(combining=False, **FAST) > 1
    idle_mask = {"array": bk.LinearArray(8), "eirp_masks": [bk.EirpMask(0, max_eirp=1e3)]}
    assert worst(combining=True, **idle_mask, **FAST) == pytest.approx(in_a_stack, rel=0.02)


def test_streams_that_cannot_be_rotated_give_a_warning(phy, grid, rayleigh):
    streams, keywords = phy.mimo.StreamManagement([[1]], 2), {"goal": "max-min", "modulus": "constant"}
    block = link.DesignedPrecodedChannel(grid(2), streams, noise_power=1, combining=True, **keywords, **FAST)
    with pytest.warns(UserWarning, match="unequal SINRs"):
        block(rayleigh(1, 1, 2, 1, 4, 1, 1), 1.0)


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("joint", [False, True])
def test_only_a_joint_design_meets_the_rates_in_two_cells(phy, grid, rayleigh, rates, count, joint):
    streams, h = phy.mimo.StreamManagement([[0, 1], [1, 0]], count), rayleigh(1, 2, 3, 2, 4, 1, 1)
    block = link.DesignedPrecodedChannel(
        grid(count), streams, joint=joint, rate=[6, 5], noise_power=1, **FAST
    )
    got = rates(streams, block(h, 100.0), 1.0).sum(axis=1)
    assert (got > np.array([5, 6]) - 1e-4).tolist() == [joint] * 2
    assert (block.num_designs, block.num_unmet) == ((1, 0) if joint else (2, 2))


def test_rates_out_of_reach_are_all_missed_by_the_same_factor(phy, grid, rayleigh, rates):
    streams, h = phy.mimo.StreamManagement([[1], [1]], 4), rayleigh(1, 2, 3, 1, 6, 1, 1)
    block = link.DesignedPrecodedChannel(grid(4), streams, rate=[40, 30], noise_power=0.1, **FAST)
    first, second = rates(streams, block(h, 1.0), 0.1).reshape(2, 2).sum(axis=1)
    assert first / second == pytest.approx(4 / 3, rel=0.02) and block.num_unmet == 1


@pytest.mark.parametrize("count", [1, 2])
def test_a_block_of_subcarriers_shares_a_precoder_that_meets_the_rates_on_each(phy, rayleigh, count):
    rg, streams = (
        phy.ofdm.ResourceGrid(1, 5, 30e3, 1, 2 * count),
        phy.mimo.StreamManagement([[1], [1]], 2 * count),
    )
    h = rayleigh(1, 2, 3, 1, 6, 1, 1) + 0.2 * rayleigh(1, 2, 3, 1, 6, 1, 5)
    block = link.DesignedPrecodedChannel(rg, streams, subcarriers=3, rate=[4, 3], noise_power=1, **FAST)
    H, seen = (it[0, :, :, 0, :, 0].permute(3, 0, 1, 2).numpy() for it in (h, block(h, 100.0)))
    # One rotation cannot separate two streams on every subcarrier, so an LMMSE equaliser falls short.
    assert (block.num_designs, block.num_unmet) == (2, 0 if count == 1 else 2)

    W = np.linalg.solve(H.reshape(5, 6, 6), seen.reshape(5, 6, -1))
    assert np.allclose(W, W[[0, 0, 0, 3, 3]]) and not np.allclose(W[0], W[3])
    others = seen * (np.arange(2 * count) // count != np.arange(2)[:, None, None])
    total, rest = (np.log2(np.linalg.det(np.eye(3) + it @ it.conj().mT).real) for it in (seen, others))
    for rates in np.split(total - rest, [3]):
        assert rates.min(axis=0) == pytest.approx([4, 3], abs=0.02)


def test_multicast_receivers_that_combine_need_less_power(torch, grid, rayleigh):
    rg, streams, h = grid(2), link.MulticastStreamManagement([0, 0, 1]), rayleigh(1, 3, 2, 1, 6, 1, 1)
    powers = []
    for combining in (None, True):
        precoder = link.DesignedPrecoder(
            rg, streams, True, combining=combining, sinr_db=10, noise_power=0.01, **FAST
        )
        sent, h_eff = precoder(torch.eye(2).reshape(2, 1, 2, 1, 1), h)
        powers.append(sent.abs().square().sum())
    no_eff = link.MulticastEqualizer(rg, streams, "double")(h[:, :, :, 0, 0], h_eff, 0.0, 0.01)[1]
    assert bk.to_db(no_eff.max()) == pytest.approx(-10, abs=0.01) and powers[1] < powers[0] / 1.5


@pytest.mark.parametrize(
    ("keywords", "tx_power", "message"),
    [
        ({"combining": False}, 1.0, "3 antennas for 2 streams"),
        ({"sinr_db": 3}, 1.0, "as rate"),
        ({}, [[[1.0, 0.0]]], "only some streams"),
    ],
)
def test_mistakes_are_named(phy, grid, rayleigh, keywords, tx_power, message):
    block = link.DesignedPrecodedChannel(
        grid(2), phy.mimo.StreamManagement([[1]], 2), noise_power=1, **keywords
    )
    with pytest.raises(bk.InputError, match=message):
        block(rayleigh(1, 1, 3, 1, 4, 1, 1), tx_power)


@pytest.mark.parametrize(
    ("keywords", "moduli"),
    [({"taper": [1, 0, 2, 1]}, [1, 0, 2, 1]), ({"max_antenna_power": [9, 0, 9, 9]}, None)],
    ids=["taper", "dead"],
)
def test_a_taper_or_a_dead_antenna_in_closed_form(phy, grid, rayleigh, rates, keywords, moduli):
    streams, h = phy.mimo.StreamManagement([[1]], 1), rayleigh(1, 1, 1, 1, 4, 1, 1)
    block = link.DesignedPrecodedChannel(grid(1), streams, goal="max-min", noise_power=1, **keywords, **FAST)
    sizes = h.abs().numpy().ravel()
    moduli = sizes * [1, 0, 1, 1] if moduli is None else np.array(moduli)
    gain = (sizes @ moduli) ** 2 / (moduli @ moduli)
    assert rates(streams, block(h, 2.0), 1.0).item() == pytest.approx(np.log2(1 + 2 * gain), rel=1e-3)
