"""Convergence of the methods, and their results side by side."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullFormatter

from beamkit.beamforming.designer import Design
from beamkit.beamforming.goals import DEFAULT_GOAL, goal_named
from beamkit.beamforming.goals.goal import Goal
from beamkit.errors import InputError, unknown_choice
from beamkit.plots import style
from beamkit.qcqp.problem import TOLERANCE
from beamkit.qcqp.solution import Solution
from beamkit.radio.units import to_dbm
from beamkit.solvers.registry import GLOBAL_METHOD, METHODS

Result = Design | Solution

_MAX_MARKERS = 120  # iterations that can be told apart on a curve
_NO_VIOLATION = TOLERANCE / 10  # smaller violations are drawn here, since a logarithmic axis has no zero


def convergence(
    results: Result | Iterable[Result] | Mapping[str, Result],
    ax: Axes | None = None,
    *,
    quantity: Literal["objective", "violation", "bounds"] | None = None,
) -> Axes:
    """The history of one solve or of several. The iteration count continues across restarts.

    Where a goal takes many solves, each point is the best value after one. Under `"min-leakage"`, the curve
    is the objective of the last solve: leakage plus weighted power or, where the beams lie in a null, power
    alone. Violations below 1e-7 are drawn at 1e-7.

    Args:
        results: Designs or solutions. Each is named after its method, or after its key in a mapping.
        ax: Where to draw; by default on a new figure.
        quantity: `"objective"`, with the proved bound and hollow markers on infeasible iterates;
            `"violation"`; or `"bounds"`, the best objective and the proved bound of branch and bound against
            time, which is the default for that method. Otherwise the default is the objective, unless there
            is none or no result is feasible.
    """
    named = _named(results, (Design, Solution), "convergence")
    if quantity not in (None, "objective", "violation", "bounds"):
        raise unknown_choice("quantity", quantity, ("objective", "violation", "bounds"))
    if not any(result.history for _, result in named):
        raise InputError("There is no history to draw: the answer was found without iterating.")
    drawn = [result for _, result in named]
    goal = _shared_goal(drawn, "convergence")
    others = [result.method for result in drawn if result.method != GLOBAL_METHOD]
    if quantity == "bounds" and others:
        raise InputError(f'quantity="bounds" needs results of {GLOBAL_METHOD}, but got one of {others[0]}.')
    if quantity == "bounds" or (quantity is None and not others):
        return _both_bounds(style.axes(ax), named, goal)
    if quantity is None:
        has_objective = goal.maximised or any(
            r.found and step.objective for _, r in named for step in r.history
        )
        quantity = "objective" if has_objective else "violation"
    ax = style.axes(ax)
    legend: list[style.Entry] = []
    for index, (name, result) in zip(_series_indices(drawn), named, strict=True):
        if result.history:
            legend.append((_trace(ax, result, quantity, style.series(index)), name))
    if quantity == "violation":
        ax.set_yscale("log")
        legend.append((ax.axhline(TOLERANCE, color=style.INK, ls="--", lw=1.1), "tolerance"))
        label = "Largest relative violation"
    elif goal.history_label:
        legend += _objective_axis(ax, drawn, goal, math.nan)
        label = goal.history_label
    else:
        legend += _objective_axis(ax, drawn, goal, _best_bound(drawn, goal))
        label = _axis_label(goal, drawn)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return style.finish(ax, "Convergence", "Solve" if goal.chooses_users else "Iteration", label, legend)


def comparison(designs: Iterable[Design] | Mapping[str, Design], ax: Axes | None = None) -> Axes:
    """What each method achieved for one goal, against the best bound that any of them proved.

    Args:
        designs: Of one scenario and goal. Each is named after its method, or after its key in a mapping.
            One that is not feasible gets its status in place of a value.
        ax: Where to draw; by default on a new figure.
    """
    named: list[tuple[str, Design]] = _named(designs, (Design,), "comparison")
    results: list[Result] = [design for _, design in named]
    goal = _shared_goal(results, "comparison")
    values = [_best_bound(results, goal), *(_objective(design) for _, design in named)]
    bound, *scores = to_dbm(np.maximum(values, 0)) if goal.unit == "W" else values
    ax = style.axes(ax)
    finite = [value for value in (*scores, bound) if math.isfinite(value)]
    low, high = min(finite, default=0.0), max(finite, default=0.0)
    span = max(high - low, 0.1 * abs(high) if goal.is_own else 1.0) or 1.0
    left = low - 0.06 * span
    baseline = bound if math.isfinite(bound) else left
    for row, ((_, design), score) in enumerate(zip(named, scores, strict=True)):
        if math.isfinite(score):
            ax.hlines(row, score, baseline, color=style.COLOURS[4], lw=3)
            ax.plot(score, row, ms=8, zorder=3, **style.series(0))
        ax.annotate(
            _row_label(design, values[0]),
            (max(score, baseline) if math.isfinite(score) else baseline, row),
            (9, 0),
            textcoords="offset points",
            va="center",
            fontsize=style.SMALL,
            color=style.INK if design.found else style.ALERT,
        )
    text_share = (3 + 0.6 * max(len(text.get_text()) for text in ax.texts)) / style.width_in_ems(ax)
    legend: list[style.Entry] = []
    if math.isfinite(bound):
        legend.append((ax.axvline(bound, color=style.INK, ls="--", lw=1.1), "proved bound"))
    ax.set_yticks(range(len(named)), [name for name, _ in named])
    ax.set(xlim=(left, left + 1.06 * span / max(1 - text_share, 0.3)), ylim=(len(named) - 0.4, -0.6))
    ax.locator_params(axis="x", integer=goal.chooses_users)
    if not finite:
        ax.set_xticks([])
    label = _axis_label(goal, results).replace("(W)", "(dBm)")
    better = "higher" if goal.maximised else "lower"
    style.finish(ax, "Methods compared", f"{label}; {better} is better", "Method", legend)
    ax.grid(False, axis="y")
    return ax


def _named(results: Any, kinds: tuple[type, ...], figure: str) -> list[tuple[str, Any]]:
    """Each result with its name, from one result, a sequence or a mapping."""
    keyed = isinstance(results, Mapping)
    given = results.values() if keyed else results
    items = list(given) if np.iterable(given) else [given]
    invalid = [item for item in items if not isinstance(item, kinds)]
    if invalid or not items:
        wanted = " or ".join(f"{kind.__name__}s" for kind in kinds)
        got = f"a {type(invalid[0]).__name__}" if invalid else "none"
        raise InputError(f"{figure} needs one or more {wanted}, but got {got}.")
    names = results if keyed else [item.method for item in items]
    return [(style.literal(name), item) for name, item in zip(names, items, strict=True)]


def _shared_goal(results: list[Result], figure: str) -> Goal:
    """The goal of all the designs among `results`. Solutions minimise, as the default goal does."""
    goal, *others = sorted({result.goal for result in results if isinstance(result, Design)}) or [
        DEFAULT_GOAL
    ]
    if others:
        raise InputError(f"{figure} needs designs for one goal, but got {goal} and {others[0]}.")
    return goal_named(goal)


def _best_bound(results: list[Result], goal: Goal) -> float:
    """The tightest finite bound on the objective, or NaN."""
    bounds = [result.bound if isinstance(result, Design) else result.lower_bound for result in results]
    finite = [bound for bound in bounds if bound is not None and math.isfinite(bound)]
    return (min if goal.maximised else max)(finite, default=math.nan)


def _series_indices(results: list[Result]) -> list[int]:
    """A built-in method has the same colour in every figure. Other results take the colours that are left."""
    methods = [result.method for result in results]
    fixed = {methods.index(method): index for index, method in enumerate(METHODS) if method in methods}
    unused = (index for index in range(len(results)) if index not in fixed.values())
    return [fixed[position] if position in fixed else next(unused) for position in range(len(results))]


def _axis_label(goal: Goal, results: list[Result]) -> str:
    designs = [result for result in results if isinstance(result, Design)]
    if not designs:
        return "Objective"
    return "Margin over the floors (dB)" if goal.raises_floors(designs[0].scenario) else goal.axis_label


def _trace(ax: Axes, result: Result, quantity: str, look: dict[str, Any]) -> Line2D:
    iteration, objective, violation = np.array(
        [(step.iteration, step.objective, step.violation) for step in result.history]
    ).T
    values = objective if quantity == "objective" else np.maximum(violation, _NO_VIOLATION)
    layer = 2 + 1 / len(values)  # a short history lies over a long one, which would hide it
    # A line to each feasible iterate and back would cover the violation plot with vertical strokes.
    curve = values if quantity == "objective" else np.where(violation > TOLERANCE, values, np.nan)
    ax.plot(
        iteration, curve, color=look["color"], lw=1.4 if len(values) <= _MAX_MARKERS else 0.6, zorder=layer
    )
    marked = np.arange(len(values))[:: -(1 + len(values) // _MAX_MARKERS)]  # the last one is among them
    if quantity == "violation":  # only markers show its feasible iterates
        marked = np.union1d(marked, np.flatnonzero(violation <= TOLERANCE))
    feasible = violation[marked] <= TOLERANCE
    for chosen, face in ((marked[~feasible], "white"), (marked[feasible], look["color"])):
        ax.plot(iteration[chosen], values[chosen], ls="", ms=4, mew=0.9, mfc=face, zorder=layer, **look)
    return Line2D([], [], ms=4, **look)


def _both_bounds(ax: Axes, named: list[tuple[str, Result]], goal: Goal) -> Axes:
    """The optimum lies in the shaded band between the two curves."""
    legend: list[style.Entry] = []
    for index, (name, result) in enumerate(named):
        steps = [(it.seconds, it.objective, it.violation, it.merit) for it in result.history]
        seconds, best, violation, bound = np.reshape(steps, (-1, 4)).T
        best, bound = np.where(violation <= TOLERANCE, best, np.nan), np.where(np.isinf(bound), np.nan, bound)
        colour = style.series(index)["color"]
        ax.fill_between(seconds, best, bound, step="post", color=colour, alpha=0.15, lw=0)
        for values, dashes in ((best, "-"), (bound, "--")):
            ax.step(
                seconds,
                values,
                dashes,
                where="post",
                color=colour,
                marker="o",
                ms=4,
                markevery=slice(-1, None),
            )
        legend += [(Line2D([], [], color=colour, lw=5), name)] * (len(named) > 1)
    ink = style.INK if legend else style.series(0)["color"]
    legend += [
        (Line2D([], [], color=ink), "best found"),
        (Line2D([], [], color=ink, ls="--"), "proved bound"),
    ]
    style.plain_numbers(ax)
    label = _axis_label(goal, [named[0][1]])
    return style.finish(ax, "Branch and bound", "Time (s)", label, legend)


def _objective_axis(ax: Axes, results: list[Result], goal: Goal, bound: float) -> list[style.Entry]:
    """Draw the bound and scale the y axis, and return what the legend must explain."""
    steps = [step for result in results for step in result.history]
    notes: list[style.Entry] = []
    if any(step.violation > TOLERANCE for step in steps):
        notes.append((Line2D([], [], ls="", marker="o", ms=4, mfc="white", mec=style.GREY), "not feasible"))
    if math.isfinite(bound):
        notes.append((ax.axhline(bound, color=style.INK, ls="--", lw=1.1), "proved bound"))
    values = [value for value in (bound, *(step.objective for step in steps)) if math.isfinite(value)]
    low, high = min(values, default=0.0), max(values, default=0.0)
    if goal.chooses_users:
        ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    elif goal.unit == "W" and 0 < 30 * low < high:
        ax.set_yscale("log")
        ax.yaxis.set_minor_formatter(NullFormatter())
    elif high - low < 1e-3 * abs(high):
        ax.set_ylim(low - 1e-3 * abs(high), high + 1e-3 * abs(high))
    style.plain_numbers(ax)
    return notes


def _objective(design: Design) -> float:
    return math.nan if design.objective is None else design.objective


def _row_label(design: Design, bound: float) -> str:
    """The text beside a method's row, with its gap to the best `bound`."""
    if design.objective is None or design.power is None:
        return design.status.replace("-", " ")
    goal = goal_named(design.goal)
    if goal.chooses_users:
        return f"{design.objective:.0f} of {len(design.served)} users, {style.watts(design.power)}"
    if goal.is_own:
        return goal.format(design.objective)
    value = style.watts(design.objective) if goal.unit == "W" else f"{design.objective:z.2f} {goal.unit}"
    if not design.found:
        return f"{value}, below the targets"
    gap = abs(goal.gap_db(design.objective, bound))
    return f"{value}, gap {gap:.2f} dB" if math.isfinite(gap) else value
