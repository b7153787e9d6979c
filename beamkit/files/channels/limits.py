"""How much a file may ask for. Every size is checked before anything is allocated for it."""

from math import prod

from beamkit.beamforming.compiler.memory import installed
from beamkit.errors import InputError

MAX_ENTRIES = 2**28  # numbers read at once: 4 GiB as complex128
MAX_USERS = 2**24
MAX_UNPACKED_BYTES = 2**32  # what one compressed stream may grow to
MAX_TEXT_BYTES = 2**27
MAX_TEXT_CELLS = 2**23
MAX_TEXT_SIDE = 2**21  # rows, or columns
MAX_VARIABLES = 100_000  # counting each cell and each field
MAX_AXES = 16  # of an impulse response, whose delays are matched to them
MAX_DEPTH = 32  # of groups, structs and cells within each other

_WORKING_BYTES_PER_ENTRY = 40  # as stored, as complex128, and one real temporary

SAVE_AS_SLICEABLE = (
    "Save a part of it, or save it as .npy, HDF5 or MAT v7.3, from which index= (--index) reads "
    "one item alone."
)


class TooLargeError(InputError):
    """A file declares more data than may be read."""


def check_entries(shape: tuple[int, ...], what: str, remedy: str = SAVE_AS_SLICEABLE) -> None:
    """Refuse an array of this shape if it is over the limit, or too large for this machine."""
    entries, limit = prod(shape), int(min(MAX_ENTRIES, installed() / _WORKING_BYTES_PER_ENTRY))
    if entries > limit:
        raise TooLargeError(
            f"{what} is too large: {entries:,} numbers ({entries * 16 / 2**30:,.1f} GiB in memory), "
            f"and the limit is {limit:,}. {remedy}"
        )


def check_bytes(size: int, limit: int, what: str) -> None:
    """Refuse `size` bytes if they are more than `limit`."""
    if size > limit:
        raise TooLargeError(
            f"{what} is too large: the limit is {limit / 2**20:,.0f} MiB. {SAVE_AS_SLICEABLE}"
        )


def check_table(rows: int, cells: int) -> None:
    """Refuse a text or a sheet that is too large to parse."""
    if cells > MAX_TEXT_CELLS or max(rows, cells // max(rows, 1)) > MAX_TEXT_SIDE:
        raise TooLargeError(
            f"The table is too large: the limit is {MAX_TEXT_CELLS:,} cells, in at most {MAX_TEXT_SIDE:,} "
            f"rows or columns. {SAVE_AS_SLICEABLE}"
        )


def check_count(count: int) -> None:
    """Refuse a file of `count` variables if they are too many to list."""
    if count > MAX_VARIABLES:
        raise TooLargeError(
            f"It holds more than the limit of {MAX_VARIABLES:,} variables, cells and fields. "
            "Save the channel alone, as one array."
        )
