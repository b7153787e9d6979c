import csv
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import beamkit as bk
from beamkit.sweeps import schemes

MODEL = 'noise_power = 1\n[channels]\nmodel = "rayleigh"\nnum_users = 2\nnum_antennas = 4\nseed = 3\n'
TARGETS = {"sinr_db": [0, 10]}


def one_user(rng, sinr_db=0.0, name="", gain=1.0):
    return bk.Scenario.from_channels(gain * rng.normal(size=4), sinr_db=sinr_db, noise_power=1.0)


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return [{**row, "seconds": None} for row in csv.DictReader(file)]


@pytest.fixture
def model(tmp_path):
    (tmp_path / "model.toml").write_text(MODEL)
    return tmp_path / "model.toml"


@pytest.fixture
def designed(monkeypatch):
    """The scenarios that sweeps design from now on."""
    seen = []
    monkeypatch.setattr(
        schemes, "design", lambda scenario, **k: seen.append(scenario) or bk.design(scenario, **k)
    )
    return seen


@pytest.mark.parametrize("kind", ["file", "function"])
def test_every_point_sees_the_same_draws_and_the_seed_picks_them(kind, model):
    source = model if kind == "file" else one_user
    power = bk.sweep(source, TARGETS, draws=4, workers=1)["power"]
    np.testing.assert_allclose(power[1], 10 * power[0], rtol=1e-5)  # one group: power follows the target
    assert len(set(power[0])) == 4
    np.testing.assert_array_equal(bk.sweep(source, TARGETS, draws=4, workers=3)["power"], power)
    assert not np.isin(bk.sweep(source, TARGETS, draws=4, seed=1)["power"].round(5), power.round(5)).any()


def test_a_scenario_with_goals_and_solvers():
    scenario = bk.Scenario.from_channels([3.0, 4.0], noise_power=1)
    vary = {"goal": ["min-power", "max-min"], "method": {"mine": bk.solvers.FppSca(), "usual": "auto"}}
    result = bk.sweep(scenario, vary, max_power=4)
    np.testing.assert_allclose(result["power"][..., 0], [[1 / 25] * 2, [4] * 2], rtol=1e-3)
    assert [row["method"] for row in result.rows] == ["mine", "usual"] * 2
    assert result.rows[2]["margin_db"] == pytest.approx(20, abs=0.01)


def test_the_items_of_a_batch_file_are_its_draws_and_a_bad_one_says_why(tmp_path, rng):
    H = rng.normal(size=(2, 2, 1, 3)) + 1j
    H[0, 0] = 0
    np.save(tmp_path / "H.npy", H)
    gains = (abs(H) ** 2).sum(-1).ravel()
    result = bk.sweep(tmp_path / "H.npy", {"noise_dbm": "0,30"}, out=tmp_path / "r.csv")
    np.testing.assert_allclose(result["power"][:, 1:], np.outer([1e-3, 1], 1 / gains[1:]), rtol=1e-5)
    assert table(tmp_path / "r.csv")[0]["reason"] in str(result) and "3/4" in str(result)
    assert result["status"][0, 0] == "infeasible" and "ser 0" in result["reason"][0, 0]
    with pytest.raises(bk.InputError, match="only 4 items"):
        bk.sweep(tmp_path / "H.npy", draws=5, noise_power=1)


