"""Writing the notebooks and the bundled scenarios into a folder, without touching what is there."""

import os
from pathlib import Path
from typing import Literal

from beamkit.errors import InputError
from beamkit.files.output import StrPath, as_path, atomic_write
from beamkit.labs.notebooks import notebook

Outcome = Literal["written", "unchanged", "kept"]


def write_handout(folder: StrPath, *, solutions: bool, install: str | None = None) -> dict[Path, Outcome]:
    """Write each file that `folder` lacks, and say what became of every one.

    A file that is already there is `"unchanged"` if it is what would be written, and otherwise `"kept"`.
    The notebooks with solutions have names of their own, so both sets can share a folder.
    With `install`, each notebook starts with a cell that gives it to pip.
    """
    root, ending = as_path(folder), "-solutions.ipynb" if solutions else ".ipynb"
    contents = {}
    for source in lab_sources():
        text = notebook(source.read_text("utf-8"), solutions=solutions, install=install)
        contents[root / f"{source.stem}{ending}"] = text.encode()
    for scenario in _bundled("scenarios", ".toml", ".npy"):
        contents[root / "scenarios" / scenario.name] = scenario.read_bytes()
    try:
        (root / "scenarios").mkdir(parents=True, exist_ok=True)
        return {path: _write_new(path, content) for path, content in contents.items()}
    except (FileExistsError, NotADirectoryError):
        raise InputError(
            f"Cannot make the folder {root / 'scenarios'}: a file is in the way. Name another folder."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write to {root}: {error.strerror}. Name another folder.") from None


def lab_sources() -> list[Path]:
    """The labs' scripts, in the order of their numbers."""
    return sorted(_bundled("examples/labs", ".py"), key=lambda path: int(path.name.partition("-")[0]))


def _bundled(folder: str, *suffixes: str) -> list[Path]:
    """The files of one of the repository's folders: the wheel's copies or, in a checkout, the originals."""
    package = Path(__file__).resolve().parent
    root = package / "bundled" if (package / "bundled").is_dir() else package.parents[1]
    return sorted(path for path in (root / folder).iterdir() if path.suffix in suffixes)


def _write_new(path: Path, content: bytes) -> Outcome:
    if os.path.lexists(path):
        return "unchanged" if path.is_file() and path.read_bytes() == content else "kept"
    with atomic_write(path) as file:
        file.write(content)
    return "written"
