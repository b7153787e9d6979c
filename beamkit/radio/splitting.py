"""One-layer rate splitting: every user decodes a common stream, removes it, and then decodes its group's.

The common stream is the last column of the weights. Its rate is that of the worst user, and the groups
share it.
"""

from typing import Literal

import numpy as np

from beamkit.numeric import Complex, Real, quadratic
from beamkit.radio.constraints import KINDS
from beamkit.radio.estimates import as_matrices
from beamkit.radio.scenario import Scenario, with_fields

COMMON = "common"


def beam_labels(scenario: Scenario) -> tuple[int | str, ...]:
    """The label of each group, and then that of any common stream."""
    return scenario.labels + (COMMON,) * scenario.common_stream


def extra_labels(scenario: Scenario) -> tuple[str, ...]:
    """What reports and plots call the extra streams."""
    return tuple(f"extra {k}" for k in range(scenario.extra_streams))


def in_beam_order(scenario: Scenario, values: Complex) -> Complex:
    """`(..., columns)` with any common stream before the extra ones, which no one decodes."""
    own, others = np.split(values, [scenario.num_groups * (scenario.streams or 1)], axis=-1)
    return np.concatenate([own, np.roll(others, int(scenario.common_stream), axis=-1)], axis=-1)


def by_beam(scenario: Scenario, weights: Complex) -> Complex:
    """The weights as `(..., beam labels + extra labels, streams)`. Only a group has more than one stream."""
    groups, streams = scenario.num_groups, scenario.streams or 1
    own, others = np.split(in_beam_order(scenario, weights), [groups * streams], axis=-1)
    padded = others[..., None] * (np.arange(streams) == 0)
    return np.concatenate([own.reshape(*own.shape[:-1], groups, streams), padded], axis=-2)


def without_common_stream(scenario: Scenario) -> Scenario:
    """The scenario of the private streams, for a scenario or a stack."""
    return with_fields(scenario, common_stream=False)


def as_one_group(scenario: Scenario) -> Scenario:
    """The users and the channels of the common stream, as a multicast group without limits."""
    fields = {"labels": (COMMON,), "membership": 0 * scenario.membership}
    return Scenario._from_fields(
        vars(scenario) | fields, dict.fromkeys([*KINDS, "rate_weights", "common_stream", "extra_streams"])
    )


def private_streams(scenario: Scenario, weights: Complex) -> tuple[Scenario, Complex]:
    """That scenario and its weights, not for a band. The common stream's error stays, as noise."""
    private = without_common_stream(scenario)
    if scenario.error_covariance is not None:
        left = quadratic(as_matrices(scenario.error_covariance), weights[..., -1:])[..., 0]
        private = with_fields(private, noise_power=scenario.noise_power + left)
    return private, weights[..., :-1]


def with_sharing(scenario: Scenario, rule: Literal["sum", "fair"]) -> Scenario:
    """The scenario whose spare common rate serves the sum of the rates, or the lowest rates first."""
    return with_fields(scenario, _sharing=rule)


def shares_for_a_sum(scenario: Scenario) -> bool:
    """Whether that rule is `"sum"`."""
    return vars(scenario).get("_sharing") == "sum"


def common_shares(scenario: Scenario, private: Real, common: float) -> Real:
    """`(groups,)`: each one's share of the `common` rate, for the users' `private` rates; all in nats.

    Targets come first. For a sum, the rest goes to the groups of the largest weight.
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
    if shares_for_a_sum(scenario):
        weights = 1.0 * (weights == weights.max())
    with np.errstate(all="ignore"):
        order = np.argsort(rates / weights)
        level = np.nanmin((spare + rates[order].cumsum()) / weights[order].cumsum())
    return needs + np.fmax(level * weights - rates, 0)
