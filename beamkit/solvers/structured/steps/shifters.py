"""Phases among the unknowns: those of an analog stage, and those of a reflecting surface."""

from typing import NamedTuple

import numpy as np

from beamkit.numeric import Index, Real
from beamkit.solvers.kernels.chains import Step
from beamkit.solvers.kernels.jit import routine
from beamkit.solvers.kernels.planar import add, dot
from beamkit.solvers.structured.steps.forms import multiply_blocks
from beamkit.solvers.structured.steps.records import Data, Shape, Values


class Analog(NamedTuple):
    """Phase `e` joins chain `chains[e]` to antenna `antennas[e]`, with the amplitude `gains[e]`.

    Attributes:
        feeds: `(blocks, inputs)`: the chain that each unknown of a beam drives.
        matrix: The stage, planar `(chains, 2, antennas)`. `slopes` is the merit's slope against it.
    """

    chains: Index
    antennas: Index
    gains: Real
    feeds: Index
    matrix: Real
    slopes: Real


class Reflection(NamedTuple):
    """A surface, whose phases are the last. The rows are `F + (reflected * reflection) @ incident`.

    Attributes:
        incident: For each view; `returning` is its adjoint.
        reflected: For each tone; `gathering` is its adjoint.
        phasors: `(2, elements)`. `slopes` is the merit's slope against them.
        waves: `(3, blocks, 2, elements)`: what reaches each element, what leaves it, and its slope.
        images: Room for the images, and `sent` for the weights.
    """

    incident: Real
    returning: Real
    reflected: Real
    gathering: Real
    phasors: Real
    slopes: Real
    waves: Real
    images: Real
    sent: Real


class Coupling(NamedTuple):
    """The preconditioner of the phases, as `diag(diagonal) - correction^T correction`.

    Attributes:
        follow: `(unknowns of the beams, phases)`: how the beams best make up for each phase; or no rows.
        room: For one number per row of `correction`.
    """

    diagonal: Real
    correction: Real
    follow: Real
    room: Real


@Step
def shift(item: int, shape: Shape, data: Data, v: Values, analog: Analog) -> None:
    """Set the weights that the beams give through the analog stage."""
    matrix, sent = analog.matrix, v.sent
    for e in range(len(analog.chains)):
        chain, antenna, gain = analog.chains[e], analog.antennas[e], analog.gains[e]
        matrix[chain, 0, antenna] = gain * np.cos(v.phases[e])
        matrix[chain, 1, antenna] = gain * np.sin(v.phases[e])
    _clear(sent)
    for g in range(len(sent)):
        for i in range(v.beams.shape[2]):
            _add_multiple(sent[g], v.beams[g, 0, i], v.beams[g, 1, i], matrix[analog.feeds[g, i]])


@Step
def shift_back(item: int, shape: Shape, data: Data, v: Values, analog: Analog) -> None:
    """Set the slopes against the beams and the analog phases."""
    matrix, slopes, pulled = analog.matrix, analog.slopes, v.sent_slopes
    _clear(slopes)
    for g in range(len(pulled)):
        for i in range(v.beams.shape[2]):
            chain = analog.feeds[g, i]
            _add_multiple(slopes[chain], v.beams[g, 0, i], -v.beams[g, 1, i], pulled[g])
            A, G = matrix[chain], pulled[g]
            v.beam_slopes[g, 0, i] = dot(A[0], G[0]) + dot(A[1], G[1])
            v.beam_slopes[g, 1, i] = dot(A[0], G[1]) - dot(A[1], G[0])
    for e in range(len(analog.chains)):
        k, n = analog.chains[e], analog.antennas[e]
        v.phase_slopes[e] = slopes[k, 1, n] * matrix[k, 0, n] - slopes[k, 0, n] * matrix[k, 1, n]


@Step
def reflect(item: int, shape: Shape, data: Data, v: Values, surface: Reflection) -> None:
    """Add the path by way of the surface to the images."""
    phasors, arriving, leaving = surface.phasors, surface.waves[0], surface.waves[1]
    phases = v.phases[len(v.phases) - phasors.shape[1] :]
    for m in range(len(phases)):
        phasors[0, m], phasors[1, m] = np.cos(phases[m]), np.sin(phases[m])
    multiply_blocks(surface.incident, shape.views, v.sent, arriving)
    _turn(phasors, 1.0, arriving, leaving)
    multiply_blocks(surface.reflected, shape.tones, leaving, surface.images)
    add(v.images.reshape(-1), 1.0, surface.images.reshape(-1))


@Step
def reflect_back(item: int, shape: Shape, data: Data, v: Values, surface: Reflection) -> None:
    """Set the slopes against the surface's phases, and add that path to the slopes against the weights."""
    phasors, slopes, arriving, pulled = surface.phasors, surface.slopes, surface.waves[0], surface.waves[2]
    multiply_blocks(surface.gathering, shape.tones, v.pulls, pulled)
    first = len(v.phases) - phasors.shape[1]
    for m in range(phasors.shape[1]):
        real = imag = 0.0
        for g in range(len(pulled)):
            real += pulled[g, 0, m] * arriving[g, 0, m] + pulled[g, 1, m] * arriving[g, 1, m]
            imag += pulled[g, 1, m] * arriving[g, 0, m] - pulled[g, 0, m] * arriving[g, 1, m]
        slopes[0, m], slopes[1, m] = real, imag
        v.phase_slopes[first + m] = imag * phasors[0, m] - real * phasors[1, m]
    _turn(phasors, -1.0, pulled, pulled)
    multiply_blocks(surface.returning, shape.views, pulled, surface.sent)
    add(v.sent_slopes.reshape(-1), 1.0, surface.sent.reshape(-1))


@Step
def step_phases(item: int, shape: Shape, data: Data, v: Values, coupling: Coupling) -> None:
    """Precondition the phases, for beams that follow them. This comes before the beams' own step."""
    step, beams = v.phase_step, v.beam_step.reshape(-1)
    for k in range(len(coupling.follow)):
        add(step, beams[k], coupling.follow[k])
    for k in range(len(coupling.correction)):
        coupling.room[k] = dot(coupling.correction[k], step)
    for p in range(len(step)):
        step[p] *= coupling.diagonal[p]
    for k in range(len(coupling.correction)):
        add(step, -coupling.room[k], coupling.correction[k])


@Step
def follow_phases(item: int, shape: Shape, data: Data, v: Values, coupling: Coupling) -> None:
    """Add what makes up for the phases' step to that of the beams."""
    beams = v.beam_step.reshape(-1)
    for k in range(len(coupling.follow)):
        beams[k] += dot(coupling.follow[k], v.phase_step)


@routine
def _clear(x: Real) -> None:
    flat = x.reshape(-1)
    for k in range(len(flat)):
        flat[k] = 0.0


@routine
def _add_multiple(target: Real, real: float, imag: float, source: Real) -> None:
    for k in range(target.shape[1]):
        target[0, k] += real * source[0, k] - imag * source[1, k]
        target[1, k] += real * source[1, k] + imag * source[0, k]


@routine
def _turn(phasors: Real, sign: float, waves: Real, result: Real) -> None:
    for g in range(len(waves)):
        for m in range(phasors.shape[1]):
            cos, sin, real, imag = phasors[0, m], sign * phasors[1, m], waves[g, 0, m], waves[g, 1, m]
            result[g, 0, m], result[g, 1, m] = cos * real - sin * imag, cos * imag + sin * real
