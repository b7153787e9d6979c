"""From a file to a checked array: open it, choose the variable, name its axes, load and arrange it."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamkit.errors import InputError, warn
from beamkit.files.channels import impulse
from beamkit.files.channels.arranging import Reading, arrange
from beamkit.files.channels.axes import Layout, lay_out, merge_parts
from beamkit.files.channels.choice import choose, pair
from beamkit.files.channels.formats.detect import Contents, open_file, parsing
from beamkit.files.channels.options import ReadOptions
from beamkit.files.channels.polar import from_polar
from beamkit.files.channels.ports import select_ports
from beamkit.files.channels.selection import Users, users_text
from beamkit.files.channels.variables import Caution, Gap, Variable
from beamkit.files.output import StrPath, as_path
from beamkit.numeric import Complex
from beamkit.text import listed, numbered, printable


def read_channels(
    path: StrPath,
    *,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    conjugate: bool = False,
    index: int | None = None,
    users: Users | None = None,
    tx: int | str | None = None,
    magnitude_unit: str | None = None,
    phase_unit: str | None = None,
    antenna_ports: int | Sequence[int] | str | None = None,
    user_ports: int | Sequence[int] | str | None = None,
    delays: str | None = None,
    delay_unit: str | None = None,
    frequency_offsets: ArrayLike | None = None,
) -> Complex:
    """Read channels from a NumPy, MAT, HDF5, NetCDF, PyTorch, Touchstone, Octave, Excel, JSON or text file.

    The format is detected from the content. A likely mistake, such as an all-real channel,
    gives a `UserWarning`; `inspect_file` reports every decision.

    Delays as long as an axis do not make it the paths of an impulse response. In Sionna's and DeepMIMO's
    arrays, that also takes gains named like `a`, `cir` or `path_gains`, the unnamed pair `(a, tau)`, or
    `frequency_offsets`, `delays` or `delay_unit`. DeepMIMO's MATLAB cells are impulse responses if each user
    has a `ToA` outside `path_params`. Those users may differ in their number of paths, and one without paths
    has a channel of 0.

    These entries are missing: NaN, infinity, an empty cell, `#N/A`, a formula that was never calculated, a
    NetCDF fill (bytes have none by default) and a value outside `valid_range`. In a workbook that is marked
    as not calculated, as XlsxWriter's are, so is a formula whose stored value is 0.

    Args:
        path: The file, or two files with the parts, as in `"H_re.csv,H_im.csv"` or `"db.csv,deg.csv"`.
        variable: A name, a path (`"results/H"`, `"data.H"`, `"H_total[1]"`, counted from 0), all
            elements of a cell along a new first axis (`"H[:]"`), or a pair (`"H_r,H_i"`, `"H_db,H_deg"`).
            Needed only if several variables could be the channel.
        axes: The stored axes in the order that the program which wrote them shows, as in
            `"antenna,user,sample"`, or `"sionna"`, `"sionna-rt"` or `"deepmimo"`. `user`, `antenna`,
            `rx`, `tx`, `path`, `reim` and `magphase` have a meaning, and any other name is a batch axis.
            A user's `rx` antennas are combined along its strongest direction. The default is what the
            file's labels say, or else `(..., user, antenna)`.
        conjugate: Conjugate the entries, for files that hold the `h` of `h^H w`.
        index: One item of the batch, counted with the last batch axis fastest.
        users: The users to keep: row numbers from 0, a boolean mask, or a string such as
            `"0-9,12"` or `"except:3,7"`.
        tx: Which transmitter of a `tx` axis to keep, or `"join"` to use all their antennas as one array.
        magnitude_unit: `"linear"`, `"power"` (its square), `"db"` (20 log10) or `"loss-db"` (-20 log10),
            if the file does not state it.
        phase_unit: `"deg"` or `"rad"`, if the file does not state it.
        antenna_ports: For S-parameters, the ports of the antennas, counted from 1: `[1, 2]` or `"1-4"`.
        user_ports: For S-parameters, the ports of the users.
        delays: For an impulse response, the variable with the path delays, if its name is unusual.
        delay_unit: `"s"`, `"ms"`, `"us"`, `"ns"` or `"ps"`, if the file does not state it.
        frequency_offsets: For an impulse response, the offsets from the carrier at which to compute the
            frequency response, in hertz or as text (`"15 kHz"`). A list becomes the last batch axis.
            The default is the carrier alone.

    Returns:
        Complex gains `H` of shape `(..., users, antennas)`, such that user k receives `H[k] @ weights`.

    Raises:
        InputError: If the file is damaged, too large or ambiguous, or if entries are missing.

    Examples:
        The labels of this table show that its rows are antennas, and in which order.

        >>> import pathlib, tempfile
        >>> import beamkit as bk
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     file = pathlib.Path(folder, "H.csv")
        ...     _ = file.write_text("antenna,ue1,ue2\\n2,3+1i,4-1i\\n1,1+2i,2-2i\\n")
        ...     H = bk.read_channels(file)
        >>> H
        array([[1.+2.j, 3.+1.j],
               [2.-2.j, 4.-1.j]])
    """
    return _array(read(**locals()), path)


def read_covariances(
    path: StrPath,
    *,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    conjugate: bool = False,
    index: int | None = None,
    users: Users | None = None,
    tx: int | str | None = None,
    magnitude_unit: str | None = None,
    phase_unit: str | None = None,
) -> Complex:
    """Read channel covariances `R[k] = E[outer(H[k].conj(), H[k])]`, so that user k receives `w^H R[k] w`.

    Args:
        path: A file in any format that `read_channels` takes.
        variable: As for `read_channels`.
        axes: As for `read_channels`, but with `antenna` twice, rows first, as in
            `"antenna,antenna,user"`. The default is `(..., user, antenna, antenna)`.
        conjugate: Conjugate the entries, for files that hold `E[outer(H[k], H[k].conj())]`.
        index: As for `read_channels`.
        users: As for `read_channels`.
        tx: Which transmitter of a `tx` axis to keep.
        magnitude_unit: As for `read_channels`; `"db"` is 20 log10 of an entry's modulus here too.
        phase_unit: As for `read_channels`.

    Returns:
        Hermitian matrices of shape `(..., users, antennas, antennas)`.

    Raises:
        InputError: As for `read_channels`, and if a matrix is not Hermitian up to rounding.
    """
    return _array(read(covariances=True, **locals()), path)


def read(
    path: StrPath,
    *,
    covariances: bool = False,
    keep_rx: bool = False,
    subcarriers: bool = False,
    **keywords: Any,
) -> Reading:
    """As `read_channels` or `read_covariances`, but with notes for a report in place of warnings.

    `keywords` are those of `ReadOptions`. If a batch has a complete item, missing entries in the others
    stay, with a note, so that the complete items can still be designed. `keep_rx` keeps the `rx` axis.
    `subcarriers` says that the last unnamed batch axis holds those.
    """
    options = ReadOptions(**keywords)
    with opened(path, options) as contents:
        chosen = choose(
            contents.variables, options.variable, covariances=covariances, units_given=options.units_given
        )
        _, layout = interpret(chosen, contents, options, covariances=covariances, subcarriers=subcarriers)
        return _check_missing(arrange(layout, options, keep_rx=keep_rx))


def interpret(
    variable: Variable,
    contents: Contents,
    options: ReadOptions,
    *,
    covariances: bool,
    subcarriers: bool = False,
) -> tuple[tuple[str, ...], Layout]:
    """The names of the stored axes, and the variable as complex channel entries with named axes."""
    with parsing():  # labels and delays are loaded here
        variable = select_ports(variable, options)
        stored = lay_out(variable, options.axes, covariances=covariances, subcarriers=subcarriers)
        layout = merge_parts(stored, units_given=options.units_given)
        layout = replace(layout, variable=from_polar(layout.variable, options))
        if covariances:
            options.refuse(*impulse.IMPULSE_OPTIONS, reason="covariances have no impulse response")
            return stored.names, layout
        found, layout = impulse.frequency_response(layout, contents.variables, options)
        return found if "path" in found and "path" not in stored.names else stored.names, layout


def files_of(path: StrPath) -> tuple[Path, ...]:
    """The file that `path` names, or the two of a pair; the second is looked for beside the first."""
    whole = os.path.expanduser(path)  # noqa: PTH111 (the functions of os.path never raise)
    for comma in re.finditer(",", "" if os.path.lexists(whole) else whole):
        real, imag = Path(whole[: comma.start()]), os.path.expanduser(whole[comma.end() :].strip())  # noqa: PTH111
        if os.path.isfile(real):  # noqa: PTH113
            return real, next(filter(os.path.lexists, (up / imag for up in real.parents)), real.parent / imag)
    return (Path(whole),)


@contextmanager
def opened(path: StrPath, options: ReadOptions) -> Iterator[Contents]:
    """Open a file, and put its name before every `InputError` raised while it is open."""
    as_path(path)
    try:
        with ExitStack() as stack:
            paths = files_of(path)
            first, *second = (stack.enter_context(open_file(part)) for part in paths)
            if second:
                parts = [choose(contents.variables, None, covariances=False) for contents in (first, *second)]
                names = [part.name if paths[0].name != paths[1].name else str(part) for part in paths]
                renamed = (replace(part, name=name) for part, name in zip(parts, names, strict=True))
                both = pair(*renamed, units_given=options.units_given)
                first = Contents(first.format, (both,))
            yield first
    except InputError as error:
        kind = impulse.NoPathsError if isinstance(error, impulse.NoPathsError) else InputError
        raise kind(printable(f"{os.fspath(path)}: {error}")) from error.__cause__


def _array(reading: Reading, path: StrPath) -> Complex:
    """The array for a caller who gets no report: missing entries are an error, and cautions are warnings."""
    if not np.isfinite(reading.array).all():
        raise InputError(printable(f"{os.fspath(path)}: {reading.notes[-1]}"))
    for warning in reading.warnings:
        warn(f"{os.fspath(path)}: {warning}")
    return reading.array


def _check_missing(reading: Reading) -> Reading:
    """The reading, whose last note names any missing entries. Refuses one without a complete item."""
    missing: Any = ~np.isfinite(reading.array)
    if not missing.any():
        return reading
    if missing.ndim > len(reading.batch_axes) + 2:  # each user has a matrix
        missing = missing.any(axis=-2)
    missing = missing.reshape(-1, *missing.shape[-2:])
    by_user = missing.any(axis=0)
    culprits = np.flatnonzero(by_user.any(axis=1))
    places = [
        f"user {reading.users[k]} at {numbered('antenna', np.flatnonzero(by_user[k]).tolist())}"
        for k in culprits[:8]
    ]
    if len(culprits) > len(places):
        places.append(f"also {numbered('user', [reading.users[k] for k in culprits[len(places) :]])}")
    items = np.flatnonzero(missing.any(axis=(1, 2))).tolist()
    remedies = ["Fill them in"]
    if complete := np.delete(reading.users, culprits).tolist():
        keep = users_text(complete, reading.num_stored)
        remedies.append("leave those users out with users= (--users)" + f" {keep!r}" * (len(keep) < 200))
    if len(items) < len(missing):
        remedies.append("read a complete item with index= (--index)")
    where = f", in {numbered('item', items)} of the batch" if len(missing) > 1 else ""
    message = (
        f"Entries are missing or not finite (counting from 0): {listed(places, 9, '; ')}{where}. "
        f"{', or '.join(remedies)}."
    ) + "".join(f" {note}" for note in reading.notes if isinstance(note, Gap))
    if len(items) == len(missing):
        raise InputError(message)
    return replace(reading, notes=(*reading.notes, Caution(message)))
