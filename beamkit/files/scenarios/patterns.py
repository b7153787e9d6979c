"""A measured array or an element of a scenario file: from pattern files, or from plain arrays."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from beamkit.errors import InputError, unknown_choice
from beamkit.files.channels.options import READ_OPTIONS
from beamkit.files.channels.reading import files_of
from beamkit.files.patterns.angles import KEYS
from beamkit.files.patterns.positions import read_positions
from beamkit.files.patterns.reading import Ports, port_files
from beamkit.files.patterns.samples import LayoutError, NoAnglesError
from beamkit.files.scenarios.document import is_file_name
from beamkit.files.scenarios.sources import load_matrix, locate, read_matrix
from beamkit.files.scenarios.stored_patterns import own_angles, read_stored
from beamkit.numeric import Real
from beamkit.radio.arrays import MeasuredArray
from beamkit.radio.elements import Element, as_element
from beamkit.radio.quantities import ANGLE, parse_quantity

T = TypeVar("T")

_FILE_KEYS = ("file", "boresight")
_RANGE = ("start", "stop", "step")
_MOST_ANGLES = 36_001  # a full turn in hundredths of a degree


@dataclass
class ArrayFiles:
    """Reads the files of the table `name`, from `folder` and at the carrier, and lists them in `paths`."""

    name: str
    folder: Path
    frequency: float | None
    paths: list[Path] = field(default_factory=list)

    def positions(self, given: Any) -> Any:
        """Those that are written out, or those in a file."""
        if not isinstance(given, str):
            return given
        self.paths.append(locate(given, self.folder))
        return read_positions(self.paths[-1])

    def element(self, given: Any) -> Element:
        """From a name, a file, or a table of arrays."""
        if is_file_name(given) or (isinstance(given, dict) and "file" in given):
            return self._ports(given, {}).element()
        if not isinstance(given, dict):
            return as_element(given)
        return self._pattern(given, f"{self.name}.element", Ports.element, as_element)

    def measured(self, given: dict[str, Any]) -> MeasuredArray:
        """From the keys of a measured array."""
        positions, unit = self.positions(given.pop("positions", None)), given.pop("unit", None)

        def from_arrays(arrays: dict[str, Any]) -> MeasuredArray:
            if missing := [key for key in ("responses", "azimuth_deg") if key not in arrays]:
                raise InputError(f"A measured array needs {' and '.join(missing)}.")
            if positions is not None or unit is not None:
                raise InputError("positions and unit go with pattern files, but responses is a plain array.")
            return MeasuredArray(**arrays)

        return self._pattern(given, self.name, lambda ports: ports.array(positions, unit), from_arrays)

    def _pattern(
        self,
        table: dict[str, Any],
        name: str,
        from_ports: Callable[[Ports], T],
        from_arrays: Callable[..., T],
    ) -> T:
        """Pattern files give ports. Any other file, or one with a channel file's options, gives an array."""
        angles = self._arrays({key: table[key] for key in KEYS if key in table}, name, {})
        rest = {key: it for key, it in table.items() if key not in KEYS}
        key, given = next(iter(rest.items()), (None, None))
        fault = None
        if len(rest) == 1 and key in ("responses", "gain_dbi") and self._may_be_pattern(given):
            try:
                return from_ports(self._ports(given, angles, in_dbi=key == "gain_dbi"))
            except InputError as error:
                is_one_file = isinstance(given, str) or list(rest[key]) == ["file"]
                if not (is_one_file and isinstance(error, LayoutError)):
                    raise InputError(f"{key}: {error}") from None
                fault = None if isinstance(error, NoAnglesError) else InputError(f"{key}: {error}")
        try:
            return from_arrays(self._arrays(rest, name, angles))
        except InputError as error:
            raise fault or error from None

    def _may_be_pattern(self, given: Any) -> bool:
        if isinstance(given, dict):
            is_plain = given.keys().isdisjoint(READ_OPTIONS) and self._may_be_pattern(given.get("file"))
            return is_plain or given.keys() >= set(_FILE_KEYS)
        if isinstance(given, list):
            return any(map(is_file_name, given))
        return isinstance(given, str) and len(files_of(locate(given, self.folder))) == 1

    def _ports(self, given: Any, angles: dict[str, Any], *, in_dbi: bool = False) -> Ports:
        options = given if isinstance(given, dict) else {"file": given}
        if stray := [key for key in options if key not in _FILE_KEYS]:
            raise unknown_choice("key of a pattern file", stray[0], _FILE_KEYS)
        names = options["file"]
        files = port_files(
            [locate(str(it), self.folder) for it in names]
            if isinstance(names, list)
            else locate(str(names), self.folder)
        )
        self.paths += files
        return Ports(files, options.get("boresight", "+x"), self.frequency, angles, in_dbi=in_dbi)

    def _arrays(self, table: dict[str, Any], name: str, angles: dict[str, Any]) -> dict[str, Any]:
        """Each key's written values, range or file; and `angles`, or those that a file gives its rows."""
        arrays: dict[str, Any] = {}
        labelled: dict[str, Real] = {}
        for key, given in table.items():
            try:
                values, own = self._array(key, given, f"{name}.{key}", angles)
            except InputError as error:
                raise InputError(f"{key}: {error}") from None
            if any(not np.array_equal(own[it], labelled[it]) for it in own.keys() & labelled.keys()):
                raise InputError(f"{key} has other angles than {next(iter(arrays))}. Store both alike.")
            arrays[key], labelled = values if np.iscomplex(values).any() else values.real, labelled | own
        return arrays | angles | labelled

    def _array(self, key: str, given: Any, name: str, angles: dict[str, Any]) -> tuple[Any, dict[str, Real]]:
        if isinstance(given, dict) and given.keys() & _RANGE:
            return _range(given), {}
        if isinstance(given, int | float | list):
            rows = given if isinstance(given, list) else [given]
            return load_matrix(rows, "channels", self.folder, name)[0], {}
        reading, files = read_matrix(given, self.folder, name, partial(read_stored, key))
        self.paths += files
        values, own = reading.array, {} if key in KEYS else own_angles(reading, angles)
        if own:
            return values.reshape(-1, values.shape[-1]), own
        return values[0] if values.shape[:-2] == (1,) else values, own


def _range(given: dict[str, Any]) -> Real:
    if given.keys() == set(_RANGE):
        start, stop, step = (parse_quantity(given[key], ANGLE) for key in _RANGE)
        steps = (stop - start) / step if step else math.inf
        if 0 <= steps < _MOST_ANGLES and abs(steps - round(steps)) < 1e-6:
            return np.linspace(start, stop, round(steps) + 1)
    raise InputError(
        "Write a range as {start = -90, stop = 90, step = 2}: whole steps must lead from start to stop, "
        f"which is included, in at most {_MOST_ANGLES:,} angles."
    )
