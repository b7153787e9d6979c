"""Each check rejects wrong answers, and its hint fits the mistake."""

import re

import numpy as np
import pytest

from beamkit import InputError
from beamkit.labs import check
from beamkit.labs.checks import exercises
from tests.labs.groups import lab_marks

# For each exercise: a piece of its solution, what a student might write instead, and a piece of the hint.
MISTAKES = {
    "1.1": [
        ("1j", "-1j", "wrong sign"),
        ("np.radians(azimuth_deg)", "azimuth_deg", "degrees"),
        ("np.sin", "np.cos", "broadside"),
        ("1j", "2j", "whole wavelength"),
        ("1j", "1", "keep the j"),
        ("sines, np.arange(num_antennas)", "np.arange(num_antennas), sines", "transposed"),
    ],
    "1.2": [
        ("H @ W", "H.conj() @ W", "conjugate"),
        ("10 * np.log10", "", "plain ratio"),
        ("10 *", "20 *", "amplitudes"),
        ("axis=1", "axis=0", "axis of the sum"),
        (" - signal", "", "own beam"),
        (" + noise_power", "", "noise is missing"),
        ("+ noise_power", "+ noise_power**2", "σ² already"),
        ("abs(H @ W)", "(H @ W)", "modulus"),
    ],
    "1.3": [(".conj()", "", "conjugate"), (", axis=0", "", "norm 1"), (".conj()", ".real", "Cauchy")],
    "1.4": [
        ("U = H", "H = H.conj(); U = H", "conjugate"),
        (".conj()", "", "where no user is"),
        ("np.linalg.inv", "", "leak"),
    ],
    "1.5": [
        ("bk.from_db(target_db)", "target_db", "plain ratio"),
        ("solve(system", "solve(system.T", "uplink"),
        ("from_db(target_db)", "from_db(target_db / 2)", "amplitudes"),
        ("-gains", "0", "no interference"),
        ("(powers > 0).all()", "True", "np.inf"),
        ("np.full(len(gains), np.inf)", "[np.inf] * len(gains)", "not a list"),
    ],
    "1.6": [
        ("return U /", "return U.conj() /", "conjugate"),
        ("q.copy()", "q", "q.copy()"),
        ("range(1000)", "range(2)", "more than the optimum"),
        ("bk.from_db(target_db)", "target_db", "more than the optimum"),
    ],
    "2.1": [("W.T", "W", "row by row"), ("(num_groups, -1).T", "(-1, num_groups)", "row by row")],
    "2.2": [
        ("h.conj(), h", "h, h.conj()", "wrong factor"),
        ("h.conj(), h", "h, h", "not Hermitian"),
        ("selector, np.outer(h.conj(), h)", "np.outer(h.conj(), h), selector", "Kronecker"),
    ],
    "2.3": [
        ("bk.from_db(target_db)", "target_db", "in dB"),
        (" / noise_power", "", "noise"),
        ("return ", "return -", "sign"),
        ("[group]", "[0]", "diagonal block"),
        ("/ noise_power", "* bk.from_db(target_db)", "-γσ²"),
        ("] = -1", "] -= 1", "own beam"),
    ],
    "2.4": [
        ("np.eye(num_groups), selector", "selector, np.eye(num_groups)", "Kronecker"),
        (" / max_antenna_power", "", "limit"),
    ],
    "2.5": [
        ("[-1]", "[1]", "bounds differ"),
        ("upper=", "lower=", "upper bound"),
        ("groups[k]", "groups[0]", "user 1"),
        ("max(groups) + 1", "len(groups)", "15 unknowns"),
    ],
    "2.6": [
        ("H @ W", "H.conj() @ W", "conjugated"),
        ("bk.from_db(target_db)", "target_db", "in dB"),
        ("H @ W", "H @ np.eye(len(W), dtype=complex) @ W", "MB"),
    ],
    "3.1": [
        ("H @ X @ H.conj().T", "H.conj() @ X @ H.T", "conjugate"),
        ("X.value", "X", ".value"),
        ("X.value", "X.value.real", "is real"),
        (">= 1", ">= 2", "smaller trace"),
        (">= 1", ">= 0.5", "less than 1"),
        (".solve()", "", "until the problem is solved"),
        ("X >> 0, ", "", "unbounded"),
    ],
    "3.2": [
        (" / np.sqrt(2)", "", "twice"),
        ("np.sqrt(eigenvalues.clip(0))", "eigenvalues", "square root"),
        ("1j", "1", "complex"),
        ("(V *", "(V.conj() *", "conjugated"),
        ("@ z", "@ (z / abs(z))", "Gaussian"),
        ("rng.normal", "np.random.default_rng().normal", "same seed"),
    ],
    "3.3": [
        (".min(", ".max(", "weakest"),
        ("axis=0", "", "of its own"),
        ("axis=0)", "axis=0) ** 2", "square"),
    ],
    "3.4": [
        ("(V * eigenvalues.clip(0)) @ V.T", "matrix.clip(0)", "not the entries"),
        ("matrix - plus", "plus - matrix", "keep its sign"),
        ("plus, matrix - plus", "matrix - plus, plus", "comes first"),
        (".clip(0)", ".clip(1)", "wasteful"),
    ],
    "3.5": [
        ("2 * (z", "(z", "factor 2"),
        ("x - z @", "x + z @", "constant"),
        ("penalty * cp", "10 * cp", "passed in"),
        (", nonneg=True", "", "negative"),
        ("cp.sum_squares", "cp.norm", "squared"),
    ],
    "4.1": [
        ("step.violation <= tolerance and ", "", "violates a constraint"),
        ("bk.from_db(gap_db)", "(1 + gap_db)", "in dB"),
        ("step.iteration", "history.index(step)", "count from 1"),
        ("return np.inf", "return 0", "np.inf"),
        ("return np.inf", "pass", "np.inf"),
        ("<= tolerance", "< tolerance", "equal to the tolerance"),
        ("step.objective <=", "bound <= step.objective <=", "below the bound"),
    ],
    "4.2": [
        ("<=", "<", "exactly"),
        (".mean", ".sum", "shares"),
        ("min(axis=1", "min(axis=0", "each problem's"),
    ],
    "4.3": [
        ("np.maximum(0, ", "(", "should be zero"),
        ("2 * x", "x", "half"),
        ("(2 * rho)", "rho", "2 ρ"),
        ("shifted @ problem", "y @ problem", "chain rule"),
        ("(2 * rho)", "2 * rho", "Python reads"),
        ("problem.objective(x)", "x @ x", "needs a conjugate"),
        ("gradients(x)", "gradients(x).conj()", "no conjugate"),
    ],
    "4.4": [
        ("run.rng", "np.random.default_rng()", "same seed"),
        ("run.rng", "np.random.default_rng(0)", "Another seed"),
        ("x = run.start", "x = None", "run.start"),
        ("not run.record(x) or ", "", "history is empty"),
        ("not run.record(x) or", "run.record(x) is None or", "Stop when"),
        ("range(30)", "range(1)", "violates a constraint"),
        ("return x", "return 2 * x", "above the optimum"),
        ("return x", "pass", "returned nothing"),
        ("y = np.maximum", "_ = np.maximum", "update y"),
        ("50.0", "5.0", "ρ = 50"),
        (" or converged", "", "all 30 rounds"),
    ],
    "5.1": [
        (" + 30", "", "milliwatt"),
        (" + 30", " - 30", "30 more"),
        ("G @ W", "G.conj() @ W", "conjugate"),
        ("(abs(G @ W) ** 2).sum(axis=1)", "abs((G @ W).sum(axis=1)) ** 2", "not in amplitude"),
    ],
    "5.2": [
        (".conj()", "", "V^H"),
        ("[len(G) :]", "[:3]", "not zero"),
        ("return ", "return 2 * ", "orthonormal"),
    ],
    "5.3": [
        ("np.sqrt(signal)", "signal", "exactly 2"),
        ("return beam(high)", "return beam(0)", "over its cap"),
        ("return beam(low)", "return beam(1e9)", "not minimal"),
    ],
    "5.4": [
        ("/ lowest", "/ -lowest", "sign"),
        ("[0]", "[-1]", "lowest eigenvalue"),
        (" if lowest < 0 else np.inf", "", "np.inf"),
        ("c @ y >= 0", "False", "nothing is proved"),
        ("c @ y >= 0", "c @ y > 0", "c^T y is exactly 0"),
        ("else np.inf", "else np.inf if lowest > 0 else 0", "λ_min is exactly 0"),
        ("axes=1)", "axes=1).real", "imaginary"),
    ],
    "5.5": [
        ("return high", "return low", "has a design"),
        ("> 0.05", "> 1e-6", "designs"),
        ("> 0.05", "> 1", "to 0.05 dB"),
        ("return np.inf", "return high", "np.inf"),
    ],
    "5.6": [
        ("min(served)", "max(served)", "less power"),
        ("scenario.num_users, 0, -1", "1, scenario.num_users", "More users"),
        ("min(served)[1]", "sets[0]", "cannot all"),
        ("min(served)[1]", "[True, False]", "positions"),
        ("scenario.num_users, 0", "scenario.num_users - 1, 0", "all of them"),
    ],
    "6.1": [(" - 1", "", "1 of log2"), (" * code_rate", "", "code rate"), ("10 * np.log10", "", "in dB")],
    "6.2": [
        (".any(dim=1)", "", "bit error rate"),
        (".mean()", ".sum()", "share"),
        ("-sinr_db / 10", "-sinr_db / 20", "variance"),
    ],
    "6.3": [("np.log", "", "logarithm"), ("[after, after - 1]", "slice(0, -1)", "rising order")],
    "6.4": [("np.ceil", "", "not down"), ("1 - confidence", "confidence", "1 - confidence")],
    "6.5": [
        ("variance / 2", "variance", "twice"),
        ("np.sqrt(variance / 2)", "variance / np.sqrt(2)", "standard deviation"),
        ("bk.from_db(threshold_db)", "threshold_db", "in dB"),
        ("sinr <", "sinr >=", "succeed"),
        ("rng.normal(size=shape) + 1j *", "np.sqrt(2) *", "not real"),
        (".mean(axis=1, keepdims=True)", ".mean()", "that row's"),
    ],
    "7.1": [
        ("np.log2", "np.log", "nats"),
        ("1 + ", "", "1 of log2"),
        (".min()", ".max()", "best user"),
        (".min()", ".mean()", "mean rate"),
        (".min()", ".sum()", "do not add"),
        (" + noise_power", "", "noise is missing"),
        ("H @ W", "H.conj() @ W", "conjugate"),
        (" - signal", "", "others interfere"),
    ],
    "7.2": [
        ("np.maximum(0, ", "(", "negative"),
        ("levels.min()", "levels[-1]", "add up to"),
        ("levels.min()", "min(levels.min(), floors.max())", "higher than every"),
        ("- floors)", "- np.sort(floors))", "order"),
        ("1 / gains", "gains", "the same for every user"),
    ],
    "7.3": [
        ("np.sqrt(power)", "power", "49 W"),
        ("a.conj()", "a", "conjugates"),
        ("total / (total", "abs(own) ** 2 / (total", "not the SINR"),
        ("total / (total - abs(own) ** 2)", "1 - abs(own) ** 2 / total", "not the error"),
        ("own.conj() / total", "own.conj() / (total - abs(own) ** 2)", "own beam"),
        ("q.sum()", "0", "I is missing"),
        ("noise_power / power", "noise_power", "σ² / P"),
        ("norm(V)", "norm(V, axis=0) / np.sqrt(len(H))", "one factor"),
    ],
    "7.4": [
        (".mean()", ".sum()", "number of users"),
        ("return ", "rates = rates[rates > 0]; return ", "no rate"),
        ("rates.mean() ** 2 / (rates**2).mean()", "(rates**2).mean() / rates.mean() ** 2", "inverted"),
        (" ** 2 /", " /", "Square the mean"),
    ],
    "7.5": [
        (" / len(offered)", "", "totals"),
        ("slot / totals", "slot", "highest rate"),
        ("slot / totals", "1 / totals", "received least"),
        ("totals[user] += slot[user]", "totals += slot", "only the user"),
    ],
    "8.1": [
        ("watts.max()", "bk.to_dbm(watts.max())", "in watts"),
        (".sum(axis=1)", ".max(axis=1)", "single beam"),
        ("@ W", "@ W.sum(axis=1, keepdims=True)", "not in amplitude"),
        ("@ W", "@ W.conj()", "conjugate"),
        ("4001", "10", "fine enough"),
        ("np.linspace(low_deg, high_deg, 4001)", "np.arange(low_deg, high_deg, 0.05)", "both ends"),
        ("grid[watts.argmax()]", "watts.argmax()", "in degrees"),
        ("grid[watts.argmax()], watts.max()", "watts.max(), grid[watts.argmax()]", "comes first"),
    ],
    "8.2": [
        ("weights_for(samples)", "weights_for(samples[-1:])", "all azimuths so far"),
        (" * bk.from_db(0.01)", "", "not needed"),
        ("bk.from_db(0.01)", "1.01", "stops while"),
        ("* bk.from_db(0.01)", "+ 0.01", "stops while"),
        ("return samples", "return sorted(samples)", "in that order"),
    ],
    "8.3": [
        ("np.exp(", "abs(w) * np.exp(", "modulus 1"),
        ("2 * np.pi", "np.pi", "multiple of 45°"),
        ("np.round", "np.floor", "nearest"),
        ("1j", "-1j", "wrong sign"),
    ],
    "8.4": [
        ("trial, True", "trial, False", "repeat until"),
        ("2j * np.pi", "1j * np.pi", "multiple of 45°"),
        ("cost(trial) < cost(w)", "cost(trial) > cost(w)", "not fallen"),
        ("in allowed", "in allowed[::2]", "every phase"),
    ],
    "8.5": [
        ("peak / 2", "peak", "twice"),
        ("peak / 2", "1", "size in d"),
        ("np.angle(w)", "0", "phases of w"),
        ("np.arccos", "np.arcsin", "cos α"),
        ("return F,", "return F / 2,", "modulus 1"),
    ],
    "9.1": [
        (" ** 2", "", "square them"),
        ("max(centre - reach, 0)", "(centre - reach)", "contains the origin"),
        (" * np.linalg.norm(h)", "", "relative"),
        (" * np.linalg.norm(w)", "", "stronger beam"),
        ("h @ w", "h.conj() @ w", "conjugate"),
        ("(centre + reach) ** 2", "centre**2 + reach**2", "adds to the amplitude"),
    ],
    "9.2": [
        ("(h @ w) - radius", "(h @ w) - 0", "user's worst channel"),
        ("(g @ w) + radius", "(g @ w) + 0", "over its cap"),
        ("np.sqrt(cap)", "cap / 2", "cap is a power"),
        ("signal >= 1", "signal >= 1.05", "not minimal"),
        ("else w.value", "else w.value.conj()", "conjugate"),
        ("np.zeros(len(h))", "None", "return zeros"),
    ],
    "9.3": [
        ("turns[:, None] * ", "", "Turn each channel"),
        ("-1j", "1j", "real and positive"),
        (" / np.linalg.norm(estimate)", "", "relative"),
        (".max()", ".mean()", "farthest"),
    ],
    "9.4": [
        ("np.sqrt", "", "square of the radius"),
        ("1 - outage", "outage", "1 - outage"),
        (" / num_antennas", "", "1 / N"),
        ("variance *", "variance**2 *", "power already"),
    ],
    "9.5": [
        ("variance *", "0 *", "error is missing"),
        ("norm(W) ** 2", "norm(W, axis=0) ** 2", "All beams"),
        ("norm(W) ** 2", "norm(W) ** 2 - variance * (abs(W) ** 2).sum(axis=0)", "own beam also"),
        (" * np.linalg.norm(W) ** 2", "", "grows with"),
        ("np.log2", "np.log", "nats"),
        ("H @ W", "H.conj() @ W", "conjugate"),
    ],
    "10.1": [
        ("slots), -1)", "slots), 1)", "linprog minimises"),
        ("b_eq=[1]", "b_eq=[100]", "add up to 100"),
        ("-rates.T", "-1.0 * (rates.T > 0)", "other shares give"),
    ],
    "10.2": [
        ("rest).min()", "rest).mean()", "worst one"),
        ("rest).min()", "rest).max()", "best user"),
        ("-1] / rest", "-1] / noise_power", "not yet decoded"),
        ("(rest - signal)", "(rest - signal + powers[:, -1])", "subtracted first"),
        ("group].min()", "group].max()", "group's worst user"),
        ("H @ W", "H.conj() @ W", "conjugate"),
    ],
    "10.3": [
        ("// block", "% block", "adjacent"),
        ("return ", "return 10 * np.log10", "not dB"),
        (".T", "", "transposed"),
        ("H @ W", "H.conj() @ W", "conjugate"),
        (" - signal", "", "others interfere"),
    ],
    "10.4": [
        ("np.interp(mean, information, grid_db)", "mean", "mean information"),
        ("np.interp(mean, information, grid_db)", "sinr_db.mean(axis=1)", "mean of the decibels"),
        (".mean(", ".min(", "worst subcarrier"),
        ("mean, information, grid_db", "mean, grid_db, information", "backwards"),
    ],
    "10.5": [
        (".min(", ".mean(", "worst one decides"),
        (" * bits", "", "bits times"),
        ("np.argmax(decodes * bits * code_rates)", "np.flatnonzero(decodes)[-1]", "no order"),
        (".min(axis=1)", ".min()", "row's own"),
        (">=", ">", "equal to the threshold"),
        (" if decodes.any() else -1", "", "return -1"),
    ],
}

