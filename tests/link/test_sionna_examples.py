import runpy
from pathlib import Path

import numpy as np
import pytest

import beamkit as bk

pytestmark = pytest.mark.xdist_group("sionna")

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def umi_example(phy):
    return runpy.run_path(EXAMPLES / "sionna_umi.py")


def test_the_umi_example_draws_curves_that_fall(umi_example, tmp_path, capsys):
    errors = umi_example["main"](["--quick", "--plot", str(tmp_path / "curves.svg")])
    assert all(lost[0].mean() > lost[1].mean() for lost in errors.values())
    assert not errors["beamkit"][1].any()
    assert "RZF, tuned" in capsys.readouterr().out
    assert (tmp_path / "curves.svg").exists()


def test_the_umi_example_gives_rzf_the_same_power_and_tuning_helps_it(umi_example, torch):
    H = torch.tensor(bk.channels.rayleigh(12, 16, seed=0)[None] * np.geomspace(0.1, 10, 12)[:, None])
    plain, tuned = (umi_example[name](H, 7.0)[0] for name in ("plain_rzf", "tuned_rzf"))
    scenario = bk.Scenario.from_channels(H[0], groups=umi_example["GROUPS"], noise_power=1)
    plain, tuned = bk.evaluate(scenario, plain), bk.evaluate(scenario, tuned)
    assert (plain.power, tuned.power) == pytest.approx((7, 7))
    assert tuned.margin_db > plain.margin_db


def test_in_the_system_example_a_joint_design_delivers_more_than_rzf(phy, capsys):
    throughputs = runpy.run_path(EXAMPLES / "sionna_system.py")["main"](["--sectors", "3", "--slots", "2"])
    assert throughputs["beamkit, joint"].sum() > throughputs["RZF"].sum() > 0
    assert "per cell" in capsys.readouterr().out


@pytest.mark.slow
def test_in_the_training_example_the_rate_rises_through_both_precoders(phy, capsys):
    rates = runpy.run_path(EXAMPLES / "sionna_training.py")["main"](["--steps", "20"])
    assert all(it[-1] > 1.5 * it[0] for it in rates.values())
    assert "RZF" in capsys.readouterr().out


def test_the_city_example_outlives_a_ray_tracer_that_dies():
    require = runpy.run_path(EXAMPLES / "sionna_city.py")["require_ray_tracing"]
    with pytest.raises(SystemExit, match=r"(?s)libllvm19.*status 134: LLVM ERROR"):
        require("import os; os.write(2, b'LLVM ERROR'); os._exit(134)")
    require("pass")


def test_the_city_example_protects_its_primary_user(phy, capsys):
    H = 1e-5 * bk.channels.rayleigh(7, 32, seed=0)[None]
    design = runpy.run_path(EXAMPLES / "sionna_city.py")["serve"](H)
    assert np.sum(abs(H[0, -1] @ design.weights) ** 2) <= bk.from_dbm(-130) * (1 + 1e-6)
    assert capsys.readouterr().out.count("throughput 2.000") == 2
