"""Designs from a codebook, against every choice of codewords with a linear program for its powers."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import linprog

import beamkit as bk
from beamkit.beamforming.goals import GOALS
from beamkit.cli import main
from tests.planted import AMPLITUDES, FEATURES, Planted
from tests.support import gaussian, seeds, sinr

GROUPS, PANEL = np.array([0, 1, 0]), bk.PlanarArray(1, 4, slants_deg=(-45, 45))
BOOK, H = bk.codebooks.type_i(4, 1), bk.channels.rayleigh(3, 8, seed=1)
OTHERS = [it for it in (*FEATURES, *AMPLITUDES) if it not in ("iq_bits", "rf_chains")]


def cell(channels=H, **keywords):
    usual = {"groups": GROUPS, "noise_power": 1, "sinr_db": 0, "max_power": 10, "codebook": BOOK}
    return bk.Scenario.from_channels(channels, **usual | keywords)


def assert_codewords(design, book=BOOK):
    words = np.moveaxis(book[:, design.codewords], 0, -2)
    lengths = np.linalg.norm(design.weights, axis=-2, keepdims=True)
    assert np.allclose(design.weights, lengths * words / np.linalg.norm(words, axis=-2, keepdims=True))


class Small:
    """Six random codewords, and users near two of them, under a total limit, per-antenna limits and a cap."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.book, self.primary = gaussian(rng, 4, 6), gaussian(rng, 1, 4)
        self.H = np.linalg.pinv(self.book[:, :2])[GROUPS] * 2 + 0.6 * gaussian(rng, 3, 4)
        limits = {"max_antenna_power": 4, "primary_channels": self.primary, "max_interference": 6}
        self.scenario = cell(self.H, codebook=self.book, **limits)
        unit = self.book / np.linalg.norm(self.book, axis=0)
        self.choices = [unit[:, it] for it in product(range(6), repeat=2)]

    def loads(self, beams):
        return np.vstack([np.ones(2) / 10, abs(beams) ** 2 / 4, abs(self.primary @ beams) ** 2 / 6])

    def least(self, targets, cost=lambda beams: np.ones(2), floor=0):
        """The least cost of any choice that meets the SINR targets, and puts `floor` watts on antenna 0."""
        signs, best = np.where(GROUPS[:, None] == np.arange(2), -1, np.c_[targets]), np.inf
        for beams in self.choices:
            rows = np.vstack([signs * abs(self.H @ beams) ** 2, self.loads(beams), -(abs(beams[0]) ** 2)])
            found = linprog(cost(beams), rows, np.r_[-np.asarray(targets), np.ones(6), -floor])
            best = min(best, found.fun) if found.success else best
        return best

    def rates(self):
        """The groups' rates for every choice, on a fine grid of the powers that reach a limit."""
        shares, found = np.linspace([0, 1], [1, 0], 2001), []
        for beams in self.choices:
            powers = shares / (shares @ self.loads(beams).T).max(axis=1, keepdims=True)
            rates = np.log2(1 + sinr(self.H, GROUPS, beams * np.sqrt(powers[:, None]), 1))
            found.append(np.c_[rates[:, ::2].min(axis=1), rates[:, 1]])
        return np.vstack(found)


@given(seeds)
@settings(max_examples=4)
def test_the_least_power_and_leakage_are_those_of_the_best_choice(seed):
    small = Small(seed)
    costs = {"min-power": lambda it: np.ones(2), "min-leakage": lambda it: abs(small.primary[0] @ it) ** 2}
    for goal, cost in costs.items():
        design, best = bk.design(small.scenario, goal=goal), small.least(np.ones(3), cost)
        assert design.status == ("optimal" if best < np.inf else "infeasible")
        if design.found:
            assert_codewords(design, small.book)
            assert design.bound <= best * (1 + 1e-7) and design.objective == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("seed", [2, 3])
def test_a_floor_is_met_with_the_least_power(seed):
    small, floor = Small(seed), bk.QuadraticConstraint(np.diag([1.0, 0, 0, 0]), lower=2)
    design, best = bk.design(small.scenario.replace(constraints=[floor])), small.least(np.ones(3), floor=2)
    assert design.status == "optimal" and design.bound <= best and best > small.least(np.ones(3))
    assert design.power == pytest.approx(best, rel=2e-3)


@pytest.mark.parametrize("seed", range(2))
def test_no_choice_has_a_larger_margin(seed):
    small = Small(seed)
    design = bk.design(small.scenario, goal="max-min")
    assert design.bound - design.objective < 1e-3
    assert small.least(np.full(3, 10 ** (design.bound / 10 + 1e-6))) == np.inf
    assert small.least(np.full(3, 10 ** (design.objective / 10 - 1e-6))) < np.inf


@pytest.mark.parametrize("seed", range(3))
def test_rates_are_proved_best(seed):
    rates = (small := Small(seed)).rates()
    values = {
        "sum-rate": rates.sum(1),
        "proportional-fair": rates.prod(1) ** 0.5,
        "max-min-rate": rates.min(1),
    }
    for goal, value in values.items():
        design = bk.design(small.scenario.replace(rate=0), goal=goal)
        assert design.status == "optimal" and design.bound >= value.max()
        assert design.objective == pytest.approx(value.max(), rel=2e-3)


