import csv
import json
import math
import zlib
from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat, savemat

import beamkit as bk
from beamkit.beamforming.results.data import Conflict, Cost
from beamkit.files.channels import read
from beamkit.files.designs.storing import read_start
from beamkit.qcqp.solution import Step
from tests.support import gaussian

TEXT = st.text(st.characters(), max_size=4) | st.sampled_from(["=1+1", "nan", "a\0", "\ud800", "😀", " "])
FIGURE = st.none() | st.floats(allow_nan=False)
SEEDS = st.integers(0, 2**32)


def assert_same(a, b, where="design"):
    if isinstance(a, bk.DesignBatch):
        assert (type(b), a.shape) == (bk.DesignBatch, b.shape)
        assert_same(tuple(a.flat), tuple(b.flat))
    elif is_dataclass(a):
        assert type(a) is type(b), where
        for field in fields(a):
            if field.name == "_diagnosis":  # saved as its text, `reason`
                continue
            name = "multipliers" if field.name == "proof" else field.name  # only a confirmed proof is saved
            assert_same(getattr(a, name), getattr(b, name), f"{where}.{name}")
    elif isinstance(a, tuple):
        assert (type(a), len(a)) == (type(b), len(b)), where
        for pair in zip(a, b, strict=True):
            assert_same(*pair, where)
    elif ".metrics." in where and a is not None:  # computed again, perhaps in another order
        np.testing.assert_allclose(b, a, rtol=1e-9, atol=1e-12, err_msg=where)
    elif isinstance(a, np.ndarray | float):
        np.testing.assert_array_equal(b, a, err_msg=where, strict=True)
    else:
        assert (type(a), a) == (type(b), b), where


def covariances(rng, users, antennas):
    factors = [gaussian(rng, rng.integers(1, antennas + 1), antennas) for _ in range(users)]
    return np.array([F.conj().T @ F for F in factors])


@st.composite
def designs(draw, users, antennas, labels):
    """A design with random weights, every optional field drawn, and targets that those weights meet."""
    rng, primaries = np.random.default_rng(draw(SEEDS)), draw(st.integers(0, 2))
    weights = gaussian(rng, antennas, len(set(labels)))
    arrays = [bk.LinearArray(antennas, 0.7), bk.PlanarArray(1, antennas, (0.3, 0.6), element="38.901")]
    arrays += [bk.CircularArray(antennas), bk.AntennaArray(rng.normal(size=(antennas, 3)), boresight_deg=9)]
    options = {
        "max_power": st.just(1e3),
        "max_antenna_power": st.just([1e3, math.inf, 2e3][:antennas]),
        "power_caps": st.lists(
            st.builds(bk.PowerCap, st.just([0]), st.just(1e3), st.none() | TEXT), max_size=2
        ),
        "channel_error": st.just(rng.random(users)),
        "array": st.sampled_from(arrays),
        "user_names": st.lists(TEXT, min_size=users, max_size=users),
        "directions_deg": st.just([10.5, math.nan, -3][:users]),
    }
    if primaries:
        options["max_interference"] = st.just([1e6, math.inf][:primaries])
        options["primary_names"] = st.lists(TEXT, min_size=primaries, max_size=primaries)
        options["primary_directions_deg"] = st.just(rng.normal(size=(primaries, 2)))
    keywords = draw(st.fixed_dictionaries({}, optional=options))
    if "channel_error" in keywords:
        keywords["max_outage"] = draw(st.sampled_from([None, 0.1]))
    keywords["modulus"] = draw(st.sampled_from([None, "constant", 1.0]))
    weights = weights / abs(weights) if keywords["modulus"] else weights
    kind = draw(st.sampled_from(["channels", "covariances", "subcarriers"]))
    lead = (draw(st.integers(1, 3)),) if kind == "subcarriers" else ()
    if primaries and draw(st.booleans()):
        keywords["primary_covariances"] = covariances(rng, primaries, antennas)
    elif primaries:
        keywords["primary_channels"] = gaussian(rng, *lead, primaries, antennas)
    H = covariances(rng, users, antennas) if kind == "covariances" else gaussian(rng, *lead, users, antennas)
    scenario = getattr(bk.Scenario, f"from_{kind}")(
        H, groups=labels, noise_power=rng.random(users), **keywords
    )
    scenario = scenario.replace(sinr_db=bk.evaluate(scenario, weights).sinr_db - 1)
    status = draw(st.sampled_from(list(bk.Status)[:4]))
    steps = st.builds(Step, st.integers(1, 99), st.floats(0, 9), *[st.floats()] * 3, st.none())
    return bk.Design(
        status=status,
        scenario=scenario,
        goal="min-power",
        method=draw(TEXT),
        closest=weights,
        metrics=bk.evaluate(scenario, weights) if status in ("optimal", "feasible") else None,
        served=np.ones(users, bool),
        **{name: draw(FIGURE) for name in ("objective", "bound", "gap_db", "lower_bound")},
        reason=draw(st.none() | TEXT),
        conflict=draw(
            st.none()
            | st.builds(Conflict, st.just((0,)), limits=st.just(("max_power",)), power_needed=FIGURE)
        ),
        costs=draw(st.sampled_from([(), (Cost("user", 0, 0.25),)])),
        outage=draw(st.sampled_from([None, rng.random(users)])),
        warnings=tuple(draw(st.lists(TEXT, max_size=2))),
        seconds=rng.random(),
        history=tuple(draw(st.lists(steps, max_size=3))),
    )


