import warnings

import numpy as np
import pytest

import beamkit as bk
from beamkit import link
from tests.planted import are_integers

pytestmark = [
    pytest.mark.xdist_group("sionna"),
    pytest.mark.filterwarnings("ignore:SINR targets were missed"),
    pytest.mark.filterwarnings("ignore:Neither a target nor a goal"),
]

GROUPS = ["b", "a", "b", "b", "c", "a"]
DOUBLE = {"precision": "double"}


@pytest.fixture
def sent(torch):
    """The matrices that a precoder sends, `(batch, symbol, subcarrier, antenna, stream)`."""

    def probe(precoder, grid, h, **keywords):
        shape = (len(h), 1, grid.num_streams_per_tx, grid.num_ofdm_symbols, grid.fft_size)
        units = torch.eye(shape[2])[..., None, None]
        columns = [precoder(unit.expand(shape), h, **keywords)[:, 0] for unit in units]
        return torch.stack(columns, dim=-1).movedim(1, 3).numpy()

    return probe


def test_sionnas_sinr_is_ours_on_path_loss_channels_with_unequal_groups(grid, umi, sinr_db):
    rg, streams = (
        grid(3, 1, 6, num_guard_carriers=(1, 1), dc_null=True),
        link.MulticastStreamManagement(GROUPS),
    )
    h, noise, targets = umi(rg, 6, drops=2), bk.from_dbm(np.arange(-125, -119)), [3, 10, 3, 3, 6, 10]
    keywords = {"sinr_db": targets, "noise_power": noise}
    block = link.DesignedPrecodedChannel(rg, streams, **DOUBLE, **keywords)
    theirs = sinr_db(rg, streams, block(h, 1e6), noise[None])
    ours = bk.design_batch(link.to_channels(h, rg), groups=GROUPS, **keywords).sinr_db
    assert abs(h).max() < 1e-3
    assert (theirs > np.array(targets) - 1e-5).all()
    np.testing.assert_allclose(bk.from_db(theirs), bk.from_db(ours), rtol=1e-9)
    assert (block.num_designs, block.num_unmet) == (6, 0)


@pytest.mark.parametrize(
    ("association", "rx_antennas"), [([[1]] * 3, 1), ([[1]], 3), ([[0, 1], [1, 0]] * 2, 2)]
)
def test_zero_forcing_is_sionnas_in_shape_and_direction(phy, torch, grid, rayleigh, association, rx_antennas):
    num_rx, num_tx = np.shape(association)
    count = num_rx * rx_antennas // num_tx
    rg = grid(count, 2, 4, num_tx=num_tx, num_guard_carriers=(1, 0))
    streams = phy.mimo.StreamManagement(np.array(association), count)
    h, x = rayleigh(2, num_rx, rx_antennas, num_tx, 5, 2, 4), rayleigh(2, num_tx, count, 2, 4)
    x[..., 0] = 0
    keywords = {"noise_power": 0.01, "method": "zf", **DOUBLE}

    theirs = phy.ofdm.RZFPrecodedChannel(rg, streams, **DOUBLE)(h, torch.ones(2, num_tx, count))
    ours = link.DesignedPrecodedChannel(rg, streams, **keywords)(h, torch.ones(2, num_tx, count), None, 0.0)
    amplitudes = ours.abs().sum(dim=(1, 2)) / theirs.abs().sum(dim=(1, 2))
    np.testing.assert_allclose(ours, theirs * amplitudes[:, None, None], atol=1e-9)

    precoded, h_eff = link.DesignedPrecoder(rg, streams, True, **keywords)(x, h, alpha=0.0)
    x[..., 1:] *= amplitudes
    np.testing.assert_allclose(precoded, phy.ofdm.RZFPrecoder(rg, streams, **DOUBLE)(x, h), atol=1e-9)
    np.testing.assert_allclose(h_eff, ours)


