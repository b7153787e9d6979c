import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import special, stats

import beamkit as bk
from beamkit.beamforming.results.mcs import choose
from beamkit.cli import main
from beamkit.radio.effective_sinr import effective_sinr_db, information_curve
from beamkit.radio.mcs_tables import TABLES
from tests.support import gaussian

QPSK = [[2, 0.5, 0]]  # whose margin is the effective SINR


def at(sinr_db, **keywords):
    """A design whose users have these SINRs, each in its own group unless `groups` says otherwise."""
    keywords = {"groups": "unicast", "noise_power": 1} | keywords
    return bk.design(bk.Scenario.from_channels(np.eye(len(sinr_db)), sinr_db=sinr_db, **keywords))


def effective_db(scenario, weights):
    served = np.ones(scenario.num_users, bool)
    return choose(scenario, np.asarray(weights, complex), served, ((2, 0.5, 0),)).margin_db


def test_the_thresholds_lie_a_little_above_the_constellations_limits():
    assert [len(rows) for rows in TABLES.values()] == [29, 28, 67]
    for rows in TABLES.values():
        for row in rows:
            grid_db, information = information_curve(row.bits)
            limit_db = np.interp(row.bits * row.code_rate, information, grid_db)
            shannon_db = bk.to_db(2 ** (row.bits * row.code_rate) - 1)
            assert shannon_db + 0.7 < row.threshold_db < limit_db + 2, row.name


def test_mutual_information_against_monte_carlo(rng):
    levels, labels = np.array([-3, -1, 1, 3]) / np.sqrt(10), np.array([[0, 0], [0, 1], [1, 1], [1, 0]])
    sent = rng.integers(4, size=50_000)
    received = levels[sent] + rng.normal(scale=np.sqrt(0.1), size=len(sent))  # 7 dB
    posterior = special.softmax(-((received[:, None] - levels) ** 2) / 0.2, axis=1)
    right = (posterior[..., None] * (labels == labels[sent, None])).sum(axis=1)
    expected = 4 + 4 * np.log2(right).mean()
    assert np.interp(bk.to_db(5), *information_curve(4)) == pytest.approx(expected, abs=0.03)
    # One symbol without noise and one erased carry half of QPSK's bits, which takes 0.19 dB.
    assert effective_sinr_db(np.array([80, -np.inf]), 2) == pytest.approx(0.19, abs=0.01)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.floats(-80, 80), min_size=1, max_size=5), st.integers(1, 8), st.floats(0, 10))
def test_the_effective_sinr_is_monotone_and_exact_on_a_flat_channel(sinr_db, bits, gain_db):
    assert effective_sinr_db(np.full(3, sinr_db[0]), bits) == sinr_db[0]
    assert (
        effective_sinr_db(np.add(sinr_db, gain_db), bits) >= effective_sinr_db(np.array(sinr_db), bits) - 1e-6
    )


def test_dvb_takes_the_most_efficient_that_decodes_though_thresholds_are_not_monotone():
    chosen = bk.select_mcs(at([-3, 1.1, 6.0, 7.9, 17.0, 40]), "DVB-S2X", bler=1e-5)
    names = ["none", "QPSK 1/2", "16APSK 1/2-L", "16APSK 3/5-L", "256APSK 29/45-L", "256APSK 3/4"]
    assert chosen.name.tolist() == names
    assert chosen.margin_db == pytest.approx([-0.15, 0.1, 0.03, 0.49, 0.02, 20.43], abs=1e-3)
    assert (chosen.index[0], chosen.bits.tolist()) == (-1, [0, 2, 4, 4, 8, 8])
    assert chosen.efficiency == pytest.approx([0, 1, 2, 2.4, 8 * 29 / 45, 6])


def test_a_group_follows_its_worst_served_user_and_the_bler():
    rows = [[4, 0.5, 6, 0.5], [2, 0.5, 1, 0.5]]
    design = at([7, 20], groups=None)
    assert bk.select_mcs(design, rows).margin_db == pytest.approx(1 - 0.5 * 1.2816, abs=1e-3)
    assert bk.select_mcs(design, rows, "1%").index.tolist() == [1]
    assert "extrapolated" in bk.select_mcs(design, bler=1e-3).note
    scenario = bk.Scenario.from_channels(
        np.diag([1, 1e-3, 1e-3]), groups=[0, 0, 1], sinr_db=7, noise_power=1, max_power=10
    )
    chosen = bk.select_mcs(bk.design(scenario, goal="most-users"), rows)
    assert chosen.index.tolist() == [0, -1]
    assert np.isnan(chosen.margin_db[1])


@pytest.mark.parametrize("kind", ["band", "streams"])
def test_a_codeword_spans_subcarriers_or_streams(rng, kind):
    H, W = gaussian(rng, 5, 2, 3), gaussian(rng, 3, 3, 2)
    if kind == "band":
        H[0] = 0
        scenario = bk.Scenario.from_band(H, block=2, groups=2, noise_power=0.1)
        powers = abs(H @ W[[0, 0, 1, 1, 2]]) ** 2
        sinr = [powers[:, k, k] / (0.1 + powers[:, k, 1 - k]) for k in range(2)]
    else:
        scenario, W = bk.Scenario.from_mimo(H[:2], streams=2, groups=2, noise_power=0.1), np.hstack(W[:2])
        errors = [np.linalg.inv(np.eye(4) + A.conj().T @ A / 0.1).diagonal().real for A in H[:2] @ W]
        sinr = [1 / errors[0][:2] - 1, 1 / errors[1][2:] - 1]
    assert effective_db(scenario, W) == pytest.approx(effective_sinr_db(bk.to_db(sinr), 2))


