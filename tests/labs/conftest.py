import io
import os
from contextlib import redirect_stdout
from functools import cache
from importlib.util import find_spec
from typing import NamedTuple
from unittest.mock import patch

import matplotlib.pyplot as plt
import nbformat
import pytest

from beamkit.labs.handout import bundled
from beamkit.labs.notebooks import notebook


class Session(NamedTuple):
    """A notebook that has been run."""

    cells: list[str]
    names: dict
    printed: str
    figures: int


@cache
def _run(lab, solutions):
    source = bundled("examples/labs", ".py")[lab - 1].read_text("utf-8")
    book = nbformat.reads(notebook(source, solutions=solutions), as_version=4)
    cells = [cell.source for cell in book.cells if cell.cell_type == "code"]
    names, printed, figures = {}, io.StringIO(), 0
    with redirect_stdout(printed), patch.object(plt, "show"):
        for cell in cells:
            exec(cell, names)
            figures += len(plt.get_fignums())
            plt.close("all")
    return Session(cells, names, printed.getvalue(), figures)


@pytest.fixture
def run_lab():
    """Runs a lab's notebook in this process, once however often it is asked."""

    def run(lab, *, solutions):
        if lab == 6 and not find_spec("sionna") and not os.environ.get("BEAMKIT_REQUIRE_SIONNA"):
            pytest.skip("Sionna is not installed")
        return _run(lab, solutions)

    return run
