import numpy as np
import pytest

import beamkit as bk
from beamkit import link

pytestmark = pytest.mark.xdist_group("sionna")


@pytest.mark.parametrize(
    "shape",
    [
        {"rows": 3, "columns": 4, "element_vertical_spacing": 0.7},
        {"rows": 2, "columns": 3, "pattern": "38.901"},
        {"rows": 2, "columns": 2, "num_rows": 2, "num_cols": 3, "panel_horizontal_spacing": 1.7},
    ],
)
def test_steering_vectors_are_sionnas_line_of_sight_channel(phy, torch, panel, shape):
    tr38901, station = phy.channel.tr38901, panel(**shape)
    places = np.array([[80.0, 35, 1.5], [40, -60, 1.5], [25, 5, 1.5]])
    model = tr38901.UMi(3.5e9, "low", panel(), station, "downlink", False, False, precision="double")
    zeros = torch.zeros(1, 3, 3, dtype=torch.float64)
    mast = torch.tensor([[[0, 0, 10.0]]], dtype=torch.float64)
    indoors = torch.zeros(1, 3, dtype=torch.bool)
    model.set_topology(torch.tensor(places)[None], mast, zeros, zeros[:, :1], zeros, indoors, los=True)
    model._lsp.k_factor = torch.full_like(model._lsp.k_factor, 1e24)  # leaves only the direct path
    gains, _ = model(1, 1.0)
    H = link.to_channels(gains.sum(dim=5, keepdim=True))[0, 0, 0]

    x, y, z = (places - [0, 0, 10]).T
    angles = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    ratio = H / link.to_array(station).steering(*angles)
    np.testing.assert_allclose(abs(ratio), 1, atol=1e-6)
    np.testing.assert_allclose(ratio / ratio[:, :1], 1, atol=1e-6)  # one phase a user, from its distance


def test_panels_keep_their_kind(panel):
    assert link.to_array(panel(2, 4, "38.901")) == bk.PlanarArray(2, 4, element="38.901")
    both = link.to_array(panel(2, 4, polarization=("dual", "cross")))
    np.testing.assert_allclose(both.positions, np.tile(bk.PlanarArray(2, 4).positions, (2, 1)), atol=1e-12)
    with pytest.raises(bk.InputError, match="Expected a PanelArray"):
        link.to_array(8)


@pytest.mark.parametrize("panels", [1, 2])
@pytest.mark.parametrize("kind", [("dual", "cross"), ("dual", "VH"), ("single", "H"), ("single", "V")])
def test_the_eirp_of_slanted_elements_is_that_of_sionnas_fields(phy, torch, rng, kind, panels):
    station = phy.channel.tr38901.PanelArray(
        2, 3, *kind, "38.901", 3.5e9, num_cols=panels, precision="double"
    )
    azimuth, elevation = rng.uniform(-180, 180, 50), rng.uniform(-90, 90, 50)
    theta, phi = torch.tensor(np.radians([90 - elevation, azimuth]))
    fields = np.empty((50, 2, station.num_ant), complex)
    for k in (1, 2)[: 1 + (kind[0] == "dual")]:
        element, antennas = getattr(station, f"ant_pol{k}"), getattr(station, f"ant_ind_pol{k}").numpy()
        fields[..., antennas] = torch.stack(element.field(theta, phi), dim=1).numpy()[..., None]
    towards = torch.stack([theta.sin() * phi.cos(), theta.sin() * phi.sin(), theta.cos()], dim=1)
    fields *= np.exp(2j * np.pi * 3.5e9 / 299_792_458 * (towards @ station.ant_pos.T).numpy())[:, None]
    array, W = link.to_array(station), bk.channels.rayleigh(station.num_ant, 2, seed=rng)
    np.testing.assert_allclose(array.fields(azimuth, elevation), fields, atol=1e-6)
    np.testing.assert_allclose(
        bk.eirp(array, W, azimuth, elevation), (abs(fields @ W) ** 2).sum(1), rtol=1e-5
    )


def test_converted_cdl_channels_give_what_sionna_receives(phy, torch, panel, rng):
    grid = phy.ofdm.ResourceGrid(2, 8, 30e3, num_guard_carriers=(1, 2), dc_null=True)
    model = phy.channel.tr38901.CDL(
        "B", 1e-7, 3.5e9, panel(1, 2), panel(2, 2), "downlink", precision="double"
    )
    h = phy.channel.GenerateOFDMChannel(model, grid, precision="double")(3)
    w = rng.normal(size=4) + 1j * rng.normal(size=4)
    x = torch.tensor(w)[:, None, None].expand(3, 1, 4, 2, 8)
    y = phy.channel.ApplyOFDMChannel(precision="double")(x, h)[:, 0][..., [1, 2, 3, 5]]
    np.testing.assert_allclose(link.to_channels(h, grid) @ w, y.movedim(1, -1))


