"""Quantised phases, hybrid arrays and surfaces, against exhaustive search and closed forms."""

import itertools
from unittest.mock import Mock

import numpy as np
import pytest

import beamkit as bk
from beamkit.beamforming.loops import margins
from tests.support import gaussian, sinr


def scenario(H, **keywords):
    return bk.Scenario.from_channels(H, **{"sinr_db": 10, "noise_power": 1} | keywords)


def every_choice(bits, count):
    return np.exp(2j * np.pi / 2**bits * np.array(list(itertools.product(range(2**bits), repeat=count))))


@pytest.mark.parametrize(("bits", "antennas"), [(1, 10), (2, 6), (3, 4)])
def test_one_beam_is_the_best_of_all_choices(rng, bits, antennas):
    H = gaussian(rng, 4, antennas)
    least = 10 * antennas / (abs(every_choice(bits, antennas) @ H.T) ** 2).min(axis=1).max()
    design = bk.design(scenario(H, phase_bits=bits))
    assert design.power == pytest.approx(least)
    assert design.reference_objective <= design.lower_bound * 1.5
    assert design.lower_bound <= least


def test_two_beams_are_the_best_of_all_choices(rng):
    H, choices = gaussian(rng, 2, 4), every_choice(2, 4)
    first, second = (abs(choices @ H.T) ** 2).T
    a, b, c, d = first[:, None] / 4, first[None], second[:, None], second[None] / 4  # the targets are 4
    with np.errstate(all="ignore"):
        powers = np.where(a * d > b * c, 4 * (a + b + c + d) / (a * d - b * c), np.inf)
    assert bk.design(scenario(H, groups=2, sinr_db=bk.to_db(4), phase_bits=2)).power == pytest.approx(
        powers.min()
    )


def test_the_search_beats_rounding_and_a_baseline_is_only_rounded(rng):
    H = gaussian(rng, 2, 32)
    quantised = scenario(H, groups=2, sinr_db=0, phase_bits=2)
    matched = bk.design(quantised, method="mrt", effort="fast")
    turned = bk.design(quantised.replace(phase_bits=None, modulus="constant"), method="mrt").weights
    assert np.allclose(np.sign(turned * H.T), np.sign(turned * H.T)[0])
    assert np.allclose(np.sign(matched.weights), 1j ** np.rint(np.angle(turned) / (np.pi / 2)))
    assert bk.design(quantised, effort="fast").power < 0.98 * matched.power


def test_phase_bits_imply_a_modulus_only_while_they_are_set():
    quantised = scenario(np.eye(2), phase_bits="3")
    assert (quantised.phase_bits, quantised.modulus) == (3, "constant")
    assert quantised.replace(phase_bits=None).modulus is None
    assert quantised.replace(rf_chains=1).modulus is None
    assert quantised.replace(modulus=2).replace(phase_bits=None).modulus == 2
    assert bk.evaluate(quantised, 10 * np.exp([0.1j, 0j])).violation == pytest.approx(0.1)


@pytest.mark.parametrize("hardware", [{"rf_chains": 4}, {"rf_chains": 5}, {"rf_chains": 8, "phase_bits": 1}])
def test_enough_chains_equal_the_digital_design(rng, hardware):
    digital = scenario(gaussian(rng, 4, 8), groups=2)
    hybrid = bk.design(digital.replace(**hardware))
    assert hybrid.power == pytest.approx(bk.design(digital).power)
    assert np.allclose(hybrid.analog @ hybrid.digital, hybrid.weights)


def test_subarrays_for_one_user_have_a_closed_form(rng):
    h = gaussian(rng, 12)
    design = bk.design(scenario(h, rf_chains=3, connection="subarray"), effort="fast")
    least = 10 / (abs(h).reshape(3, 4).sum(axis=1) ** 2 / 4).sum()
    assert design.power == pytest.approx(least, rel=1e-4)
    assert f"the hardware costs {bk.to_db(least * np.vdot(h, h).real / 10):.2f} dB" in str(design)


