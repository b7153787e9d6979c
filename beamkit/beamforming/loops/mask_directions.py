"""EIRP masks in the exchange method: the directions to begin with, and those to add.

A direction is an azimuth, an elevation, and the frequency of its subcarrier over that of the array.
"""

import math

import numpy as np

from beamkit.beamforming.search.candidate import Duals
from beamkit.errors import InputError
from beamkit.numeric import Complex, Real
from beamkit.radio.arrays import AntennaArray
from beamkit.radio.constraints import masks
from beamkit.radio.constraints.masks import EirpMasks, SampledMask
from beamkit.radio.directions import unit_vectors
from beamkit.radio.floors import floor_margin_db, with_floors_raised
from beamkit.radio.layout import weights_shape
from beamkit.radio.mask_sides import spread, squint_in_lobes
from beamkit.radio.patterns import apertures, lobes_deg
from beamkit.radio.power_budget import fixed_power
from beamkit.radio.scenario import Scenario
from beamkit.radio.subcarriers import block_ratios

_FIRST_DENSITY = (6, 1.5)  # samples per lobe, for one range of angles and for two
_ENOUGH = 10 ** (0.8 * masks.TOLERANCE_DB / 10)  # the rest of the tolerance is left to round-off
_WORTH_ADDING = 10 ** (0.2 * masks.TOLERANCE_DB / 10)
_CLOSER_DB = 0.5 * masks.TOLERANCE_DB  # what a margin loses between the samples widens its gap
_SAME_PEAK = 2e-3  # of a lobe: nearer directions differ by far less than the tolerance
_SAME_LOBE = 0.25  # of a lobe: nearer peaks of two subcarriers are one peak that has moved
_SUBCARRIERS_PER_LOBE = 32  # of squint, for as long as those break a mask
_MOST_ENTRIES, _WORK_PER_ENTRY = 6e7, 400  # of the samples' steering vectors: 1 GB, of which there are copies


class MaskDirections:
    """The masks of a scenario, as a `Continuum` of the exchange method.

    With `raises_floors`, the floors lie as high as the weights reach in the directions so far.
    """

    def __init__(self, scenario: Scenario, *, raises_floors: bool = False) -> None:
        self._raises_floors = raises_floors
        assert scenario.array is not None  # a scenario with masks has one
        self._scenario, self._array, self._ratios = scenario, scenario.array, block_ratios(scenario)
        self._blocks, self._over_ceilings = math.prod(weights_shape(scenario)[:-2]), 1.0
        moved = _SUBCARRIERS_PER_LOBE * squint_in_lobes(self._array, self._ratios)
        self._searched = spread(self._ratios, 1 + math.ceil(moved))

    def check_work(self) -> float:
        sides = (side for mask in self._scenario.eirp_masks for side in masks.sides(mask))
        work = sum(side.search_work(self._array, self._scenario.num_columns) for side in sides)
        return work * self._blocks * self._ratios.shape[-1]

    def sampling_work(self) -> float:
        """That of the steering vectors. A mask for which they would take gigabytes is refused."""
        array, count = self._array, 0
        entries = array._components * array.num_antennas
        for position, mask in enumerate(self._scenario.eirp_masks):
            for side in masks.sides(mask):
                count += self._blocks * side.sample_count(array, _FIRST_DENSITY, self._ratios)
            if count * entries > _MOST_ENTRIES:
                remedy = "larger blocks" if self._blocks > 1 else "a smaller array"
                raise InputError(
                    f"{masks.title(mask, position)} needs about {count:,} directions on "
                    f"{array.num_antennas:,} antennas, which would take gigabytes. Narrow its ranges, or use "
                    f"{remedy}."
                )
        return _WORK_PER_ENTRY * count * entries

    def first(self, relaxed: Scenario) -> Scenario:
        return _sampled(relaxed, _FIRST_DENSITY)

    def as_solved(self, relaxed: Scenario, solved: Scenario | None) -> Scenario:
        if solved is not None and solved.eirp_masks and isinstance(solved.eirp_masks[0], SampledMask):
            return relaxed.replace(eirp_masks=solved.eirp_masks)
        return _sampled(relaxed, _FIRST_DENSITY if relaxed.block else masks.COMPILED_DENSITY)

    def tightened(self, relaxed: Scenario) -> Scenario:
        """Masks have a tolerance, and need no margin."""
        return relaxed

    def extended(self, relaxed: Scenario, weights: Complex) -> tuple[Scenario, float]:
        """Add the peaks that break a mask. A few subcarriers show them; all are searched once those pass."""
        held = relaxed
        if self._raises_floors:
            held = with_floors_raised(relaxed, floor_margin_db(relaxed, weights) + _CLOSER_DB)
        extended, excess = self._with_peaks(held, weights)
        if excess <= _ENOUGH and self._searched.size < self._ratios.size:
            found = (masks.extremes(it, self._array, weights, self._ratios) for it in held.eirp_masks)
            if max(it.excess for sides in found for it in sides) > _ENOUGH:
                self._searched = self._ratios
                extended, excess = self._with_peaks(held, weights)
        pairs = enumerate(zip(relaxed.eirp_masks, extended, strict=True))
        sampled = [SampledMask(mask, position, directions) for position, (mask, directions) in pairs]
        return (relaxed.replace(eirp_masks=sampled) if excess > _ENOUGH else relaxed), excess / _ENOUGH

    def repaired(self, weights: Complex) -> Complex:
        """The weights turned down to keep every ceiling, which a goal without targets can accept."""
        return weights if fixed_power(self._scenario) else weights / math.sqrt(self._over_ceilings)

    def _with_peaks(self, relaxed: Scenario, weights: Complex) -> tuple[list[tuple[Real, ...]], float]:
        """Each mask's directions with the peaks at which weights break it, and the largest excess."""
        array, extended, worst, self._over_ceilings = self._array, [], 0.0, 1.0
        for mask in relaxed.eirp_masks:
            directions = []
            for side, known in masks.sampled_sides(mask, array, self._ratios):
                added = []
                for beams, ratios in masks.each_block(weights, self._searched):
                    at, excess = side.peaks(array, beams, ratios=ratios)
                    worst = max(worst, excess[0])
                    if not side.is_floor:
                        self._over_ceilings = max(self._over_ceilings, excess[0])
                    added.append((_distinct(array, at[excess > _WORTH_ADDING]), at[:1]))
                directions.append(_joined(known, added, weights.shape[:-2]))
            extended.append(tuple(directions))
        return extended, worst