def test_a_function_that_fails_on_one_draw_loses_only_that_draw():
    calls = iter(range(100))

    def build(rng):
        return one_user(rng, gain=1 / (next(calls) - 4))

    result = bk.sweep(build, draws=5)
    assert result["found"].sum() == 4 and "ZeroDivisionError" in "".join(result["reason"])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"vary": {"sinr": [1]}}, "sinr_db"),
        ({"vary": {"sinr_db": [0, "loud"]}}, "With sinr_db=loud"),
        ({"vary": {"method": ["auto", "atuo"]}}, "Unknown method"),
        ({"vary": {"goal": ["min-power", "least"]}}, "Unknown goal"),
        ({"vary": {"effort": ["fast", "max"]}}, "Unknown effort"),
        ({"vary": {"goal": ["min-power", "max-min"]}}, "With goal=max-min"),
        ({"vary": {"draw": [1]}}, "column"),
        ({"draws": 0}, "draws"),
        ({"seed": -1}, "seed"),
        ({"source": np.ones((2, 2))}, "design_batch"),
        ({"source": one_user, "vary": {"users": [1]}}, "users"),
        ({"source": lambda rng: 3}, "must return a Scenario"),
        ({"source": bk.Scenario.from_channels([1], noise_power=1), "draws": 2}, "fixed"),
    ],
)
def test_a_mistake_is_found_before_any_work_or_file(model, tmp_path, designed, keywords, message):
    with pytest.raises(bk.InputError, match=message):
        bk.sweep(**{"source": model, "out": tmp_path / "r.csv", **keywords})
    assert not designed and not (tmp_path / "r.csv").exists()


def test_a_file_cut_anywhere_resumes_with_nothing_lost_or_repeated(tmp_path, designed):
    out, vary = tmp_path / "r.csv", {"name": ['=é,"a"\nb', "-"], "gain": [0, 1.5]}
    first = bk.sweep(one_user, vary, out=out)
    whole, expected = out.read_bytes(), table(out)
    assert [row["name"] for row in expected[::2]] == ['\'=é,"a" b', "'-"]  # no spreadsheet runs them
    ends = [at + 1 for at, byte in enumerate(whole) if byte == 10]
    for length in {0, *range(3, len(whole), 97), *(end + step for end in ends for step in (-1, 0, 3))}:
        out.write_bytes(whole[:length])
        designed.clear()
        resumed = bk.sweep(one_user, vary, out=out, workers=1)
        assert len(designed) == sum(end > length for end in ends[1:])
        assert table(out) == expected and str(resumed) == str(first)


def test_more_draws_extend_a_file_and_fewer_leave_it_alone(model, tmp_path, designed):
    out = tmp_path / "r.csv"
    bk.sweep(model, TARGETS, draws=2, out=out)
    model.write_text(f"# a comment changes nothing\n{MODEL}")
    bk.sweep(model, TARGETS, draws=3, out=out)
    assert len(designed) == 6
    with pytest.raises(bk.InputError, match="more than the 2 draws"):
        bk.sweep(model, TARGETS, draws=2, out=out)
    bk.sweep(model, TARGETS, draws=3, out=tmp_path / "direct.csv")
    assert table(out) == table(tmp_path / "direct.csv")


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"effort": "fast"},
        {"noise_power": 2},
        {"channels.seed": 4},
        {"vary": {"sinr_db": [0, 9]}},
    ],
)
def test_a_file_of_other_settings_is_refused_untouched(model, tmp_path, change):
    out = tmp_path / "r.csv"
    bk.sweep(model, TARGETS, out=out)
    out.write_bytes(before := out.read_bytes()[:-9])
    with pytest.raises(bk.InputError, match="other settings"):
        bk.sweep(model, **{"vary": TARGETS, "out": out, **change})
    assert out.read_bytes() == before


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [(b",v1-", b",v2-", "version 1"), (b"optimal", b"op,timal", "Line 2"), (b"draw", b"run", "columns")],
)
def test_a_newer_damaged_or_foreign_file_is_refused_untouched(tmp_path, old, new, message):
    out = tmp_path / "r.csv"
    bk.sweep(one_user, TARGETS, out=out)
    out.write_bytes(before := out.read_bytes().replace(old, new))
    with pytest.raises(bk.InputError, match=message):
        bk.sweep(one_user, TARGETS, out=out)
    assert out.read_bytes() == before


def test_a_file_of_version_1_still_resumes(tmp_path):
    (tmp_path / "r.csv").write_text(
        "sinr_db,draw,status,power,lower_bound,objective,bound,gap_db,margin_db,sum_rate,interference,"
        "served,seconds,reason,sweep\n0,0,optimal,0.04,0.04,0.04,0.04,0.0,0.0,1.0,,1,7.5,,v1-fdb8f124d49b\n"
    )
    result = bk.sweep(bk.Scenario.from_channels([3.0, 4.0], noise_power=1), TARGETS, out=tmp_path / "r.csv")
    assert result.rows[0]["seconds"] == 7.5 and result.rows[1]["power"] == pytest.approx(0.4, rel=1e-5)


