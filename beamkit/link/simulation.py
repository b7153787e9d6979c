"""Coded link-level simulation of given beamforming weights."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamkit.beamforming.designer import Design
from beamkit.beamforming.results.mcs import McsChoice, choose
from beamkit.errors import InputError
from beamkit.link.formats import Format, formats, mcs_formats
from beamkit.link.requirement import require_sionna
from beamkit.link.result import Simulation, Statistics, summarise
from beamkit.numeric import Complex, Index, Real, Seed, as_count, normalised
from beamkit.progress import progress_bar
from beamkit.radio.combining import mmse_combiners
from beamkit.radio.fading import Reception, receptions
from beamkit.radio.mcs_tables import DEFAULT_TABLE
from beamkit.radio.metrics import as_weights, evaluate
from beamkit.radio.models import gaussian, generator
from beamkit.radio.scenario import Scenario, require_scenario
from beamkit.radio.splitting import beam_labels, in_beam_order
from beamkit.radio.stages import as_reflection, as_seen

_CODEWORDS_PER_CHUNK = 256
_SINR_RANGE = (1e-12, 1e12)  # given to the demapper; it must fit in single precision

# Objects of their own: an MCS replaces these defaults, but not equal values that the caller gives.
_QPSK, _HALF = type("Default", (str,), {})("qpsk"), type("Default", (float,), {})(0.5)


def simulate(
    scenario: Scenario,
    weights: ArrayLike,
    *,
    blocks: int = 200,
    seed: Seed = 0,
    modulation: str | Sequence[str] | Mapping[Any, str] | None = _QPSK,
    code_rate: float | Sequence[float] | Mapping[Any, float] | None = _HALF,
    mcs: McsChoice | int | Sequence[int] | Mapping[Any, int] | None = None,
    symbols: int = 512,
    progress: bool = False,
    reflection: ArrayLike | None = None,
) -> Simulation:
    """Send coded data through given beams with Sionna, and count each user's errors.

    Each group sends 5G LDPC codewords on QAM. Every user receives all groups' symbols and noise, knows its
    own channel, treats the other groups as Gaussian noise, and runs 20 iterations of belief propagation.
    The seeds and settings of Sionna and PyTorch are left as they are.

    A channel stays fixed. A covariance gives Rayleigh fading, and `channel_error` a Gaussian error, each
    drawn again for every block. With subcarriers, every codeword is spread evenly over them all; in a band
    with more subcarriers than `symbols`, over that many evenly spaced ones.
    Users with several antennas apply their MMSE combiners, one per subcarrier, to one stream per group.

    Every user first decodes a common stream. If its codeword is right, as a checksum would tell, the user
    removes it, and otherwise treats it as noise. Its format follows the groups', with the label `"common"`.

    Args:
        scenario: The users, their groups and their noise.
        weights: `(antennas, groups)`, such as `design.weights`; for a band, `(blocks, antennas, groups)`.
        blocks: The number of codewords that each group sends.
        seed: The same seed gives the same result.
        modulation: `"qpsk"` (the default), `"16qam"`, `"64qam"` or `"256qam"`: one value, one per group,
            or a mapping from some groups' labels.
        code_rate: Up to 0.925, given in the same ways; 0.5 by default. Below 0.2, codewords are repeated.
        mcs: In place of those two, what `select_mcs` returns, or indices in the scenario's `mcs` table or
            else in `"nr-64qam"`. The index -1 sends the most robust MCS. With none of the three, a scenario
            with a table sends what its users can decode.
        symbols: The length of every group's codeword in symbols. The defaults give the (512, 1024) code.
        progress: Show a progress bar on standard error.
        reflection: `(elements,)`, which a scenario with a surface needs.
    """
    require_scenario(scenario)
    if isinstance(weights, Design):
        raise InputError("simulate needs weights, but got a Design; give design.weights.")
    scenario = as_seen(scenario, as_reflection(scenario, reflection))
    if not np.isfinite(evaluate(scenario, weights).power):
        raise InputError("weights must be finite; a batch has NaN where it found no design.")
    beams = as_weights(scenario, weights)
    blocks, rng = as_count(blocks, "blocks"), generator(seed)
    if not scenario.num_users:
        raise InputError("The scenario has no users, so there is no link to simulate.")
    modulation = None if modulation is _QPSK else modulation
    code_rate = None if code_rate is _HALF else code_rate
    if scenario.mcs and mcs is None and modulation is None and code_rate is None:
        mcs = choose(scenario, beams, np.ones(scenario.num_users, bool))
    forms, indices = checked_formats(scenario, modulation, code_rate, mcs, symbols)
    if (scenario.streams or 1) > 1:
        raise InputError("simulate takes one stream per group; for several, use the Sionna blocks.")
    subcarriers = scenario.users.subcarriers or 1
    if subcarriers > symbols and scenario.block is None:
        raise InputError(
            f"symbols is {symbols}; give at least one for each of the {subcarriers} subcarriers."
        )
    require_sionna()

    stages = 1 + scenario.common_stream
    statistics = [Statistics(scenario.num_users, min(subcarriers, int(symbols))) for _ in range(stages)]
    with progress_bar(progress, "Simulating", blocks) as update:
        for stage, outcome in _chunks(scenario, beams, forms, int(symbols), blocks, rng):
            (it := statistics[stage]).add(*outcome)
            if stage == 0:
                update(it.blocks, f"worst block error rate {it.block_errors.max() / it.blocks:.3g}")
    return summarise(statistics[0], scenario, forms, indices, *statistics[1:])


def checked_formats(
    scenario: Scenario, modulation: Any, code_rate: Any, mcs: Any, symbols: int
) -> tuple[tuple[Format, ...], tuple[int, ...] | None]:
    """Each group's format and any MCS index, from the arguments of `simulate`."""
    labels = beam_labels(scenario)
    if mcs is None:
        return formats(labels, modulation, code_rate, symbols), None
    if modulation is not None or code_rate is not None:
        raise InputError("An MCS sets the modulation and the code_rate; give it or them, and not both.")
    if isinstance(mcs, McsChoice):
        return mcs_formats(labels, mcs.table, mcs.index, symbols)
    return mcs_formats(labels, scenario.mcs or DEFAULT_TABLE, mcs, symbols)


