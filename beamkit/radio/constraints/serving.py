"""Several cells: each group's data reach only some of the antennas."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from beamkit.errors import InputError
from beamkit.numeric import Index, Mask, Real, as_numbers, equal_columns
from beamkit.radio import checks
from beamkit.radio.constraints.kind import ConstraintKind, Transmission
from beamkit.radio.constraints.power import antenna_list
from beamkit.radio.declaration import Option, Sizes
from beamkit.radio.groups import per_group
from beamkit.radio.weight_sets import WeightSet, leak

_NAME = "serving_antennas"


def _serving(value: Any, sizes: Sizes) -> Mask:
    shape = sizes.antennas, len(sizes.labels)
    if isinstance(value, Mapping):
        given = np.zeros(shape)
        for column, antennas in enumerate(per_group(value, _NAME, sizes.labels)):
            name = f"{_NAME} of group {sizes.labels[column]!r}"
            given[checks.indices(antenna_list(antennas), name, sizes.antennas), column] = 1
    else:
        given = as_numbers(value, _NAME, float)
    if shape not in (given.shape, (*given.shape, 1)):
        raise InputError(
            f"{_NAME} has shape {given.shape}; give booleans (antennas, groups) = {shape}, or each group's "
            f'antennas as in {{0: "0-7", 1: "8-15"}}.{" Try its transpose." * (given.shape == shape[::-1])}'
        )
    if (other := (given != 0) & (given != 1)).any():
        raise InputError(f"{_NAME} must hold booleans, or 0 and 1, but holds {given[other][0]:g}.")
    serving = given.reshape(shape) == 1
    if not (served := serving.any(axis=0)).all():
        raise InputError(f"{_NAME} has no antenna for group {sizes.labels[served.argmin()]!r}; give it one.")
    return checks.read_only(serving)


def _for_groups(serving: Mask, sizes: Sizes, columns: Sequence[int]) -> Mask:
    return serving[:, columns]


class _ServingOption(Option):
    def parse(self, value: Any) -> Any:
        """Lists of antennas, such as "0-7", are left for the check to read."""
        return value if isinstance(value, Mapping) else super().parse(value)


class ServingAntennas(ConstraintKind):
    """`W[n, g] = 0` wherever `serving_antennas[n, g]` is false."""

    option = _ServingOption(
        _NAME,
        'The antennas that may send to each group, as in {0="0-7", 1="8-15"}.',
        _serving,
        axes=("antennas", "groups"),
        metavar="TABLE",
        restrict=_for_groups,
    )

    def violation(self, value: Mask, sent: Transmission) -> Real:
        return leak(sent.weights, WeightSet(sent.serving).support(sent.weights.shape))

    def describe(self, value: Mask, position: int | None) -> str:
        return "the choice of serving antennas"


def clusters(serving: Mask) -> list[tuple[Mask, Index]]:
    """Each distinct set of serving antennas, with the groups that it serves."""
    return [(serving[:, groups[0]], groups) for _, groups in equal_columns(serving)]