# Right answers that differ from the model solution.
VARIANTS = [
    ("1.1", "np.arange(num_antennas)", "np.arange(num_antennas) - 1.5"),
    ("1.3", "U = ", "U = 1j * "),
    ("1.4", "H.conj().T @ np.linalg.inv(H @ H.conj().T)", "np.linalg.pinv(H)"),
    ("3.2", "@ z", "@ V.conj().T @ z"),
    ("3.3", "return draws", "draws /= abs(H @ draws).min(axis=0); return draws"),
    ("5.2", "Vh[len(G) :]", "Vh[len(G) :][::-1]"),
    ("4.4", "rescale = False", "rescale = True"),
    ("5.5", "return low", "pass"),
    ("5.6", "min(served)[1]", "set(min(served)[1])"),
    ("5.6", "min(served)[1]", "np.array(min(served)[1])[::-1]"),
    ("7.3", "np.linalg.solve(S, ", "np.linalg.pinv(S) @ ("),
    ("8.1", "np.linspace(low_deg, high_deg, 4001)", "np.arange(low_deg, high_deg + 0.01, 0.05)"),
    ("8.2", "return samples", "return np.array(samples)"),
    ("8.4", "range(len(w))", "reversed(range(len(w)))"),
    ("8.5", "phi + alpha, phi - alpha", "phi - alpha, phi + alpha"),
    ("9.2", "cp.Minimize(cp.norm(w))", "cp.Minimize(cp.sum_squares(w))"),
    ("9.2", "else w.value", "else 1j * w.value"),
    ("10.1", "b_eq=[1]", "b_eq=[1], method='highs-ipm'"),
    ("10.5", "np.argmax(decodes * bits * code_rates)", "int(np.argmax(decodes * bits * code_rates))"),
]


