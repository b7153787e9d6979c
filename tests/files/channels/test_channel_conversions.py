"""Magnitudes and phases, S-parameters and impulse responses."""

import sys

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

import beamkit as bk
from beamkit.files.channels import read
from tests.support import gaussian

H = gaussian(np.random.default_rng(1), 3, 4)
LINEAR, DB, DEG, RAD = abs(H), 20 * np.log10(abs(H)), np.angle(H, deg=True), np.angle(H)


def lines(path, header, rows):
    path.write_text(header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows), encoding="utf-8")
    return path


def long_table(path, header, magnitudes, phases):
    return lines(
        path, f"user,antenna,{header}", ((*at, magnitudes[at], phases[at]) for at in np.ndindex(H.shape))
    )


def npz(tmp_path, **arrays):
    np.savez(tmp_path / "h.npz", **arrays)
    return tmp_path / "h.npz"


NAMES = [
    ("h{} (dB)", "h{} (deg)", DB, DEG),
    ("|h{}|", "∠h{} [°]", LINEAR, DEG),
    ("|h{}|² (lin)", "arg(h{})/rad", LINEAR**2, RAD),
    ("abs(h{})", "angle(h{}) in radians", LINEAR, RAD),
    ("mag{}_dB", "phase{}_deg", DB, DEG),
    ("H{}magdB", "H{}PhaseDeg", DB, DEG),
    ("Amplitude {}", "φ{} (°)", LINEAR, DEG),
    ("gain_db_{}", "theta_rad_{}", DB, RAD),
    ("Ch{} Log Mag", "Phase (degrees)", DB, DEG),
    ("Path loss {} [dB]", "Phase {} [deg]", -DB, DEG),
    ("PL{}_dB", "<h{} deg", -DB, DEG),
    ("20log10|h{}|", "h{}_ang_deg", DB, DEG),
]


@pytest.mark.parametrize(("magnitude", "phase", "magnitudes", "phases"), NAMES)
def test_columns_of_magnitudes_and_phases(path, magnitude, phase, magnitudes, phases):
    order = [2, 0, 3, 1]
    header = ",".join(f"{magnitude.format(n)},{phase.format(n)}" for n in order)
    lines(path, header, np.stack([magnitudes, phases], -1)[:, order].reshape(3, 8))
    assert_allclose(bk.read_channels(path), H)
    long_table(path, f"{magnitude.format('')},{phase.format('')}", magnitudes, phases)
    assert_allclose(bk.read_channels(path), H)


@pytest.mark.parametrize(
    "header", ["mag,phase\n-,-,dB,deg", "h,h\n,,[dB],[°]", "a,b\nindex,index,dB,degrees"]
)
def test_units_in_a_row_of_their_own(path, header):
    assert_allclose(bk.read_channels(long_table(path, header, DB, DEG)), H)


def test_units_after_each_number_and_after_a_space(path):
    cells = np.char.add(DB.astype(str), " dB"), np.char.add(DEG.astype(str), "°")
    assert_allclose(bk.read_channels(long_table(path, "mag,phase", *cells)), H)
    path.write_text(long_table(path, "mag (dB),phase (deg)", DB, DEG).read_text().replace(",", " "))
    assert_allclose(bk.read_channels(path), H)


def test_blocks_of_magnitudes_and_phases_beside_other_decibels_and_degrees(path):
    names = ["SNR (dB)", "angle (deg)", *(f"{part}{n}" for part in ("deg", "dB") for n in range(4))]
    assert_allclose(bk.read_channels(lines(path, ",".join(names), np.c_[DB[:, :2], DEG, DB])), H)


def test_cells_in_polar_form(path):
    assert_allclose(
        bk.read_channels(lines(path, "", [["2∠90°", "-20 dB ∠ -180 deg"]])), [[2j, -0.1]], atol=1e-15
    )
    with pytest.raises(bk.InputError, match="'2∠90' is not a number"):
        read(lines(path, "", [["1i", "2∠90"]]))


