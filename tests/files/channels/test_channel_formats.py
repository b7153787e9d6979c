import json
import pickle
import struct
import sys
import zipfile
from types import SimpleNamespace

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


@pytest.mark.slow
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


def netcdf(path, dtype, value, **attributes):
    """One user whose second entry is `value`: NetCDF-3 if that has the type, otherwise NetCDF-4."""
    if dtype in ("i1", "i2", "i4", "f4", "f8"):
        with netcdf_file(path, "w") as file:
            file.createDimension("antenna", 3)
            stored = file.createVariable("H", np.dtype(dtype), ("antenna",))
            stored[:] = [1, value, 3]
            stored._attributes.update(attributes)
    else:
        with h5py.File(path, "w") as file:
            file.attrs["_NCProperties"] = "version=2"
            file.create_dataset("H", data=np.array([1, value, 3], dtype)).attrs.update(attributes)
    return path


@pytest.mark.parametrize(
    ("dtype", "value", "attributes"),
    [
        *((f"i{size}", 1 + (size == 8) - 2 ** (8 * size - 1), {}) for size in (2, 4, 8)),
        *((f"u{size}", 2 ** (8 * size) - 1 - (size == 8), {}) for size in (2, 4, 8)),
        *((dtype, 15 * 2.0**119, {}) for dtype in ("f4", "f8")),
        ("i2", 101, {"valid_range": [-100, 100], "scale_factor": 0.5}),
        ("i2", 101, {"valid_range": [-50.0, 50.0], "scale_factor": 0.5}),
        ("f4", -1, {"valid_min": 0.0}),
        ("u2", 4, {"valid_max": 3}),
        ("i1", -2, {"_Unsigned": "true", "valid_max": np.int8(-3)}),
    ],
)
def test_netcdf_default_fills_and_valid_ranges_mark_missing_entries(path, dtype, value, attributes):
    with pytest.raises(bk.InputError, match=r"user 0 at antenna 1\."):
        read(netcdf(path, dtype, value, **attributes))


@pytest.mark.parametrize(("dtype", "value"), [("i1", -127), ("u1", 255)])
def test_netcdf_bytes_have_no_default_fill(path, dtype, value):
    assert read(netcdf(path, dtype, value)).array[0, 1] == value


def test_the_default_fill_is_an_entry_beside_another_fill_and_outside_netcdf(path):
    assert read(netcdf(path, "i2", -32767, _FillValue=np.int16(0))).array[0, 1] == -32767
    with h5py.File(path, "w") as file:
        file.create_dataset("H", data=np.int16([1, -32767])).attrs["scale_factor"] = 1
    assert read(path).array[0, 1] == -32767


@pytest.mark.parametrize("size", [512, 8192, 2**22])
def test_hdf5_after_a_user_block(path, H, size):
    with h5py.File(path, "w", userblock_size=size) as file:
        file["H"] = H
    with path.open("r+b") as file:
        file.write(b"MATLAB made this file\n")
    assert_array_equal(bk.read_channels(path), H)


@pytest.mark.parametrize(
    "failure", ["ImportError('no symbol')", "ValueError('dtype size')", "FileNotFoundError('dll')"]
)
@pytest.mark.parametrize(("library", "form"), [("h5py", "hdf5"), ("openpyxl", "excel")])
def test_a_library_that_fails_to_load_is_not_a_damaged_file(
    monkeypatch, tmp_path, path, writers, H, library, form, failure
):
    writers[form](path, H)
    (tmp_path / f"{library}.py").write_text(f"raise {failure}")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, library)
    for load in bk.read_channels, bk.load_design:
        with pytest.raises(bk.InputError, match=f"library {library}.*failed to load") as raised:
            load(path)
        assert "damaged (" not in str(raised.value)


@pytest.mark.parametrize("is_zip", [True, False])
def test_pytorch_tensors_and_nothing_else(path, tmp_path, H, is_zip):
    torch = pytest.importorskip("torch")
    h = torch.tensor(H.conj(), requires_grad=True).conj()
    for saved in h, {"run": [{"h": h}], "fc": 3.5e9, "steps": [1, 2]}, {"re": h.real, "im": h.imag}:
        torch.save(saved, path, _use_new_zipfile_serialization=is_zip)
        assert_array_equal(bk.read_channels(path), H)
    torch.save({"h": h, "trap": Trap(tmp_path / "ran")}, path, _use_new_zipfile_serialization=is_zip)
    with pytest.raises(bk.InputError, match=r"pickle.*numpy\.save"):
        read(path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("version", ["2.5.1", "2.9.1+cpu", "2.10.0a0", None])
def test_pytorch_files_need_a_safe_version(monkeypatch, path, version):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("H/data.pkl", b""), archive.writestr("H/version", b"3")
    monkeypatch.setitem(sys.modules, "torch", version and SimpleNamespace(__version__=version))
    with pytest.raises(bk.InputError, match=r"PyTorch 2\.10 or later"):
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
