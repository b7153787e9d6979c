"""A codebook: each beam is a positive multiple of one of its columns, or is off."""

from typing import Any

import numpy as np

from beamkit.errors import InputError
from beamkit.numeric import Complex, Index, Mask, Real, finite, normalised
from beamkit.radio import checks
from beamkit.radio.constraints.kind import ConstraintKind, Transmission
from beamkit.radio.declaration import Option, Sizes
from beamkit.radio.weight_sets import WeightSet

OFF = -1
"""The codeword of a beam without power."""

_SMALLEST, _LARGEST = 1e-100, 1e100  # of a codeword's largest entry, so that its square is a number
_ROUND_OFF = 1e-14
_SINGLE_ROUND_OFF = 3e-7  # a codebook that was stored in single precision keeps its moduli and its phases


def _codebook(value: Any, sizes: Sizes) -> Complex:
    if isinstance(value, str):
        raise InputError(
            f"codebook must be an (antennas, codewords) matrix, but is {value!r:.60}. "
            "beamkit.codebooks.type_i and beamkit.codebooks.dft make the standard ones."
        )
    book = finite(value, "codebook")
    if book.ndim != 2 or len(book) != sizes.antennas or not book.size:
        hint = " Try its transpose." * (book.ndim == 2 and book.shape[1] == sizes.antennas)
        raise InputError(
            f"codebook has shape {book.shape}; give (antennas, codewords), with {sizes.antennas} "
            f"antennas.{hint}"
        )
    sizes_of_columns = np.abs(book).max(axis=0)
    if (is_bad := (sizes_of_columns < _SMALLEST) | (sizes_of_columns > _LARGEST)).any():
        raise InputError(
            f"Column {is_bad.argmax()} of codebook has a largest entry of "
            f"{sizes_of_columns[is_bad][0]:g}. Remove it, or scale it to a length near 1."
        )
    return checks.read_only(book)


class Codebook(ConstraintKind):
    """Each column of the weights is a codeword times a factor of at least 0."""

    option = Option(
        "codebook",
        "Each beam is a codeword: of type-i, type-i-4x2, dft, dft-4, or a file of antennas x codewords.",
        _codebook,
        metavar="NAME|FILE",
        is_matrix=True,
        version=3,
    )

    def violation(self, value: Complex, sent: Transmission) -> Real:
        """The largest distance between a beam and its codeword, both at length 1."""
        chosen, beams = codewords_of(value, sent.weights), normalised(sent.weights, axis=-2)
        distances = np.linalg.norm(beams - unit_beams(value, chosen), axis=-2)
        return distances.max(axis=-1) - _ROUND_OFF

    def describe(self, value: Complex, position: int | None) -> str:
        return "the codebook"


def unit_beams(book: Complex, chosen: Index) -> Complex:
    """`(..., antennas, columns)`: the codewords `(..., columns)` at length 1, and zero where `OFF`."""
    return (normalised(book.T[chosen], axis=-1) * (chosen != OFF)[..., None]).mT


def codewords_of(book: Complex, weights: Complex) -> Index:
    """`(..., columns)`: the codeword of which each beam is most nearly a positive multiple, or `OFF`."""
    overlaps = (weights.mT @ normalised(book, axis=0).conj()).real
    return np.where((np.abs(weights) > 0).any(axis=-2), overlaps.argmax(axis=-1), OFF)


def nearest_codewords(book: Complex, usable: Mask, weights: Complex) -> Index:
    """`(..., columns)`: the `usable` codeword that is most like each beam, whatever its phase."""
    overlaps = np.abs(weights.mT @ normalised(book, axis=0).conj())
    return np.where(usable, overlaps, -1).argmax(axis=-1)


def usable_codewords(book: Complex, allowed: WeightSet, columns: int) -> Mask:
    """`(columns, codewords)`: those of which a multiple lies in a weight set, as each column of weights."""
    words = normalised(book.T, axis=-1)[..., None]
    if (nearest := allowed.nearest(given := np.broadcast_to(words, (*words.shape[:2], columns)))) is given:
        return np.ones((columns, len(words)), bool)
    errors = np.abs(normalised(nearest, axis=-2) - words) <= _SINGLE_ROUND_OFF * np.abs(words)
    return errors.all(axis=1).T
