"""A QCQP of minimum `|x|^2` whose constraints carry their roles.

Solvers choose a faster search from the roles. Limits on single entries are held as index lists, so nothing
here grows with the square of the width until `StructuredQCQP.general` spells them out as rows.
"""

from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property, reduce
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamkit.numeric import Complex, Index, Mask, Real, quadratic
from beamkit.qcqp.forms import squared
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.problem import QCQP

_RANK = 1e-14  # of a matrix's largest eigenvalue: a smaller one is round-off


class Role(Enum):
    """What a solver may assume of a constraint.

    Attributes:
        TARGET: `interference + 1 <= signal`, where one block makes the signal. A margin scales the signal.
        CAP: A sum of squares, at most 1.
        POWER: A cap on the squared entries of `x` themselves.
        MODULUS: An equality between the moduli of entries.
        GENERAL: Any form. Its bounds are -1, 0 or 1.
    """

    TARGET = auto()
    CAP = auto()
    POWER = auto()
    MODULUS = auto()
    GENERAL = auto()


class Rows(NamedTuple):
    """Constraints `lower <= form <= upper`. In a stack, the arrays may have a first axis of items.

    Attributes:
        errors: A positive semidefinite matrix for each form, which adds to it in every block, as a channel's
            error does to a target. It is `(forms, width, width)`, or `(forms, 1, width)` for diagonals.
    """

    role: Role
    forms: KroneckerForms
    upper: float
    lower: float = -np.inf
    errors: np.ndarray | None = None

    @property
    def size(self) -> int:
        """The number of constraints."""
        return len(self.forms.starts) - 1

    @property
    def row_count(self) -> int:
        """The number of rows in the general form, without those of the errors."""
        return int(self.forms.starts[-1])

    def as_rows(self, width: int, blocks: int) -> "Rows":
        """With the errors as the last rows of each form."""
        if (errors := self.errors) is None:
            return self
        if errors.shape[-2] == 1:
            values, vectors = errors[..., 0, :].real, np.eye(width)
        else:
            values, vectors = np.linalg.eigh(errors)
            values = values * (values > _RANK * values[..., -1:])
        is_used, forms = (values > 0).reshape(-1, self.size, width).any(axis=0), self.forms
        added = (np.sqrt(values.clip(0))[..., None] * vectors.conj().mT)[..., is_used, :]
        ends, items = forms.starts[1:].repeat(is_used.sum(axis=1)), added.shape[:-2] or forms.rows.shape[:-2]
        rows = np.insert(np.broadcast_to(forms.rows, (*items, self.row_count, width)), ends, added, axis=-2)
        weights = np.insert(forms.weights, ends, 1.0, axis=-2)
        starts = forms.starts + np.append(0, is_used.sum(axis=1).cumsum())
        return self._replace(forms=replace(forms, rows=rows, weights=weights, starts=starts), errors=None)

    def loads(self, beams: Complex) -> Real:
        """`(..., forms, blocks)`: what the errors add for `beams` of shape `(..., blocks, width)`."""
        return np.zeros(1) if self.errors is None else quadratic(self.errors, beams.mT)

    def gains(self, beams: Complex) -> Real:
        """Each block's share of each constraint's value, for `beams` of shape `(blocks, width)`."""
        return self.forms.block_values(beams.ravel()) + self.loads(beams)


@dataclass(frozen=True, eq=False)
class EntrySets:
    """For each set, the power of its entries over all blocks is at most its limit.

    Attributes:
        starts: Set `j` holds `entries[starts[j]:starts[j + 1]]`.
        entries: Positions within a block.
        limits: `(sets,)`, or `(items, sets)` in a stack.
    """

    role: ClassVar[Role] = Role.POWER
    starts: Index
    entries: Index
    limits: Real

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    @property
    def row_count(self) -> int:
        return len(self.entries)

    def as_rows(self, width: int, blocks: int) -> Rows:
        rows = (
            _unit_rows(self.entries, width) / np.sqrt(np.repeat(self.limits, np.diff(self.starts)))[:, None]
        )
        return Rows(self.role, KroneckerForms.of_rows(rows, np.ones((len(rows), blocks)), self.starts), 1.0)

    def gains(self, beams: Complex) -> Real:
        return np.add.reduceat(squared(beams.T[self.entries]), self.starts[:-1]) / self.limits[:, None]