def test_multicast_data_crosses_a_whole_sionna_link(phy, torch, grid, rayleigh):
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [1]}
    rg = grid(3, 4, 9, num_guard_carriers=(1, 1), dc_null=True, **pilots)
    streams, no = link.MulticastStreamManagement(GROUPS), 1e-13
    h = 1e-5 * rayleigh(2, 6, 1, 1, 8, 1, 9).expand(-1, -1, -1, -1, -1, 4, -1)
    bits = phy.mapping.BinarySource()([2, 1, 3, 2 * rg.num_data_symbols])
    x = phy.ofdm.ResourceGridMapper(rg)(phy.mapping.Mapper("qam", 2)(bits))
    precoder = link.DesignedPrecoder(rg, streams, return_effective_channel=True, sinr_db=16, effort="fast")
    precoded, h_eff = precoder(x, h, no=no)
    y = phy.channel.ApplyOFDMChannel()(precoded, h, no)
    x_hat, no_eff = link.MulticastEqualizer(rg, streams)(y, h_eff, 0.0, no)
    decided = phy.mapping.Demapper("app", "qam", 2, hard_out=True)(x_hat, no_eff)
    assert torch.equal(decided[:, :, 0], bits[:, 0, streams.membership])
    assert bk.to_db(no_eff.max()) == pytest.approx(-16, abs=1e-3)
    assert (precoded.dtype, h_eff.dtype, no_eff.dtype) == (torch.complex64, torch.complex64, torch.float32)
    assert (precoder.num_designs, precoder.num_unmet) == (2 * 6, 0)  # four equal symbols, six used carriers
    with pytest.raises(bk.InputError, match="MulticastEqualizer"):
        phy.ofdm.LMMSEEqualizer(rg, streams)


def test_with_one_receiver_per_group_the_equaliser_is_sionnas(phy, grid, rayleigh):
    rg = grid(3, 3, 7, dc_null=True, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[1])
    given = rayleigh(2, 3, 2, 3, 7), rayleigh(2, 3, 2, 1, 3, 3, 6), 0.01, rayleigh(2, 3).abs()
    ours = link.MulticastEqualizer(rg, link.MulticastStreamManagement(range(3)), **DOUBLE)(*given)
    theirs = phy.ofdm.LMMSEEqualizer(rg, phy.mimo.StreamManagement(np.ones((3, 1)), 3), **DOUBLE)(*given)
    for mine, other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(mine[:, :, 0], other[:, 0], rtol=1e-6)


def test_a_block_shares_a_precoder_that_keeps_every_limit(grid, rayleigh, sent):
    rg = grid(2, 1, 7, num_guard_carriers=(1, 0), dc_null=True)
    h, primary = rayleigh(1, 2, 1, 1, 8, 1, 7), rayleigh(1, 1, 1, 1, 8, 1, 7)
    limits = {"max_antenna_power": 0.2, "max_interference": 0.01, "sinr_db": 3, "noise_power": 0.1}
    precoder = link.DesignedPrecoder(
        rg, link.MulticastStreamManagement([0, 1]), subcarriers=3, **limits, **DOUBLE
    )
    g = sent(precoder, rg, h, h_primary=primary)[0, 0]
    assert not g[[0, 3]].any()
    for block in ([1, 2, 4], [5, 6]):
        assert (g[block] == g[block[0]]).all()
        H, P = (link.to_channels(it)[0, 0, block] for it in (h, primary))
        scenario = bk.Scenario.from_subcarriers(H, groups=[0, 1], primary_channels=P, **limits)
        assert bk.evaluate(scenario, g[block[0]]).violation == pytest.approx(0, abs=1e-6)


def test_tx_power_sums_to_the_limit_and_zero_switches_a_stream_off(torch, grid, rayleigh):
    rg, h = grid(2, 1, 3), rayleigh(1, 2, 1, 1, 4, 1, 3)
    tx_power = torch.tensor([[1.0, 0, 0], [2, 5, 0]])[None, None, :, None]
    keywords = {"goal": "max-min", "noise_power": 0.1, **DOUBLE}
    block = link.DesignedPrecodedChannel(rg, link.MulticastStreamManagement([0, 1]), **keywords)
    h_eff = block(h, tx_power)[0, :, 0, 0, :, 0].numpy()
    H = link.to_channels(h)[0, 0]
    both = bk.design(
        bk.Scenario.from_channels(H[0], groups=[0, 1], noise_power=0.1, max_power=3), goal="max-min"
    )
    np.testing.assert_allclose(abs(h_eff[..., 0]), abs(H[0] @ both.weights), rtol=1e-6)
    assert abs(h_eff[1, 1, 1]) ** 2 == pytest.approx(5 * np.linalg.norm(H[1, 1]) ** 2, rel=1e-3)
    assert not h_eff[:, 0, 1].any()
    assert not h_eff[..., 2].any()
    assert (block.num_designs, block.num_unmet) == (2, 0)


