"""Beams that are kept on their serving antennas alone, and the problem of their powers."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from beamkit.numeric import Complex, Index, Mask, Real, equal_columns
from beamkit.qcqp.forms import squared
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.structured import EntrySets, Part, Rows, StructuredQCQP
from beamkit.solvers.structured.problem import Problem, Weights, power_limits
from beamkit.solvers.structured.utilities import Power


class Directions(NamedTuple):
    """Some sets of beams for each item of a stack.

    Attributes:
        values: `(items, sets, blocks, entries)`. A block with fewer serving antennas ends in zeros.
        antennas: `(blocks, entries)`: where each value belongs.
        serving: `(width, blocks)`: the antennas of each block.
    """

    values: Complex
    antennas: Index
    serving: Mask

    @classmethod
    def zeros(cls, items: int, sets: int, serving: Mask) -> "Directions":
        """Beams without power."""
        antennas = np.argsort(~serving.T, axis=1, kind="stable")[:, : serving.sum(axis=0).max()]
        return cls(np.zeros((items, sets, *antennas.shape), complex), antennas, serving)

    @classmethod
    def of(cls, beams: Complex, serving: Mask) -> "Directions":
        """The inverse of `dense`."""
        empty = cls.zeros(0, 0, serving)
        return empty._replace(values=np.take_along_axis(beams, empty.antennas[None, None], axis=3))

    def dense(self) -> Complex:
        """`(items, sets, blocks, width)`."""
        beams = np.zeros((*self.values.shape[:3], len(self.serving)), complex)
        np.put_along_axis(beams, self.antennas[None, None], self.values, axis=3)
        return beams

    def chosen(self, sets: Index) -> "Directions":
        """The sets `(items, count)` of each item."""
        return self._replace(values=self.values[np.arange(len(sets))[:, None], sets])

    def images(self, rows: Complex) -> Complex:
        """`(items * sets, rows, blocks)`: what the `rows` of all items, or of each, get from each beam."""
        (items, sets, blocks, _), count = self.values.shape, rows.shape[-2]
        images = np.empty((items, sets, blocks, count), complex)
        for antennas, members in equal_columns(self.serving) if count else ():
            local = self.values[:, :, members, : len(antennas)].reshape(items, -1, len(antennas))
            received = local @ rows[..., antennas].mT
            images[:, :, members] = received.reshape(items, sets, -1, count)
        return images.reshape(items * sets, blocks, count).mT

    def problem_of_powers(self, problem: Problem) -> Problem:
        """A stack with an item for each set of unit beams. Block `g` has one unknown, its entry `g`."""
        items, sets, blocks, _ = self.values.shape

        def for_each_set(values: Any, axes: int) -> Any:
            return values.repeat(sets, axis=0) if values.ndim > axes and items > 1 else values

        def through(forms: KroneckerForms) -> KroneckerForms:
            weights, loading = for_each_set(forms.weights, 2), for_each_set(forms.loading, 2)
            return replace(forms, rows=self.images(forms.rows), weights=weights, loading=loading)

        def of_powers(part: Rows) -> Rows:
            forms = through(part.forms)
            if part.errors is not None:
                loads = part.loads(self.dense().swapaxes(0, 1)).swapaxes(0, 1)
                forms = replace(forms, loading=forms.loading + loads.reshape(items * sets, -1, blocks))
            return part._replace(forms=forms, errors=None)

        given = problem.constraints.parts
        parts: list[Part] = [of_powers(it) for it in given if isinstance(it, Rows)]
        for part in given:
            if isinstance(part, EntrySets):
                parts.append(
                    power_limits(self._shares(part) / for_each_set(part.limits, 1)[..., None], blocks)
                )
        form, owners = problem.utility.form, np.arange(items).repeat(sets)
        scalar = problem._replace(
            constraints=StructuredQCQP(blocks, blocks, tuple(parts)),
            utility=Power(through(form))
            if form
            else problem.utility.take(owners[:1] if problem.is_band else owners),
            weights=Weights(np.eye(blocks, dtype=bool)),
            items=len(owners),
        )
        allowed = problem.power_allowed()[owners]
        needs_scale = (
            scalar.utility.levels is not None and (scalar.power_allowed() > allowed * (1 + 1e-9)).any()
        )
        return scalar.within_power(allowed) if needs_scale else scalar

    def _shares(self, part: EntrySets) -> Real:
        """`(items * sets, limits, blocks)`: the power that each beam puts under each limit."""
        covers = np.zeros((len(self.serving), part.size))
        covers[part.entries, np.arange(part.size).repeat(np.diff(part.starts))] = 1
        by_block = squared(self.values).reshape(-1, *self.antennas.shape).swapaxes(0, 1)
        return np.moveaxis(by_block @ covers[self.antennas], 0, 2)
