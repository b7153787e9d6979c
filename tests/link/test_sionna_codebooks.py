"""The Type I codebook on Sionna's panels and in its blocks."""

import numpy as np
import pytest

import beamkit as bk
from beamkit import link

pytestmark = pytest.mark.xdist_group("sionna")

BOOK = bk.codebooks.type_i(4, 1)
USUAL = {"noise_power": 1, "codebook": BOOK, "precision": "double", "effort": "fast"}


def codewords(h, h_eff):
    """`(tx, streams, subcarriers)`, from receivers with as many antennas in all as a transmitter has."""
    H, seen = (it[0, ..., 0, :].flatten(0, 1).permute(1, 3, 0, 2).numpy() for it in (h, h_eff))
    overlaps = (BOOK.conj().T @ (W := np.linalg.pinv(H) @ seen)).real
    assert W.any() and np.allclose(overlaps.max(axis=2), np.linalg.norm(W, axis=2))
    return overlaps.argmax(axis=2).mT


def test_the_ports_of_the_standard_are_the_antennas_of_a_panel(panel):
    own, book = panel(2, 4, polarization=("dual", "cross")), bk.codebooks.type_i(4, 2)
    assert np.array_equal(bk.codebooks.type_i(link.to_array(own)), book)
    _, y, z = (own.ant_pos / own._lambda_0).numpy().T
    is_second = np.isin(np.arange(16), own.ant_ind_pol2.numpy())
    i11, i12, i2 = 3, 5, 1
    turns = i11 * 2 * (y - y.min()) / 16 + i12 * 2 * (z.max() - z) / 8 + i2 * is_second / 4
    assert np.allclose(book[:, (i11 * 8 + i12) * 4 + i2], np.exp(2j * np.pi * turns) / 4)


def test_mrt_sends_each_users_strongest_codeword(phy, grid, rayleigh):
    streams, h = phy.mimo.StreamManagement([[1]] * 8, 8), rayleigh(1, 8, 1, 1, 8, 1, 3)
    block = link.DesignedPrecodedChannel(grid(8, 1, 3), streams, goal="max-min-rate", method="mrt", **USUAL)
    strongest = np.abs(h[0, :, 0, 0, :, 0].numpy().mT @ BOOK).argmax(axis=-1)
    assert np.array_equal(codewords(h, block(h, 1.0))[0], strongest)


def test_a_block_mostly_finds_the_proved_choice(grid, rayleigh, sinr_db):
    rg, streams = grid(2, 1, 6), link.MulticastStreamManagement([0, 1] * 2)
    block, h = (
        link.DesignedPrecodedChannel(rg, streams, goal="max-min", **USUAL),
        rayleigh(1, 4, 1, 1, 8, 1, 6),
    )
    keywords = {"groups": [0, 1] * 2, "noise_power": 1, "max_power": 20, "codebook": BOOK}
    best = bk.design_batch(h[0, :, 0, 0, :, 0].permute(2, 0, 1).numpy(), goal="max-min", **keywords)
    losses = best.bound - sinr_db(rg, streams, block(h, 10.0))[0, 0].min(axis=-1)
    assert losses.min() > -1e-6 and np.median(losses) < 0.01


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:SINR targets were missed")
@pytest.mark.parametrize("goal", ["max-min", "sum-rate", "min-power"])
@pytest.mark.parametrize(
    ("cells", "count", "keywords"),
    [
        (1, 1, {}),
        (1, 2, {}),
        (1, 1, {"subcarriers": 2}),
        (2, 1, {"joint": True}),
        (2, 1, {"joint": True, "method": "rzf"}),
    ],
)
def test_receivers_with_several_antennas_get_codewords(phy, grid, rayleigh, goal, cells, count, keywords):
    streams = phy.mimo.StreamManagement(np.eye(cells).repeat(2, axis=0), 2 * count)
    targets = {"rate": 0.5} if goal != "sum-rate" else {}
    block = link.DesignedPrecodedChannel(
        grid(2 * count, 1, 4), streams, goal=goal, **targets, **USUAL, **keywords
    )
    h = rayleigh(1, 2 * cells, 4, cells, 8, 1, 4)
    chosen = codewords(h, block(h, 1.0))
    assert (chosen[..., 0] == chosen[..., 1]).all() == ("subcarriers" in keywords)
