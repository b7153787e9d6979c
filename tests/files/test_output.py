import csv
import json
import math
import os

import numpy as np
import pytest

from beamkit import InputError
from beamkit.files.output import atomic_write, check_outputs
from beamkit.files.plain import to_json, write_csv


@pytest.mark.parametrize(
    ("fault", "raised"), [(KeyboardInterrupt, KeyboardInterrupt), (OSError(28, "Full"), InputError)]
)
def test_a_failed_write_leaves_the_old_file_alone(tmp_path, fault, raised):
    path = tmp_path / "w"
    path.write_text("old")
    with pytest.raises(raised), atomic_write(path) as file:
        file.write(b"half")
        raise fault
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_a_link_is_written_through_and_permissions_stay(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(0o600)
    link.symlink_to(real)
    with atomic_write(link) as file:
        file.write(b"new")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (True, "new", 0o600)


@pytest.mark.parametrize("name", ["", "absent/w", "loop", "pipe", "x" * 300])
def test_unwritable_paths_are_found_beforehand(tmp_path, name):
    (tmp_path / "loop").symlink_to("loop")
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="Cannot write"):
        check_outputs([tmp_path / name])


def test_csv_keeps_names_as_text_and_numbers_whole(tmp_path):
    row = ["=1+1", " @x", "-a", 'é,"\n', -0.1, np.float64(1 / 3), None, math.nan, -1 - 2j]
    write_csv(tmp_path / "t.csv", [row])
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        (cells,) = csv.reader(file)
    assert cells == ["'=1+1", "' @x", "'-a", 'é,"\n', "-0.1", repr(1 / 3), "", "", "-1.0-2.0j"]


def test_json_is_strict():
    value = {"a": np.array([1, np.nan, -np.inf]), "b": (np.int64(1), math.inf), "c": np.array([1j])}
    assert json.loads(to_json(value)) == {
        "a": [1, None, None],
        "b": [1, None],
        "c": {"real": [0], "imag": [1]},
    }
    assert json.loads(to_json(value, spell_infinity=True))["a"] == [1, None, "-Infinity"]