def test_unmet_targets_get_the_best_margin_or_raise_and_are_counted(grid, rayleigh, sent):
    rg, streams, h = grid(1, 1, 2), link.MulticastStreamManagement([0]), rayleigh(1, 1, 1, 1, 4, 1, 2)
    h[..., 1] *= 1e-3
    keywords = {"noise_power": 0.01, "sinr_db": 10, "max_power": 2.0, **DOUBLE}
    precoder, H = link.DesignedPrecoder(rg, streams, **keywords), link.to_channels(h)[0, 0, :, 0]
    received = abs(np.sum(H * sent(precoder, rg, h)[0, 0, ..., 0], axis=1)) ** 2
    np.testing.assert_allclose(received, [0.1, 2 * np.linalg.norm(H[1]) ** 2], rtol=1e-3)
    assert (precoder.num_designs, precoder.num_unmet) == (2, 1)
    with pytest.raises(bk.NoDesignError, match=r"1 of 2 designs miss their targets.*power"):
        sent(link.DesignedPrecoder(rg, streams, if_unmet="raise", **keywords), rg, h)


@pytest.mark.parametrize("broken", [0, np.nan, np.inf])
def test_broken_channels_cost_only_their_own_users(torch, grid, rayleigh, sinr_db, broken, recwarn):
    rg, streams = grid(2, 1, 3), link.MulticastStreamManagement([0, 0, 1])
    h = rayleigh(1, 3, 1, 1, 4, 1, 3)
    h[:, 2, ..., 1] = h[..., 2] = broken
    precoder = link.DesignedPrecoder(rg, streams, True, noise_power=0.01, sinr_db=[3, 4, 5], **DOUBLE)
    precoded, h_eff = precoder(rayleigh(1, 1, 2, 1, 3), h)
    equalised = link.MulticastEqualizer(rg, streams)(rayleigh(1, 3, 1, 1, 3), h_eff, 0.0, 0.01)
    assert all(it.isfinite().all() for it in (precoded, h_eff, *equalised))
    served = sinr_db(rg, streams, h_eff, 0.01)[0, 0] > np.array([3, 4, 5]) - 1e-5
    assert served.tolist() == [[True] * 3, [True, True, False], [False] * 3]
    assert (precoder.num_designs, precoder.num_unmet) == (3, 2)
    assert any("h has entries that are not finite" in str(it.message) for it in recwarn) == (broken != 0)
    assert not precoder(rayleigh(1, 1, 2, 1, 3), torch.full_like(h, broken))[0].any()
    with pytest.raises(bk.NoDesignError, match="zero, or a channel is not finite"):
        link.DesignedPrecodedChannel(rg, streams, noise_power=0.01, if_unmet="raise")(h, 1.0)


def test_nothing_is_sent_where_a_primary_users_channel_is_unknown(grid, rayleigh):
    h, primary = rayleigh(1, 1, 1, 1, 4, 1, 2), rayleigh(1, 1, 1, 1, 4, 1, 2)
    primary[..., 0, 0, 1] = np.nan
    streams = link.MulticastStreamManagement([0])
    block = link.DesignedPrecodedChannel(grid(1, 1, 2), streams, noise_power=0.01, max_interference=1e-3)
    assert block(h, 1.0, h_primary=primary).abs().flatten().tolist() == pytest.approx([0.1, 0], rel=1e-4)
    assert block.num_unmet == 1


def test_the_design_and_its_gradient_follow_the_estimate(torch, grid, rayleigh):
    rg, streams = grid(1, 2, 3, dc_null=True), link.MulticastStreamManagement([0])
    h, h_hat = rayleigh(1, 1, 1, 1, 4, 2, 3).requires_grad_(), rayleigh(1, 1, 1, 1, 4, 1, 2).requires_grad_()
    block = link.DesignedPrecodedChannel(rg, streams, noise_power=0.5, **DOUBLE)
    matched = h_hat.conj() * 0.5**0.5 / (h_hat.abs() ** 2).sum(dim=4, keepdim=True)
    results = block(h, 10.0, h_hat), (h[..., [0, 2]] * matched).sum(dim=4, keepdim=True)
    torch.testing.assert_close(*results)
    torch.testing.assert_close(*(torch.autograd.grad(it.abs().sum(), [h, h_hat]) for it in results))
    assert block.num_designs == 2


