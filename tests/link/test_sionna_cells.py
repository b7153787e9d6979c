"""Rate goals, several cells, and the path that resource elements take."""

import numpy as np
import pytest

import beamkit as bk
from beamkit import link
from beamkit.beamforming.batch import designer as batch_designer

pytestmark = [
    pytest.mark.xdist_group("sionna"),
    pytest.mark.filterwarnings("ignore:SINR targets were missed"),
    pytest.mark.filterwarnings("ignore:Neither a target nor a goal"),
]

DOUBLE = {"precision": "double"}


@pytest.fixture
def two_cells(phy, torch, grid, rayleigh):
    """Two users per cell, which alternate; other cells are heard 10 dB weaker."""
    association = np.array([[0, 1], [1, 0]] * 2)
    gains = np.sqrt(0.1 + 0.9 * association)[:, None, :, None, None, None]
    return (
        grid(2, 1, 4),
        phy.mimo.StreamManagement(association, 2),
        rayleigh(1, 4, 1, 2, 4, 1, 4) * torch.tensor(gains),
    )


def test_a_miss_is_counted_by_the_sinr_with_the_other_cells(two_cells, sinr_db):
    rg, streams, h = two_cells
    h[0, 1::2, :, 1, ..., 0] = h[0, ::2, :, 0, ..., :2] = (
        0  # cell 1 is unheard on subcarrier 0, cell 0 on two
    )
    block = link.DesignedPrecodedChannel(rg, streams, sinr_db=12, noise_power=0.01, **DOUBLE)
    with pytest.warns(UserWarning, match=r"gets \d+\.\d dB for a target of 12.0 dB.*joint=True"):
        missed = sinr_db(rg, streams, block(h, 10.0), 0.01)[0, 0] < 12 - 1e-4
    assert (block.num_designs, block.num_unmet) == (8, 5)
    assert missed[:, ::2].any(axis=1).sum() + missed[:, 1::2].any(axis=1).sum() == 5


def test_a_miss_is_counted_on_the_true_channel_in_any_symbol(grid, rayleigh):
    h = rayleigh(1, 1, 1, 1, 4, 1, 3).repeat(1, 1, 1, 1, 1, 2, 1)
    h[..., 1, 0] *= 0.9
    h[..., 1, 1] *= 1.1
    block = link.DesignedPrecodedChannel(grid(1, 2, 3), link.MulticastStreamManagement([0]), noise_power=0.1)
    block(h, 10.0, h[..., :1, :])
    assert (block.num_designs, block.num_unmet) == (3, 1)


def test_users_who_are_left_out_on_purpose_are_no_miss(phy, grid, rayleigh):
    h, streams = rayleigh(1, 2, 1, 1, 4, 1, 1), phy.mimo.StreamManagement(np.ones((2, 1)), 2)
    block = link.DesignedPrecodedChannel(
        grid(2), streams, goal="most-users", sinr_db=[0, 60], noise_power=0.1
    )
    assert block(h, 1.0, h)[0, 0].any() and block.num_unmet == 0


def test_joint_design_meets_each_target_with_the_least_power(two_cells, sinr_db):
    import cvxpy as cp

    rg, streams, h = two_cells
    targets = np.array([12, 6, 9, 3])
    block = link.DesignedPrecoder(
        rg, streams, True, joint=True, sinr_db=targets, noise_power=0.01, max_power=10, **DOUBLE
    )
    units = np.eye(4).reshape(4, 2, 2, 1, 1).repeat(4, axis=-1)
    sent, h_eff = block(h.new_tensor(units), h)
    np.testing.assert_allclose(sinr_db(rg, streams, h_eff, 0.01)[0, 0] - targets, 0, atol=1e-4)
    assert (block.num_designs, block.num_unmet) == (4, 0)

    H, W, cell = h[0, :, 0, :, :, 0, 0].numpy(), cp.Variable((4, 4), complex=True), [1, 0, 1, 0]
    received = cp.vstack([H[:, cell[k]] @ W[:, k] for k in range(4)]).T
    cones = [
        cp.norm(cp.hstack([received[k], [0.1]]))
        <= np.sqrt(1 + 10 ** (-targets[k] / 10)) * cp.real(received[k, k])
        for k in range(4)
    ]
    least = cp.Problem(cp.Minimize(cp.norm(W, "fro")), cones).solve() ** 2
    assert sent[..., 0].abs().square().sum() == pytest.approx(least, rel=1e-3)


def test_jointly_each_transmitter_keeps_its_own_limits(torch, two_cells, monkeypatch):
    rg, streams, h = two_cells
    limits = {"max_antenna_power": [9, 9, 9, 0.05], "power_caps": [bk.PowerCap([0, 1], 0.3)]}
    keywords = {"goal": "sum-rate", "effort": "fast", "noise_power": 1.0, **limits, **DOUBLE}
    block = link.DesignedPrecodedChannel(rg, streams, joint=True, **keywords)
    monkeypatch.setattr(block, "compute_effective_channel", lambda h, g: g)
    tx_power = torch.tensor([[[1, 1, 0, 0], [1, 0, 1, 0]], [[1, 1, 1, 1], [3, 1, 0, 1]]]) / 4
    power = block(h, tx_power[None, :, :, None])[0, :, 0].abs().square()  # tx, subcarrier, antenna, stream
    assert not power.sum(dim=2).mT[tx_power == 0].any()
    np.testing.assert_allclose(power.sum(dim=(2, 3)), tx_power.sum(dim=1), rtol=1e-2)
    assert (power.sum(dim=(2, 3)) <= tx_power.sum(dim=1) * (1 + 1e-6)).all()
    assert (
        power[:, :, :2].sum(dim=(2, 3)).max() <= 0.3 + 1e-6 and power[:, :, 3].sum(dim=2).max() <= 0.05 + 1e-6
    )