def case(number, *rest):
    return pytest.param(number, *rest, marks=lab_marks(int(float(number))))


@pytest.fixture
def verdict(run_lab, capsys):
    """What `check` says of an exercise's solution with one piece of it replaced."""

    def judge(number, old, new):
        lab = run_lab(int(float(number)))
        code = "\n".join(lab.solved.cells)
        wanted = re.search(rf'check\("{number}", ([\w, ]+)\)', code)[1].split(", ")
        definitions = [
            re.search(rf"^(def|class) {name}\b.*(\n(?!\S).*)+", code, re.MULTILINE) for name in wanted
        ]
        solution, names = "\n".join(found[0] for found in definitions), dict(lab.names)
        assert old in solution
        exec(solution.replace(old, new), names)
        right = check(number, *(names[name] for name in wanted))
        return right, " ".join(capsys.readouterr().out.split())

    return judge


def test_every_exercise_has_mistakes():
    assert MISTAKES.keys() == exercises().keys()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "old", "new", "hint"),
    [case(number, *mistake) for number in MISTAKES for mistake in MISTAKES[number]],
)
def test_a_mistake_gets_its_own_hint(verdict, number, old, new, hint):
    right, said = verdict(number, old, new)
    assert not right
    assert said.startswith(f"Exercise {number}: not right yet.")
    assert hint in said
    assert "raised" not in said


