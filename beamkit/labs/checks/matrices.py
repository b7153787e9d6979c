"""Lab 2: from users to a QCQP. The compiler supplies the right matrices."""

import tracemalloc

import numpy as np

import beamkit as bk
from beamkit.labs.checks.marking import TARGET_IN_DB, Answer, Array, call, close, compare, numbers, require

_H = bk.channels.rayleigh(4, 3, seed=21)
_GROUPS = np.array([1, 0, 0, 1])
_TARGET_DB, _NOISE, _CAP = 6.0, 0.4, 2.5
_SQUARE = "antennas * groups, antennas * groups"
_ORDER = "The Kronecker factors are in the wrong order: x holds one whole beam, and then the next."


def _stacking(stack: Answer, unstack: Answer) -> None:
    W = bk.channels.rayleigh(3, 2, seed=22)
    x = bk.to_qcqp(_scenario()).vector(W)
    got = numbers(call(stack, W), (6,), "antennas * groups")
    slips = {"stack goes row by row, as NumPy does by default.": W.ravel(), "stack conjugates.": x.conj()}
    compare(got, x, slips, "stack should give all of beam 0, and then all of beam 1.")
    got = numbers(call(unstack, x, 2), (3, 2), "antennas, groups")
    slips = {"unstack fills row by row, as NumPy does by default.": x.reshape(3, 2)}
    compare(got, W, slips, "unstack should undo stack.")


def _power_matrix(power_matrix: Answer) -> None:
    h = _H[0]
    for group, selector in enumerate(map(np.diag, np.eye(2))):
        got = numbers(call(power_matrix, h, group, 2), (6, 6), _SQUARE)
        _compare_form(got, np.kron(selector, np.outer(h.conj(), h)), {}, "x^H M x should be |h w_g|².")


def _sinr_matrix(sinr_matrix: Answer) -> None:
    for user in (0, 1):
        got = numbers(call(sinr_matrix, _H[user], _GROUPS[user], 2, _TARGET_DB, _NOISE), (6, 6), _SQUARE)
        right = _problem().A[user]
        slips = {
            TARGET_IN_DB: _problem(sinr_db=bk.to_db(_TARGET_DB)).A[user],
            "The target is a ratio of powers, not of amplitudes.": _problem(sinr_db=_TARGET_DB / 2).A[user],
            "The sign is wrong: the constraint has <=, so the wanted signal lowers its left side.": -right,
            "The right-hand side must be -1, so the noise belongs in the matrix.": right * _NOISE,
            "The target should divide the signal, not multiply the rest.": right * bk.from_db(_TARGET_DB),
        }
        _compare_form(got, right, slips, "Look at each diagonal block: only the user's own is negative.")


def _antenna_matrices(antenna_matrices: Answer) -> None:
    got = numbers(call(antenna_matrices, 3, 2, _CAP), (3, 6, 6), f"antennas, {_SQUARE}")
    right = _problem(max_antenna_power=_CAP).A[4:]
    slips = {_ORDER: _swapped(right), "The right-hand side must be 1: where is the limit?": right * _CAP}
    compare(got, right, slips, "Matrix n should pick antenna n's entry of every beam.")


def _build_qcqp(build_qcqp: Answer) -> None:
    got = call(build_qcqp, _H, _GROUPS, _TARGET_DB, _NOISE, _CAP)
    right = _problem(max_antenna_power=_CAP)
    require(isinstance(got, bk.QCQP), f"Return a bk.QCQP, not a {type(got).__name__}.")
    require(got.field == "complex", "The weights are complex.")
    require(got.size == 6, f"3 antennas and 2 groups make 6 unknowns, and yours has {got.size}.")
    require(got.count == 7, f"4 users and 3 antennas make 7 constraints, and yours has {got.count}.")
    require(got.A0 is not None and close(got.A0, np.eye(6)), "The objective should be the total power.")
    require(np.isinf(got.lower).all(), "Every constraint is an upper bound.")
    require(close(got.upper, right.upper), "The bounds differ: users come first, and each kind has its own.")
    for i in range(7):
        owner = f"user {i}" if i < 4 else f"antenna {i - 4}"
        require(close(got.A[i], right.A[i]), f"Matrix {i} should be that of {owner}. Check its arguments.")


def _sinr_values(sinr_values: Answer) -> None:
    H, W = bk.channels.rayleigh(4, 400, seed=23), bk.channels.rayleigh(400, 2, seed=24)
    watching = tracemalloc.is_tracing()
    tracemalloc.start()
    tracemalloc.reset_peak()
    try:
        before = tracemalloc.get_traced_memory()[0]
        result = call(sinr_values, H, _GROUPS, _TARGET_DB, _NOISE, W)
        used = tracemalloc.get_traced_memory()[1] - before
    finally:
        if not watching:
            tracemalloc.stop()

    def values(H: Array, sinr_db: float = _TARGET_DB) -> Array:
        return _problem(H, sinr_db=sinr_db).values(W.T.ravel())

    slips = {
        TARGET_IN_DB: values(H, bk.to_db(_TARGET_DB)),
        "H should not be conjugated.": values(H.conj()),
        "The noise is missing.": values(H) * _NOISE,
    }
    compare(numbers(result, (4,), "users"), values(H), slips, "Which entry of H @ W is each user's own?")
    require(used < 16 * 400**2, f"The values are right, but took {used / 1e6:.0f} MB. Build no N x N matrix.")


def _compare_form(got: Array, right: Array, slips: dict[str, Array], otherwise: str) -> None:
    require(close(got, got.conj().T), "The matrix is not Hermitian. np.outer conjugates nothing.")
    shared = {
        "The conjugate is on the wrong factor: expand |h w|² as (h w)^H (h w).": right.conj(),
        _ORDER: _swapped(right),
    }
    compare(got, right, shared | slips, otherwise)


def _swapped(A: Array) -> Array:
    """`C ⊗ B` from `B ⊗ C`, for 2 groups and 3 antennas."""
    order = np.arange(6).reshape(2, 3).T.ravel()
    return A[..., order[:, None], order]


def _scenario(H: Array = _H) -> bk.Scenario:
    return bk.Scenario.from_channels(H, groups=_GROUPS, sinr_db=_TARGET_DB, noise_power=_NOISE)


def _problem(H: Array = _H, **changes: float) -> bk.QCQP:
    return bk.to_qcqp(_scenario(H).replace(**changes)).problem


EXERCISES = (_stacking, _power_matrix, _sinr_matrix, _antenna_matrices, _build_qcqp, _sinr_values)
