"""Changes to one block's discrete beams that lower a `Merit`: new roundings of a beam, and single entries."""

from typing import NamedTuple

import numpy as np

from beamkit.beamforming.search.alphabets import Alphabet
from beamkit.beamforming.search.merit import Merit
from beamkit.numeric import Complex, Real
from beamkit.qcqp.forms import adjoint, squared

_LEAST_GAIN = 1e-7
_RIDGES = (1e-1, 1e-2, 1e-3, 1e-4)  # of the metric's trace; the smaller ones accept larger errors elsewhere


class Moves(NamedTuple):
    """The moves of one block, whose weights are `basis @ codes.T`. They change `codes` and `merit` in place.

    Attributes:
        codes: `(columns, entries)`, from `alphabet`.
        basis: `(antennas, entries)`: the step, times the analog stage or the identity.
    """

    merit: Merit
    block: int
    alphabet: Alphabet
    codes: Complex
    basis: Complex

    def round_again(self, wanted: Complex) -> None:
        """Replace whole beams by roundings of any of `wanted`, `(4 * trials, columns, entries)`."""
        forms, values = self.merit.blocks[self.block].forms, self.merit.values[self.block]
        trials = self._with_error_feedback(wanted)
        gains = forms.block_values((trials @ self.basis.T).reshape(len(trials), -1)).transpose(1, 0, 2)
        for _ in range(4 * len(self.codes)):
            if (best := self._take_best(gains - values[:, None])) is None:
                return
            self.codes[best[1]] = trials[best]

    def move_entries(self, count: int) -> None:
        """Move one entry at a time to the best of all neighbours, up to `count` times."""
        forms, codes, basis = self.merit.blocks[self.block].forms, self.codes, self.basis
        rows, gram = forms.rows @ basis, adjoint(basis) @ basis
        lengths = forms.loading[..., None] * gram.diagonal().real
        curvatures = forms.per_form(forms.weights[..., None] * squared(rows)[:, None]) + lengths
        for _ in range(count):
            slopes = forms.per_form((forms.weights * (rows @ codes.T))[..., None] * rows.conj()[:, None])
            slopes = (slopes + forms.loading[..., None] * (codes @ gram.T))[:, None]
            shifts = (neighbours := self.alphabet.neighbours(codes)) - codes
            changes = 2 * (slopes * shifts.conj()).real + curvatures[:, None] * squared(shifts)
            if (best := self._take_best(changes)) is None:
                return
            codes[best[1:]] = neighbours[best]

    def _take_best(self, changes: Real) -> tuple[int, ...] | None:
        """Make the best of `(forms, moves, columns, ...)` and return its index, unless none gains."""
        listed = changes.reshape(len(changes), -1)
        merits = self.merit.of(self.block, np.hstack([listed, np.zeros((len(listed), 1))]))
        if not merits[best := merits.argmin()] < merits[-1] - _LEAST_GAIN:
            return None
        index = tuple(map(int, np.unravel_index(best, changes.shape[1:])))
        self.merit.change(self.block, index[1], listed[:, best])
        return index

    def _with_error_feedback(self, wanted: Complex) -> Complex:
        """Round one entry after another, while the rest make up for the errors (Babai's nearest plane).

        The metric is the mean square of each form's relative change, so errors go where no one receives them.
        """
        own, values = self.merit.blocks[self.block], self.merit.values[self.block]
        rows, sizes = own.forms.rows @ self.basis, np.abs(values).sum(axis=1)
        sizes[own.links : 2 * own.links] += 1  # the noise
        sizes[2 * own.links : -1] = 1
        spreads = 2 * squared(rows @ wanted[0].T) + squared(rows).sum(axis=1, keepdims=True) / 6
        weights = spreads * (own.forms.weights / own.forms.per_row(sizes + 1e-30)[:, None]) ** 2
        metric = (adjoint(rows) * weights.T[:, None]) @ rows
        gram = adjoint(self.basis) @ self.basis
        unit = (np.linalg.trace(metric).real + 1e-200)[:, None, None]
        ridges = np.array(_RIDGES)[:, None, None, None] * gram / np.trace(gram).real
        factors = np.linalg.cholesky(metric / unit + ridges + 1e-12 * np.eye(len(gram))).conj()
        factors /= factors.diagonal(axis1=-2, axis2=-1)[..., None, :]
        wanted = wanted.reshape(len(_RIDGES), -1, *wanted.shape[1:])
        found, errors = np.empty_like(wanted), np.zeros_like(wanted).swapaxes(1, 2).copy()
        for entry in reversed(range(len(gram))):
            at = slice(entry, entry + 1)
            shifted = wanted[..., at] + (errors @ factors[..., at]).swapaxes(1, 2)
            found[..., at] = self.alphabet.nearest(shifted, at)
            errors[..., at] = (wanted[..., at] - found[..., at]).swapaxes(1, 2)
        return found.reshape(-1, *self.codes.shape)
