import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import beamkit as bk
from beamkit import link
from beamkit.cli import main
from beamkit.link.formats import formats
from beamkit.link.result import Statistics, summarise
from beamkit.radio.mcs_tables import TABLES
from tests.support import gaussian

pytestmark = pytest.mark.xdist_group("sionna")


def alone(sinr_db, **keywords):
    """Users of one antenna, at these SNRs under the weight 1."""
    return bk.Scenario.from_channels(np.sqrt(bk.from_db(sinr_db))[:, None], noise_power=1, **keywords)


def test_measured_sinr_is_the_designs_and_block_errors_fall_where_they_should(phy, umi):
    H = link.to_channels(umi(phy.ofdm.ResourceGrid(1, 1, 15e3), 4))[0, 0, 0]
    targets = [0, 1, 1.25, 2]
    scenario = bk.Scenario.from_channels(H, groups=range(4), sinr_db=targets, noise_power=bk.from_dbm(-97))
    design = bk.design(scenario)
    result = link.simulate(scenario, design.weights, blocks=100)
    np.testing.assert_allclose(design.sinr_db, targets, atol=0.01)
    np.testing.assert_allclose(result.sinr_db, design.sinr_db, atol=0.1)
    assert result.formats == (("qpsk", 512, 1024),) * 4
    # Measured with Sionna alone over 200 blocks; the room is three standard errors of the difference.
    assert (abs(result.bler - [0.99, 0.52, 0.27, 0]) <= [0.04, 0.18, 0.16, 0.03]).all()
    np.testing.assert_allclose(result.throughput, 1 - result.bler)
    assert (result.ber <= result.bler / 4).all()


def test_interference_is_the_other_groups_real_symbols(phy):
    """At 0 dB Gaussian noise flips many bits, but a slightly weaker QPSK symbol flips none."""
    scenario = bk.Scenario.from_channels([[1, 0.99], [0, 1]], groups=[0, 1], noise_power=[1e-9, 0.99**2])
    result = link.simulate(scenario, np.eye(2), blocks=8, code_rate=0.9, symbols=128)
    np.testing.assert_allclose(result.sinr_db, 0.087, atol=0.5)
    assert result.ber[0] < 0.75 * result.ber[1]


def test_each_group_has_its_own_format(phy):
    scenario = bk.Scenario.from_channels(np.diag([2, 2, 1e20, 0]), groups=list("abcd"), noise_power=1)
    modulation = {"b": "64-QAM", "c": "256qam"}
    result = link.simulate(
        scenario, np.eye(4), blocks=4, modulation=modulation, code_rate=[0.25, 0.5, 0.75, 0.5], symbols=64
    )
    assert result.formats[:3] == (("qpsk", 32, 128), ("64qam", 192, 384), ("256qam", 384, 512))
    assert result.throughput.tolist() == [0.5, 0, 6, 0]
    assert result.ber[3] == pytest.approx(0.5, abs=0.12)
    assert result.sinr_interval_db[3].tolist() == [-np.inf, -np.inf]
    assert "Group c: 256QAM, LDPC (384, 512), throughput 6.000 bit/s/Hz" in str(result)
    ax = result.plot(Figure().add_subplot())
    assert "1 with no signal" in ax.get_title("left")
    assert [result.sinr_db[1], 1] in [point for line in ax.lines for point in line.get_xydata().tolist()]


@pytest.mark.parametrize("kind", ["covariances", "subcarriers", "error"])
def test_other_kinds_of_scenario_measure_what_evaluate_predicts(phy, rng, kind):
    H = rng.normal(size=(3, 2, 4)) + 1j * rng.normal(size=(3, 2, 4))
    keywords = {"groups": [0, 1], "noise_power": [0.5, 2]}
    scenario = {
        "covariances": bk.Scenario.from_covariances(np.einsum("ski,skj->kij", H.conj(), H), **keywords),
        "subcarriers": bk.Scenario.from_subcarriers(H, **keywords),
        "error": bk.Scenario.from_channels(H[0], channel_error=1.0, **keywords),
    }[kind]
    weights = np.linalg.pinv(H[0])
    result = link.simulate(scenario, weights, blocks=250, symbols=16)
    reach = np.diff(result.sinr_interval_db)[:, 0] / 2
    assert (abs(result.sinr_db - bk.evaluate(scenario, weights).sinr_db) < 1.6 * reach).all()
    assert (reach < 0.8).all()


