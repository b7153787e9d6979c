import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import beamkit as bk
from beamkit.files.channels import read

SPELLINGS = {
    "matlab": lambda z: f"{z.real:.17g}{z.imag:+.17g}i" if z.imag else f"{z.real:.17g}",
    "matlab +-": lambda z: f"{z.real:.17g}+{z.imag:.17g}i",
    "python": lambda z: str(complex(z)),
    "savetxt": lambda z: f" ({z.real:.18e}{z.imag:+.18e}j)",
    "pair": lambda z: f"({z.real:.17g},{z.imag:.17g})",
    "fortran": lambda z: f"( {z.real:.17E} , {z.imag:.17E} )".replace("E", "D"),
    "julia": lambda z: f"{z.real:.17g} {'-' if z.imag < 0 else '+'} {abs(z.imag):.17g}im",
    "typeset": lambda z: f"{z.real:.17g}{z.imag:+.17g}j".replace("-", "\N{MINUS SIGN}"),
    "decimal comma": lambda z: f'"{z.real:.17g}{z.imag:+.17g}i"'.replace(".", ","),
}
TITLES = ["", "Channel 5 x 4", "# H, 3.5 GHz", "% by MATLAB", "2024-01-05 10:00", "Kanal f\xfcr Zelle 7"]


def parts(z):
    return f"{z.real},{z.imag}"


def table(H, spell=SPELLINGS["matlab"], separator=",", label=""):
    return "".join(label.format(k, k + 1) + separator.join(map(spell, row)) + "\n" for k, row in enumerate(H))


def entries(H, spell=parts):
    return "".join(f"{k},{n},{spell(z)}\n" for (k, n), z in np.ndenumerate(H))


def blocks(H):
    return table(np.hstack([H.real, H.imag]), str, label="{},")


@pytest.mark.slow
@settings(max_examples=200)
@given(
    seed=st.integers(0, 99),
    shape=st.tuples(st.integers(2, 5), st.integers(2, 5)),
    scale=st.sampled_from([1e-9, 1.0, 1e4]),
    spelling=st.sampled_from(list(SPELLINGS)),
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "   ", "|"]),
    title=st.sampled_from(TITLES),
    header=st.sampled_from([None, "{}", "ant{}", '"Antenna {}"']),
    label=st.sampled_from([None, "{0}", "{1}", "ue{1}"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
)
def test_any_mix_of_forms_gives_the_same_array(
    path, seed, shape, scale, spelling, separator, title, header, label, line_end, encoding
):
    H = scale * np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]
    names = ["user"] * bool(label) + [header.format(n) for n in range(shape[1])] if header else []
    rows = table(H, SPELLINGS[spelling], separator, label + separator if label else "")
    path.write_bytes(f"{title}\n{separator.join(names)}\n{rows}".replace("\n", line_end).encode(encoding))
    assert_array_equal(bk.read_channels(path), H)


@settings(max_examples=150)
@given(text=st.text('012.,;+-eij()[]"#% \t\n\nab', max_size=30))
def test_any_text_gives_finite_numbers_or_a_message(path, text):
    path.write_text(text)
    try:
        assert np.isfinite(read(path).array).all()
    except bk.InputError as error:
        assert error.__cause__ is None  # foreseen, not a parser's own failure


