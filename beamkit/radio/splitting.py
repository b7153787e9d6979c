"""One-layer rate splitting: every user decodes a common stream, removes it, and then decodes its group's.

The common stream is the last column of the weights. Its rate is that of the worst user, and the groups
share it.
"""

from typing import Literal

import numpy as np

from beamkit.numeric import Complex, Real, quadratic
from beamkit.radio.estimates import as_matrices
from beamkit.radio.scenario import Scenario


def without_common_stream(scenario: Scenario) -> Scenario:
    """The scenario of the private streams, for a scenario or a stack."""
    private = Scenario.__new__(Scenario)
    vars(private).update(vars(scenario), common_stream=False)
    return private


def private_streams(scenario: Scenario, weights: Complex) -> tuple[Scenario, Complex]:
    """That scenario and its weights, not for a band. The common stream's error stays, as noise."""
    private = without_common_stream(scenario)
    if scenario.error_covariance is not None:
        left = quadratic(as_matrices(scenario.error_covariance), weights[..., -1:])[..., 0]
        vars(private)["noise_power"] = scenario.noise_power + left
    return private, weights[..., :-1]


def with_sharing(scenario: Scenario, rule: Literal["sum", "fair"]) -> Scenario:
    """The scenario whose spare common rate serves the sum of the rates, or the lowest rates first."""
    changed = Scenario.__new__(Scenario)
    vars(changed).update(vars(scenario), _sharing=rule)
    return changed


def common_shares(scenario: Scenario, private: Real, common: float) -> Real:
    """`(groups,)`: each one's share of the `common` rate, for the users' `private` rates; all in nats.

    Targets that were given come first. For a sum, the rest goes to the groups of the largest weight.
    Otherwise it raises the lowest of `rates / rate_weights`, which is also best for proportional fairness.
    """
    groups, needs = scenario.membership, np.zeros(scenario.num_groups)
    np.maximum.at(needs, groups, np.log1p(scenario.targets) - private)
    if not needs.sum() <= common:
        return needs * (common / needs.sum())
    rates = np.full(len(needs), np.inf)
    np.minimum.at(rates, groups, private)
    weights = np.isfinite(rates) * (1.0 if scenario.rate_weights is None else scenario.rate_weights)
    spare, rates = common - needs.sum(), rates + needs
    if vars(scenario).get("_sharing") == "sum":
        weights = 1.0 * (weights == weights.max())
    with np.errstate(all="ignore"):
        order = np.argsort(rates / weights)
        level = np.nanmin((spare + rates[order].cumsum()) / weights[order].cumsum())
    return needs + np.fmax(level * weights - rates, 0)
