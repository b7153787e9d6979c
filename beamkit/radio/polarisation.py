"""The polarisation of antennas and of receivers, as the theta and phi components of a field.

A slant turns the field from theta, which is vertical, towards phi, by the same angle in every direction.
That is model 2 of 3GPP TR 38.901, section 7.3.2, which Sionna uses too.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamkit.errors import InputError, warn
from beamkit.numeric import Complex, Real, as_numbers
from beamkit.radio.directions import require_broadcast
from beamkit.radio.quantities import ANGLE, without_units

# The factors by which a receiver adds the two components. Hands are the IEEE's, for the time factor exp(jωt).
_NAMED = {
    "vertical": (1, 0),
    "horizontal": (0, 1),
    "rhcp": (0.5**0.5, 0.5**0.5 * 1j),
    "lhcp": (0.5**0.5, 0.5**0.5 * -1j),
}
_LEAST_RECEIVED = 0.1  # of the power, by receivers whose polarisation was not given


def as_slants(slants_deg: ArrayLike | None) -> tuple[float, ...] | None:
    """What an array holds for its `slants_deg`."""
    if slants_deg is None:
        return None
    slants = as_numbers(without_units(slants_deg, ANGLE, "slants_deg"), "slants_deg", float)
    if slants.ndim > 1 or not slants.size or not (np.abs(slants) <= 180).all():
        raise InputError(
            f"slants_deg is {slants_deg!r:.60}; give angles from the vertical within ±180 degrees, "
            "such as (-45, 45)."
        )
    return tuple(slants.ravel().tolist())


def slanted(field: Complex | Real, slants_deg: Real) -> Complex | Real:
    """`(..., 2, antennas)`: each antenna's field after its slant. A lone component is that of theta."""
    cosine, sine = along = _linear(slants_deg).T
    turned = along * field[..., :1, :]
    return turned if field.shape[-2] == 1 else turned + np.stack([-sine, cosine]) * field[..., 1:, :]


def both_components(field: Complex) -> Complex:
    """`(..., 2, antennas)`, from a field that may have the theta component alone."""
    return field if field.shape[-2] == 2 else np.concatenate([field, np.zeros_like(field)], axis=-2)


def received(field: Complex, polarisation: Any, slants_deg: tuple[float, ...] | None) -> Complex:
    """`(..., antennas)`: what receivers of a caller's `polarisation` take from the field of some antennas."""
    if polarisation is None and field.shape[-2] == 1:
        return field[..., 0, :]
    default = slants_deg[0] if slants_deg and not np.ptp(slants_deg) else 0.0
    given = np.asarray(default if polarisation is None else polarisation, object)
    require_broadcast("polarisation", given.shape, field.shape[:-2])
    factors = np.array([_factors(it) for it in given.flat], complex).reshape(*given.shape, 1, 2)
    rows = (factors @ both_components(field))[..., 0, :]
    if polarisation is None and np.linalg.norm(rows) ** 2 < _LEAST_RECEIVED * np.linalg.norm(field) ** 2:
        warn(
            f"The receivers have the default slant of {default:g}°, and get less than a tenth of the field's "
            'power. Give their polarisation, such as "horizontal".'
        )
    return rows


def _factors(polarisation: Any) -> ArrayLike:
    if isinstance(polarisation, str) and polarisation.lower() in _NAMED:
        return _NAMED[polarisation.lower()]
    try:
        (slant,) = as_slants(polarisation) or ()
    except ValueError:
        raise InputError(
            f"polarisation holds {polarisation!r:.60}; give a slant from the vertical within ±180 degrees, "
            f"or one of {', '.join(_NAMED)}."
        ) from None
    return _linear(np.array(slant))


def _linear(slants_deg: Real) -> Real:
    """`(..., 2)`. The rounding makes the cosine of 90° zero."""
    radians = np.radians(slants_deg)
    return np.stack([np.cos(radians), np.sin(radians)], axis=-1).round(15)