def binding_directions(proof: Duals) -> dict[str, str]:
    """For each mask in a certificate, by its name in a conflict, the direction with the most dual weight."""
    scenario, multipliers, name = proof.scenario, proof.values, EirpMasks.option.name
    if multipliers is None or not scenario.eirp_masks or scenario.block:
        return {}
    duals, found = np.abs(multipliers)[proof.compiled.kinds == name], {}
    for mask in scenario.eirp_masks:
        assert isinstance(mask, SampledMask) and scenario.array is not None
        directions = np.concatenate(mask.directions)
        own, duals = np.split(duals, [len(directions)])
        if own.any():
            text = masks.direction_text(scenario.array, *directions[own.argmax()])
            found[f"{name}[{mask.position}]"] = text
    return found


def _sampled(scenario: Scenario, density: tuple[float, float]) -> Scenario:
    array, ratios = scenario.array, block_ratios(scenario)
    assert array is not None
    sampled = [
        SampledMask(mask, k, tuple(side.samples(array, density, ratios) for side in masks.sides(mask)))
        for k, mask in enumerate(scenario.eirp_masks)
    ]
    return scenario.replace(eirp_masks=sampled)


def _distinct(array: AntennaArray, peaks: Real) -> Real:
    """The first of the peaks that coincide, and no more than the weights could have without a ridge."""
    angles, ratios = peaks[:, :2], peaks[:, 2]
    lobes = np.rint(unit_vectors(*angles.T) * ratios[:, None] * (apertures(array) / _SAME_LOBE + 1))
    _, first, same = np.unique(lobes, axis=0, return_index=True, return_inverse=True)
    peaks = peaks[ratios == ratios[first][same.ravel()]]
    cells = np.column_stack([np.rint(peaks[:, :2] / (_SAME_PEAK * np.array(lobes_deg(array)))), peaks[:, 2]])
    return peaks[np.sort(np.unique(cells, axis=0, return_index=True)[1])][: 2 * array.num_antennas + 2]


def _joined(known: Real, added: list[tuple[Real, Real]], blocks: tuple[int, ...]) -> Real:
    """Each block's known and new directions. One with fewer than the others repeats a spare direction."""
    most = max(len(new) for new, _ in added)
    filled = np.array([np.vstack([new, spare.repeat(most - len(new), 0)]) for new, spare in added])
    known = np.broadcast_to(known, (*blocks, *known.shape[-2:]))
    return np.concatenate([known, filled.reshape(*blocks, most, 3)], axis=-2)