@pytest.mark.parametrize(("number", "old", "new"), [case(*variant) for variant in VARIANTS])
def test_another_right_answer_passes(verdict, number, old, new):
    assert verdict(number, old, new) == (True, f"Exercise {number}: correct.")


@pytest.mark.parametrize("number", exercises())
def test_nonsense_gets_a_hint_and_no_traceback(number, capsys):
    results = [None, ..., "text", {}, 0, np.nan, [], [[1], [2, 3]], (1, 2), np.ones((2, 7, 1)), object()]
    answers = [None, 3, np.ones(3), lambda: 0, lambda *_: 1 / 0, dict]
    for answer in answers + [lambda *_, result=result: result for result in results]:
        assert not check(number, *[answer] * (2 if number == "2.1" else 1))
        assert "not right yet" in capsys.readouterr().out


def test_an_error_is_reported_with_the_student_s_own_line(capsys, monkeypatch):
    monkeypatch.setitem(globals(), "__name__", "__main__")  # as in a notebook

    def matched_filter(H):
        return np.linalg.inv(H)

    assert not check("1.3", matched_filter)
    assert "raised LinAlgError at `return np.linalg.inv(H)`" in " ".join(capsys.readouterr().out.split())


def test_a_blank_that_an_answer_calls_is_named(capsys):
    def split(matrix):
        raise NotImplementedError

    assert not check("3.5", lambda A, *_: split(A[0]))
    assert "Write the body of split" in capsys.readouterr().out


def test_a_misused_check_says_how_to_call_it():
    with pytest.raises(InputError, match="Unknown exercise"):
        check("9.9", print)
    with pytest.raises(InputError, match=r"check\('2.1', stack, unstack\)"):
        check("2.1", print)
