"""The descent with phases among its unknowns, and their preconditioner.

At high SNR a change of the phases spoils nulls, unless the beams follow it. So the preconditioner is the
Gauss-Newton matrix of beams and phases together: the beams are eliminated block by block, which says how they
follow, and what is left for the phases is a diagonal plus a matrix of low rank.
"""

from typing import Any, NamedTuple

import numpy as np

from beamkit.numeric import Complex, Index, Mask, Real, normalised
from beamkit.qcqp.forms import adjoint, squared
from beamkit.solvers.kernels.chains import Record
from beamkit.solvers.kernels.planar import to_complex, to_planar
from beamkit.solvers.structured.descender import Descender
from beamkit.solvers.structured.descent import BACK_OFF, DIVERGED, PENALTY, ROUNDS, STATUS
from beamkit.solvers.structured.found import Settings, Start
from beamkit.solvers.structured.layout import Layout, spans
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.stage import Stage
from beamkit.solvers.structured.starts import perturbed
from beamkit.solvers.structured.steps.shifters import Analog, Coupling, Reflection

_MOST_IMAGES = 96  # that the low rank covers; the other rows add to the diagonal
_LARGEST_COUPLING = 5e5  # phases times the beams' unknowns; beyond it, the diagonal must do
_ROUNDS_PER_RENEWAL = 2  # at first; later, as many as were made
_WORK_PER_PHASE = 1e4  # in one round
_LARGEST_PENALTY = 100.0
_LEAST_CURVATURE = 0.1  # of the mean: a phase that does nothing yet must not leap
_GUARD = 1e-7  # keeps the preconditioner positive definite at any SNR


class _Kind(NamedTuple):
    """One stage: phase `p` sends `amounts[g, p]` of block `g` into `rows[of_block[g], :, of_phase[p]]`."""

    rows: Complex
    of_block: Index
    of_phase: Index
    amounts: Complex
    own_curvature: Real


