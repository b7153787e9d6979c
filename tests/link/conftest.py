import pytest


@pytest.fixture
def phy(sionna_installed):
    """`sionna.phy`, seeded. It is imported here, so that collecting the tests costs nothing."""
    import sionna.phy

    sionna.phy.config.seed = 1
    return sionna.phy


@pytest.fixture
def torch(phy):
    import torch

    return torch


@pytest.fixture
def panel(phy):
    """Makes a panel at 3.5 GHz, in double precision."""

    def make(rows=1, columns=1, pattern="omni", polarization=("single", "V"), **keywords):
        return phy.channel.tr38901.PanelArray(
            rows, columns, *polarization, pattern, 3.5e9, precision="double", **keywords
        )

    return make


@pytest.fixture
def umi(phy, panel):
    """Draws UMi channels with path loss, from a 2 x 4 panel, in double precision."""

    def draw(grid, users, drops=1):
        model = phy.channel.tr38901.UMi(3.5e9, "low", panel(), panel(2, 4), "downlink", precision="double")
        model.set_topology(*phy.channel.gen_single_sector_topology(drops, users, "umi", precision="double"))
        return phy.channel.GenerateOFDMChannel(model, grid, precision="double")(drops)

    return draw