def test_a_stream_without_power_carries_nothing():
    H = np.array([[[[1, 0], [0, 1]]], [[[1, 0], [0, 1e-3]]]])
    batch = bk.design_batch(H, streams=2, noise_power=1, max_power=4, goal="sum-rate")
    chosen = bk.select_mcs(batch, QPSK)
    assert chosen.efficiency.tolist() == chosen.streams.tolist() == [[2], [1]]
    assert chosen.margin_db[:, 0] == pytest.approx(bk.to_db([2, 4]), abs=0.01)


@pytest.mark.parametrize("kind", ["error", "band", "covariance"])
def test_random_channels_keep_the_outage_in_closed_form(kind):
    keywords = {"noise_power": 0.1, "channel_error": 0.2, "max_outage": 0.02}
    if kind == "covariance":
        scenario = bk.Scenario.from_covariances([[[1]]], noise_power=0.1, mcs=QPSK, bler=0.02)
    elif kind == "band":
        scenario = bk.Scenario.from_band(np.ones((2, 1, 1)), block=2, **keywords)
    else:
        scenario = bk.Scenario.from_channels([[1]], **keywords)
    law = stats.expon(scale=10) if kind == "covariance" else stats.ncx2(2, 10)
    assert 0.015 < law.cdf(bk.from_db(effective_db(scenario, [[1]])[0])) <= 0.02


def test_the_command_reports_saves_and_draws_it(tmp_path, monkeypatch, capsys):
    def run(flags):
        assert main(f"design cell.toml {flags}".split()) == 0
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    (tmp_path / "cell.toml").write_text("noise_power = 1\nsinr_db = 1.1\n[channels]\nvalues = [[1, 1]]")
    report = run("--mcs dvb-s2x --bandwidth 36MHz --out a.npz")
    assert "QPSK 1/2" in report
    assert "36 Mbit/s" in report
    loaded = bk.load_design("a.npz")
    assert loaded.scenario.noise_power == 1
    assert "36 Mbit/s" in str(loaded)
    ax = bk.plots.sinr(loaded, Figure().add_subplot())
    assert "group 0: QPSK 1/2" in [text.get_text() for text in ax.get_legend().get_texts()]
    fields = json.loads(run("--mcs [[2,0.9,3],[2,0.25,0]] --bandwidth 2MHz --json --out b.mat"))["mcs"]
    assert (fields["index"], fields["bit_rate"]) == ([1], [1e6])
    assert bk.select_mcs(bk.load_design("b.mat")).index.tolist() == [1]
    run("--bandwidth 36MHz --out c.npz")
    assert bk.load_design("c.npz").scenario.bandwidth is None


def test_a_bandwidth_must_cover_the_subcarriers():
    keywords = {"noise_power": 1, "frequency_offsets": [-5e6, 5e6], "mcs": "dvb-s2x"}
    assert bk.Scenario.from_band(np.ones((2, 1, 1)), bandwidth="10 MHz", **keywords).bandwidth == 1e7
    with pytest.raises(bk.InputError, match="frequency_offsets span"):
        bk.Scenario.from_band(np.ones((2, 1, 1)), bandwidth="30 kHz", **keywords)


def test_batches_and_sweeps(tmp_path):
    keywords = {"noise_power": 1, "sinr_db": 1.1, "max_power": 2, "mcs": "dvb-s2x"}
    batch = bk.design_batch(np.array([1, 0.1]).reshape(2, 1, 1), **keywords)
    assert bk.select_mcs(batch).name.tolist() == [["QPSK 1/2"], ["none"]]
    assert "MCS of a group: median 0.5" in str(batch)
    with pytest.raises(bk.NoDesignError):
        bk.select_mcs(batch[1])
    for _ in range(2):  # the second reads the file
        result = bk.sweep(batch[0].scenario, {"sinr_db": [1.1, 2.3]}, out=tmp_path / "a.csv")
        assert result["mcs_rate"][:, 0] == pytest.approx([1, 1.2])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"mcs": "nr-64"}, "nr-64qam"),
        ({"mcs": "[[2, 0.5"}, "mcs must"),
        ({"mcs": [2, 0.5, 1]}, "rows of"),
        ({"mcs": [[2, 0.5, np.nan]]}, "NaN"),
        ({"mcs": [[2, 0.5, 1], [2, 490, 1]]}, "Row 1"),
        ({"mcs": [[2.5, 0.5, 1]]}, "Row 0"),
        ({"mcs": QPSK, "bler": 10}, "bler must"),
        ({"mcs": QPSK, "bler": 1e-5, "channel_error": 0.1}, "too rare"),
        ({"bler": 0.1}, "give a table"),
        ({"bandwidth": "20 MHz"}, "give a table"),
    ],
)
def test_mistakes_are_named(keywords, message):
    with pytest.raises(bk.InputError, match=message):
        bk.Scenario.from_channels([[1]], noise_power=1, **keywords)


def test_under_a_radius_the_worst_channel_counts():
    design = at([10], error_radius=0.5)
    assert design.power == pytest.approx(40, rel=1e-3)
    choice = bk.select_mcs(design, table=QPSK)
    assert choice.margin_db == pytest.approx([10], abs=0.01) and "worst channel" in choice.note


def test_an_mcs_gives_max_outage_a_meaning_without_targets():
    uncertain = {"channel_error": 0.01, "max_outage": 0.05, "mcs": "nr-64qam"}
    scenario = bk.Scenario.from_channels([[1, 1j]], noise_power=1, max_power=10, **uncertain)
    assert "at most 5%" in bk.select_mcs(bk.design(scenario, goal="max-min-rate", effort="fast")).note
