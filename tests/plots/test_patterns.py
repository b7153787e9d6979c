from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.special import diric

import beamkit as bk
from beamkit import plots


@pytest.mark.parametrize(("size", "angle"), [(8, 30), (8, -50), (256, 12)])
def test_a_steered_line_has_the_dirichlet_pattern(ax, steered, size, angle):
    assert plots.beam_pattern(steered(bk.LinearArray(size), angle), ax) is ax
    azimuth, gain = ax.lines[0].get_data()
    phase = np.pi * (np.sin(np.radians(azimuth)) - np.sin(np.radians(angle)))
    assert_allclose(bk.from_db(gain), size * diric(phase, size) ** 2, atol=1e-8)
    assert (azimuth[gain.argmax()], gain.max()) == pytest.approx((angle, bk.to_db(size)), abs=0.05)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Azimuth (°)", "Gain (dBi)")


def test_a_phase_that_falls_along_y_points_towards_positive_azimuth(ax, designed):
    scenario = bk.Scenario.from_channels(np.ones(4), noise_power=1, array=bk.LinearArray(4))
    azimuth, gain = plots.beam_pattern(designed(scenario, [1, -1j, -1, 1j]), ax).lines[0].get_data()
    assert azimuth[gain.argmax()] == pytest.approx(30)


def test_users_and_primary_users_are_marked_where_known(ax, steered, legend):
    design = steered(
        bk.LinearArray(8),
        [-20, 40, 0],
        directions_deg=[340, np.nan, 0],
        primary_channels=np.ones((2, 8)),
        primary_directions_deg=[np.nan, 65],
        primary_names=["", "radar"],
    )
    plots.beam_pattern(replace(design, served=np.array([True, True, False])), ax)
    _, user, _, _, primary, left_out = ax.lines
    assert_allclose(user.get_xydata(), [[-20, bk.to_db(8)]])
    assert (primary.get_xdata()[0], left_out.get_xdata()[0]) == (65, 0)
    assert legend(ax) == ["group 0", "group 1", "group 2", "radar", "left out"]
    assert not ax.texts  # nothing covers the null


@pytest.mark.parametrize("directions", [None, [[30, -20], [-15, 40]]])
def test_each_beam_of_a_panel_is_cut_at_its_own_elevation(ax, steered, legend, directions):
    plots.beam_pattern(steered(bk.PlanarArray(4, 4), [30, -15], [-20, 40], directions_deg=directions), ax)
    assert legend(ax) == ["group 0, el. −20°", "group 1, el. 40°"]
    assert ax.lines[0].get_ydata().max() == pytest.approx(bk.to_db(16))


def test_a_cut_can_be_chosen(ax, steered):
    plots.beam_pattern(steered(bk.PlanarArray(2, 1), [0, 0], [0, 30]), ax, groups=0, elevation_deg=30)
    (line,) = ax.lines
    assert_allclose(line.get_ydata(), 0, atol=1e-9)  # |1 + j|^2 / 2
    assert "elevation 30°" in ax.get_title("left")


def test_a_ring_is_drawn_all_round(ax, steered):
    azimuth, gain = plots.beam_pattern(steered(bk.CircularArray(12), -140), ax).lines[0].get_data()
    assert (ax.get_xlim(), azimuth[gain.argmax()]) == ((-180, 180), pytest.approx(-140))


def test_the_map_peaks_at_the_user_of_the_chosen_group(ax, steered):
    directions = [[-45, 15], [30, -24]]
    design = steered(
        bk.PlanarArray(6, 4), *np.transpose(directions), groups=["a", "b"], directions_deg=directions
    )
    (image,) = plots.beam_map(design, ax, groups="b").images
    gain, (left, right, bottom, top) = image.get_array(), image.get_extent()
    row, column = np.unravel_index(gain.argmax(), gain.shape)
    assert image.origin == "lower"
    assert left + (column + 0.5) * (right - left) / gain.shape[1] == pytest.approx(30)
    assert bottom + (row + 0.5) * (top - bottom) / gain.shape[0] == pytest.approx(-24)
    assert gain.max() == pytest.approx(bk.to_db(24))
    assert_allclose(ax.lines[0].get_xydata(), [[30, -24]])


def test_masks_turn_the_cut_into_eirp_and_show_where_it_crosses_them(ax, steered, legend):
    masks = [
        bk.EirpMask((40, 70), max_eirp="-20 dBm", name="quiet"),
        bk.EirpMask((170, 200), (-5, 5), min_eirp=1),
        bk.EirpMask((-20, 20), (30, 60), max_eirp=1),
    ]
    design = steered(bk.LinearArray(4), [0, -30], eirp_masks=masks)
    first, _, total, *edges = plots.beam_pattern(design, ax).lines
    assert (ax.get_ylabel(), first.get_ydata().max()) == ("EIRP (dBm)", pytest.approx(bk.to_dbm(12**2)))
    watts = abs(design.scenario.array.steering(total.get_xdata()) @ design.weights) ** 2
    assert_allclose(bk.from_dbm(total.get_ydata()), watts.sum(axis=1), atol=1e-9)
    drawn = [[*line.get_xdata()[[0, -1]], line.get_ydata()[0]] for line in edges]
    assert_allclose(drawn, [[40, 70, -20], [-180, -160, 30], [170, 180, 30]])
    assert legend(ax)[2:] == ["sum", "quiet ≤ −20 dBm", "mask 1 ≥ 30 dBm"]
    assert ax.get_ylim()[0] < -20
    assert len(plots.beam_pattern(design, Figure().add_subplot(), quantity="gain").lines) == 2


