"""A warning names the caller's line, however deep in the package it arises."""

import numpy as np
import pytest

import beamkit as bk

LINE = bk.LinearArray(2)
CROSSED = bk.LinearArray(2, element={"azimuth_deg": [0], "responses": [0], "phi_responses": [1]})
CALLS = {
    "from the horizon": lambda: LINE.steering(0, 100),
    "default slant": lambda: bk.channels.line_of_sight(CROSSED, [0]),
    "no beam squint": lambda: bk.channels.line_of_sight(LINE, [0], frequency_offsets=[0, 1e6]),
    "read as amplitudes": lambda: bk.LinearArray(2, element=lambda azimuth, _: -abs(azimuth)),
    "are missing": lambda: bk.LinearArray(
        2, element={"azimuth_deg": range(5), "gain_dbi": [0, 0, np.nan, 0, 0]}
    ),
}


@pytest.mark.parametrize("message", CALLS)
def test_the_line_is_the_callers(message):
    with pytest.warns(UserWarning, match=message) as caught:
        CALLS[message]()
    assert {it.filename for it in caught} == {__file__}
