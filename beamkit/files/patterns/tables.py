"""Tables with a row per direction, such as CST's listings, HFSS's reports and a chamber's exports."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from beamkit.files.channels.names import label_order, role_of
from beamkit.files.channels.text.labels import INDEX_NAME, Column, counts_up
from beamkit.files.patterns.angles import take_angles
from beamkit.files.patterns.columns import Series, table_columns
from beamkit.files.patterns.quantities import read_quantities
from beamkit.files.patterns.samples import Header, LayoutError, NoAnglesError, Samples, nearest
from beamkit.numeric import Index, Real
from beamkit.radio.quantities import FREQUENCY

_LEAST_HERTZ = 1e5  # a smaller frequency without a unit is not in hertz


def read_table(
    text: str, wanted: float | None, given: Mapping[str, Real], *, is_cst: bool, in_dbi: bool
) -> list[Samples]:
    """The ports of a table: all at once if they are its columns, and one by one if they are among its rows.

    A scenario file may have `given` its angles beside the table, and may say that a lone column is `in_dbi`.
    """
    columns, notes = table_columns(text), list[str]()
    if receiver := next((it.name for it in columns if role_of(it.name) in ("user", "rx")), None):
        raise NoAnglesError(f"Its column {receiver!r} suggests channels. Remove it, or use read_channels.")
    port = _take(columns, lambda it: role_of(it.name) in ("antenna", "tx") and not it.is_complex)
    if not port and len(columns) == 4:  # `el` for the element, in `az,el,re,im`
        port = _take(columns, lambda it: it.name.lower() == "el" and counts_up(_labels(it)[0]))
    band = _take(columns, lambda it: role_of(it.name) == "frequency")
    if not columns:
        raise NoAnglesError("It has no columns of angles, gains or fields.")
    azimuth, elevation = take_angles(columns, given, notes)
    if any(it.name for it in columns):
        columns = [it for it in columns if it.name and not INDEX_NAME.fullmatch(it.name)]
    if in_dbi and len(columns) == 1 and not re.search(r"(?i)loss|atten|dbd", columns[0].name):
        columns = [replace(columns[0], name="gain_dbi")]
    values, has_phase, spare = read_quantities(columns, notes, is_cst=is_cst)
    frequencies, which = _frequencies(band) if band else ([], np.zeros(len(values), int))
    chosen = nearest(frequencies, wanted)
    labels, number = _labels(port) if port else ([""], np.zeros(len(values), int))
    kept = np.flatnonzero(which == chosen)
    ends = np.bincount(number[kept], minlength=len(labels)).cumsum()
    ports = np.split(kept[number[kept].argsort(kind="stable")], ends[:-1])
    if absent := [label for label, rows in zip(labels, ports, strict=True) if not rows.size]:
        raise LayoutError(f"Port {absent[0]} has no rows at the frequency that is read. Add them.")
    if spare and 2 * len(np.unique((azimuth + 1j * elevation)[ports[0]])) <= ports[0].size:
        raise LayoutError(
            f"Its directions repeat, perhaps for each {spare[0].name!r}. Keep one pattern, or name that "
            "column port or frequency."
        )
    header = Header(has_phase, frequencies[chosen] if frequencies else None, frequencies, notes=notes)
    return [Samples(azimuth[rows], elevation[rows], values[rows], header) for rows in ports]


def _take(columns: list[Series], is_it: Callable[[Series], bool]) -> Series | None:
    """Remove the one column of a kind, if there is just one."""
    if len(found := list(filter(is_it, columns))) != 1:
        return None
    columns.remove(found[0])
    return found[0]


def _labels(column: Series) -> tuple[list[str], Index]:
    """The distinct labels in the order of their numbers, and each row's position among them."""
    is_text = isinstance(column.content, Column) and not column.is_real
    cells = np.array(column.content.cells) if is_text else column.keys()  # type: ignore[union-attr]
    distinct, first, position = np.unique(cells, return_index=True, return_inverse=True)
    order = first.argsort() if is_text else np.arange(len(first))
    labels = [str(it).removesuffix(".0") for it in distinct[order]]
    by_number = label_order(labels) or list(range(len(labels)))
    return [labels[k] for k in by_number], order[by_number].argsort()[position]


def _frequencies(column: Series) -> tuple[list[float], Index]:
    """The distinct frequencies in hertz, and each row's position among them; none if the unit is unknown."""
    if not column.is_real and len(_labels(column)[0]) == 1:
        return [], np.zeros(len(column), int)
    distinct, position = np.unique(column.keys(), return_inverse=True)
    unit = re.search(r"[kmg]?hz", column.name.lower())
    if distinct[0] > 0 and (unit or distinct[0] >= _LEAST_HERTZ):
        return (distinct * (FREQUENCY.units[unit[0]] if unit else 1)).tolist(), position  # type: ignore[operator]
    if len(distinct) > 1:
        raise LayoutError(f"The unit of {column.name!r} is not clear. Add [GHz] or [MHz] to its name.")
    return [], position
