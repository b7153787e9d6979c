"""The ball or box in which a first-order method keeps its iterates."""

from typing import Any, NamedTuple, Self

import numpy as np

from beamkit.errors import InputError
from beamkit.numeric import Complex, Real
from beamkit.qcqp.problem import QCQP


def checked_box(box: Any) -> Real:
    """A user's `(low, high)` as `(2, 1)` or `(2, n)`."""
    try:
        low, high = box
        limits = np.array(np.broadcast_arrays(np.atleast_1d(low), np.atleast_1d(high)))
    except (TypeError, ValueError):
        limits = np.array(None)
    usable = limits.ndim == 2 and limits.dtype.kind in "iuf"
    if not (usable and ((limits[0] <= limits[1]) & (limits[0] < np.inf) & (limits[1] > -np.inf)).all()):
        raise InputError(
            f"FirstOrder's box is {box!r:.60}; give (low, high) with low <= high, "
            "each a real number or one for each unknown."
        )
    return limits.astype(float)


class Region(NamedTuple):
    """A ball about the origin, a box, or everything.

    Attributes:
        radius: `inf` if there is no ball.
        box: The lowest and the highest value of each entry, `(2, n)`; no columns if there is no box.
        real: Whether points are real. If not, the box bounds real and imaginary parts alike.
    """

    radius: float
    box: Real
    real: bool

    @classmethod
    def of(cls, problem: QCQP, radius: float | None, box: Any) -> Self:
        """The region that a user's options describe."""
        limits = np.empty((2, 0))
        if box is not None:
            limits = checked_box(box)
            if limits.shape[1] not in (1, problem.size):
                raise InputError(
                    f"FirstOrder's box has {limits.shape[1]} entries; give one, or one for each of the "
                    f"{problem.size} unknowns."
                )
            limits = np.broadcast_to(limits, (2, problem.size))
        return cls(float(radius or np.inf), limits, problem.field == "real")

    @property
    def box_of_parts(self) -> Real:
        """The box for a point that is read as real numbers."""
        return np.ascontiguousarray(np.repeat(self.box, 1 if self.real else 2, axis=1))

    def nearest(self, x: Complex) -> Complex:
        """The projection of `x`."""
        if self.box.size:
            imaginary = 0.0 if self.real else np.clip(x.imag, *self.box)
            return np.asarray(np.clip(x.real, *self.box) + 1j * imaginary, complex)
        length = np.linalg.norm(x)
        return x * (self.radius / length) if length > self.radius else x
