import numpy as np
import pytest
from matplotlib.figure import Figure

import beamkit as bk


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture
def designed():
    """Makes a `Design` of given weights, so that each test knows exactly what must be drawn."""

    def designed(scenario, weights, **fields):
        metrics = bk.evaluate(scenario, weights)
        known = {
            "status": bk.Status.FEASIBLE,
            "goal": "min-power",
            "method": "auto",
            "closest": np.array(weights, complex).reshape(scenario.num_antennas, -1),
            "served": np.ones(scenario.num_users, bool),
        }
        if fields.get("status", "feasible") == "feasible":
            return bk.Design(
                scenario=scenario, metrics=metrics, **known | {"objective": metrics.power} | fields
            )
        return bk.Design(scenario=scenario, **known | {"metrics": None} | fields)

    return designed


@pytest.fixture
def steered(designed):
    """Makes a design with one line-of-sight user a group, and a beam pointed at each."""

    def steered(array, azimuth, elevation=0.0, **keywords):
        H = bk.channels.line_of_sight(array, azimuth, elevation)
        scenario = bk.Scenario.from_channels(
            H, **{"groups": range(len(H)), "noise_power": 1, "array": array} | keywords
        )
        return designed(scenario, 3 * H.conj().T)

    return steered


@pytest.fixture
def legend():
    """Gives the labels in the legend of an axes."""

    def legend(ax):
        return [text.get_text() for text in ax.get_legend().get_texts()]

    return legend
