"""The relaxation with products of linear inequalities, which are added in rounds as it violates them."""

import numpy as np

from beamkit.qcqp.certificate import Certificate, Cuts, Prover
from beamkit.qcqp.face import Face
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.problem import QCQP
from beamkit.qcqp.products import Strengthened
from beamkit.qcqp.relaxation import Relaxation
from beamkit.solvers import efforts
from beamkit.solvers.relaxation.interior_point import Iterate, iterates
from beamkit.solvers.relaxation.sdp import ALL_AT_ONCE, lift, relax
from beamkit.solvers.run import Run

_FEW = 120  # so many products are all used at once, and all kept for branch and bound
_PER_UNKNOWN = 4  # products added in one round
_TOLERANCE = 1e-8
_IDLE = 1e-4  # a product whose multiplier is below this share of the largest is dropped
_LEAST_GAIN = 0.03  # the share of the gap that a round must close for another to follow


def relax_with_products(run: Run) -> Relaxation:
    """`relax`, and as much more as products prove. It sets `run.strengthened`, and works once per run."""
    if run.strengthened is not None:
        return relax(run)
    problem, products = run.problem, run.products
    run.strengthened = Strengthened(Face(problem, np.empty((0, problem.size + 1))), Cuts.none(problem))
    none = products.problem is problem and not len(products.factors)
    if none or problem.count > 2 * ALL_AT_ONCE:
        return relax(run)
    if not run.feasible:  # a proof of infeasibility should name the user's own constraints
        relax(run)
    face, convex = products.face, products.face.problem
    run.strengthened = Strengthened(face, Cuts.none(problem))
    prover, lifted = Prover(face.widened()), lift(convex)
    pairs, work = np.column_stack(np.triu_indices(len(products.factors), 1)), 0.0
    pairs = pairs if (few := len(pairs) <= _FEW) else pairs[:0]
    for _ in range(efforts.PRODUCT_ROUNDS[run.effort]):
        cuts, before = face.cuts(products.cuts(pairs)), run.bound
        if run.settled or run.stopped or (step := _solve(run, prover, lifted, cuts)) is None:
            break
        X, on_cuts = face.expanded(step.X), step.multipliers[convex.count :]
        run.accept(Certificate(prover.certify(step.multipliers, cuts).bound + face.offset))
        if step.error < 1e-3:
            run.relaxation = Relaxation(problem, X, solved=True)
            pairs = pairs[few | (on_cuts > _IDLE * on_cuts.max(initial=0.0))]
            run.strengthened = Strengthened(face, products.cuts(pairs))
        violated = products.most_violated(X[0].real, _PER_UNKNOWN * problem.size)
        pairs = np.unique(np.concatenate([pairs, violated]), axis=0)
        work += (lifted.count + 2 * len(pairs)) ** 2 * problem.size
        gap = run.best.objective - before if run.best is not None and run.feasible else abs(before)
        stalled = before > -np.inf and len(on_cuts) and run.bound - before < _LEAST_GAIN * gap
        if few or not len(violated) or stalled or work > efforts.PRODUCT_WORK[run.effort]:
            break
    return relax(run)


def _within(lifted: QCQP, cuts: Cuts) -> QCQP:
    count = len(cuts.rows) // 2
    forms = KroneckerForms.of_rows(*cuts, 2 * np.arange(count + 1))
    no_terms = np.zeros((count, lifted.size), complex)
    return lifted.with_constraints(forms, np.full(count, -np.inf), np.zeros(count), no_terms)


def _solve(run: Run, prover: Prover, lifted: QCQP, cuts: Cuts) -> Iterate | None:
    """The most accurate iterate, with multipliers for `prover`; none if they prove infeasibility."""
    best = None
    for iterate in iterates(_within(lifted, cuts)):
        step = iterate._replace(multipliers=np.delete(iterate.multipliers, lifted.count - 1))  # that of `t`
        best = step if best is None or step.error < best.error else best
        diverges = step.dual > 10 * abs(step.primal) and not run.feasible
        if diverges and (ruled_out := prover.rule_out(step.multipliers, cuts)):
            run.accept(Certificate(np.inf, None, True, ruled_out))
            return None
        if step.error < _TOLERANCE or run.stopped:
            break
    return best
