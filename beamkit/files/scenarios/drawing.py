"""Channels drawn from the model that a scenario file names."""

from collections.abc import Callable
from typing import Any

import numpy as np

from beamkit.errors import InputError
from beamkit.files.channels.impulse import read_offsets
from beamkit.files.scenarios.schema import ChannelsTable
from beamkit.numeric import Complex, Real, as_numbers
from beamkit.radio import checks, link_budget, models
from beamkit.radio.arrays import AntennaArray

MAX_DRAWN = 2**26  # 1 GiB of complex numbers

# Each model's function, and the keys that only it takes.
_MODELS: dict[str, tuple[Callable[..., Complex], tuple[str, ...]]] = {
    "rayleigh": (models.rayleigh, ("num_receive_antennas", "delay_spread")),
    "line-of-sight": (models.line_of_sight, ()),
    "rician": (models.rician, ("k_factor_db", "delay_spread")),
    "geometric": (models.geometric, ("num_paths", "spread_deg", "delay_spread")),
    "one-ring": (models.one_ring, ("spread_deg",)),
}
_COMMON = (
    *("model", "seed", "num_users", "num_antennas", "azimuth_range_deg"),
    *("path_loss_db", "distance", "distance_range", "path_loss_exponent"),
)


def model_keys(model: str) -> tuple[str, ...]:
    """The keys of a channel table that `model` reads."""
    return (*_COMMON, *_MODELS[model][1], *(() if model == "rayleigh" else ("polarisation", "near_field")))


def gives_covariances(table: ChannelsTable, *, has_rx: bool) -> bool:
    """Whether a model draws from covariances, which do not depend on the frequency."""
    return table.model == "one-ring" or (table.num_receive_antennas is not None and not has_rx)


def is_random(table: ChannelsTable) -> bool:
    """Whether another seed would give other channels."""
    fixed = table.model == "line-of-sight" or (table.model == "one-ring" and table.kind != "channels")
    return not fixed or bool(table.given("azimuth_range_deg", "distance_range"))


def draw_model(
    table: ChannelsTable,
    array: AntennaArray | None,
    num_antennas: int | None,
    frequency: float | None,
    rng: np.random.Generator,
    *,
    has_rx: bool,
) -> tuple[Complex, str, Any]:
    """One draw: the values, their kind, and the users' azimuths or `None`.

    `num_antennas` is what the rest of the scenario has fixed, if anything.
    """
    antennas = table.num_antennas or num_antennas
    if array is None and table.model != "rayleigh":
        raise InputError(f"The model {table.model!r} needs an [array].")
    if antennas is None:
        raise InputError("The model needs num_antennas, or an [array].")
    if antennas != (num_antennas or antennas):
        raise InputError(
            f"num_antennas is {antennas}, but the scenario has {num_antennas} antennas; leave it out."
        )
    matrices = table.model == "one-ring" or table.num_receive_antennas is not None
    kinds = (
        ("covariances", "channels")
        if table.model == "one-ring"
        else ("covariances" if matrices else "channels",)
    )
    band = table.given("frequency_offsets", "delay_spread")
    if table.frequency_offsets is not None:
        if gives_covariances(table, has_rx=has_rx):
            raise InputError(
                'Covariances have no frequency_offsets: "one-ring" gives those, and so does '
                "num_receive_antennas without streams."
            )
        kinds, band["frequency_offsets"] = ("subcarriers",), read_offsets(table.frequency_offsets)
    elif table.kind == "subcarriers":
        raise InputError("A model draws subcarriers at their frequency_offsets; give those too.")
    kind = table.kind or kinds[0]
    if has_rx and table.num_receive_antennas is None:
        raise InputError(
            'streams needs the users\' antennas: use the model "rayleigh" with num_receive_antennas.'
        )
    if kind not in (*kinds, "mimo"):
        raise InputError(f"The model {table.model!r} gives {kinds[0]}, not {kind}; leave kind out.")
    users = _num_users(table)
    entries = users * antennas * (max(antennas, table.num_receive_antennas or 0) if matrices else 1)
    entries *= np.size(band.get("frequency_offsets", 1))
    if entries > MAX_DRAWN:
        raise InputError(
            f"{users} users x {antennas} antennas make {entries:,} numbers; a model gives at most "
            f"{MAX_DRAWN:,}. Use fewer, or draw them in Python with beamkit.channels."
        )

    azimuth = _placed(table, "azimuth_deg", "azimuth_range_deg", users, rng)
    distance = _placed(table, "distance", "distance_range", users, rng)
    loss = _path_loss_db(table, distance, frequency)
    if table.model == "rayleigh":
        loss, amplitudes = _by_site(loss, users, antennas)
        rows = amplitudes * models.rayleigh(
            users, antennas, path_loss_db=loss, num_draws=table.num_receive_antennas, seed=rng, **band
        )
        if has_rx:
            return np.moveaxis(rows, 0, -2), kind, azimuth
        return rows.transpose(1, 2, 0).conj() @ rows.transpose(1, 0, 2) if matrices else rows, kind, azimuth
    if azimuth is None:
        raise InputError(f"The model {table.model!r} needs azimuth_deg, or azimuth_range_deg and num_users.")
    function, keys = _MODELS[table.model]
    options = {
        key: value for key, value in table.given().items() if key in (*keys, "elevation_deg", "polarisation")
    }
    if table.near_field:
        if distance is None or frequency is None:
            raise InputError("near_field needs the users' distance or distance_range.")
        options["distance"] = distance * frequency / link_budget.SPEED_OF_LIGHT
    if table.model in ("rician", "geometric"):
        options["seed"] = rng
    values = function(array, azimuth, path_loss_db=loss, **options | band)
    if matrices and kind == "channels":
        values = models.correlated_rayleigh(values, seed=rng)
    return values, kind, azimuth


