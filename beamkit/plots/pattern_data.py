"""What the figures of beam patterns read from a design: beams, levels, directions and ranges of angles."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from beamkit.beamforming.designer import Design
from beamkit.errors import InputError, unknown_choice
from beamkit.numeric import Complex, Index, Real
from beamkit.plots.design_data import require_design
from beamkit.radio.arrays import AntennaArray
from beamkit.radio.constraints.masks import Extreme, extremes, sides
from beamkit.radio.focusing import is_covered
from beamkit.radio.mask_sides import Side
from beamkit.radio.patterns import apertures, coverage, is_flat, lobes_deg, radiated
from beamkit.radio.receivers import Receivers
from beamkit.radio.response_table import Interval, Region
from beamkit.radio.splitting import beam_labels, by_beam, extra_labels
from beamkit.radio.subcarriers import block_ratios, on_subcarrier

Groups = Iterable[int | str] | int | str | None
Quantity = Literal["gain", "eirp"]

NULL_DB = -300.0
"""Stands for an exact null, which has no value in decibels."""

_MILLIWATT = 1e-3
_DRAWN_SUBCARRIERS = 17  # beside those on which a mask is tightest


@dataclass(frozen=True, eq=False)
class Beams:
    """The chosen beams of a design that get any power on one subcarrier.

    Attributes:
        columns: The positions of their groups.
        weights: `(antennas, beams, streams)`, scaled so that patterns are gains, or EIRPs in milliwatts.
        region: The directions to draw.
        where: Words that name the subcarrier, if others have other patterns.
    """

    design: Design
    array: AntennaArray
    columns: Index
    weights: Complex
    is_eirp: bool
    region: Region
    where: str

    @property
    def label(self) -> str:
        """What the levels are, with their unit."""
        return "EIRP (dBm)" if self.is_eirp else "Gain (dBi)"

    def levels(self, azimuth: ArrayLike, elevation: ArrayLike, which: ArrayLike | None = None) -> Real:
        """`(..., beams)` decibels, where `...` is the shape to which the two angles broadcast."""
        weights = self.weights if which is None else self.weights[:, np.asarray(which)]
        by_stream = (radiated(self.array, it, azimuth, elevation) for it in np.moveaxis(weights, 2, 0))
        return decibels(reduce(np.add, by_stream))

    def total(self, azimuth: ArrayLike, elevation: ArrayLike) -> Real:
        """The EIRP of these beams together, in dBm."""
        weights = self.weights.reshape(len(self.weights), -1)
        return decibels(radiated(self.array, weights, azimuth, elevation).sum(axis=-1))

    def strongest_at(self, azimuth: Real, elevation: float, distance: float) -> Real:
        """The highest of the `levels` at each azimuth, so many wavelengths away; NaN where not known."""
        is_known = is_covered(self.array, azimuth, np.full_like(azimuth, elevation), distance)
        field = self.array.fields(azimuth[is_known], elevation, distance=distance)
        power = (np.abs(np.tensordot(field, self.weights, 1)) ** 2).sum(axis=(1, 3))
        levels = np.full_like(azimuth, np.nan)
        levels[is_known] = decibels(power.max(axis=-1, initial=0.0))
        return levels

    def over_the_band(self) -> Iterator["Beams"]:
        """The same groups' beams on subcarriers throughout the band; none if all have one pattern."""
        scenario = self.design.scenario
        groups = [(beam_labels(scenario) + extra_labels(scenario))[column] for column in self.columns]
        last = max(scenario.num_subcarriers, len(block_ratios(scenario))) - 1
        spread = np.linspace(0, last, _DRAWN_SUBCARRIERS).round().astype(int).tolist()
        for subcarrier in {*spread, *(it for _, it in tightest(self.design))} if self.where else ():
            yield chosen_beams(self.design, groups, "eirp" if self.is_eirp else "gain", "", subcarrier)

    def angles(self, axis: int, *, per_lobe: int, fewest: int, most: int) -> Real:
        """Azimuths (axis 0) or elevations (axis 1) that resolve the array's lobes."""
        low, high = self.region[axis]
        count = per_lobe * (high - low) / lobes_deg(self.array)[axis]
        return np.linspace(low, high, int(np.clip(count, fewest, most)) | 1)

    def users_of(self, column: int) -> Real:
        """`(users, 2)`: the known directions of a group's served users."""
        return self.known(
            self.design.scenario.users, self.design.served & (self.design.scenario.membership == column)
        )

    def known(self, receivers: Receivers, among: ArrayLike = True) -> Real:
        """The directions of those in the mask `among`, if they are known and drawn."""
        directions = self.directions(receivers)
        return directions[np.isfinite(directions).all(axis=1) & np.asarray(among)]

    def directions(self, receivers: Receivers) -> Real:
        """`(receivers, 2)` azimuths and elevations, with NaN where one is unknown or not drawn."""
        if receivers.directions_deg is None:
            return np.full((len(receivers), 2), np.nan)
        azimuth, elevation = receivers.directions_deg.T
        drawn = self.region.holds(azimuth, elevation)[:, None]
        return np.where(drawn, np.column_stack([self.region.unwrapped(azimuth), elevation]), np.nan)

    def spans(self, side: Side, axis: int) -> list[Interval]:
        """The parts of an axis that a mask covers; two if it crosses the ends of the azimuth axis."""
        (low, high), (first, last) = side.region[axis], self.region[axis]
        parts = ((max(low + turn, first), min(high + turn, last)) for turn in (-360, 0, 360))
        return [(start, end) for start, end in parts if start < end or (start == end and low == high)]


