"""Hybrid arrays and surfaces in a scenario: their options, and whether given settings can be loaded."""

import math
from typing import Any

import numpy as np

from beamkit.errors import InputError, unknown_choice
from beamkit.numeric import Complex, Mask, Real
from beamkit.radio.checks import whole_number
from beamkit.radio.declaration import Option, Sizes
from beamkit.radio.surface import SURFACE
from beamkit.radio.weight_sets import live_antennas, off_grid

_CONNECTIONS = ("full", "subarray")
_DEPENDENT = 1e-9  # a direction of the analog stage that is this weak would need huge digital weights
_REPEATED = 1e-7


def _rf_chains(value: Any, sizes: Sizes) -> int:
    return whole_number(value, "rf_chains", sizes.antennas, "An array has at most one chain per antenna.")


def _connection(value: Any, sizes: Sizes) -> str:
    if (word := str(value).strip().lower()) not in _CONNECTIONS:
        raise unknown_choice("connection", value, _CONNECTIONS)
    return word


HARDWARE = (
    Option("rf_chains", "A hybrid array with this many RF chains.", _rf_chains, metavar="N"),
    Option(
        "connection",
        "Each chain feeds every antenna (full, the default), or one run of neighbours (subarray).",
        _connection,
        metavar="KIND",
        default="full",
    ),
    SURFACE,
)


def reconcile(fields: dict[str, Any]) -> None:
    """Check the subarrays of a hybrid array, and set the modulus that `phase_bits` or `taper` implies."""
    chains, users = fields["rf_chains"], fields["users"]
    if fields["connection"] == "subarray" and chains is None:
        raise InputError('connection is "subarray", so rf_chains is needed: one chain feeds each subarray.')
    if fields["connection"] == "subarray" and users.rows.shape[1] % chains:
        raise InputError(
            f"{users.rows.shape[1]} antennas do not split into {chains} equal subarrays; give rf_chains "
            "that divides the number of antennas."
        )
    if ((fields["phase_bits"] and not chains) or fields["taper"] is not None) and fields["modulus"] is None:
        fields["modulus"], fields["_is_modulus_implied"] = "constant", True


def require_live_antennas(fields: dict[str, Any]) -> None:
    """Refuse dead antennas that leave a group none."""
    if (live := live_antennas(fields["taper"], fields["max_antenna_power"])) is None:
        return
    serving = fields["serving_antennas"]
    if not (is_served := np.atleast_1d(live.any() if serving is None else live @ serving)).all():
        names = [it for it in ("taper", "max_antenna_power") if not (fields[it] is None or fields[it].all())]
        whose = "" if serving is None else f" that serves group {fields['labels'][is_served.argmin()]!r}"
        raise InputError(
            f"{' or '.join(names)} is 0 on every antenna{whose}; leave at least one that is not dead."
        )


def wiring(antennas: int, chains: int, connection: str) -> Mask:
    """`(antennas, chains)`: where the analog stage has a phase shifter."""
    if connection == "full":
        return np.ones((antennas, chains), bool)
    return np.arange(antennas)[:, None] // (antennas // chains) == np.arange(chains)


def digital_stage(analog: Complex, weights: Complex) -> Complex:
    """The smallest `digital` for which `analog @ digital` is nearest to `weights`."""
    return np.linalg.pinv(analog, _DEPENDENT) @ weights


def independent_chains(analog: Complex, gains: Real) -> Complex:
    """A fully connected stage that gives all that `analog` gives, each by one digital stage only.

    A chain that repeats what earlier ones give gets other phases, which are on every grid, and these
    `(antennas,)` gains.
    """
    analog, spare = analog.copy(), (2 * np.tri(len(analog)) - 1) * gains[:, None]
    for chain in range(1, analog.shape[1]):
        choices, earlier = np.column_stack([analog[:, chain], spare]), np.linalg.qr(analog[:, :chain]).Q
        new = np.linalg.norm(choices - earlier @ (earlier.conj().T @ choices), axis=0)
        analog[:, chain] = choices[:, 0 if new[0] > _REPEATED else new.argmax()]
    return analog


def shifter_violation(values: Complex | None, gains: Real | float, bits: int | None) -> float:
    """How far entries are from phase shifters of `bits` with these `gains`; 0 stands for no shifter."""
    if values is None or not np.isfinite(values).all():
        return math.inf
    errors = np.abs(np.abs(values) - gains) / np.where(gains, gains, np.max(gains) or 1)
    return float(max(errors.max(), off_grid(values, bits).max() if bits else 0.0))


def product_violation(analog: Complex, weights: Complex) -> float:
    """The largest share of any beam that the analog stage cannot give; one at round-off counts as off."""
    lengths = np.linalg.norm(weights, axis=0)
    missing = np.linalg.norm(analog @ digital_stage(analog, weights) - weights, axis=0)
    return float((missing / (lengths + _DEPENDENT * lengths.max() + 1e-300)).max())
