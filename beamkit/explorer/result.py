"""One design of a scene, reduced to the numbers and sentences that the page shows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numba.core import event
from numpy.typing import NDArray

import beamkit as bk
from beamkit.explorer.scene import Label, Scene

AZIMUTH_DEG = np.linspace(-180, 180, 721)
_NEGLIGIBLE = 1e-6  # of the noise and of every cap: less interference counts as none
_MASK_STEPS_DEG = 0.5, 2.0  # in azimuth and in elevation


class MaskSide(NamedTuple):
    """The ceiling or floor of an EIRP mask, in watts.

    `eirp` is that of all beams together towards `azimuth_deg`, at the mask's worst sampled elevation.
    """

    name: str
    is_floor: bool
    limit: float
    azimuth_deg: NDArray[Any]
    eirp: NDArray[Any] | None


@dataclass(frozen=True)
class Result:
    """What a method made of a scene. With no weights, the figures are absent.

    Attributes:
        scene: What was designed.
        status: The design's status, or `"refused"` if the request was not valid.
        reason: Why there is no design, and what would help.
        flagged: The markers in the conflict, or the users that were left out.
        eirp: Each group's watts towards `AZIMUTH_DEG`, at the users' mean elevation.
        sinr_db: Per user.
        targets_db: Per user; NaN where there is none.
        rates: Per group, in bit/s/Hz.
        interference: Per primary user, in watts; 0 if it is negligible.
        masks: The scene's EIRP masks.
        power: The total, in watts.
        objective: As in `Design`.
        bound: As in `Design`.
        gap_db: As in `Design`.
        timed_out: Whether the time limit ended the search.
        positions: Those of the antennas.
    """

    scene: Scene
    status: str
    reason: str = ""
    flagged: frozenset[int] = frozenset()
    eirp: dict[Label, NDArray[Any]] = field(default_factory=dict)
    sinr_db: NDArray[Any] | None = None
    targets_db: NDArray[Any] | None = None
    rates: dict[Label, float] = field(default_factory=dict)
    interference: tuple[float, ...] = ()
    masks: tuple[MaskSide, ...] = ()
    power: float | None = None
    objective: float | None = None
    bound: float | None = None
    gap_db: float | None = None
    timed_out: bool = False
    positions: NDArray[Any] | None = None


def design_scene(scene: Scene) -> Result:
    """Design the scene as `beamkit design` would design its file."""
    try:
        scenario = scene.scenario()
        with event.install_recorder("numba:compile") as compiled:
            design = bk.design(scenario, **scene.options)
        if compiled.buffer and design.stop_reason is bk.StopReason.TIME_LIMIT:  # the compiler used the time
            design = bk.design(scenario, **scene.options)
        return _reduced(scene, design)
    except bk.BeamkitError as error:
        return Result(scene, "refused", str(error))


def _reduced(scene: Scene, design: "bk.Design") -> Result:
    scenario, eirp, rates, interference = design.scenario, {}, {}, []
    flagged = set(np.flatnonzero(~design.served).tolist()) if design.found else set()
    if conflict := design.conflict:
        flagged = {*conflict.users, *(scenario.num_users + k for k in conflict.primary_users)}
    assert scenario.array is not None and scenario.users.directions_deg is not None
    if design.metrics:
        elevation = scenario.users.directions_deg[:, 1].mean()
        watts = bk.eirp(scenario.array, design.weights, AZIMUTH_DEG, elevation)
        for user, column in zip(scene.users, scenario.membership, strict=True):
            assert user.group is not None
            eirp[user.group] = watts[:, column]
            rates[user.group] = float(design.metrics.rates[column])
        least = _NEGLIGIBLE * min([*scenario.noise_power, *scenario.max_interference])
        interference = [float(it) if it > least else 0.0 for it in design.metrics.interference]
    counts = np.array(scenario.has_target) | (not scene.goal.is_rate)
    return Result(
        scene,
        str(design.status),
        design.reason or "",
        frozenset(flagged),
        eirp,
        design.sinr_db,
        np.where(counts, bk.to_db(scenario.targets), np.nan),
        rates,
        tuple(interference),
        tuple(_mask_sides(design)),
        design.power,
        design.objective,
        design.bound,
        design.gap_db,
        design.stop_reason is bk.StopReason.TIME_LIMIT,
        scenario.array.positions,
    )


def _mask_sides(design: "bk.Design") -> Iterator[MaskSide]:
    array = design.scenario.array
    assert array is not None
    for position, mask in enumerate(design.scenario.eirp_masks):
        azimuth, elevation = (
            np.linspace(low, high, math.ceil((high - low) / step) + 1)
            for (low, high), step in zip((mask.azimuth_deg, mask.elevation_deg), _MASK_STEPS_DEG, strict=True)
        )
        beams = bk.eirp(array, design.weights, azimuth[:, None], elevation) if design.metrics else None
        for is_floor, limit, worst in ((False, mask.max_eirp, np.max), (True, mask.min_eirp, np.min)):
            if limit is not None:
                watts = None if beams is None else worst(beams.sum(axis=-1), axis=1)
                yield MaskSide(mask.name or f"mask {position}", is_floor, limit, azimuth, watts)
