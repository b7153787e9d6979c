"""Features together, as a scenario states and measures them. No design is searched for."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import eigh

import beamkit as bk
from beamkit.beamforming.batch.items import Items
from beamkit.radio.combining import decoupled, mmse_combiners, unit_combiners, with_combiners
from beamkit.radio.layout import stream_columns, weight_set_of
from beamkit.radio.metrics import measure, rates_with_error_as_noise
from beamkit.radio.power_budget import fixed_power, power_alone
from beamkit.radio.stages import as_seen, reflected_rows

GROUPS, NOISE = np.array([1, 0, 1]), np.array([0.5, 1, 2])
SERVING = np.array([[1, 0], [1, 1], [1, 1], [0, 1]], bool)


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def build(H, streams, **keywords):
    """From `(subcarriers, users, rx, antennas)`, less the axes that the kind of scenario lacks."""
    keywords = {"groups": GROUPS, "noise_power": NOISE} | keywords
    H = H if streams else H[:, :, 0]
    if len(H) > 1:
        return bk.Scenario.from_subcarriers(H, streams, **keywords)
    return (
        bk.Scenario.from_mimo(H[0], streams, **keywords)
        if streams
        else bk.Scenario.from_channels(H[0], **keywords)
    )


def covariances(F, W, user, error):
    """The mean signal, and the interference and noise, of one channel matrix."""
    own, identity = np.repeat([0, 1], W.shape[1] // 2) == GROUPS[user], np.eye(len(F))
    variance = error * np.mean(abs(F) ** 2)
    signal, rest = (
        F @ V @ (F @ V).conj().T + variance * np.sum(abs(V) ** 2) * identity for V in (W[:, own], W[:, ~own])
    )
    return signal, rest + NOISE[user] * identity


def rates(H, W, error=0):
    """`(subcarriers, users)`."""
    gains = [
        [eigh(*covariances(F, W, k, error))[0][-(W.shape[1] // 2) :] for k, F in enumerate(it)] for it in H
    ]
    return np.log2(1 + np.array(gains)).sum(axis=-1)


@pytest.mark.parametrize("kind", ["channels", "covariances", "subcarriers", "mimo", "streams", "both"])
def test_only_two_pairs_are_refused(kind):
    streams = {"mimo": 1, "streams": 2, "both": 2}.get(kind)
    features = {
        "modulus": 1,
        "phase_bits": 2,
        "rf_chains": 2,
        "serving_antennas": SERVING,
        "channel_error": 0.1,
        "surface": bk.Surface(np.ones((5, 4)), np.ones((3, 2, 5) if streams else (3, 5))),
    }
    plain = build(np.ones((1 + (kind in ("subcarriers", "both")), 3, 2, 4)), streams)
    if kind == "covariances":
        plain = bk.Scenario.from_covariances([np.eye(4)] * 3, groups=GROUPS, noise_power=1)
    for pair in combinations(features, 2):
        keywords = {name: features[name] for name in pair}
        if pair == ("rf_chains", "serving_antennas") or (kind == "covariances" and "surface" in pair):
            with pytest.raises(bk.InputError, match=r"not supported together with (rf_chains|covariances): "):
                plain.replace(**keywords)
        else:
            assert all(getattr(plain.replace(**keywords), name) is not None for name in pair)


def test_primary_covariances_are_refused_only_where_the_surface_reaches():
    scenario = build(np.ones((1, 3, 1, 4)), None, primary_covariances=[np.eye(4)])
    aided = scenario.replace(surface=bk.Surface(np.ones((5, 4)), np.ones((3, 5))))
    assert np.array_equal(reflected_rows(aided)[1], np.zeros((4, 5)))
    assert bk.evaluate(aided, np.ones((4, 2)), reflection=np.ones(5)).interference == pytest.approx([8])
    with pytest.raises(bk.InputError, match="no phase"):
        scenario.replace(surface=bk.Surface(np.ones((5, 4)), np.ones((3, 5)), np.ones(5)))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.integers(0, 2**32),
    st.sampled_from([(1, None), (1, 1), (3, 1), (2, 2), (3, 2)]),
    st.integers(1, 2),
    st.sampled_from([None, 0.3]),
    st.sampled_from([None, SERVING]),
    st.booleans(),
)
def test_figures_and_least_power_for_any_features(seed, antennas, subcarriers, error, serving, has_surface):
    rng, (rx, streams) = np.random.default_rng(seed), antennas
    H, P = gaussian(rng, subcarriers, 3, rx, 4), gaussian(rng, subcarriers, 2, 4)
    keywords = {"channel_error": error, "serving_antennas": serving}
    scenario = build(H, streams, primary_channels=P if subcarriers > 1 else P[0], **keywords)
    W, reflection = weight_set_of(scenario).nearest(gaussian(rng, 4, scenario.num_columns)), None
    if has_surface:
        G, R, Q = gaussian(rng, 5, 4), gaussian(rng, 3, rx, 5), gaussian(rng, 2, 5)
        scenario = scenario.replace(surface=bk.Surface(G, R if streams else R[:, 0], Q))
        reflection = np.exp(2j * np.pi * rng.random(5))
        H, P = H + R * reflection @ G, P + Q * reflection @ G
    worst, metrics = rates(H, W, error or 0).min(axis=0), bk.evaluate(scenario, W, reflection=reflection)
    assert metrics.sinr_db == pytest.approx(bk.to_db(2**worst - 1))
    assert metrics.rates == pytest.approx([worst[1], worst[[0, 2]].min()])
    assert metrics.margin_db == pytest.approx(metrics.sinr_db.min())
    assert metrics.interference == pytest.approx((abs(P @ W) ** 2).sum(axis=-1).max(axis=0))

    own_power = (abs(W) ** 2).reshape(4, 2, -1).sum(axis=(0, 2))[GROUPS]
    assert (power_alone(scenario.replace(rate=worst)) <= own_power).all()
    part = bk.evaluate(scenario.select([2, 1], [1]), W, reflection=reflection)
    assert (*part.sinr_db, *part.interference) == pytest.approx(
        [*metrics.sinr_db[[2, 1]], metrics.interference[1]]
    )

    if streams:  # the combiners give the rate
        combiners = mmse_combiners(scenario, W, reflection)
        assert combiners.shape == (subcarriers, 3, rx, streams)[subcarriers == 1 :]
        for at, U in zip(np.ndindex(subcarriers, 3), combiners.reshape(-1, rx, streams), strict=True):
            signal, rest = (U.conj().T @ it @ U for it in covariances(H[at], W, at[1], error or 0))
            assert np.log2(1 + eigh(signal, rest)[0]).sum() == pytest.approx(rates(H, W, error or 0)[at])
    if streams == 1:  # as `simulate` sees the links
        seen = as_seen(scenario, reflection)
        combined = with_combiners(seen, unit_combiners(seen, W)).replace(max_power=1)
        assert bk.evaluate(combined, W).sinr_db == pytest.approx(metrics.sinr_db)


def test_least_power_is_reached_where_all_paths_add_up():
    surface = bk.Surface([[1, 1]], [[[2], [2]]])
    keywords = {"surface": surface, "channel_error": 0.5, "serving_antennas": [1, 0], "noise_power": 1}
    scenario = bk.Scenario.from_mimo(np.ones((1, 2, 2)), **keywords)
    weights = [power_alone(scenario)[0] ** 0.5, 0]
    assert bk.evaluate(scenario, weights, reflection=[1]).margin_db == pytest.approx(0, abs=1e-9)


def test_least_power_allows_for_several_streams():
    scenario = bk.Scenario.from_mimo([np.eye(2)], streams=2, rate=20, noise_power=1)
    assert bk.evaluate(scenario, 1023**0.5 * np.eye(2)).rates == pytest.approx([20])
    assert 1000 < power_alone(scenario)[0] <= 2046


def test_one_receive_antenna_is_the_plain_scenario(rng):
    H, W = gaussian(rng, 2, 3, 1, 4), gaussian(rng, 4, 2)
    combined, plain = (build(H, streams, channel_error=[0.1, 0.2, 0]) for streams in (1, None))
    assert bk.evaluate(combined, W).sinr_db == pytest.approx(bk.evaluate(plain, W).sinr_db)
    assert rates_with_error_as_noise(combined, W) == pytest.approx(rates_with_error_as_noise(plain, W))


@pytest.mark.parametrize("scale", [1e-12, 1e10])
def test_rates_keep_their_digits_at_any_snr(scale):
    """The interference arrives along [1, 1], and the signal along [1, -1]."""
    scenario = bk.Scenario.from_mimo([[[1, 1], [-1, 1]]] * 2, groups="unicast", noise_power=1)
    assert bk.evaluate(scenario, scale * np.eye(2)).sinr_db == pytest.approx([bk.to_db(2 * scale**2)] * 2)


def test_weights_that_are_not_finite_violate(rng):
    scenario = build(gaussian(rng, 1, 3, 2, 4), 2, channel_error=0.1)
    assert bk.evaluate(scenario, np.full((4, 4), np.nan)).violation == np.inf


@pytest.mark.parametrize("modulus", ["constant", 0.5])
def test_modulus_and_grid_hold_per_stream_on_the_serving_antennas(rng, modulus):
    scenario = build(
        gaussian(rng, 1, 3, 2, 4), 2, rate=0, serving_antennas=SERVING, modulus=modulus, phase_bits=2
    )
    given, on = gaussian(rng, 4, 4), SERVING[:, [0, 0, 1, 1]]
    amplitudes = (abs(given) * on).sum(axis=0) / 3 if modulus == "constant" else modulus
    W = weight_set_of(scenario).nearest(given)
    assert pytest.approx(on * amplitudes * 1j ** np.round(np.angle(given) / (np.pi / 2))) == W
    assert not W[~on].any()
    assert bk.evaluate(scenario, W).violation <= 0
    assert fixed_power(scenario) == (None if modulus == "constant" else 3)
    for at, value in (((0, 0), 0), ((0, 0), W[0, 0] * np.exp(0.1j)), ((3, 0), W[0, 0])):
        wrong = W.copy()
        wrong[at] = value
        assert bk.evaluate(scenario, wrong).violation > 0.09


def test_a_hybrid_array_has_the_modulus_in_its_weights_and_the_grid_in_its_analog_stage(rng):
    scenario = build(gaussian(rng, 1, 3, 1, 4), None, rate=0, rf_chains=2, phase_bits=1, modulus=2)
    given = gaussian(rng, 4, 2)
    assert weight_set_of(scenario).nearest(given) == pytest.approx(2 * given / abs(given))
    assert bk.evaluate(scenario, 2 * given / abs(given)).violation <= 0
    assert bk.evaluate(scenario, 3 * given / abs(given)).violation == pytest.approx(0.5)


@pytest.mark.parametrize("error", [None, 0.2])
def test_decoupled_streams_do_not_disturb_each_other(rng, error):
    H, W = gaussian(rng, 1, 3, 3, 4), gaussian(rng, 4, 4)
    scenario = build(H, 2, channel_error=error)
    V = decoupled(scenario, W)
    assert rates(H, V, error or 0) == pytest.approx(rates(H, W, error or 0))
    estimates = (
        mmse_combiners(scenario, V)[1].conj().T @ H[0, 1] @ V[:, stream_columns(scenario, GROUPS[[1]])]
    )
    assert estimates == pytest.approx(np.diag(np.diag(estimates)))
    assert decoupled(scenario.replace(modulus=1), W) is W


@pytest.mark.parametrize("subcarriers", [None, 2])
def test_a_stack_is_measured_as_its_items_are(rng, subcarriers):
    H, P, noise = gaussian(rng, 2, 5, 3, 2, 4), gaussian(rng, 2, 5, 1, 4), rng.random((2, 1, 3)) + 0.5
    items = Items(
        H, {"streams": 2, "groups": GROUPS, "noise_power": noise, "primary_channels": P}, subcarriers
    )
    assert items.stackable
    positions, stack, _ = items.stack(np.arange(len(items)), items.blank)
    assert positions.tolist() == ([0, 1, 3, 4] if subcarriers else list(range(10)))
    W = gaussian(rng, len(positions), 4, 4)
    metrics, rotated = measure(stack, W), decoupled(stack, W)
    for k, position in enumerate(positions):
        alone = bk.evaluate(scenario := items[position].scenario(), W[k])
        assert (*metrics.sinr_db[k], *metrics.interference[k]) == pytest.approx(
            [*alone.sinr_db, *alone.interference]
        )
        assert rotated[k] == pytest.approx(decoupled(scenario, W[k]))


@pytest.mark.parametrize("batched", [False, True])
def test_a_batch_cuts_blocks_and_a_surface_for_several_antennas(rng, batched):
    H, R = gaussian(rng, 2, 5, 3, 2, 4), gaussian(rng, 2, 1, 3, 2, 6)
    surface = bk.Surface(np.ones((6, 4)), R if batched else R[1, 0])
    last = Items(H, {"streams": 1, "noise_power": 1, "surface": surface}, 3)[3].scenario()
    assert (last.users.kind, last.streams) == ("subcarriers", 1)
    assert np.array_equal(last.channels, H[1, 3:])
    assert np.array_equal(last.surface.reflected, R[1, 0])


@pytest.mark.parametrize(
    ("shape", "keywords", "message"),
    [
        ((2, 3, 2, 4), {}, "give streams"),
        ((2, 3, 4), {"streams": 1}, "leave streams out"),
        ((2, 3, 2, 4), {"streams": 3}, "at most 2"),
        (
            (2, 3, 2, 4),
            {"streams": 1, "surface": bk.Surface(np.ones((5, 4)), np.ones((3, 5)))},
            r"\(3, 2, 5\)",
        ),
    ],
)
def test_axes_that_do_not_fit_are_named(shape, keywords, message):
    with pytest.raises(bk.InputError, match=message):
        bk.Scenario.from_subcarriers(np.ones(shape), noise_power=1, **keywords)