def test_too_few_chains_are_proved_so(rng):
    crowded = scenario(gaussian(rng, 3, 8), groups=3, rf_chains=2)
    design = bk.design(crowded, effort="fast")
    assert (design.status, design.conflict.users, design.conflict.limits) == (
        "infeasible",
        (0, 1, 2),
        ("rf_chains",),
    )
    assert "Too few RF chains" in design.reason
    assert "need at least 3" in design.reason
    assert bk.lower_bound(crowded) == np.inf
    best = bk.design(crowded.replace(max_power=1e4), goal="max-min", effort="fast")
    assert best.bound == pytest.approx(bk.to_db(2 / 10))  # 3 SINR / (1 + SINR) = 2
    assert best.bound - 0.1 < best.margin_db < best.bound
    assert bk.design(crowded.replace(sinr_db=2.5), effort="fast").found


@pytest.mark.parametrize(
    ("options", "searches"),
    [
        ({}, 1),
        ({"channel_error": 0.01}, 1),
        ({"channel_error": 0.01, "max_outage": 0.1}, 2),
        ({"modulus": "constant"}, 2),
    ],
)
def test_the_reference_is_searched_for_unless_it_is_the_relaxation(rng, monkeypatch, options, searches):
    hybrid = scenario(gaussian(rng, 2, 6), groups=2, rf_chains=4, **options)
    digital = bk.design(hybrid.replace(rf_chains=None, modulus=None), effort="fast")
    search = Mock(wraps=margins.search)
    monkeypatch.setattr(margins, "search", search)
    assert bk.design(hybrid, effort="fast").reference_objective == pytest.approx(digital.power, rel=1e-3)
    assert search.call_count == searches


def test_a_band_shares_its_analog_stage(rng):
    H = gaussian(rng, 2, 1, 2, 8) + 0.2 * gaussian(rng, 2, 5, 2, 8)
    H[1, 0] = np.nan
    keywords = {"groups": 2, "sinr_db": 5, "noise_power": 1, "effort": "fast", "subcarriers": 2}
    batch, digital = bk.design_batch(H, rf_chains=3, phase_bits=4, **keywords), bk.design_batch(H, **keywords)
    assert batch.found.tolist() == [[True] * 3, [False, True, True]]
    for band, block in np.argwhere(batch.found):
        design = batch[band, block]
        assert np.array_equal(design.analog, batch[band, 2].analog)
        assert (
            sinr(H[band, 2 * block : 2 * block + 2], [0, 1], design.analog @ design.digital, 1).min() > 3.1622
        )
    assert not np.allclose(batch[0, 1].digital, batch[0, 2].digital)
    assert np.nanmax(batch.power / digital.power) < 1.3


@pytest.mark.parametrize("blocked", [False, True])
def test_a_surface_for_one_antenna_has_a_closed_form(rng, blocked):
    direct, incident, reflected = (
        gaussian(rng, 1, 1) * (not blocked),
        gaussian(rng, 20, 1),
        gaussian(rng, 1, 20),
    )
    aided = scenario(direct, surface=bk.Surface(incident, reflected))
    design, least = bk.design(aided), 10 / (abs(direct) + abs(reflected) @ abs(incident)).item() ** 2
    assert design.status == "optimal"
    assert [design.power, bk.lower_bound(aided)] == pytest.approx([least, least], rel=2e-4)
    assert ("No surface  no design was found" if blocked else "the surface gains") in str(design)
    short = bk.design(aided.replace(max_power=0.99 * least))
    assert (short.status, short.conflict.limits) == ("infeasible", ("max_power",))
    assert short.conflict.power_needed == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize(("bits", "elements"), [(1, 10), (2, 6)])