class PhaseDescent:
    """One search at a time over the beams, the phases of an analog stage, and those of a surface.

    Attributes:
        free: Which phases may move. Those of the analog stage come first.
        analog_count: How many those are, of `count` in all. Any gains count as phases, and follow those of
            the `shifters`.
        y: The multipliers.
        work: The operations spent so far, roughly.
    """

    free: Mask

    def __init__(self, problem: Problem, stage: Stage | None, settings: Settings) -> None:
        if stage and stage.is_single and (moduli := problem.moduli) and not moduli.modulus:  # always met
            problem = problem.with_parts(*(it for it in problem.constraints.parts if it is not moduli))
        self._stage, self._layout = stage, Layout(problem, None if stage is None else stage.feeds)
        self._search, self._rows = Descender(self._layout, settings), to_complex(self._layout.data.rows[0])
        self._analog, self._surface = self._analog_record(), self._surface_record()
        self.shifters, self.work = 0 if self._analog is None else len(self._analog.chains), 0.0
        self._has_gains = stage is not None and stage.has_gains
        self.analog_count = self.shifters * (1 + self._has_gains)
        self.count = count = self.analog_count + (
            0 if self._surface is None else len(self._surface.phasors.T)
        )
        blocks, rows = self._layout.data.weights.shape[1:]
        self._unknowns = blocks * 2 * self._layout.outline.inputs
        self._kept = min(_MOST_IMAGES // blocks, rows) * (count * self._unknowns <= _LARGEST_COUPLING)
        rank, follows = 2 * blocks * self._kept, self._unknowns * (self._kept > 0)
        rank = count if rank > 2 * count else rank
        self._coupling = Coupling(
            np.zeros(count), np.zeros((rank, count)), np.zeros((follows, count)), np.empty(rank)
        )
        self._search.other_work = _WORK_PER_PHASE * count * (1 + blocks / 10 + (rank + follows) / 100)
        parts = {"analog": self._analog, "surface": self._surface, "coupling": self._coupling}
        parts["gains"] = self._analog if self._has_gains else None
        own = {name: Record(it) for name, it in parts.items() if it is not None}
        self._model, self._values = self._layout.outline.model(
            self._layout.record, 1, count, own | self._layout.records
        )

    def _analog_record(self) -> Analog | None:
        if (stage := self._stage) is None:
            return None
        chains, antennas = (it.copy() for it in stage.wiring.T.nonzero())
        if (serving := self._layout.problem.weights.serving) is not None:  # the entries are those that serve
            antennas = serving.cumsum(axis=0)[antennas, 0 if stage.is_digital else chains] - 1
        gains = stage.wiring.sum(axis=0)[chains] ** (-0.5)
        feeds = np.tile(stage.feeds, (self._layout.problem.items, 1))
        matrix, slopes = np.zeros((2, stage.wiring.shape[1], 2, self._rows.shape[2]))
        return Analog(chains, antennas, gains, feeds, matrix, slopes)

    def _surface_record(self) -> Reflection | None:
        layout, problem = self._layout, self._layout.problem
        if problem.channels.incident is None:
            return None
        elements, width = problem.channels.incident.shape[-2:]
        tones = problem.items
        blocks = len(layout.shape.views)
        incident = to_planar(np.broadcast_to(problem.channels.incident, (tones, elements, width)))
        if layout.outline.entries is not None:
            incident = np.concatenate(layout.by_view(incident))
        reflected, first = np.zeros((tones, self._rows.shape[1], elements), complex), 0
        for part in problem.row_parts:
            beyond = part.forms.rows[..., width:]
            reflected[:, first : (first := first + part.row_count), : beyond.shape[-1]] = beyond
        reflected /= layout.amplitudes
        self._incident, self._reflected = to_complex(incident), reflected
        matrices = [to_planar(it) for both in (self._incident, reflected) for it in (both, adjoint(both))]
        phasors, slopes = np.empty((2, 2, elements))
        images, sent = (np.empty((blocks, 2, size)) for size in self._rows.shape[1:])
        return Reflection._make(
            [*matrices, phasors, slopes, np.empty((3, blocks, 2, elements)), images, sent]
        )

    def begin(self, start: Start, penalty: float, free: Mask, y: Real | None = None) -> None:
        """Start afresh from a point whose phases are all known."""
        stage, phases, x = self._stage, [], self._layout.forward(start.beams)
        if stage is not None and start.analog is not None:
            phases.append(stage.angles(start.analog))
            analog = normalised(start.analog, axis=0)
            digital = start.beams @ (analog.conj() if stage.is_orthogonal else np.linalg.pinv(analog, 1e-3).T)
            digital *= self._layout.amplitudes
            x = to_planar(digital[:, np.arange(len(stage.feeds))[:, None], stage.feeds])
            x += 1e-4 * np.abs(x).max() * (x == 0)
        else:
            x = perturbed(self._layout, x, 1e-20)
        phases += [] if start.reflection is None else [np.angle(start.reflection)]
        self._x, self.free, self._penalty = np.concatenate([x.ravel(), *phases]), free.copy(), penalty
        self.y, self._back_off = np.full(self._layout.outline.constraints, np.nan) if y is None else y, None

    @property
    def phases(self) -> Real:
        """They may be changed in place."""
        return self._x[self._unknowns :]

    def turn_chains(self, angles: Real) -> None:
        """Add an angle to all phases of each chain, and take it from the beams, which changes no weight."""
        assert self._analog is not None
        self.phases[: self.shifters] += angles[self._analog.chains]
        self._x[: self._unknowns] = to_planar(self._beams * np.exp(-1j * angles[self._analog.feeds])).ravel()

    @property
    def point(self) -> Start:
        """The present weights, with the stages."""
        stage, shape = self._stage, (self._layout.problem.items, self._layout.problem.constraints.blocks, -1)
        reflection = None if self._surface is None else self._reflection
        if stage is None:
            return Start(self._layout.back(self._x[: self._unknowns]), None, reflection)
        analog = np.zeros(stage.wiring.shape, complex)
        analog.T[stage.wiring.T] = self._gains * self._phasors
        beams = (self._beams.reshape(shape)[:, :, None] @ analog.T[stage.feeds])[:, :, 0]
        return Start(beams / self._layout.amplitudes, stage.nearest(analog), reflection)

    @property
    def _phasors(self) -> Complex:
        return np.exp(1j * self.phases[: self.shifters])

    @property
    def _gains(self) -> Real:
        assert self._analog is not None
        return self.phases[self.shifters : self.analog_count] if self._has_gains else self._analog.gains

    @property
    def _reflection(self) -> Complex:
        return np.exp(1j * self.phases[self.analog_count :])

    @property
    def _beams(self) -> Complex:
        return to_complex(self._x[: self._unknowns].reshape(-1, 2, self._layout.outline.inputs))

    def descend(self, rounds: int, tolerance: float) -> None:
        """Make up to `rounds` rounds, or until the cost is within `tolerance` of converged."""
        search = self._search
        descents = search.new(search.everyone, self._x, self._penalty, rounds, _LARGEST_PENALTY)
        state, before = descents.state[0], self._x.copy()
        descents.y[0], state[BACK_OFF] = self.y, self._back_off or state[BACK_OFF]
        while not state[STATUS] and state[ROUNDS] < rounds and not search.settings.clock.is_late:
            self._set_rows()
            search.descend(descents, tolerance, 0, self._model)
            if not self._set_coupling():
                break
            search.descend(descents, tolerance, max(_ROUNDS_PER_RENEWAL, int(state[ROUNDS])), self._model)
        self.work += state[ROUNDS] * (search.work(1) + 5e6)
        if not np.isfinite(self._x).all():
            self._x[:] = before
        is_lost = state[STATUS] == DIVERGED or not np.isfinite(descents.y).all()
        self.y = np.full_like(self.y, np.nan) if is_lost else descents.y[0]
        self._penalty, self._back_off = min(state[PENALTY], 4.0), state[BACK_OFF]

    def covariance(self, which: Index) -> Real:
        """Columns of the inverse Hessian of the cost against the phases, as the last round modelled it."""
        diagonal, correction = self._coupling.diagonal, self._coupling.correction
        is_own = np.arange(len(diagonal))[:, None] == which
        return is_own * (diagonal[which] + 1e-30) - correction.T @ correction[:, which]

    def _set_rows(self) -> None:
        """Give the beams' preconditioners the rows as they see them through the present phases."""
        layout, rows = self._layout, self._rows
        if self._surface is not None:
            reflected = self._reflected * self._reflection
            rows = rows + reflected.repeat(len(rows) // len(reflected), axis=0) @ self._incident
            if layout.problem.channels.relative_errors:
                seen = Layout(layout.problem.seen(np.tile(self._reflection, (layout.problem.items, 1))))
                layout.data.loading[:] = seen.data.loading.reshape(layout.data.loading.shape)
        self._through = self._effective = rows
        if (analog := self._analog) is not None:
            matrix = np.zeros((len(analog.matrix), rows.shape[2]), complex)
            matrix[analog.chains, analog.antennas] = self._gains * self._phasors
            blocks = layout.shape.frames.searchsorted(np.arange(layout.data.reduced.shape[1]))
            if len(rows) not in (1, len(blocks)) or layout.outline.entries is not None:
                rows = rows[layout.shape.views[blocks]]
            self._matrix, self._effective = matrix, rows @ matrix[analog.feeds[blocks]].mT
        layout.data.basis[:], layout.data.reduced[:] = spans(to_planar(self._effective)[None])

    def _set_coupling(self) -> bool:
        """Set the phases' preconditioner from the curvature that the steps found; false if there is none."""
        shape = self._layout.shape
        curvature = self._values.curvature
        ridges = self._values.ridges[:, None, None]
        if not np.isfinite(curvature.sum() + ridges.sum()):
            return False
        effective = self._combined(self._effective)
        stiffness = (curvature * squared(effective).sum(axis=2)[shape.frames] / ridges[:, 0]).sum(axis=0)
        kept, rest = np.argsort(-stiffness)[: self._kept], curvature.copy()
        rest[:, kept] = 0
        kinds, diagonals = self._by_phase(), []
        for matrices, of_block, of_phase, amounts, diagonal in kinds:
            if self._kept < curvature.shape[1]:
                gains = (rest[:, None] @ squared(matrices)[of_block])[:, 0, of_phase]
                diagonal += (gains * squared(amounts)).sum(axis=0)
            diagonals.append(np.maximum(diagonal, _LEAST_CURVATURE * diagonal.mean() + 1e-12))
        self._coupling.diagonal[:] = self.free / np.concatenate(diagonals)
        try:
            if self._kept:
                self._eliminate_beams(effective[:, kept][shape.frames], kept, kinds)
        except np.linalg.LinAlgError:
            return False
        return True

    def _eliminate_beams(self, rows: Complex, kept: Index, kinds: list[_Kind]) -> None:
        """Set how the beams follow the phases, and the low rank, from each block's stiffest `rows`."""
        coupling, ridges, first = self._coupling, self._values.ridges[:, None, None], 0
        roots = np.sqrt(self._values.curvature[:, kept, None] / ridges)
        F = roots * rows
        whitening = np.linalg.inv(_factor(F @ adjoint(F)))
        # The first rows give the beams' steps, and the others what those cannot make up for.
        maps = 1j * np.hstack([-adjoint(whitening @ F) @ whitening, np.sqrt(ridges) * whitening]) * roots.mT
        both = np.empty((2, *maps.shape[:2], self.count))
        for matrices, of_block, of_phase, amounts, _ in kinds:
            slopes = (maps @ matrices[:, kept][of_block]).take(of_phase, axis=2) * amounts[:, None]
            these = slice(first, first := first + len(of_phase))
            both[0, ..., these], both[1, ..., these] = slopes.real, slopes.imag
        coupling.follow[:] = both[:, :, : F.shape[2]].swapaxes(0, 1).reshape(-1, self.count)
        M: Any = both[:, :, F.shape[2] :].reshape(-1, self.count)
        M = np.linalg.qr(M, "r") if len(M) > len(coupling.correction) else M
        scaled = M * np.sqrt(coupling.diagonal)
        factor = _factor((1 + _GUARD) * (scaled @ scaled.T))
        coupling.correction[:] = _forward_substituted(factor, M * coupling.diagonal)

    def _by_phase(self) -> list[_Kind]:
        shape, found, beams = self._layout.shape, [], self._beams
        if (analog := self._analog) is not None:
            driven = np.zeros((len(beams), len(analog.matrix)), complex)
            driven[np.arange(len(beams))[:, None], analog.feeds] = beams
            amounts = driven[:, analog.chains] * self._matrix[analog.chains, analog.antennas]
            bend = np.abs(to_complex(analog.slopes)[analog.chains, analog.antennas] * self._gains)
            bend += self._values.ridges @ squared(amounts)
            found.append(_Kind(self._combined(self._through), shape.views, analog.antennas, amounts, bend))
            if self._has_gains:  # a gain moves a weight at a right angle to where its phase does
                amounts = -1j * driven[:, analog.chains] * self._phasors
                found.append(
                    found[0]._replace(amounts=amounts, own_curvature=self._values.ridges @ squared(amounts))
                )
            beams = driven @ self._matrix
        if (surface := self._surface) is not None:
            arriving = (self._incident[shape.views] @ beams[..., None])[..., 0]
            rows, elements = self._combined(self._reflected), np.arange(arriving.shape[1])
            found.append(
                _Kind(rows, shape.tones, elements, arriving * self._reflection, np.hypot(*surface.slopes))
            )
        return found

    def _combined(self, rows: Complex) -> Complex:
        """Matrices, in equal numbers for each tone, with the links' rows after their combiners."""
        if not self._layout.problem.links.streams:
            return rows
        combiners, result = self._layout.outline.combiners, rows.copy()
        tones, links, streams, rx = combiners.shape
        own = result[:, : links * rx].reshape(tones, -1, links, rx, rows.shape[2])
        own[..., :streams, :], own[..., streams:, :] = combiners[:, None] @ own, 0
        result[:, : links * rx] = own.reshape(len(rows), -1, rows.shape[2])
        return result


def _factor(gram: np.ndarray) -> np.ndarray:
    """The Cholesky factor of the identity plus a Gram matrix."""
    diagonal = np.einsum("...kk->...k", gram)
    diagonal += 1 + 1e-13 * diagonal
    return np.linalg.cholesky(gram)


def _forward_substituted(factor: Real, matrix: Real) -> Real:
    from scipy.linalg.blas import dtrsm

    return dtrsm(1.0, factor.T, matrix.T, side=1).T