@st.composite
def results(draw):
    """One design, or a batch whose items have nothing in common but their sizes."""
    users, antennas = draw(st.integers(1, 3)), draw(st.integers(1, 3))
    label = draw(st.sampled_from([st.integers(), st.integers(0, 1), TEXT]))
    items = designs(users, antennas, draw(st.lists(label, min_size=users, max_size=users)))
    shape = draw(st.sampled_from([None, None, (), (1,), (3,), (2, 1)]))
    return draw(items) if shape is None else bk.DesignBatch([draw(items) for _ in np.ndindex(shape)], shape)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("designs")


@pytest.fixture(scope="module")
def solved_design():
    return SOLVED["min-power"]()


@pytest.mark.slow
@given(results())
def test_anything_comes_back_whole(folder, result):
    for name in ("d.npz", "d.mat", "d.json"):
        bk.save_design(result, folder / name)
        assert_same(result, bk.load_design(folder / name))
    with np.load(folder / "d.npz", allow_pickle=False) as plain:
        assert next(iter(dict(plain))) == "weights"
    assert loadmat(folder / "d.mat")["format"] == "beamkit-design"
    json.loads((folder / "d.json").read_text("ascii"), parse_constant=pytest.fail)


@given(SEEDS, st.integers(2, 5), st.integers(1, 3), st.integers(-150, 150))
def test_bare_weights_keep_every_digit(folder, solved_design, seed, antennas, groups, exponent):
    weights = gaussian(np.random.default_rng(seed), antennas, groups) * 10.0**exponent
    scenario = bk.Scenario.from_channels(np.ones((groups, antennas)), groups=range(groups), noise_power=1)
    design = replace(solved_design, scenario=scenario, closest=weights)
    bk.save_design(design, folder / "w.npy")
    bk.save_design(design, folder / "w.csv")
    assert np.array_equal(np.load(folder / "w.npy"), weights)
    assert np.array_equal(np.loadtxt(folder / "w.csv", complex, delimiter=",", ndmin=2), weights)
    assert np.array_equal(read(folder / "w.csv").array, weights)


H = gaussian(np.random.default_rng(1), 5, 3, 4)
SOME = {"groups": ["b", "=a", "b"], "sinr_db": 3, "noise_power": 1}


def solved(channels=H[0], goal="min-power", **keywords):
    return lambda: bk.design(bk.Scenario.from_channels(channels, **SOME, **keywords), goal=goal)


SOLVED = {
    "min-power": solved(primary_channels=H[1, :1], max_interference=1, user_names=["x", "+y", ""]),
    "infeasible": solved(max_power=1e-3),
    "negative margin": solved(goal="max-min", max_power=1e-3),
    "most-users": solved(H[0] * [[1], [0], [1]], goal="most-users"),
    "min-leakage": solved(goal="min-leakage", primary_channels=H[1]),
    "outage": solved(channel_error=1e-3, max_outage=0.1),
    "faulty batch": lambda: bk.design_batch(H[:3] * np.array([1, np.nan, 0])[:, None, None], **SOME),
    "short last block": lambda: bk.design_batch(H, subcarriers=3, **SOME),
}


