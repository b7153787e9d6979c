"""Labels decide the order and the orientation, wherever they stand."""

import datetime
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.io import netcdf_file

import beamkit as bk
from beamkit.files.channels import read
from tests.support import gaussian

H = gaussian(np.random.default_rng(0), 3, 12).round(4)
USERS, ANTENNAS = st.permutations(range(3)), st.permutations(range(12))
USER_LABELS = st.sampled_from(["ue{}", "UE {}", "user_{}", "Rx{}", "Rx ant {}", "User #{}"])
ANTENNA_LABELS = st.sampled_from(["ant{}", "Antenna {:02}", "Tx{}", "TX_ant{}", "element[{}]", "port {}"])
USER_NAMES, ANTENNA_NAMES = st.sampled_from(["user", "UE", "Rx"]), st.sampled_from(["antenna", "Ant #", "Tx"])
FIRST = st.sampled_from([0, 1, 101])


def cell(z):
    return f"{z.real}{z.imag:+}i"


def save(path, *rows):
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


def assert_reads(path, expected=H, **options):
    reading = read(path, **options)
    assert_array_equal(reading.array, expected)
    assert not reading.warnings
    return " ".join(reading.notes)


@pytest.mark.slow
@settings(max_examples=300)
@given(
    users=st.tuples(USERS, USER_LABELS, USER_NAMES),
    antennas=st.tuples(ANTENNAS, ANTENNA_LABELS, ANTENNA_NAMES),
    first=FIRST,
    transposed=st.booleans(),
    stated=st.sampled_from(["down", "across", "both", "corner", "{}/{}", "{} \\ {}"]),
    units=st.booleans(),
)
def test_a_matrix_in_any_order_and_orientation(path, users, antennas, first, transposed, stated, units):
    (rows, down, row_name), (columns, across, column_name) = (
        (antennas, users) if transposed else (users, antennas)
    )
    down, across = (
        down if stated in ("down", "both") else "{}",
        across if stated in ("across", "both") else "{}",
    )
    corner = row_name if stated == "corner" else stated.format(row_name, column_name) if "{" in stated else ""
    matrix = H.T if transposed else H
    save(
        path,
        [corner, *(across.format(n + first) for n in columns)],
        *[["-", *["V/V"] * len(columns)]] * units,
        *([down.format(k + first), *map(cell, matrix[k, columns])] for k in rows),
    )
    assert "does not state" not in assert_reads(path)


@pytest.mark.slow
@settings(max_examples=150)
@given(
    lines=st.permutations(range(H.size)),
    columns=st.permutations(range(4)),
    names=st.tuples(USER_NAMES, ANTENNA_NAMES),
    labels=st.tuples(USER_LABELS | st.just("{}"), ANTENNA_LABELS | st.just("{}")),
    first=FIRST,
    units=st.sampled_from(
        [
            None,
            ("-", "-", "V", "V"),
            ("", "", "-", "-"),
            ("", "", "[-]", "[-]"),
            ("#", "index", "volt", "volt"),
        ]
    ),
)
def test_a_long_table_in_any_order(path, lines, columns, names, labels, first, units):
    places = [divmod(line, 12) for line in lines]
    rows = [
        (labels[0].format(k + first), labels[1].format(n + first), H[k, n].real, H[k, n].imag)
        for k, n in places
    ]
    rows = [(*names, "re", "im"), *filter(None, [units]), *rows]
    assert_reads(save(path, *([row[k] for k in columns] for row in rows)))


TEXT_ORDER = sorted(range(12), key=lambda n: str(n + 1))
ENTRIES = [(k, n, H[k, n]) for k in (2, 0, 1) for n in TEXT_ORDER]


def pairs(row):
    return [part for z in row for part in (z.real, z.imag)]


