"""Sionna's channel tensors and antenna panels as channels and arrays of beamkit."""

from typing import Any, Literal

import numpy as np

from beamkit.errors import InputError, warn
from beamkit.numeric import Complex, as_numbers, is_traced_pair, is_whole
from beamkit.radio.arrays import AntennaArray
from beamkit.radio.elements import Element
from beamkit.radio.link_budget import SPEED_OF_LIGHT
from beamkit.radio.uniform_arrays import PlanarArray

_ELEMENTS: dict[str, Element] = {"omni": "isotropic", "38.901": "38.901"}
_SLANTS_DEG = {"V": None, "H": (90,), "VH": (0, 90), "cross": (-45, 45)}


def to_channels(h: Any, resource_grid: Any = None, *, tx: int | Literal["join"] | None = None) -> Complex:
    """A downlink frequency response from Sionna, in the axis order that `Scenario` and `design_batch` take.

    Nothing is conjugated or scaled. Each receive antenna is a user, counted receiver by receiver.

    Args:
        h: An OFDM channel, `[batch, rx, rx_ant, tx, tx_ant, symbol, subcarrier]`, or what ray tracing's
            `Paths.cfr` returns, which has no batch axis and may be a (real, imaginary) tuple or list.
        resource_grid: Drop this grid's guard carriers and DC null.
        tx: Of several transmitters, the one to take, or `"join"` for all their antennas as one array.

    Returns:
        `(batch, symbols, subcarriers, users, antennas)`, or the same without `batch`.
    """
    response = _response(h)
    if response.ndim not in (6, 7) or not response.size:
        raise InputError(
            "h must be [batch, rx, rx_ant, tx, tx_ant, symbol, subcarrier], with or without the batch axis, "
            f"but has shape {response.shape}."
        )
    if resource_grid is not None:
        response = on_used_subcarriers(response, resource_grid, "h")
    response = np.moveaxis(response, (-2, -1), (-6, -5))
    count = response.shape[-2]
    if is_whole(tx) and 0 <= tx < count:
        response = response[..., [int(tx)], :]
    elif not (isinstance(tx, str) and tx == "join") and (tx is not None or count > 1):
        raise InputError(
            f'tx is {tx!r}; give a transmitter of h from 0 to {count - 1}, or "join" for all as one array.'
        )
    *axes, receivers, antennas_each, _, _ = response.shape
    return np.ascontiguousarray(response.reshape(*axes, receivers * antennas_each, -1))


def to_array(panel: Any) -> AntennaArray:
    """The antennas of a `PanelArray`, `AntennaArray`, `Antenna` or `HandheldUTArray` from Sionna.

    Positions, order, element pattern, slants and carrier are kept, and one panel gives a `PlanarArray`.
    A `HandheldUTArray` must have the pattern `"omni"` and no port power offsets. It loses its polarisation,
    with a warning.
    """
    if not hasattr(panel, "ant_pol1") or isinstance(panel, type):
        raise InputError(
            f"Expected a PanelArray of sionna.phy.channel.tr38901, but got a {type(panel).__name__}. "
            "Ray tracing's PlanarArray is beamkit.PlanarArray with the same rows and columns."
        )
    element = _ELEMENTS.get(panel.ant_pol1.pattern)
    handheld = hasattr(panel, "port_power_offsets_db")
    if element is None or (handheld and (element != "isotropic" or panel.port_power_offsets_db.any())):
        supported = '"omni" without port power offsets' if handheld else '"omni" or "38.901"'
        raise InputError(
            f"beamkit cannot model the elements of this {type(panel).__name__}, with the pattern "
            f"{panel.ant_pol1.pattern!r}; it supports {supported}. A design needs only the channels. For "
            'the positions alone, use beamkit.AntennaArray(panel.ant_pos, unit="m", frequency=...).'
        )
    wavelength = panel._lambda_0  # it has no public name, and may be in single precision
    positions, carrier = panel.ant_pos / wavelength, float(f"{SPEED_OF_LIGHT / float(wavelength):.7g}")
    common: dict[str, Any] = {"element": element, "unit": "wavelengths", "frequency": carrier}
    if handheld:
        warn(
            "The ports of a HandheldUTArray lose their polarisation, so EIRPs and masks are those of "
            "vertical antennas. To keep it, build a MeasuredArray with phi_responses from its element_field."
        )
        return AntennaArray(positions, **common)
    slants = _SLANTS_DEG[panel.polarization_type]
    if panel.num_panels == 1:
        spacing = float(panel.element_vertical_spacing), float(panel.element_horizontal_spacing)
        rows, columns = panel.num_rows_per_panel, panel.num_cols_per_panel
        return PlanarArray(rows, columns, spacing, slants_deg=slants, **common)
    each = slants and np.tile(np.repeat(slants, panel.num_panels_ant // len(slants)), panel.num_panels)
    return AntennaArray(positions, slants_deg=each, **common)


def on_used_subcarriers(values: Any, resource_grid: Any, name: str) -> Any:
    """An array without the guard carriers and DC null in its last axis, if it still has them."""
    if not hasattr(resource_grid, "effective_subcarrier_ind"):
        raise InputError(f"resource_grid must be a ResourceGrid, but is a {type(resource_grid).__name__}.")
    used = resource_grid.effective_subcarrier_ind
    if values.shape[-1] not in (len(used), resource_grid.fft_size):
        raise InputError(
            f"{name} has {values.shape[-1]} subcarriers, but the resource grid has "
            f"{resource_grid.fft_size}, of which it uses {len(used)}."
        )
    return values if values.shape[-1] == len(used) else values[..., used]


def _response(h: Any) -> Complex:
    """`h` as one complex array. Two items are its real and imaginary part, or a stack of two."""
    if not isinstance(h, list | tuple) or len(h) != 2:
        return as_numbers(h, "h")
    first, second = (as_numbers(part, "h") for part in h)
    if first.shape != second.shape:
        raise InputError(
            "h has two parts of different shapes, and looks like an impulse response, (gains, delays). "
            "Turn it into a frequency response with sionna.phy.channel.cir_to_ofdm_channel."
        )
    is_real_tuple = isinstance(h, tuple) and not (first.imag.any() or second.imag.any())
    return first + 1j * second if is_real_tuple or is_traced_pair(h) else np.stack([first, second])
