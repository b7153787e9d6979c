"""Whether time sharing or a common stream would meet rates that one slot of private beams cannot."""

import numpy as np

from beamkit.beamforming.goals import goal_named
from beamkit.beamforming.loops import margins
from beamkit.beamforming.results.remedy import Remedy
from beamkit.beamforming.schedule.columns import Columns
from beamkit.beamforming.schedule.shares import Aim
from beamkit.beamforming.schedule.slots import Slots
from beamkit.beamforming.search.request import Request
from beamkit.radio.power_budget import power_alone
from beamkit.radio.scenario import Scenario
from beamkit.radio.stages import has_hardware

_MOST_WORK = 2e4  # rows times columns times antennas
_ROUNDS = 4
_AMPLE_POWER = 1e4  # times what the users need alone, unless the limits allow less


def for_interference(scenario: Scenario, request: Request) -> list[Remedy]:
    """Each of the two for which a quick search finds verified beams."""
    size = len(scenario.users.rows) * scenario.num_columns * scenario.num_antennas
    is_slow = size > _MOST_WORK or has_hardware(scenario) or margins.repeats(scenario)
    if is_slow or request.effort == "fast" or request.baseline or request.stopped:
        return []
    quick = request.inner(effort="fast", tree=None, needs_bound=False).with_half_the_time()
    slots, remedies = Slots(scenario, quick, None), []
    floors = slots.largest_by_group(np.log1p(scenario.targets) / np.log(2))
    if Columns(slots).reaches(Aim(goal_named("min-power"), floors, floors), _ROUNDS):
        text = "time sharing (schedule), which meets the targets' rates on average"
        remedies.append(Remedy("schedule", text))
    if not (scenario.common_stream or scenario.channel_error is not None or request.stopped):
        split, everyone = Slots(scenario.replace(common_stream=True), quick, None), np.arange(len(floors))
        power = _AMPLE_POWER * power_alone(scenario).sum()
        slot = split.design(everyone, floors, goal="max-min-rate", power=power)
        if slot and (slot.rates >= floors).all():
            text = "a common stream (common_stream), which meets the targets' rates"
            remedies.append(Remedy("common_stream", text))
    return remedies
