"""The extremes of a quadratic form on a ball, exactly (Moré and Sorensen, 1983), for many small forms."""

import numpy as np

from beamkit.numeric import Complex, Real

_TINY = 1e-100  # its cube is still a number
_ROUND_OFF = 1e-13
_MOST_STEPS = 100  # Newton's method takes about four


def lowest_step(form: Complex, centre: Complex, radius: Real) -> Complex:
    """The row `e` of length at most `radius` for which `x = centre + e` has the least `x @ form @ x^H`.

    Along the form's eigenvectors, `e = -λ centre / (λ + shift)` for the least shift that keeps it in the ball
    and no `λ + shift` negative. In the hard case, where the centre has no part along a negative lowest
    eigenvector, that falls short of the surface, and the rest of the way is along this eigenvector.
    """
    values, vectors = np.linalg.eigh(form)
    values = values / np.abs(values).max(axis=-1, keepdims=True).clip(np.finfo(float).tiny)
    radius = radius[..., None]
    pull = -values * (centre[..., None, :] @ vectors)[..., 0, :] / np.where(radius > 0, radius, np.inf)
    sizes, gaps = np.abs(pull), values - values[..., :1].clip(max=0)
    shift = (sizes - gaps).max(axis=-1, keepdims=True).clip(_TINY)  # at most the root, which Newton rises to
    for _ in range(_MOST_STEPS):
        parts = (sizes / (shifted := gaps + shift)) ** 2
        if (total := parts.sum(axis=-1, keepdims=True).clip(1)).max(initial=1) < 1 + _ROUND_OFF:
            break
        shift += (np.sqrt(total) - 1) * total / (parts / shifted).sum(axis=-1, keepdims=True).clip(_TINY)
    step = pull / (shifted * np.sqrt(total))
    rest = np.sqrt((1 - np.vecdot(step[..., 1:], step[..., 1:]).real).clip(0))
    step[..., 0] = np.where(values[..., 0] < 0, rest * np.exp(1j * np.angle(step[..., 0])), step[..., 0])
    return radius * (step[..., None, :] @ vectors.conj().mT)[..., 0, :]
