"""Lab 10: time sharing, a common stream, a band, and its MCS."""

import numpy as np

import beamkit as bk
from beamkit.labs.checks.marking import (
    CONJUGATED,
    Answer,
    Array,
    call,
    close,
    compare,
    numbers,
    pair,
    require,
)

_GROUPS, _NOISE = np.array([1, 0, 2, 1, 0]), 0.3


def _sinr(H: Array, W: Array, noise: Array | float = _NOISE) -> Array:
    return bk.from_db(bk.evaluate(bk.Scenario.from_channels(H, groups=_GROUPS, noise_power=noise), W).sinr_db)


def _time_shares(time_shares: Answer) -> None:
    rates = np.array([[9.0, 0, 0], [0, 2, 0], [0, 0, 3], [4, 2, 0], [1, 1, 1]])
    got = numbers(call(time_shares, rates), (5,), "slots").real
    require(got.min() > -1e-6, "A share is negative.")
    require(close(got.sum(), 1, 1e-4), f"The shares add up to {got.sum():.4g}, and should to 1.")
    lowest = (got @ rates).min()  # at best, slots 2 and 3 have 40% and 60%
    require(lowest > 1e-4, "A group gets nothing. Maximise z, the lowest mean rate: linprog minimises.")
    require(close(lowest, 1.2, 1e-4), f"The lowest mean rate is {lowest:.4g}, and other shares give 1.2.")


def _split_rates(split_rates: Answer) -> None:
    H, W = bk.channels.rayleigh(5, 4, seed=101), bk.channels.rayleigh(4, 4, seed=102) * [1, 1, 1, 4]
    common, private = pair(call(split_rates, H, W, _GROUPS, _NOISE), "the common rate and the private rates")

    def common_rates(H: Array, others: float = 1.0) -> Array:
        rest = others * np.linalg.norm(H @ W[:, :-1], axis=1) ** 2 + _NOISE
        return np.log2(1 + abs(H @ W[:, -1]) ** 2 / rest)

    each = common_rates(H)
    mistakes = {
        "Every user must decode the common stream, so the worst one sets its rate.": each.mean(),
        "That is the best user's common rate, which the others cannot decode.": each.max(),
        "The private streams are not yet decoded, so they disturb the common one.": common_rates(H, 0).min(),
        CONJUGATED: common_rates(H.conj()).min(),
    }
    otherwise = "The common rate is wrong. All private streams interfere with it, also the user's own."
    compare(numbers(common, ()), each.min(), mistakes, otherwise)

    def private_rates(noise: Array | float) -> Array:
        rates = np.log2(1 + _sinr(H, W[:, :-1], noise))
        return np.array([rates[group == _GROUPS].min() for group in range(3)])

    mistakes = {
        "The common stream is subtracted first, so it does not disturb the private ones.": (
            private_rates(_NOISE + abs(H @ W[:, -1]) ** 2)
        )
    }
    otherwise = "The common rate is right. A private rate is that of the group's worst user, as in lab 7."
    compare(numbers(private, (3,), "groups"), private_rates(_NOISE), mistakes, otherwise)


def _band_sinr(band_sinr: Answer) -> None:
    H = bk.channels.rayleigh(5, 4, num_draws=7, seed=103)
    W = bk.channels.rayleigh(4, 3, num_draws=3, seed=104)
    got = numbers(call(band_sinr, H, W, 3, _GROUPS, _NOISE), (5, 7), "users, subcarriers")

    def sinr(H: Array, blocks: Array) -> Array:
        return np.column_stack([_sinr(*it) for it in zip(H, W[blocks], strict=True)])

    right = sinr(H, adjacent := np.arange(7) // 3)
    mistakes = {
        "A block's subcarriers are adjacent: subcarrier f is in block f // block.": sinr(H, np.arange(7) % 3),
        "Give plain ratios, not dB.": bk.to_db(right),
        CONJUGATED: sinr(H.conj(), adjacent),
    }
    compare(got, right, mistakes, "On each subcarrier, beam groups[k] is the signal; the others interfere.")


def _effective_sinr_db(effective_sinr_db: Answer) -> None:
    sinr_db = np.array([[-10.0, 0, 10, 30], [0, 0, 5, 5], [-20, 20, 20, 20]])
    grid_db, information = np.array([-10.0, 0, 10, 20]), np.array([0.2, 1, 3, 3.8])
    got = numbers(call(effective_sinr_db, sinr_db, grid_db, information), (3,), "users")
    mistakes = {
        "That is the mean information; find the SINR that gives it.": [2, 1.5, 2.9],
        "That is the mean of the decibels. Average the information.": sinr_db.mean(axis=1),
        "That is the mean SINR, which overrates the good subcarriers.": (
            bk.to_db(bk.from_db(sinr_db).mean(axis=1))
        ),
        "That is the worst subcarrier, but the others make up for it.": [-10, 0, -10],
    }
    compare(got, [5, 2.5, 9.5], mistakes, "Read the curve forwards, average, and read it backwards.")


def _best_mcs(best_mcs: Answer) -> None:
    table = np.array([[4, 0.5, 6.0], [2, 0.9, 7.0], [6, 0.5, 11.0], [2, 0.3, -1.0], [4, 0.7, 10.0]])

    def chosen(*users_db: float | list[float]) -> Array:
        effective_db = np.column_stack([np.broadcast_to(each, 5) for each in users_db])
        return numbers(call(best_mcs, effective_db, table, if_none="Without an MCS, return -1."), ())

    mistakes = {
        "Every user must decode it, so the worst one decides.": 2,
        "The efficiency is the bits times the code rate.": 1,
        "The rows are in no order: compare their efficiencies.": 3,
    }
    compare(chosen(20.0, 8.0), 0, mistakes, "Return the position of the most efficient row that decodes.")
    require(chosen(20.0, [8, 5, 12, 5, 8]) == 2, "Compare each row's threshold with that row's own SINRs.")
    require(chosen(10.0, 20.0) == 4, "An SINR equal to the threshold is enough.")
    require(chosen(20.0, -5.0) == -1, "If no row decodes, return -1.")


EXERCISES = (_time_shares, _split_rates, _band_sinr, _effective_sinr_db, _best_mcs)
