"""The sum or the geometric mean of the rates, for one user per group under a total power."""

from itertools import product

import numpy as np

from beamkit.numeric import Complex, Mask, Real
from beamkit.qcqp.forms import squared
from beamkit.solvers import efforts
from beamkit.solvers.kernels.planar import to_complex, to_planar
from beamkit.solvers.structured.bounds.capacity import of_single_antennas
from beamkit.solvers.structured.duality import uplink
from beamkit.solvers.structured.duality.power import is_unicast
from beamkit.solvers.structured.found import Found, Settings
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.utilities import Rates

_MOST_STEPS = 200
_STEPS_PER_START = 8  # typical; it sizes the calls
_WORK_PER_CALL = 1e8  # evaluations times the cube of the users: about a tenth of a second
_LEAST_SNR, _MOST_SNR = 1e-9, 1e11  # beyond these, water levels or the Gram matrix lose too many digits


def solve(problem: Problem, settings: Settings, start: Complex | None) -> Found | None:
    """Ascend from regularised zero forcing, or from `start`; then from other sets of served users."""
    utility, blocks, width = problem.utility, problem.constraints.blocks, problem.constraints.width
    assert isinstance(utility, Rates)
    if not (is_unicast(problem) and len(problem.constraints.parts) == 2 and problem.errors is None):
        return None
    links, total = (part.forms for part in problem.row_parts)
    amplitudes = gains = total.loading[..., :1] ** -0.5
    if links.loaded:  # all the power is used, so an error is only more noise
        gains = amplitudes / np.sqrt(1 + links.loading[..., :1] * amplitudes**2)
    rows = (links.rows.view(float) * gains).view(complex).take(utility.groups.argsort(), axis=-2)
    rows = rows.reshape(-1, blocks, width)
    rows = rows if len(rows) == problem.items else rows.repeat(problem.items, axis=0)
    conjugate, weights = rows.conj(), utility.weights
    planar = to_planar(rows @ conjugate.mT)
    powers = np.full(weights.shape, 1 / weights.shape[1]) if start is None else _dual_powers(rows, start)
    # Where all must be served, further starts gain only if users outnumber antennas.
    has_optima = not utility.serves_all or blocks > width
    switches = _switches(blocks, settings) if has_optima else uplink.NO_SWITCHES
    _ascend(planar, utility, switches, powers, settings)
    mixes, rates = np.empty(planar.shape), np.empty(weights.shape)
    uplink.downlink(planar, powers, mixes, rates)
    beams = to_complex(mixes) @ conjugate
    flat = beams.reshape(len(beams), -1).view(float)
    power = np.vecdot(flat, flat)  # it is 1, unless round-off has spoilt the beams
    bounds = np.full(len(power), np.inf)
    if settings.needs_bound:
        bounds = of_single_antennas(planar, utility.tangents(rates, rates), settings.effort)
    snr = np.maximum.reduce(planar[:, :, 0].diagonal(0, 1, 2).T.copy())
    feasible = (snr > _LEAST_SNR) & (snr < _MOST_SNR) & (abs(power - 1) < 0.5)
    flat *= amplitudes.reshape(-1, 1) / np.sqrt(power)[:, None]
    return Found.of(beams, feasible, utility.of(rates, weights), bounds, settings.clock)


def _ascend(grams: Real, utility: Rates, switches: Mask, powers: Real, settings: Settings) -> None:
    """Improve `powers`, in calls so short that Ctrl-C and the time limit act soon."""
    (items, count), tolerance = powers.shape, efforts.UPLINK_TOLERANCE[settings.effort]
    mode = uplink.LOG_SUM if utility.serves_all else uplink.SUM
    starts_per_call = int(_WORK_PER_CALL / (_STEPS_PER_START * count**3)) + 1
    steps = int(min(max(_WORK_PER_CALL / count**3, _STEPS_PER_START), _MOST_STEPS))
    waves = [switches[first : first + starts_per_call] for first in range(0, len(switches), starts_per_call)]
    waves += [uplink.NO_SWITCHES] * (_MOST_STEPS // steps - bool(waves))
    size, results = starts_per_call // (len(waves[0]) + 1) + 1, np.empty((items, 2))
    for wave, first in product(waves, range(0, items, size)):
        these = slice(first, first + size)
        uplink.ascend(
            grams[these], utility.weights[these], mode, tolerance, steps, wave, powers[these], results
        )
        if settings.clock.is_late:
            return


def _switches(count: int, settings: Settings) -> Mask:
    """For each further start, whom it switches: each user in turn, then as many random sets, and so on."""
    affordable = int(efforts.UPLINK_WORK[settings.effort] / count**3)
    starts = min(efforts.UPLINK_STARTS[settings.effort], affordable, 2**count)
    if starts <= count:
        return np.eye(starts, count, dtype=bool)
    rng, (turn, rank) = np.random.default_rng(settings.seed), np.divmod(np.arange(starts)[:, None], count)
    shares = turn % 2 * rng.uniform(0.1, 0.5, (starts, 1))
    return (rank == np.arange(count)) | (rng.random((starts, count)) < shares)


def _dual_powers(rows: Complex, start: Complex) -> Real:
    """The uplink powers at which the beams `start`, at full power, reach the same SINRs as receivers."""
    lengths, own = np.vecdot(start, start).real, np.eye(start.shape[1])
    shares = (lengths / lengths.sum(axis=1, keepdims=True))[..., None]
    received = squared(rows @ start.mT) / np.where(lengths > 0, lengths, 1)[:, None] * (1 - own)
    powers = np.fmax(
        np.linalg.solve(own * (1 + received @ shares) - shares * received.mT, shares)[..., 0], 1e-12
    )
    return powers / powers.sum(axis=1, keepdims=True)
