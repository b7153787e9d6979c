"""The kinds of array by their names in files, and an array from its stored description."""

from collections.abc import Callable
from typing import Any

import numpy as np

from beamkit.errors import unknown_choice
from beamkit.radio.arrays import AntennaArray, MeasuredArray
from beamkit.radio.uniform_arrays import CircularArray, LinearArray, PlanarArray

ARRAY_KINDS: dict[str, tuple[type[AntennaArray], tuple[str, ...]]] = {
    cls._KIND: (cls, cls._KEYS)
    for cls in (LinearArray, PlanarArray, CircularArray, MeasuredArray, AntennaArray)
}
"""Each kind's class, and the keywords besides `element` and those of polarisation that rebuild it."""


def array_from_dict(description: dict[str, Any], load: Callable[[Any], Any] = np.asarray) -> AntennaArray:
    """The inverse of `array_to_dict`, where `load` is that of `store`."""

    def loaded(table: dict[str, Any]) -> dict[str, Any]:
        return {key: load(it) if key.endswith("responses") else it for key, it in table.items()}

    keywords = dict(description)
    kind = keywords.pop("kind", None)
    if kind not in ARRAY_KINDS:
        raise unknown_choice("kind of array", kind, ARRAY_KINDS)
    if kind == "measured":
        return MeasuredArray(**loaded(keywords))
    if isinstance(table := keywords.get("element"), dict):
        keywords["element"] = loaded(table)
    return ARRAY_KINDS[kind][0](**keywords, unit="wavelengths")
