"""Standard codebooks, as `(antennas, codewords)` matrices for a scenario's `codebook`."""

from beamkit.radio.codebooks import dft, type_i

__all__ = ["dft", "type_i"]
