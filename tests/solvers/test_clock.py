"""A long compiled loop ends with the deadline or with Ctrl-C, and leaves no thread behind."""

import signal
import threading
import time

import numpy as np
import pytest

from beamkit.solvers.clock import Clock

LONG, SHORT = 1e15, 1.0  # operations


class Loop:
    """Runs until it is told to stop. It gives up in the end, so that a fault cannot hang the tests."""

    def __init__(self):
        self.stop, self.began, self.was_stopped = np.ones(1), threading.Event(), None

    def __call__(self):
        self.began.set()
        self.was_stopped = any(time.sleep(0.002) or self.stop[0] for _ in range(5000))


@pytest.fixture(autouse=True)
def no_thread_is_left():
    before = set(threading.enumerate())
    yield
    assert set(threading.enumerate()) <= before


def test_the_deadline_stops_a_loop():
    clock, loop = Clock.start(0.15), Loop()
    clock.supervise(loop, LONG, loop.stop)
    assert loop.was_stopped and clock.is_late


def test_ctrl_c_stops_a_loop_and_is_passed_on():
    loop = Loop()

    def press():
        loop.began.wait()
        signal.raise_signal(signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores Ctrl-C
    try:
        with pytest.raises(KeyboardInterrupt):
            Clock.start().supervise(loop, LONG, loop.stop, press)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert loop.was_stopped


@pytest.mark.parametrize("work", [SHORT, LONG])
def test_a_loop_that_ends_by_itself_is_not_stopped(work):
    stop, seen = np.ones(1), []

    def loop():
        seen.append((stop[0], threading.get_ident() == caller))

    caller = threading.get_ident()
    Clock.start().supervise(loop, work, stop, lambda: seen.append("watched"))
    assert (0, work == SHORT) in seen and seen[-1] == "watched"


@pytest.mark.parametrize("work", [SHORT, LONG])
def test_an_error_in_the_loop_is_passed_on(work):
    with pytest.raises(ZeroDivisionError):
        Clock.start().supervise(lambda: 1 / 0, work, np.zeros(1))
