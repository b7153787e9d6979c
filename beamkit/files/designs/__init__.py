"""Saved designs.

`record` turns a design or a batch into named arrays and back, with `scenario` for its scenario and `proofs`
for its proof, and `containers` holds those arrays in a file. `figures` gives the results alone, as JSON or as
a table. `audit` checks a file without the solvers, so the names here load on first use.
"""

from typing import TYPE_CHECKING

from beamkit.lazy import lazy_names

if TYPE_CHECKING:
    from beamkit.files.designs.storing import load_design as load_design
    from beamkit.files.designs.storing import save_design as save_design

__all__ = ["load_design", "save_design"]
__getattr__, __dir__ = lazy_names(__name__, dict.fromkeys(__all__, "storing"))
