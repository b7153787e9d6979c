import gc
import io
import re
import sys
from contextlib import redirect_stdout
from functools import cache
from typing import NamedTuple

import matplotlib.pyplot as plt
import pytest

# Where JupyterLab is installed, nbformat spends seconds loading this optional parser, which it never uses.
with pytest.MonkeyPatch.context() as patch:
    patch.setitem(sys.modules, "rfc3987_syntax", None)
    import nbformat

from beamkit.labs.handout import lab_sources
from beamkit.labs.notebooks import notebook


class Session(NamedTuple):
    """A notebook that has been run."""

    cells: list[str]
    printed: str
    figures: int


class Lab(NamedTuple):
    blank: Session
    solved: Session
    names: dict  # as the solved notebook leaves them


def _session(source, names, bound, *, solutions):
    """Run a notebook. A cell without a check runs once: after that, `bound` has the names that it made."""
    book = nbformat.reads(notebook(source, solutions=solutions), as_version=4)
    cells = [cell.source for cell in book.cells if cell.cell_type == "code"]
    printed, figures = io.StringIO(), 0
    names.clear()
    for key in enumerate(cells):
        if key in bound and "check(" not in key[1]:
            names.update(bound[key])
            continue
        before = dict(names)
        with redirect_stdout(printed):
            exec(key[1], names)
        bound[key] = {name: it for name, it in names.items() if name not in before or before[name] is not it}
        figures += len(plt.get_fignums())
        plt.close("all")
    return Session(cells, printed.getvalue(), figures)


@cache
def _run(number):
    source, names, bound = lab_sources()[number - 1].read_text("utf-8"), {}, {}
    source = re.sub(r"(?<=\.weights, blocks=)\d+", "5", source)  # lab 6 only displays these error rates
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plt, "show", lambda: None)
        if number != 6:
            patch.setitem(sys.modules, "sionna", None)
        return Lab(*(_session(source, names, bound, solutions=each) for each in (False, True)), names)


@pytest.fixture
def run_lab(request):
    """Runs a lab in this process, blank and then solved, once however often it is asked.

    All but lab 6 run as if Sionna were not installed.
    """

    def run(number):
        if number == 6:
            request.getfixturevalue("sionna_installed")
        return _run(number)

    gc.disable()  # the libraries that a lab loads stay for good, and searching them for garbage takes seconds
    yield run
    gc.freeze()
    gc.enable()