def _links(scenario: Scenario, beams: Complex) -> Iterator[Reception]:
    """What each user receives; with several antennas, after the combiners of its own and a common stream."""
    if (scenario.users.rx or 1) == 1:
        yield from receptions(scenario, beams)
        return
    by_user = np.moveaxis(np.array(mmse_combiners(scenario, beams), ndmin=4), 1, 0)
    for (mean, factor), combiners in zip(receptions(scenario, beams), by_user, strict=True):
        if scenario.common_stream:
            heard = mean @ mean.conj().mT + np.eye(mean.shape[1])
            combiners = np.concatenate([combiners, np.linalg.solve(heard, mean[..., -1:])], axis=2)
        yield Reception(normalised(combiners, axis=1).conj().mT @ mean, factor)


def _chunks(
    scenario: Scenario,
    beams: Complex,
    forms: Sequence[Format],
    symbols: int,
    blocks: int,
    rng: np.random.Generator,
) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """0 for the groups' streams or 1 for a common one, and what `Statistics.add` takes for some blocks."""
    from beamkit.link.modem import Modem

    modems = {form: Modem(form) for form in set(forms)}
    users, subcarriers = np.arange(scenario.num_users), scenario.users.subcarriers or 1
    used, firsts, carrier = np.unique(
        np.arange(symbols) * subcarriers // symbols, return_index=True, return_inverse=True
    )
    links = [Reception(it.mean[used], it.factor[:, used]) for it in _links(scenario, beams)]
    order = rng.permutation(symbols) if subcarriers > 1 else np.arange(symbols)  # the frequency interleaver

    def decode(own: Index, gains: Complex, impairment: Complex) -> tuple[Real, ...]:
        """For the streams `own`, from `gains` of `(users, blocks, subcarriers, columns)` and the noise."""
        gain, gains = gains[users, :, :, own][..., carrier], gains.copy()  # (users, blocks, symbols)
        gains[users, :, :, own] = 0
        signal = gain * sent[own]
        for column, stream in enumerate(sent):
            impairment = impairment + gains[..., carrier, column] * stream
        sinr = np.abs(gain) ** 2 / (1 + (np.abs(gains) ** 2).sum(axis=-1)[..., carrier])
        equalised = np.divide(
            signal + impairment, gain, out=np.zeros_like(impairment), where=sinr > _SINR_RANGE[0]
        )
        noise, bit_errors = 1 / np.clip(sinr, *_SINR_RANGE), np.zeros(gain.shape[:2])
        for form in {forms[column] for column in own}:
            members = [user for user in users if forms[own[user]] == form]
            decoded = modems[form].receive(
                *(it[members].reshape(-1, symbols)[:, order] for it in (equalised, noise))
            )
            sent_bits = np.array([bits[own[user]] for user in members])
            bit_errors[members] = (decoded.reshape(sent_bits.shape) != sent_bits).mean(axis=-1)
        energies = (np.add.reduceat(np.abs(it) ** 2, firsts, axis=-1) for it in (signal, impairment))
        return bit_errors, *energies

    chunk_size = max(_CODEWORDS_PER_CHUNK // len(users), 1)
    for done in range(0, blocks, chunk_size):
        count = min(chunk_size, blocks - done)
        bits = [rng.integers(2, size=(count, form.k), dtype=np.int8) for form in forms]
        sent = np.array([modems[form].send(data) for form, data in zip(forms, bits, strict=True)])
        sent[..., order] = sent.copy()
        sent = np.concatenate([sent, gaussian(rng, (scenario.extra_streams, *sent.shape[1:]))])
        gains = np.moveaxis(np.array([link.draw(count, rng) for link in links]), 3, 0)  # by combiner
        gains = in_beam_order(scenario, gains)
        noise = gaussian(rng, (len(gains), len(users), count, symbols))
        if scenario.common_stream:
            yield 1, (common := decode(np.full(len(users), len(forms) - 1), gains[-1], noise[-1]))
            gains[0, common[0] == 0, :, len(forms) - 1] = 0
        yield 0, decode(scenario.membership, gains[0], noise[0])
