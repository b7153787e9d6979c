"""The points of a grid of phases that a quadratic model of the cost ranks best.

At high SNR the model is very skewed, so the best points are not the nearest ones, and no single move leads to
them. This is the K-best search of MIMO detection (Guo and Nilsson, 2006).
"""

import numpy as np

from beamkit.numeric import Index, Real

_KEPT = 128  # partial points after each step
_NEAREST = np.array([0, 1, -1])


def best_points(centre: Real, covariance: Real, which: Index, size: int, count: int) -> Real:
    """Up to `count` rows of phases, the best first. Those at `which` are on the grid; the others follow them.

    Args:
        centre: The phases at which the cost is least.
        covariance: The columns `which` of the inverse of the cost's Hessian.
        which: The discrete phases.
        size: How many values each can take.
        count: How many points to return.
    """
    step, covariance, left = 2 * np.pi / size, covariance.copy(), np.ones(len(which), bool)
    means, costs, slopes, history = centre[which][None], np.zeros(1), [], np.zeros((1, 0))
    floors = 1e-9 * covariance[which, np.arange(len(which))] + 1e-300
    for _ in which:
        variances = np.maximum(covariance[which, np.arange(len(which))], floors)
        k = np.where(left, variances, np.inf).argmin()  # the phase that the others can least make up for
        misses = step * (np.rint(means[:, k, None] / step) + _NEAREST[:size]) - means[:, k, None]
        misses = (misses + np.pi) % (2 * np.pi) - np.pi
        totals = (costs[:, None] + misses**2 / variances[k]).ravel()
        kept = totals.argsort()[:_KEPT]
        slope = covariance[:, k] / variances[k]
        parents = kept // misses.shape[1]
        misses = misses.ravel()[kept, None]
        slope[which[~left]], slope[which[k]], left[k] = 0.0, 1.0, False
        means = means[parents] + misses * slope[which]
        costs = totals[kept]
        history = np.hstack([history[parents], misses])
        covariance -= np.outer(slope, covariance[which[k]])
        slopes.append(slope)
    points = centre + history[:count] @ np.array(slopes)
    points[:, which] = step * np.rint(points[:, which] / step)
    return points