@pytest.mark.parametrize("name", SOLVED)
def test_real_results_come_back_whole(folder, name):
    result = SOLVED[name]()
    for suffix in (".npz", ".mat", ".json"):
        bk.save_design(result, folder / f"d{suffix}")
        loaded = bk.load_design(folder / f"d{suffix}")
        assert_same(result, loaded)
        assert str(loaded) == str(result)


def test_the_entries_serve_without_beamkit(folder):
    design = SOLVED["min-power"]()
    bk.save_design(design, folder / "d.npz")
    bk.save_design(design, folder / "d.mat")
    with np.load(folder / "d.npz") as npz:
        for saved in (dict(npz), loadmat(folder / "d.mat", squeeze_me=True)):
            received = np.abs(saved["H"] @ saved["weights"]) ** 2
            signal = received[range(3), saved["membership"]]
            sinr = signal / (received.sum(axis=1) - signal + saved["noise_power"])
            assert bk.to_db(sinr) == pytest.approx(saved["sinr_db"])
            assert (saved["status"], list(saved["groups"])) == (design.status, ["=a", "b"])


def test_a_mat_file_holds_its_labels_as_utf_16(folder):
    """Octave reads as many units as the text has characters, which in UTF-8 are too few."""
    groups = ["Zoë", "µ1", "信道"]
    scenario = bk.Scenario.from_channels(np.eye(3), groups=groups, noise_power=1)
    bk.save_design(bk.design(scenario, effort="fast"), folder / "d.mat")
    saved = loadmat(folder / "d.mat")
    assert ["".join(cell) for cell in saved["groups"][0]] == sorted(groups)
    rest, unpacked = (folder / "d.mat").read_bytes()[128:], b""
    while rest:
        unpacked += (stream := zlib.decompressobj()).decompress(rest[8:])
        rest = stream.unused_data
    assert all(label.encode("utf-16")[2:] in unpacked for label in groups)


def test_a_mat_file_may_lose_its_axes_of_length_one(folder):
    batch = bk.design_batch(H[:2], noise_power=1)
    bk.save_design(batch, folder / "d.mat")
    entries = {name: value for name, value in loadmat(folder / "d.mat").items() if name[0] != "_"}
    savemat(folder / "d.mat", entries | {"weights": entries["weights"][..., 0], "version": 1.0})
    assert_same(batch, bk.load_design(folder / "d.mat"))


def test_metrics_have_a_row_a_user(folder):
    design = SOLVED["min-power"]()
    bk.save_design(design, folder / "m.csv", metrics_only=True)
    *users, primary = csv.DictReader((folder / "m.csv").read_text().splitlines())
    assert [(row["name"], row["group"]) for row in users] == [("x", "b"), ("'+y", "'=a"), ("", "b")]
    assert [float(row["sinr_db"]) for row in users] == design.sinr_db.tolist()
    assert [float(row["target_db"]) for row in users] == pytest.approx([3, 3, 3])
    assert (float(primary["interference"]), primary["max_interference"]) == (design.interference[0], "1.0")


def test_what_cannot_be_saved_leaves_no_file(tmp_path):
    with pytest.raises(bk.NoDesignError):
        bk.save_design(SOLVED["infeasible"](), tmp_path / "w.npy")
    with pytest.raises(bk.InputError, match="and then a path"):
        bk.save_design(tmp_path / "w.npz", H)
    with pytest.raises(bk.InputError, match="empty"):
        bk.save_design(SOLVED["faulty batch"]()[:0], tmp_path / "w.npz")
    assert not list(tmp_path.iterdir())


def test_a_saved_start_keeps_its_reflection(tmp_path):
    H = bk.channels.rayleigh(2, 2, num_draws=3, seed=0)
    scenario = bk.Scenario.from_channels(H[0], noise_power=1, surface=bk.Surface(H[1], H[2]))
    given = bk.Design.from_weights(scenario, [100, 0], reflection=[1j, -1])
    for name in ("d.npz", "d.npy"):
        bk.save_design(given, tmp_path / name)
    assert read_start(tmp_path / "d.npz").reflection.tolist() == [1j, -1]
    assert read_start(tmp_path / "d.npy").tolist() == [[100], [0]]
