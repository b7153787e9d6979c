"""A margin over the floors of EIRP masks, as one over targets: each sampled direction becomes a user."""

import numpy as np

from beamkit.beamforming.compiler.rows import sections
from beamkit.numeric import Real
from beamkit.qcqp.structured import Rows
from beamkit.radio.constraints.masks import EirpMasks
from beamkit.radio.floors import one_side
from beamkit.radio.receivers import Kind, Receivers
from beamkit.radio.scenario import Scenario


def floors_as_users(scenario: Scenario) -> Scenario:
    """The same request for a scenario without users. With one beam, an SINR is the EIRP over its floor."""
    floors = [it.forms for it in _mask_rows(scenario) if it.upper < 0]
    rows, lengths = (np.concatenate([getattr(it, name) for it in floors]) for name in ("rows", "lengths"))
    starts, count = np.append(0, lengths.cumsum()), len(lengths)
    kind: Kind = "channel" if len(rows) == count else "covariance"  # two polarisations add in power
    users = Receivers(np.ascontiguousarray(rows), starts, np.arange(count), kind)
    fields = vars(scenario) | {"users": users, "membership": np.zeros(count, np.intp)}
    ceilings = one_side(scenario.eirp_masks, floors=False)
    return Scenario._from_fields(fields, {"sinr_db": 0, "noise_power": 1, "eirp_masks": ceilings})


def in_order_of_masks(scenario: Scenario, multipliers: Real) -> Real:
    """Multipliers for `floors_as_users(scenario)`, in the order for `scenario`, whose masks come last."""
    parts = _mask_rows(scenario)
    is_floor = np.repeat([it.upper < 0 for it in parts], [it.size for it in parts])
    is_floor, ordered = np.pad(is_floor, (len(multipliers) - len(is_floor), 0)), np.empty(len(multipliers))
    ordered[is_floor], ordered[~is_floor] = np.split(multipliers, [is_floor.sum()])
    return ordered


def _mask_rows(scenario: Scenario) -> list[Rows]:
    found = (it.part for it in sections(scenario, scenario.num_antennas) if it.kind == EirpMasks.option.name)
    return [it for it in found if isinstance(it, Rows)]
