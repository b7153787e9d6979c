"""Scenes that each teach one point. The first is the default."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from beamkit.explorer.scene import Marker, Scene

_Place = tuple[float, float]  # the azimuth in degrees and the distance in metres


class Preset(NamedTuple):
    """A scene, what to try with it, and the method or way of sharing to overlay, if any.

    A drag stops `nearest` metres from the array, since a path loss cannot be negative.
    """

    scene: Scene
    lesson: str
    compared: str | None = None
    nearest: float = 0


def _scene(
    groups: Mapping[str, Sequence[_Place]],
    radar: _Place | None = None,
    *,
    antennas: int = 16,
    sinr_db: float | None = 10.0,
    protection: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Scene:
    target = {} if sinr_db is None else {"sinr_db": sinr_db}
    users = [(place, label) for label, places in groups.items() for place in places]
    markers = [Marker(*place, label, values=target, row=row) for row, (place, label) in enumerate(users)]
    if radar:
        markers.append(Marker(*radar, name="radar", values=protection or {"max_interference": "-110 dBm"}))
    channels = {"model": "line-of-sight", "path_loss_exponent": 3}
    common = {
        "frequency": "3.5 GHz",
        "noise_power": "-94 dBm",
        "max_power": "40 dBm",
        "channels": channels,
        "primary_channels": channels,
        "array": {"kind": "linear", "num_antennas": antennas},
    }
    return Scene(tuple(markers), common | settings)


PRESETS = {
    "Three groups and a radar": Preset(
        _scene(
            {
                "video": [(48, 300), (37, 340)],
                "voice": [(8, 330), (-3, 290)],
                "data": [(-42, 320), (-54, 270)],
            },
            (-22, 300),
        ),
        "Drag a user, and the beams follow. Each group has one beam, which must reach all its users and "
        "avoid the other groups and the radar.",
    ),
    "Users too close": Preset(
        _scene({"video": [(35, 300), (0.5, 340)], "voice": [(0, 260), (-40, 300)]}, antennas=8),
        "An array cannot separate two groups in nearly one direction. Drag users 1 and 2 apart, add "
        "antennas, or put them in one group.",
    ),
    "The price of a null": Preset(
        _scene({"video": [(10, 300)]}, (-25, 220), antennas=8),
        "A null far from the beam is almost free. Drag the radar towards the user, and watch the power rise "
        "as the null enters the main lobe.",
    ),
    "Zero forcing wastes power": Preset(
        _scene({"a": [(9, 60)], "b": [(2, 68)], "c": [(-5, 60)]}, antennas=8, sinr_db=-5.0),
        "At low targets, noise matters more than interference, so exact nulls (zf, dashed) waste power. "
        "Raise the target, and the two designs meet.",
        compared="zf",
    ),
    "Sum rate or fairness": Preset(
        _scene(
            {"near": [(12, 120)], "far": [(8, 400)], "side": [(-40, 220)]},
            antennas=8,
            sinr_db=None,
            goal="sum-rate",
            max_power="15 dBm",
        ),
        "The largest sum rate gives the far user nothing. Change the goal to proportional-fair, then to "
        "max-min-rate, and see what fairness costs.",
    ),
    "Coarse phase shifters": Preset(
        _scene({"video": [(20, 300)]}, phase_bits=1),
        "With phases of 0° or 180° only, the beam has a mirror image that takes half of the power. "
        "Choose more bits under Hardware, and it disappears.",
    ),
    "An uncertain radar": Preset(
        _scene(
            {"video": [(-6, 300), (6, 300)]},
            (0, 300),
            antennas=8,
            protection={"max_interference": "-86 dBm", "primary_error_radius": 0.25},
        ),
        "The radar's channel is known only within a radius, and its cap must hold for all of that. Raise "
        '"Primary error radius": the null deepens and widens to cover the shaded directions, and the power '
        "rises.",
    ),
    "Too many groups": Preset(
        _scene(
            {label: [(50 - 20 * k, 300)] for k, label in enumerate("abcdef")},
            antennas=4,
            sinr_db=None,
            goal="max-min-rate",
        ),
        "Four antennas cannot keep six groups apart, so in one slot more power hardly raises the minimum "
        'rate. Choose common stream under "Sharing", and raise the power: both it and time sharing gain.',
        compared="time sharing",
    ),
}
