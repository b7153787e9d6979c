import struct
import tracemalloc
import zlib
from contextlib import contextmanager

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import beamkit as bk
from beamkit.files.channels import limits, read


@contextmanager
def within_a_megabyte():
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


def test_index_reads_one_item_of_a_npy_file(tmp_path, H):
    np.lib.format.open_memmap(tmp_path / "h.npy", "w+", complex, (100_000, 5, 4))[777] = H
    with within_a_megabyte():
        assert_array_equal(read(tmp_path / "h.npy", index=777).array, H)


def test_a_terabyte_of_hdf5_is_refused_whole_but_gives_one_item(path, H):
    with h5py.File(path, "w") as file:
        file.create_dataset("H", (2**32, 5, 4), complex, chunks=(1, 5, 4))[0] = H
    with within_a_megabyte():
        with pytest.raises(bk.InputError, match=r"too large.*--index"):
            read(path)
        assert_array_equal(read(path, index=0).array, H)
        assert bk.inspect_file(path).item == 0


def _npy_header(path):
    with path.open("wb") as file:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)


def _mat_header(kind):
    def write(path):
        matrix = struct.pack("<10IHH4s", 14, 2**31, 6, 8, kind, 0, 5, 8, 10**6, 10**6, 1, 1, b"H")
        packed = zlib.compress(matrix)
        path.write_bytes(b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed)

    return write


def _octave_header(path):
    path.write_text("# name: H\n# type: sparse matrix\n# nnz: 0\n# rows: 1000000\n# columns: 1000000\n")


@pytest.mark.parametrize("declare", [_npy_header, _mat_header(0x806), _mat_header(1), _octave_header])
def test_declared_sizes_are_refused_before_allocating(path, declare):
    declare(path)
    with within_a_megabyte(), pytest.raises(bk.InputError, match=r"the limit|header declares"):
        read(path)


@pytest.mark.parametrize(
    ("limit", "form"),
    [
        ("MAX_ENTRIES", "npz"),
        ("MAX_ENTRIES", "mat4"),
        ("MAX_USERS", "npy"),
        ("MAX_UNPACKED_BYTES", "netcdf3"),
        ("MAX_TEXT_BYTES", "savetxt"),
        ("MAX_TEXT_BYTES", "gzip"),
        ("MAX_TEXT_BYTES", "excel"),
        ("MAX_TEXT_CELLS", "savetxt"),
        ("MAX_TEXT_SIDE", "excel"),
        ("MAX_VARIABLES", "mat7"),
    ],
)
def test_each_limit_holds(monkeypatch, path, writers, H, limit, form):
    writers[form](path, H)
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(bk.InputError, match="the limit"):
        read(path)


def test_a_cut_file_gives_a_message_or_whole_rows(write, path, H):
    write(path, H)
    data = path.read_bytes()
    for length in np.linspace(0, len(data) - 1, 12, dtype=int):
        path.write_bytes(data[:length])
        try:
            array = read(path).array
        except bk.InputError as error:
            assert str(error).startswith(str(path))
        else:
            assert_array_equal(array, H[: len(array)])


@pytest.mark.slow
def test_a_flipped_bit_gives_a_message_or_finite_numbers(write, path, H, rng):
    write(path, H)
    data = path.read_bytes()
    for place in rng.integers(len(data), size=20):
        damaged = bytearray(data)
        damaged[place] ^= 1 << int(rng.integers(8))
        path.write_bytes(damaged)
        try:
            assert np.isfinite(read(path).array).all()
        except bk.InputError as error:
            assert str(error).isprintable()


def test_an_hdf5_heap_on_which_the_library_would_loop(path, writers, H):
    writers["netcdf4"](path, H)
    data = bytearray(path.read_bytes())
    first_object = data.index(b"GCOL") + 16
    data[first_object : first_object + 16] = bytes(16)
    path.write_bytes(data)
    with pytest.raises(bk.InputError, match=r"damaged.*heap"):
        read(path)
