"""A taper as a change of variables: the weights are `taper * x`, and the entries of `x` have equal moduli.

The rows take the taper into their columns. Where the moduli are equal, any weighted sum of a block's squared
entries is a multiple of its power, so loadings and limits on sets of antennas only change by a factor.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from beamkit.numeric import Complex, Real
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.structured import EntrySets, EqualModuli, Part, Role, Rows
from beamkit.solvers.structured.found import Found, Settings, Start
from beamkit.solvers.structured.problem import Problem, power_limits
from beamkit.solvers.structured.utilities import Own, Power

Search = Callable[[Problem, Settings, Sequence[Start]], Found]

_EQUAL = 1e-12


def search_with_taper(search: Search, problem: Problem, settings: Settings, starts: Sequence[Start]) -> Found:
    """What `search` finds for `x`, as the weights, bounds and multipliers of the problem with the taper."""
    change, is_infeasible = _Change(problem), settings.is_infeasible
    if is_infeasible is not None:
        settings = settings._replace(is_infeasible=lambda y: is_infeasible(change.multipliers(y[None], 0)[0]))
    found = search(
        change.untapered(), settings, [it._replace(beams=it.beams / change.taper) for it in starts]
    )
    cost = float(isinstance(problem.utility, Power) and not problem.utility.form)
    found = found._replace(beams=found.beams * change.taper)
    if cost and np.ptp(change.means) > _EQUAL:  # the search has weighted the blocks' powers equally
        bounds = found.bounds * change.means.min()
        return found._replace(bounds=bounds, multipliers=found.multipliers[:, :0], proofs=None)
    proofs = None if found.proofs is None else change.multipliers(found.proofs, cost)
    return found._replace(multipliers=change.multipliers(found.multipliers, cost), proofs=proofs)


class _Change:
    """The change of variables for one problem or a stack.

    Attributes:
        taper: `(width,)`, positive.
        means: `(blocks,)`: the power of each block's weights over that of its `x`.
    """

    def __init__(self, problem: Problem) -> None:
        assert problem.moduli is not None and problem.moduli.taper is not None
        self._problem, self._moduli, self.taper = problem, problem.moduli, problem.moduli.taper
        self._squares = self.taper[:, None] ** 2 * self._moduli.used
        self.means = self._squares.sum(axis=0) / self._moduli.used.sum(axis=0)

    def untapered(self) -> Problem:
        """The problem for `x`. An analog stage has only its phases there."""
        taper, channels = self.taper, self._problem.channels

        def scaled(forms: KroneckerForms, _: Role) -> KroneckerForms:
            columns = np.pad(taper, (0, forms.rows.shape[-1] - len(taper)), constant_values=1)
            return replace(forms, rows=forms.rows * columns, loading=forms.loading * self.means)

        problem = self._problem.with_forms(
            scaled, lambda errors: errors * taper * (taper[:, None] if errors.shape[-2] > 1 else taper)
        )
        if channels.incident is not None:
            channels = channels._replace(incident=channels.incident * taper, taper=taper)
        if isinstance(utility := problem.utility, Own):
            utility = replace(utility, function=partial(self._of_tapered, utility))
        parts = map(self._on_entries, problem.constraints.parts)
        return problem.with_parts(*parts)._replace(channels=channels, utility=utility)

    def multipliers(self, y: Real, cost: float) -> Real:
        """The `(items, constraints)` multipliers for `x`, as those that give the weights the same Lagrangian.

        The two differ by a diagonal that adds up to 0 in each block, which the moduli's multipliers take up.
        `cost` is the factor on the power.
        """
        if not (y.size and self._problem.is_quadratic):
            return y
        parts, moduli, y = self._problem.constraints.parts, self._moduli, y.copy()
        pieces = np.split(y, np.cumsum([it.size for it in parts])[:-1], axis=1)
        diagonal, loading = np.zeros((len(y), *moduli.used.shape)), np.full((len(y), 1, 1), cost)
        for part, own in zip(parts, pieces, strict=True):
            if isinstance(part, Rows):
                loading = loading + own[:, None] @ part.forms.loading
            elif isinstance(part, EntrySets):
                prices = self._by_antenna(part, own / part.limits)
                diagonal += prices * self._squares
                if (means := self._set_means(part)) is not None:
                    diagonal -= self._by_antenna(part, own / part.limits * means)
        diagonal += loading * self._squares
        diagonal -= diagonal.mean(axis=1, keepdims=True, where=moduli.used)
        is_stated = moduli.used & (moduli.used.cumsum(axis=0) > (moduli.modulus is None))
        position = next(k for k, part in enumerate(parts) if part is moduli)
        pieces[position] -= diagonal.mT[:, is_stated.T] * (moduli.modulus or 1) ** 2
        return y

    def _of_tapered(self, utility: Own, x: Complex) -> tuple[float, Complex]:
        value, gradient = utility.function(x * self.taper)
        return value, gradient * self.taper

    def _on_entries(self, part: Part) -> Part:
        if isinstance(part, EqualModuli):
            return replace(part, taper=None)
        if isinstance(part, Rows):
            return part
        if (means := self._set_means(part)) is not None:
            return replace(part, limits=part.limits / means)
        shares = _sums(part, self._squares) / self._moduli.used.sum(axis=0)
        return power_limits(shares / part.limits[..., None], len(self.taper))

    def _set_means(self, sets: EntrySets) -> Real | None:
        """The mean square of the taper on each set, unless it differs between the blocks that use the set."""
        totals, counts = _sums(sets, self._squares), _sums(sets, self._moduli.used.astype(float))
        means = np.where(counts.any(axis=1), totals.sum(axis=1) / counts.sum(axis=1).clip(1), 1.0)
        return means if np.allclose(totals, means[:, None] * counts, rtol=_EQUAL, atol=0) else None

    def _by_antenna(self, sets: EntrySets, prices: Real) -> Real:
        """`(items, width, 1)`: the sum of the prices of the sets that hold each antenna."""
        totals = np.zeros((len(self.taper), len(prices)))
        np.add.at(totals, sets.entries, prices.T.repeat(np.diff(sets.starts), axis=0))
        return totals.T[..., None]


def _sums(sets: EntrySets, values: Real) -> Real:
    return np.add.reduceat(values[sets.entries], sets.starts[:-1])