def _by_site(loss_db: Any, users: int, antennas: int) -> tuple[Any, Real | float]:
    """A loss per user and site as a factor per user and antenna; any other loss is left to the model."""
    if not (isinstance(loss_db, list) and any(isinstance(row, list) for row in loss_db)):
        return loss_db, 1.0
    losses = as_numbers(loss_db, "path_loss_db", float)
    if losses.ndim != 2 or len(losses) != users or not losses.size or antennas % losses.shape[1]:
        raise InputError(
            f"path_loss_db has shape {losses.shape}; give a list for each of the {users} users, with one "
            f"loss per site. The sites share the {antennas} antennas equally."
        )
    return 0.0, np.repeat(10 ** (-losses / 20), antennas // losses.shape[1], axis=1)


def _num_users(table: ChannelsTable) -> int:
    lists = {key: value for key, value in table.given().items() if isinstance(value, list)}
    lengths = [len(value) for key, value in lists.items() if key not in ("users", "frequency_offsets")]
    if table.num_users is None and not any(lengths) and table.azimuth_deg is None:
        raise InputError("The model needs num_users, or a list of azimuth_deg.")
    return table.num_users or max([1, *lengths])


def _placed(
    table: ChannelsTable, key: str, range_key: str, users: int, rng: np.random.Generator
) -> Real | None:
    """One value per user: as listed under `key`, or uniform over the interval under `range_key`."""
    listed, interval = getattr(table, key), getattr(table, range_key)
    if interval is None:
        return None if listed is None else checks.one_each(listed, key, users, "user")
    if listed is not None:
        raise InputError(f"Give {key} or {range_key}, and not both.")
    return rng.uniform(interval[0], interval[1], users)


def _path_loss_db(table: ChannelsTable, distance: Real | None, frequency: float | None) -> Any:
    if distance is None:
        if table.path_loss_exponent is not None:
            raise InputError("path_loss_exponent needs distance or distance_range.")
        return 0.0 if table.path_loss_db is None else table.path_loss_db
    if table.path_loss_db is not None:
        raise InputError("Give path_loss_db or a distance, and not both.")
    if frequency is None:
        raise InputError('A distance needs the carrier: add frequency = "3.5 GHz" at the top of the file.')
    exponent = 2.0 if table.path_loss_exponent is None else table.path_loss_exponent
    return link_budget.path_loss_db(distance, frequency, exponent=exponent)