def test_the_seed_alone_decides_and_the_callers_state_is_left(phy, torch, monkeypatch, capsys):
    def state():
        generators = torch.default_generator, phy.config.torch_rng()
        settings = phy.config.seed, phy.config.precision, phy.config.np_rng.bit_generator.state
        return *settings, torch.is_grad_enabled(), *(it.get_state().tolist() for it in generators)

    def run(**keywords):
        return str(link.simulate(alone([0.0]), [1], blocks=3, symbols=32, **keywords))

    first = run()
    monkeypatch.setattr(phy.config, "precision", "double")
    before = state()
    assert capsys.readouterr() == ("", "")
    assert first == run(progress=True) != run(seed=1)
    assert state() == before
    assert "3/3" in capsys.readouterr().err


def test_intervals_cover_the_truth_though_bit_errors_come_in_bursts(rng):
    users, blocks = 2000, 100
    wrong = (rng.random((users, blocks)) < 0.2) * rng.uniform(0.01, 0.09, (users, blocks))
    statistics = Statistics(users, 1)
    statistics.add(wrong, rng.gamma(4, 2, (users, blocks, 1)), rng.gamma(8, 0.1, (users, blocks, 1)))
    result = summarise(statistics, alone(np.zeros(users)), formats([0], "qpsk", 0.5, 512))
    for interval, truth in [
        (result.bler_interval, 0.2),
        (result.ber_interval, 0.01),
        (result.sinr_interval_db, 10),
    ]:
        assert 0.935 < np.mean((interval[:, 0] <= truth) & (truth <= interval[:, 1])) < 0.985
    exact = stats.binomtest(int(statistics.block_errors[0]), blocks).proportion_ci()
    np.testing.assert_allclose(result.bler_interval[0], exact)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"weights": [np.nan]}, "must be finite"),
        ({"weights": [1, 1]}, "weights has shape"),
        ({"scenario": [[1]]}, "Expected a Scenario"),
        ({"blocks": 0}, "blocks"),
        ({"seed": -1}, "seed"),
        ({"modulation": "8psk"}, "Unknown modulation"),
        ({"modulation": ["qpsk"] * 2}, "2 values for 1 group"),
        ({"code_rate": {"video": 0.5}}, "'video'"),
        ({"code_rate": 0.95}, "up to 0.925"),
        ({"mcs": 29}, "from 0 to 28"),
        ({"mcs": 1.5}, "from 0 to 28"),
        ({"mcs": 3, "code_rate": 0.5}, "not both"),
        ({"scenario": alone([0.0], mcs="dvb-s2x")}, "no DVB-S2X code"),
        ({"code_rate": "1/0"}, "code_rate"),
        ({"symbols": 4}, "more symbols"),
        ({"symbols": 9000}, "fewer symbols"),
        ({"scenario": bk.Scenario.from_subcarriers(np.ones((600, 1, 1)), noise_power=1)}, "600 subcarriers"),
    ],
)
def test_mistakes_are_named(keywords, message):
    with pytest.raises(bk.InputError, match=message):
        link.simulate(**{"scenario": alone([0.0]), "weights": [1], **keywords})


def test_a_design_in_place_of_its_weights_is_named():
    with pytest.raises(bk.InputError, match=r"give design\.weights"):
        link.simulate(alone([0.0]), bk.design(alone([0.0])))


def test_the_command(phy, tmp_path, monkeypatch, capsys):
    def run(flags):
        status = main(f"simulate cell.npy --noise-power 1 --blocks 4 --symbols 64 {flags}".split())
        return status, capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    np.save("cell.npy", np.array([[1, 0.1j, 0], [0.2, 1, 0]]))
    status, out = run(
        "--groups 2 --sinr-db 12 --modulation qpsk,16qam --code-rate 3/4,0.5 --json --plot a.png"
    )
    report = json.loads(out)
    assert (status, report["status"], report["bler"], report["throughput"]) == (
        0,
        "optimal",
        [0, 0],
        [1.5, 2],
    )
    assert report["sinr_db"] == pytest.approx([12, 12], abs=0.8)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")

    report = json.loads(run("--groups 2 --sinr-db=-4.7,10 --mcs nr-256qam --json")[1])
    assert (report["mcs"], report["formats"][1]["modulation"]) == ([0, 11], "64qam")
    assert "MCS 10, 16QAM" in run("--mcs-index 10")[1]

    np.save("w.npy", np.array([[0.1], [0.1j], [0]]))
    status, out = run("--weights w.npy")
    assert status == 0
    assert "throughput 0.000" in out

    status, out = run("--sinr-db 30 --max-power 1 --json --plot b.png")
    assert (status, json.loads(out)["bler"], json.loads(out).keys()) == (3, None, report.keys())
    assert not (tmp_path / "b.png").exists()
    status, out = run("--sinr-db 30 --max-power 1 --goal max-min")
    assert status == 3
    assert "Block error rate" in out