@pytest.mark.parametrize(
    ("header", "magnitudes", "phases", "options"),
    [
        ("dB,phase", DB, DEG, {"phase_unit": "degrees"}),
        ("mag,deg", DB, DEG, {"magnitude_unit": "dB"}),
        ("r,theta (deg)", LINEAR, DEG, {"magnitude_unit": "linear"}),
        ("10log10|h|²,deg", DB, DEG, {"magnitude_unit": "db"}),
        ("gain,rad", LINEAR**2, RAD, {"magnitude_unit": "power"}),
        ("level (dBm),deg", DB, DEG, {"magnitude_unit": "db"}),
        ("attenuation,angle", -DB, RAD, {"magnitude_unit": "loss-db", "phase_unit": "rad"}),
    ],
)
def test_an_unstated_unit_is_asked_for(path, header, magnitudes, phases, options):
    long_table(path, header, magnitudes, phases)
    with pytest.raises(bk.InputError, match=".*".join(options)):
        read(path)
    assert all(option in bk.inspect_file(path).problem for option in options)
    assert_allclose(bk.read_channels(path, **options), H)


@pytest.mark.parametrize("names", ["H_db,H_deg", "magdB,phaseDeg", "gain_dB,angle_degrees", "HdB,Hdeg"])
def test_two_variables_or_two_files(tmp_path, names):
    magnitude, phase = names.split(",")
    file = npz(tmp_path, **{phase: DEG, magnitude: DB})
    assert_allclose(bk.read_channels(file), H)
    assert_allclose(bk.read_channels(file, variable=names), H)
    for wrong, cause in (f"{phase},{magnitude}", "magnitude first"), (magnitude, "without phases"):
        with pytest.raises(bk.InputError, match=cause):
            read(file, variable=wrong)
    np.savetxt(tmp_path / f"{magnitude}.csv", DB), np.savetxt(tmp_path / f"{phase}.txt", DEG)
    assert_allclose(bk.read_channels(tmp_path / f"{magnitude}.csv,{phase}.txt"), H)


def test_units_in_attributes_and_in_options(tmp_path, path):
    with h5py.File(path, "w") as file:
        file["run/magnitude"], file["run/phase"] = DB, RAD
        file["run/magnitude"].attrs["units"], file["run/phase"].attrs["units"] = "dB", "radian"
    assert_allclose(bk.read_channels(path), H)
    with pytest.warns(UserWarning, match="states the unit 'rad'"):
        bk.read_channels(path, phase_unit="deg")
    units = {"magnitude_unit": "db", "phase_unit": "deg"}
    assert_allclose(bk.read_channels(npz(tmp_path, x=DB, y=DEG), variable="x,y", **units), H)
    lines(path, "", np.stack([DB, DEG], -1).reshape(3, 8))
    assert_allclose(bk.read_channels(path, axes="user,antenna,magphase", **units), H)
    with pytest.raises(bk.InputError, match="radians"):
        read(path, axes="user,antenna,magphase")


def test_folders_name_the_parts_only_where_they_differ(tmp_path):
    file = npz(tmp_path, **{"db/H": DB, "deg/H": DEG, "angles/a": H.real, "angles/b": H.imag})
    assert_allclose(bk.read_channels(file, variable="db/H,deg/H"), H)
    assert_allclose(bk.read_channels(file, variable="angles/a,angles/b"), H)
    with pytest.raises(bk.InputError, match="the same part"):
        read(npz(tmp_path, H_deg=DEG, G_deg=DEG), variable="H_deg,G_deg")


def test_gains_and_angles_beside_a_complex_channel_are_not_a_second_channel(tmp_path):
    assert_allclose(bk.read_channels(npz(tmp_path, H=H, gain=LINEAR, theta=RAD)), H)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("h1 (dB),h2 (dB),h3 (dB),h4 (dB)", "without phases"),
        ("h1 (dB),h1 (deg),h2 (dB),h2 (rad)", "different units"),
        ("h1 (dB),h1 (deg),h2 (dB),h3 (deg)", "no partner"),
        ("gain (dB),angle (deg),h1,h2", "no partner"),
    ],
)
def test_incomplete_magnitudes_and_phases_are_refused(path, header, cause):
    with pytest.raises(bk.InputError, match=cause):
        read(lines(path, header, DB))