def test_a_quantised_surface_against_every_choice(rng, bits, elements):
    excess = []
    for _ in range(3):
        direct, incident, reflected = (
            gaussian(rng, 2, 2),
            gaussian(rng, elements, 2),
            gaussian(rng, 2, elements),
        )
        H = direct + (reflected * every_choice(bits, elements)[:, None]) @ incident
        gains, overlap = (abs(H) ** 2).sum(axis=2).T, abs(np.vecdot(H[:, 0], H[:, 1]))
        both = (gains.sum(axis=0) - 2 * overlap) / (gains.prod(axis=0) - overlap**2)
        least = 10 * np.where(overlap >= gains.min(axis=0), 1 / gains.min(axis=0), both).min()
        design = bk.design(scenario(direct, surface=bk.Surface(incident, reflected, phase_bits=bits)))
        assert design.lower_bound <= least <= design.power * (1 + 1e-6)
        excess.append(bk.to_db(design.power / least))
    assert np.mean(excess) < 0.05


def test_a_surface_cancels_the_path_to_a_primary_user(rng):
    surface = bk.Surface(gaussian(rng, 8, 1), gaussian(rng, 1, 8), gaussian(rng, 1, 8))
    shared = scenario([[1]], primary_channels=[[1]], max_interference=1e-3, surface=surface)
    design = bk.design(shared, effort="fast")
    leak = 1 + (surface.primary_reflected * design.reflection) @ surface.incident
    assert abs(leak @ design.weights).item() ** 2 <= 1e-3 * (1 + 1e-6)
    assert design.reference_objective is None


@pytest.mark.parametrize("hardware", [{"phase_bits": 3}, {"rf_chains": 2, "phase_bits": 3}])
def test_a_surface_and_a_mask_go_with_other_hardware(rng, hardware):
    array, surface = bk.LinearArray(8), bk.Surface(gaussian(rng, 6, 8), gaussian(rng, 2, 6))
    mask = bk.EirpMask(azimuth_deg=(30, 50), max_eirp=0.05)
    both = scenario(gaussian(rng, 2, 8), surface=surface, array=array, eirp_masks=[mask], **hardware)
    design = bk.design(both, effort="fast")
    assert bk.eirp(array, design.weights, np.linspace(30, 50, 200)).max() <= 0.05 * 1.003
    assert bk.Design.from_weights(
        both, design.weights, analog=design.analog, reflection=design.reflection
    ).found


def test_selecting_users_cuts_the_surface(rng):
    surface = bk.Surface(gaussian(rng, 4, 2), gaussian(rng, 3, 4), gaussian(rng, 2, 4))
    part = scenario(gaussian(rng, 3, 2), primary_channels=np.eye(2), surface=surface).select([2, 0], [1])
    assert np.array_equal(part.surface.reflected, surface.reflected[[2, 0]])
    assert np.array_equal(part.surface.primary_reflected, surface.primary_reflected[[1]])


SURFACE = bk.Surface(np.ones((3, 4)), np.ones((2, 3)))


@pytest.mark.parametrize(
    ("hardware", "stages", "fault"),
    [
        ({"phase_bits": 2}, {}, "violate the 2-bit phase grid"),
        (
            {"rf_chains": 1},
            {"analog": np.full((4, 1), 0.9)},
            "an analog stage that the phase shifters cannot",
        ),
        ({"rf_chains": 1}, {"analog": [[1], [1], [1], [-1]]}, "not a product of the analog stage"),
        ({"rf_chains": 2, "connection": "subarray"}, {"analog": np.ones((4, 2))}, "analog stage that"),
        ({"rf_chains": 1, "phase_bits": 1}, {"analog": np.full((4, 1), 1j)}, "analog stage that"),
        ({"surface": SURFACE}, {"reflection": [1, 1, 2]}, "a reflection that the surface cannot give"),
    ],
)
def test_settings_that_hardware_cannot_load_are_not_feasible(hardware, stages, fault):
    given = bk.Design.from_weights(scenario(np.ones((2, 4)), **hardware), np.full(4, 9 + 9j), **stages)
    assert given.status == "not-found"
    assert fault in str(given)