def chosen_beams(
    design: Design, groups: Groups, quantity: Quantity | None, figure: str, subcarrier: int | None = None
) -> Beams:
    """The beams that a figure's arguments ask for."""
    require_design(design, figure)
    if design.scenario.array is None:
        raise InputError(
            f"{figure} needs the antennas' positions. Give the scenario an array, as in "
            f"scenario.replace(array=beamkit.LinearArray({design.scenario.num_antennas}))."
        )
    if quantity is not None and quantity not in get_args(Quantity):
        raise unknown_choice("quantity", quantity, get_args(Quantity))
    labels = [str(label) for label in beam_labels(design.scenario) + extra_labels(design.scenario)]
    chosen = labels if groups is None else [str(label) for label in np.ravel(np.array(groups, object))]
    if unknown := [label for label in chosen if label not in labels]:
        raise unknown_choice("group", unknown[0], labels)
    array, weights, where = on_subcarrier(design.scenario, design.closest, subcarrier)
    by_group = by_beam(design.scenario, weights)
    norms = np.linalg.norm(by_group, axis=(0, 2))
    columns = np.flatnonzero(np.isin(labels, chosen) & (norms > 0) & np.isfinite(norms))
    is_eirp = quantity == "eirp" if quantity else bool(design.scenario.eirp_masks)
    weights = by_group[:, columns] / (_MILLIWATT**0.5 if is_eirp else norms[columns, None])
    return Beams(design, array, columns, weights, is_eirp, _drawn_region(design, array), where)


def tightest(design: Design) -> Iterator[tuple[Extreme, int]]:
    """Where each ceiling and floor is tightest, with the subcarrier."""
    scenario, ratios = design.scenario, block_ratios(design.scenario)
    for mask in scenario.eirp_masks:
        assert scenario.array is not None
        for it in extremes(mask, scenario.array, design.closest, ratios):
            own = ratios[it.block] if ratios.ndim > 1 else ratios
            yield it, (it.block or 0) * (scenario.block or 1) + int(np.argmax(own == it.ratio))


def named_sides(design: Design) -> list[tuple[str, Side]]:
    """Each ceiling and floor of a design's masks, with what a legend calls its mask."""
    masks = enumerate(design.scenario.eirp_masks)
    return [(mask.name or f"mask {k}", side) for k, mask in masks for side in sides(mask)]


def has_height(array: AntennaArray) -> bool:
    """Whether the array can steer in elevation, and is known over azimuth and elevation."""
    differ = np.ptp(array.positions[:, 2]) != 0  # also true where the positions are not known
    return bool(differ and apertures(array)[2]) and all(low < high for low, high in coverage(array))


def decibels(power: Real) -> Real:
    """`10 log10`, with `NULL_DB` for a null."""
    return 10 * np.log10(np.maximum(power, 10 ** (NULL_DB / 10)))


def _drawn_region(design: Design, array: AntennaArray) -> Region:
    """All that is known of the pattern, less the back of a flat array if no user or mask is behind it."""
    known, scenario = coverage(array), design.scenario
    front = known._replace(azimuth_deg=(-90.0, 90.0))
    if not (is_flat(array) and known.contains(front)):
        return known
    given = [it.directions_deg for it in (scenario.users, scenario.primary_users)]
    behind = any((np.abs((it[:, 0] + 180) % 360 - 180) > 90).any() for it in given if it is not None)
    return (
        known if behind or not all(front.contains(side.region) for _, side in named_sides(design)) else front
    )
