"""`read_element` and `read_array`: the ports of one or more files, on one grid."""

import glob
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamkit.errors import InputError, warn
from beamkit.files.channels.limits import check_entries
from beamkit.files.channels.names import label_order
from beamkit.files.channels.variables import Caution
from beamkit.files.output import StrPath, as_path
from beamkit.files.patterns.formats import naming, open_pattern, read_samples
from beamkit.files.patterns.frames import rotation_of, tabulate
from beamkit.files.patterns.joining import joined
from beamkit.files.patterns.positions import read_positions
from beamkit.files.patterns.samples import ANY_FREQUENCY, SMALLER, Header, LayoutError, Samples
from beamkit.numeric import Real
from beamkit.radio.arrays import AntennaArray, MeasuredArray, measured_array
from beamkit.radio.link_budget import SPEED_OF_LIGHT
from beamkit.radio.response_table import ResponseTable
from beamkit.radio.wavelengths import Lengths, frequencies_differ, hertz_text
from beamkit.text import counted, printable


def read_element(
    path: StrPath, boresight: str = "+x", *, frequency: float | str | None = None
) -> ResponseTable:
    """Read one antenna's pattern, for the `element` of an array.

    Args:
        path: An HFSS `.ffd`, a CST `.ffs` or listing, an MSI file, or a table over theta and phi or over
            azimuth and elevation.
        boresight: The file's axis that becomes beamkit's +x. Field solvers often use `"+z"`.
        frequency: In hertz or as text. The nearest in the file is read; a file of several needs it.

    Raises:
        InputError: If the file is damaged, is of another format, or holds several ports.
    """
    return Ports([as_path(path)], boresight, frequency).element()


def read_array(
    paths: StrPath | Iterable[StrPath],
    positions: ArrayLike | StrPath | None = None,
    boresight: str = "+x",
    *,
    frequency: float | str | None = None,
    unit: str | None = None,
) -> MeasuredArray:
    """Read the pattern of each port of an array.

    Args:
        paths: A file of all ports, a list of files, or a name such as `"port*.ffd"`. The formats are those of
            `read_element`.
        positions: Only if each port's phases are referred to its own place, and not to one origin: those
            places in the files' frame, as `(antennas, 3)` or as a table with the columns x, y and z.
        boresight: As for `read_element`.
        frequency: As for `read_element`.
        unit: Of the positions, as in `AntennaArray`.

    Raises:
        InputError: If a file is damaged or of another format, or if the files do not fit together.
    """
    return Ports(port_files(paths), boresight, frequency).array(positions, unit)


def port_files(paths: StrPath | Iterable[StrPath]) -> list[Path]:
    """The files of the ports. Those that match a `*`, or come in no order, are sorted by their numbers."""
    if isinstance(paths, str | os.PathLike) or not isinstance(paths, Iterable):
        path = as_path(paths)
        if "*" not in str(path) or os.path.lexists(path):
            return [path]
        paths = iter(glob.glob(glob.escape(str(path)).replace("[*]", "*")) or [str(path)])  # noqa: PTH207
    files = [as_path(it) for it in paths]
    if not files:
        raise InputError("No pattern file is given. Give one file, or one per port.")
    in_text_order = sorted(files, key=str)
    order = label_order([str(it) for it in in_text_order])
    if not isinstance(paths, Sequence):
        return [in_text_order[k] for k in order] or in_text_order
    if order and files == in_text_order:
        warn(
            "The pattern files are sorted as text, so that 10 comes before 2, and the ports are in that "
            'order. To sort them by number, give one name such as "port*.ffd".'
        )
    return files


