"""Every lab runs, with its solutions and without."""

import re
import runpy
import sys

import nbformat
import pytest

from beamkit.labs.checks import exercises
from beamkit.labs.handout import lab_sources
from beamkit.labs.notebooks import notebook
from tests.labs.groups import lab_marks

LABS = [pytest.param(lab, marks=lab_marks(lab)) for lab in range(1, 11)]


def verdicts(session):
    return set(re.findall(r"^Exercise (\S+): ([a-z ]+)\.", session.printed, re.MULTILINE))


def every_exercise(lab, verdict):
    return {(number, verdict) for number in exercises() if number.startswith(f"{lab}.")}


@pytest.mark.parametrize("lab", LABS)
def test_the_solutions_pass_every_check(run_lab, lab):
    session = run_lab(lab).solved
    assert verdicts(session) == every_exercise(lab, "correct")
    assert session.figures >= 2


@pytest.mark.parametrize("lab", LABS)
def test_the_untouched_notebook_runs_and_passes_nothing(run_lab, lab):
    assert verdicts(run_lab(lab).blank) == every_exercise(lab, "not attempted")


@pytest.mark.parametrize("lab", LABS[9:10])
def test_lab_10_chooses_the_mcs_that_beamkit_does(run_lab, lab):
    rows = re.findall(r"^ +\d +\S+ +(\S+) +(\S+) +\d+ +\S+$", run_lab(lab).solved.printed, re.MULTILINE)
    assert len(rows) == 4
    assert all(yours == beamkit != "0.00" for yours, beamkit in rows)


def test_without_sionna_lab_6_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "sionna", None)
    with pytest.raises(ImportError, match=r'This lab needs Sionna .* pip install "\.\[sionna\]"'):
        runpy.run_path(str(lab_sources()[5]))


@pytest.mark.parametrize("path", lab_sources(), ids=lambda path: path.stem)
def test_only_the_lecturer_gets_the_solutions(path):
    source = path.read_text("utf-8")
    texts = []
    for solutions in (False, True):
        book = nbformat.reads(notebook(source, solutions=solutions), as_version=4)
        nbformat.validate(book)
        texts.append("\n".join(cell.source for cell in book.cells))
    student, lecturer = texts
    hidden = [part.split("# END SOLUTION")[0].strip() for part in source.split("# BEGIN SOLUTION")[1:]]
    for text in [*hidden, "**Answers.**"]:
        assert text in lecturer
        assert text not in student
    assert student.count("raise NotImplementedError") == len(hidden) > 0
    assert "SOLUTION" not in student + lecturer
    assert set(re.findall(r"^(?:from|import) (beamkit\S*)", source, re.MULTILINE)) == {
        "beamkit",
        "beamkit.labs",
    }
