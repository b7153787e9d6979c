"""Two field components, against closed forms, sums over single slants and CVXPY."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beamkit as bk
from beamkit.sweeps.digest import digest

CROSS, TURN = (-45, 45), np.arange(-180, 180, 3.0)
ELLIPTICAL = {
    "azimuth_deg": TURN,
    "responses": 2 + np.cos(np.radians(TURN)),
    "phi_responses": 0.5j + 0 * TURN,
}


def beams(antennas, groups=2, seed=0):
    return bk.channels.rayleigh(antennas, groups, seed=seed)


def apart(single, W, *angles, **keywords):
    """The EIRP of two orthogonal slants, each of which radiates as the array `single` does."""
    return sum(bk.eirp(single, half, *angles, **keywords) for half in np.split(W, 2, axis=-2))


@settings(max_examples=10, derandomize=True, deadline=None)
@given(
    st.floats(-90, 90), st.sampled_from([(bk.LinearArray, 5), (bk.PlanarArray, 2, 3), (bk.CircularArray, 4)])
)
def test_orthogonal_slants_add_in_power(slant, kind):
    single, dual = (
        kind[0](*kind[1:], element="38.901", frequency=1e9, slants_deg=it)
        for it in (None, (slant, slant + 90))
    )
    W, at = beams(dual.num_antennas), (TURN[::7, None], [-40, 0, 75])
    expected = apart(single, W, *at, frequency=1.2e9)
    np.testing.assert_allclose(bk.eirp(dual, W, *at, frequency=1.2e9), expected)
    np.testing.assert_allclose((abs(dual.fields(*at, frequency=1.2e9) @ W) ** 2).sum(axis=-2), expected)


def test_slants_sixty_degrees_apart_interfere_by_half():
    pair = bk.AntennaArray([[0, 0, 0]] * 2, slants_deg=[10, 70])
    assert bk.eirp(pair, [1, 1], 33, 12) == pytest.approx(1 + 1 + 2 * 0.5)


def test_a_slant_turns_both_components_of_an_element():
    line = bk.LinearArray(3, element=ELLIPTICAL, slants_deg=(0, 90))
    np.testing.assert_allclose(line.fields(0)[:, [0, 3]], [[3, -0.5j], [0.5j, 3]])
    W = beams(6)
    np.testing.assert_allclose(bk.eirp(line, W, TURN), (abs(line.fields(TURN) @ W) ** 2).sum(axis=1))


def test_a_measured_array_keeps_both_components():
    dual, W = bk.LinearArray(3, slants_deg=(-30, 45)), beams(6)
    theta, phi = dual.fields(TURN).swapaxes(0, 1)
    measured = bk.MeasuredArray(theta, TURN, phi_responses=phi)
    assert measured.num_antennas == 6
    np.testing.assert_allclose(measured.fields(TURN + 1), dual.fields(TURN + 1), atol=1e-4)
    np.testing.assert_allclose(bk.eirp(measured, W, TURN + 1), bk.eirp(dual, W, TURN + 1), rtol=1e-3)


def test_noise_in_the_weak_component_gives_no_warning():
    theta = bk.LinearArray(3).steering(TURN)
    bk.MeasuredArray(theta, TURN, phi_responses=1e-3 * beams(len(TURN), 3))


def test_receivers_take_their_own_polarisation():
    dual = bk.LinearArray(1, slants_deg=CROSS)
    half = 0.5**0.5
    H = bk.channels.line_of_sight(dual, 0, polarisation=[45, "-45 deg", "Vertical", "horizontal"])
    np.testing.assert_allclose(H, [[0, 1], [1, 0], [half, half], [-half, half]], atol=1e-14)
    np.testing.assert_allclose(dual.steering(0), H[2])
    assert bk.LinearArray(1, slants_deg=90).steering(0) == pytest.approx(1)
    # A field along +x that turns from down to +y, and so from +y to +z, is right-handed.
    right = bk.LinearArray(1, slants_deg=(0, 90)).steering([0, 0], polarisation=["rhcp", "lhcp"]) @ [
        half,
        -1j * half,
    ]
    np.testing.assert_allclose(abs(right), [1, 0], atol=1e-14)


def test_a_default_receiver_that_misses_the_field_gives_a_warning():
    horizontal = bk.LinearArray(2, element=ELLIPTICAL | {"responses": 0 * TURN})
    with pytest.warns(UserWarning, match="Give their polarisation"):
        bk.channels.line_of_sight(horizontal, [0, 20])


@pytest.mark.parametrize("model", ["rician", "geometric", "one_ring"])
def test_scattering_models_take_a_polarisation(model):
    draw, seed = getattr(bk.channels, model), {} if model == "one_ring" else {"seed": 1}
    H = draw(bk.LinearArray(2, slants_deg=CROSS), [10, -30], polarisation=CROSS, **seed)
    used = abs(H).reshape(2, -1, 4).max(axis=1) > 1e-12
    assert used.tolist() == [[True, True, False, False], [False, False, True, True]]


def test_figures_of_one_beam_on_each_slant():
    line, dual = bk.LinearArray(8), bk.LinearArray(8, slants_deg=CROSS)
    w = line.steering(20).conj()
    one, both = bk.beam_metrics(line, w), bk.beam_metrics(dual, np.r_[w, -1j * w])
    for name, value in vars(one).items():
        np.testing.assert_allclose(getattr(both, name), value * (2 if name == "eirp" else 1), rtol=1e-4)


def test_a_horizontal_dipole_has_its_directivity_and_no_sidelobe_in_its_mirror_image():
    azimuth, elevation = np.radians(np.meshgrid(TURN[::4], np.arange(-90, 91, 10), indexing="ij"))
    dipole = {"responses": np.sin(elevation) * np.sin(azimuth), "phi_responses": np.cos(azimuth)}
    dipole |= {"azimuth_deg": TURN[::4], "elevation_deg": np.arange(-90, 91, 10)}
    alone = bk.beam_metrics(bk.LinearArray(1, element=dipole), [1])
    assert alone.directivity_dbi == pytest.approx(bk.to_db(1.5), abs=0.01)
    line = bk.AntennaArray([[n / 4, 0, 0] for n in range(8)], element=dipole)
    flat = bk.AntennaArray(np.vstack([line.positions, np.add(line.positions, [0, 0.5, 0])]), element=dipole)
    assert bk.beam_metrics(flat, flat.steering(0, 40, polarisation=90).conj()).sidelobe_db < -3


@pytest.mark.slow
def test_a_ceiling_costs_the_power_that_cvxpy_finds():
    import cvxpy as cp

    single, dual = bk.LinearArray(4), bk.LinearArray(4, slants_deg=CROSS)
    H, azimuths = beams(1, 8), np.linspace(20, 60, 81)
    masks = [bk.EirpMask((20, 60), max_eirp=0.05)]
    design = bk.design(bk.Scenario.from_channels(H, sinr_db=10, noise_power=1, array=dual, eirp_masks=masks))
    w, S = cp.Variable(8, complex=True), single.steering(azimuths)
    amplitudes = cp.norm(cp.vstack([S @ w[:4], S @ w[4:]]), axis=0)
    least = cp.Problem(cp.Minimize(cp.norm(w)), [cp.real(H @ w) >= 10**0.5, amplitudes <= 0.05**0.5]).solve()
    assert design.power == pytest.approx(least**2, rel=5e-3)
    assert apart(single, design.weights, azimuths).max() == pytest.approx(0.05, rel=3e-3)


def test_two_slants_fill_a_floor_with_the_least_possible_power():
    """At half a wavelength, the power is the mean EIRP over the sine of the azimuth."""
    dual, masks = bk.LinearArray(3, slants_deg=CROSS), [bk.EirpMask((-90, 90), min_eirp=2)]
    design = bk.design(bk.Scenario([], noise_power=None, array=dual, eirp_masks=masks))
    assert apart(bk.LinearArray(3), design.weights, np.linspace(-90, 90, 721)).min() >= 2 * 0.997
    assert design.power == pytest.approx(2, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"block": 2}, {"phase_bits": 4}, {"rf_chains": 4}])
def test_masks_hold_on_every_subcarrier_and_with_hardware(options):
    single, dual = (bk.LinearArray(8, frequency=10e9, slants_deg=it) for it in (None, CROSS))
    offsets = np.linspace(-5e8, 5e8, 4)
    H = bk.channels.rician(dual, [-30, 0], polarisation=[20, "lhcp"], frequency_offsets=offsets, seed=0)
    masks = [bk.EirpMask((30, 60), max_eirp=0.2), bk.EirpMask((-70, -60), min_eirp=0.5)]
    build = bk.Scenario.from_band if "block" in options else bk.Scenario.from_subcarriers
    shared = {"array": dual, "frequency_offsets": offsets, "eirp_masks": masks}
    design = bk.design(build(H, groups=2, sinr_db=3, noise_power=1, **shared, **options), effort="fast")
    assert design.found
    for k, offset in enumerate(offsets):
        W = design.weights[k // 2] if "block" in options else design.weights
        high, low = (
            apart(single, W, np.linspace(*it.azimuth_deg, 301), frequency=10e9 + offset).sum(axis=1)
            for it in masks
        )
        assert high.max() <= 0.2 * 1.003
        assert low.min() >= 0.5 / 1.003


@pytest.mark.parametrize(
    "array",
    [
        bk.LinearArray(2, slants_deg=CROSS),
        bk.PlanarArray(2, 1, order="deepmimo", slants_deg=(0, 90)),
        bk.CircularArray(4, element=ELLIPTICAL),
        bk.AntennaArray(np.eye(4)[:, :3], slants_deg=[0, 10, 20, 30]),
        bk.MeasuredArray(np.ones((120, 4)) * 1j, TURN, phi_responses=np.ones((120, 4))),
    ],
)
def test_a_saved_design_keeps_the_polarisation_in_version_3(array, tmp_path):
    design = bk.design(bk.Scenario.from_channels(beams(1, 4), noise_power=1, array=array), method="mrt")
    bk.save_design(design, path := tmp_path / "design.npz")
    assert np.load(path)["version"] == 3
    np.testing.assert_allclose(bk.load_design(path).scenario.array.fields(TURN), array.fields(TURN))


def test_slants_tell_arrays_and_sweeps_apart():
    first, second = (bk.LinearArray(2, slants_deg=it) for it in (CROSS, (0, 90)))
    assert first != second
    assert digest(first) != digest(second)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bk.PlanarArray(2, 2, slants_deg=(45, -135)), "two different ones"),
        (lambda: bk.LinearArray(3, slants_deg=(0, 45, 90)), "use AntennaArray"),
        (lambda: bk.LinearArray(3, slants_deg=np.nan), "within ±180"),
        (lambda: bk.AntennaArray(np.eye(3), slants_deg=CROSS), "one per antenna"),
        (lambda: bk.LinearArray(2).steering(0, polarisation="cross"), "vertical, horizontal"),
        (lambda: bk.LinearArray(2).steering([0, 1, 2], polarisation=CROSS), "polarisation has shape"),
        (lambda: bk.channels.rician(bk.LinearArray(2), [0, 1, 2], polarisation=CROSS), "one per user"),
        (lambda: bk.MeasuredArray(np.ones((120, 2)), TURN, phi_responses=TURN), "same shape"),
    ],
)
def test_faults_are_named(call, message):
    with pytest.raises(bk.InputError, match=message):
        call()
