"""What all problems of one structure share: their `Shape`, and the chains of steps for their parts."""

import threading
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from beamkit.numeric import Index, Mask, Real, equal_columns
from beamkit.qcqp.structured import EntrySets, Role, Rows
from beamkit.solvers.kernels.chains import Record, Step, link
from beamkit.solvers.structured import descent
from beamkit.solvers.structured.callbacks import Callbacks
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.steps import (
    curvature,
    entries,
    errors,
    forms,
    gains,
    links,
    merit,
    restoration,
    shifters,
    splitting,
)
from beamkit.solvers.structured.steps import records as at
from beamkit.solvers.structured.steps.records import Shape, Values

_MOST_RESCALINGS = 8
_MOST_KEPT = 32
_KEPT = threading.local()
_Joined = tuple[descent.Model, Record[Values], Mapping[str, Record]]  # the records must outlive the model

# The steps of each chain, in the order of the names in `records`, with the feature that each needs.
_CHAINS: list[list[tuple[Callable[..., Any], str]]] = [
    [(forms.load, ""), (splitting.load, "splitting")],
    [
        (gains.set_gains, "gains"),
        (shifters.shift, "analog"),
        (forms.receive, ""),
        (errors.measure_errors, "errors"),
        (shifters.reflect, "surface"),
        (links.combine, "combining"),
        (forms.add_up, ""),
        (links.average, "means"),
        (forms.compare, ""),
        (entries.measure_sets, "sets"),
        (entries.measure_moduli, "moduli"),
    ],
    [(restoration.first_scale, "levels")],
    [(curvature.stiffen, "")],
    [
        (merit.back_off, ""),
        (merit.least_cost, "power"),
        (Callbacks.evaluate, "callbacks"),
        (merit.best_levels, "levels alone"),
        (splitting.best_shares, "splitting"),
        (merit.penalise, ""),
    ],
    [
        (links.average_back, "means"),
        (forms.weigh, ""),
        (entries.weigh_moduli, "moduli"),
        (entries.weigh_sets, "sets"),
        (links.combine_back, "combining"),
        (forms.receive_back, ""),
        (Callbacks.add_slopes, "callbacks"),
        (errors.weigh_errors, "errors"),
        (shifters.reflect_back, "surface"),
        (shifters.shift_back, "analog"),
        (gains.gains_back, "gains"),
        (Callbacks.keep_phases, "callbacks"),
    ],
    [
        (Callbacks.bend, "callbacks"),
        (curvature.bend_forms, ""),
        (links.bend_terms, "means"),
        (curvature.bend_rows, ""),
        (links.combine_rows, "combining"),
        (curvature.factorise, ""),
    ],
    [
        (shifters.step_phases, "coupling"),
        (curvature.precondition, "whole space"),
        (curvature.precondition_in_span, "span"),
        (shifters.follow_phases, "coupling"),
    ],
    [(merit.update_multipliers, ""), (entries.price_moduli, "moduli")],
    [(entries.equalise_moduli, "exact moduli"), (entries.clip_sets, "clipping")],
    [
        (splitting.least_scale, "splitting"),
        (Callbacks.prefer_scale, "callbacks"),
        (restoration.best_scale, ""),
        (Callbacks.judge, "callbacks"),
        (splitting.share_out, "shared levels"),
        (restoration.level_cost, "levels"),
    ],
]


def kept_outline(problem: Problem, width: int) -> "Outline":
    """The outline of a problem without phases. Each thread keeps the last ones."""
    parts, levels, serving = problem.constraints.parts, problem.utility.levels, problem.weights.serving
    key: Hashable = (
        *(width, problem.constraints.blocks, problem.links, problem.utility.kind, problem.moduli),
        None if levels is None else np.asarray(levels.owners).tobytes(),
        None if serving is None else serving.tobytes(),
        *[(it.role, it.upper, it.lower, it.forms.starts.tobytes()) for it in problem.row_parts],
        *[(it.starts.tobytes(), it.entries.tobytes()) for it in parts if isinstance(it, EntrySets)],
        len(parts),
        problem.errors is None,
        _link_groups(problem).tobytes() if problem.links.has_common else None,
    )
    kept: dict[Hashable, Outline] = vars(_KEPT).setdefault("outlines", {})
    if (outline := kept.get(key)) is None:
        if len(kept) == _MOST_KEPT:
            del kept[next(iter(kept))]
        outline = kept[key] = Outline(problem, width, None)
    return outline


