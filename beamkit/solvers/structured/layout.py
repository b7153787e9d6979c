"""A stack of problems as the arrays that the steps read, and the way back."""

from typing import Any

import numpy as np

from beamkit.numeric import Complex, Index, Real
from beamkit.qcqp.structured import EntrySets, EqualModuli, Role, Rows, StructuredQCQP
from beamkit.solvers.kernels.chains import Record
from beamkit.solvers.kernels.planar import orthogonalise_each, to_complex, to_planar
from beamkit.solvers.structured.callbacks import Callbacks
from beamkit.solvers.structured.descent import Model
from beamkit.solvers.structured.outline import Outline, kept_outline
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.steps.errors import Errors
from beamkit.solvers.structured.steps.records import MAX_MARGIN, NO_MODULUS, TINY, Data
from beamkit.solvers.structured.utilities import Own

_LARGEST_KEPT = 20_000  # blocks times rows times width, of a problem whose outline is kept
_NULL_DEPTH = 1e-10  # of a form's largest gain: what counts as its bound of 0


def suits(constraints: StructuredQCQP) -> bool:
    """Whether something asks for power, which gives the descent its scale."""
    return any(isinstance(part, Rows) and part.upper < 0 for part in constraints.parts)


def spans(rows: Real) -> tuple[Real, Real]:
    """`Data.basis` and `Data.reduced` for planar rows `(items, frames, rows, 2, width)`."""
    items, frames, count, _, width = rows.shape
    if not 0 < count < width:
        return np.empty((items, frames, 0, 2, width)), rows
    basis, reduced = rows.copy(), np.zeros((items, frames, count, 2, count))
    orthogonalise_each(basis.reshape(-1, count, 2, width), reduced.reshape(-1, count, 2, count))
    return basis, reduced


def _amplitudes(band: Problem) -> Real:
    """`(items, 1, 1)`. With a fixed modulus all tones have the same powers, so any mean of those will do."""
    is_fixed = band.moduli and band.moduli.modulus
    return np.sqrt(np.full(band.items, 1 / band.items) if is_fixed else band.links.shares)[:, None, None]


