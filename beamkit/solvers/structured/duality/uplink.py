"""Rates in the dual uplink, for one row per group under a total power of 1.

Downlink and uplink reach the same rates with the same total power (Viswanath and Tse, 2003), so the search
has one unknown per user: its uplink power `q`. With the Gram matrix `G` of the rows and `S = diag(sqrt(q))`,
everything follows from `M = I + S G S = L L^H`:

- Linear MMSE receivers give user k the rate `-log V[k, k]`, where `V = M⁻¹`. The beams point along them.
- Successive decoding gives it `2 log L[k, k]`. With the users in the order of falling weight, the weighted
  sum of these is concave in `q`, and its maximum is the capacity of the downlink, which no beams exceed.

A step prices the interference that each user causes, and fills water against those prices. Unlike WMMSE it
does not slow down at high SNR, and it switches a user off in one step.
"""

import sys

import numpy as np

from beamkit.numeric import Mask, Real
from beamkit.solvers.kernels.jit import inner, kernel, routine
from beamkit.solvers.kernels.planar import cholesky, solve
from beamkit.solvers.structured.duality.power import inverse_diagonal

SUM, LOG_SUM, CAPACITY = range(3)
OFF = 1e-30  # the power of a user who is switched off; its gain and its price stay defined
NO_SWITCHES = np.zeros((0, 0), bool)
_ROUND_OFF = 16 * sys.float_info.epsilon  # of a rate, per user and per unit of SNR
_SHORTEST_STEP = 1e-3
_RANKING_TOLERANCE = 3e-3  # on the slack; the value is then within about its square
_ON = 1e9 * OFF
_SERVED = 1e-6  # the least power of a user who counts as served
_PAIR_COHERENCE, _TOTAL_COHERENCE = 0.2, 0.7  # squared: of two users, and of one with all the others
_SINR, _PRICE, _WORTH, _BASE, _AIM, _TRIAL, _POWER = range(7)


@kernel
def ascend(
    grams: Real,
    weights: Real,
    mode: int,
    tolerance: float,
    steps: int,
    switches: Mask,
    powers: Real,
    results: Real,
) -> None:
    """Improve each item's `powers` by at most `steps` evaluations, or until the slack is within `tolerance`.

    Local optima differ in who is served. So each row of `switches` makes one more start: it switches users of
    the best powers on or off, counted from the served user with the least power. A last ascent polishes.

    Each row of `results` gets the value, and its slack: what the tangent there gains at most, round-off
    included. Under `CAPACITY` their sum is an upper bound.
    """
    count = grams.shape[1]
    L, U, work = np.empty((count, 2, count)), np.zeros((count, 2, count)), np.empty((7, count))
    q = work[_POWER]
    for item in range(len(grams)):
        gram, w, results[item, 0], results[item, 1] = grams[item], weights[item], -np.inf, np.inf
        last = len(switches) + 1 if len(switches) and not _is_nearly_orthogonal(gram) else 0
        for start in range(last + 1):
            is_switched = 0 < start < last
            for k in range(count):
                q[k] = work[_AIM, k] = powers[item, k]
            if is_switched:
                _switch(powers[item], switches[start - 1], q)
            best, slack, length, round_off = -np.inf, np.inf, 0.0, 0.0
            for _ in range(steps):
                for k in range(count):
                    work[_TRIAL, k] = max((1 - length) * q[k] + length * work[_AIM, k], OFF)
                value = _evaluate(gram, w, mode, L, U, work)
                if not value > best:
                    length /= 3
                    if length < _SHORTEST_STEP:
                        break
                    continue
                best, length = value, min(2 * length, 1.0) if length > 0 else 1.0
                steepest, mean, size = -np.inf, 0.0, 0.0
                for k in range(count):
                    q[k] = work[_TRIAL, k]
                    slope = work[_WORTH, k] / (q[k] + work[_BASE, k]) - work[_PRICE, k]
                    steepest, mean = max(steepest, slope), mean + slope * q[k]
                    size += w[k] if mode == LOG_SUM else value / count
                slack = steepest - mean
                if slack <= (_RANKING_TOLERANCE if start < last else tolerance) * size:
                    break
                _fill_water(work)
            if best > results[item, 0]:
                for k in range(count):
                    powers[item, k] = q[k]
                    round_off += _ROUND_OFF * count * w[k] * gram[k, 0, k]
                results[item, 0], results[item, 1] = best, slack + round_off


@routine
def _is_nearly_orthogonal(gram: Real) -> bool:
    """Whether no user takes so much from the others that serving it or not makes separate optima."""
    for i in range(len(gram)):
        total = 0.0
        for k in range(len(gram)):
            coherence = (gram[i, 0, k] ** 2 + gram[i, 1, k] ** 2) / (gram[i, 0, i] * gram[k, 0, k]) * (k != i)
            total += coherence
            if coherence > _PAIR_COHERENCE or total > _TOTAL_COHERENCE:
                return False
    return True


@routine
def _switch(powers: Real, switched: Mask, start: Real) -> None:
    """Share the power equally among those who are served once the users of these ranks are switched."""
    total = 0.0
    for k in range(len(powers)):
        rank, key = 0, powers[k] + (powers[k] < _SERVED)
        for j in range(len(powers)):
            other = powers[j] + (powers[j] < _SERVED)
            rank += (other < key) | ((other == key) & (j < k))
        start[k] = 1.0 if (powers[k] >= _SERVED) != switched[rank] else OFF
        total += start[k]
    for k in range(len(powers)):
        start[k] /= total


