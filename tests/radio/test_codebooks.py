"""The standard codebooks, against the formulas of TS 38.214 and the directions in which they point."""

from itertools import product

import numpy as np
import pytest

import beamkit as bk
from beamkit.codebooks import dft, type_i

SLANTS = {"slants_deg": (-45, 45)}
SIZES = [
    (2, 1),
    (2, 2),
    (4, 1),
    (3, 2),
    (6, 1),
    (4, 2),
    (8, 1),
    (4, 3),
    (6, 2),
    (12, 1),
    (4, 4),
    (8, 2),
    (16, 1),
]


@pytest.mark.parametrize(("n1", "n2"), SIZES)
def test_type_i_is_the_formula_of_the_standard(n1, n2):
    o1, o2, words = 4, 4 if n2 > 1 else 1, []
    for i11, i12, i2 in product(range(n1 * o1), range(n2 * o2), range(4)):
        u = np.exp(2j * np.pi * i12 * np.arange(n2) / (o2 * n2))
        v = np.concatenate([np.exp(2j * np.pi * i11 * a / (o1 * n1)) * u for a in range(n1)])
        words.append(np.concatenate([v, np.exp(1j * np.pi * i2 / 2) * v]) / np.sqrt(2 * n1 * n2))
    assert np.allclose(type_i(n1, n2), np.transpose(words), atol=1e-13)
    assert np.array_equal(type_i(bk.PlanarArray(n2, n1, **SLANTS)), type_i(n1, n2))


def test_two_ports_have_the_four_codewords_of_the_standard():
    assert np.allclose(type_i(1, 1) * 2**0.5, [[1, 1, 1, 1], [1, 1j, -1, -1j]])


@pytest.mark.parametrize("order", ["columns-down", "columns-up", "rows-down", "rows-up"])
@pytest.mark.parametrize("shape", [(2, 3), (3, 2)])
def test_a_codeword_points_the_same_way_in_every_order_of_antennas(order, shape):
    usual, other = (bk.PlanarArray(*shape, order=it, **SLANTS) for it in ("sionna", order))
    for make in type_i, dft:
        assert np.allclose(*(it.steering([10, -35], [20, -5]) @ make(it) for it in (usual, other)))


def test_a_dft_beam_has_the_whole_gain_in_its_own_direction():
    line, sines = bk.LinearArray(8), np.arange(8) / 8
    gains = np.abs(line.steering(-np.degrees(np.arcsin(sines))) @ dft(line, 2)[:, :8]) ** 2
    assert np.allclose(gains.diagonal(), 8)
    square = dft(bk.PlanarArray(2, 3, **SLANTS))
    assert np.allclose(square.conj().T @ square, np.eye(12))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: type_i(2, 4), "n1 is the longer side"),
        (lambda: type_i(4), "Without n2"),
        (lambda: type_i(0, 1), "n1"),
        (lambda: type_i(bk.PlanarArray(2, 2)), "two polarisations"),
        (lambda: type_i(10**6, 10**6), "entries"),
        (lambda: dft(bk.CircularArray(4)), "LinearArray or a PlanarArray"),
        (lambda: dft(bk.LinearArray(4), 1.5), "oversampling"),
        (lambda: dft(bk.LinearArray(4), 10**9), "entries"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(bk.InputError, match=message):
        call()


@pytest.mark.parametrize("size", [0, 1e-200, 1e200])
def test_a_codeword_whose_length_cannot_be_computed_is_refused(size):
    with pytest.raises(bk.InputError, match="Column 1 of codebook"):
        bk.Scenario.from_channels(np.eye(2), noise_power=1, codebook=np.diag([1, size]))
