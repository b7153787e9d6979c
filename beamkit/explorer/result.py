"""One design of a scene, reduced to the numbers and sentences that the page shows."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numba.core import event
from numpy.typing import NDArray

import beamkit as bk
from beamkit.beamforming.results.remedy import Diagnosis, Remedy
from beamkit.explorer.cuts import MaskSide, cut, directions, mask_sides
from beamkit.explorer.scene import Label, Scene

AZIMUTH_DEG = np.linspace(-180, 180, 721)
_NEGLIGIBLE = 1e-6  # of the noise and of every cap: less interference counts as none


@dataclass(frozen=True)
class Result:
    """What a method made of a scene. With no weights, the figures are absent.

    Attributes:
        scene: What was designed.
        status: The design's status, or `"refused"` if the request was not valid.
        reason: Why there is no design.
        remedies: What would help.
        flagged: The markers in the conflict, or the users that were left out.
        eirp: Each group's watts towards `AZIMUTH_DEG`, on a cut through the markers' elevations. `None`
            has those of the streams that belong to no group.
        own_eirp: Per user, that of its group's beam in its exact direction.
        elevations_deg: The lowest and the highest of the cut.
        sinr_db: Per user.
        targets_db: Per user; NaN where there is none.
        rates: Per group, in bit/s/Hz.
        interference: Per primary user, in watts; 0 if it is negligible.
        masks: The scene's EIRP masks, and the directions that a primary user's error radius protects.
        power: The total, in watts.
        objective: As in `Design`.
        bound: As in `Design`.
        gap_db: As in `Design`.
        timed_out: Whether the time limit ended the search.
        positions: Those of the antennas.
        slots: With time sharing, the share of the time for each set of groups.
    """

    scene: Scene
    status: str
    reason: str = ""
    remedies: tuple[Remedy, ...] = ()
    flagged: frozenset[int] = frozenset()
    eirp: dict[Label | None, NDArray[Any]] = field(default_factory=dict)
    own_eirp: tuple[float, ...] = ()
    elevations_deg: tuple[float, float] = (0, 0)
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
    slots: dict[tuple[Label, ...], float] = field(default_factory=dict)


def design_scene(scene: Scene) -> Result:
    """Design the scene as `beamkit design` or `beamkit schedule` would design its file."""
    try:
        scenario, solve = scene.scenario(), bk.schedule if scene.shares_time else bk.design
        with event.install_recorder("numba:compile") as compiled:
            found = solve(scenario, **scene.options)
        if compiled.buffer and found.stop_reason is bk.StopReason.TIME_LIMIT:  # the compiler used the time
            found = solve(scenario, **scene.options)
        return _reduced(scene, found)
    except bk.BeamkitError as error:
        return Result(scene, "refused", str(error))


def _reduced(scene: Scene, found: "bk.Design | bk.Schedule") -> Result:
    scenario, diagnosis = found.scenario, found._diagnosis or Diagnosis(found.reason or "")
    flagged = set(np.flatnonzero(~found.served).tolist()) if found.found else set()
    labels = dict(zip(scenario.membership.tolist(), (user.group for user in scene.users), strict=True))
    slots: dict[Any, float] = {}
    if isinstance(found, bk.Schedule):
        designs, shares = list(found), found.shares
        sinr_db = None if found.rates is None else bk.to_db(2**found.rates - 1)[scenario.membership]
        for share, rates in zip(shares, found.slot_rates, strict=True):
            groups = tuple(labels[column] for column in np.flatnonzero(rates).tolist())
            slots[groups] = slots.get(groups, 0) + share
    else:
        designs, shares, sinr_db = [found] if found.metrics else [], np.ones(1), found.sinr_db
        if conflict := found.conflict:
            flagged = {*conflict.users, *(scenario.num_users + k for k in conflict.primary_users)}

    assert scenario.array is not None
    weights, (azimuths, elevations) = [design.weights for design in designs], directions(scenario).T
    counts = np.array(scenario.has_target) | (not scene.goal.is_rate)
    result = Result(
        scene,
        str(found.status),
        diagnosis.cause,
        diagnosis.remedies,
        frozenset(flagged),
        elevations_deg=(elevations.min(), elevations.max()),
        sinr_db=sinr_db,
        targets_db=np.where(counts, bk.to_db(scenario.targets), np.nan),
        masks=tuple(mask_sides(scene, scenario, weights)),
        power=found.power,
        objective=found.objective,
        bound=found.bound,
        gap_db=found.gap_db,
        timed_out=found.stop_reason is bk.StopReason.TIME_LIMIT,
        positions=scenario.array.positions,
        slots=slots,
    )
    if found.rates is None:
        return result
    on_cut, at_markers = (
        np.tensordot(shares, [bk.eirp(scenario.array, it, *angles) for it in weights], 1)
        for angles in ((AZIMUTH_DEG, cut(scenario, AZIMUTH_DEG)), (azimuths, elevations))
    )
    eirp = {label: on_cut[:, column] for column, label in labels.items()}
    if on_cut.shape[1] > len(labels):
        eirp[None] = on_cut[:, len(labels) :].sum(axis=1)
    least = _NEGLIGIBLE * min([*scenario.noise_power, *scenario.max_interference])
    interference = np.max([design.metrics.interference for design in designs if design.metrics], axis=0)
    return replace(
        result,
        eirp=eirp,
        own_eirp=tuple(at_markers[range(scenario.num_users), scenario.membership]),
        rates={label: float(found.rates[column]) for column, label in labels.items() if label is not None},
        interference=tuple(float(it) if it > least else 0.0 for it in interference),
    )
