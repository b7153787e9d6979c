import numpy as np
import pytest

from beamkit import InputError
from beamkit.sweeps.grid import Grid, parse_values


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:20:5", [0, 5, 10, 15, 20]),
        ("0:0.3:0.1", [0.0, 0.1, 0.2, 0.3]),
        ("-90:-100:-4", [-90, -94, -98]),
        ("2:4, 8", [2, 3, 4, 8]),
        ("5:5", [5]),
        ("1e-3,2", [0.001, 2]),
        ("auto, zf", ["auto", "zf"]),
        ("10 W,inf,none", ["10 W", "inf", "none"]),
        ("except:3", ["except:3"]),
        ("[0,0,1],[0,1,1]", [[0, 0, 1], [0, 1, 1]]),
    ],
)
def test_values_as_typed(text, values):
    parsed = parse_values("x", text)
    assert parsed == values and list(map(type, parsed)) == list(map(type, values))


@pytest.mark.parametrize(
    "text", ["", "1,,2", "0:20:0", "20:0:5", "0:5:20", "0:x", "0:1:2:3", "0:1e9", "[0,1"]
)
def test_unreadable_values_name_the_key(text):
    with pytest.raises(InputError, match="target"):
        parse_values("target", text)


@pytest.mark.parametrize("vary", [{"x": []}, {"x": 3}, {"x": [1, 1.0]}, {"x": {1, 2}}, ["x"]])
def test_what_is_no_grid(vary):
    with pytest.raises(InputError):
        Grid(vary)


def test_the_last_name_changes_fastest_and_values_can_be_named():
    points = list(Grid({"a": np.arange(2), "b": {"off": None, "on": [1, 2]}}))
    assert [labels for labels, _ in points] == [(0, "off"), (0, "on"), (1, "off"), (1, "on")]
    assert points[3][1] == {"a": 1, "b": [1, 2]}


def test_codebooks_are_called_by_their_size():
    books = [None, np.eye(4), np.eye(4)[:, :2], np.fft.fft(np.eye(4)), "dft"]
    assert Grid({"codebook": books}).labels["codebook"] == (
        "none",
        "4 codewords",
        "2 codewords",
        "4 codewords (2)",
        "dft",
    )
    with pytest.raises(InputError, match="4 codewords twice"):
        Grid({"codebook": [np.eye(4), np.eye(4)]})


def test_other_matrices_keep_the_labels_that_stored_tables_have():
    assert Grid({"serving_antennas": [np.eye(2, dtype=int)]}).labels["serving_antennas"] == (
        "[[1, 0], [0, 1]]",
    )


def test_a_list_may_hold_none():
    assert parse_values("sinr_db", "[none, 3],[3,none]") == [["none", 3], [3, "none"]]
