"""The forms in which Sionna and PyTorch hand over channels, and a block that is swapped in for RZF."""

import warnings
from itertools import product

import numpy as np
import pytest

import beamkit as bk
from beamkit import link
from tests.support import gaussian

pytestmark = [
    pytest.mark.xdist_group("sionna"),
    pytest.mark.filterwarnings("ignore:ComplexHalf support"),
]

AIM = {"sinr_db": 3, "noise_power": 1e-3}


@pytest.fixture
def unicast(phy):
    return lambda users: phy.mimo.StreamManagement(np.ones((users, 1)), users)


@pytest.fixture
def traced(phy):
    """A complex array as the list that `Paths.cfr(normalize=True)` returns. These tensors need no LLVM."""
    from drjit.scalar import TensorXf

    return lambda h: [TensorXf(np.ascontiguousarray(part, np.float32)) for part in (h.real, h.imag)]


@pytest.fixture(params=["complex32", "list", "tuple of complex32", "nested", "sparse", "traced"])
def spell(request, torch, traced):
    def tensor(h):
        return torch.tensor(h.conj(), requires_grad=True).conj()

    return {
        "complex32": lambda h: tensor(h).to(torch.complex32),
        "list": lambda h: list(tensor(h)),
        "tuple of complex32": lambda h: tuple(tensor(h).to(torch.complex32)),
        "nested": lambda h: [list(it) for it in tensor(h)],
        "sparse": lambda h: torch.tensor(h).to_sparse(),
        "traced": traced,
    }[request.param]


def exact_in_half(rng, *shape):
    return np.round(32 * gaussian(rng, *shape)) / 32


def test_every_entry_point_reads_every_spelling(spell, rng):
    H, h = exact_in_half(rng, 2, 2, 4), exact_in_half(rng, 2, 2, 1, 1, 4, 1, 3)
    covariances = H.conj().mT @ H / 8
    covariances = np.round(64 * covariances) / 64 + np.eye(4)

    def results(wrap):
        protected = bk.Scenario.from_channels(wrap(H[0]), primary_channels=wrap(H[1]), **AIM)
        grouped = bk.Scenario([bk.MulticastGroup(wrap(H[0]), sinr_db=0)], noise_power=1)
        return [
            protected.channels,
            protected.primary_channels,
            grouped.channels,
            bk.evaluate(grouped, wrap(H[1].T[:, :1])).sinr_db,
            bk.Scenario.from_subcarriers(wrap(H), **AIM).channels,
            bk.Scenario.from_mimo(wrap(H), **AIM).channels,
            bk.evaluate(bk.Scenario.from_covariances(wrap(covariances), **AIM), np.ones(4)).sinr_db,
            bk.design_batch(wrap(H), groups=2, **AIM).weights,
            bk.QCQP.from_rows(wrap(H[0]), lower=1).violation(np.full(4, 0.1)),
            link.to_channels(wrap(h)),
        ]

    for read, expected in zip(results(spell), results(lambda it: it), strict=True):
        np.testing.assert_allclose(read, expected, strict=True)


def test_real_tensors_in_lists_and_in_half_precision(torch):
    H = torch.eye(2, dtype=torch.bfloat16, requires_grad=True)
    scenario = bk.Scenario.from_channels(list(H), noise_power=list(H.sum(dim=0) * 2))
    assert scenario.channels.tolist() == [[1, 0], [0, 1]]
    assert scenario.noise_power.tolist() == [2, 2]
    with pytest.raises(bk.InputError, match="-1 for user 1"):
        bk.Scenario.from_channels(H, noise_power=[H[0, 0], -H[0, 0]])
    with pytest.raises(bk.InputError, match="same length"):
        bk.Scenario.from_channels([H[0], H[0, :1]], noise_power=1)


@pytest.mark.parametrize("pair", [tuple, list])
@pytest.mark.parametrize("batch", [(), (2,)])
def test_real_and_imaginary_parts_are_joined(pair, batch, rng):
    h = gaussian(rng, *batch, 2, 1, 1, 4, 1, 3)
    expected = np.moveaxis(h[..., 0, 0, :, :, :], (-2, -1), (-4, -3))
    np.testing.assert_array_equal(link.to_channels(pair([h.real, h.imag])), expected, strict=True)


def test_a_list_of_traced_responses_is_a_batch(traced, rng):
    h = exact_in_half(rng, 2, 2, 1, 1, 4, 1, 3)
    np.testing.assert_array_equal(
        link.to_channels([traced(it) for it in h]), link.to_channels(h), strict=True
    )
    with pytest.raises(bk.InputError, match="impulse response"):
        link.to_channels((traced(h[0]), np.zeros((2, 1, 1))))


def test_the_blocks_take_pairs_lists_and_half_precision(torch, grid, unicast, traced, rng):
    h, primary = (exact_in_half(rng, 1, users, 1, 1, 4, 1, 3) for users in (2, 1))
    x, rg = torch.ones(1, 1, 2, 1, 3, dtype=torch.complex64), grid(2, 1, 3)
    precoder = link.DesignedPrecoder(rg, unicast(2), True, max_interference=0.01, **AIM)
    channel = link.DesignedPrecodedChannel(rg, unicast(2), **AIM)

    def results(wrap):
        return [*precoder(list(x), wrap(h), h_primary=wrap(primary)), channel(wrap(h), 1.0, wrap(h.conj()))]

    expected = results(torch.tensor)
    for wrap in (
        lambda it: traced(it[0]),
        lambda it: (it.real, it.imag),
        lambda it: [traced(it[0])],
        lambda it: list(torch.tensor(it).to(torch.complex32)),
    ):
        torch.testing.assert_close(results(wrap), expected)
    items = [torch.tensor(h[0], requires_grad=True) for _ in range(2)]
    assert torch.autograd.grad(channel(items, [torch.ones(1, 2)] * 2).abs().sum(), items)[1].any()
    with pytest.raises(bk.InputError, match="h must be a tensor, or a list of tensors of one shape"):
        channel([items[0], items[1][:1]], 1.0)


