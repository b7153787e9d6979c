"""A quadratically constrained quadratic program, as data."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from beamkit.errors import InputError
from beamkit.numeric import Complex, Index, Real
from beamkit.qcqp import inputs
from beamkit.qcqp.dense import DenseForms
from beamkit.qcqp.forms import Forms, norms
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.units import Terms, in_units, natural_units

Field = Literal["real", "complex"]

TOLERANCE = 1e-6
"""The largest relative violation of a feasible point."""


class Sides(NamedTuple):
    """Every finite bound as an inequality of its own: `sign * value[index] <= limit`."""

    index: Index  # type: ignore[assignment]  # hides tuple.index, which nobody needs here
    sign: Real
    limit: Real


@dataclass(frozen=True, eq=False, repr=False)
class QCQP:
    """The problem

        minimise    x^H A0 x - 2 Re(b0^H x)
        subject to  lower_i <= x^H A_i x - 2 Re(b_i^H x) <= upper_i,   i = 1 ... m

    over real or complex `x`. Build one with `from_matrices`, `from_rows` or `beamkit.to_qcqp`.

    Unknowns may have very different units. If their sizes, as estimated from the data, differ by more than a
    factor of 100, `solve` scales each by its own power of two.

    Attributes:
        cost: The one form `A0`, or `None` to ask only for a feasible point.
        forms: The forms `A_i`.
        lower: `(m,)`; `-inf` where there is no bound.
        upper: `(m,)`; `inf` where there is no bound. Equal bounds make an equality.
        b0: `(n,)`, or `None` for zero.
        b: `(m, n)`, or `None` for zero.
        field: Whether `x` is `"real"` or `"complex"`. A real problem holds only real data.
    """

    cost: Forms | None
    forms: Forms
    lower: Real
    upper: Real
    b0: Complex | None = None
    b: Complex | None = None
    field: Field = "complex"

    @classmethod
    def from_matrices(
        cls,
        A0: ArrayLike | None,
        A: ArrayLike,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        b0: ArrayLike | None = None,
        b: ArrayLike | None = None,
        field: Field = "complex",
        bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    ) -> Self:
        """A problem from full Hermitian matrices.

        Asymmetry up to 1e-5 of a matrix's largest entry is removed, and more is an error.

        Args:
            A0: `(n, n)`. `None`, with no `b0`, asks only for a feasible point.
            A: `(m, n, n)`, or a list of matrices, which may be empty. Sparse ones are stored in full.
            lower: A scalar or `(m,)`; `None` or `-inf` for no bound.
            upper: A scalar or `(m,)`; `None` or `inf` for no bound.
            b0: `(n,)`.
            b: `(m, n)`.
            field: Whether `x` is `"real"` or `"complex"`, whatever the data are.
            bounds: `(low, high)` for a real `x`, each a scalar or `(n,)`; `None` or infinite for no bound.
                Each unknown with a bound adds one linear constraint, after those of `A`.

        Examples:
            The point nearest to the origin with `x1^2 + 4 x2^2 >= 1`:

            >>> import numpy as np, beamkit as bk
            >>> problem = bk.QCQP.from_matrices(np.eye(2), [np.diag([1, 4])], lower=1, field="real")
            >>> round(bk.solve(problem).objective, 4)
            0.25

            A concave objective on a box:

            >>> problem = bk.QCQP.from_matrices(-np.eye(2), [], bounds=(-1, [2, 3]), field="real")
            >>> solution = bk.solve(problem)
            >>> print(solution.status, solution.x.round(4))
            optimal [2. 3.]
        """
        real = inputs.is_real(field)
        matrices = inputs.constraints(A, real, A0, b0)
        count, size, _ = matrices.shape
        if A0 is None and b0 is not None:
            A0 = np.zeros((size, size))
        problem = cls(
            inputs.cost(A0, size, real),
            DenseForms(matrices),
            *inputs.bounds(lower, upper, count),
            inputs.linear(b0, "b0", (size,), real),
            inputs.linear(b, "b", (count, size), real),
            field,
        )
        return problem if bounds is None else problem._in_box(*inputs.box(bounds, size, real))

    @classmethod
    def from_rows(
        cls,
        F: ArrayLike,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        A0: ArrayLike | None = None,
        field: Field = "complex",
    ) -> Self:
        """A problem with bounds on `|F @ x|^2`, entry by entry. No `n x n` matrix is built for them.

        Args:
            F: `(m, n)`.
            lower: A scalar or `(m,)`; `None` or `-inf` for no bound.
            upper: A scalar or `(m,)`; `None` or `inf` for no bound.
            A0: `(n, n)`. `None` asks only for a feasible point.
            field: Whether `x` is `"real"` or `"complex"`, whatever the data are.
        """
        real = inputs.is_real(field)
        forms = inputs.squares(F, real)
        cost = inputs.cost(A0, forms.width, real)
        return cls(cost, forms, *inputs.bounds(lower, upper, forms.count), field=field)

    def __repr__(self) -> str:
        aim = "no objective" if self.cost is None else "an objective"
        return f"QCQP({self.size} {self.field} unknowns, {self.count} constraints, {aim})"

    @property
    def size(self) -> int:
        """The number of unknowns, n."""
        return self.forms.blocks * self.forms.width

    @property
    def count(self) -> int:
        """The number of constraints, m."""
        return self.forms.count

    @property
    def A0(self) -> Complex | None:
        """The objective's matrix, `(n, n)`, built on request."""
        return None if self.cost is None else self.cost.dense()[0]

    @property
    def A(self) -> Complex:
        """The constraints' matrices, `(m, n, n)`, built on request."""
        if 16 * self.count * self.size**2 > 2**32:
            raise InputError(
                f"{self.count} dense matrices of side {self.size} would take more than 4 GB; "
                "use values(x), which works on the factored form, or a smaller problem."
            )
        return self.forms.dense()

    def objective(self, x: Complex) -> float:
        """The objective at `x`; 0 when there is none."""
        if self.cost is None:
            return 0.0
        x = np.asarray(x)
        quadratic = self.norm_weight * np.vdot(x, x).real or self.cost.block_values(x).sum()
        return float(quadratic if self.b0 is None else quadratic - 2 * np.vdot(self.b0, x).real)

    def values(self, x: Complex) -> Real:
        """Each constraint's `x^H A_i x - 2 Re(b_i^H x)`, as `(m,)`."""
        x = np.asarray(x)
        values = self.forms.block_values(x).sum(axis=-1)
        return values if self.b is None else values - 2 * (x @ self.b.conj().T).real

    def gradients(self, x: Complex) -> Complex:
        """`2 (A_i x - b_i)` as `(m, n)`: a step `d` changes value `i` by `Re(gradient_i^H d)`."""
        products = self.forms.products(np.asarray(x))
        return 2 * (products if self.b is None else products - self.b)

    def violation(self, x: Complex) -> float:
        """The largest relative violation of any bound, and 0 when all hold.

        A violation is relative to its own bound. Where that is zero, it is relative to the size that
        the constraint's terms can have at `|x|`. So no change of units changes the violation.
        """
        if self._only_upper:  # as for most scenarios, where the general code would take much of the time
            worst = ((self.values(x) - self.upper) / np.abs(self.upper)).max(initial=0.0)
        else:
            worst = self.misses(x).max(initial=0.0)
        return float(worst) if worst == worst else np.inf

    def misses(self, x: Complex) -> Real:
        """The relative violation of each one-sided constraint in `sides`; negative where it has room."""
        index, sign, limit = self.sides
        scale = np.abs(limit)
        if np.count_nonzero(scale) < len(scale):
            if (natural := self._natural) is not None:
                return natural.problem.misses(x / natural.units)
            length = np.linalg.norm(x)
            largest = norms(self.forms) * length**2 + 2 * self.linear_norms * length
            scale = np.where(scale > 0, scale, largest[index] + np.finfo(float).tiny)
        return (sign * self.values(x)[index] - limit) / scale

    @cached_property
    def sides(self) -> Sides:
        """The finite upper bounds, then the finite lower bounds; an equality is one of each."""
        limits = np.concatenate([self.upper, -self.lower])
        (finite,) = (limits < np.inf).nonzero()
        return Sides(finite % max(self.count, 1), np.where(finite < self.count, 1.0, -1.0), limits[finite])

    @cached_property
    def _natural(self) -> "Natural | None":
        forms, cost = self.forms, self.cost
        if isinstance(forms, KroneckerForms) and (
            forms.blocks > 1 or forms.loaded or isinstance(cost, KroneckerForms)
        ):
            return None  # a term |x|^2 beside rows, as in every scenario, gives all unknowns one unit
        bounds = np.abs([self.lower, self.upper])
        sources = [Terms(forms, self.b, np.where(bounds < np.inf, bounds, 0).max(axis=0))]
        if cost is not None:
            b0 = None if self.b0 is None else self.b0[None]
            sources += [Terms(cost, b0, np.array([constant])) for constant in (0.0, 1.0)]
        if (units := natural_units(*sources)) is None:
            return None
        b0, b = (None if linear is None else linear * units for linear in (self.b0, self.b))
        scaled = QCQP(
            cost and in_units(cost, units), in_units(forms, units), self.lower, self.upper, b0, b, self.field
        )
        vars(scaled)["_natural"] = None
        return Natural(scaled, units)

    @cached_property
    def _only_upper(self) -> bool:
        """Whether each constraint has just an upper bound, which is not zero."""
        return set(self.lower.tolist()) == {-np.inf} and {0, np.inf}.isdisjoint(self.upper.tolist())

    @cached_property
    def linear_norms(self) -> Real:
        """`|b_i|`, as `(m,)`."""
        return np.zeros(self.count) if self.b is None else np.linalg.norm(self.b, axis=1)

    @property
    def homogeneous(self) -> bool:
        """Whether there is no linear term."""
        return self.b0 is None and self.b is None

    @cached_property
    def norm_weight(self) -> float:
        """`a` if `A0` is `a I` with `a > 0`, and otherwise 0."""
        if not isinstance(self.cost, KroneckerForms) or len(self.cost.rows):
            return 0.0
        first, *others = self.cost.loading[0].tolist()
        return first if first > 0 and all(other == first for other in others) else 0.0

    def with_constraints(self, forms: KroneckerForms, lower: Real, upper: Real, b: Complex) -> Self:
        """The problem with further constraints after its own."""
        own = np.zeros((self.count, self.size), complex) if self.b is None else self.b
        linear = np.concatenate([own, b])
        return replace(
            self,
            forms=self.forms.extended(forms),
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, upper),
            b=linear if linear.any() else None,
        )

    def _in_box(self, low: Real, high: Real) -> Self:
        (bounded,) = (np.isfinite(low) | np.isfinite(high)).nonzero()
        starts = np.zeros(len(bounded) + 1, np.intp)
        zeros = KroneckerForms.of_rows(np.empty((0, self.size), complex), np.empty((0, 1)), starts)
        b = (-0.5 * np.eye(self.size)[bounded]).astype(complex)
        start = self if self.count else replace(self, forms=zeros.take(bounded[:0]))  # stores no matrices
        return start.with_constraints(zeros, low[bounded], high[bounded], b)

    def take(self, index: Index) -> "QCQP":
        """The problem with only the constraints in `index`."""
        b = None if self.b is None else self.b[index]
        forms = self.forms.take(index)
        return QCQP(self.cost, forms, self.lower[index], self.upper[index], self.b0, b, self.field)


class Natural(NamedTuple):
    """A problem in the unknowns `x / units`. The units are powers of two, so every value stays exact."""

    problem: QCQP
    units: Real


def in_natural_units(problem: QCQP) -> Natural | None:
    """The same problem with unknowns of similar size, or `None` if they are so already."""
    return problem._natural