@inner
def _evaluate(gram: Real, w: Real, mode: int, L: Real, U: Real, work: Real) -> float:
    """The value at the trial powers. Near them, it changes as `worth * log(q + base) - price * q` does."""
    count, q, roots, errors = len(w), work[_TRIAL], work[_WORTH], work[_BASE]
    for i in range(count):
        roots[i] = np.sqrt(q[i])
        for k in range(i + 1):
            L[i, 0, k], L[i, 1, k] = roots[i] * roots[k] * gram[i, 0, k], roots[i] * roots[k] * gram[i, 1, k]
        L[i, 0, i] += 1
    if not cholesky(L):
        return np.nan
    inverse_diagonal(L, U, errors)
    value = 0.0
    for i in range(count):  # 1 / errors - 1 would cancel at low SINR
        own, later = q[i] * gram[i, 0, i], 0.0
        for k in range(i):
            own -= L[i, 0, k] ** 2 + L[i, 1, k] ** 2
        for k in range(np.uintp(i + 1), np.uintp(count if mode != CAPACITY else 0)):
            later += U[i, 0, k] ** 2 + U[i, 1, k] ** 2
        sinr = own if mode == CAPACITY else (own * L[i, 0, i] ** 2 - later) / errors[i]
        work[_SINR, i], work[_PRICE, i] = max(sinr, 1e-200), 0.0
        rate = np.log1p(work[_SINR, i])
        value += w[i] * (np.log(rate) if mode == LOG_SUM else rate)
        work[_WORTH, i] = w[i] / rate if mode == LOG_SUM else w[i]
        for j in range(i):
            if mode == CAPACITY:
                work[_PRICE, j] += w[i] * (U[j, 0, i] ** 2 + U[j, 1, i] ** 2)
                continue
            real = imag = 0.0
            for k in range(np.uintp(i), np.uintp(count)):
                real += U[i, 0, k] * U[j, 0, k] + U[i, 1, k] * U[j, 1, k]
                imag += U[i, 0, k] * U[j, 1, k] - U[i, 1, k] * U[j, 0, k]
            work[_PRICE, j] += (real**2 + imag**2) * work[_WORTH, i] / errors[i]
            work[_PRICE, i] += (real**2 + imag**2) * work[_WORTH, j] / errors[j]
    for i in range(count):
        sinr = work[_SINR, i]
        work[_PRICE, i] /= q[i]
        work[_BASE, i] = 0.0 if mode == LOG_SUM else q[i] / sinr
        work[_WORTH, i] *= sinr / (1 + sinr) if mode == LOG_SUM else 1.0
    return value


@routine
def _fill_water(work: Real) -> None:
    """Aim at the powers `worth / (level + price) - base`, at the level where they add up to 1.

    Their sum is convex and falls with the level, so Newton's method converges from below.
    """
    count, level, total = work.shape[1], -np.inf, 1.0
    for k in range(count):
        level = max(level, work[_WORTH, k] / (1 + work[_BASE, k]) - work[_PRICE, k])
    for _ in range(60):
        total = slope = 0.0
        for k in range(count):
            height = work[_WORTH, k] / (level + work[_PRICE, k])
            work[_AIM, k] = max(height - work[_BASE, k], OFF)
            total += work[_AIM, k]
            slope += (height > work[_BASE, k]) * height**2 / work[_WORTH, k]
        if not total > 1 + 1e-9:
            break
        level += (total - 1) / slope
    for k in range(count):
        work[_AIM, k] /= total


@kernel
def downlink(grams: Real, powers: Real, mixes: Real, rates: Real) -> None:
    """Set the rates at these uplink powers, and the beams `mixes @ conj(rows)` that reach them; or NaN.

    Beam j is column j of `V`, times `S`, and user k receives `|(I - V)[k, j]|^2 / q[k]` of it. So the beams'
    powers solve a symmetric system.
    """
    count = grams.shape[1]
    factor, amounts = np.empty((1, count, 2, count)), np.empty((1, 2, count))
    M = factor[0]
    for item in range(len(grams)):
        gram, q, V = grams[item], powers[item], mixes[item]
        for i in range(count):
            for k in range(count):
                root, V[i, 0, k], V[i, 1, k] = np.sqrt(q[i] * q[k]), i == k, 0.0
                M[i, 0, k], M[i, 1, k] = root * gram[i, 0, k] + (i == k), root * gram[i, 1, k]
        is_solved = True
        for turn in range(2):  # first for `V`, and then for the beams' powers
            is_solved &= cholesky(M)
            solve(factor, amounts if turn else V)
            for i in range(0 if turn else count):
                gain = 0.0  # 1 - V[i, i], which would cancel at low SINR
                for k in range(count):
                    gain += np.sqrt(q[i] * q[k]) * (gram[i, 0, k] * V[i, 0, k] - gram[i, 1, k] * V[i, 1, k])
                    M[i, 0, k], M[i, 1, k] = -(V[i, 0, k] ** 2 + V[i, 1, k] ** 2), 0.0
                is_on = (q[i] > _ON) & (gain > 0)
                M[i, 0, i], rates[item, i] = gain * V[i, 0, i] + (not is_on), np.log1p(gain / V[i, 0, i])
                amounts[0, 0, i], amounts[0, 1, i] = q[i] * is_on, 0.0
        for i in range(count):
            size = max(amounts[0, 0, i], 0.0) * (q[i] > _ON) if is_solved else np.nan
            for k in range(count):
                V[i, 0, k] *= np.sqrt(size * q[k])
                V[i, 1, k] *= np.sqrt(size * q[k])
