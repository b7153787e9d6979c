"""The first-order methods' options, their starts, and their final step to feasibility."""

from dataclasses import dataclass, replace
from itertools import islice
from typing import ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from beamkit.errors import InputError
from beamkit.numeric import Complex
from beamkit.qcqp.problem import QCQP
from beamkit.qcqp.reductions import typical_norm
from beamkit.solvers import efforts
from beamkit.solvers.general.restoration import project
from beamkit.solvers.general.starts import Start, random_point, starting_points
from beamkit.solvers.methods import options
from beamkit.solvers.methods.first_order import passes
from beamkit.solvers.methods.first_order.coordinates import Coordinates
from beamkit.solvers.methods.first_order.descents import Descents
from beamkit.solvers.methods.first_order.region import Region, checked_box
from beamkit.solvers.run import Run

_ALGORITHMS = {"gd": passes.GD, "sgd": passes.SGD, "svrg": passes.SVRG}
_RULES = {"polyak": passes.POLYAK, "diminishing": passes.DIMINISHING, "norm": passes.NORM}
_POLYAK_STEPS = 1.8, 0.3  # for GD and SGD, just below the limit of stability, 2; less for SVRG
_PUBLISHED_STEPS = 0.1, 0.01
_SMOOTHING = 1e-9, 1.0  # a plain hinge suits Polyak's step, but SVRG needs a smooth loss
_MOMENTUM = 0.8  # it acts only once per stage, so it can be large
_PROJECTIONS = 30  # onto the constraints and the region in turn, which converges only linearly