class Outline:
    """The structure of a problem, with room for its steps to work in.

    Args:
        problem: Only its structure is read.
        width: That of the rows, which may have been reduced to their span.
        feeds: `(blocks, inputs)`: the chain that each unknown drives, if there is an analog stage.

    Attributes:
        links: How many of a tone's first forms are targets whose rates are means, of `streams` terms each.
        numbers: `(tones, forms)`: the constraint that each form of a tone belongs to.
        inputs: The unknowns of one column.
        entries: `(blocks, width)` of a tone: the antenna of each entry; `None` if all antennas serve all.
        callbacks: The steps of an `Own` utility. Its layout sets them, and shares the outline with no other.
    """

    callbacks: Callbacks | None = None

    def __init__(self, problem: Problem, width: int, feeds: Index | None) -> None:
        parts, blocks, serving = problem.row_parts, problem.constraints.blocks, problem.weights.serving
        self.tones = tones = problem.items if problem.weights.is_shared or problem.is_band else 1
        self._links, self._antennas = problem.links, width
        self.streams = problem.links.streams or int(problem.links.are_means)
        self.links = sum(part.size for part in parts if part.role is Role.TARGET) if self.streams else 0
        antennas, views = _views(serving, width, blocks)
        self.entries = None if serving is None else antennas[views]
        self.inputs = antennas.shape[1] if feeds is None else feeds.shape[1]
        frames = views if feeds is None else np.arange(blocks) * (feeds.shape[1] == 1)
        sets = [part for part in problem.constraints.parts if isinstance(part, EntrySets)]
        set_sizes = np.concatenate([[0], *(np.diff(part.starts) for part in sets)])
        fields, set_count = (
            self._forms(problem, parts),
            (len(set_sizes) - 1) * (1 if problem.is_band else tones),
        )
        modulus = float(moduli.modulus or at.FREE_MODULUS) if (moduli := problem.moduli) else at.NO_MODULUS
        self.constraints = (
            len(fields["kinds"]) + set_count + bool(moduli) * tones * blocks * antennas.shape[1]
        )
        self.shape = Shape(
            **fields,
            **self._inequalities(fields, set_count, modulus, problem.utility.kind),
            set_starts=set_sizes.cumsum(),
            set_entries=np.concatenate([set_sizes[:0], *(part.entries for part in sets)]),
            sets=np.resize(np.arange(set_count), (tones, len(set_sizes) - 1)),
            tones=np.arange(tones).repeat(blocks),
            views=_on_each_tone(views, tones),
            frames=_on_each_tone(frames, tones),
            sizes=np.tile((antennas[views] < width).sum(axis=1), tones),
            antennas=np.tile(antennas, (tones, 1)),
            modulus=modulus / tones**0.5 if problem.is_band and modulus > 0 else modulus,
            objective=problem.utility.kind,
        )
        self._groups = _link_groups(problem) if problem.links.has_common else None
        self._first_forms = problem.constraints.parts[0].size
        self._record, self._has_analog = Record(self.shape), feeds is not None
        self._models: dict[tuple[int, int], _Joined] = {}

    @cached_property
    def target_rows(self) -> Index:
        """The first row of each of the first forms that ask for power, in a plain problem."""
        return self.shape.starts[:-1][self.shape.upper < 0][: self._first_forms]

    def _forms(self, problem: Problem, parts: list[Rows]) -> dict[str, Any]:
        """The fields of `Shape` for the forms. A target with combiners becomes one term per stream."""
        tones, links, streams, levels = self.tones, self.links, self.streams, problem.utility.levels
        sizes = [part.size for part in parts]
        has_cost = len(parts) > sum(isinstance(part, Rows) for part in problem.constraints.parts)
        count, terms = sum(sizes) - has_cost, links * streams
        starts = np.concatenate([[0], *(part.forms.lengths for part in parts)]).cumsum()
        sides = np.array([(it.upper, it.lower, it.role is Role.POWER) for it in parts]).reshape(-1, 3)
        upper, lower, is_power = sides.T.repeat(sizes, axis=1)
        kinds = np.where((upper * is_power > 0) & (np.diff(starts) == 0), at.POWER_LIMIT, at.INEQUALITY)
        kinds = np.where(lower == upper, at.EQUALITY, kinds)[:count]
        tone, homes, is_common = np.arange(tones)[:, None], np.arange(count), np.zeros(count, bool)
        if problem.is_band:  # its tones share the targets and the limits on power
            homes[:links] -= homes[:links] % problem.links.block
            is_common = (homes < links) | (is_power[:count] > 0)
        _, firsts, numbers = np.unique(
            tone * ~is_common * count + homes, return_index=True, return_inverse=True
        )
        self.numbers, own, constraints = numbers.reshape(tones, count), firsts % max(count, 1), len(firsts)
        owners, cost = np.full(constraints, -1), constraints + tones * terms
        if levels is not None:
            is_apart = not (levels.is_common or problem.is_band)
            first = self.numbers[:, : sizes[0] : problem.links.block]
            owners[first] = levels.owners + tone * levels.priorities.shape[1] * is_apart
        local = [constraints + tone * terms + np.arange(terms), self.numbers[:, links:]]
        (anchors,) = ((kinds == at.EQUALITY) & (upper[:count] != 0)).nonzero()
        starts = np.append(starts[:links, None] + np.arange(streams), starts[links:])
        bounded = np.append(owners, np.full(tones * terms + has_cost, -1))
        rates = (bounded >= 0) * float(problem.utility.is_rate)
        rates[self.numbers[:, : links * problem.links.has_common]] = 1
        return {
            "starts": starts,
            "owners": np.arange(len(starts) - 1).repeat(np.diff(starts)),
            "forms": np.hstack([*local, np.full((tones, int(has_cost)), cost)]),
            "upper": np.concatenate([upper[own], -np.ones(tones * terms), upper[count:]]),
            "kinds": kinds[own],
            "copies": np.where(is_common[own], 1, tones),
            "levels": bounded,
            "rates": rates,
            "cost": cost if has_cost else -1,
            "anchor": int(self.numbers[0, anchors[0]]) if len(anchors) else -1,
        }

    def _inequalities(
        self, forms: dict[str, Any], sets: int, modulus: float, objective: int
    ) -> dict[str, Any]:
        """The fields of `Shape` that say which constraints the final scale cannot repair.

        For minimum power these are the caps, and the targets as far as interference dominates them.
        """
        count, is_power, is_anchored = len(forms["kinds"]), objective == at.MIN_POWER, forms["anchor"] >= 0
        upper = np.append(forms["upper"][:count], np.ones(sets))
        one_sided, back_off = np.zeros(self.constraints, bool), np.zeros((2, self.constraints))
        one_sided[:count], one_sided[count : len(upper)] = forms["kinds"] != at.EQUALITY, True
        back_off[0, :count] = forms["levels"][:count] < 0
        back_off[0, (upper > 0).nonzero()[0]] = is_power or is_anchored or modulus > 0
        back_off[1, : len(upper)] = (upper < 0) * (is_power and not is_anchored)
        return {"one_sided": one_sided, "back_off": back_off * one_sided}

    def model(
        self, data: Record[at.Data], rank: int, phases: int = 0, own: Mapping[str, Record] | None = None
    ) -> tuple[descent.Model, Values]:
        """The descent's model of `data`, and the arrays in which its steps work.

        `rank` counts the columns per block, and `own` holds the records of the steps on `phases` and errors.
        """
        key = rank, data.fields.basis.shape[2]
        if key not in self._models:
            self._models[key] = self._joined(
                data, rank, phases, {**(own or {}), **self._link_records(data.fields)}
            )
        model, values, linked = self._models[key]
        chains = model.chains.copy()
        chains[:, :, 2] = data.address
        for name, record in (own or {}).items():
            chains[chains == linked[name].address] = record.address
        return descent.Model(chains, *model[1:]), values.fields

    def _joined(self, data: Record[at.Data], rank: int, phases: int, own: Mapping[str, Record]) -> _Joined:
        shape, unknowns = self.shape, len(self.shape.views) * rank * 2 * self.inputs
        vectors = np.zeros((descent.VECTORS, unknowns + phases))
        values = Record(v := self._values(data.fields, vectors, unknowns))
        has_moduli, has_sets = shape.modulus != at.NO_MODULUS, shape.sets.size > 0
        has = {
            "power": shape.objective == at.MIN_POWER,
            "levels": shape.objective != at.MIN_POWER,
            "levels alone": shape.objective != at.MIN_POWER and self._groups is None,
            "callbacks": self.callbacks is not None,
            "sets": has_sets,
            "moduli": has_moduli,
            "exact moduli": has_moduli and not self._has_analog,
            "clipping": has_sets and not (has_moduli or self._has_analog),
            "span": data.fields.basis.size > 0,
            "whole space": data.fields.basis.size == 0,
        }
        shared: tuple[Record, ...] = self._record, data, values
        records = {"": shared} | {name: shared for name in has if has[name]}
        records |= {name: (*shared, record) for name, record in own.items()}
        chains = link(
            [
                [(self._linked(step, v), records[name]) for step, name in it if name in records]
                for it in _CHAINS
            ]
        )
        pairs, rescalings = np.empty((2, descent.PAIRS)), _MOST_RESCALINGS * (self.links > 0)
        flags = bool(has["exact moduli"]), bool((shape.kinds == at.EQUALITY).any())
        model = descent.Model(
            chains, vectors, v.state, v.y, v.multipliers, pairs, unknowns, rescalings, *flags
        )
        return model, values, own

    def _linked(self, step: Callable[..., Any], v: Values) -> Any:
        return step if isinstance(step, Step) or self.callbacks is None else self.callbacks.linked(step, v)

    def _values(self, data: at.Data, vectors: Real, unknowns: int) -> Values:
        (views, rows, _, width), (frames, _, _, span) = data.rows.shape[1:], data.reduced.shape[1:]
        beams = [vector[:unknowns].reshape(-1, 2, self.inputs) for vector in vectors[:3]]
        blocks, columns, forms = len(self.shape.views), len(beams[0]), len(self.shape.upper)
        sent = np.empty((2, columns, 2, width)) if self._has_analog else beams
        shapes = {
            "state": at.STATE_SIZE,
            "columns": (views, width, 2, rows),
            "expand": (frames, self.inputs, 2, data.basis.shape[2]),
            "spanned": (frames, span, 2, rows),
            "images pulls": (columns, 2, rows),
            "by_row": (self.tones, 2, rows),
            "raising lowering above below raising_slope lowering_slope": forms,
            "bend raising_bend lowering_bend strength shares": forms,
            "energy entry_slopes": (blocks, width),
            "powers ridges": blocks,
            "by_antenna": (self.tones, self._antennas + 1),
            "excess shifted y force multipliers stiffness": self.constraints,
            "levels": (3, data.priorities.shape[1]),
            "curvature": (blocks, rows),
            "factors": (blocks, span, 2, span),
            "in_span": (2, columns, 2, span),
            "spare": beams[0].shape,
        }
        own = {name: np.zeros(shape) for names, shape in shapes.items() for name in names.split()}
        own["state"][at.SHORTFALL] = np.inf
        return Values(*beams, *vectors[:3, unknowns:], *sent[:2], **own)

    def _link_records(self, data: at.Data) -> dict[str, Record]:
        """A margin is on `exp(rate) - 1`. Other links use the rate per stream: it is concave in the scale."""
        shape, count, streams = self.shape, self.links, self.streams
        if not count:
            return {}
        owners, terms = (
            self.numbers[:, :count].flatten(),
            shape.forms[:, : count * streams].reshape(-1, streams),
        )
        if subcarriers := self._links.subcarriers:
            terms = terms[owners.argsort(kind="stable")].reshape(count // self._links.block, -1)
            owners = np.unique(owners)
        is_margin = (shape.levels[owners] >= 0) & (shape.objective == at.MAX_MARGIN)
        shares = np.where(is_margin, 1, 1 / streams) / (subcarriers or 1)
        scratch = np.empty(len(owners)), np.ones(terms.shape)
        means = links.Means(owners, terms.copy(), shares, self._links.is_equalised, *scratch)
        records: dict[str, Record] = {"means": Record(means)}
        if self._links.streams:
            rx = int(shape.starts[streams])
            self.combiners = np.zeros((self.tones, count, streams, rx), complex)
            room = np.empty((rx, rx), complex), np.empty((streams + rx, rx), complex)
            records["combining"] = Record(links.Combining(streams * np.arange(count), self.combiners, *room))
        if self._groups is not None:
            groups, levels = self._groups.max() + 1, data.priorities.shape[1]
            size = levels + groups
            arrays = (np.zeros(it) for it in ((2, size), (1, 2, size), (1, size, 2, size), (3, groups)))
            records["splitting"] = Record(splitting.Splitting(self._groups, *arrays))
            records |= {"shared levels": records["splitting"]} if levels else {}
        return records


def _link_groups(problem: Problem) -> Index:
    """With a common stream, the group of each target's signal, or `COMMON`."""
    parts = [part.forms for part in problem.row_parts if part.role is Role.TARGET]
    signs = [
        it.weights.reshape(-1, *it.weights.shape[-2:])[0, it.starts[: -1 : problem.links.block]]
        for it in parts
    ]
    blocks, last = np.concatenate(signs).argmin(axis=1), problem.constraints.blocks - 1
    return np.where(blocks == last, splitting.COMMON, blocks // (problem.links.streams or 1))


def _views(serving: Mask | None, width: int, blocks: int) -> tuple[Index, Index]:
    """Each distinct set of serving antennas, padded with one past the last; and each block's set."""
    if serving is None:
        return np.arange(width)[None], np.zeros(blocks, np.intp)
    sets, views = equal_columns(serving), np.empty(blocks, np.intp)
    antennas = np.full((len(sets), max(len(own) for own, _ in sets)), width)
    for view, (own, served) in enumerate(sets):
        antennas[view, : len(own)], views[served] = own, view
    return antennas, views


def _on_each_tone(numbers: Index, tones: int) -> Index:
    return (np.arange(tones)[:, None] * (numbers.max() + 1) + numbers).ravel()