def test_ray_traced_responses_and_several_transmitters(rng):
    h = rng.normal(size=(3, 2, 2, 4, 1, 5)) + 1j * rng.normal(size=(3, 2, 2, 4, 1, 5))
    joined = link.to_channels((h.real, h.imag), tx="join")
    assert joined.shape == (1, 5, 6, 8)
    assert joined[0, 3, 2 * 2 + 1, 4 + 2] == h[2, 1, 1, 2, 0, 3]
    np.testing.assert_array_equal(link.to_channels(h, tx=1), joined[..., 4:])
    for bad, keywords, message in [
        (h, {}, "give a transmitter of h from 0 to 1"),
        (h, {"tx": 2}, "tx is 2"),
        (h[0], {}, "with or without the batch axis"),
        ((h, np.zeros((3, 2))), {}, "impulse response"),
    ]:
        with pytest.raises(bk.InputError, match=message):
            link.to_channels(bad, **keywords)


def test_tensors_are_accepted_wherever_an_array_is(torch, rng):
    def tensor(value):
        made = torch.tensor(np.conj(value)).conj()  # a lazy conjugate, which `numpy()` refuses
        return made.requires_grad_(made.is_complex() or made.is_floating_point())

    H, start = (rng.normal(size=(*shape, 2)).view(complex)[..., 0] for shape in [(2, 4, 5), (5, 2)])
    settings = {
        "groups": [0, 0, 1, 1],
        "sinr_db": [3.0, 2, 1, 0],
        "noise_power": 0.5,
        "primary_channels": H[1, :1],
        "max_interference": [0.1],
        "max_power": 90.0,
        "max_antenna_power": np.full(5, 30.0),
    }
    A = np.einsum("ki,kj->kij", H[0].conj(), H[0])

    def results(wrap):
        keywords = {key: wrap(value) for key, value in settings.items()}
        scenario = bk.Scenario.from_channels(wrap(H[0]), **keywords)
        grouped = bk.Scenario(
            [bk.MulticastGroup(wrap(H[0]), sinr_db=wrap(3.0))],
            [bk.PrimaryUser(wrap(H[1, 0]), max_interference=wrap(0.1))],
            noise_power=wrap(0.5),
        )
        problems = [
            bk.QCQP.from_rows(wrap(H[0]), lower=wrap(np.ones(4)), A0=wrap(np.eye(5))),
            bk.QCQP.from_matrices(wrap(np.eye(5)), wrap(A), lower=wrap(1.0), b0=wrap(start[:, 0])),
        ]
        return [
            bk.design(scenario, start=wrap(start)).weights,
            bk.evaluate(scenario, wrap(start)).sinr_db,
            bk.evaluate(grouped, wrap(start[:, 0])).interference,
            bk.evaluate(bk.Scenario.from_covariances(wrap(A), **keywords), start).sinr_db,
            bk.evaluate(bk.Scenario.from_subcarriers(wrap(H), **keywords), start).sinr_db,
            bk.design_batch(wrap(H[:1]), start=wrap(start), **keywords).weights,
            bk.LinearArray(4).steering(wrap([10.0, 20.0])),
            bk.to_db(wrap([2.0])),
            link.simulate(scenario, wrap(start), blocks=1, symbols=16, code_rate=wrap([0.5, 0.75])).sinr_db,
            *(bk.solve(problem, start=wrap(start[:, 1])).x for problem in problems),
        ]

    for from_tensors, from_arrays in zip(results(tensor), results(lambda value: value), strict=True):
        assert np.isfinite(from_arrays).all()
        np.testing.assert_allclose(from_tensors, from_arrays)


def test_a_handheld_array_is_converted_or_refused_with_a_remedy(phy):
    def handheld(**keywords):
        return phy.channel.tr38901.HandheldUTArray(2.99792458e9, antenna_locations=[1, 5], **keywords)

    corners = [[-0.75, -0.35, 0], [0.75, 0.35, 0]]  # of 15 cm x 7 cm, at a wavelength of 10 cm
    with pytest.warns(UserWarning, match="lose their polarisation"):
        array = link.to_array(handheld(antenna_pattern="omni"))
    np.testing.assert_allclose(array.positions, corners, atol=1e-6)
    remedy = bk.AntennaArray(handheld().ant_pos, unit="m", frequency=2.99792458e9)
    np.testing.assert_allclose(remedy.positions, corners, atol=1e-6)
    for keywords in (
        {},
        {"antenna_pattern": "38.901"},
        {"antenna_pattern": "omni", "polarization": "dual", "port_power_offsets_db": [0, 0, 3, 3]},
    ):
        with pytest.raises(bk.InputError, match=r"HandheldUTArray.*positions alone"):
            link.to_array(handheld(**keywords))
    with pytest.raises(bk.InputError, match="to_array"):
        bk.Scenario.from_channels([[1, 1]], noise_power=1, array=handheld())


@pytest.mark.parametrize("carrier", [2.14e9, 3.5e9, 27.925e9])
@pytest.mark.parametrize("panels", [1, 2])
def test_a_panel_keeps_its_carrier(phy, carrier, panels):
    station = phy.channel.tr38901.PanelArray(2, 4, "single", "V", "omni", carrier, num_cols=panels)
    assert link.to_array(station).frequency == pytest.approx(carrier, rel=2e-7)
