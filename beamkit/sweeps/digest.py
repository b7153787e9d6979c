"""A short digest of what a sweep computes, by which it recognises its own table."""

import dataclasses
from collections.abc import Iterator, Mapping
from hashlib import sha256
from typing import Any

import numpy as np

from beamkit.radio.arrays import AntennaArray
from beamkit.radio.options import FIELDS
from beamkit.radio.participants import MulticastGroup
from beamkit.radio.receivers import Receivers
from beamkit.radio.response_table import ResponseTable
from beamkit.radio.scenario import Scenario


def digest(value: Any) -> str:
    """Twelve hexadecimal digits that depend on the content of `value`, and are the same in every run."""
    hashed = sha256()
    for part in _parts(value):
        hashed.update(part + b"\0")
    return hashed.hexdigest()[:12]


def _parts(value: Any) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield repr(value.shape).encode()
        flat = value.reshape(-1)
        for first in range(0, flat.size, 2**16):
            # Seven digits, so that a machine which rounds a sine otherwise can resume a sweep.
            fraction, exponent = np.frexp(flat[first : first + 2**16].astype("<c16").view("<f8"))
            yield fraction.astype("<f4").tobytes() + exponent.astype("<i4").tobytes()
    elif isinstance(value, Mapping):
        yield from _parts(sorted(value.items(), key=lambda pair: str(pair[0])))
    elif isinstance(value, list | tuple):
        yield f"{len(value)} items".encode()
        for item in value:
            yield from _parts(item)
    elif dataclasses.is_dataclass(value):
        yield type(value).__name__.encode()
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        if isinstance(value, Scenario):  # tables that were begun before an option existed must still resume
            unused = [it.name for it in FIELDS if it.version > 1 and not it.is_set(fields[it.name])]
            fields = {name: field for name, field in fields.items() if name not in (*unused, "has_target")}
            if value.array and value.frequency_offsets is not None:
                fields["frequency"] = value.array.frequency
        elif isinstance(value, AntennaArray) and value.slants_deg:
            fields["slants_deg"] = value.slants_deg
        elif isinstance(value, ResponseTable):
            del fields["cautions"], fields["frequency"]
        elif isinstance(value, Receivers):
            del fields["rx"]  # as above; `starts` implies it
        elif isinstance(value, MulticastGroup):
            del fields["has_target"]
        yield from _parts(fields)
    elif value is None or isinstance(value, str | int | float | np.generic):
        yield str(value).encode(errors="backslashreplace")
    else:  # a solver of the user's own, whose attributes may be the state of a run
        yield f"{type(value).__name__} {getattr(value, 'name', '')}".encode()