@pytest.mark.parametrize(
    ("hardware", "options", "message"),
    [
        ({"phase_bits": 0}, {}, "phase_bits must be a whole number from 1 to 20"),
        ({"phase_bits": 2.5}, {}, "phase_bits must be a whole number"),
        ({"rf_chains": 5}, {}, "at most one chain per antenna"),
        ({"rf_chains": 3, "connection": "subarray"}, {}, "4 antennas do not split into 3"),
        ({"connection": "subarray"}, {}, "rf_chains is needed"),
        ({"rf_chains": 2, "connection": "partial"}, {}, "connection"),
        ({"rf_chains": 2, "serving_antennas": np.ones(4)}, {}, "not supported together"),
        ({"rf_chains": 2}, {"method": "zf"}, 'The method "zf" is not supported together with rf_chains'),
        ({"surface": [SURFACE]}, {}, "must be one Surface"),
        ({"surface": {"incident": np.ones((4, 3)), "reflected": np.ones((2, 3))}}, {}, "Transpose"),
        ({"surface": bk.Surface(np.ones((3, 4)), np.ones(3))}, {}, r"give \(users, elements\) = \(2, 3\)"),
    ],
)
def test_refusals(hardware, options, message):
    with pytest.raises(bk.InputError, match=message):
        bk.design(scenario(np.ones((2, 4)), **hardware), **options)


def test_nothing_ignores_a_surface():
    aided = scenario(np.ones((2, 4)), surface=SURFACE)
    for call in (bk.evaluate, bk.Design.from_weights):
        with pytest.raises(bk.InputError, match="give reflection="):
            call(aided, np.ones(4))
    with pytest.raises(bk.InputError, match="not QCQPs"):
        bk.to_qcqp(aided)
    with pytest.raises(bk.InputError, match=r"give \(users, rx, elements\)"):
        bk.Scenario.from_mimo(np.ones((2, 2, 4)), noise_power=1, surface=SURFACE)
    wideband = bk.Scenario.from_subcarriers(np.ones((3, 2, 4)), noise_power=1, surface=SURFACE)
    for it in aided, wideband:
        assert bk.evaluate(it, np.ones(4), reflection=[1, 1, -1]).sinr_db == pytest.approx(bk.to_db([64, 64]))


def test_a_surface_serves_the_most_users():
    """In phase, the four paths give a user a gain of 64, where the direct one gives 4."""
    weak = scenario([[1] * 4, [0] * 4], max_power=10 / 50, surface=SURFACE)
    design = bk.design(weak, goal="most-users")
    assert design.served.tolist() == [True, False]
    assert design.power == pytest.approx(10 / 64, rel=1e-3)


def test_a_hybrid_array_keeps_an_equality():
    exactly = bk.QuadraticConstraint(np.eye(4), 5, 5)
    assert bk.design(scenario(np.ones((2, 4)), rf_chains=2, constraints=exactly)).power == pytest.approx(5)


def test_a_surface_with_no_time_for_its_bound_keeps_a_looser_one():
    H, incident, reflected = (
        bk.channels.rayleigh(*size, seed=k) for k, size in enumerate([(2, 4), (8, 4), (2, 8)])
    )
    scenario = bk.Scenario.from_channels(H, groups=2, noise_power=1, surface=bk.Surface(incident, reflected))
    hurried, full = (bk.design(scenario, effort="fast", time_limit=it).bound for it in (1e-9, None))
    assert 0 < hurried < 0.9 * full


@pytest.mark.parametrize("path", [None, [[0.1]]])
def test_the_report_says_if_the_reflection_to_primary_users_is_ignored(path):
    surface = bk.Surface([[1, 1]], [[1]], path)
    scenario = bk.Scenario.from_channels([[1, 0]], noise_power=1, primary_channels=[[0, 1]], surface=surface)
    assert ("no primary_reflected" in str(bk.design(scenario, effort="fast"))) == (path is None)


def test_a_number_of_chains_cannot_be_read_as_a_user():
    scenario = bk.Scenario.from_channels(np.eye(2), groups=2, sinr_db=10, noise_power=1, rf_chains=1)
    assert "with 1 RF chain, no analog stage serves users 0 and 1 together." in bk.design(scenario).reason