class Ports:
    """The ports of some files. `read_table` explains `given` and `in_dbi`.

    Attributes:
        tables: Each holds one or more ports, in beamkit's frame.
        headers: One for each table.
        format: That of the last file.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        boresight: str,
        frequency: float | str | None,
        given: Mapping[str, Real] | None = None,
        *,
        in_dbi: bool = False,
        any_frequency: bool = False,
    ) -> None:
        self._rotation, self._frequency = rotation_of(boresight), Lengths(None, frequency).frequency
        self._paths: list[Path] = []
        self._notes: dict[str, dict[Path, None]] = {}
        self.tables: list[ResponseTable] = []
        self.headers: list[Header] = []
        wanted = self._frequency or (ANY_FREQUENCY if any_frequency else None)
        for path in paths:
            with naming(path):
                self.format, text = open_pattern(path)
                for samples in read_samples(self.format, text, wanted, given or {}, in_dbi=in_dbi):
                    self._add(path, samples)

    @property
    def count(self) -> int:
        """The number of ports."""
        return sum(table.num_antennas for table in self.tables)

    def element(self) -> ResponseTable:
        """The only port."""
        if self.count > 1:
            raise InputError(
                printable(f"{self._paths[0]}: It holds {self.count} ports, but an element is one. ")
                + 'Use read_array, or kind = "measured" in a scenario file.'
            )
        return self._with_warnings(self.tables[0])

    def array(self, positions: ArrayLike | StrPath | None, unit: str | None) -> MeasuredArray:
        """All ports as an array. This empties `tables`."""
        places = self._places(positions, unit)
        flat = [path for path, header in zip(self._paths, self.headers, strict=True) if not header.has_phase]
        if flat and places is None and self.count > 1:
            raise LayoutError(
                printable(f"{flat[0]}: It has gains without phases, which cannot say how the ports add up. ")
                + "Export complex fields, or give positions."
            )
        return measured_array(self._with_warnings(joined(self.tables, places)))

    def lines(self, *, cautions: bool) -> list[str]:
        """The cautions or the other notes, each after the name of its first file."""
        return [
            printable(f"{first.name}{f' and {len(more)} more' * bool(more)}: {note}")
            for note, (first, *more) in self._notes.items()
            if isinstance(note, Caution) == cautions
        ]

    def _add(self, path: Path, samples: Samples) -> None:
        """Put samples on a grid, and refuse them if they do not fit the first port."""
        notes, last = list(samples.header.notes), samples.header.frequency
        if last and self._frequency and frequencies_differ(last, self._frequency):
            notes.append(Caution(f"It is for {hertz_text(last)}, not {hertz_text(self._frequency)}."))
        self.tables.append(tabulate(samples, self._rotation, notes))
        self.headers.append(samples.header)
        self._paths.append(path)
        if samples.header.has_phase and (mistake := self.tables[-1].likely_mistake()):
            notes.append(Caution(mistake))
        for note in notes:
            self._notes.setdefault(note, {})[path] = None
        name, first = self._paths[0].name, self.headers[0].frequency
        if self.tables[-1].components != self.tables[0].components:
            raise InputError(f"Only one of it and {name} has two field components. Export both alike.")
        if first and last and frequencies_differ(first, last):
            raise InputError(
                f"It is for {hertz_text(last)}, but {name} for {hertz_text(first)}. Export all ports at one "
                "frequency."
            )
        check_entries((len(self.tables), self.tables[-1].responses.size), "The array", SMALLER)

    def _places(self, positions: Any, unit: str | None) -> Real | None:
        """In wavelengths and beamkit's frame, the points that the phases are referred to, if they differ."""
        hertz = self.headers[0].frequency or self._frequency
        if positions is None:
            if unit is not None:
                raise InputError("unit is that of positions; give them, or leave it out.")
            origins = np.array([it.origin for it in self.headers])
            if not (hertz and np.ptp(origins, axis=0).any()):
                return None
            places = origins * hertz / SPEED_OF_LIGHT
        else:
            if isinstance(positions, str | os.PathLike):
                positions = read_positions(as_path(positions))
            places = AntennaArray(positions, unit=unit, frequency=hertz).positions
        if len(places) != self.count:
            raise InputError(
                f"positions has {counted(len(places), 'row')}, for {counted(self.count, 'port')}. Give one "
                "per port. For one pattern at many positions, use AntennaArray with read_element."
            )
        centred = places - places.mean(axis=0)
        if np.linalg.norm(places.mean(axis=0)) > np.linalg.norm(centred, axis=1).max() + 1:
            places = centred  # a distant origin only adds a common phase, which would need fine steps
        return places @ self._rotation.T

    def _with_warnings(self, table: ResponseTable) -> ResponseTable:
        """Warn, and return the table with what the designs that use it must know."""
        for line in self.lines(cautions=True):
            warn(line)
        cautions = (*(printable(it) for it in self._notes if isinstance(it, Caution)), *table.cautions)
        return replace(table, cautions=cautions, frequency=self._frequency or self.headers[0].frequency)