@pytest.mark.parametrize("seed", range(2))
def test_the_most_users_are_those_of_the_best_choice(seed):
    small = Small(seed)
    best = max(sum(it) for it in product((0, 1), repeat=3) if small.least(8 * np.array(it)) < np.inf)
    design = bk.design(small.scenario.replace(sinr_db=bk.to_db(8)), goal="most-users")
    assert 0 < best < 3 and design.objective == design.bound == best


def test_a_search_that_is_not_exhaustive_has_the_bound_of_free_weights():
    scenario = cell(bk.channels.rayleigh(6, 8, seed=0), groups=6, sinr_db=-20)
    design = bk.design(scenario, goal="max-min", effort="fast")
    free = bk.design(scenario.replace(codebook=None), goal="max-min")
    assert design.status == "feasible" and design.bound == pytest.approx(free.objective, abs=0.01)
    assert design.reference_objective == pytest.approx(free.objective, abs=0.01)
    assert "Without codebook" in str(design) and ", ".join(map(str, design.codewords)) in str(design)


def test_branch_and_bound_keeps_to_its_nodes_and_its_gap():
    short = bk.design(cell(groups=3), goal="max-min", method=bk.solvers.BranchAndBound(max_nodes=5))
    full = bk.design(cell(groups=3), goal="max-min", method=bk.solvers.BranchAndBound(gap_db=1e-3))
    assert (short.status, short.stop_reason, full.stop_reason) == ("feasible", "node-limit", "proved")
    assert short.bound > full.bound >= short.objective and full.gap_db < 1e-5


def test_a_proof_that_no_choice_will_do_names_the_codebook():
    design = bk.design(cell(sinr_db=12, max_power=None, codebook=BOOK[:, ::9]))
    assert design.status == "infeasible" and design.codewords is None
    assert design.conflict.limits == ("codebook",) and "the codebook" in design.reason


def test_mrt_takes_each_users_strongest_codeword():
    design = bk.design(cell(groups=3, sinr_db=None), goal="max-min-rate", method="mrt")
    assert np.array_equal(design.codewords, abs(H @ BOOK).argmax(axis=1))


def test_a_beam_that_is_off_has_no_codeword():
    design = bk.design(cell(H[[0, 0]] * [[1], [0.5]], groups=2, sinr_db=None), goal="sum-rate")
    assert design.codewords.tolist() == [abs(H[0] @ BOOK).argmax(), -1]


def test_other_hardware_leaves_some_codewords():
    design = bk.design(cell(phase_bits=2, sinr_db=-5), goal="max-min")
    on_grid = np.isclose((BOOK * 8**0.5) ** 4, 1).all(axis=0)
    alone = bk.design(cell(codebook=BOOK[:, on_grid], sinr_db=-5), goal="max-min")
    assert on_grid[design.codewords].all() and design.objective == pytest.approx(alone.objective)
    fixed = bk.design(cell(modulus=0.5, sinr_db=None), goal="max-min-rate")
    pairs = 2**0.5 * BOOK.T[list(product(range(64), repeat=2))].mT
    assert fixed.objective == pytest.approx(np.log2(1 + sinr(H, GROUPS, pairs, 1).min(axis=1).max()))


def test_weights_that_are_no_codewords_are_refused():
    design = bk.design(cell())
    assert bk.Design.from_weights(cell(), design.weights).found
    for weights in 1j * design.weights, design.weights + 1e-4:
        assert "the codebook" in bk.Design.from_weights(cell(), 1.1 * weights).reason


def test_a_mask_holds_and_changes_the_choice():
    free, angles = bk.design(cell()), np.linspace(-90, 90, 721)
    pattern = bk.eirp(PANEL, free.weights, angles).sum(axis=-1)
    at, limit = angles[pattern.argmax()], pattern.max() / 2
    design = bk.design(cell(array=PANEL, eirp_masks=[bk.EirpMask((at - 2, at + 2), max_eirp=limit)]))
    assert design.status == "optimal" and design.power > free.power
    assert bk.eirp(PANEL, design.weights, np.linspace(at - 2, at + 2)).sum(axis=-1).max() <= limit * 1.003


def test_without_users_the_codeword_that_covers_a_sector_best_is_chosen():
    book, sector = bk.codebooks.dft(line := bk.LinearArray(8), 4), np.linspace(10, 25, 301)
    scenario = bk.Scenario(
        [],
        noise_power=None,
        array=line,
        eirp_masks=[bk.EirpMask((10, 25), min_eirp=1)],
        max_power=1,
        codebook=book,
    )
    design, floors = bk.design(scenario, goal="max-min"), bk.eirp(line, book, sector).min(axis=0)
    assert design.status == "optimal" and design.codewords.tolist() == [floors.argmax()]


