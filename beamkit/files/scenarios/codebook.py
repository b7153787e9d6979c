"""The key `codebook`: the name of a standard one, or a matrix."""

import re
from pathlib import Path
from typing import Any

from beamkit.errors import InputError
from beamkit.files.scenarios.sources import load_matrix
from beamkit.numeric import Complex
from beamkit.radio.codebooks import dft, type_i

_TYPE_I = re.compile(r"type[ _-]?i(?:[ _-](\d{1,9})[x×](\d{1,9}))?")
_DFT = re.compile(r"dft(?:[ _-](\d{1,9}))?")


def load_codebook(given: Any, array: Any, folder: Path) -> tuple[Complex, tuple[Path, ...]]:
    """The matrix, and the files that it came from."""
    name = str(given).strip().lower()
    standard, grid = _TYPE_I.fullmatch(name), _DFT.fullmatch(name)
    if standard and standard[1]:
        return type_i(int(standard[1]), int(standard[2])), ()
    if not (standard or grid):
        if isinstance(given, str) and not Path(given).suffix and not (folder / given).exists():
            raise InputError(
                f"{given!r:.60} is no file, and no name such as type-i, type-i-4x2, dft or dft-4."
            )
        return load_matrix(given, "channels", folder, "codebook")
    if array is None:
        ports = ", or the ports as in type-i-4x2" * bool(standard)
        raise InputError(f"{name} needs the array; give [array] (--array){ports}.")
    return dft(array, int(grid[1] or 1)) if grid else type_i(array), ()
