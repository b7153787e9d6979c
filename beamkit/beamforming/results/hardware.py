"""What reports and reasons say about the hardware."""

import math
from collections.abc import Iterator

import numpy as np

from beamkit.beamforming import wording
from beamkit.beamforming.compiler.relaxation import crowding_users, dimensions
from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.results.data import Conflict, DesignData
from beamkit.beamforming.results.remedy import Remedy
from beamkit.qcqp.solution import StopReason
from beamkit.radio.constraints import KINDS
from beamkit.radio.constraints.codebook import OFF
from beamkit.radio.layout import live_of
from beamkit.radio.power_budget import fixed_power, power_limits
from beamkit.radio.scenario import Scenario
from beamkit.radio.stages import has_hardware
from beamkit.radio.weight_sets import FREE
from beamkit.text import counted

_MOST_CODEWORDS = 16


def parts(scenario: Scenario) -> list[str]:
    """Each piece of hardware in a few words."""
    found = []
    if scenario.rf_chains:
        wired = "fully connected" if scenario.connection == "full" else "in subarrays"
        found.append(f"{counted(scenario.rf_chains, 'RF chain')}, {wired}")
    if scenario.phase_bits:
        found.append(f"{scenario.phase_bits}-bit phase shifters")
    if scenario.modulus == FREE and found:
        found.append("gain control")
    if scenario.iq_bits:
        found.append(f"{scenario.iq_bits}-bit I and Q")
    if scenario.codebook is not None:
        found.append(f"a codebook of {counted(scenario.codebook.shape[1], 'codeword')}")
    if (taper := scenario.taper) is not None:
        found.append(f"a taper of {20 * math.log10(taper.max() / taper[taper > 0].min()):.3g} dB")
    if (live := live_of(scenario)) is not None:
        found.append(counted(int(np.count_nonzero(~live)), "dead antenna"))
    if surface := scenario.surface:
        bits = f" with {surface.phase_bits}-bit phases" if surface.phase_bits else ""
        found.append(f"a surface of {counted(surface.num_elements, 'element')}{bits}")
    return found


def report_rows(design: DesignData, goal: Goal) -> Iterator[tuple[str, str]]:
    """The hardware, and what it costs against a fully digital array or gains over one without a surface."""
    scenario, reference, value = design.scenario, design.reference_objective, design.objective
    if pieces := parts(scenario):
        yield "Hardware", ", ".join(pieces)
    if not has_hardware(scenario):
        return
    if step := design.iq_step:
        yield "I/Q step", f"{step:.6g}, of the {'digital stage' if scenario.rf_chains else 'weights'}"
    if (chosen := design.codewords) is not None:
        words = ["off" if it == OFF else str(it) for it in np.atleast_2d(chosen)[0]]
        listed = ", ".join(words[:_MOST_CODEWORDS]) + ", ..." * (len(words) > _MOST_CODEWORDS)
        yield "Codewords", listed + " in the first block" * bool(scenario.block)
    if scenario.surface and scenario.num_primary_users and scenario.surface.primary_reflected is None:
        yield "Ignored", "what the surface reflects to the primary users, as it has no primary_reflected"
    is_analog = scenario.rf_chains or scenario.phase_bits or scenario.modulus not in (None, FREE)
    ideal = "Fully digital" if is_analog else "Unquantised" if scenario.iq_bits else ""
    ideal = ideal or ("" if scenario.codebook is None else "Without codebook")
    heading, digital = ("No surface", ideal and f", {ideal.lower()}") if scenario.surface else (ideal, "")
    if reference is None:
        if design.stop_reason is not StopReason.TIME_LIMIT:
            yield heading, f"no design was found{digital}"
        return
    text = goal.format(reference) + digital
    if value is not None:
        is_difference = goal.maximised or goal.is_own
        loss = (reference - value) * (1 if goal.maximised else -1)
        loss = loss if is_difference else float(goal.gap_db(value, reference))
        if not math.isnan(loss):
            amount = goal.format(abs(loss)).lstrip("+") if is_difference else wording.decibels(abs(loss))
            subject = "surface" if scenario.surface and not digital else "hardware"
            gains = loss < 0 or (loss == 0 and subject == "surface")
            text += f"; the {subject} {'gains' if gains else 'costs'} {amount}"
    yield heading, text


def proved_cause(scenario: Scenario) -> tuple[str, Conflict] | None:
    """The cause of a proved infeasibility, unless it is that of the array's own relaxation."""
    if len(users := crowding_users(scenario)):
        needed = math.floor((scenario.targets / (1 + scenario.targets))[users].sum()) + 1
        crowd, rank = tuple(users.tolist()), dimensions(scenario)
        serves = f"serves {wording.who(scenario.users, crowd)} together. Their targets alone need"
        if rank == scenario.rf_chains:
            cause = f"Too few RF chains: with {counted(int(rank), 'RF chain')}, no analog stage"
            return f"{cause} {serves} at least {needed}.", Conflict(crowd, limits=("rf_chains",))
        cause = f"The direct channels and the surface's incident channel have rank {rank} together"
        return f"{cause}, so no reflection {serves} a rank of {needed}.", Conflict(crowd)
    if not scenario.surface:
        return None
    limits = [name for kind, value in power_limits(scenario) for name in kind.members(value)]
    limits += [KINDS["modulus"].option.name] if fixed_power(scenario) else []
    within = wording.joined([wording.limit(scenario, name) for name in limits])
    cause = f"No reflection lets the array serve the users within {within}, even without interference."
    return cause, Conflict(tuple(np.flatnonzero(scenario.targets).tolist()), limits=tuple(limits))


def remedies(scenario: Scenario, *, is_proved: bool) -> list[Remedy]:
    """Changes to the hardware that could help where no design was found, or the chains are proved too few."""
    chains = scenario.rf_chains or 0
    is_limiting = scenario.connection != "full" or scenario.phase_bits or chains < 2 * scenario.num_columns
    are_too_few = len(crowding_users(scenario)) and chains == dimensions(scenario)
    found = []
    if are_too_few or (not is_proved and is_limiting and 0 < chains < scenario.num_antennas):
        found.append(Remedy("rf_chains", f"more RF chains than {chains}"))
    if not is_proved and (scenario.phase_bits or (scenario.surface and scenario.surface.phase_bits)):
        found.append(Remedy("phase_bits", "more phase bits"))
    if not is_proved and scenario.iq_bits:
        found.append(Remedy("iq_bits", "more I/Q bits"))
    if not is_proved and scenario.codebook is not None:
        found.append(Remedy("codebook", "more codewords"))
    return found
