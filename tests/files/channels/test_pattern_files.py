"""Measured patterns in the layouts that chambers export, and tables that suggest a mistake."""

import h5py
import numpy as np
import pytest
from scipy.io import netcdf_file

import beamkit as bk
from beamkit.files.scenarios import load_request

LINE, FALLING = bk.LinearArray(3), np.arange(90, -91, -5)
RANGES = ["", "{start = -90, stop = 90, step = 5}", "{start = 90, stop = -90, step = -5}"]


def polar(response):
    return f"{20 * np.log10(abs(response))},{np.angle(response, deg=True)}"


def wide(name="azimuth", scale=1):
    head = ",".join(f"ant{n}_dB,ant{n}_deg" for n in (1, 2, 3))
    return [f"{name},{head}", *(f"{az * scale},{','.join(map(polar, LINE.steering(az)))}" for az in FALLING)]


def long():
    rows = (f"{az},{n},{polar(it)}" for az in FALLING for n, it in enumerate(LINE.steering(az)))
    return ["az_deg,element,gain_dBi,phase_deg", *rows]


def long_with_elevations():
    rows = (
        f"{el},{az},{n},{polar(it)}"
        for el in (10, 0)
        for az in FALLING
        for n, it in enumerate(LINE.steering(az, el))
    )
    return ["Elevation (deg),Azimuth (deg),port,mag_dB,phase_deg", *rows]


def across():
    rows = (f"ant{n},{','.join(map(str, row))}" for n, row in enumerate(LINE.steering(FALLING).T))
    return [f"antenna,{','.join(map(str, FALLING))}", *rows]


def load(folder, lines, azimuths):
    (folder / "pattern.csv").write_text("\n".join(lines) + "\n")
    return load_array(folder, "pattern.csv", azimuths)


def load_array(folder, name, azimuths):
    (folder / "cell.toml").write_text(
        'version = 2\nnoise_power = 1\n[channels]\nmodel = "rayleigh"\nnum_users = 1\n'
        f'[array]\nkind = "measured"\nresponses = "{name}"\n{azimuths and "azimuth_deg = " + azimuths}'
    )
    return bk.load_scenario(folder / "cell.toml").array


@pytest.mark.parametrize("azimuths", RANGES)
@pytest.mark.parametrize("lines", [wide(), wide("Az (rad)", np.pi / 180), long(), long_with_elevations()])
def test_the_angles_of_a_file_decide_its_order(tmp_path, lines, azimuths):
    np.testing.assert_allclose(load(tmp_path, lines, azimuths).steering(40), LINE.steering(40), atol=1e-9)


@pytest.mark.parametrize("azimuths", RANGES[1:])
def test_so_do_angles_in_the_header(tmp_path, azimuths):
    np.testing.assert_allclose(load(tmp_path, across(), azimuths).steering(40), LINE.steering(40), atol=1e-9)


PANEL, ELEVATIONS = bk.PlanarArray(2, 2), (20, 10, 0)


def cut(head, elevations=ELEVATIONS):
    """Wide, over both angles."""
    rows = (f"{az},{el},{','.join(map(str, PANEL.steering(az, el)))}" for az in FALLING for el in elevations)
    return [f"{head},ant1,ant2,ant3,ant4", *rows]


def one_line_per_antenna(head, first=""):
    rows = (
        f"{first}{n},{az},{el},{it.real},{it.imag}"
        for az in FALLING
        for el in ELEVATIONS
        for n, it in enumerate(PANEL.steering(az, el))
    )
    return [head, *rows]


@pytest.mark.parametrize(
    "lines",
    [
        cut("azimuth,elevation"),
        cut("Az (°),El (°)"),
        cut("az,el", elevations=[10]),
        one_line_per_antenna("antenna,az,el,re,im"),
        one_line_per_antenna("freq,antenna,azimuth,elevation,re,im", "3.5e9,"),
    ],
)
def test_a_file_gives_both_angles(tmp_path, lines):
    np.testing.assert_allclose(load(tmp_path, lines, "").steering(40, 10), PANEL.steering(40, 10), atol=1e-9)


@pytest.mark.parametrize("azimuths", RANGES[1:])
def test_an_unclear_angle_is_known_by_its_values(tmp_path, azimuths):
    lines = ["angle,ant1,ant2,ant3", *(f"{az},{','.join(map(str, LINE.steering(az)))}" for az in FALLING)]
    np.testing.assert_allclose(load(tmp_path, lines, azimuths).steering(40), LINE.steering(40), atol=1e-9)
    with pytest.raises(bk.InputError, match="not clear which angle 'theta'"):
        load(tmp_path, cut("azimuth,theta", elevations=[80]), azimuths)


def test_a_row_of_units_can_make_angles_radians(tmp_path):
    rows = (
        f"{n},{np.radians(az)},{h.real},{h.imag}" for az in FALLING for n, h in enumerate(LINE.steering(az))
    )
    array = load(tmp_path, ["antenna,azimuth,re,im", ",rad,,", *rows], "")
    np.testing.assert_allclose(array.steering(40), LINE.steering(40), atol=1e-9)


