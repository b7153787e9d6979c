"""The results of a design or a batch under the field names of `Design`, as arrays, JSON or a table."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamkit.beamforming.batch.result import DesignBatch
from beamkit.beamforming.designer import Design
from beamkit.beamforming.goals import goal_named
from beamkit.beamforming.results import mcs
from beamkit.beamforming.results.data import DesignData
from beamkit.files.designs.scenario import Arrays
from beamkit.radio.beam_figures import beam_metrics, is_affordable
from beamkit.radio.combining import combiner_shape, mmse_combiners
from beamkit.radio.subcarriers import on_subcarrier
from beamkit.radio.units import to_db

DesignOrBatch = Design | DesignBatch

SCALARS = ("power", "lower_bound", "margin_db", "objective", "bound", "gap_db", "seconds")
HARDWARE = (
    "analog",
    "digital",
    "reflection",
    "iq_step",
    "codewords",
    "reference_objective",
    "nominal_objective",
)
STEP_FIELDS = ("iteration", "seconds", "objective", "violation", "merit")

_COLUMNS = (
    *("item", "status", "power", "gap_db", "role", "user", "name"),
    *("group", "served", "target_db", "sinr_db", "margin_db", "group_rate"),
    *("interference", "max_interference"),
)


def designs_of(result: DesignOrBatch) -> tuple[list[Design], tuple[int, ...]]:
    """Every design in C order, and the batch axes."""
    return ([result], ()) if isinstance(result, Design) else (list(result.flat), result.shape)


def figure_arrays(design: Design) -> Arrays:
    """The weights and figures in the shapes that the scenario gives them, with NaN for what is absent."""
    scenario, metrics = design.scenario, design.metrics
    sizes = {
        "sinr_db": scenario.num_users,
        "rates": scenario.num_groups,
        **({"common_rates": scenario.num_groups} if scenario.common_stream else {}),
        "interference": scenario.num_primary_users,
        "antenna_power": scenario.num_antennas,
    }
    return {
        "weights": design.closest if metrics else np.full(design.closest.shape, complex(np.nan, np.nan)),
        "status": np.array(str(design.status)),
        "found": np.array(design.found),
        **{name: np.array(getattr(design, name), float) for name in SCALARS},
        **{
            name: getattr(metrics, name) if metrics else np.full(size, np.nan) for name, size in sizes.items()
        },
        "served": design.served,
        **_combiners(design),
        **{name: np.asarray(value) for name in HARDWARE if (value := getattr(design, name)) is not None},
    }


def _combiners(design: Design) -> Arrays:
    scenario = design.scenario
    if not scenario.streams:
        return {}
    if design.metrics is None:
        return {"combiners": np.full(combiner_shape(scenario), complex(np.nan, np.nan))}
    return {"combiners": mmse_combiners(scenario, design.closest, design.reflection)}


def explanations(design: DesignData) -> dict[str, Any]:
    """What a design says beside its figures, in types that JSON can hold."""
    return {
        "stop_reason": str(design.stop_reason),
        "reason": design.reason,
        "conflict": design.conflict and asdict(design.conflict),
        "costs": [cost._asdict() for cost in design.costs],
        "warnings": design.warnings,
    }


def stack(items: Sequence[Arrays], shape: tuple[int, ...]) -> Arrays:
    """Each name's arrays along the batch axes `shape`. NaN fills in for one that is absent or smaller."""
    stacked = {}
    for name in dict.fromkeys(name for item in items for name in item):
        present = {position: item[name] for position, item in enumerate(items) if name in item}
        sizes = {array.shape for array in present.values()}
        size = tuple(map(max, zip(*sizes, strict=True)))
        if len(present) == len(items) and len(sizes) == 1:
            whole = np.array(list(present.values()))
        else:
            is_complex = any(map(np.iscomplexobj, present.values()))
            whole = np.full((len(items), *size), complex(np.nan, np.nan) if is_complex else np.nan)
            for position, array in present.items():
                whole[position, ...][tuple(map(slice, array.shape))] = array
        stacked[name] = whole.reshape((*shape, *size))
    return stacked


def json_fields(result: DesignOrBatch) -> dict[str, Any]:
    """What `--json` prints. In a batch, all but `goal`, `method` and `groups` has the batch axes in front."""
    designs, shape = designs_of(result)
    common = {"goal": designs[0].goal, "method": designs[0].method, "groups": result.groups}
    if isinstance(result, Design):
        absent = () if result.metrics else ("weights", "combiners")
        figures = {name: None if name in absent else getattr(result, name) for name in figure_arrays(result)}
        return figures | common | _irregular(result)
    rest = [_irregular(design) for design in designs]
    nested = {name: _nested([item[name] for item in rest], shape) for name in rest[0]}
    return {"shape": shape} | stack(list(map(figure_arrays, designs)), shape) | common | nested


def metric_rows(result: DesignOrBatch) -> Iterator[Sequence[Any]]:
    """A header, and then a row for each user and primary user of each item."""
    designs = designs_of(result)[0]
    splits = any(it.scenario.common_stream for it in designs)
    yield _COLUMNS + ("common_rate",) * splits
    for item, design in enumerate(designs):
        scenario, figures = design.scenario, figure_arrays(design)
        summary = (item, str(design.status), design.power, design.gap_db)
        targets_db, names = (
            to_db(goal_named(design.goal).posed(scenario).targets).round(12),
            scenario.users.names,
        )
        targets_db[np.isinf(targets_db)] = np.nan
        for user, column in enumerate(scenario.membership):
            who = ("user", user, names and names[user], scenario.labels[column], design.served[user])
            sinr_db, target_db = figures["sinr_db"][user], targets_db[user]
            yield (
                *summary,
                *who,
                target_db,
                sinr_db,
                sinr_db - target_db,
                figures["rates"][column],
                None,
                None,
                *[figures.get("common_rates", 0 * figures["rates"])[column]] * splits,
            )
        names = scenario.primary_users.names
        for user, cap in enumerate(scenario.max_interference):
            unserved = [None] * 6
            yield (
                *summary,
                "primary",
                user,
                names and names[user],
                *unserved,
                figures["interference"][user],
                cap,
                *[None] * splits,
            )


def _irregular(design: Design) -> dict[str, Any]:
    """The fields that make no regular array over a batch."""
    array, beams = design.scenario.array, None
    if array and design.metrics and is_affordable(array, design.scenario.num_columns):
        beams = asdict(beam_metrics(*on_subcarrier(design.scenario, design.weights)[:2]))
    return explanations(design) | {
        "outage": design.outage,
        "primary_outage": design.primary_outage,
        **({"mcs": mcs.json_fields(design)} if design.scenario.mcs else {}),
        "beam_metrics": beams,
        "closest": design.closest,
        "history": [dict(zip(STEP_FIELDS, step, strict=False)) for step in design.history],
    }


def _nested(values: list[Any], shape: tuple[int, ...]) -> NDArray[np.object_]:
    return np.fromiter(values, object, len(values)).reshape(shape)
