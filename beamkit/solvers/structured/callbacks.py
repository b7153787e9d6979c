"""The steps that call Python, for an objective of the caller's own.

To the compiled steps, the problem is one of minimum power. These put the objective's cost in the place of the
logarithm of the power, and keep a point's scale wherever the constraints allow it.
"""

import ctypes
import math
from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from beamkit.numeric import Complex, Index, Real
from beamkit.solvers.clock import NO_LIMIT, Clock
from beamkit.solvers.kernels.chains import Record
from beamkit.solvers.kernels.planar import to_complex, to_planar
from beamkit.solvers.structured.steps import records as at
from beamkit.solvers.structured.steps.records import Shape, Values
from beamkit.solvers.structured.utilities import Own

_STEP = ctypes.CFUNCTYPE(None, ctypes.c_ssize_t)
_PROBE = 1e-4  # of the point's length: the step over which the curvature is measured


class Callbacks:
    """Those steps for one layout. Each takes the item and the arrays of the compiled steps.

    Args:
        entries: As in `Outline`.
        width: That of the problem.
        amplitudes: As in `Layout`.
    """

    def __init__(
        self, utility: Own, shape: Shape, entries: Index | None, width: int, amplitudes: Any
    ) -> None:
        self._utility, self._entries, self._width, self._amplitudes = utility, entries, width, amplitudes
        self._shape, self._tones = shape, len(shape.forms)
        is_ceiling = (shape.upper[: len(shape.kinds)] > 0) & (shape.kinds != at.EQUALITY)
        self._ceilings = np.flatnonzero(is_ceiling)
        self._sets = len(shape.kinds) + np.unique(shape.sets)
        self._clock, self._slopes, self._pointers = NO_LIMIT, np.empty(0), list[Any]()
        self._error: BaseException | None = None

    def linked(self, step: Callable[["Callbacks", int, Values], None], v: Values) -> Callable[..., int]:
        """A step as `link` takes it."""
        next(calls := self._guarded(step, v))
        self._pointers.append(pointer := _STEP(calls.send))

        def address(*_: Record) -> int:
            return ctypes.cast(pointer, ctypes.c_void_p).value or 0

        return address

    def _guarded(self, step: Callable[..., None], v: Values) -> Generator[None, int, None]:
        """No exception can pass through compiled code, so it is kept, and the descent is stopped.

        Python raises a pending Ctrl-C as it enters a function. Only a generator is then inside its `try`.
        """
        while True:
            try:
                while True:
                    item = yield
                    if self._error is None:
                        step(self, item, v)
            except GeneratorExit:
                return
            except BaseException as error:
                self._error, v.state[at.STOP] = error, 1

    def run(self, loop: Callable[[], object], clock: Clock) -> None:
        """Run a descent on this thread until the clock's deadline, and raise what a step has raised."""
        self._clock = clock
        loop()
        error, self._error = self._error, None
        if error is not None:
            raise error

    def evaluate(self, item: int, v: Values) -> None:
        """Begin the merit with the cost."""
        v.state[at.MERIT], self._slopes = self._cost(item, v, v.sent)
        v.state[at.UNIT], v.state[at.STOP] = 1.0, self._clock.is_late

    def add_slopes(self, item: int, v: Values) -> None:
        """Put the cost's slopes against the weights in the place of those of the power's logarithm."""
        v.sent_slopes[:] += self._slopes - v.sent / v.state[at.POWER]

    def keep_phases(self, item: int, v: Values) -> None:
        """On a grid of phases, a beam's unknown is only its amplitude, so its phase has no slope."""
        if self._is_on_grid(v):
            along = (v.beam_slopes * v.beams).sum(axis=1, keepdims=True)
            v.beam_slopes[:] = along * v.beams / ((v.beams**2).sum(axis=1, keepdims=True) + at.TINY)

    def bend(self, item: int, v: Values) -> None:
        """Raise the preconditioner's ridge to the cost's curvature along the merit's gradient."""
        step = v.sent_slopes * (_PROBE * np.linalg.norm(v.sent) / np.linalg.norm(v.sent_slopes))
        change = self._cost(item, v, v.sent - step)[1] - self._slopes
        v.state[at.POWER_SLOPE] = np.fmax(
            v.state[at.POWER_SLOPE], -np.vdot(change, step) / np.vdot(step, step)
        )

    def prefer_scale(self, item: int, v: Values) -> None:
        """Make `best_scale` choose the factor nearest to 1 that the ceilings and the floors allow."""
        loads = np.append((v.raising - v.lowering)[self._ceilings], v.excess[self._sets] + 1)
        shortfall = v.state[at.SHORTFALL] if self._shape.rates.any() else math.inf  # with a common stream
        v.state[at.SHORTFALL] = min(loads.max(initial=1.0), shortfall)

    def judge(self, item: int, v: Values) -> None:
        """Set the cost at that scale."""
        v.state[at.COST] = self._cost(item, v, np.sqrt(v.state[at.SCALE]) * v.sent)[0]

    def _is_on_grid(self, v: Values) -> bool:
        return self._utility.is_on_grid and v.beams.shape[2] == 1

    def _cost(self, item: int, v: Values, sent: Real) -> tuple[float, Real]:
        """The cost of planar weights, and half its gradient. NaN makes the descent pass a point over."""
        if not 0 < np.vdot(sent, sent) < math.inf:
            return math.nan, sent
        turns = np.exp(1j * np.angle(to_complex(v.beams))) if self._is_on_grid(v) else 1.0
        beams = (to_complex(sent) / turns).reshape(self._tones, -1, sent.shape[2]) / self._amplitudes
        if self._entries is not None:
            given, beams = beams, np.zeros((*beams.shape[:2], self._width + 1), complex)
            np.put_along_axis(beams, self._entries[None], given, axis=2)
        items = slice(item * self._tones, (item + 1) * self._tones)
        cost, slopes = self._utility.cost(beams[..., : self._width], items)
        if self._entries is not None:
            slopes = np.take_along_axis(_padded(slopes), self._entries[None], axis=2)
        return cost, to_planar((slopes / (2 * self._amplitudes)).reshape(len(sent), -1) * turns)


def _padded(values: Complex) -> Complex:
    return np.concatenate([values, np.zeros((*values.shape[:2], 1))], axis=2)
