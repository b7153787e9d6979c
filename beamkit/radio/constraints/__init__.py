"""The kinds of constraint on the transmitted beams, one module each, in the user's terms."""

from beamkit.radio.constraints.codebook import Codebook
from beamkit.radio.constraints.iq_bits import IqBits
from beamkit.radio.constraints.kind import ConstraintKind
from beamkit.radio.constraints.masks import EirpMasks
from beamkit.radio.constraints.modulus import Modulus
from beamkit.radio.constraints.phase_bits import PhaseBits
from beamkit.radio.constraints.power import AntennaPower, PowerCaps, TotalPower
from beamkit.radio.constraints.quadratic import QuadraticConstraints
from beamkit.radio.constraints.serving import ServingAntennas
from beamkit.radio.constraints.taper import Taper

KINDS: dict[str, ConstraintKind] = {
    kind.option.name: kind
    for kind in (
        AntennaPower(),
        PowerCaps(),
        TotalPower(),
        Modulus(),
        Taper(),
        PhaseBits(),
        IqBits(),
        Codebook(),
        QuadraticConstraints(),
        EirpMasks(),
        ServingAntennas(),
    )
}
"""Every kind by its keyword, in the order of their rows in the QCQP."""
