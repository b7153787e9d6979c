"""Quadratic constraints of the user's own."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamkit.errors import InputError, unknown_choice
from beamkit.numeric import Complex, Real, as_hermitian
from beamkit.radio import checks
from beamkit.radio.checks import Frozen, read_only
from beamkit.radio.constraints.kind import ConstraintKind, Level, Transmission, records
from beamkit.radio.declaration import Option, Sizes
from beamkit.radio.groups import distinct_labels
from beamkit.radio.quantities import POWER, without_units
from beamkit.text import counted, short_name


@dataclass(frozen=True, eq=False, init=False)
class QuadraticConstraint(Frozen):
    """A constraint of your own:

        lower <= sum over the chosen groups g of w_g^H A w_g <= upper

    The power that the beams send along a channel row `h` has `A = outer(h.conj(), h)`.

    Args:
        A: Hermitian, `(antennas, antennas)`; or `(groups, antennas, antennas)`, one matrix per chosen group.
        lower: The floor, if there is one. A power may be text, such as `"30 dBm"`.
        upper: The ceiling, if there is one. Equal bounds make an equality.
        groups: The labels of the groups whose beams count; by default all.
        name: What reports call it.

    Examples:
        A sensing floor: at least 20 W towards a target at 40 degrees, while two users are served.

        >>> import numpy as np, beamkit as bk
        >>> array = bk.LinearArray(8)
        >>> target = array.steering(40.0).ravel()
        >>> sensing = bk.QuadraticConstraint(np.outer(target.conj(), target), lower=20, name="radar")
        >>> H = array.steering([-30.0, 0.0])
        >>> scenario = bk.Scenario.from_channels(H, groups="unicast", noise_power=1, constraints=[sensing])
        >>> print(f"{(abs(target @ bk.design(scenario).weights) ** 2).sum():.2f} W")
        20.00 W
    """

    A: Complex
    lower: float | None
    upper: float | None
    groups: tuple[int | str, ...] | None
    name: str | None

    def __init__(
        self,
        A: ArrayLike,
        lower: float | str | None = None,
        upper: float | str | None = None,
        groups: Iterable[int | str] | int | str | None = None,
        name: str | None = None,
    ) -> None:
        who = "a QuadraticConstraint" if name is None else f'constraint "{name}"'
        matrices = as_hermitian(A, f"A of {who}", "(antennas, antennas) or (groups, antennas, antennas)")
        low, high = _bound(lower, f"lower of {who}", -math.inf), _bound(upper, f"upper of {who}", math.inf)
        if low is None and high is None:
            raise InputError(f"There is no bound in {who}; give lower, upper or both.")
        if low is not None and high is not None and low > high:
            raise InputError(f"In {who}, lower = {low:g} is above upper = {high:g}; swap or correct them.")
        labels = None if groups is None else distinct_labels(groups, f"groups of {who}")
        name = None if name is None else str(name)
        self.__dict__.update(A=read_only(matrices), lower=low, upper=high, groups=labels, name=name)


def columns_of(constraint: QuadraticConstraint, labels: tuple[int | str, ...]) -> list[int]:
    """The columns of the weights that a constraint covers, in the order of its matrices."""
    return [labels.index(label) for label in constraint.groups or labels]


def covers_all(constraint: QuadraticConstraint, labels: tuple[int | str, ...]) -> bool:
    """Whether one matrix applies to every group, and so to extra streams and a common one too."""
    return len(constraint.groups or labels) == len(labels) and (constraint.A.ndim == 2 or len(labels) == 1)


def _bound(value: Any, name: str, absent: float) -> float | None:
    bound = absent if value is None else checks.scalar(without_units(value, POWER, name), name)
    if bound != absent and not math.isfinite(bound):
        raise InputError(f"{name} is {bound}; give a finite number, or None for no bound.")
    return None if bound == absent else bound


def _constraints(value: Any, sizes: Sizes) -> tuple[QuadraticConstraint, ...]:
    constraints = records(value, QuadraticConstraint, "constraints")
    for index, constraint in enumerate(constraints):
        who, shape = _title(constraint, index), constraint.A.shape
        if shape[-1] != sizes.antennas:
            raise InputError(
                f"A of {who} has shape {shape}, but there are {sizes.antennas} antennas; "
                f"give it the shape ({sizes.antennas}, {sizes.antennas})."
            )
        if unknown := [label for label in constraint.groups or () if label not in sizes.labels]:
            raise unknown_choice(f"group in {who}:", unknown[0], map(repr, sizes.labels))
        if len(shape) == 3 and shape[0] != (count := len(constraint.groups or sizes.labels)):
            raise InputError(
                f"A of {who} holds {shape[0]} matrices for {counted(count, 'group')}; give one matrix "
                "per group, or one for all."
            )
    return constraints


def _title(constraint: QuadraticConstraint, position: int | None) -> str:
    return f'constraint "{short_name(constraint.name)}"' if constraint.name else f"constraint {position}"


def _restricted(
    constraints: tuple[QuadraticConstraint, ...], sizes: Sizes, columns: Sequence[int]
) -> list[QuadraticConstraint]:
    """The constraints on the beams in `columns`, when the other beams are zero."""
    restricted = []
    for it in constraints:
        covered = columns_of(it, sizes.labels)
        if kept := [k for k, column in enumerate(covered) if column in columns]:
            A, groups = it.A[kept] if it.A.ndim == 3 else it.A, [covered[k] for k in kept]
            common = it.groups is None and it.A.ndim == 2
            restricted.append(QuadraticConstraint(A, it.lower, it.upper, None if common else groups, it.name))
        elif not (it.lower or 0) <= 0 <= (it.upper or 0):  # it stays, since no design can meet it
            restricted.append(
                QuadraticConstraint(np.zeros(it.A.shape[-2:]), it.lower, it.upper, name=it.name)
            )
    return restricted


def _value(constraint: QuadraticConstraint, sent: Transmission) -> Real:
    if covers_all(constraint, sent.labels):
        return (
            (sent.weights.conj() * (constraint.A @ sent.weights))
            .real.sum(axis=(-2, -1))
            .reshape(sent.weights.shape[:-2])
        )
    private = sent.weights[..., : sent.streams * len(sent.labels)]
    by_group = private.reshape(*private.shape[:-1], len(sent.labels), -1).swapaxes(-3, -2)
    beams = by_group[..., columns_of(constraint, sent.labels), :, :]  # (groups, antennas, streams)
    return (beams.conj() * (constraint.A @ beams)).real.sum(axis=(-3, -2, -1))


def _tightest(constraint: QuadraticConstraint, sent: Transmission) -> float:
    """Its value; in a band, on the block that is nearest to a bound."""
    return float(np.ravel(_value(constraint, sent))[np.argmax(_violation(constraint, sent))])


def _violation(constraint: QuadraticConstraint, sent: Transmission) -> Real:
    """Relative to the bound or, where that is zero, to the most that the total power could give."""
    value = _value(constraint, sent)
    largest = np.linalg.norm(constraint.A, axis=(-2, -1)).max() * sent.power + checks.TINY
    bounds = ((-1, constraint.lower), (1, constraint.upper))
    excess = (sign * (value - it) / (abs(it) or largest) for sign, it in bounds if it is not None)
    return reduce(np.maximum, excess)


def _only_limits_power(constraint: QuadraticConstraint) -> bool:
    """Whether it treats all beams alike, and switching one off can never violate it."""
    allows_zero = (constraint.lower or 0) <= 0 <= (constraint.upper or 0)
    if constraint.groups is not None or constraint.A.ndim == 3 or not allows_zero:
        return False
    values = np.linalg.eigvalsh(constraint.A)
    return bool(values[0] >= -len(values) * np.finfo(float).eps * values[-1])


class QuadraticConstraints(ConstraintKind):
    """Each `QuadraticConstraint` holds."""

    option = Option(
        "constraints",
        "Bounds on w^H A w, as in A=radar.npy,lower=20W; also upper, groups and name.",
        _constraints,
        metavar="KEY=VALUE,...",
        flag="constraint",
        record=QuadraticConstraint,
        matrices={"A": "covariances"},
        restrict=_restricted,
        default=(),
        version=2,
    )

    def violation(self, value: tuple[QuadraticConstraint, ...], sent: Transmission) -> Real:
        return reduce(np.maximum, (_violation(constraint, sent) for constraint in value))

    def describe(self, value: tuple[QuadraticConstraint, ...], position: int | None) -> str:
        return _title(value[position or 0], position)

    def levels(self, value: tuple[QuadraticConstraint, ...], sent: Transmission) -> list[Level]:
        return [
            Level(it.name or _title(it, k), _tightest(it, sent), it.lower, it.upper)
            for k, it in enumerate(value)
        ]

    def groups_needed(
        self, value: tuple[QuadraticConstraint, ...], labels: tuple[int | str, ...]
    ) -> Collection[int | str]:
        return {label for it in value if not _only_limits_power(it) for label in it.groups or labels}
