import io
import json
import pickle
import tracemalloc
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

import beamkit as bk
from beamkit.files.channels import limits
from beamkit.files.designs import containers

pytestmark = pytest.mark.usefixtures("in_folder")
SUFFIXES = [".npz", ".mat", ".json"]


@pytest.fixture
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def design():
    H = np.array([[1, 1j, 0], [0, 1, 2j]])
    return bk.design(bk.Scenario.from_channels(H, groups=[0, 1], noise_power=1, array=bk.LinearArray(3)))


def edited(design, change):
    bk.save_design(design, "d.npz")
    with np.load("d.npz") as file:
        entries = dict(file)
    entries["details"] = json.loads(entries["details"].tobytes())
    change(entries)
    entries["details"] = np.frombuffer(json.dumps(entries["details"]).encode(), np.uint8)
    np.savez("d.npz", **entries)
    return "d.npz"


def scaled(name, factor):
    return lambda entries: entries.update({name: entries[name] * factor})


def detail(**values):
    return lambda entries: entries["details"]["items"][0].update(values)


@pytest.mark.parametrize(
    "change",
    [
        *(scaled("weights", factor) for factor in (0.99, 2, np.nan)),
        *(scaled("targets", factor) for factor in (1.01, 0.5)),
        scaled("H", np.array([1, -1, 1])),
        detail(modulus="constant"),
    ],
)
def test_weights_that_do_not_bear_the_file_out_are_not_feasible(design, change):
    loaded = bk.load_design(edited(design, change))
    assert (loaded.status, loaded.power, loaded.lower_bound) == ("not-found", None, None)
    with pytest.raises(bk.NoDesignError, match="changed or damaged"):
        _ = loaded.weights


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (scaled("version", 4), "version 4.*Upgrade"),
        (scaled("noise_power", -1), "noise_power must be"),
        (scaled("membership", 2), "do not fit together"),
        (lambda entries: entries.pop("H"), "'H' is missing"),
        (lambda entries: entries.update(weights=entries["weights"].T), r"weights has shape \(2, 3\)"),
        (lambda entries: entries.update(weights=np.array([print], object)), "damaged"),
        (lambda entries: entries["details"].update(shape=[10**9]), "axes of its batch"),
        (detail(array={"kind": "planar", "rows": 10**6, "columns": 10**6}), "more antennas"),
        (detail(status="splendid"), "splendid"),
    ],
)
def test_a_file_that_makes_no_sense_is_refused(design, change, message):
    with pytest.raises(bk.InputError, match=rf"d\.npz: .*{message}"):
        bk.load_design(edited(design, change))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_newer_version_is_refused(design, monkeypatch, suffix):
    with monkeypatch.context() as newer:
        newer.setattr("beamkit.files.designs.record._version", lambda design: 4)
        bk.save_design(design, f"d{suffix}")
    with pytest.raises(bk.InputError, match="version 4"):
        bk.load_design(f"d{suffix}")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_damage_gives_a_message_or_does_no_harm(design, tmp_path, rng, suffix):
    path = tmp_path / f"d{suffix}"
    bk.save_design(design, path)
    whole = path.read_bytes()
    for place in rng.integers(len(whole) - 2, size=25):
        path.write_bytes(whole[:place])
        with pytest.raises(bk.InputError):
            bk.load_design(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        try:
            loaded = bk.load_design(path)
        except bk.InputError:
            continue
        assert not loaded.found or bk.evaluate(design.scenario, loaded.weights).violation <= 1e-6


def test_foreign_files_are_named_as_such(tmp_path):
    np.save("w.npy", np.eye(2))
    np.savez("w.npz", weights=np.eye(2), version=1)
    savemat("w.mat", {"weights": np.eye(2)})
    (tmp_path / "w.json").write_text('{"format": "other", "version": 7}')
    for name in ("w.npy", "w.npz", "w.mat", "w.json"):
        with pytest.raises(bk.InputError, match="not a saved design"):
            bk.load_design(name)
    (tmp_path / "p.npz").write_bytes(pickle.dumps(np.eye(2)))
    for name, message in [("p.npz", "pickle"), ("absent.npz", "no such file"), (".", "folder"), (3, "path")]:
        with pytest.raises(bk.InputError, match=message):
            bk.load_design(name)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_limits_hold_for_loading_and_for_saving(design, monkeypatch, suffix):
    bk.save_design(design, f"d{suffix}")
    monkeypatch.setattr(limits, "MAX_ENTRIES", 100)
    monkeypatch.setattr(containers, "MAX_JSON_BYTES", 100)
    for use in (bk.load_design, lambda path: bk.save_design(design, path)):
        with pytest.raises(bk.InputError, match="limit"):
            use(f"d{suffix}")


def test_a_declared_size_allocates_nothing(design):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<c16", "fortran_order": False, "shape": (10**8,)})
    with zipfile.ZipFile(edited(design, lambda entries: entries.pop("weights")), "a") as archive:
        archive.writestr("weights.npy", header.getvalue())
    tracemalloc.start()
    with pytest.raises(bk.InputError, match="declares"):
        bk.load_design("d.npz")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 10**7


FIGURES = ["sinr_db", "rates", "interference", "antenna_power", "power", "margin_db"]


@pytest.fixture(scope="module")
def nulling():
    """Its SINRs and margin of 0 dB, and its interference of 0 W, are round-off alone."""
    H = bk.channels.rayleigh(3, 4, seed=0)
    scenario = bk.Scenario.from_channels(H[:2], groups=2, sinr_db=0, noise_power=1, primary_channels=H[2:])
    return bk.Design.from_weights(scenario, np.linalg.pinv(H)[:, :2])


@pytest.mark.parametrize("name", FIGURES)
def test_a_figure_with_the_rounding_of_another_machine_comes_back_as_saved(nulling, name):
    saved = getattr(nulling.metrics, name) + (1e-31 if name == "interference" else 4e-13)
    loaded = bk.load_design(edited(nulling, lambda entries: entries.update({name: saved})))
    assert loaded.found and np.array_equal(getattr(loaded.metrics, name), saved)
    assert not loaded.sinr_db.flags.writeable and type(loaded.power) is float


@pytest.mark.parametrize("name", FIGURES[:4])
@pytest.mark.parametrize(
    "change", [lambda it: it + 1e-4, lambda it: it * np.nan, lambda it: None], ids=["wrong", "nan", "absent"]
)
def test_a_figure_that_the_weights_do_not_give_is_computed_again(nulling, name, change):
    def edit(entries):
        if (value := change(entries.pop(name))) is None:
            del entries["details"]["arrays"][name]
        else:
            entries[name] = value

    loaded = bk.load_design(edited(nulling, edit))
    assert getattr(loaded, name) == pytest.approx(getattr(nulling, name), abs=1e-12)