def test_mistakes_are_named(phy, grid, rayleigh):
    rg, streams, h = grid(2, 1, 2), link.MulticastStreamManagement([0, 0, 1]), rayleigh(1, 3, 1, 1, 4, 1, 2)

    def block(**keywords):
        return link.DesignedPrecodedChannel(rg, streams, **{"noise_power": 1.0, **keywords})

    unicast = link.DesignedPrecodedChannel(rg, phy.mimo.StreamManagement([[1]], 2), noise_power=1)
    for mistake, message in [
        (lambda: link.MulticastStreamManagement(3), "one label per receiver"),
        (lambda: link.MulticastEqualizer(grid(3), streams), "a stream is a group"),
        (lambda: link.DesignedPrecoder(streams, rg), "first two arguments"),
        (
            lambda: link.DesignedPrecoder(rg, streams)(rayleigh(1, 1, 3, 1, 2), h),
            "x must be.*a stream is a group",
        ),
        (lambda: link.DesignedPrecoder(rg, streams)(rayleigh(1, 1, 2, 1, 2), h[0]), "has no batch axis"),
        (lambda: link.MulticastEqualizer(rg, streams)(h[:, :, :, 0, 0], h, 0, 1), "the effective channel"),
        (lambda: block(groups=[0, 0, 1]), "through MulticastStreamManagement"),
        (lambda: block(sinr=3), "Did you mean 'sinr_db'"),
        (lambda: block(primary_channels=h), "as h_primary"),
        (lambda: block(if_unmet="zero"), "max-min, raise"),
        (lambda: block(noise_power=None)(h, 1.0), "needs the noise"),
        (lambda: block(sinr_db=[1, 2])(h, 1.0), "sinr_db"),
        (lambda: block(rate=0, sinr_db=None, goal="sum-rate")(h, 1.0), "for all users or for none"),
        (lambda: block(goal="least")(h, 1.0), "Unknown goal"),
        (lambda: block()(h[0], 1.0), r"give h\[None\]"),
        (lambda: block()(h, -3.0), "not in dB"),
        (lambda: block()(h, np.ones((1, 1, 3))), r"tx_power has shape \[1, 1, 3\]"),
        (lambda: block()(h, 1.0, h[:, :2]), "the receivers of h"),
        (lambda: block()(h, 1.0, h[..., :3, :, :]), "h_hat must be"),
        (lambda: block()(h, 1.0, no=0.0), "above zero"),
        (lambda: unicast(h[:, :1], 1.0), "each receive antenna one stream at most"),
    ]:
        with pytest.raises(bk.InputError, match=message):
            mistake()


def test_the_grids_numbers_of_transmitters_and_streams_are_ignored_as_by_rzf(phy, torch, grid, rayleigh):
    """Sionna's system-level tutorials give the grid one transmitter per user of a sector."""
    streams = phy.mimo.StreamManagement(np.repeat(np.eye(2), 3, axis=0), 3)
    h, x, tx_power = rayleigh(1, 6, 1, 2, 4, 2, 3), rayleigh(1, 2, 3, 2, 3), torch.ones(1, 2, 3, 2, 3)
    tutorial, matching = grid(1, 2, 3, num_tx=3), grid(3, 2, 3, num_tx=2)
    for ours, theirs, given in [
        (link.DesignedPrecodedChannel, phy.ofdm.RZFPrecodedChannel, (h, tx_power)),
        (link.DesignedPrecoder, phy.ofdm.RZFPrecoder, (x, h)),
    ]:
        result, expected = (ours(rg, streams, noise_power=1e-3)(*given) for rg in (tutorial, matching))
        assert result.shape == theirs(tutorial, streams)(*given).shape
        assert torch.equal(result, expected)


def test_users_on_different_subcarriers_of_a_block_do_not_interfere(phy, torch, grid, rayleigh):
    rg, streams = grid(3, 1, 8), phy.mimo.StreamManagement(np.ones((3, 1)), 3)
    h = rayleigh(1, 3, 1, 1, 4, 1, 1).expand(-1, -1, -1, -1, -1, -1, 8)
    powers = np.array([[1.0, 0, 0, 1, 1, 0, 0, 3], [0, 4, 0, 0, 1, 0, 2, 0], [0, 0, 0.5, 0, 0, 0, 0, 0]])
    keywords = {"goal": "max-min", "noise_power": 0.01, "subcarriers": 6, **DOUBLE}
    block = link.DesignedPrecodedChannel(rg, streams, **keywords)
    h_eff = block(h, torch.tensor(powers)[None, None, :, None])[0, :, 0, 0, :, 0].numpy()
    received, H = abs(np.einsum("kkf->kf", h_eff)) ** 2, link.to_channels(h)[0, 0, 0]

    alone = [0, 1, 2, 3, 5, 6, 7]
    matched_filter = powers * np.linalg.norm(H, axis=1, keepdims=True) ** 2
    np.testing.assert_allclose(received[:, alone], matched_filter[:, alone], rtol=1e-3)
    pair = bk.Scenario.from_channels(H[:2], groups=[0, 1], noise_power=0.01, max_power=2)
    weights = bk.design(pair, goal="max-min").weights
    np.testing.assert_allclose(received[:2, 4], abs(np.diag(H[:2] @ weights)) ** 2, rtol=1e-3)
    assert block.num_designs == 6  # subcarriers 0 and 3 share one, and 5 needs none