@pytest.mark.parametrize(
    "option", [{"phase_unit": "deg"}, {"user_ports": 1}, {"frequency_offsets": 0}, {"delay_unit": "ns"}]
)
def test_options_that_do_not_apply_are_refused(tmp_path, option):
    with pytest.raises(bk.InputError, match=f"{next(iter(option))}=.*does not apply"):
        read(npz(tmp_path, H_re=H.real, H_im=H.imag), **option)


S21_AND_S12 = {
    "h.s2p": "! a two-port lists S21 first\n# Hz S MA R 50\n1e9 0.1 0 0.5 90 0.25 180 0.1 0\n",
    "h.txt": "#ri R 50 MHz S\n1000 0.1 0 0 0.5 -0.25 0 0.1 0 ! no ending, and options in another order\n",
    "h.ts": "[Version] 2.0\n# GHz S DB R 50\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n"
    "[Number of Frequencies] 1\n[Network Data]\n1 -20 0 -12.0411998 180 -6.0205999 90 -20 0\n[End]\n",
}


@pytest.mark.parametrize("name", S21_AND_S12)
def test_touchstone_two_ports(tmp_path, name):
    (file := tmp_path / name).write_text(S21_AND_S12[name])
    assert_allclose(bk.read_channels(file, antenna_ports=1, user_ports=2), [[[0.5j]]], atol=1e-7)
    assert_allclose(read(file, antenna_ports="2", user_ports=[1]).array, [[[-0.25]]], atol=1e-7)
    assert "--antenna-ports" in bk.inspect_file(file).problem


@pytest.fixture
def network(tmp_path):
    """Two frequencies of a five-port, whose rows wrap after four entries."""
    S, text = gaussian(np.random.default_rng(2), 2, 5, 5), "# GHz S RI R 50\n"
    for frequency, matrix in enumerate(S, 1):
        text += f"{frequency} " + "".join(
            " ".join(f"{z.real} {z.imag}" for z in part) + "\n"
            for row in matrix
            for part in (row[:4], row[4:])
        )
    (tmp_path / "h.s5p").write_text(text)
    return tmp_path / "h.s5p", S


def test_touchstone_of_many_ports(network, path):
    file, S = network
    assert_allclose(bk.read_channels(file, antenna_ports="1-3", user_ports=[5, 4]), S[:, [4, 3], :3])
    path.write_bytes(file.read_bytes())
    assert_allclose(
        bk.read_channels(path, antenna_ports="1-3", user_ports="5,4", index=1, users=[1]), S[1, 3:4, :3]
    )


@pytest.mark.parametrize(
    ("ports", "cause"), [("0-1", "1 to 5"), ([6], "1 to 5"), (1.0, "1 to 5"), ("4-5", "twice")]
)
def test_wrong_ports(network, ports, cause):
    with pytest.raises(bk.InputError, match=cause):
        read(network[0], antenna_ports=ports, user_ports=5)


@pytest.mark.parametrize(
    "options",
    ["GHz S RI R", "GHz S RI R 50 75", "GHz S RI R (50+0j)", "GHz S RI R50", "ri R 50 75 S", "GHz S RI Z0"],
)
def test_touchstone_option_lines(tmp_path, options):
    (file := tmp_path / "h.s2p").write_text(f"# {options}\n1 0.1 0 0 0.5 -0.25 0 0.1 0\n")
    assert_allclose(bk.read_channels(file, antenna_ports=1, user_ports=2), [[[0.5j]]])


@pytest.mark.parametrize(
    ("head", "cause"),
    [
        ("# GHz S RI R 50\n[Mixed-Mode Order] D2,1 C2,1", "mixed-mode"),
        ("# GHz S RI R 50\n[MIXED-MODE ORDER]\nc1,2 d1,2", "mixed-mode"),
        ("# GHz Y RI R 50", "Y-parameters"),
        ("# GHz S RE R 50", "illegal format"),
    ],
)
def test_touchstone_of_other_parameters_is_refused(tmp_path, head, cause):
    (file := tmp_path / "h.ts").write_text(
        f"[Version] 2.0\n{head}\n[Number of Ports] 2\n[Network Data]\n1 0.1 0 0 0.5 -0.25 0 0.1 0\n[End]\n"
    )
    with pytest.raises(bk.InputError, match=cause):
        read(file, antenna_ports=1, user_ports=2)


