"""A problem of five parts: weights, channels, links, a utility and constraints.

Each feature is a case of one part. The plain case of all five is the Kronecker QCQP.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beamkit.numeric import Complex, Index, Mask, Real, sparse_product
from beamkit.qcqp.forms import adjoint, squared
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.structured import EntrySets, EqualModuli, Part, Role, Rows, StructuredQCQP
from beamkit.solvers.structured.utilities import ANY_MARGIN, Margin, Own, Power, Rates, Utility

_AMPLE_POWER = 1e6  # times what the targets need without interference


class Weights(NamedTuple):
    """How the unknowns become the weights. By default they are the weights.

    Attributes:
        serving: `(width, blocks)`: the entries that may differ from 0.
        wiring: `(width, chains)`: where an analog stage has phase shifters. The unknowns drive its chains.
        grid: How many phases the analog stage, or else each weight, can take; 0 for any.
        analog: The analog stage, if it is given and not to be designed.
        is_shared: Whether all items share one analog stage, so that the sum of their costs is minimised.
        has_gains: Whether each phase shifter, of the stage or of the grid, also has a gain of its own.
    """

    serving: Mask | None = None
    wiring: Mask | None = None
    grid: int = 0
    analog: Complex | None = None
    is_shared: bool = False
    has_gains: bool = False


class Channels(NamedTuple):
    """How the weights become what is received. By default, by fixed rows.

    With a surface, each row that it reaches has one more column per element: `[F, R]` stands for
    `F + (R * reflection) @ incident`.

    Attributes:
        incident: `(elements, width)`, or `None` without a surface.
        grid: How many phases an element can take; 0 for any.
        relative_errors: The roles whose loading is per unit of the squared length of their rows.
        taper: What the columns have been multiplied by, which that length leaves out.
    """

    incident: Complex | None = None
    grid: int = 0
    relative_errors: tuple[Role, ...] = ()
    taper: Real | float = 1.0


class Links(NamedTuple):
    """How what is received makes a rate. By default a target's rows add up to one SINR.

    Attributes:
        streams: If not 0, a target's rows are receive antennas, and this many adjacent blocks are its signal.
            Its SINR is then `exp(rate) - 1`, for the rate of the best receiver.
        subcarriers: If not 0, the items are the blocks of one band of so many. A target then holds for the
            mean rate of its links on all subcarriers. The power, and limits on it, are means too.
        block: The subcarriers of an item, for each of which a target has a form. Any beyond the band are 0.
        has_common: Whether the last block is a common stream, whose rate the groups share. It is the signal
            of the last targets, whose own values do not count. The other targets do not hear it.
        is_equalised: Whether a target's streams will be rotated to one SINR after a linear receiver. The
            descent then counts the rate that this leaves; `Problem.rates` stays that of the best receiver.
    """

    streams: int = 0
    subcarriers: int = 0
    block: int = 1
    has_common: bool = False
    is_equalised: bool = False

    @property
    def are_means(self) -> bool:
        """Whether a rate is made of terms, and is not that of one SINR."""
        return self.streams > 0 or self.subcarriers > 0 or self.has_common

    @property
    def shares(self) -> Real:
        """`(items,)`: the share of a band that each takes."""
        return np.bincount(np.arange(self.subcarriers) // self.block) / self.subcarriers


class Problem(NamedTuple):
    """One problem, or a stack of `items` whose arrays may have a first axis that counts them."""

    constraints: StructuredQCQP
    utility: Utility
    weights: Weights = Weights()
    channels: Channels = Channels()
    links: Links = Links()
    items: int = 1

    @property
    def has_phases(self) -> bool:
        """Whether phases are among the unknowns."""
        weights = self.weights
        return weights.wiring is not None or weights.grid > 0 or self.channels.incident is not None

    @property
    def is_quadratic(self) -> bool:
        """Whether it is a QCQP of least power or largest margin, which has a semidefinite relaxation."""
        is_other = self.utility.is_rate or self.utility.form or isinstance(self.utility, Own)
        return not (is_other or self.links.are_means or self.has_phases)

    @property
    def is_plain(self) -> bool:
        """Whether the weights, the channels and the links are those of the QCQP."""
        return self.weights.serving is None and not (self.links.are_means or self.has_phases)

    @property
    def asks_for_power(self) -> bool:
        """Whether a target or a floor rules out beams of zero."""
        return any(part.upper < 0 or part.lower > 0 for part in self.row_parts)

    @property
    def is_band(self) -> bool:
        """Whether the items together have one result."""
        return self.links.subcarriers > 0

    @property
    def moduli(self) -> EqualModuli | None:
        """The constraint on the moduli, if there is one."""
        return next((part for part in self.constraints.parts if isinstance(part, EqualModuli)), None)

    @property
    def targets(self) -> KroneckerForms | None:
        """The first targets: those that a margin scales, or the links of a utility of the rates."""
        first = self.constraints.parts[0] if self.constraints.parts else None
        return first.forms if isinstance(first, Rows) and first.role is Role.TARGET else None

    @property
    def errors(self) -> np.ndarray | None:
        """Those of all targets, which are the first forms."""
        parts = self.constraints.parts
        given = [it.errors for it in parts if isinstance(it, Rows) and it.errors is not None]
        return np.concatenate(given, axis=-3) if len(given) > 1 else next(iter(given), None)

    def with_error_rows(self) -> "Problem":
        """The same problem with its errors as rows, for links without combiners and without a surface."""
        sizes = self.constraints.width, self.constraints.blocks
        return self.with_parts(
            *(it.as_rows(*sizes) if isinstance(it, Rows) else it for it in self.constraints.parts)
        )

    @property
    def row_parts(self) -> list[Rows]:
        """The constraints that are forms, and then the cost if it is one."""
        parts = [part for part in self.constraints.parts if isinstance(part, Rows)]
        return [*parts, Rows(Role.GENERAL, self.utility.form, 0.0)] if self.utility.form else parts

    def with_parts(self, *parts: Part) -> "Problem":
        """The same problem under other constraints."""
        width, blocks = self.constraints.width, self.constraints.blocks
        return self._replace(constraints=StructuredQCQP(width, blocks, parts))

    def power_allowed(self) -> Real:
        """`(items,)`: no feasible point has more power."""
        width, serving = self.constraints.width, self.weights.serving
        allowed, in_sets, covers = np.full(self.items, np.inf), np.zeros(self.items), np.zeros(width)
        for part in self.constraints.parts:
            if isinstance(part, EntrySets):
                in_sets += part.limits.sum(axis=-1)
                covers += np.bincount(part.entries, minlength=width)
            elif isinstance(part, EqualModuli):
                entries = self.constraints.blocks * width if serving is None else serving.sum()
                allowed = np.minimum(allowed, (part.modulus or np.inf) ** 2 * entries)
            elif part.role is Role.POWER and part.row_count == 0:
                allowed = np.minimum(allowed, (1 / part.forms.loading.min(axis=-1)).min(axis=-1))
        covers = covers if serving is None else covers[serving.any(axis=1)]
        return np.minimum(allowed, in_sets / covers.min()) if covers.all() else allowed

    def rates(self, beams: Complex) -> Real:
        """`link_rates`; in a band, one row with each target's mean."""
        rates = self.link_rates(beams)
        if not self.is_band:
            return rates
        return rates.reshape(self.items, -1, self.links.block).sum(axis=(0, 2))[None] / self.links.subcarriers

    def link_rates(self, beams: Complex) -> Real:
        """`(items, links)` nats, for `beams` of shape `(items, blocks, width)`; without a surface."""
        links, powers = self.targets, np.vecdot(beams, beams).real[:, None]
        assert links is not None
        images = sparse_product(links.rows, beams.mT)
        loads = links.loading * powers + self.row_parts[0].loads(beams)
        if not self.links.streams:
            terms = np.add.reduceat(links.weights * squared(images), links.starts[:-1], axis=1)
            signal = -(terms + loads.clip(max=0)).min(axis=2, initial=0)
            return np.log1p(signal / (1 + (terms.clip(min=0) + loads.clip(min=0)).sum(axis=2)))
        images = images.reshape(len(beams), len(links.starts) - 1, -1, beams.shape[1])
        noise = (1 + loads.clip(min=0).sum(axis=2))[..., None, None] * np.eye(images.shape[2])
        heard = np.array([images, images * (links.weights[..., links.starts[:-1], None, :] > 0)])
        total, disturbance = np.linalg.slogdet(heard @ adjoint(heard) + noise).logabsdet
        return total - disturbance

    def for_feasibility(self) -> "Problem | None":
        """The largest margin over the targets that are constraints; `None` if there are none, or it is that.

        Items that share their stages share that margin.
        """
        problem = self.with_parts(*self.constraints.parts[isinstance(self.utility, Rates) :])
        is_margin = self.utility == ANY_MARGIN or (self.utility == Margin() and not self.weights.is_shared)
        if is_margin or self.links.has_common or (targets := problem.targets) is None:
            return None
        problem = problem._replace(utility=ANY_MARGIN)
        if np.isfinite(self.power_allowed()).all():
            return problem
        by_row = squared(targets.rows).sum(axis=-1) * -targets.weights.min(axis=-1)
        gains = np.add.reduceat(by_row, targets.starts[:-1], axis=-1)
        if self.is_band:
            gains = gains.reshape(self.items, -1, self.links.block).mean(axis=(0, 2))
        return problem.within_power(_AMPLE_POWER * np.broadcast_to((1 / gains).sum(axis=-1), self.items))

    def within_power(self, limits: Real) -> "Problem":
        """The same problem with one more limit on each item's total power."""
        shares = np.ones(self.constraints.blocks) / limits[:, None, None]
        return self.with_parts(*self.constraints.parts, power_limits(shares, self.constraints.width))

    def with_targets(self, targets: Real) -> "Problem":
        """The problem whose first links have the SINR targets `(..., links)`."""
        links, *others = self.constraints.parts
        assert isinstance(links, Rows)
        forms = links.forms
        factors = -1 / (targets * forms.weights.min(axis=-1)[..., forms.starts[:-1]])[..., None]
        weights = forms.weights * np.where(forms.weights < 0, factors.repeat(forms.lengths, axis=-2), 1)
        loading = forms.loading * np.where(forms.loading < 0, factors, 1)
        return self.with_parts(
            links._replace(forms=replace(forms, weights=weights, loading=loading)), *others
        )

    def item(self, position: int | slice) -> "Problem":
        """The problem with the forms and limits of one item, or of some. The caller sets `items`."""

        def own(forms: KroneckerForms, _: Role) -> KroneckerForms:
            arrays = {name: getattr(forms, name) for name in ("rows", "weights", "loading")}
            return replace(forms, **{name: it[position] for name, it in arrays.items() if it.ndim > 2})

        def with_own_limits(part: Part) -> Part:
            if isinstance(part, EntrySets) and part.limits.ndim > 1:
                return replace(part, limits=part.limits[position])
            return part

        problem = self.with_forms(own, lambda errors: errors[position] if errors.ndim > 3 else errors)
        return problem.with_parts(*map(with_own_limits, problem.constraints.parts))

    def repeated(self, count: int) -> "Problem":
        """A stack of `count` copies of a single problem."""
        if count == self.items:
            return self
        return self._replace(items=count, utility=self.utility.take(_zeros(count)))

    def seen(self, reflections: Complex) -> "Problem":
        """The stack of problems without a surface that these reflections, `(items, elements)`, make."""
        incident, width = self.channels.incident, self.constraints.width
        if incident is None:
            return self

        def through(forms: KroneckerForms, role: Role) -> KroneckerForms:
            if forms.rows.shape[-1] == width:
                return forms
            rows = forms.rows[..., :width] + (forms.rows[..., width:] * reflections[:, None]) @ incident
            if role not in self.channels.relative_errors:
                return forms.with_rows(rows)
            gains = np.add.reduceat(
                squared(rows / self.channels.taper).sum(axis=-1), forms.starts[:-1], axis=-1
            )
            return replace(forms, rows=rows, loading=forms.loading * gains[..., None])

        weights = self.weights._replace(is_shared=False)
        return (
            self.with_forms(through)._replace(channels=Channels(), weights=weights).repeated(len(reflections))
        )

    def within(self, bases: Complex, used: Mask | None = None) -> "Problem":
        """The stack of problems for the beams `bases @ x`, where `bases` is `(items, width, columns)`.

        Block `g` uses the columns `used[:, g]`, or all. Those must be orthogonal and of length 1. Any moduli
        apply to `x`, and then only the mean squared length must be 1, or anything if the modulus is fixed.
        """
        width, blocks, moduli = bases.shape[2], self.constraints.blocks, self.moduli
        is_single = used is not None and used.sum() == blocks
        in_use = np.ones((width, blocks), bool) if used is None else used
        own = squared(bases[..., in_use.argmax(axis=0)])
        parts: list[Part] = []
        for part in self.constraints.parts:
            if isinstance(part, EntrySets) and is_single:
                shares = np.add.reduceat(own[:, part.entries], part.starts[:-1], axis=1)
                parts.append(power_limits(shares / part.limits[..., None], width))
            elif isinstance(part, EntrySets):
                limits = part.limits.repeat(np.diff(part.starts), axis=-1)
                rows = bases[:, part.entries] / np.sqrt(limits)[..., None]
                forms = KroneckerForms.of_rows(rows, np.ones((len(part.entries), blocks)), part.starts)
                parts.append(Rows(Role.CAP, forms, 1.0))
            elif isinstance(part, EqualModuli) and (part.modulus or not is_single):
                parts.append(EqualModuli.of(part.modulus, in_use))
        means = squared(bases).sum(axis=1, keepdims=True) @ in_use / in_use.sum(axis=0)
        lengths = means if moduli and moduli.modulus else 1.0

        def inside(errors: np.ndarray) -> Complex:
            columns = bases[:, None]
            return adjoint(columns) @ (errors @ columns if errors.shape[-2] > 1 else errors.mT * columns)

        inner = self.with_forms(
            lambda it, _: replace(it, rows=it.rows @ bases, loading=it.loading * lengths), inside
        )
        changed = [it for it in inner.constraints.parts if isinstance(it, Rows)]
        constraints = StructuredQCQP(width, blocks, (*changed, *parts))
        inner = inner._replace(constraints=constraints, weights=Weights(used)).repeated(len(bases))
        if isinstance(self.utility, Own):
            inner = inner._replace(utility=replace(self.utility, bases=bases))
        allowed = np.broadcast_to(self.power_allowed(), len(bases))
        needs_scale = self.utility.levels is not None and (inner.power_allowed() > allowed * (1 + 1e-9)).any()
        return inner.within_power(allowed) if needs_scale and not (moduli and moduli.modulus) else inner

    def with_forms(
        self,
        change: Callable[[KroneckerForms, Role], KroneckerForms],
        of_errors: Callable[[np.ndarray], np.ndarray] = np.asarray,
    ) -> "Problem":
        """The problem with a change to all its forms, and one to their errors."""

        def own(part: Rows) -> Rows:
            errors = None if part.errors is None else of_errors(part.errors)
            return part._replace(forms=change(part.forms, part.role), errors=errors)

        changed = [own(it) if isinstance(it, Rows) else it for it in self.constraints.parts]
        utility = self.utility
        utility = Power(change(utility.form, Role.GENERAL)) if utility.form else utility
        return self.with_parts(*changed)._replace(utility=utility)


def power_limits(shares: Real, width: int) -> Rows:
    """The limits `shares @ powers <= 1` on the blocks' powers; `shares` is `(..., limits, blocks)`."""
    (count, blocks), no_rows = shares.shape[-2:], np.empty((0, width), complex)
    return Rows(Role.POWER, KroneckerForms(no_rows, np.empty((0, blocks)), _zeros(count + 1), shares), 1.0)


def _zeros(count: int) -> Index:
    return np.zeros(count, np.intp)