LAYOUTS = {
    "pandas": lambda H: ",0,1,2,3\n" + table(H, SPELLINGS["python"], label="{},"),
    "pandas twice": lambda H: ",Unnamed: 0,0,1,2,3\n" + table(H, SPELLINGS["python"], label="{0},{0},"),
    "pandas by date": lambda H: ",0,1,2,3\n" + table(H, label="2024-01-0{1},"),
    "merged header": lambda H: ",re,,,,im,,,\n,0,1,2,3,0,1,2,3\n" + blocks(H),
    "numbered pairs": lambda H: ",0,0,1,1,2,2,3,3\n" + ",re,im" * 4 + "\n" + table(H, parts, label="{},"),
    "I and Q": lambda H: "time,I0,Q0,I1,Q1,I2,Q2,I3,Q3\n" + table(H, parts, label="{}.5,"),
    "R": lambda H: '"V1" "V2" "V3" "V4"\n' + table(H, separator=" ", label='"{1}" '),
    "spreadsheet": lambda H: "sep=;\nRun 3;;;\n;;;\n" + table(H, separator=";").replace(".", ",") + ";;;\n",
    "trailing separator": lambda H: ("h1,h2,h3,h4\n" + table(H)).replace("\n", ",\n"),
    "markdown": lambda H: "|a|b|c|d|\n|---|---|---|---|\n" + table(H, str, "|", "|").replace("\n", "|\n"),
    "code fence": lambda H: f"```csv\n{table(H)}```\n",
    "size first": lambda H: "5 4\n" + table(H, separator=" "),
    "title as wide as the table": lambda H: "5 users 4 antennas\n" + table(H, separator=" "),
    "complex index": lambda H: table(np.c_[np.arange(5), H], SPELLINGS["savetxt"], " "),
    "positions": lambda H: "x,y,h1,h2,h3,h4\n" + table(H, label="{}.5,3.2,"),
    "index last": lambda H: "h3,h2,h1,h0,\n" + table(np.c_[H[:, ::-1], np.arange(5)]),
    "remarks": lambda H: table(H).replace("\n", ",checked\n"),
    "columns out of order": lambda H: "h1,h10,h2,h3\n" + table(H[:, [0, 3, 1, 2]]),
    "users across": lambda H: "h_ue1,h_ue2,h_ue3,h_ue4,h_ue5\n" + table(H.T),
    "antennas down": lambda H: ",0,1,2,3,4\n" + table(H.T, label="ant{},"),
    "long": lambda H: "antenna,user,re,im\n" + entries(H.T),
    "long by row and column": lambda H: "row,col,re,im\n" + entries(H),
    "long without a header": lambda H: entries(H, str),
    "MATLAB literal": lambda H: "H = [ ...\n" + table(H, separator=" ").replace("\n", ";\n") + "];\n",
    "NumPy's repr": repr,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(path, H, layout):
    path.write_text(LAYOUTS[layout](H))
    reading = read(path)
    assert_array_equal(reading.array, H)
    assert not reading.warnings


def test_lines_of_several_drops_make_a_batch(path, H):
    path.write_text("drop,user,h0,h1,h2,h3\n" + table(H, label="0,{},") + table(2 * H, label="1,{},"))
    assert_array_equal(bk.read_channels(path), [H, 2 * H])


@pytest.mark.parametrize("H", [[[1, 0], [0, 1]], [[0, 1], [1, 0], [2, 1]], [[1, 0.5j], [1, 0.2j], [1, 1j]]])
def test_whole_numbers_that_are_entries_are_kept(path, H):
    path.write_text(table(np.array(H)))
    assert_array_equal(read(path).array, H)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1+2i,3+4i\n5+6i\n", "Line 2 has 1 cell"),
        ("1+2i,3+4i\n5+6i,7+\n", r"Line 2, column 2: '7\+'"),
        ("0.5-,0.2-,0.3-\n0.1,0.2,0.3\n", "Line 1, column 1"),
        ("re,im\n0.5,(0.2)\n0.1,0.3\n", r"'\(0.2\)' is not a number"),
        ("1+2i,3+4i\nsecond drop\n5+6i,7+8i\n", "Line 2 has the text"),
        ("a,1+2i,3+4i\nb,1i,2i\nTotal,1+3i,3+6i\n", "not a user"),
        ("1,234;2,345\n3,456;4,567\n", "decimals or thousands"),
        ("101,0.5i\n107,0.2i\n109,0.1i\n", "labels or channel entries"),
        ("mag1,ph1\n0.5,0.2\n", "phases"),
        ("re0,im0,re1\n0.5,0.2,0.1\n", "no partner"),
        ("user,antenna,h\n0,0,1i\n0,0,2i\n", "Line 3 repeats"),
        ("0,0,.1,.2\n0,1,.1,.2\n1,0,.1,.2\n1,1,.1,.2\n", "nothing says what they count"),
        ("H = [0.5 0.2;\n0.1 0.3;\n0.4 0.6;\n]';\n", "transpose"),
        ("   1.0e-03 *\n\n   0.5 + 0.2i   0.1 - 0.3i\n", "as MATLAB displays"),
        ("1+2i,#N/A\n3+4i,5i\n6i,\n", "user 0 at antenna 1; user 2 at antenna 1"),
    ],
)
def test_damaged_and_ambiguous_text_names_the_cause(path, text, cause):
    path.write_text(text)
    with pytest.raises(bk.InputError, match=cause):
        bk.read_channels(path)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("  8.5e-01  1.0e-01\n  2.0e-01  3.0e-01\n", "all real"),
        ("1+2i,3+4i\n5+6i,7.2", "cut short"),
        ("1,0.5+2i,3+4i\n", "If it is a label"),
        ("# H\n1i,2i\n3i,4i\n# W\n5i,6i\n7i,8i\n", "2 blocks of 2"),
    ],
)
def test_likely_mistakes_warn(path, text, doubt):
    path.write_text(text)
    with pytest.warns(UserWarning, match=doubt):
        bk.read_channels(path)


