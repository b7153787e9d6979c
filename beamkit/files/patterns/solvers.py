"""The far fields that HFSS and CST export: `r E` in volts, as theta and phi components."""

import math
import re

import numpy as np

from beamkit.errors import InputError
from beamkit.files.patterns.columns import block_numbers
from beamkit.files.patterns.samples import DAMAGED, Header, Samples, nearest, per_volt, volts_note
from beamkit.numeric import Real

_FFD_WATTS = 1  # HFSS's default excitation; the file does not state it


def read_ffd(text: str, wanted: float | None) -> Samples:
    """HFSS's `.ffd`: start, stop and count of theta and of phi, then a block per frequency, phi fastest."""
    if not (header := re.match(r"\s*+.+\n\s*+.+", text)):
        raise InputError(f"It does not begin with the ranges of theta and phi. {DAMAGED}")
    ranges = block_numbers(text, *header.span(), 3, 2)
    if not np.isfinite(ranges).all():
        raise InputError(f"The ranges of theta and phi are not finite. {DAMAGED}")
    stated, marks = (_marks(text, word) for word in ("frequencies", "frequency"))
    if stated and (number := _count(block_numbers(text, *stated[0].span(1), 1, 1))) != len(marks):
        raise InputError(f"It announces {number} frequencies, but holds {len(marks)}. {DAMAGED}")
    frequencies = [block_numbers(text, *mark.span(1), 1, 1).item() for mark in marks]
    chosen = nearest(frequencies, wanted)
    start = marks[chosen].end() if marks else header.end()
    end = marks[chosen + 1].start() if chosen + 1 < len(marks) else len(text)
    parts = block_numbers(text, start, end, 4, _count(ranges[:, 2]))
    theta, phi = np.meshgrid(*(np.linspace(first, last, int(n)) for first, last, n in ranges), indexing="ij")
    return Samples(
        phi.ravel(),
        90 - theta.ravel(),
        (parts * per_volt(_FFD_WATTS)).view(complex)[..., None],
        Header(True, frequencies[chosen] if marks else None, frequencies, notes=[volts_note(_FFD_WATTS)]),
    )


def read_ffs(text: str, wanted: float | None) -> Samples:
    """CST's `.ffs`: sections under comments, with the frame, the powers, and a block per frequency."""
    marks = list(re.finditer(r"//(.*)", text))
    ends = [mark.start() for mark in marks[1:]] + [len(text)]

    def sections(title: str) -> list[tuple[int, int]]:
        pairs = zip(marks, ends, strict=False)
        return [(mark.end(), end) for mark, end in pairs if re.search(title, mark[1], re.IGNORECASE)]

    def vector(title: str, default: list[float]) -> Real:
        found = sections(rf"^\W*{title}")
        return block_numbers(text, *found[0], 3, 1)[0] if found else np.array(default, float)

    if not (header := sections("stimulated")):
        raise InputError(f"It has no section of powers and frequencies. {DAMAGED}")
    powers, sizes, blocks = block_numbers(text, *header[0], 1), sections("#.?phi"), sections(r"re ?\(e")
    if not 0 < len(powers) == 4 * len(sizes) == 4 * len(blocks):
        raise InputError(
            f"It states {len(powers)} powers and frequencies, four for each far field, but holds "
            f"{len(blocks)} far fields. {DAMAGED}"
        )
    frequencies = powers[3::4, 0].tolist()
    chosen = nearest(frequencies, wanted)
    rows = block_numbers(text, *blocks[chosen], 6, _count(block_numbers(text, *sizes[chosen], 2, 1)))
    z, x, origin = vector("z.?axis", [0, 0, 1]), vector("x.?axis", [1, 0, 0]), vector("position", [0, 0, 0])
    axes = np.column_stack([x, np.cross(z, x), z])
    if not (
        np.allclose(axes.T @ axes, np.eye(3), atol=1e-3) and np.isfinite(origin + rows[:, :2].sum()).all()
    ):
        raise InputError(f"Its position, axes or angles are not valid. {DAMAGED}")
    # The stimulated power gives the realised gain. CST writes -1 for a power that it does not know.
    if not (known := [it for it in powers.reshape(-1, 4)[chosen, :3] if 0 < it < math.inf]):
        raise InputError(
            "It states no power, so its gain is unknown. Fill in the stimulated power, in watts."
        )
    notes = [] if np.allclose(axes, np.eye(3)) else ["It was turned by the zAxis and xAxis of its header."]
    return Samples(
        rows[:, 0],
        90 - rows[:, 1],
        (rows[:, 2:] * per_volt(known[-1])).view(complex)[..., None],
        Header(True, frequencies[chosen], frequencies, axes, origin, notes),
    )


def _marks(text: str, word: str) -> list[re.Match[str]]:
    """The lines that begin with a word, with their number as group 1."""
    return list(re.finditer(rf"\n *(?i:{word})[ \t,;:=]+(.*)", text))


def _count(counts: Real) -> int:
    """The product of a header's counts."""
    if not (np.isfinite(counts) & (counts >= 1) & (counts == counts.round())).all():
        raise InputError(f"Its header has the counts {counts.ravel().tolist()}. {DAMAGED}")
    return math.prod(int(it) for it in counts.flat)