@pytest.mark.slow
def test_each_block_of_a_band_has_its_own_codewords():
    tones = bk.channels.rayleigh(4, 8, seed=2)[:, None]
    band = bk.Scenario.from_band(tones, block=1, noise_power=1, max_power=10, codebook=BOOK)
    design = bk.design(band, goal="sum-rate", effort="fast")
    assert np.array_equal(design.codewords, abs(tones @ BOOK).argmax(axis=-1))
    assert_codewords(design)


@pytest.mark.slow
def test_an_objective_that_is_the_power_or_a_distance_finds_the_best_choice():
    power = bk.Objective(lambda W: (np.linalg.norm(W) ** 2, 2 * W))
    assert bk.design(cell(), goal=power).objective == pytest.approx(bk.design(cell()).power, rel=1e-3)
    wanted = gaussian(np.random.default_rng(0), 8, 2)
    distance = bk.Objective(lambda W: (np.linalg.norm(W - wanted) ** 2, 2 * (W - wanted)))
    design, overlaps = bk.design(cell(sinr_db=None), goal=distance), (BOOK.conj().T @ wanted).real
    assert np.allclose(design.weights, BOOK[:, overlaps.argmax(axis=0)] * overlaps.max(axis=0), atol=1e-3)


@pytest.mark.slow
def test_an_extra_stream_is_off_unless_it_serves_a_floor():
    design = bk.design(cell(extra_streams=1), goal="max-min")
    assert design.status == "optimal" and design.codewords[2] == -1
    assert design.objective == pytest.approx(bk.design(cell(), goal="max-min").objective)
    floor = {"array": PANEL, "eirp_masks": [bk.EirpMask(-40, min_eirp=6)], "sinr_db": -10}
    with_one, without = (bk.design(cell(extra_streams=it, **floor)) for it in (1, 0))
    assert with_one.power <= without.power * (1 + 1e-4) and with_one.bound <= without.bound * 1.003
    assert_codewords(with_one)


@pytest.mark.slow
def test_a_common_stream_has_a_codeword_too_and_saves_power():
    scenario = cell(gaussian(np.random.default_rng(0), 3, 8), groups=3)
    design = bk.design(scenario.replace(common_stream=True))
    assert design.power < 0.9 * bk.design(scenario).bound and design.codewords[3] >= 0
    assert_codewords(design)


def test_a_batch_has_the_codewords_of_its_items():
    channels = np.array([H, 0 * H, H[::-1] * 2])
    batch = bk.design_batch(channels, groups=GROUPS, noise_power=1, sinr_db=0, max_power=10, codebook=BOOK)
    alone = [bk.design(cell(it)).codewords for it in channels[::2]]
    assert np.array_equal(batch.codewords, [alone[0], [-1, -1], alone[1]])


@pytest.mark.parametrize("suffix", ["npz", "json", "mat"])
def test_it_is_saved_and_verified(suffix, tmp_path):
    bk.save_design(design := bk.design(cell()), path := tmp_path / f"design.{suffix}")
    loaded = bk.load_design(path)
    assert np.array_equal(loaded.scenario.codebook, BOOK) and loaded.status == "optimal"
    assert np.array_equal(loaded.codewords, design.codewords) and main(["verify", str(path)]) == 0


def test_the_flag_takes_a_name_or_a_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("H.npy", H), np.save("book.npy", BOOK)
    command = ["design", "H.npy", "--groups", "0,1,0", "--noise-power", "1W", "--sinr-db", "0", "--codebook"]
    for given_book in "type-i-4x1", "book.npy":
        assert main([*command, given_book, "--out", f"{given_book}.npz"]) == 0
        assert np.array_equal(bk.load_design(f"{given_book}.npz").codewords, bk.design(cell()).codewords)
    for wrong, message in ("type-ii", "no name such as"), ("dft", "--array"), ("type-i-2x1", "8 antennas"):
        assert main([*command, wrong]) == 2 and message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"codebook": BOOK.T}, "transpose"),
        ({"codebook": "dft"}, "beamkit.codebooks"),
        ({"codebook": BOOK * (np.arange(64) != 5)}, "Column 5"),
        ({"codebook": BOOK * np.nan}, "codebook"),
        ({"iq_bits": 8}, "no longer that codeword"),
        ({"rf_chains": 2}, "the whole beam"),
        ({"taper": np.hamming(8)}, r"taper\[:, None\]"),
        ({"max_antenna_power": np.arange(8)}, "dead"),
        ({"serving_antennas": {0: "0-3", 1: "0-7"}}, "suits group 0"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(bk.InputError, match=message):
        bk.design(cell(**keywords))


@pytest.mark.slow
@pytest.mark.parametrize("feature", OTHERS)
def test_each_feature_under_each_goal_does_as_well_as_a_planted_choice(feature):
    for goal, extra in product(GOALS, (0, 1)):
        planted = Planted(["codebook", feature], goal, seed=OTHERS.index(feature), extra=extra)
        planted.check(design := bk.design(planted.scenario, goal=goal, effort="fast"))
        assert planted.loss(design.objective) < 1e-3