VECTORS = {
    "NumPy": lambda h: np.array2string(h, max_line_width=999),
    "wrapped": lambda h: f'"{np.array2string(h, max_line_width=40)}"',
    "list": lambda h: f'"{h.tolist()}"',
    "tuple": lambda h: f'"{tuple(h.tolist())}"',
    "list of scalars": lambda h: f'"{list(h)}"',
    "tensor": lambda h: f'"tensor({h.tolist()})"',
    "braces": lambda h: "{" + " ".join(map(str, h)) + "}",
    "bare": lambda h: " ".join(str(z).strip("()") for z in h),
    "semicolons": lambda h: ";".join(str(z).strip("()") for z in h),
}


@pytest.mark.parametrize("vector", VECTORS)
@pytest.mark.parametrize(
    "line", ["ue{k},{h}", "{k},{h}", "{h},good", "ue{k},{h},0.{k}5", "ue{k}\t{h}\t0.{k}5"]
)
@pytest.mark.parametrize("is_real", [False, True])
def test_a_vector_in_one_cell_is_read_whole_or_refused(path, H, vector, line, is_real):
    H = np.abs(H.real) if is_real else np.abs(H.real) + 1j * H.imag
    header = line.replace("ue{k}", "ue").replace("0.{k}5", "weight").format(k="id", h="h")
    path.write_text("\n".join([header, *(line.format(k=k, h=VECTORS[vector](h)) for k, h in enumerate(H))]))
    try:
        array = read(path).array
    except bk.InputError as error:
        assert error.__cause__ is None
    else:
        assert_array_equal(array[:, :4], H)


@pytest.mark.parametrize("line", ["{k},{h}", "ue{k};{h}", "{k}\t{h}", "{k},{h},0.5"])
@pytest.mark.parametrize("part", [np.abs, np.real, np.asarray])
def test_a_vector_that_is_split_at_its_spaces_is_named_as_one(path, line, part):
    for seed in range(10):
        H = part(bk.channels.rayleigh(3, 4, seed=seed)).round(3)
        lines = [line.format(k=k, h=h) for k, h in enumerate(H)]
        path.write_text("\n".join([line.format(k="", h="h").replace("0.5", "weight"), *lines]))
        with pytest.raises(bk.InputError, match=r"Line \d.*vector.*numpy\.stack"):
            read(path)


def test_the_refusal_of_a_vector_names_the_remedy_and_spares_positions(path, H):
    path.write_text("ue,h\na,[1.5+1.j 2. -1.j 3. +2.j ]\nb,[0.5-2.j 1. +1.j 2. -1.j ]\n")
    with pytest.raises(bk.InputError, match=r"Line 2.*vector.*numpy\.stack"):
        read(path)
    path.write_text("position,h1,h2,h3,h4\n" + table(H, label="[{}.5 2.0 1.5],"))
    assert_array_equal(bk.read_channels(path), H)


@pytest.mark.parametrize(
    ("title", "encoding"),
    [
        ("é", "cp1252"),
        ("Zoë;Bo", "cp1252"),
        ("チャネル、", "shift_jis"),
        ("信道", "gbk"),
        ("Канал", "utf-16-le"),
    ],
)
@pytest.mark.parametrize("end", ["\n", "\n\n"])
def test_short_tables_in_other_encodings(path, title, encoding, end):
    path.write_bytes(f"{title}\n1+2i;3-1i;2i{end}".encode(encoding))
    assert_array_equal(bk.read_channels(path), [[1 + 2j, 3 - 1j, 2j]])


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16-le"])
def test_a_dash_is_a_minus_in_every_encoding(path, encoding):
    path.write_bytes("\u20131+2i\t3\u20131i\n".encode(encoding))
    assert_array_equal(bk.read_channels(path), [[-1 + 2j, 3 - 1j]])


def test_windows_1252_that_is_also_valid_utf_16(path):
    path.write_bytes("é\né\t-1-2i\t-3-3i\n".encode("cp1252"))
    assert_array_equal(bk.read_channels(path), [[-1 - 2j, -3 - 3j]])


def test_unnamed_real_and_imaginary_columns(path, H):
    path.write_text(table(H, parts))
    assert_array_equal(bk.read_channels(path, axes="user,antenna,reim"), H)
    path.write_text(blocks(H))
    assert_array_equal(bk.read_channels(path, axes="user,reim,antenna"), H)