LAYOUTS = {
    "pandas pivot of two values": [
        ["", *["re"] * 3, *["im"] * 3],
        ["user", *[3, 1, 2] * 2],
        ["antenna", *[""] * 6],
        *([n + 1, *H[[2, 0, 1], n].real, *H[[2, 0, 1], n].imag] for n in TEXT_ORDER),
    ],
    "names above parts": [
        ["", "ue3", "", "ue1", "", "ue2", ""],
        ["", *["re", "im"] * 3],
        *([n, *pairs(H[[2, 0, 1], n])] for n in range(12)),
    ],
    "numbers above parts": [
        ["antenna", 3, 3, 1, 1, 2, 2],
        ["", *["re", "im"] * 3],
        *([n, *pairs(H[[2, 0, 1], n])] for n in range(12)),
    ],
    "axis above its numbers": [
        ["", "User", "", ""],
        ["", 1, 2, 3],
        *([n, *map(cell, H[:, n])] for n in range(12)),
    ],
    "parts down": [
        ["", "ue1", "ue2", "ue3"],
        *([f"h{n + 1}_{part[:2]}", *getattr(H[:, n], part)] for part in ("imag", "real") for n in TEXT_ORDER),
    ],
    "parts in a long table": [
        ["tx", "part", "rx", "value"],
        *([n, part, k, getattr(z, part)] for k, n, z in ENTRIES for part in ("imag", "real")),
    ],
    "long without a header": [[f"ant{n + 1}", f"ue{k + 1}", cell(z)] for k, n, z in ENTRIES],
    "long with one label": [["link", "re", "im"], *([f"Tx{n}-Rx{k}", z.real, z.imag] for k, n, z in ENTRIES)],
    "long with plain names": [
        ["user", "site", "antenna", "h"],
        *(
            [["carol", "alice", "bob"][k], "roof", f"e{n + 1}", z]
            for k, n, z in sorted(ENTRIES, key=lambda e: e[0])
        ),
    ],
    "parts beside the entry": [
        ["user", "antenna", "h", "dB", "deg"],
        *([k, n, z, 0.5, 9.5] for k, n, z in ENTRIES),
    ],
    "a serving transmitter": [
        ["tx", "cell", "delay", *range(12)],
        *([1, 7, k / 2, *map(cell, H[k])] for k in range(3)),
    ],
    "an arrow in the corner": [["Tx->Rx", 1, 2, 3], *([n, *map(cell, H[:, n])] for n in TEXT_ORDER)],
    "an index of any name": [["link", *range(12)], *([k, *map(cell, H[k])] for k in (2, 0, 1))],
    "an index that counts down": [[n, *map(cell, H[n])] for n in (2, 1, 0)],
    "units that are all dashes": [
        ["user", "antenna", "re", "im"],
        "----",
        *([k, n, z.real, z.imag] for k, n, z in ENTRIES),
    ],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(path, layout):
    assert_reads(save(path, *LAYOUTS[layout]))


def test_many_labels_beside_decimal_commas(path):
    lines = [f"ue{k};ant{n};{part};{getattr(z, part)}\n" for k, n, z in ENTRIES for part in ("real", "imag")]
    path.write_text("user;antenna;variable;value\n" + "".join(lines).replace(".", ","))
    assert_reads(path)


def test_columns_that_number_both_axes(path):
    header = ["time", *(f"Rx{k + 1}_Tx{n + 1}" for k, n, _ in ENTRIES)]
    assert_reads(save(path, header, *([t, *(cell(t * z) for *_, z in ENTRIES)] for t in (1, 2))), [H, 2 * H])


def test_frequencies_down_are_a_batch_and_not_users(path):
    rows = ([1e9 * (k + 1), *map(cell, row)] for k, row in enumerate(H))
    assert_reads(save(path, ["Freq (Hz)", *(f"h{n}" for n in range(12))], *rows), H[:, None])


@pytest.mark.parametrize(
    "labels", [("bob", "carol", "alice"), ("d=2.5", "d=0.25", "d=10"), ("r0c1", "r1c0", "r0c0")]
)
def test_labels_that_define_no_order_keep_that_of_the_file(path, labels):
    assert_reads(save(path, *([label, *map(cell, row)] for label, row in zip(labels, H, strict=True))))


@pytest.mark.parametrize("matrix", [H, H.T, H[:, :3]])
def test_an_assumed_orientation_is_stated(path, matrix):
    assert "'antenna,user'" in assert_reads(save(path, *(map(cell, row) for row in matrix)), matrix)


def test_a_row_of_dashes_that_could_be_a_user_warns(path):
    with pytest.warns(UserWarning, match="line 2 were taken for units"):
        assert_array_equal(bk.read_channels(save(path, ["h1", "h2"], "--", ["1i", "2i"])), [[1j, 2j]])


def test_labels_that_conflict_warn(path):
    save(path, ["", "ant1", "ant2"], ["ant1", "1i", "2i"], ["ant2", "3i", "4i"])
    with pytest.warns(UserWarning, match="'antenna,user'"):
        bk.read_channels(path)
    assert_reads(path, [[1j, 3j], [2j, 4j]], axes="antenna,user")


def test_coordinates_of_hdf5_and_netcdf(path):
    with h5py.File(path, "w") as file:
        file["H"], file["antenna"] = H[::-1, TEXT_ORDER], [f"ant{n + 1}" for n in TEXT_ORDER]
        file["user"] = [2, 1, 0]
        for axis, name in zip(file["H"].dims, ("user", "antenna"), strict=True):
            file[name].make_scale(name)
            axis.attach_scale(file[name])
    assert_reads(path)
    assert_reads(path, H[1:], users="1-2")
    with netcdf_file(path, "w") as file:
        file.createDimension("tx", 12), file.createDimension("rx", 3)
        file.createVariable("tx", "i", ("tx",))[:] = TEXT_ORDER
        for part in "real", "imag":
            file.createVariable(part, "d", ("tx", "rx"))[:] = getattr(H.T[TEXT_ORDER], part)
    assert_reads(path)


def workbook(path, rows, *merged):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "date", [datetime.datetime(2025, 3, 1, 9), datetime.time(9), datetime.timedelta(hours=30)]
)
def test_dates_in_a_workbook_are_labels(path, date):
    assert_reads(workbook(path, [[date, *map(cell, row)] for row in H]))