@pytest.mark.parametrize(("head", "doubt"), [("! Sdd11 Scd11\n# GHz", "mixed-mode"), ("", "no option line")])
def test_touchstone_that_leaves_a_doubt(tmp_path, head, doubt):
    (file := tmp_path / "h.s2p").write_text(f"{head}\n1 0.1 0 0.5 90 0.25 0 0.1 0\n")
    with pytest.warns(UserWarning, match=doubt):
        assert_allclose(bk.read_channels(file, antenna_ports=1, user_ports=2), [[[0.5j]]], atol=1e-15)


def test_touchstone_without_its_extra(network, monkeypatch):
    monkeypatch.setitem(sys.modules, "skrf.io", None)
    with pytest.raises(bk.InputError, match=r"\[touchstone\]"):
        read(network[0])


def test_s_parameters_in_a_table(path):
    header = "!CSV A.01.01\nBEGIN CH1_DATA\nFreq(Hz),S32(DB),S32(DEG),S31(DB),S31(DEG)"
    lines(path, header, [[1e9, -20, 90, 0, 0], [2e9, -40, 0, 20, 180], ["END"]])
    assert_allclose(
        bk.read_channels(path, antenna_ports="1-2", user_ports=3), [[[1, 0.1j]], [[-10, 0.01]]], atol=1e-9
    )


GAINS = gaussian(np.random.default_rng(3), 3, 4, 3)  # user, antenna, path
TAU = np.random.default_rng(4).uniform(0, 300e-9, (3, 3))  # user, path
OFFSETS = np.array([-2e6, 0, 5e6])
RESPONSE = np.einsum("knp,fkp->fkn", GAINS, np.exp(-2j * np.pi * OFFSETS[:, None, None] * TAU))


@pytest.mark.parametrize("batch", [(), (1,)])
@pytest.mark.parametrize("per_antenna", [False, True])
def test_impulse_responses_of_sionna(tmp_path, batch, per_antenna):
    tau = (
        np.broadcast_to(TAU[:, None, None, None], (*batch, 3, 1, 1, 4, 3))
        if per_antenna
        else TAU.reshape(*batch, 3, 1, 3)
    )
    np.savez(file := tmp_path / "h.npz", GAINS.reshape(*batch, 3, 1, 1, 4, 3, 1), tau)
    for axes in None, "sionna" if batch else "sionna-rt":
        assert_allclose(
            bk.read_channels(file, axes=axes, frequency_offsets=OFFSETS), RESPONSE.reshape(*batch, 1, 3, 3, 4)
        )
        with pytest.warns(UserWarning, match="impulse response.*at the carrier"):
            assert_allclose(bk.read_channels(file, axes=axes, index=0), GAINS.sum(-1))


def test_a_frequency_response_beside_delays_stays_as_it_is(tmp_path):
    file = npz(tmp_path, h_freq=GAINS.reshape(3, 1, 1, 4, 3, 1), tau=TAU[:, None])
    assert_allclose(bk.read_channels(file, axes="sionna-rt", index=1), GAINS[..., 1])
    file = npz(tmp_path, H=GAINS, tau=TAU)
    assert_allclose(bk.read_channels(file, axes="user,antenna,subcarrier", index=1), GAINS[..., 1])
    with pytest.warns(UserWarning, match="If it counts paths"):
        bk.read_channels(file, axes="user,antenna,sample")
    assert_allclose(bk.read_channels(npz(tmp_path, H=H, delay=TAU[0])), H)


@pytest.mark.parametrize(
    ("name", "factor", "options"),
    [
        ("pathDelays", 1, {}),
        ("delays_ns", 1e9, {}),
        ("tau", 1e6, {"delay_unit": "us"}),
        ("t", 1, {"delays": "t"}),
    ],
)
def test_delays_under_any_name_and_unit(tmp_path, name, factor, options):
    file, offsets = npz(tmp_path, H=GAINS, **{name: TAU * factor}), "-2 MHz, 0, 5e6"
    assert_allclose(
        bk.read_channels(file, axes="user,antenna,tap", frequency_offsets=offsets, **options), RESPONSE
    )
    with pytest.raises(bk.InputError, match="'user,antenna,path'"):
        read(file, **options)
    for option in options:
        with pytest.raises(bk.InputError, match=f"{option}="):
            read(file, axes="user,antenna,path", frequency_offsets=5e6)