@dataclass(frozen=True, kw_only=True)
class FirstOrder:
    """Projected gradient descent (GD), stochastic gradient descent (SGD) or SVRG on a smoothed loss.

    Finds a feasible point of any QCQP, `lower_i <= f_i(x) <= upper_i`, and then lowers `f_0(x)`.
    The loss is the mean of a smoothed hinge for each inequality and a square for each equality, so it is
    zero at a feasible point. Konar and Sidiropoulos (2017), equations (10) to (14). No constraint is
    factored. An objective is lowered by seeking feasible points in ever smaller balls, or level sets.
    An iteration is one pass: as many gradients as there are constraints, M.

    SVRG suits feasibility problems and well-conditioned channels. With path loss or limits per antenna, it
    ends several dB above the optimum, or finds nothing. A `radius` or a `box` confines the iterates and the
    result, but bounds and proofs are about the problem without it.

    Attributes:
        algorithm: `"gd"`, `"sgd"` or `"svrg"`, whose stages have 4 M steps.
        step_rule: `"polyak"` is `step * f / |∇f|^2` on constraints divided by their size, is halved when the
            loss stalls, and needs no units. The paper's are `"diminishing"`, which is `step / sqrt(k)` for
            SGD and otherwise `step / sqrt(1 + k / M)`, and `"norm"`, which is `step / |x|^2`.
        step: `None` takes 1.8 for Polyak's rule and 0.1 for the others; with SVRG, 0.3 and 0.01.
        smoothing: μ, the excess up to which the hinge is a square. `None` takes 1e-9; with SVRG, 1.
        tolerance: A point with at most this loss is near enough for the final step to feasibility.
        max_iterations: The budget of passes from one start.
        radius: Keep `|x|` within this, in the problem's own units.
        box: Or keep each entry within `(low, high)`, numbers or `(n,)`; real and imaginary parts alike.
        shrink: Lower the objective. Otherwise stop at the first feasible point.
        shuffle: Take each constraint once per pass, rather than drawing with replacement.
        precondition: Work in variables in which the constraints' rows are nearly orthonormal. It applies
            to GD and SGD with no `radius` or `box`, and only where the rows are far from that.
        extrapolate: Every few passes, jump ahead along the latest move.
        start: The first start, when none is given: `"random"`, `"zero-forcing"` or `"relaxation"`.
        starts: How many starts to try. `None` takes 1, 3 or 16, by effort.
        rescale: Work on the scaled and reduced problem. A `radius` or a `box` turns this off.

    Examples:
        >>> import beamkit as bk
        >>> problem = bk.QCQP.from_rows([[2, 0], [1, 1j]], lower=1, A0=[[1, 0], [0, 1]])
        >>> round(bk.solve(problem, method=bk.solvers.FirstOrder(algorithm="gd")).objective, 2)
        0.5
    """

    name: ClassVar[str] = "first-order"

    algorithm: Literal["gd", "sgd", "svrg"] = "sgd"
    step_rule: Literal["polyak", "diminishing", "norm"] = "polyak"
    step: float | None = None
    smoothing: float | None = None
    tolerance: float = 0.0
    max_iterations: int = 5000
    radius: float | None = None
    box: tuple[ArrayLike, ArrayLike] | None = None
    shrink: bool = True
    shuffle: bool = True
    precondition: bool = True
    extrapolate: bool = True
    start: Start = "random"
    starts: int | None = None
    rescale: bool = True

    def __post_init__(self) -> None:
        options.choices(self, "algorithm", "step_rule", "start")
        options.positive(self, "step", "smoothing", "radius")
        options.at_least(self, 0, "tolerance")
        options.counts(self, "max_iterations", "starts")
        if self.box is not None:
            checked_box(self.box)
            if self.radius is not None:
                raise InputError("FirstOrder has both a radius and a box; give one of them.")
        if self._confined:  # a box means nothing in the span of the rows
            object.__setattr__(self, "rescale", False)

    @classmethod
    def published(cls) -> Self:
        """The paper's steps, which suit data and solutions of size near 1. Vary them with `replace`.

        The rule is `"diminishing"`, with a smoothing of 1e-4, a tolerance of 1e-6 and at most 1,000 passes.
        `shrink`, `shuffle`, `precondition` and `extrapolate` are off.
        """
        paper = cls(step_rule="diminishing", smoothing=1e-4, tolerance=1e-6, max_iterations=1000)
        paper = replace(paper, shrink=False, shuffle=False, precondition=False, extrapolate=False)
        return replace(paper, **options.UNSCALED_SINGLE_START)

    @property
    def _confined(self) -> bool:
        return self.radius is not None or self.box is not None

    def objection(self, problem: QCQP) -> str | None:
        """Why this method cannot take the problem, or `None`."""
        if self.box is None:
            return None
        origin = np.zeros(problem.size, complex)
        if Region.of(problem, None, self.box).nearest(origin).any() and problem.violation(origin) == 0:
            return "x = 0 meets its constraints but is outside the box, so state the box as constraints"
        return None

    def solve(self, problem: QCQP, run: Run) -> Complex | None:
        """Run from each start, and return the best point."""
        region, svrg = Region.of(problem, self.radius, self.box), self.algorithm == "svrg"
        power = typical_norm(problem) if self.rescale or self.step_rule == "polyak" else None
        whiten = self.precondition and not (svrg or self._confined or run.stopped)
        coords = Coordinates(problem, self.smoothing or _SMOOTHING[svrg], power, whiten=whiten)
        stepping, momentum = self._step_options(region), _MOMENTUM if self.extrapolate else 0.0
        shrink = self.shrink and problem.cost is not None
        if run.start is not None:  # the first cut may lose a start that is already good
            run.offer(region.nearest(run.start))
        count = self.starts or (efforts.FIRST_ORDER_STARTS[run.effort] if run.start is None else 1)
        for x in islice(starting_points(run, self.start), count):
            descents = Descents(run, coords, region, stepping, self.max_iterations, self.shuffle, momentum)
            x = region.nearest(x if x.any() else random_point(run))
            x = descents.minimise(x) if shrink else descents.satisfy(x)
            run.stop(descents.stop_reason)
            _restore_in_region(run, region, x)
            if run.settled or run.stopped or (run.feasible and not shrink):
                break
        return None if run.best is None else run.best.x

    def _step_options(self, region: Region) -> passes.StepOptions:
        steps = _POLYAK_STEPS if self.step_rule == "polyak" else _PUBLISHED_STEPS
        step = float(self.step or steps[self.algorithm == "svrg"])
        codes = _ALGORITHMS[self.algorithm], _RULES[self.step_rule]
        return passes.StepOptions(*codes, step, region.radius, region.box_of_parts, float(self.tolerance))


def _restore_in_region(run: Run, region: Region, x: Complex) -> None:
    """Offer the run `x` or, if it is nearly feasible, a point on its bounds that is still in the region."""
    for _ in range(_PROJECTIONS):
        if run.offer(x).feasible or run.stopped or (moved := project(run.problem, x)) is x:
            return
        x = region.nearest(moved)