class Layout:
    """The steps' view of a problem.

    Args:
        problem: With a surface, the rows are those of the direct paths.
        feeds: As for `Outline`.

    Attributes:
        amplitudes: In a band, the factors from the weights to the unknowns, whose power is then the mean's.
        span: Planar orthonormal rows for each item, in whose coordinates the search works; or `None`.
        records: That of the steps on errors, if there are any.
        loading: `data.loading` without the errors, which those steps write into it.
    """

    def __init__(self, problem: Problem, feeds: Index | None = None) -> None:
        if problem.is_quadratic and problem.errors is not None and problem.errors.shape[-2] > 1:
            problem = problem.with_error_rows()  # which the certificate takes
        self.problem, self.span, parts, errors = problem, None, problem.row_parts, problem.errors
        items, width, blocks = problem.items, problem.constraints.width, problem.constraints.blocks
        count, forms = sum([part.row_count for part in parts]), sum([part.size for part in parts])
        rows, weights = np.empty((items, 1, count, 2, width)), np.empty((items, blocks, count))
        loading, r, j = np.empty((items, blocks, forms)), 0, 0
        self.amplitudes: Any = _amplitudes(problem) if problem.is_band else 1.0
        for role, it, upper, _, _ in parts:
            these, own = slice(r, r + it.weights.shape[-2]), slice(j, j + len(it.starts) - 1)
            direct = it.rows[..., :width]
            rows[:, 0, these, 0], rows[:, 0, these, 1] = direct.real, direct.imag
            weights[..., these], loading[..., own] = it.weights.mT, it.loading.mT
            if upper == 0 and it is not problem.utility.form:  # a logarithm needs two sides
                gains = np.abs(it.weights).max(axis=-1) * np.vecdot(direct, direct).real
                loading[..., own] -= _NULL_DEPTH * gains.max(axis=-1, initial=0.0)[..., None, None]
            if problem.is_band and role is not Role.POWER:
                loading[..., own] /= self.amplitudes**2
            r, j = these.stop, own.stop
        if problem.is_band:
            rows /= np.expand_dims(self.amplitudes, (3, 4))
        only_rows = all(isinstance(part, Rows) for part in problem.constraints.parts)
        has_phases, is_own = problem.has_phases, isinstance(problem.utility, Own)
        is_full = problem.weights.serving is not None or has_phases or errors is not None or is_own
        # With a negative loading, power outside the span may help.
        if 0 < count < width and only_rows and not is_full and not np.count_nonzero(loading < 0):
            basis, rows = spans(rows)
            self.span, width = basis[:, 0], count
        is_kept = not (has_phases or is_own) and blocks * count * width <= _LARGEST_KEPT
        self.outline = outline = kept_outline(problem, width) if is_kept else Outline(problem, width, feeds)
        self.shape, targets = outline.shape, np.empty((items, 0))
        if isinstance(problem.utility, Own):
            outline.callbacks = Callbacks(
                problem.utility, self.shape, outline.entries, width, self.amplitudes
            )
        if outline.entries is not None:
            rows = self.by_view(rows[:, 0])
        if outline.links:
            loading, targets = self._as_terms(weights, loading)
        self.records: dict[str, Record] = {} if errors is None else {"errors": self._errors(errors, loading)}
        slopes, priorities = self._levels()
        if problem.links.has_common:  # each link is then a constraint on its rate
            floors = np.log1p(targets[: len(slopes), :: problem.links.block])
            (fixed,) = (self.shape.levels[: floors.shape[1]] < 0).nonzero()
            slopes[:, fixed], targets = floors[:, fixed], np.ones(targets.shape)
        arrays = [rows, weights, loading, self._limits(), slopes, priorities, targets]
        if problem.is_band:
            arrays[3:] = self._limits()[:1], slopes, priorities, targets[:1, :: problem.links.block].copy()
        if outline.tones > 1:
            arrays = [it.reshape(1, len(it) * it.shape[1], *it.shape[2:]) for it in arrays]
        rows, *others = arrays
        if has_phases:  # these are set as the phases move
            frames = self.shape.frames[-1] + 1 if feeds is not None else rows.shape[1]
            self.data = Data(rows, *spans(np.zeros((1, frames, count, 2, outline.inputs))), *others)
        else:
            self.data = Data(rows, *spans(rows), *others)
        self.record = Record(self.data)
        self.loading = self.data.loading.copy() if self.records else self.data.loading

    def model(self, rank: int) -> Model:
        """The descent's model, with `rank` columns per block."""
        return self.outline.model(self.record, rank, 0, self.records)[0]

    def _errors(self, errors: np.ndarray, loading: Real) -> Record:
        """Also marks their links in the `loading`, so that no step passes over them."""
        errors, terms = errors.reshape(-1, *errors.shape[-3:]), self.outline.streams or 1
        (count, links, rows, width), is_full = errors.shape, errors.shape[2] > 1
        padded = np.zeros((count, links, rows + is_full, width + 1), complex if is_full else float)
        padded[:, :, :rows, :width] = errors if is_full else errors.real
        flat, used = padded.reshape(count, links, -1).view(float), np.asarray(errors.any(axis=(2, 3)))
        loading[..., : links * terms] += TINY * used.repeat(terms, axis=1)[:, None]
        scales = np.ones(self.outline.tones) / np.ravel(self.amplitudes) ** 2
        return Record(Errors(flat, used, scales, np.empty(flat.shape[2]), terms))

    def by_view(self, rows: Real) -> Real:
        """Planar `(items, rows, 2, antennas)` as `(items, views, rows, 2, width)`."""
        antennas = self.shape.antennas[: len(self.shape.antennas) // self.outline.tones]
        padded = np.concatenate([rows, np.zeros((*rows.shape[:-1], 1))], axis=-1)
        return np.ascontiguousarray(np.moveaxis(padded[..., antennas], -2, 1))

    def _as_terms(self, weights: Real, loading: Real) -> tuple[Real, Real]:
        """Give the links' terms a target of 1. Returns the local forms' loading, and the links' targets."""
        links, streams, starts = self.outline.links, self.outline.streams, self.shape.starts
        own = weights[..., : starts[links * streams]]
        targets = -1 / own[..., starts[: links * streams : streams]].min(axis=1)
        own[:] = np.sign(own)
        loads = loading[..., :links] * np.where(loading[..., :links] < 0, targets[:, None], 1)
        if self.shape.objective != MAX_MARGIN:
            is_rate = self.shape.levels[self.outline.numbers[0, :links]] >= 0
            targets = np.where(is_rate, targets, np.expm1(np.log1p(targets) / streams))
        return np.dstack([loads.repeat(streams, axis=2), loading[..., links:]]).copy(), targets.copy()

    def _limits(self) -> Real:
        limits, first = np.empty((self.problem.items, self.shape.sets.shape[1])), 0
        for part in self.problem.constraints.parts if limits.size else ():
            if isinstance(part, EntrySets):
                limits[:, first : (first := first + part.size)] = part.limits
        return limits

    def _levels(self) -> tuple[Real, Real]:
        items, levels, tones = self.problem.items, self.problem.utility.levels, self.outline.tones
        items, tones = (1, 1) if self.problem.is_band else (items, tones)
        slopes = np.zeros((items, len(self.shape.kinds) // tones))
        if levels is None:
            return slopes, np.empty((items, 0))
        slopes[:, : self.problem.constraints.parts[0].size // self.problem.links.block] = levels.slopes
        if levels.is_common and tones > 1:
            return slopes, levels.priorities
        priorities = np.empty((items, levels.priorities.shape[1]))
        priorities[:] = levels.priorities
        return slopes, priorities / tones if tones > 1 else priorities

    @property
    def has_moduli(self) -> bool:
        """Whether the entries of each block must have equal moduli."""
        return self.shape.modulus != NO_MODULUS

    def forward(self, beams: Complex, items: Index | slice = slice(None)) -> Real:
        """`(items, ..., blocks, width)` as planar unknowns."""
        if self.problem.is_band:
            beams = (beams.T * self.amplitudes.ravel()).T.copy()
        if self.span is not None:
            span = to_complex(self.span[items]).mT
            inside: Any = beams.reshape(len(beams), -1, beams.shape[-1]) @ span
            return to_planar(inside.reshape(*beams.shape[:-1], -1))
        if (entries := self.outline.entries) is not None:
            padded: Any = np.concatenate([beams, np.zeros((*beams.shape[:-1], 1))], axis=-1)
            return to_planar(padded[..., np.arange(len(entries))[:, None], entries])
        return to_planar(beams)

    def back(self, x: Real) -> Complex:
        """`(items, blocks, width)` from the unknowns of each item, in any shape."""
        blocks, width = self.problem.constraints.blocks, self.problem.constraints.width
        beams = to_complex(x.reshape(self.problem.items, blocks, 2, -1))
        if self.problem.is_band:
            beams /= self.amplitudes
        if self.span is not None:
            return beams @ to_complex(self.span).conj()
        if (entries := self.outline.entries) is None:
            return beams
        padded = np.zeros((len(beams), blocks, width + 1), complex)
        padded[:, np.arange(blocks)[:, None], entries] = beams
        return padded[..., :width]

    def general_multipliers(self, multipliers: Real) -> Real:
        """The steps' multipliers, on the last axis, in the order of the general QCQP."""
        shape, forms = self.shape, self.outline.numbers.shape[1]
        if self.problem.is_band:  # a row for each tone, which repeats what they share
            by_form, by_set, by_entry = np.split(
                multipliers[0], np.cumsum([len(shape.kinds), shape.sets.shape[1]])
            )
            multipliers = np.hstack(
                [by_form[self.outline.numbers], by_set[shape.sets], by_entry.reshape(self.problem.items, -1)]
            )
        if not (shape.sets.size or self.has_moduli):
            return multipliers
        firsts, pieces = {Rows: 0, EntrySets: forms}, []
        for part in self.problem.constraints.parts:
            if isinstance(part, EqualModuli):
                entries = multipliers[..., forms + shape.sets.shape[1] :]
                position = np.arange(shape.antennas.shape[1])
                is_stated = (position < self._sizes) & (position >= (part.modulus is None))
                pieces.append(entries[..., is_stated.ravel()] * (part.modulus or 1) ** 2)
            else:
                pieces.append(multipliers[..., firsts[type(part)] : firsts[type(part)] + part.size])
                firsts[type(part)] += part.size
        return np.concatenate(pieces, axis=-1)

    @property
    def _sizes(self) -> Index:
        return self.shape.sizes[: self.problem.constraints.blocks, None]

    @property
    def has_floors(self) -> bool:
        """Whether a constraint other than a target may need power."""
        return any(part.role is Role.GENERAL for part in self.problem.constraints.parts)

    def spread(self, x: Complex) -> Real:
        """For complex unknowns `(..., blocks, width)`, the typical size of each entry in use."""
        sizes = self._sizes
        return np.sqrt(np.vecdot(x, x).real[..., None] / sizes) * (np.arange(x.shape[-1]) < sizes)
