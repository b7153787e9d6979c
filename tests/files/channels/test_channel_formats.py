import json
import pickle
import struct
import zipfile

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal
from scipy.io import netcdf_file, savemat
from scipy.sparse import csc_array

import beamkit as bk
from beamkit.files.channels import read

ENTRIES = st.complex_numbers(max_magnitude=1e30).filter(lambda z: z.imag != 0)


@settings(max_examples=6)
@given(
    channel=arrays(complex, array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=3), elements=ENTRIES)
)
def test_every_format_gives_back_every_bit(write, path, channel):
    write(path, channel)
    assert_array_equal(read(path).array, channel, strict=True)


@pytest.mark.parametrize("dtype", ["<c8", ">c8", ">f4", "f2", ">i2", "u1"])
def test_any_number_type_becomes_complex128(tmp_path, dtype):
    np.save(tmp_path / "h.npy", np.array([[1, 2, 3], [4, 5, 7]], dtype))
    assert_array_equal(read(tmp_path / "h.npy").array, np.array([[1, 2, 3], [4, 5, 7]], complex), strict=True)


def test_big_endian_mat_with_parts_packed_as_small_integers(path):
    def element(code, data):
        return struct.pack(">II", code, len(data)) + data + bytes(-len(data) % 8)

    flags, shape = struct.pack(">II", 0x806, 0), struct.pack(">ii", 2, 2)
    real, imag = bytes([1, 2, 3, 200]), struct.pack(">4h", -1, 0, 300, 4)
    matrix = b"".join(map(element, (6, 5, 1, 2, 3), (flags, shape, b"H", real, imag)))
    path.write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\x01\x00MI" + element(14, matrix))
    assert_array_equal(bk.read_channels(path), [[1 - 1j, 3 + 300j], [2, 200 + 4j]])


@pytest.mark.parametrize("version", ["4", "5"])
def test_sparse_mat(path, H, version):
    H[3] = 0
    savemat(path, {"H": csc_array(H)}, appendmat=False, format=version)
    assert_array_equal(bk.read_channels(path), H)


def test_octave_cell_with_three_axes_runs_down_the_columns(path):
    entries = "".join(f" ({k},1)\n" for k in range(12))
    cell = "# name: H\n# type: cell\n# rows: 1\n# columns: 1\n# name: <cell-element>\n"
    path.write_text(f"{cell}# type: complex matrix\n# ndims: 3\n 2 3 2\n{entries}")
    assert_array_equal(bk.read_channels(path), np.arange(12).reshape(2, 3, 2, order="F") + 1j)


def test_netcdf_packing_and_fill_values(path):
    with netcdf_file(path, "w") as file:
        file.createDimension("user", 2)
        file.createDimension("antenna", 2)
        stored = file.createVariable("H", "h", ("user", "antenna"))
        stored[:], stored.scale_factor, stored.add_offset = [[2, 4], [6, -99]], 0.5, 1.0
        stored._FillValue = -99
    assert_array_equal(read(path, users=[0]).array, [[2, 3]])
    with pytest.raises(bk.InputError, match="user 1 at antenna 1"):
        read(path)


def test_json_with_the_dimensions_of_xarray(path, H):
    data = [[str(z) for z in row] for row in H.T]
    path.write_text("// exported\n" + json.dumps({"dims": ["antenna", "user"], "data": data}))
    assert_array_equal(bk.read_channels(path), H)


class Trap:
    def __init__(self, marker):
        self.marker = marker

    def __reduce__(self):
        return self.marker.touch, ()


def _save_like_torch(file, value):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("H/data.pkl", pickle.dumps(value))


@pytest.mark.parametrize("save", [np.save, np.savez, _save_like_torch, lambda f, x: pickle.dump(x, f)])
def test_pickles_are_never_loaded(path, tmp_path, save):
    with path.open("wb") as file:
        save(file, np.array([Trap(tmp_path / "ran")]))
    with pytest.raises(bk.InputError, match=r"pickle.*numpy\.save"):
        bk.read_channels(path)
    assert not (tmp_path / "ran").exists()


def test_hdf5_links_to_other_files_are_not_followed(path, tmp_path, H, writers):
    writers["hdf5"](tmp_path / "other.h5", H)
    with h5py.File(path, "w") as file:
        file["H"] = h5py.ExternalLink(tmp_path / "other.h5", "results/H")
    with pytest.raises(bk.InputError, match="not followed"):
        bk.read_channels(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"<!DOCTYPE html><html>", "web page"),
        (b"%%MatrixMarket matrix array complex general\n2 1\n1 2\n3 4\n", "mmread"),
        (b'{"H": [[1, 2],]}', "not valid JSON"),
        (np.arange(8, dtype="c8").tobytes(), "Raw I/Q samples"),
    ],
)
def test_other_content_is_named(path, content, cause):
    path.write_bytes(content)
    with pytest.raises(bk.InputError, match=cause):
        bk.read_channels(path)


def test_paths_that_are_no_files(tmp_path):
    for path, cause in [
        (tmp_path, "folder"),
        (tmp_path / "absent.npy", "no such file"),
        (3, "Expected the path"),
    ]:
        with pytest.raises(bk.InputError, match=cause):
            bk.read_channels(path)