def test_merged_cells_of_a_workbook(path):
    rows = [["user", "antenna", "re", "im"], *([k, n, z.real, z.imag] for k, n, z in ENTRIES)]
    assert_reads(workbook(path, rows, "A2:A13", "A14:A25", "A26:A37"))
    rows = [["Phase study"], ["antenna", "ue3", None, "ue1", None, "ue2"], [None, *["re", "im"] * 3]]
    rows += [[n, *pairs(H[[2, 0, 1], n])] for n in TEXT_ORDER]
    assert_reads(workbook(path, rows, "A1:G1", "A2:A3", "B2:C2", "D2:E2", "F2:G2"))
    rows = [
        [None, None, "User"],
        [None, None, 3, 1, 2],
        *(["Antenna", n, *map(cell, H[[2, 0, 1], n])] for n in TEXT_ORDER),
    ]
    assert_reads(workbook(path, rows, "C1:E1", "A3:A14"))


def test_a_formula_without_a_saved_value_is_missing(path):
    with pytest.raises(bk.InputError, match="user 0 at antenna 2"):
        read(workbook(path, [["1i", "2i", "=A1"], ["3i", "4i", "=A2"]]))


def edited(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in data for data in parts.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in parts.items():
            archive.writestr(name, data.replace(old, new))
    return path


def test_a_workbook_in_strict_open_xml(path):
    workbook(path, [list(map(cell, row)) for row in H])
    for part in b"spreadsheetml", b"officeDocument":
        edited(path, b"schemas.openxmlformats.org/%s/2006/" % part, b"purl.oclc.org/ooxml/%s/" % part)
    assert_reads(path)


@pytest.mark.parametrize(
    ("old", "new"), [(b'ref="A1:A2"', b'ref="A1:XFD1048576"'), (b'<row r="2"', b'<row r="999999999"')]
)
def test_a_workbook_cannot_declare_more_than_the_limit(monkeypatch, path, old, new):
    monkeypatch.setattr("beamkit.files.channels.limits.MAX_TEXT_SIDE", 100)
    with pytest.raises(bk.InputError, match="the limit"):
        read(edited(workbook(path, [["a", "1i"], [None, "2i"]], "A1:A2"), old, new))
