"""Lab 9: the worst channel of a ball, the ball's radius, and rates under error."""

import numpy as np
from scipy import special

import beamkit as bk
from beamkit.labs.checks.marking import CONJUGATED, Answer, Array, call, compare, numbers, pair, require

_H = bk.channels.rayleigh(3, 5, seed=91)
_RELATIVE = "The radius is relative to the norm of the estimate."


def _amplitudes(h: Array, w: Array, radius: float) -> Array:
    """The least and the greatest that a ball receives. The least is negative if it can be cancelled."""
    return abs(h @ w) + np.array([-1, 1]) * radius * np.linalg.norm(h) * np.linalg.norm(w)


def _power_range(power_range: Answer) -> None:
    h, w = _H[0], _H[0].conj() + 2 * _H[1]
    for radius in (0.1, 0.95):
        least, greatest = pair(call(power_range, h, w, radius), "the least and the greatest power")
        right = _amplitudes(h, w, radius).clip(0)
        mistakes = {
            "Those are amplitudes; square them.": right,
            "The least power comes first.": right[::-1] ** 2,
            "If the disc contains the origin, the least power is 0.": _amplitudes(h, w, radius) ** 2,
            _RELATIVE: _amplitudes(h, w, radius / np.linalg.norm(h)) ** 2,
            "A stronger beam sends more through the error too.": (
                _amplitudes(h, w, radius / np.linalg.norm(w)) ** 2
            ),
            CONJUGATED: _amplitudes(h.conj(), w, radius).clip(0) ** 2,
        }
        got = np.array([numbers(least, ()), numbers(greatest, ())])
        compare(got, right**2, mistakes, "The error adds to the amplitude, and not to the power.")


def _robust_beam(robust_beam: Answer) -> None:
    h, g, cap, radius = _H[0], _H[0] + 1.5 * _H[1], 0.04, 0.05
    w = numbers(call(robust_beam, h, g, cap, radius), (5,), "antennas")
    require(w.any(), "That is zero, but this test has a beam. The cap is a power, and |g w| an amplitude.")
    require(abs(h @ w) > 0.999 or abs(h.conj() @ w) < 0.999, CONJUGATED)
    signal, leak = _amplitudes(h, w, radius).clip(0)[0] ** 2, _amplitudes(g, w, radius)[1] ** 2
    require(signal > 0.999, f"The user's worst channel receives {signal:.3g} W, and should receive 1 W.")
    require(leak < 1.001 * cap, f"The radar's worst channel receives {leak:.3g} W, over its cap of {cap} W.")
    link = bk.Scenario.from_channels(
        [h], sinr_db=0, noise_power=1, primary_channels=g, max_interference=cap, error_radius=radius
    )
    least = np.linalg.norm(bk.design(link.replace(primary_error_radius=radius)).weights) ** 2
    require(np.linalg.norm(w) ** 2 < 1.003 * least, "The beam is safe, but its power is not minimal.")
    blank = "If the problem is infeasible, return zeros."
    require(not numbers(call(robust_beam, h, g, cap, 0.5, if_none=blank), (5,), "antennas").any(), blank)


def _covering_radius(covering_radius: Answer) -> None:
    estimate, turns = _H[0], np.exp(1j * np.array([[2.0], [-1.0], [0.5], [3.0]]))
    channels = turns * (estimate + 0.2 * bk.channels.rayleigh(4, 5, seed=92))
    got, size = numbers(call(covering_radius, estimate, channels), ()), np.linalg.norm(estimate)
    each = np.sqrt(size**2 + (abs(channels) ** 2).sum(axis=1) - 2 * abs(channels @ estimate.conj())) / size
    mistakes = {
        "Turn each channel first: its common phase changes no power.": (
            np.linalg.norm(channels - estimate, axis=1).max() / size
        ),
        _RELATIVE: each.max() * size,
        "That is the mean distance, and the ball must hold the farthest channel.": each.mean(),
        "That is the square of the radius.": each.max() ** 2,
    }
    compare(got, each.max(), mistakes, "After the turn, c @ estimate.conj() should be real and positive.")


def _gaussian_radius(gaussian_radius: Answer) -> None:
    for variance, antennas, outage in ((0.02, 4, 0.1), (0.003, 16, 0.01)):
        got = numbers(call(gaussian_radius, variance, antennas, outage), ())
        right, inside = np.sqrt(variance * special.gammainccinv(antennas, [outage, 1 - outage]) / antennas)
        mistakes = {
            "That is the square of the radius.": right**2,
            "The error should stay inside with the probability 1 - outage.": inside,
            "Each entry has only 1 / N of the error's power.": right * np.sqrt(antennas),
            "The variance is a power already: do not square it.": right * np.sqrt(variance),
        }
        compare(got, right, mistakes, "Find the quantile of the gamma distribution, and solve for the ratio.")


def _achievable_rates(achievable_rates: Answer) -> None:
    W, variance, noise = _H.conj().T + bk.channels.rayleigh(5, 3, seed=93), 0.2, 0.7
    got = numbers(call(achievable_rates, _H, W, variance, noise), (3,), "users")
    beams = (abs(W) ** 2).sum(axis=0)

    def rates(extra: Array | float, H: Array = _H) -> Array:
        cell = bk.Scenario.from_channels(H, groups="unicast", noise_power=noise + extra)
        return bk.evaluate(cell, W).rates

    right = rates(variance * beams.sum())
    mistakes = {
        "The error is missing.": rates(0.0),
        "The user's own beam also arrives through the error.": rates(variance * (beams.sum() - beams)),
        "All beams arrive through the error, not only the user's own.": rates(variance * beams),
        "What arrives through the error grows with the beams' power.": rates(variance),
        "Those are nats; bits need the logarithm to base 2.": right * np.log(2),
        CONJUGATED: rates(variance * beams.sum(), _H.conj()),
    }
    compare(got, right, mistakes, "Add the variance times the total power to the interference and noise.")


EXERCISES = (_power_range, _robust_beam, _covering_radius, _gaussian_radius, _achievable_rates)
