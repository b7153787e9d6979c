"""Every pair of features is designed and compared with a planted design, but for two that are refused."""

from itertools import combinations, product

import pytest

import beamkit as bk
from beamkit.beamforming.goals import GOALS
from beamkit.beamforming.search.arguments import checked_request
from tests.planted import AMPLITUDES, FEATURES, SOURCES, Planted, Point
from tests.support import gaussian

REFUSED = [("covariances", "surface"), ("serving_antennas", "rf_chains")]
WIDEBAND_MIMO = [("subcarriers", "streams=1"), ("subcarriers", "streams=2")]
PAIRS = [
    *(pair for pair in combinations(FEATURES, 2) if not (set(pair) <= SOURCES or pair in REFUSED)),
    *WIDEBAND_MIMO,
    *((*WIDEBAND_MIMO[1], other) for other in FEATURES if other not in SOURCES),
]


def rotated():
    """A goal for each pair, which its features have met least often; and more until each has met all."""
    cases = [(pair, "min-leakage") for pair in PAIRS if "surface" in pair]  # its cost depends on the phases

    def meetings(feature, goal):
        return sum(feature in pair and goal == other for pair, other in cases)

    for pair in PAIRS:
        untried = [goal for goal in GOALS if (pair, goal) not in cases]
        cases.append((pair, min(untried, key=lambda goal: sum(meetings(it, goal) for it in pair))))
    for feature in FEATURES:
        own = [pair for pair in PAIRS if feature in pair]
        cases += [(own[k], goal) for k, goal in enumerate(GOALS) if not meetings(feature, goal)]
    return list(dict.fromkeys([*cases, (("subcarriers", "streams=2", "phase_bits"), "min-leakage")]))


def name(value):
    return "+".join(value) if isinstance(value, tuple) else None


@pytest.mark.slow
@pytest.mark.parametrize(("features", "goal"), rotated(), ids=name)
def test_a_pair_is_designed(features, goal):
    planted = Planted(features, goal, seed=PAIRS.index(features))
    assert planted.faults(planted.point) == []
    planted.check(bk.design(planted.scenario, goal=goal, effort="fast"))


WITH_AMPLITUDES = [
    *(pair for pair in product(AMPLITUDES, FEATURES) if pair != ("gain control", "modulus")),
    *product(["dead"], ["taper", "gain control"], ["rf_chains", "iq_bits", "serving_antennas"]),
]


@pytest.mark.slow
@pytest.mark.parametrize("features", WITH_AMPLITUDES, ids=name)
def test_a_taper_a_dead_antenna_or_gain_control_goes_with_each_feature(features):
    seed = WITH_AMPLITUDES.index(features)
    planted = Planted(features, list(GOALS)[seed % len(GOALS)], seed, extra=int(seed % 4 == 2))
    assert planted.faults(planted.point) == []
    planted.check(bk.design(planted.scenario, goal=planted.goal, effort="fast"))


@pytest.mark.parametrize(
    "feature", sorted(set(FEATURES) - SOURCES - {it for it in FEATURES if "error" in it})
)
def test_the_check_notices_a_design_that_ignores_a_feature(rng, feature):
    planted = Planted([feature], "min-power")
    weights = (0.01 if feature == "constraints" else 10) * gaussian(rng, *planted.point.weights.shape)
    assert feature in planted.faults(Point(weights, planted.point.analog, 2 * planted.point.reflection))


@pytest.mark.parametrize("features", REFUSED, ids=name)
def test_a_pair_without_a_meaning_is_refused(features):
    with pytest.raises(bk.InputError, match="is not supported together with") as refusal:
        Planted(features, "min-power")
    assert all(feature in str(refusal.value) for feature in features)


LOCAL = {"fpp-sca", "penalty", "first-order", "srocr", "admm", "sdr"}
BASELINES, TREE = {"mrt", "zf", "rzf"}, {"branch-and-bound"}
NAMED = LOCAL | BASELINES | TREE | {"bd", "wmmse"}
QCQP_FEATURES = sorted(set(FEATURES) - {"streams=1", "streams=2", "rf_chains", "surface"})


def methods_for(scenario, goal):
    """The named methods that `design` takes. It must refuse the others with the name of one that it takes."""
    taken = set()
    for method in NAMED:
        try:
            checked_request(scenario, goal, method, "fast", 0, None)
        except bk.InputError as error:
            assert method in str(error) and ("auto" in str(error) or "zf" in str(error))
        else:
            taken.add(method)
    return taken


@pytest.mark.parametrize(
    ("features", "goal", "methods"),
    [
        *(((), goal, LOCAL | BASELINES | TREE) for goal in ("min-power", "max-min", "min-leakage")),
        ((), "most-users", LOCAL | BASELINES),
        *(((), goal, BASELINES) for goal in ("sum-rate", "proportional-fair", "max-min-rate")),
        *(((feature,), "min-power", LOCAL | BASELINES | TREE) for feature in QCQP_FEATURES),
        (("phase_bits", "serving_antennas"), "min-power", LOCAL | BASELINES),
        (("streams=1",), "max-min", LOCAL | BASELINES | {"bd"}),
        (("streams=2",), "min-power", BASELINES | {"bd"}),
        *(
            ((feature,), goal, set())
            for feature in ("rf_chains", "surface")
            for goal in ("max-min", "sum-rate")
        ),
    ],
    ids=name,
)
def test_the_scope_of_the_named_methods(features, goal, methods):
    assert methods_for(Planted(features, goal).scenario, goal) == methods


@pytest.mark.parametrize(
    ("keywords", "goal", "methods"),
    [
        ({}, "sum-rate", {"wmmse"}),
        ({"rate_weights": [1, 2]}, "sum-rate", {"wmmse"}),
        ({"groups": 1}, "sum-rate", set()),
        ({"sinr_db": 0}, "sum-rate", set()),
        ({"max_antenna_power": 1}, "sum-rate", set()),
        ({"channel_error": 0.1}, "sum-rate", set()),
        ({"phase_bits": 2}, "sum-rate", set()),
        ({}, "proportional-fair", set()),
        ({}, "max-min-rate", LOCAL),
        ({"rate_weights": [1, 2]}, "max-min-rate", set()),
    ],
)
def test_the_scope_of_the_named_methods_for_rates_without_targets(keywords, goal, methods):
    H = bk.channels.rayleigh(2, 4, seed=0)
    scenario = bk.Scenario.from_channels(H, **{"groups": 2, "noise_power": 1, "max_power": 1} | keywords)
    assert methods_for(scenario, goal) == BASELINES | methods
