"""Antenna patterns from field solvers, data sheets and chambers.

`formats` opens a file. `solvers`, `msi` or `tables` makes `Samples` of it, which `frames` turns into
beamkit's frame and puts on a grid. `reading` collects the ports, and `joining` makes one table of them.
"""

from beamkit.files.patterns.reading import read_array, read_element

__all__ = ["read_array", "read_element"]
