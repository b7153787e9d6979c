"""Saved designs.

`record` turns a design or a batch into named arrays and back, with `scenario` for its scenario, and
`containers` holds those arrays in a file. `figures` gives the results alone, as JSON or as a table.
"""

from beamkit.files.designs.storing import load_design, save_design

__all__ = ["load_design", "save_design"]
