"""A compiled scenario, and the way back from its unknowns and multipliers to weights and users."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beamkit.beamforming.compiler.rows import Section, sections
from beamkit.beamforming.compiler.serving import restricted
from beamkit.errors import InputError
from beamkit.numeric import Complex, Mask, Real, finite
from beamkit.qcqp.forms import totals
from beamkit.qcqp.problem import QCQP
from beamkit.qcqp.structured import Rows, StructuredQCQP
from beamkit.radio.constraints.serving import clusters
from beamkit.radio.layout import serving_of
from beamkit.radio.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Compiled:
    """A scenario as a QCQP that minimises total power, in watts.

    Attributes:
        structured: Its constraints on weights that are 0 outside `serving`.
        serving: The live serving antennas. In `problem`, no target or cap depends on other weights.
    """

    structured: StructuredQCQP
    sections: tuple[Section, ...]
    serving: Mask | None = None

    @cached_property
    def problem(self) -> QCQP:
        """Its constraints come in this order: SINR targets, interference caps, per-antenna limits, caps on
        sets of antennas, total power, moduli, constraints of your own, and EIRP masks."""
        return self.restricted.general

    @cached_property
    def restricted(self) -> StructuredQCQP:
        """`structured`, with rows that do not see the weights outside `serving`."""
        if self.serving is None:
            return self.structured
        parts = tuple(restricted(part, self.serving) for part in self.structured.parts)
        return replace(self.structured, parts=parts)

    @property
    def kinds(self) -> NDArray[np.str_]:
        """The kind of each constraint, as in `Section`."""
        return np.repeat([it.kind for it in self.sections], [len(it.owners) for it in self.sections])

    @property
    def row_count(self) -> int:
        """At least as many rows as `problem` has."""
        views = 1 if self.serving is None else len(clusters(self.serving))
        parts, width = self.structured.parts, self.structured.width
        errors = sum(it.size * width for it in parts if isinstance(it, Rows) and it.errors is not None)
        return errors * views + sum(it.row_count * (views if isinstance(it, Rows) else 1) for it in parts)

    def weights(self, x: ArrayLike) -> Complex:
        """The beamformer `(antennas, groups)` whose columns are stacked in `x`."""
        vector, size = finite(x, "x"), self.structured.width * self.structured.blocks
        if vector.size != size:
            raise InputError(f"x has {vector.size} entries; this problem has {size} unknowns.")
        weights = vector.reshape(self.structured.blocks, -1).T
        return np.ascontiguousarray(weights if self.serving is None else weights * self.serving)

    def vector(self, weights: ArrayLike) -> Complex:
        """`vec(weights)`, the inverse of `weights`."""
        beams, shape = finite(weights, "weights"), (self.structured.width, self.structured.blocks)
        if beams.shape != shape and (*beams.shape, 1) != shape:
            raise InputError(f"The weights have shape {beams.shape}; give (antennas, groups) = {shape}.")
        return beams.T.ravel()


def compile_scenario(scenario: Scenario, antennas: int | None = None) -> Compiled:
    """The constraints of one scenario or a stack. Give `antennas` if the users' rows have more columns."""
    shape = antennas or scenario.num_antennas, scenario.num_columns
    kept = tuple(section for section in sections(scenario, shape[0]) if len(section.owners))
    return Compiled(StructuredQCQP(*shape, tuple(it.part for it in kept)), kept, serving_of(scenario))


def by_owner(compiled: Compiled, values: Real) -> dict[str, Real]:
    """One value per constraint, added up for each user, primary user, antenna, cap or beam, by kind."""
    owners = np.concatenate([section.owners for section in compiled.sections])
    kinds, names = compiled.kinds, dict.fromkeys(section.kind for section in compiled.sections)
    return {name: totals(owners[kinds == name], values[kinds == name]) for name in names}
