"""Two multicast streams from one array, beside a radar that must not hear them.

    python examples/quickstart.py

Prints the design's report, and draws its beams in `beams.png`.
"""

import beamkit as bk

array = bk.LinearArray(16)
azimuths, radar_azimuth = [-50, -42, -30, 15, 28, 40], -10

scenario = bk.Scenario.from_channels(
    bk.channels.rician(array, azimuths, path_loss_db=110, seed=1),  # (users, antennas)
    groups=["video"] * 3 + ["radio"] * 3,
    sinr_db=10,
    noise_power=bk.channels.thermal_noise(20e6, noise_figure_db=7),
    primary_channels=bk.channels.line_of_sight(array, [radar_azimuth], path_loss_db=100),
    primary_names=["radar"],
    max_interference=bk.from_dbm(-110),
    array=array,  # the array and the directions are for the picture
    directions_deg=azimuths,
    primary_directions_deg=[radar_azimuth],
)

design = bk.design(scenario)  # design.weights is (antennas, groups)
print(design)
bk.plots.beam_pattern(design).figure.savefig("beams.png")
