"""Random data, and answers worked out without beamkit."""

import os

import numpy as np
import pytest
from hypothesis import strategies as st

seeds = st.integers(0, 2**32 - 1)


def skip_unless_required(reason):
    """Skip a test that lacks Sionna or the browser. CI requires both."""
    (pytest.fail if os.environ.get("BEAMKIT_REQUIRE_ALL_TESTS") else pytest.skip)(reason)


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def slope_and_difference(function, tensor, rng, step=1e-5):
    """A random part of a function's slope as each entry is scaled: by autograd, and by a difference."""
    import torch

    value, at = function(tensor), tensor.detach()
    along, factors = (torch.tensor(gaussian(rng, *it.shape)) for it in (value, at))
    direction = at * (factors if at.is_complex() else factors.real)
    (gradient,) = torch.autograd.grad((value * along).real.sum(), tensor)
    up, down = ((function(at + it * direction) * along).real.sum().item() for it in (step, -step))
    return (gradient.conj() * direction).real.sum().item(), (up - down) / (2 * step)


def hermitian(rng, *shape):
    matrices = gaussian(rng, *shape, shape[-1])
    return matrices + matrices.conj().mT


def sinr(H, groups, weights, noise):
    received = np.abs(H @ weights) ** 2
    own = np.asarray(groups)[:, None] == np.arange(weights.shape[-1])
    return (received * own).sum(axis=-1) / ((received * ~own).sum(axis=-1) + noise)


def relaxation_by_cvxpy(A0, A, lower, upper, real=False):
    """The least `tr(A0 X)` with `lower <= tr(A X) <= upper`, on the full matrices."""
    import cvxpy as cp

    X = cp.Variable(A0.shape, **{"symmetric" if real else "hermitian": True})
    flat = np.concatenate([A0[None], A]).reshape(len(A) + 1, -1)
    traces = flat.real @ cp.vec(X, order="F") if real else cp.real(flat @ cp.vec(X, order="F"))
    low, high = np.isfinite(lower).nonzero()[0], np.isfinite(upper).nonzero()[0]
    limits = [traces[1 + low] >= lower[low]] if len(low) else []
    limits += [traces[1 + high] <= upper[high]] if len(high) else []
    return cp.Problem(cp.Minimize(traces[0]), [X >> 0, *limits]).solve(cp.SCS, eps=1e-8)


def unicast_by_cvxpy(H, targets, max_antenna_power=None):
    """The least power for one user a beam and unit noise, as a cone program."""
    import cvxpy as cp

    W = cp.Variable(H.shape[::-1], complex=True)
    Y = H @ W
    limits = [
        cp.norm(cp.hstack([Y[k], np.ones(1)])) <= np.sqrt(1 + 1 / target) * cp.real(Y[k, k])
        for k, target in enumerate(targets)
    ]
    if max_antenna_power is not None:
        limits += [cp.norm(row) <= np.sqrt(max_antenna_power) for row in W]
    return cp.Problem(cp.Minimize(cp.norm(W, "fro")), limits).solve(cp.CLARABEL) ** 2


def planted_qcqp(rng, field="complex", linear=True, equalities=0, size=4, count=6):
    """Arguments of `QCQP.from_matrices` with every sense of constraint, and a point that meets them."""
    part = np.real if field == "real" else np.asarray
    A, x = part(hermitian(rng, count, size)), part(gaussian(rng, size))
    b = part(gaussian(rng, count, size)) if linear else None
    values = (A @ x @ x.conj()).real - (2 * (b.conj() @ x).real if linear else 0)
    sense, room = np.arange(count) % 3, rng.uniform(0.1, 1, (2, count))
    lower, upper = (
        np.where(sense == 0, -np.inf, values - room[0]),
        np.where(sense == 1, np.inf, values + room[1]),
    )
    lower[:equalities] = upper[:equalities] = values[:equalities]
    root = part(gaussian(rng, size, size))
    A0, b0 = root @ root.conj().T + np.eye(size), part(gaussian(rng, size)) if linear else None
    return {"A0": A0, "A": A, "lower": lower, "upper": upper, "b0": b0, "b": b, "field": field}, x
