import json
import shlex
from typing import NamedTuple

import numpy as np
import pytest

from beamkit.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        def refuse(word):
            raise AssertionError(f"{word} is not strict JSON")

        return json.loads(self.out, parse_constant=refuse)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        status = main(shlex.split(line))
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def cell(tmp_path, rng):
    """`cell.npy`: 4 users x 6 antennas."""
    H = rng.normal(size=(4, 6)) + 1j * rng.normal(size=(4, 6))
    np.save(tmp_path / "cell.npy", H)
    return H