def test_sum_rate_is_weighted_water_filling_among_the_scheduled_users(phy, torch, grid, sinr_db):
    rg, streams = grid(3, 1, 3), phy.mimo.StreamManagement(np.ones((3, 1)), 3)
    h = torch.eye(3, dtype=torch.complex128)[None, :, None, None, :, None, None].repeat(1, 1, 1, 1, 1, 1, 3)
    h[:, 2, ..., 2] = 0  # without a target, that is no miss
    block = link.DesignedPrecodedChannel(
        rg, streams, goal="sum-rate", rate_weights=[1, 2, 3], noise_power=1, if_unmet="raise", **DOUBLE
    )
    tx_power = 5.0 * torch.tensor([[1, 0, 1], [1, 1, 0], [0, 1, 1]])
    sinr = bk.from_db(sinr_db(rg, streams, block(h, tx_power[None, None, :, None]))[0, 0])
    np.testing.assert_allclose(sinr, [[3, 7, 0], [0, 3.8, 6.2], [10, 0, 0]], rtol=1e-2)


@pytest.mark.parametrize("multicast", [False, True])
@pytest.mark.parametrize("goal", ["min-power", "max-min", "sum-rate"])
def test_no_resource_element_is_designed_alone(phy, torch, grid, rayleigh, rng, monkeypatch, goal, multicast):
    """Limits, noise and scheduled users differ everywhere, and many elements miss their targets."""
    from beamkit.link import designer  # it imports Sionna

    batches, run = [], designer.design_items
    monkeypatch.setattr(designer, "design_items", lambda *a, **k: batches.append(k) or run(*a, **k))
    monkeypatch.setattr(batch_designer, "_design_chunk", lambda *_: pytest.fail("designed alone"))
    streams = phy.mimo.StreamManagement(np.ones((8, 1)), 8)
    streams = link.MulticastStreamManagement(np.arange(8) // 2) if multicast else streams
    count = streams.num_streams_per_tx
    is_on = rng.permuted(np.broadcast_to(np.arange(count)[:, None] < 2, (2, count, 12)), axis=1)
    tx_power = torch.tensor(is_on * np.geomspace(0.01, 10, 12))[:, None, :, None]
    targets = {} if goal == "sum-rate" else {"sinr_db": np.arange(8)}
    block = link.DesignedPrecodedChannel(grid(count, 1, 12), streams, goal=goal, effort="fast", **targets)
    block(rayleigh(2, 8, 1, 1, 8, 1, 12), tx_power, no=torch.tensor(rng.uniform(0.5, 1, (2, 8))))
    assert block.num_designs == 24 and (not targets or 5 < block.num_unmet < 20)
    assert len(batches) == 1 + (goal == "min-power")


@pytest.mark.parametrize("method", ["auto", "rzf"])
def test_joint_limits_that_differ_everywhere_make_one_stack(torch, two_cells, monkeypatch, method):
    rg, streams, h = two_cells
    stacks, finish = [], batch_designer.stacked.finish
    monkeypatch.setattr(batch_designer.stacked, "finish", lambda *a: stacks.append(a) or finish(*a))
    monkeypatch.setattr(batch_designer, "_design_chunk", lambda *_: pytest.fail("designed alone"))
    keywords = {"goal": "proportional-fair", "method": method, "effort": "fast", "noise_power": 10.0}
    block = link.DesignedPrecodedChannel(rg, streams, joint=True, **keywords)
    monkeypatch.setattr(block, "compute_effective_channel", lambda h, g: g)
    limits = torch.linspace(1, 2, 8).reshape(2, 4)
    sent = block(h, limits[None, :, None, None] / 2)[0, :, 0].abs().square().sum(dim=(2, 3))
    np.testing.assert_allclose(sent, limits, rtol=1e-2)
    assert len(stacks) == 1


def test_serving_antennas_and_masks_follow_the_scheduled_streams(phy, torch, grid, rayleigh, monkeypatch):
    array, serving = bk.LinearArray(4), np.array([[1, 0], [1, 1], [1, 1], [0, 1]], bool)
    limits = {"array": array, "eirp_masks": [bk.EirpMask(30, max_eirp=1e-4)], "serving_antennas": serving}
    streams = phy.mimo.StreamManagement(np.ones((2, 1)), 2)
    block = link.DesignedPrecodedChannel(grid(2, 1, 2), streams, noise_power=0.1, **limits, **DOUBLE)
    monkeypatch.setattr(block, "compute_effective_channel", lambda h, g: g)
    with pytest.warns(UserWarning, match="masks were checked at one frequency.*widen their ranges"):
        g = block(rayleigh(1, 2, 1, 1, 4, 1, 2), 10 * torch.eye(2)[None, None, :, None])[0, 0, 0].numpy()
    np.testing.assert_array_equal(g != 0, serving & np.eye(2, dtype=bool)[:, None])
    # The last tenth under so deep a ceiling saves less power than the 0.01 dB that count as optimal.
    assert all(0.9e-4 < bk.eirp(array, it, 30).sum() <= 1e-4 * bk.from_db(0.01) for it in g)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"joint": "yes"}, "True or False"),
        ({"joint": True, "channel_error": 0.1}, "channel_error is not .* joint=True. Give error_cov"),
        ({"max_power": [1, 2]}, "tx_power"),
        ({"joint": True, "primary_channels": np.ones((1, 4))}, "h_primary"),
        ({"streams": 2}, "stream management"),
        ({"surface": object()}, "without the reflection"),
    ],
)
def test_what_is_not_supported_is_refused(two_cells, keywords, message):
    with pytest.raises(bk.InputError, match=message):
        link.DesignedPrecodedChannel(*two_cells[:2], **keywords)