def test_combined_subcarriers_with_a_surface_and_channel_error_give_the_predicted_sinr(phy, rng):
    H, G, R, W = (rng.normal(size=(*it, 2)) @ [1, 1j] for it in ((2, 2, 2, 3), (4, 3), (2, 2, 4), (3, 2)))
    scenario = bk.Scenario.from_subcarriers(
        H, streams=1, groups="unicast", noise_power=10, channel_error=0.3, surface=bk.Surface(G, R)
    )
    reflection = np.exp(2j * np.pi * rng.random(4))
    result = link.simulate(scenario, W, reflection=reflection, blocks=600, symbols=32)
    assert result.sinr_db == pytest.approx(bk.evaluate(scenario, W, reflection=reflection).sinr_db, abs=0.5)


def test_the_nr_tables_are_sionnas(phy, torch):
    for number, rows in enumerate([TABLES["nr-64qam"], TABLES["nr-256qam"]], 1):
        bits, rates = phy.nr.utils.decode_mcs_index(torch.arange(30 - number), number, is_pusch=False)
        assert [row[1:3] for row in rows] == list(zip(bits.tolist(), rates.tolist(), strict=True))


def test_index_0_gains_what_repetition_should(phy):
    """The rate 1/5 needs -4 dB, and 1024 / 600 as many symbols give 2.3 dB."""
    result = link.simulate(alone([-4.5, -8.5]), [1], mcs=0, blocks=8)
    assert (result.formats, result.bler.tolist()) == ((("qpsk", 120, 1024),), [0, 1])


def test_the_mcs_of_a_band_decodes_and_a_higher_one_does_not(phy, rng):
    scenario = bk.Scenario.from_band(gaussian(rng, 600, 1, 2), block=7, noise_power=1, mcs="nr-64qam")
    weights = gaussian(rng, 86, 2, 1)
    result = link.simulate(scenario, weights, blocks=12)
    assert result.bler[0] <= 0.25
    assert link.simulate(scenario, weights, blocks=4, mcs=result.mcs[0] + 2).bler[0] >= 0.5
    assert "Only 512 evenly spaced subcarriers" in str(result)


@pytest.mark.parametrize("streams", [None, 1])
def test_a_band_measures_the_sinr_of_its_mean_rate(phy, rng, streams):
    H, W = gaussian(rng, 60, 2, *[2] * bool(streams), 3), gaussian(rng, 9, 3, 2)
    scenario = bk.Scenario.from_band(H, block=7, streams=streams, groups=2, noise_power=1)
    result = link.simulate(scenario, W, blocks=20, symbols=60)
    reach = np.diff(result.sinr_interval_db)[:, 0] / 2
    assert (abs(result.sinr_db - bk.evaluate(scenario, W).sinr_db) < 1.6 * reach).all()
    assert (reach < 0.5).all()


@pytest.mark.parametrize("rx", [1, 2])
def test_the_common_stream_is_decoded_and_removed_first(phy, rx):
    """User 1 hears it at -10 dB, and so cannot remove it. A second antenna hears that stream alone."""
    H = np.array([[[3, 0, 10], [0, 0, 10]], [[0, 10, 3], [0, 0, 0]]])[:, :rx]
    scenario = bk.Scenario.from_mimo(H, groups=2, noise_power=1, common_stream=True)
    result = link.simulate(scenario, np.eye(3), blocks=8, symbols=128, modulation={1: "16qam"})
    assert result.common.bler.tolist() == [0, 1] and result.common.throughput == [0] and result.bler[0] == 0
    np.testing.assert_allclose(result.sinr_db, bk.to_db([9, 10]), atol=0.5)
    np.testing.assert_allclose(result.common.sinr_db, bk.to_db([10 + 100 * (rx - 1), 9 / 101]), atol=0.5)
    assert [it.modulation for it in result.formats] == ["qpsk", "16qam"] and "Group common" in str(result)


def test_an_extra_stream_interferes_and_is_not_decoded(phy):
    scenario = bk.Scenario.from_channels([[3, 1, 20]], noise_power=1, extra_streams=1, common_stream=True)
    result = link.simulate(scenario, np.eye(3), blocks=8, symbols=128)
    np.testing.assert_allclose(
        [*result.sinr_db, *result.common.sinr_db], bk.to_db([9 / 2, 400 / 11]), atol=0.5
    )


@pytest.mark.parametrize(
    "keywords", [{"common_stream": True}, {"extra_streams": 1}, {"goal": bk.Objective(abs)}]
)
def test_a_precoder_block_refuses_streams_of_no_group_and_objectives(sionna_installed, keywords):
    from beamkit.link.keywords import Keywords

    with pytest.raises(bk.InputError, match="is not supported: "):
        Keywords(keywords, joint=False)
