"""The SINR of the Gaussian channel with as much mutual information as a codeword's unequal symbols."""

from functools import cache

import numpy as np
from scipy import special

from beamkit.numeric import Real

_GRID_DB = np.arange(-50, 60, 0.25)
_NODES = 40
_SATURATED = 1e-6  # bits short of the constellation's, where the quadrature loses its accuracy


def effective_sinr_db(sinr_db: Real, bits: int) -> Real:
    """That of the SINRs along the last axis, for symbols of `bits` bits. Equal SINRs give their own value."""
    grid_db, information = information_curve(bits)
    mean = np.interp(sinr_db, grid_db, information).mean(axis=-1)
    return np.interp(mean, information, grid_db).clip(sinr_db.min(axis=-1), sinr_db.max(axis=-1))


@cache
def information_curve(bits: int) -> tuple[Real, Real]:
    """SINRs in dB, and the bit-interleaved mutual information of Gray-labelled rectangular QAM at each."""
    parts = (bits + 1) // 2, bits // 2
    unit = np.sqrt(10 ** (_GRID_DB / 10) / sum((4**part - 1) / 3 for part in parts))
    missing = sum(_equivocation(part, unit) for part in parts)
    kept = np.asarray(missing) > _SATURATED
    return _GRID_DB[kept], (bits - np.asarray(missing))[kept]


def _equivocation(bits: int, unit: Real) -> Real:
    """The bits lost by PAM on the odd multiples of each `unit`, in real noise of variance 1/2."""
    levels, (noise, weights) = np.arange(2**bits), special.roots_hermite(_NODES)
    labels, lost = (levels ^ levels >> 1)[:, None] >> np.arange(bits) & 1, np.zeros(len(unit))
    for sent in levels:
        likelihoods = np.exp(-((2 * (sent - levels) * unit[:, None, None] + noise[:, None]) ** 2))
        posteriors = likelihoods @ (labels == labels[sent]) / likelihoods.sum(axis=-1, keepdims=True)
        lost -= np.log2(posteriors).sum(axis=-1) @ weights
    return lost / (len(levels) * np.sqrt(np.pi))
