"""The step rule, on programs whose answers are scripted."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamkit.solvers import Srocr
from beamkit.solvers.methods.srocr.method import tighten
from beamkit.solvers.methods.srocr.relaxed import Relaxed


def at_ratio(ratio):
    return Relaxed([np.diag([ratio, 1 - ratio])], ratio)


def steps(rule, program, first):
    seen = []
    tighten(rule, program, first, first.directions, lambda relaxed: seen.append(relaxed) or True)
    return seen


def weights_asked(rule, first, feasible):
    asked = []

    def program(directions, weight):
        asked.append(weight)
        return at_ratio(weight) if feasible(len(asked), weight) else None

    return asked, [relaxed.ratio() for relaxed in steps(rule, program, at_ratio(first))]


def test_an_infeasible_step_keeps_the_matrix_and_halves_the_step_until_one_succeeds():
    rule = replace(Srocr.published(), step=0.08, max_iterations=5)
    asked, ratios = weights_asked(rule, 0.6, lambda call, weight: call not in (2, 3))
    assert asked == pytest.approx([0.68, 0.76, 0.72, 0.70, 0.78])
    assert ratios == pytest.approx([0.68, 0.68, 0.68, 0.70, 0.78])


def test_a_weight_of_one_is_not_tried_twice_from_the_same_point():
    rule = replace(Srocr.published(), step=0.08)
    asked, ratios = weights_asked(rule, 0.985, lambda call, weight: weight < 1)
    assert asked[:3] == pytest.approx([1, 0.995, 1])
    assert 0.999 <= ratios[-1] < 1


def test_the_default_never_freezes_the_direction():
    asked, ratios = weights_asked(Srocr(), 0.6, lambda call, weight: True)
    assert asked == sorted(asked)
    assert asked[-1] < 1
    assert ratios[-1] >= Srocr().min_ratio


def test_it_gives_up_where_no_step_is_feasible():
    asked, ratios = weights_asked(Srocr(), 0.6, lambda call, weight: False)
    assert len(asked) < 10
    assert ratios == pytest.approx([0.6] * len(asked))


def test_an_answer_that_ignores_the_weight_counts_as_infeasible():
    kept = steps(Srocr(), lambda directions, weight: at_ratio(0.55), at_ratio(0.6))
    assert {relaxed.objective for relaxed in kept} == {0.6}


@given(st.integers(0, 1000), st.integers(-12, 12))
def test_the_ratio_is_that_of_the_worst_block_at_any_scale(seed, exponent):
    root = np.random.default_rng(seed).standard_normal((3, 3))
    full, single = root @ root.T, np.outer(root[0], root[0])
    relaxed = Relaxed([10.0**exponent * block for block in (single, full, 1e-12 * np.eye(3))], 0.0)
    assert relaxed.ratio() == pytest.approx(np.linalg.norm(root, 2) ** 2 / np.trace(full))
