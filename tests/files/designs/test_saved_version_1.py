"""Files that version 1 wrote. Every later release must open them, so they are never written again."""

import math
from pathlib import Path

import numpy as np
import pytest

import beamkit as bk

HERE = Path(__file__).parent
pytestmark = pytest.mark.parametrize("suffix", ["npz", "mat", "json"])


def test_a_design_of_version_1_opens(suffix):
    design = bk.load_design(HERE / f"version-1-design.{suffix}")
    scenario = design.scenario
    assert (design.status, design.goal, design.method) == ("optimal", "most-users", "auto")
    assert (design.groups, design.served.tolist()) == (("=news", "vidéo"), [True, True, False])
    assert (design.objective, design.bound, design.gap_db, len(design.history)) == (2, 2, None, 2)
    assert design.power == pytest.approx(0.5600878465)
    assert design.outage.tolist() == [0.1961, 0.1894, 1]
    assert design.costs[0][:2] == ("user", 0)

    F = scenario.users.rows[:2]
    np.testing.assert_allclose(F.conj().T @ F, [[1, 1j, 0], [-1j, 2, -1], [0, -1, 1]], atol=1e-12)
    assert (scenario.users.names, scenario.primary_users.names) == (("Ada", "", "東"), ("radar", "dish"))
    assert scenario.users.directions_deg[:2].tolist() == [[10, 0], [-20, 0]]
    assert scenario.primary_users.rows.tolist() == [[1, 0, 1j], [0, 1, 0]]
    assert bk.to_db(scenario.targets) == pytest.approx([3, 0, 0])
    assert scenario.max_interference.tolist() == [0.25, math.inf]
    assert scenario.max_antenna_power.tolist() == [10, math.inf, 10]
    assert (scenario.max_power, scenario.max_outage, scenario.channel_error[0]) == (20, 0.2, 0.001)
    assert (scenario.power_caps, scenario.array) == ((bk.PowerCap([0, 1], 15, "panel"),), bk.LinearArray(3))


def test_a_batch_of_version_1_opens(suffix):
    batch = bk.load_design(HERE / f"version-1-batch.{suffix}")
    assert batch.status.tolist() == ["optimal", "infeasible", "optimal"]
    assert batch.power == pytest.approx([1 / 2, math.nan, 2 / 49], nan_ok=True)
    assert (batch[1].conflict.users, batch[1].lower_bound) == ((0,), math.inf)
    assert batch[0].scenario.users.rows.tolist() == [[1, 1j], [2, 2j]]
    assert batch[2].scenario.users.rows.tolist() == [[3, 4j]]
    assert (batch[2].scenario.users.kind, batch[2].scenario.modulus) == ("subcarriers", "constant")