@pytest.mark.parametrize(
    ("scale", "keywords", "expected"),
    [
        (1, {"noise_power": 0.01}, []),
        (1, {"noise_power": 1e-13}, ["noise looks too small"]),
        (1e-6, {"noise_power": 0.1}, ["noise looks too large", "targets were missed"]),
        (1e-6, {"noise_power": 0.1, "goal": "max-min"}, ["noise looks too large", "targets were missed"]),
        (1, {"noise_power": 0.1, "sinr_db": 40}, ["targets were missed"]),
        (1, {"noise_power": 0.01, "channel_error": 2.0}, ["channel_error is 2", "error counts as signal"]),
        (0, {"noise_power": 0.01}, ["targets were missed", "gets no power"]),
    ],
)
def test_each_warning_is_given_once_per_block(grid, rayleigh, scale, keywords, expected):
    block = link.DesignedPrecodedChannel(grid(1, 1, 3), link.MulticastStreamManagement([0, 0]), **keywords)
    with warnings.catch_warnings(record=True, action="always") as seen:
        for factor in (1, 3):  # the figures in a message differ between the calls
            block(factor * scale * rayleigh(2, 2, 1, 1, 4, 1, 3), 1.0)
    assert len(seen) == len(expected)
    assert all(text in str(warning.message) for text, warning in zip(expected, seen, strict=True))


def test_wrong_units_are_named_before_unmet_targets_raise(grid, rayleigh):
    streams = link.MulticastStreamManagement([0])
    block = link.DesignedPrecodedChannel(grid(1), streams, noise_power=0.1, if_unmet="raise")
    with pytest.warns(UserWarning, match="noise looks too large"), pytest.raises(bk.NoDesignError):
        block(1e-6 * rayleigh(1, 1, 1, 1, 4, 1, 1), 1.0)


def test_torch_compile_works_with_a_graph_break_only(torch, grid, rayleigh):
    h, streams = rayleigh(1, 2, 1, 1, 4, 1, 2), link.MulticastStreamManagement([0, 0])
    block = link.DesignedPrecodedChannel(grid(1, 1, 2), streams, noise_power=0.01, **DOUBLE)
    torch.testing.assert_close(torch.compile(block, backend="eager")(h, 1.0), block(h, 1.0))
    torch.compiler.reset()
    with pytest.raises(RuntimeError, match="compile without fullgraph=True"):
        torch.compile(block, backend="eager", fullgraph=True)(h, 1.0)


def test_units_and_constraints_follow_the_scheduled_streams(torch, grid):
    rg, streams = grid(2, 1, 2), link.MulticastStreamManagement(["a", "b"])
    h = torch.eye(2, dtype=torch.complex128)[None, :, None, None, :, None, None].expand(1, 2, 1, 1, 2, 1, 2)
    floor = bk.QuadraticConstraint([np.eye(2), np.eye(2) / 4], lower=2)
    keywords = {"noise_power": "30 dBm", "sinr_db": "0 dB", "max_power": "20 W", "constraints": [floor]}
    block = link.DesignedPrecodedChannel(rg, streams, **keywords, **DOUBLE)
    tx_power = torch.tensor([[10.0, 0.0], [10.0, 10.0]])[None, None, :, None]  # "a" is off on subcarrier 1
    power = block(h, tx_power).abs().square().sum(dim=(0, 1, 2, 3, 4, 5))
    assert power.tolist() == pytest.approx([1.75 + 1, 8], rel=1e-4)


def test_a_precoder_sends_integers_with_iq_bits(grid, rayleigh, sent):
    rg, streams = grid(3, 1, 2), link.MulticastStreamManagement(GROUPS)
    precoder = link.DesignedPrecoder(rg, streams, goal="max-min", noise_power=0.1, iq_bits=6, **DOUBLE)
    for weights in sent(precoder, rg, rayleigh(1, 6, 1, 1, 8, 1, 2))[0, 0]:
        assert weights.any() and are_integers(weights, 6)
