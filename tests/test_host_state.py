"""Library code changes no setting of the whole process. Only the command line owns its process."""

import ast
from pathlib import Path

import pytest

import beamkit

# `catch_warnings` restores the filters that it found. On two threads, one restores the other's for good.
FORBIDDEN = {"catch_warnings", "simplefilter", "filterwarnings", "resetwarnings", "seterr", "basicConfig"}


@pytest.mark.slow
def test_no_library_module_changes_warning_filters_or_logging():
    package = Path(beamkit.__file__).parent
    found = {
        (path.relative_to(package).as_posix(), name)
        for path in package.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if (name := getattr(node, "attr", None) or getattr(node, "name", None)) in FORBIDDEN
    }
    assert found == {("cli/terminal.py", "catch_warnings")}
