"""Each format and frame against a dipole in closed form, and the files that are refused."""

import gzip
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import beamkit as bk
from beamkit.files.channels import limits
from beamkit.files.patterns.inspection import inspect_pattern
from tests.far_fields import (
    AZIMUTHS,
    ELEVATIONS,
    MOMENT,
    PLACE,
    dipole,
    ffd,
    ffs,
    field_table,
    lines,
    listing,
    msi,
    sphere,
)

pytestmark = pytest.mark.filterwarnings("error")
FFD, FFS, TABLE, MSI = ffd(), ffs(), field_table(), msi()
BAND = ((3e9, 0.5), (3.5e9, 1), (4e9, 2))
FACING_Z = np.array([[0, 0, 1], [0, 1, 0], [-1, 0, 0]])


def check(array, azimuth=AZIMUTHS, elevation=ELEVATIONS, turn=None, places=(PLACE,)):
    turn = np.eye(3) if turn is None else np.array(turn)
    true = np.stack([dipole(90 - elevation, azimuth, turn @ MOMENT, turn @ it) for it in places], -1)
    assert_allclose(array.fields(azimuth, elevation), true, atol=3e-3)


def dbi(element, azimuth, elevation):
    return bk.to_db(bk.eirp(bk.LinearArray(1, element=element), [1], azimuth, elevation)[:, 0])


