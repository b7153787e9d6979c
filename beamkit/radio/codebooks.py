"""Oversampled DFT beams over a panel's columns, rows and slants. 3GPP's Type I codebook is one such set."""

import math
from collections.abc import Sequence

import numpy as np

from beamkit.errors import InputError
from beamkit.numeric import Complex, Index, as_count
from beamkit.radio.uniform_arrays import LinearArray, PlanarArray

_TYPE_I_OVERSAMPLING = 4  # O1 and O2, in every dimension that has more than one port
_CO_PHASES = 4
_MOST_ENTRIES = 2**26


def dft(array: LinearArray | PlanarArray, oversampling: int = 1) -> Complex:
    """The grid of DFT beams of a line or a panel, in the array's own order of antennas.

    Along a side of `N > 1` antennas there are `N * oversampling` beams, and beam `k` has the phase
    `2πkn / (N * oversampling)` at antenna `n`, counted along y and from the top down. Two slants count as one
    more side, so their relative phase takes `2 * oversampling` values. The horizontal index of a codeword
    runs slowest, and that of the slants fastest. Without oversampling, the matrix is unitary.

    Returns:
        `(antennas, codewords)`, with columns of length 1.

    Examples:
        >>> import beamkit as bk
        >>> bk.codebooks.dft(bk.PlanarArray(2, 4), oversampling=2).shape
        (8, 32)
    """
    places, factor = _places(array, "dft"), as_count(oversampling, "oversampling")
    return _beams(places, [_oversampled(it, factor) for it in places])


def type_i(n1: int | LinearArray | PlanarArray, n2: int | None = None) -> Complex:
    """The rank-one Type I single-panel codebook of 3GPP TS 38.214, Table 5.2.2.2.1-5, in codebook mode 1.

    The port at position `a` of `n1` and `b` of `n2`, in polarisation `p`, is row `(p * n1 + a) * n2 + b`.
    That is the order of `PlanarArray(rows=n2, columns=n1, slants_deg=(-45, 45))`, and of Sionna's panels.
    Give the array itself to get the rows in its order, whichever that is.

    The oversampling `O1` and `O2` is 4, or 1 along a side of one port. The standard's indices `i11`, `i12`
    and `i2` select column `(i11 * n2 * O2 + i12) * 4 + i2`. Sizes that its Table 5.2.2.2.1-2 does not list
    follow the same formula.

    Args:
        n1: The ports per polarisation along the longer side; or an array with two slants.
        n2: Those along the shorter side. Leave it out with an array.

    Returns:
        `(2 * n1 * n2, codewords)`, with columns of length 1.

    Examples:
        >>> import beamkit as bk
        >>> bk.codebooks.type_i(4, 2).shape
        (16, 512)
    """
    if n2 is None:
        first, second, slant = _places(n1, "Without n2, type_i")
        if slant.max() != 1:
            raise InputError(
                "type_i needs an array with two polarisations; give it slants_deg=(-45, 45), or use dft."
            )
        first, second = (first, second) if first.max() >= second.max() else (second, first)
    else:
        longer, shorter = as_count(n1, "n1"), as_count(n2, "n2")
        if longer < shorter:
            raise InputError(
                f"n1 is the longer side, but n1 is {longer} and n2 is {shorter}. For a panel with more "
                "rows than columns, give type_i the array itself, which orders the ports for it."
            )
        _require_room(2 * longer * shorter, 1)
        slant, first, second = np.indices((2, longer, shorter)).reshape(3, -1)
    counts = [_oversampled(it, _TYPE_I_OVERSAMPLING) for it in (first, second)]
    return _beams([first, second, slant], [*counts, _CO_PHASES])


def _places(array: object, caller: str) -> list[Index]:
    """Each antenna's column, its row from the top, and its slant."""
    if not isinstance(array, LinearArray | PlanarArray):
        raise InputError(f"{caller} needs a LinearArray or a PlanarArray, but got {array!r:.60}.")
    column, row = (np.unique(it, return_inverse=True)[1] for it in array.positions[:, 1:].T * [[1], [-1]])
    return [column, row, np.arange(array.num_antennas) // ((column.max() + 1) * (row.max() + 1))]


def _oversampled(places: Index, factor: int) -> int:
    return (int(places.max()) + 1) * factor if places.any() else 1


def _beams(places: Sequence[Index], counts: Sequence[int]) -> Complex:
    """The products of one DFT beam per side, of which there are `counts`."""
    _require_room(len(places[0]), math.prod(counts))
    indices = np.indices(counts).reshape(len(counts), -1)
    turns = sum(np.outer(at, k) % count / count for at, k, count in zip(places, indices, counts, strict=True))
    return np.exp(2j * np.pi * np.asarray(turns)) / math.sqrt(len(places[0]))


def _require_room(antennas: int, codewords: int) -> None:
    if antennas * codewords > _MOST_ENTRIES:
        raise InputError(
            f"A codebook for {antennas:,} antennas with so many codewords has more than {_MOST_ENTRIES:,} "
            "entries. Use fewer antennas, or less oversampling."
        )
