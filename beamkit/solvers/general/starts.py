"""Where local methods start, and the loop that tries several starts."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Literal

from beamkit.numeric import Complex, Real, gaussian
from beamkit.qcqp.reductions import typical_norm
from beamkit.solvers import efforts
from beamkit.solvers.general.restoration import restore_feasibility
from beamkit.solvers.general.zero_forcing import zero_forcing
from beamkit.solvers.relaxation.sdp import relax
from beamkit.solvers.run import Run

Start = Literal["zero-forcing", "random", "relaxation"]
Descent = Callable[[Complex], tuple[Complex, Real | None]]


def best_of(run: Run, kind: Start, count: int | None, descend: Descent) -> Complex | None:
    """Run `descend` from `count` starts (by default 1, 4 or 32, by effort), and return the best point.

    `descend` returns its last iterate and, if it has them, the multipliers there. Starts end early once
    the run is settled. A start that the user gave is the only one, unless `count` asks for more.
    """
    count = count or (efforts.METHOD_STARTS[run.effort] if run.start is None else 1)
    for start in islice(starting_points(run, kind), count):
        attempt(run, descend, start)
        if run.settled or run.stopped:
            break
    return None if run.best is None else run.best.x


def attempt(run: Run, descend: Descent, start: Complex, prove: bool = True) -> None:
    """Descend from one start, restore feasibility, and try the multipliers of a new best point as a proof."""
    x, multipliers = descend(start)
    if restore_feasibility(run, x, multipliers) is run.best and multipliers is not None and prove:
        run.prove(multipliers)


def starting_points(run: Run, kind: Start) -> Iterator[Complex]:
    """The user's start, then the best guess of this kind, then random ones without end."""
    if run.start is not None:
        yield run.start
    if kind == "relaxation":
        relaxation = relax(run)
        yield relaxation.principal()
        while True:
            yield relaxation.draw(run.rng, 1)[0]
    if kind == "zero-forcing" and (guess := zero_forcing(run.problem)) is not None:
        yield guess
    while True:
        yield random_point(run)


def random_point(run: Run) -> Complex:
    """A Gaussian point, large enough that a constraint's typical value is that of its bound."""
    problem = run.problem
    length = (typical_norm(problem) / problem.forms.blocks) ** 0.5
    return gaussian(run.rng, (problem.size,), problem.field) * length
