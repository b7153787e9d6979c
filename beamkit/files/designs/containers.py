"""The entries of a saved design in a `.npz`, `.mat` or `.json` file.

Binary files are read by the readers of channel files, which see every size before they allocate and never
unpickle. Those load only numbers, so there `details` is JSON held as bytes.
"""

import json
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from beamkit.errors import InputError
from beamkit.files.channels import limits
from beamkit.files.channels.formats.detect import open_file, parsing
from beamkit.files.channels.variables import Variable, to_complex
from beamkit.files.designs.mat_text import text_variable
from beamkit.files.designs.scenario import Arrays, Details
from beamkit.files.output import StrPath, as_path
from beamkit.files.plain import to_json

FORMAT, VERSIONS = "beamkit-design", (1, 2, 3)

MAX_JSON_BYTES = 2**28
MAX_MAT_BYTES = 2**31  # of one variable, in the format of MATLAB's `save -v7`

Record = Mapping[str, Any]

_JSON_BYTES_PER_ENTRY = 40  # two numbers with all their digits
_IN_PARTS = "Save the batch in parts, or only its weights as .npy."


def write_npz(record: Record, file: IO[bytes]) -> None:
    """A file that `numpy.load` opens without pickles."""
    np.savez(file, **_as_arrays(record))  # type: ignore[arg-type]


def write_mat(record: Record, file: IO[bytes]) -> None:
    """A MAT v7 file. It is compressed because only then does it carry checksums."""
    from scipy.io import savemat

    arrays = _as_arrays(record)
    if max(array.nbytes for array in arrays.values()) >= MAX_MAT_BYTES:
        raise InputError(f"A MAT file holds arrays of up to {MAX_MAT_BYTES >> 20:,} MiB. Save it as .npz.")
    texts = [name for name, array in arrays.items() if array.dtype.kind == "U" and name != "status"]
    savemat(file, {name: array for name, array in arrays.items() if name not in texts}, do_compression=True)
    file.writelines(text_variable(name, arrays[name]) for name in texts)


def write_json(record: Record, file: IO[bytes]) -> None:
    """One strict JSON object, with one entry per line."""
    lines = (f' "{name}": {to_json(value, spell_infinity=True)}' for name, value in record.items())
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    if len(text) > MAX_JSON_BYTES:
        raise InputError(f"As JSON it is over the limit of {MAX_JSON_BYTES >> 20} MiB. Save it as .npz.")
    file.write(text.encode())


WRITERS: dict[str, Callable[[Record, IO[bytes]], None]] = {
    ".npz": write_npz,
    ".mat": write_mat,
    ".json": write_json,
}


def check_room(path: Path, entries: int) -> None:
    """Refuse, before the work is done, a format that cannot hold channels of so many complex entries."""
    most = {".json": MAX_JSON_BYTES // _JSON_BYTES_PER_ENTRY, ".mat": MAX_MAT_BYTES // 16 - 1}
    if entries > most.get(path.suffix.lower(), entries):
        raise InputError(f"{path} cannot hold channels of {entries:,} entries. Save the design as .npz.")


def read_record(path: Path) -> tuple[Arrays, Details] | None:
    """The arrays of numbers and the details, or `None` if the file is not a saved design.

    The format is told from the content. Damage raises whatever its parser raises.
    """
    if path.is_file() and _is_json(path):
        return _read_json(path)
    with open_file(path) as contents:
        variables = {variable.name: variable for variable in contents.variables}
        if not {"format", "version", "written_by"} <= variables.keys():
            return None
        limits.check_entries((sum(prod(v.shape) for v in variables.values()),), "It", _IN_PARTS)
        _check_version(whole(variables["version"]).item())
        details = json.loads(whole(variables["details"]).astype(np.uint8).tobytes())
        return _shaped(details, lambda name: whole(variables[name])), details


def saved_record(path: Path) -> tuple[Arrays, Details]:
    """`read_record`, for a file that must be a saved design."""
    if (record := read_record(path)) is None:
        raise InputError(
            "It is not a saved design. Those are the .npz, .mat and .json files that save_design and "
            "--out write; read bare weights with numpy.load or read_channels."
        )
    return record


def read_copy(path: Path, name: str) -> NDArray[Any]:
    """Text or booleans of a file that `read_record` has taken, as other programs read them."""
    if _is_json(path):
        return np.array(json.loads(path.read_bytes())[name])
    if zipfile.is_zipfile(path):
        with np.load(path) as archive:
            return archive[name]
    from scipy.io import loadmat

    return loadmat(path, appendmat=False, variable_names=[name])[name]


@contextmanager
def reading(path: StrPath) -> Iterator[None]:
    """Turn any fault of a file into an `InputError` that names it."""
    as_path(path)
    try:
        with parsing():
            try:
                yield
            except KeyError as error:
                raise ValueError(f"{error} is missing") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__


def whole(variable: Variable) -> NDArray[Any]:
    """All the numbers of a variable."""
    if 0 in variable.shape:
        return np.zeros(variable.shape)
    return np.array(variable.load((slice(None),) * len(variable.shape)))


def _as_arrays(record: Record) -> Arrays:
    details = np.frombuffer(to_json(record["details"], spell_infinity=True).encode(), np.uint8)
    arrays = {name: np.asarray(value) for name, value in {**record, "details": details}.items()}
    if arrays["groups"].dtype.kind not in "iU":  # integers too large for NumPy, which would be pickled
        arrays["groups"] = np.array([str(label) for label in record["groups"]])
    limits.check_entries((sum(array.size for array in arrays.values()),), "To be loaded again, it", _IN_PARTS)
    return arrays


def _is_json(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(re.match(rb'[^!-~]*\{[^!-~]*"', file.read(256)))  # in any encoding


def _read_json(path: Path) -> tuple[Arrays, Details] | None:
    if path.stat().st_size > MAX_JSON_BYTES:
        raise InputError(f"It is too large: the limit for JSON is {MAX_JSON_BYTES >> 20} MiB. Use .npz.")
    document = json.loads(path.read_bytes())
    if document.get("format") != FORMAT:
        return None
    _check_version(document["version"])

    def numbers(name: str) -> NDArray[Any]:
        value = document[name]
        if isinstance(value, dict):
            return to_complex(np.array(value["real"], float), np.array(value["imag"], float))
        return np.array(value, float)

    return _shaped(document["details"], numbers), document["details"]


def _check_version(version: Any) -> None:
    if version not in VERSIONS:
        raise InputError(
            f"It is a saved design of version {version!r:.20}, but this beamkit reads versions up to "
            f"{VERSIONS[-1]}. Upgrade beamkit."
        )


def _shaped(details: Details, load: Callable[[str], NDArray[Any]]) -> Arrays:
    """The arrays that `details` lists, with their axes of length 1 as they were saved."""
    arrays = {}
    for name, shape in details["arrays"].items():
        array = load(name)
        if array.size and array.squeeze().shape != tuple(length for length in shape if length != 1):
            raise ValueError(f"{name} has shape {array.shape}, but was saved with {tuple(shape)}")
        arrays[name] = array.reshape(shape)
    return arrays
