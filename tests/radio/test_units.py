import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import beamkit as bk


def test_known_values():
    assert bk.to_db(100) == 20
    assert bk.to_dbm(1) == 30
    assert bk.from_db(-30) == pytest.approx(1e-3)
    assert bk.from_dbm(-97) == pytest.approx(1.99526e-13, rel=1e-5, abs=0)
    assert type(bk.from_dbm(0)) is type(bk.to_dbm(1)) is float


def test_zero_is_minus_infinity_without_a_warning():
    assert bk.to_dbm([[0, 1e-3]]).tolist() == [[-np.inf, 0]]
    assert bk.from_db(-np.inf) == 0


@given(st.floats(-250, 250))
def test_round_trip(decibels):
    assert bk.to_dbm(bk.from_dbm(decibels)) == pytest.approx(decibels, abs=1e-11)


@pytest.mark.parametrize(("value", "message"), [(-97, "decibels already"), (1j, "real"), ("3", "numbers")])
def test_what_is_no_power_is_refused(value, message):
    with pytest.raises(bk.InputError, match=message):
        bk.to_db(value)
