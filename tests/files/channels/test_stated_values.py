"""Stored numbers that stand for other values: NetCDF's coordinates and a workbook's formulas."""

import io
import re
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose
from openpyxl.worksheet.formula import ArrayFormula
from scipy.io import netcdf_file

import beamkit as bk
from beamkit.files.channels import read
from tests.support import gaussian

GAINS = gaussian(np.random.default_rng(0), 2, 3, 4)


@pytest.fixture(params=[3, 4])
def netcdf(request, path):
    """Writes `GAINS` with the coordinates of its last axis, in either version of NetCDF."""

    def version_3(dimensions, values, **attributes):
        with netcdf_file(path, "w") as file:
            for name, length in zip(dimensions, GAINS.shape, strict=True):
                file.createDimension(name, length)
            file.createVariable("H_re", "d", dimensions)[:] = GAINS.real
            file.createVariable("H_im", "d", dimensions)[:] = GAINS.imag
            if values is not None:
                scale = file.createVariable(name, values.dtype, [name])
                scale[:] = values
                for key, value in attributes.items():
                    setattr(scale, key, value)
        return path

    def version_4(dimensions, values, **attributes):
        with h5py.File(path, "w") as file:
            file.attrs["_NCProperties"], file["H"] = "version=2", GAINS
            for axis, name in enumerate(dimensions):
                data = values if axis == 2 else None
                scale = file.create_dataset(name, GAINS.shape[axis], "f4" if data is None else None, data)
                scale.make_scale(name)
                file["H"].dims[axis].attach_scale(scale)
            scale.attrs.update(attributes)
        return path

    return version_3 if request.param == 3 else version_4


PATHS = ("user", "antenna", "delay")


@pytest.mark.parametrize(
    ("unit", "seconds"), [("ns", 1e-9), ("nanoseconds", 1e-9), ("picosecond", 1e-12), ("usec", 1e-6)]
)
def test_packed_delays(netcdf, unit, seconds):
    file = netcdf(PATHS, np.int16([0, 5, 20, 40]), units=unit, scale_factor=2.5, add_offset=1.0)
    expected = GAINS @ np.exp(-2j * np.pi * 1e5 * seconds * np.array([1, 13.5, 51, 101]))
    assert_allclose(bk.read_channels(file, frequency_offsets=1e5), expected)


@pytest.mark.parametrize(
    ("values", "attributes", "cause"),
    [
        (np.int16([0, 5, 20, -1]), {"units": "ns", "_FillValue": np.int16(-1)}, "missing"),
        (np.int16([0, 5, 20, -32767]), {"units": "ns"}, "missing"),
        (np.arange(4) * 1e-5, {"units": "km"}, "unknown unit 'km'"),
        (None, {}, "delays.*not clear"),
    ],
)
def test_delays_that_are_not_known(netcdf, values, attributes, cause):
    with pytest.raises(bk.InputError, match=cause):
        read(netcdf(PATHS, values, **attributes), frequency_offsets=1e6)


def test_packed_coordinates_order_the_antennas(netcdf):
    file = netcdf(("sample", "user", "antenna"), np.int16([0, 1, 2, 3]), scale_factor=-1.0, add_offset=3.0)
    assert_allclose(bk.read_channels(file), GAINS[..., ::-1])


@pytest.mark.parametrize(
    ("name", "unit", "factor"),
    [("azimuth", "radians", 180 / np.pi), ("azimuth", "degrees", 1), ("azimuth_rad", "rad", 1)],
)
def test_packed_angles(netcdf, name, unit, factor):
    file = netcdf(("user", "antenna", name), np.int16([-2, 0, 2, 4]), units=unit, scale_factor=0.25)
    assert_allclose(read(file).coordinates[name].values, factor * np.array([-0.5, 0, 0.5, 1]))


def workbook(path, settings, stored, formula="=A2-1"):
    """Two users, where C2 and D2 are formulas with the `stored` value, under these calculation settings."""
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in ["re1", "im1", "re2", "im2"], [1, 2, formula, "=A2-1"], [3, 4, 5, 0]:
        book.active.append(row)
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(path, "w") as copy:
        for name in source.namelist():
            xml = re.sub("<v ?/>|<v></v>", f"<v>{stored}</v>", source.read(name).decode())
            copy.writestr(name, re.sub("<calcPr[^>]*>", f"<calcPr {settings}/>", xml))
    return path


@pytest.mark.parametrize("formula", ["=A2-1", ArrayFormula("C2:D2", "=A2:B2*0")])
@pytest.mark.parametrize(
    ("settings", "stored"),
    [('fullCalcOnLoad="1"', 0), ('fullCalcOnLoad="true"', 0.0), ('calcOnSave="0"', 0), ("", "")],
)
def test_formulas_that_were_never_calculated_are_missing(path, settings, stored, formula):
    with pytest.raises(bk.InputError, match=r"user 0 at antenna 1.*C2, D2 were never calculated"):
        read(workbook(path, settings, stored, formula))


@pytest.mark.parametrize(("settings", "stored"), [('calcId="191029"', 0), ('fullCalcOnLoad="1"', 7)])
def test_calculated_formulas_give_their_values(path, settings, stored):
    expected = [[1 + 2j, stored * (1 + 1j)], [3 + 4j, 5]]
    assert_allclose(bk.read_channels(workbook(path, settings, stored)), expected)
