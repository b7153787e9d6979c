"""`to_qcqp`."""

from beamkit.beamforming.compiler import memory
from beamkit.beamforming.compiler.compiled import Compiled, compile_scenario
from beamkit.errors import InputError
from beamkit.radio.balls import radii
from beamkit.radio.scenario import Scenario, require_scenario
from beamkit.radio.stages import has_hardware


def to_qcqp(scenario: Scenario) -> Compiled:
    """Compile a scenario: `.problem` is the QCQP of minimum power, and `.weights(x)` the way back.

    EIRP masks are stated at 32 samples per lobe, or 3 x 3 for two ranges, so the problem is a relaxation.
    `Design.from_weights` checks a solution between the samples.

    Examples:
        >>> import beamkit as bk
        >>> compiled = bk.to_qcqp(bk.Scenario.from_channels([[1, 1j], [1, -1]], groups=2, noise_power=1))
        >>> compiled.problem
        QCQP(4 complex unknowns, 2 constraints, an objective)
        >>> compiled.weights(bk.solve(compiled.problem).x).shape
        (2, 2)
    """
    require_scenario(scenario)
    if scenario.streams:
        raise InputError(
            "Users with several antennas make no single QCQP, as their combiners are unknowns too. Fix the "
            "combiners, and give the combined channels to Scenario.from_channels."
        )
    if scenario.block:
        raise InputError(
            "A band makes no QCQP, as its targets are on mean rates. Use design, or "
            "scenario.replace(block=None) for one beamformer that meets them on every subcarrier."
        )
    if scenario.common_stream:
        raise InputError(
            "common_stream makes no single QCQP, as the groups' shares are unknowns too. Use design, or "
            "scenario.replace(common_stream=False)."
        )
    if has_hardware(scenario):
        raise InputError(
            "phase_bits, iq_bits, codebook, rf_chains and surface make problems that are not QCQPs in the "
            "weights. Use design, or remove them with scenario.replace."
        )
    if given := radii(scenario):
        raise InputError(
            f"{next(iter(given))} asks for infinitely many constraints, which make no QCQP. Use design, or "
            "remove it with scenario.replace."
        )
    compiled = compile_scenario(scenario)
    memory.require_room_for_rows(scenario, compiled)
    return compiled