def test_an_elevation_mask_shows_in_an_elevation_cut_and_on_the_map(ax, steered):
    design = steered(bk.PlanarArray(4, 4), 10, -20, eirp_masks=[bk.EirpMask((0, 40), (30, 60), max_eirp=1)])
    beam, edge = plots.beam_pattern(design, ax, azimuth_deg=10).lines
    assert beam.get_xdata()[beam.get_ydata().argmax()] == pytest.approx(-20)
    assert (ax.get_xlabel(), *edge.get_xdata()[[0, -1]]) == ("Elevation (°)", 30, 60)
    (outline,) = plots.beam_map(design, Figure().add_subplot()).lines
    assert set(map(tuple, outline.get_xydata())) == {(0, 30), (40, 30), (40, 60), (0, 60)}


def test_a_polar_cut_is_in_radians_and_keeps_nulls_at_the_centre(ax, steered):
    design, polar = steered(bk.LinearArray(8), 30), Figure().add_subplot(projection="polar")
    angle, gain = plots.beam_pattern(design, polar, range_db=30).lines[0].get_data()
    assert (angle[gain.argmax()], np.ptp(gain)) == pytest.approx((np.pi / 6, 30))
    with pytest.raises(bk.InputError, match='projection="polar"'):
        plots.beam_pattern(design, ax, polar=True)


def test_a_measured_array_is_drawn_over_its_range(ax, steered):
    azimuth = np.arange(-40, 61, 5)
    design = steered(bk.MeasuredArray(bk.LinearArray(4).steering(azimuth), azimuth), 20)
    assert plots.beam_pattern(design, ax).get_xlim() == (-40, 60)
    with pytest.raises(bk.InputError, match="known at azimuth -40° to 60°, elevation 0° only"):
        plots.beam_map(design, ax)


@pytest.mark.parametrize("draw", [plots.beam_pattern, plots.beam_map])
def test_bad_input(ax, steered, draw):
    design = steered(bk.LinearArray(4), 0, groups=["video"])
    for arguments, keywords, message in [
        ((replace(design, scenario=design.scenario.replace(array=None)), ax), {}, r"LinearArray\(4\)"),
        ((design, ax), {"groups": "vidoe"}, "Did you mean 'video'"),
        ((design, ax), {"range_db": -3}, "range_db"),
        ((design, [ax, ax]), {}, "one Matplotlib Axes"),
        ((design.scenario, ax), {}, "beamkit.design"),
    ]:
        with pytest.raises(bk.InputError, match=message):
            draw(*arguments, **keywords)


@pytest.mark.parametrize("cut", [{}, {"azimuth_deg": 30}])
def test_a_half_circle_fills_its_figure_and_has_enough_levels(steered, cut):
    ax = plots.beam_pattern(steered(bk.PlanarArray(4, 4), 30), polar=True, **cut)
    pyplot.close(ax.figure)
    ax.figure.draw_without_rendering()
    wedge, page = ax.patch.get_window_extent(), ax.figure.bbox
    assert wedge.width * wedge.height > 0.45 * page.width * page.height
    assert len([level for level in ax.get_yticks() if ax.get_rmin() < level < ax.get_rmax()]) >= 4
    for text in (ax.get_legend(), ax.xaxis.label, *ax.get_xticklabels()):
        assert page.count_contains(text.get_window_extent().corners()) == 4


def test_a_band_is_drawn_on_one_subcarrier_with_its_range():
    line, offsets = bk.LinearArray(8, frequency=10e9), [-1e9, 0, 1e9]
    H = bk.channels.line_of_sight(line, 30, frequency_offsets=offsets)
    scenario = bk.Scenario.from_band(H, 2, noise_power=1, array=line, frequency_offsets=offsets)
    design = bk.Design.from_weights(scenario, line.steering([30, -30]).conj()[..., None])
    peaks = np.degrees(np.arcsin([0.5 / 0.9, 0.5, -0.5 / 1.1]))
    for subcarrier, peak, title in ((0, peaks[0], "at 9 GHz"), (2, peaks[2], "11 GHz"), (None, 30, "10 GHz")):
        ax = bk.plots.beam_pattern(design, subcarrier=subcarrier)
        angles, levels = ax.lines[0].get_data()
        assert angles[levels.argmax()] == pytest.approx(peak, abs=0.2) and title in ax.get_title("left")
    shade = ax.collections[0].get_paths()[0].vertices
    for peak in peaks:
        assert shade[abs(shade[:, 0] - peak) < 0.2, 1].max() == pytest.approx(10 * np.log10(8), abs=0.01)
    with pytest.raises(bk.InputError, match="from 0 to 2"):
        bk.plots.beam_map(design, subcarrier=3)


@pytest.mark.parametrize("quantity", ["gain", "eirp"])
def test_a_design_without_beams_has_an_empty_map(ax, designed, quantity):
    panel, angles = bk.PlanarArray(2, 2), np.array([-10, 0, 10])
    for array in panel, bk.MeasuredArray(panel.steering(angles[:, None], angles), angles, angles):
        scenario = bk.Scenario.from_channels(np.ones(4), noise_power=1, array=array)
        plots.beam_map(designed(scenario, np.zeros(4), status="infeasible"), ax, quantity=quantity)
        assert ax.images[-1].get_array().max() == -300
        assert bk.eirp(array, np.zeros((4, 0)), [0, 5]).shape == (2, 0)