def test_a_table_of_paths_whose_links_have_different_numbers_of_them(path):
    rows = [(k, n, TAU[k, p] * 1e9, a) for (k, n, p), a in np.ndenumerate(GAINS) if (k, p) != (1, 0)]
    expected = RESPONSE[2].copy()
    expected[1] -= GAINS[1, :, 0] * np.exp(-2j * np.pi * 5e6 * TAU[1, 0])
    assert_allclose(
        bk.read_channels(lines(path, "user,antenna,delay (ns),gain", rows), frequency_offsets=5e6), expected
    )
    with pytest.raises(bk.InputError, match="user 0 at antenna 0"):
        read(lines(path, "user,antenna,delay (ns),gain", rows[3:]))


def test_symbols_stay_beside_as_many_delays(tmp_path):
    h, tau = GAINS.reshape(1, 3, 1, 1, 4, 3, 1).repeat(2, -1), TAU[None, :, None]
    with pytest.warns(UserWarning, match="not read as paths.*antenna,path,time"):
        kept = bk.read_channels(npz(tmp_path, h=h, tau=tau), axes="sionna")
    assert_allclose(kept[0, :, 0], GAINS.transpose(2, 0, 1))
    with pytest.warns(UserWarning, match="impulse response"):
        assert_allclose(bk.read_channels(npz(tmp_path, a=h, tau=tau), axes="sionna")[0, 0], GAINS.sum(-1))
    assert_allclose(read(npz(tmp_path, h=h, tau=tau), frequency_offsets=5e6).array[0, 0], RESPONSE[2])
    with pytest.raises(bk.InputError, match="does not apply"):
        read(npz(tmp_path, h_freq=h, tau=tau), axes="sionna", frequency_offsets=5e6)


def deepmimo(path, channels, delays, *, time_domain=False):
    users = np.empty((1, len(channels)), object)
    users[0] = [
        {"channel": h, "loc": [1.0, 2, 3], "path_params": {"num_paths": len(tau), "ToA": tau}}
        | ({"ToA": tau} if time_domain else {})
        for h, tau in zip(channels, delays, strict=True)
    ]
    stations = np.empty((1, 1), object)
    stations[0, 0] = {"user": users, "basestation": users[:, :2]}
    savemat(path, {"DeepMIMO_dataset": stations}, appendmat=False)
    return path


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("delays", [TAU, [TAU[0], TAU[1, :1], TAU[2, :0]]])
def test_the_ofdm_cells_of_deepmimo_keep_their_subcarriers(path, delays):
    report = bk.inspect_file(deepmimo(path, GAINS[:, None], delays))
    assert (report.variable, report.axes) == (
        "DeepMIMO_dataset[0].user[:].channel",
        ("user", "rx", "antenna", "subcarrier"),
    )
    for axes in None, "deepmimo":
        assert_allclose(bk.read_channels(path, axes=axes), GAINS.transpose(2, 0, 1))
        with pytest.raises(bk.InputError, match="does not apply"):
            read(path, axes=axes, frequency_offsets=OFFSETS)
    assert_allclose(bk.read_channels(deepmimo(path, H[:, None], delays)), H)


@pytest.mark.parametrize("axes", [None, "deepmimo"])
@pytest.mark.parametrize("counts", [(3, 3, 3), (1, 3, 2), (0, 2, 1), (1, 1, 1)])
def test_the_users_of_deepmimo_differ_in_their_number_of_paths(path, counts, axes):
    cells = [GAINS[k, None, :, 0] if n == 1 else GAINS[k, None, :, :n] for k, n in enumerate(counts)]
    deepmimo(path, cells, [TAU[k, :n] for k, n in enumerate(counts)], time_domain=True)
    expected = [
        [GAINS[k, :, :n] @ np.exp(-2j * np.pi * f * TAU[k, :n]) for k, n in enumerate(counts)]
        for f in OFFSETS
    ]
    assert_allclose(bk.read_channels(path, axes=axes, frequency_offsets=OFFSETS), expected)
    with pytest.warns(UserWarning, match="impulse response"):
        assert_allclose(bk.read_channels(path, axes=axes, users=[1]), expected[1][1:2])