@pytest.mark.parametrize("axis", ["batch", "symbol", "subcarrier"])
def test_the_precoder_broadcasts_as_rzf_does(phy, torch, grid, unicast, rayleigh, axis):
    """For one user, RZF is the matched filter at unit power, which is also the max-min design."""
    rg, double = grid(1, 2, 4), {"precision": "double"}
    ours = link.DesignedPrecoder(rg, unicast(1), goal="max-min", noise_power=0.01, **double)
    theirs = phy.ofdm.RZFPrecoder(rg, unicast(1), **double)
    x, h = rayleigh(3, 1, 1, 2, 4), rayleigh(3, 1, 1, 1, 4, 2, 4)
    dim = {"batch": 0, "symbol": -2, "subcarrier": -1}[axis]
    for given in product(*([it, it.narrow(dim, 0, 1)] for it in (x, h))):
        torch.testing.assert_close(ours(*given).abs(), theirs(*given).abs(), rtol=1e-4, atol=0)


def test_one_x_serves_all_transmitters_and_any_number_of_symbols(phy, grid, rayleigh):
    rg, streams = grid(1, 2, 4), phy.mimo.StreamManagement(np.eye(2), 1)
    ours = link.DesignedPrecoder(rg, streams, goal="sum-rate", noise_power=0.01)
    x, h = rayleigh(3, 1, 1, 5, 4), rayleigh(3, 2, 1, 2, 4, 1, 4)
    np.testing.assert_allclose(ours(x, h).abs(), phy.ofdm.RZFPrecoder(rg, streams)(x, h).abs(), rtol=1e-3)
    for bad in (x[:2], x[..., :3], x[0]):
        with pytest.raises(bk.InputError, match="x must be"):
            ours(bad, h)


def test_a_flat_channel_gives_the_effective_channel_of_the_whole_grid(torch, grid, unicast, rayleigh):
    rg = grid(2, 2, 4, num_guard_carriers=(1, 0))
    block = link.DesignedPrecodedChannel(rg, unicast(2), sinr_db=3, noise_power=1e-3, goal="max-min")
    h = rayleigh(1, 2, 1, 1, 4, 1, 1)
    h_hat = h + 0.01 * rayleigh(3, 2, 1, 1, 4, 1, 1)
    whole = [it.expand(3, 2, 1, 1, 4, 2, 4) for it in (h, h_hat)]
    torch.testing.assert_close(block(h, 1.0, h_hat), block(whole[0], 1.0, whole[1]))


@pytest.mark.parametrize("block", ["DesignedPrecoder", "DesignedPrecodedChannel"])
def test_a_block_with_neither_target_nor_goal_warns(grid, unicast, block):
    def make(**keywords):
        return getattr(link, block)(grid(2), unicast(2), noise_power=0.01, **keywords)

    for keywords in ({}, {"goal": None, "sinr_db": None}, {"method": "zf", "max_power": 2}):
        with pytest.warns(UserWarning, match='only 0 dB.*goal="max-min"'):
            make(**keywords)
    with warnings.catch_warnings(action="error"):
        for keywords in ({"sinr_db": 0}, {"rate": 1}, {"goal": "max-min"}, {"goal": "min-power"}):
            make(**keywords)


@pytest.mark.parametrize(
    ("keywords", "gives_nan"),
    [
        ({"goal": "sum-rate"}, True),
        ({"goal": "most-users", "sinr_db": 0}, True),
        ({"goal": "proportional-fair"}, False),
        ({"goal": "max-min"}, False),
    ],
)
def test_a_block_warns_once_where_sionnas_equaliser_gives_nan(
    phy, torch, grid, unicast, rayleigh, keywords, gives_nan
):
    rg, streams, h = grid(3), unicast(3), rayleigh(4, 3, 1, 1, 8, 1, 1)
    h[:, 1] *= 0.02
    precoder = link.DesignedPrecoder(rg, streams, True, noise_power=1.0, **keywords)
    with warnings.catch_warnings(record=True, action="always") as seen:
        for _ in range(2):
            x, h_eff = precoder(rayleigh(4, 1, 3, 1, 1), h)
    x_hat, _ = phy.ofdm.LMMSEEqualizer(rg, streams)(phy.channel.ApplyOFDMChannel()(x, h), h_eff, 0.0, 1.0)
    assert bool(x_hat.isnan().any()) == gives_nan
    assert sum("Stream 1 of transmitter 0 gets no power" in str(it.message) for it in seen) == gives_nan


def test_a_stream_that_is_not_scheduled_gives_no_warning(torch, grid, unicast, rayleigh):
    block = link.DesignedPrecodedChannel(grid(2), unicast(2), **AIM)
    with warnings.catch_warnings(action="error"):
        h_eff = block(rayleigh(1, 2, 1, 1, 4, 1, 1), torch.tensor([[[1.0, 0.0]]]))
    assert not h_eff[:, :, :, :, 1].any()