FORMS = {
    "ffd": FFD,
    "ffd without a frequency": FFD.replace("Frequencies 1\nFrequency 3.500000e+09\n", ""),
    "ffd with theta past the pole": ffd(theta=(-180, 180), phi=(0, 170)),
    "ffs": FFS,
    "listing in volts": listing(),
    "listing in dBi": listing("Grlz", "dBi   ", lambda it: 20 * np.log10(it)),
    "listing of linear gains": listing("Gain", "      ", np.square),
    "table": TABLE,
    "shuffled": field_table(np.random.default_rng(0).permutation(sphere(), axis=1)),
    "one sample per pole": field_table(np.c_[[0, 0], sphere(theta=(10, 170)), [180, 50]]),
    "capitals and tabs": field_table(separator="\t").upper(),
    "decimal commas": field_table(separator=";").replace(".", ","),
    "a title and a commented header": "Chamber 2\n\n# " + TABLE,
    "utf-16": TABLE.replace("\n", "\r\n").encode("utf-16"),
    "cp1252": TABLE.encode("cp1252"),
    "gzip": gzip.compress(FFD.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_field(write, form):
    check(bk.LinearArray(1, element=bk.read_element(write(FORMS[form]))))


def test_a_workbook(tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    for row in [
        ["Azimuth", "Gain (dBi)"],
        ["-", "-"],
        *([it, 3 - abs(it) / 10] for it in range(-40, 41, 10)),
    ]:
        book.active.append(row)
    book.save(tmp_path / "cut.xlsx")
    assert_allclose(dbi(bk.read_element(tmp_path / "cut.xlsx"), [20], [0]), 1)


@pytest.mark.parametrize(
    ("boresight", "turn"),
    [
        ("+z", FACING_Z),
        ("-z", FACING_Z.T),
        ("+y", [[0, 1, 0], [-1, 0, 0], [0, 0, 1]]),
        ("-y", [[0, -1, 0], [1, 0, 0], [0, 0, 1]]),
        ("-x", np.diag([-1, -1, 1])),
    ],
)
def test_boresight_turns_directions_and_components(write, boresight, turn):
    check(bk.read_array(write(FFD), boresight=boresight), turn=turn)


def test_the_axes_of_a_cst_header(write):
    check(bk.read_array(write(ffs(z="1 0 0", x="0 0 -1"))), turn=FACING_Z)


def test_a_hemisphere_becomes_the_front(write):
    array = bk.read_array(write(ffd(theta=(0, 90))), boresight="+z")
    check(array, np.array([-90, 90, 0, 0, 40]), np.array([5, 0, 90, 80, -30]), FACING_Z)
    with pytest.raises(bk.InputError, match="outside the range"):
        array.fields(120)


@pytest.mark.parametrize(("phi", "azimuth", "elevation"), [(90, [-50, 13], [0, 0]), (0, [0, 0], [-50, 13])])
def test_a_cut_through_the_pole(write, phi, azimuth, elevation):
    array = bk.read_array(write(ffd(theta=(-90, 90), phi=(phi, phi))), boresight="+z")
    check(array, np.array(azimuth), np.array(elevation), FACING_Z)


@pytest.mark.parametrize(("theta", "phi"), [((0, 180), (0, 350)), ((-180, 180), (0, 170))])
def test_jitter_at_the_poles(write, rng, theta, phi):
    angles = sphere(10, theta, phi)
    array = bk.read_array(write(field_table(angles + rng.normal(0, 0.02, angles.shape))))
    check(array)
    check(array, np.array([0, 70]), np.array([90, -90]))


def test_gains_just_past_a_pole(write, rng):
    theta, phi = sphere()
    rows = lines(phi, 90 - theta + rng.normal(0, 0.02, theta.shape), -theta / 18, separator=",")
    element = bk.read_element(write("azimuth,elevation,gain_dbi\n" + rows))
    assert_allclose(dbi(element, [0, 0, 0], [90, 0, -90]), [0, -5, -10], atol=0.01)


@pytest.mark.parametrize(("unit", "note", "peak"), [("", "taken as gains", 0), (" [V]", "for 1 W", -17.78)])
def test_inspect_says_which_scale_fields_have(write, unit, note, peak):
    names = ",".join(f"{part}(E{angle}){unit}" for angle in ("theta", "phi") for part in ("re", "im"))
    facts = inspect_pattern(write(f"theta,phi,{names}\n90,0,1,0,0,0\n90,5,1,0,0,0\n"), "+x", None)
    assert note in facts["notes"][0] and facts["peaks"][0]["gain_dbi"] == pytest.approx(peak, abs=0.01)


def test_an_element_of_another_frequency(write, tmp_path):
    element = bk.read_element(write(FFD))
    bk.LinearArray(2, element=element, frequency="3.51 GHz")
    with pytest.warns(UserWarning, match="read for 3.5 GHz, not 10 GHz"):
        array = bk.LinearArray(2, element=element, frequency="10 GHz")
    design = bk.Design.from_weights(
        bk.Scenario.from_channels([[1, 1]], noise_power=1, array=array), [[1], [1]]
    )
    bk.save_design(design, tmp_path / "design.npz")
    assert "read for 3.5 GHz" in bk.load_design(tmp_path / "design.npz").warnings[0]


def test_the_warnings_of_a_file_stay_with_its_array(write):
    with pytest.warns(UserWarning, match="It is for 3.5 GHz, not 10 GHz") as caught:
        array = bk.LinearArray(1, element=bk.read_element(write(FFD), frequency=1e10), frequency=1e10)
    design = bk.Design.from_weights(bk.Scenario.from_channels([[1]], noise_power=1, array=array), [[1]])
    assert len(caught) == 1 and design.warnings == ("Antenna pattern: It is for 3.5 GHz, not 10 GHz.",)


@pytest.mark.parametrize("text", [FFD, FFS, MSI], ids=["ffd", "ffs", "msi"])
def test_a_pattern_in_the_wrong_place_names_its_reader(write, text):
    with pytest.raises(bk.InputError, match=r"antenna pattern.*read_array"):
        bk.read_channels(path := write(text))
    for name in (path, str(path)):
        with pytest.raises(bk.InputError, match="read_element"):
            bk.LinearArray(2, element=name)


def test_two_cuts_are_not_a_sphere(write):
    theta, phi = np.mgrid[-180:181:10, 0:91:90].reshape(2, -1)
    with pytest.warns(UserWarning, match="cuts are 90° apart"):
        bk.read_element(write("theta,phi,gain_dbi\n" + lines(theta, phi, -abs(theta) / 9, separator=",")))


def test_other_components_are_not_silently_ports(write):
    with pytest.warns(UserWarning, match="'copol_re' was read as a port"):
        bk.read_array(write("az,copol_re,copol_im,xpol_re,xpol_im\n0,1,2,3,4\n5,1,2,3,4\n"))


def band_table():
    parts = [(np.full(703, f / 1e9), *sphere(), (it * dipole(*sphere())).view(float)) for f, it in BAND]
    return "Freq[GHz] Theta Phi Etheta_re Etheta_im Ephi_re Ephi_im\n" + "".join(lines(*it) for it in parts)


@pytest.mark.parametrize("text", [ffd(BAND), ffs(BAND), band_table()], ids=["ffd", "ffs", "table"])
def test_the_frequency_asked_for(write, text):
    check(bk.read_array(path := write(text), frequency="3.5 GHz"))
    with pytest.warns(UserWarning, match=r"for 3\.5 GHz, not 3\.6 GHz"):
        check(bk.read_array(path, frequency=3.6e9))
    for frequency, message in ((None, r"3 GHz, 3\.5 GHz, 4 GHz\. Choose"), (28e9, "none near 28 GHz")):
        with pytest.raises(bk.InputError, match=message):
            bk.read_element(path, frequency=frequency)


@pytest.mark.parametrize("gain", ["GAIN 10 dBd", "GAIN 10", "Gain 12,15 dBi"])
def test_msi_counts_clockwise_and_downwards(write, gain):
    found = dbi(bk.read_element(write(msi(gain))), [-20, 10, -20], [-6, -6, 4])
    assert_allclose(found, [12.15, 9.15, 9.15], atol=1e-6)


PLACES = np.array([[0, -0.5, 0], [0, 0, 0.2], [0.1, 0.5, 0]])


def test_ports_are_in_the_order_of_their_numbers(write, tmp_path):
    for number, place in zip((1, 2, 10), PLACES, strict=True):
        write(ffd(place=place), f"port{number}.ffd")
    check(bk.read_array(tmp_path / "port*.ffd"), places=PLACES)
    with pytest.warns(UserWarning, match="10 comes before 2"):
        bk.read_array(sorted(tmp_path.glob("*.ffd")))
    with pytest.warns(UserWarning, match="count twice"):
        bk.read_array(tmp_path / "port*.ffd", PLACES)


def test_positions_add_their_phases(write):
    paths, metres = [write(ffd(place=np.zeros(3)))] * 3, PLACES * 299792458 / 3.5e9
    table = write("Z [mm];X [mm];Y [mm]\n" + lines(1e3 * metres[:, [2, 0, 1]], separator=";"), "at.csv")
    check(bk.read_array(paths, table, "+z"), turn=FACING_Z, places=PLACES)
    check(bk.read_array(paths, metres, unit="m"), places=PLACES)
    own = [write(ffs(origin=lines([it]), place=np.zeros(3)), f"{k}.ffs") for k, it in enumerate(metres)]
    check(bk.read_array(own), places=PLACES)
    with pytest.raises(bk.InputError, match="3 rows, for 2 ports"):
        bk.read_array(paths[:2], table)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ([FFD, ffd([(4e9, 1)])], "at one frequency"),
        ([FFD, MSI], "Only one of it"),
        ([MSI, MSI], "gains without phases"),
        ([ffd(theta=(0, 40)), ffd(theta=(90, 180))], "no direction in common"),
    ],
    ids=range(4),
)
def test_ports_that_do_not_fit(write, texts, message):
    with pytest.raises(bk.InputError, match=message):
        bk.read_array([write(text, f"{k}.txt") for k, text in enumerate(texts)])


REFUSED = {
    "GRASP cuts": "Horn\n-180 1 361 0 3 1 2\n1 0 0 0\n",
    "is GRASP,": "Horn\n++++\n1\n",
    "FEKO": "##File Type: Far field\n##File Format: 7\n",
    "NEC": " - - - RADIATION PATTERNS - - -\n",
    "CST multipole": FFS.replace("\nFarfield", "\nMultipoles"),
    "702 rows, but must have 703": FFD[: FFD.rindex("\n", 0, -1)],
    "announces 2 frequencies": FFD.replace("Frequencies 1", "Frequencies 2"),
    "must have 37,000,000,000,000": FFD.replace("180 19", "180 1000000000000"),
    "Line 708 is 'oops'": FFD + "oops\n",
    "frequency -3.5e": FFD.replace("Frequency ", "Frequency -"),
    "states no power": FFS.replace("0.3\n0.4\n0.5", "-1\n-1\n-1"),
    "axes or angles": ffs(x="0 0 1"),
    "no peak gain": msi(""),
    "lines such as 'VERTICAL 360'": MSI[: MSI.index("VERTICAL")],
    "Line 3 has the text": "az,gain_dbi\n0,1\n5,x\n10,2\n",
    "infinite": "az,gain_dbi\n0,1\n5,inf\n10,2\n",
    "unit of 'gain'": "az,gain\n0,1\n5,2\n10,2\n",
    "which angle 'theta'": "theta,gain_dbi\n0,1\n5,2\n",
    "1 theta components, but 0": "az,Etheta_re,Etheta_im,Ephi_re\n0,1,2,3\n5,1,2,3\n",
    "components 'Abs.Cross.*Copol.*theta and phi": listing()
    .replace("(Theta)", "(Cross)")
    .replace("(Phi  )", "(Copol)"),
    "holds 2 ports": "az,a1,a2\n0,1j,1\n5,1j,1j\n",
    "empty": "",
    "neither text nor": bytes(range(256)),
}


@pytest.mark.parametrize("message", REFUSED)
def test_one_clear_error(write, message):
    with pytest.raises(bk.InputError, match=rf"pattern\.txt: .*{message}"):
        bk.read_element(write(REFUSED[message]))


def test_an_oversized_file(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ENTRIES", 3000)
    with pytest.raises(bk.InputError, match="The array is too large"):
        bk.read_array([write(FFD)] * 3)
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 2**14)
    with pytest.raises(bk.InputError, match=r"too large.*Export fewer"):
        bk.read_element(write(FFD))


@pytest.mark.slow
@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from([FFD, FFS, TABLE, MSI, listing()]),
    st.integers(0, 500),
    st.sampled_from([0, 1, 5, 60, 10**6]),
    st.sampled_from(["", "\n", "nan", "-", "1e999", "0", ",", " ", "x", "9999999", "\0"]),
    st.sampled_from(["+x", "+z"]),
)
def test_damage_gives_a_pattern_or_an_input_error(tmp_path_factory, text, start, length, new, boresight):
    path = tmp_path_factory.getbasetemp() / "damaged.txt"
    path.write_text(text[:start] + new + text[start + length :], encoding="utf-8")
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            assert np.isfinite(bk.read_element(path, boresight).responses).all()
    except bk.InputError as error:
        assert "damaged.txt" in str(error)


def test_a_cone_keeps_the_directions_around_boresight(write):
    array = bk.read_array(write(ffd(theta=(0, 60))), boresight="+z")
    check(array, np.array([-40, 0, 40]), np.array([40, 0, -40]), FACING_Z)
    with pytest.raises(bk.InputError, match="not the directions around its boresight"):
        bk.read_array(write(ffd(theta=(0, 60))), boresight="-z")


@pytest.mark.parametrize(
    ("header", "cells", "response"),
    [
        ("mag (dB),phase lag (deg)", "-20,90", -0.1j),
        ("power (linear),phase (rad)", "4,0", 2),
        ("loss (dB),phase", "20,90", 0.1j),
        ("ant1_mag,ant1_phi_deg", "2,90", 2j),
    ],
)
def test_the_units_of_magnitudes_and_phases(write, header, cells, response):
    element = bk.read_element(write(f"az,{header}\n0,{cells}\n5,{cells}\n"))
    assert_allclose(element.responses.ravel(), [response] * 2, atol=1e-12)
