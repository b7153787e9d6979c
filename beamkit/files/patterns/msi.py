"""MSI (Planet) files: a peak gain, and a horizontal and a vertical cut of attenuations in dB."""

import re

import numpy as np

from beamkit.errors import InputError
from beamkit.files.channels.limits import check_entries
from beamkit.files.patterns.columns import block_numbers
from beamkit.files.patterns.samples import DIPOLE_DBI, SMALLER, Header, Samples
from beamkit.numeric import Real

_NUMBER = r"[-+]?\d+(?:[.,]\d+)?"
_KEY = r'(?im)^[ \t"]*{}[ \t",;:=]+'
_LINE_OF_TEXT = re.compile(r"\n *[A-Za-z]{4}")
_NOTE = (
    "The sphere was estimated from two cuts, without phases. Horizontal angles count clockwise, seen from "
    "above."
)


def read_msi(text: str, wanted: float | None) -> Samples:
    """The gain on the sphere, from the sum of both attenuations."""
    if not (gain := re.search(_KEY.format("gain") + rf"(\(dB.\) *)?({_NUMBER})(.*)", text)):
        raise InputError("This MSI file has no peak gain. Add a line such as 'GAIN 17 dBi'.")
    peak_dbi = float(gain[2].replace(",", ".")) + DIPOLE_DBI * ("dbi" not in gain[0].lower())
    stated = re.search(_KEY.format("frequency") + rf"({_NUMBER}) *(?:(ghz)|mhz)?[ \t,;]*$", text)
    hertz = float(stated[1].replace(",", ".")) * (1e9 if stated[2] else 1e6) if stated else None
    (turns, horizontal), (dips, vertical) = _cut(text, "HORIZONTAL"), _cut(text, "VERTICAL")
    down = np.unique(np.append(np.degrees(np.arcsin(np.sin(np.radians(dips)))).round(3), [-90, 90]))
    check_entries((len(turns), len(down), 8), "Its sphere", SMALLER)
    front, back = (np.interp(it, dips, vertical, period=360) for it in (down, 180 - down))
    # Both cuts hold the attenuation of the directions where they cross, which must count only once.
    ahead = min(horizontal.min(), np.interp(0, down, front))
    behind = min(np.interp(180, turns, horizontal, period=360), back[front.argmin()])
    rear, across = np.cos(np.radians(turns))[:, None].clip(max=0) ** 2, horizontal[:, None]
    upright = (1 - rear) * front + rear * back
    loss = across + upright - (1 - rear) * ahead - rear * behind
    loss = loss.clip(np.minimum(across, upright), max(horizontal.max(), vertical.max()))
    azimuth, elevation = np.meshgrid(-turns, -down, indexing="ij")
    return Samples(
        azimuth.ravel(),
        elevation.ravel(),
        10 ** ((peak_dbi - loss.reshape(-1, 1, 1)) / 20) + 0j,
        Header(False, hertz or None, [hertz] if hertz else [], notes=[_NOTE]),
    )


def _cut(text: str, name: str) -> tuple[Real, Real]:
    """The angles and attenuations under a keyword and its count."""
    marks = list(re.finditer(_KEY.format(name) + r"(\d{1,9})[^\w\n]*$", text))
    if len(marks) != 1:
        raise InputError(f"This MSI file has {len(marks)} lines such as '{name} 360', but must have one.")
    start, after = marks[0].end(), _LINE_OF_TEXT.search(text, marks[0].end())
    rows = block_numbers(text, start, after.start() if after else len(text), 2, int(marks[0][1]))
    if len(rows) < 2 or not np.isfinite(rows).all():
        raise InputError(f"The {name} cut of this MSI file lacks numbers. Fill them in.")
    angles, losses = rows.T
    if losses.max() <= 0:  # some writers give the relative gain
        return angles, -losses
    if losses.min() < -1:
        raise InputError(
            f"The {name} cut of this MSI file runs from {losses.min():g} to {losses.max():g}. Give "
            "attenuations below the peak gain, in dB."
        )
    return angles, losses
