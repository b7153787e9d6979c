"""`simulate`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamkit.beamforming.result import Design
from beamkit.errors import InputError
from beamkit.link.formats import Format, formats
from beamkit.link.requirement import require_sionna
from beamkit.link.result import Simulation, Tally, summarise
from beamkit.numeric import Complex, Seed
from beamkit.progress import progress_bar
from beamkit.radio import checks
from beamkit.radio.metrics import as_weights, evaluate
from beamkit.radio.models import gaussian, generator
from beamkit.radio.scenario import Scenario, require_scenario

_CODEWORDS_A_ROUND = 256
_SINR_RANGE = (1e-12, 1e12)  # what the demapper is told, so that single precision holds it


def simulate(
    scenario: Scenario,
    weights: ArrayLike,
    *,
    blocks: int = 200,
    seed: Seed = 0,
    modulation: str | Sequence[str] | Mapping[Any, str] = "qpsk",
    code_rate: float | Sequence[float] | Mapping[Any, float] = 0.5,
    symbols: int = 512,
    progress: bool = False,
) -> Simulation:
    """Send coded data through some beams with Sionna, and count each user's errors.

    Each group sends 5G LDPC codewords on QAM. Every user receives all groups' symbols and noise, knows its
    own channel, takes the other groups for Gaussian noise, and runs 20 rounds of belief propagation.
    The seeds and settings of Sionna and PyTorch are left as they are.

    A channel stays fixed. A covariance gives Rayleigh fading, and `channel_error` a Gaussian error, each
    drawn anew for every block. With subcarriers, every codeword is spread evenly over them all.

    Args:
        scenario: The users, their groups and their noise.
        weights: `(antennas, groups)`, such as `design.weights`.
        blocks: How many codewords each group sends.
        seed: The same seed gives the same result.
        modulation: `"qpsk"`, `"16qam"`, `"64qam"` or `"256qam"`: for all groups, one a group, or a
            mapping from some groups' labels.
        code_rate: From 0.2 to 0.925, given in the same ways.
        symbols: The length of every group's codeword in symbols. The defaults give the (512, 1024) code.
        progress: Show a progress bar on standard error.
    """
    require_scenario(scenario)
    if isinstance(weights, Design):
        raise InputError("simulate needs weights, but got a Design; give design.weights.")
    if not np.isfinite(evaluate(scenario, weights).power):
        raise InputError("weights must be finite; a batch has NaN where it found no design.")
    beams = as_weights(scenario, weights)
    blocks, rng = checks.count(blocks, "blocks"), generator(seed)
    forms = formats(scenario.labels, modulation, code_rate, symbols)
    if (subcarriers := len(scenario.users.owner) // scenario.num_users) > symbols:
        raise InputError(
            f"symbols is {symbols}; give at least one for each of the {subcarriers} subcarriers."
        )
    require_sionna()

    tally = Tally(scenario.num_users, subcarriers)
    with progress_bar(progress, "Simulating", blocks) as update:
        for outcome in _rounds(scenario, beams, forms, int(symbols), blocks, rng):
            tally.add(*outcome)
            update(tally.blocks, f"worst block error rate {tally.block_errors.max() / tally.blocks:.3g}")
    return summarise(tally, scenario, forms)


def _rounds(
    scenario: Scenario,
    beams: Complex,
    forms: Sequence[Format],
    symbols: int,
    blocks: int,
    rng: np.random.Generator,
) -> Iterator[tuple[Any, ...]]:
    """The arguments of `Tally.add`, a few blocks at a time."""
    from beamkit.link.modem import Modem

    modems = {form: Modem(form) for form in set(forms)}
    users, own = np.arange(scenario.num_users), scenario.membership
    subcarriers = len(scenario.users.owner) // len(users)
    carrier = np.arange(symbols) * subcarriers // symbols
    firsts = np.searchsorted(carrier, np.arange(subcarriers))
    at_once = max(_CODEWORDS_A_ROUND // len(users), 1)
    for done in range(0, blocks, at_once):
        count = min(at_once, blocks - done)
        bits = [rng.integers(2, size=(count, form.k), dtype=np.int8) for form in forms]
        sent = np.array([modems[form].send(data) for form, data in zip(forms, bits, strict=True)])
        gains = _gains(scenario, beams, count, rng).reshape(len(users), subcarriers, count, -1)
        gain = gains[users, :, :, own].transpose(0, 2, 1)[..., carrier]  # (users, blocks, symbols)
        gains[users, :, :, own] = 0
        signal, rest = gain * sent[own], gaussian(rng, gain.shape)
        for group, stream in enumerate(sent):
            rest += gains[..., group].transpose(0, 2, 1)[..., carrier] * stream

        sinr = np.abs(gain) ** 2 / (1 + (np.abs(gains) ** 2).sum(axis=-1).transpose(0, 2, 1)[..., carrier])
        heard = np.divide(signal + rest, gain, out=np.zeros_like(rest), where=sinr > _SINR_RANGE[0])
        noise = 1 / np.clip(sinr, *_SINR_RANGE)
        wrong = np.zeros((len(users), count))
        for form, modem in modems.items():
            members = [user for user in users if forms[own[user]] == form]
            decoded = modem.receive(heard[members].reshape(-1, symbols), noise[members].reshape(-1, symbols))
            truth = np.array([bits[own[user]] for user in members])
            wrong[members] = (decoded.reshape(truth.shape) != truth).mean(axis=-1)
        yield wrong, *(np.add.reduceat(np.abs(part) ** 2, firsts, axis=-1) for part in (signal, rest))


def _gains(scenario: Scenario, beams: Complex, blocks: int, rng: np.random.Generator) -> Complex:
    """`(links, blocks, groups)`: what each link takes from each beam, over its noise amplitude."""
    users, links = scenario.users, len(scenario.users.owner)
    fading = np.ones((len(users.rows), blocks), complex)
    if users.kind == "covariance":
        fading = gaussian(rng, fading.shape)
    gains = np.zeros((links, blocks, scenario.num_groups), complex)
    link_of_row = np.repeat(np.arange(links), np.diff(users.starts))
    np.add.at(gains, link_of_row, fading[..., None] * (users.rows @ beams)[:, None])
    if scenario.channel_error is not None:
        error = gaussian(rng, (links, blocks, scenario.num_antennas)) @ beams
        gains += np.sqrt(scenario.error_power)[:, None, None] * error
    gains /= np.sqrt(scenario.noise_power[users.owner])[:, None, None]
    return gains