def test_an_input_is_never_overwritten(tmp_path):
    (tmp_path / "H.csv").write_text("1+1j,2\n3,4j\n")
    with pytest.raises(bk.InputError, match="overwrite the input"):
        bk.sweep(tmp_path / "H.csv", noise_power=1, out=tmp_path / "H.csv")


def test_an_input_that_changes_meanwhile_stops_the_sweep(model, tmp_path, monkeypatch):
    def edit(scenario, **options):
        model.write_text(MODEL.replace("seed = 3", "seed = 44"))
        return bk.design(scenario, **options)

    monkeypatch.setattr(schemes, "design", edit)
    with pytest.raises(bk.InputError, match="changed during"):
        bk.sweep(model, draws=3, out=tmp_path / "r.csv", workers=1)
    assert len(table(tmp_path / "r.csv")) == 1


@pytest.mark.skipif(sys.platform == "win32", reason="locks are POSIX")
def test_a_second_process_may_not_write_the_same_file(tmp_path):
    hold = "import fcntl, sys; fcntl.lockf(f := open(sys.argv[1], 'w'), fcntl.LOCK_EX); input('\\n')"
    command = [sys.executable, "-S", "-c", hold, tmp_path / "r.csv"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with pytest.raises(bk.InputError, match="Another sweep"):
            bk.sweep(one_user, out=tmp_path / "r.csv")
        other.communicate(b"\n")


def test_the_plot_shows_medians_in_dbm_against_the_numeric_name():
    result = bk.sweep(one_user, {"name": ["$a", "b"], "gain": [2, 0, 1]}, draws=3)
    ax = result.plot(ax=Figure().add_subplot())
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), [0, 1, 2])
    medians = bk.to_dbm(np.median(result["power"][0], axis=-1))
    np.testing.assert_allclose(ax.lines[0].get_ydata(), medians[[1, 2, 0]])
    assert "dBm" in ax.get_ylabel() and ax.figure.axes[1].lines[0].get_ydata().tolist() == [0, 100, 100]
    ax.figure.draw_without_rendering()
    np.testing.assert_array_equal(
        result.plot("found", ax=Figure().add_subplot()).lines[0].get_ydata(), [0, 100, 100]
    )
    with pytest.raises(bk.InputError, match="power"):
        result.plot("status")


def test_negative_margins_are_plotted_too():
    scenario = bk.Scenario.from_channels([3.0, 4.0], noise_power=1, max_power=4)
    ax = bk.sweep(scenario, {"sinr_db": [10, 30]}, goal="max-min").plot(ax=Figure().add_subplot())
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [10, -10], atol=0.01)


def test_plots_of_names_and_of_draws_alone():
    ax = bk.sweep(one_user, {"name": ["a", "b"]}, draws=2).plot(ax=Figure().add_subplot())
    assert [label.get_text() for label in ax.get_xticklabels()] == ["a", "b"]
    ax = bk.sweep(one_user, draws=4).plot(ax=Figure().add_subplot())
    assert list(ax.lines[0].get_ydata()) == [0, 25, 50, 75, 100]


def test_wrong_units_are_pointed_out_once():
    with pytest.warns(UserWarning, match="noise looks too large") as caught:
        bk.sweep(one_user, TARGETS, draws=2, gain=1e-6)
    assert len(caught) == 1


def test_values_with_units(tmp_path):
    (path := tmp_path / "model.toml").write_text(MODEL)
    ax = bk.sweep(path, {"max_power": "30dBm,40dBm"}).plot(ax=Figure().add_subplot())
    assert ax.get_xlabel() == "max_power"
    with pytest.raises(bk.InputError, match=r"plain numbers.*max_power_dbm"):
        bk.sweep(path, {"max_power": "30dBm:40dBm:5"})
