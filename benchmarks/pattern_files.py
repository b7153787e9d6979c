"""The time and memory of reading an array's pattern files, as the number of ports grows.

    python -m benchmarks.pattern_files [PORTS ...]

Each port is an HFSS `.ffd` of the whole sphere at 1°. The peer is `numpy.loadtxt` on the same files, which
only parses them. Time is CPU time, and memory is the peak that `tracemalloc` sees in a second reading.
Reading is proportional to the files if the columns per MB do not grow down the table.
"""

import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import process_time

import numpy as np

import beamkit as bk
from beamkit.text import table

_HEADER = "0 180 181\n-180 180 361\nFrequencies 1\nFrequency 3.5e9"


def write_port(path: Path, y: float) -> None:
    """A short dipole with a slant of 45°, at `y` wavelengths."""
    theta, phi = np.radians(np.mgrid[:181, -180:181]).reshape(2, -1)
    fields = np.column_stack([np.cos(theta) * np.sin(phi) - np.sin(theta), np.cos(phi)])
    shift = np.exp(2j * np.pi * y * np.sin(theta) * np.sin(phi))
    volts = np.sqrt(0.75 * 376.73 / (2 * np.pi)) * fields * shift[:, None]
    np.savetxt(path, volts.view(float), "%.8e", header=_HEADER, comments="")


def seconds(run: Callable[[], object]) -> float:
    began = process_time()
    run()
    return process_time() - began


def measure(paths: list[Path], boresight: str) -> list[str]:
    read, size = partial(bk.read_array, paths, boresight=boresight), sum(it.stat().st_size for it in paths)
    ours, peer = seconds(read), seconds(lambda: [np.loadtxt(it, skiprows=4) for it in paths])
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    figures = f"{size / 1e6:.0f} {ours:.1f} {ours / size * 1e9:.0f} {ours / peer:.1f} {peak / size:.2f}"
    return [boresight, str(len(paths)), *figures.split()]


def main(counts: list[int]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"port{n + 1}.ffd") for n in range(max(counts))]
        for n, path in enumerate(paths):
            write_port(path, (n % 8 - 3.5) / 2)
        bk.read_array(paths[:1], boresight="+z")  # loads the libraries
        rows = [measure(paths[:count], boresight) for boresight in ("+x", "+z") for count in counts]
    heads = ["Boresight", "Ports", "MB", "Seconds", "ms per MB", "Time / loadtxt", "Memory per MB"]
    print(table([heads, *rows], "<>>>>>>"))


if __name__ == "__main__":
    main([int(it) for it in sys.argv[1:]] or [4, 16, 64])