@dataclass(frozen=True)
class EqualModuli:
    """The entries of a block that are in use have one modulus: `modulus`, or any if that is `None`.

    Attributes:
        size: The number of equalities, which is one per entry, less one per block if the modulus is free.
        used: `(width, blocks)`.
        taper: `(width,)`, positive: if given, all this holds for the entries over it.
    """

    role: ClassVar[Role] = Role.MODULUS
    modulus: float | None
    size: int
    used: Mask = field(compare=False)
    taper: Real | None = field(default=None, compare=False)

    @classmethod
    def of(cls, modulus: float | None, used: Mask, taper: Real | None = None) -> "EqualModuli":
        """The constraint on these entries. The taper is scaled to a mean square of 1 on them."""
        if taper is not None:
            unit = float(np.sqrt(taper**2 @ used.sum(axis=1) / used.sum()))
            modulus, taper = modulus and modulus * unit, np.where(used.any(axis=1), taper / unit, 1)
        return cls(modulus, int(used.sum()) - used.shape[1] * (modulus is None), used, taper)

    @property
    def row_count(self) -> int:
        return self.size * (2 if self.modulus is None else 1)

    def as_rows(self, width: int, blocks: int) -> Rows:
        block, entry = self.used.T.nonzero()
        taper = 1.0 if self.taper is None else self.taper
        if self.modulus is not None:
            forms = KroneckerForms.of_rows(
                _unit_rows(entry, width) / (self.modulus * taper), np.eye(blocks)[block]
            )
            return Rows(self.role, forms, upper=1.0, lower=1.0)
        first = self.used.argmax(axis=0)[block]
        rows = _unit_rows(np.column_stack([entry, first])[entry != first].ravel(), width) / taper
        weights = (np.eye(blocks)[block[entry != first], None] * np.array([[1.0], [-1.0]])).reshape(
            -1, blocks
        )
        forms = KroneckerForms.of_rows(rows, weights, np.arange(0, len(rows) + 1, 2))
        return Rows(self.role, forms, upper=0.0, lower=0.0)


Part = Rows | EntrySets | EqualModuli


@dataclass(frozen=True, eq=False)
class StructuredQCQP:
    """Minimise `|x|^2`, for `x` of `blocks` blocks of `width` entries, subject to every part in turn."""

    width: int
    blocks: int
    parts: tuple[Part, ...]

    @cached_property
    def general(self) -> QCQP:
        """The same problem in the form that every method takes."""
        parts = [part.as_rows(self.width, self.blocks) for part in self.parts]
        cost, sizes = KroneckerForms.identity(self.width, self.blocks), [part.size for part in parts]
        forms = reduce(
            KroneckerForms.extended, (part.forms for part in parts), cost.take(np.zeros(0, np.intp))
        )
        lower, upper = np.reshape([(part.lower, part.upper) for part in parts], (-1, 2)).T.repeat(
            sizes, axis=1
        )
        return QCQP(cost, forms, lower, upper)

    def positions(self, *roles: Role) -> Index:
        """Where the constraints with these roles stand in `general`."""
        chosen = [part.role in roles for part in self.parts]
        return np.repeat(chosen, [part.size for part in self.parts]).nonzero()[0]

    def gains(self, beams: Complex, *roles: Role) -> Real:
        """`(constraints, blocks)`: each block's share of the values of the constraints with these roles."""
        parts = (part for part in self.parts if part.role in roles and not isinstance(part, EqualModuli))
        return np.concatenate([np.zeros((0, self.blocks)), *(part.gains(beams) for part in parts)])

    def bounds(self, *roles: Role) -> tuple[Real, Real]:
        """The lower and upper bounds of the `Rows` with these roles."""
        parts = [part for part in self.parts if part.role in roles and isinstance(part, Rows)]
        pairs = np.reshape([(part.lower, part.upper) for part in parts], (-1, 2))
        lower, upper = pairs.T.repeat([part.size for part in parts], axis=1)
        return lower, upper


def _unit_rows(entries: ArrayLike, width: int) -> Complex:
    return (np.asarray(entries)[:, None] == np.arange(width)).astype(complex)
