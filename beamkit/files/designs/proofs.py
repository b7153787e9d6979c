"""A design's proof as entries of a file, and back. Older releases pass over them."""

from beamkit.beamforming.results.data import DesignData
from beamkit.beamforming.results.proof import Proof
from beamkit.files.designs.scenario import Arrays, optional, unpadded

_ENTRIES = ["multipliers", *(f"proof_{name}" for name in Proof._fields[1:])]


def proof_arrays(design: DesignData) -> Arrays:
    """The multipliers and what the exchange added, or nothing if the design has no such proof."""
    if design.proof is None or design.multipliers is None:
        return {}
    parts = zip(_ENTRIES, design.proof._replace(multipliers=design.multipliers), strict=True)
    return {name: part for name, part in parts if part is not None}


def restore_proof(arrays: Arrays) -> Proof | None:
    """The inverse of `proof_arrays`. Nothing is checked."""
    multipliers, *added = (None if optional(arrays, it) is None else unpadded(arrays[it]) for it in _ENTRIES)
    return None if multipliers is None else Proof(multipliers, *added)