def test_the_names_of_the_axes_orient_a_square_grid(tmp_path):
    angles = np.arange(-20, 21, 10)
    np.save(tmp_path / "pattern.npy", PANEL.steering(angles, angles[:, None]).transpose(2, 0, 1))
    (tmp_path / "cell.toml").write_text(
        'version = 2\nnoise_power = 1\n[channels]\nmodel = "rayleigh"\nnum_users = 1\n[array]\n'
        'kind = "measured"\n'
        f"azimuth_deg = {angles.tolist()}\nelevation_deg = {angles.tolist()}\n"
        'responses = {file = "pattern.npy", axes = "antenna,elevation,azimuth"}'
    )
    array = bk.load_scenario(tmp_path / "cell.toml").array
    np.testing.assert_allclose(array.steering(20, 0), PANEL.steering(20, 0), atol=1e-9)


def write_hdf5(path, azimuths):
    with h5py.File(path, "w") as file:
        file["azimuth"], file["E"] = azimuths, LINE.steering(azimuths)
        file["azimuth"].make_scale("azimuth")
        file["E"].dims[0].attach_scale(file["azimuth"])
        file["E"].dims[0].label, file["E"].dims[1].label = "azimuth", "antenna"


def write_netcdf(path, azimuths):
    responses = LINE.steering(azimuths)
    with netcdf_file(path, "w") as file:
        for name, length in (("azimuth", len(azimuths)), ("antenna", 3), ("reim", 2)):
            file.createDimension(name, length)
        file.createVariable("azimuth", "d", ["azimuth"])[:] = azimuths
        parts = np.stack([responses.real, responses.imag], axis=-1)
        file.createVariable("E", "d", ["azimuth", "antenna", "reim"])[:] = parts


@pytest.mark.parametrize("azimuths", RANGES)
@pytest.mark.parametrize("stored", [FALLING, FALLING[::-1]], ids=["falling", "rising"])
@pytest.mark.parametrize("write", [write_hdf5, write_netcdf])
def test_the_coordinates_of_an_axis_decide_its_order(tmp_path, write, stored, azimuths):
    write(tmp_path / "pattern.nc", stored.astype(float))
    array = load_array(tmp_path, "pattern.nc", azimuths)
    np.testing.assert_allclose(array.steering(40), LINE.steering(40), atol=1e-9)


def test_angles_that_contradict_the_file_are_refused(tmp_path):
    with pytest.raises(bk.InputError, match=r"azimuth_deg differs from 'azimuth'.*Leave azimuth_deg out"):
        load(tmp_path, wide(), "{start = 0, stop = 180, step = 5}")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("ant1,ant2,ant4\n1i,2i,3i\n", "from 2 to 4"),
        ("user,antenna,re,im\n1,1,1,2\n1,2,3,4\n1,4,5,6\n", "from 2 to 4"),
        ("-43-79i,-51+12i\n-60+170i,-47-3i\n", "decibels and phases"),
    ],
)
def test_a_likely_mistake_gets_a_warning(tmp_path, text, warning):
    (tmp_path / "H.csv").write_text(text)
    with pytest.warns(UserWarning, match=warning):
        bk.read_channels(tmp_path / "H.csv")


def test_a_phase_lag_is_a_negative_phase(tmp_path):
    (tmp_path / "H.csv").write_text("user,antenna,mag (dB),phase lag (deg)\n1,1,-20,90\n1,2,0,45\n")
    np.testing.assert_allclose(bk.read_channels(tmp_path / "H.csv"), [[-0.1j, (1 - 1j) / 2**0.5]], atol=1e-12)


def test_a_lone_field_component_stays_a_plain_response(tmp_path):
    """As the releases read it."""
    with pytest.warns(UserWarning, match="'Ephi_re' was read as a port"):
        array = load(tmp_path, ["azimuth,Ephi_re,Ephi_im", "0,1,2", "5,1,2"], "")
    assert array == bk.MeasuredArray([[1 + 2j], [1 + 2j]], [0, 5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("azimuth,a1,a2\n0,1j,1\n5,1j,1\nTotal,2j,2\n", "'Total' row, not a direction"),
        ("no numbers\n", "one row per direction, with"),
        ("3,5,9\n0.5,0.1,0.3\n0.2,0.4,0.7\n", "'azimuth,h1,h2'"),
    ],
)
def test_errors_speak_of_directions(tmp_path, text, message):
    (folder := tmp_path / "a user of it").mkdir()
    (path := folder / "p.csv").write_text(text)
    for read in (lambda: bk.read_array(path), lambda: load_array(folder, path.name, RANGES[1])):
        with pytest.raises(bk.InputError, match=message) as raised:
            read()
        assert str(path) in str(raised.value)
        assert "user" not in str(raised.value).replace(str(folder), "")


def test_the_axes_that_an_error_suggests_read_the_pattern(tmp_path):
    responses = LINE.steering(FALLING)
    np.save(tmp_path / "p.npy", np.stack([responses.real, responses.imag], axis=-1))
    with pytest.raises(bk.InputError, match="as 'azimuth,antenna,reim'"):
        load_array(tmp_path, "p.npy", RANGES[2])
    request = load_request(tmp_path / "cell.toml", {"array.responses.axes": "azimuth,antenna,reim"})
    np.testing.assert_allclose(request.scenario().array.steering(40), LINE.steering(40), atol=1e-9)
