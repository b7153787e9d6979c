"""Channel models for work without data.

With isotropic elements and no path loss, every model has a mean gain of 1 per antenna. Each random
model takes a `seed`, an integer or a `numpy.random.Generator`; without one, every call differs.

On subcarriers, a path with the delay `τ` has the factor `exp(-j 2π offset τ)`. The direct path has no delay,
and the others have exponential delays, whose mean and RMS spread are `delay_spread`.
"""

import numpy as np
from numpy.typing import ArrayLike

from beamkit.numeric import Complex, Real, Seed, as_count, check_seed, normalised
from beamkit.radio import checks, receivers
from beamkit.radio.arrays import AntennaArray
from beamkit.radio.paths import Band, as_band, as_users, squint_ratios
from beamkit.radio.patterns import apertures
from beamkit.radio.units import from_db

_SCATTERED_PATHS = 24  # of Rayleigh fading on subcarriers


def rayleigh(
    num_users: int,
    num_antennas: int,
    *,
    path_loss_db: ArrayLike = 0.0,
    num_draws: int | None = None,
    seed: Seed = None,
    frequency_offsets: ArrayLike | None = None,
    delay_spread: ArrayLike | None = None,
) -> Complex:
    """Rayleigh fading: independent, circular complex Gaussian entries.

    Args:
        num_users: The number of rows.
        num_antennas: The number of columns.
        path_loss_db: One value, or one per user.
        num_draws: The length of a leading axis of independent draws; by default there is none.
        seed: An integer or a generator.
        frequency_offsets: Each subcarrier's hertz from the carrier. This adds their axis before the users'.
        delay_spread: With those, the RMS spread of the paths' delays in seconds, or text such as `"30 ns"`.
            One value, or one per user; 100 ns by default.

    Returns:
        `([draws,] [subcarriers,] users, antennas)`.

    Examples:
        >>> import beamkit as bk
        >>> bk.channels.rayleigh(4, 8, num_draws=100, seed=0).shape
        (100, 4, 8)
    """
    shape = (as_count(num_users, "num_users"), as_count(num_antennas, "num_antennas"))
    band = as_band(frequency_offsets, delay_spread, num_users)
    return _amplitude(path_loss_db, num_users) * _fading(generator(seed), _batched(num_draws, *shape), band)


def line_of_sight(
    array: AntennaArray,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike = 0.0,
    *,
    path_loss_db: ArrayLike = 0.0,
    frequency_offsets: ArrayLike | None = None,
    distance: ArrayLike | None = None,
    polarisation: ArrayLike | None = None,
) -> Complex:
    """One direct path per user: its steering vector.

    Args:
        array: The transmitter's antennas.
        azimuth_deg: One per user.
        elevation_deg: One value, or one per user.
        path_loss_db: One value, or one per user.
        frequency_offsets: As in `rayleigh`. The path has the beam squint of the array's `frequency`.
        distance: For the near field, as in `steering`: one value, or one per user. It adds no path loss.
        polarisation: The receivers', as in `steering`: one value, or one per user.

    Returns:
        `([subcarriers,] users, antennas)`.

    Examples:
        >>> import beamkit as bk
        >>> H = bk.channels.line_of_sight(bk.LinearArray(2), [0, 30], path_loss_db=20)
        >>> abs(H).round(3).tolist()
        [[0.1, 0.1], [0.1, 0.1]]
    """
    users = as_users(array, azimuth_deg, elevation_deg, distance, polarisation)
    azimuth = users.azimuth
    ratios = squint_ratios(array, as_band(frequency_offsets, None, len(azimuth)))
    return _amplitude(path_loss_db, len(azimuth)) * users.steering(azimuth, ratios)


def rician(
    array: AntennaArray,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike = 0.0,
    *,
    k_factor_db: ArrayLike = 10.0,
    path_loss_db: ArrayLike = 0.0,
    num_draws: int | None = None,
    seed: Seed = None,
    frequency_offsets: ArrayLike | None = None,
    delay_spread: ArrayLike | None = None,
    distance: ArrayLike | None = None,
    polarisation: ArrayLike | None = None,
) -> Complex:
    """Rician fading: `sqrt(K / (K + 1)) a + sqrt(1 / (K + 1)) |a| z`.

    Here `a` is the line-of-sight channel and `z` is Rayleigh, so both parts have the element's gain.

    Args:
        array: The transmitter's antennas.
        azimuth_deg: One per user.
        elevation_deg: One value, or one per user.
        k_factor_db: `K`, the direct power over the scattered power; one value, or one per user.
        path_loss_db: One value, or one per user.
        num_draws: The length of a leading axis of independent draws; by default there is none.
        seed: An integer or a generator.
        frequency_offsets: As in `rayleigh`. The paths have the beam squint of the array's `frequency`.
        delay_spread: As in `rayleigh`.
        distance: As in `line_of_sight`; the scatterers are as far away as their user.
        polarisation: As in `line_of_sight`. Scattering does not change it.

    Returns:
        `([draws,] [subcarriers,] users, antennas)`.

    Examples:
        >>> import beamkit as bk
        >>> bk.channels.rician(bk.LinearArray(8), [-20, 10, 45], k_factor_db=6, seed=0).shape
        (3, 8)
    """
    direct = line_of_sight(
        array,
        azimuth_deg,
        elevation_deg,
        path_loss_db=path_loss_db,
        frequency_offsets=frequency_offsets,
        distance=distance,
        polarisation=polarisation,
    )
    users, shape = direct.shape[-2], _batched(num_draws, *direct.shape[-2:])
    k = from_db(checks.bounded(k_factor_db, "k_factor_db", users, "user", -300, 300, "within ±300 dB"))
    scattered = np.abs(direct) * _fading(
        generator(seed), shape, as_band(frequency_offsets, delay_spread, users)
    )
    return (np.sqrt(k)[:, None] * direct + scattered) / np.sqrt(k + 1)[:, None]


def geometric(
    array: AntennaArray,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike = 0.0,
    *,
    num_paths: int = 3,
    spread_deg: ArrayLike = 10.0,
    path_loss_db: ArrayLike = 0.0,
    num_draws: int | None = None,
    seed: Seed = None,
    frequency_offsets: ArrayLike | None = None,
    delay_spread: ArrayLike | None = None,
    distance: ArrayLike | None = None,
    polarisation: ArrayLike | None = None,
) -> Complex:
    """A few paths around each user's direction, `sum over paths of z a(azimuth + δ) / sqrt(paths)`.

    The gains `z` are Rayleigh and the offsets `δ` uniform, so the covariance is that of `one_ring`.

    Args:
        array: The transmitter's antennas.
        azimuth_deg: One per user.
        elevation_deg: One value, or one per user.
        num_paths: The number of paths per user.
        spread_deg: The largest offset in azimuth, to either side; one value, or one per user.
        path_loss_db: One value, or one per user.
        num_draws: The length of a leading axis of independent draws; by default there is none.
        seed: An integer or a generator.
        frequency_offsets: As in `rayleigh`. The paths have the beam squint of the array's `frequency`.
        delay_spread: As in `rayleigh`.
        distance: As in `line_of_sight`; the scatterers are as far away as their user.
        polarisation: As in `line_of_sight`. Scattering does not change it.

    Returns:
        `([draws,] [subcarriers,] users, antennas)`.

    Examples:
        >>> import beamkit as bk
        >>> bk.channels.geometric(bk.PlanarArray(4, 4), [-20, 10], num_paths=5, seed=0).shape
        (2, 16)
    """
    users = as_users(array, azimuth_deg, elevation_deg, distance, polarisation)
    azimuth = users.azimuth
    spread, rng = _spread(spread_deg, len(azimuth)), generator(seed)
    shape, band = _batched(num_draws, len(azimuth)), as_band(frequency_offsets, delay_spread, len(azimuth))
    paths = [  # their delays are drawn last, so that a seed gives the same channel at the carrier
        (azimuth + spread * rng.uniform(-1, 1, shape), gaussian(rng, (*shape, 1)))
        for _ in range(as_count(num_paths, "num_paths"))
    ]
    ratios, channels = squint_ratios(array, band), np.zeros((), complex)
    for angle, gain in paths:
        factor = gain if band is None else gain[..., None, :, :] * band.delayed(rng, (*shape, 1))
        channels = channels + factor * users.steering(angle, ratios)
    return _amplitude(path_loss_db, len(azimuth)) * channels / np.sqrt(num_paths)


def one_ring(
    array: AntennaArray,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike = 0.0,
    *,
    spread_deg: ArrayLike = 10.0,
    path_loss_db: ArrayLike = 0.0,
    distance: ArrayLike | None = None,
    polarisation: ArrayLike | None = None,
) -> Complex:
    """Covariances of users inside rings of scatterers: the mean of `outer(a.conj(), a)` over an arc.

    The mean over `azimuth ± spread` is taken by Gauss-Legendre quadrature, with enough nodes for
    the array's aperture.

    Args:
        array: The transmitter's antennas.
        azimuth_deg: One per user.
        elevation_deg: One value, or one per user.
        spread_deg: Half the angle under which the array sees the ring; one value, or one per user.
        path_loss_db: One value, or one per user.
        distance: As in `line_of_sight`; the scatterers are as far away as their user.
        polarisation: As in `line_of_sight`. Scattering does not change it.

    Returns:
        `(users, antennas, antennas)`, for `Scenario.from_covariances`.

    Examples:
        >>> import beamkit as bk
        >>> R = bk.channels.one_ring(bk.LinearArray(8), [-20, 10], spread_deg=5)
        >>> R.shape, float(R[0].trace().real.round(6))
        ((2, 8, 8), 8.0)
    """
    from scipy.special import roots_legendre

    users = as_users(array, azimuth_deg, elevation_deg, distance, polarisation)
    azimuth = users.azimuth
    spread = _spread(spread_deg, len(azimuth))
    aperture = np.linalg.norm(apertures(array)[:2])
    phase_swing = 2 * np.pi * aperture * np.radians(spread.max())
    nodes, weights = roots_legendre(32 + int(phase_swing))
    rows = users.steering(azimuth + spread * nodes[:, None], None).swapaxes(0, 1)
    rows *= (_amplitude(path_loss_db, len(azimuth)) * np.sqrt(weights / 2))[:, :, None]
    return rows.conj().swapaxes(1, 2) @ rows


def correlated_rayleigh(
    covariances: ArrayLike, *, num_draws: int | None = None, seed: Seed = None
) -> Complex:
    """Gaussian channels with `E[outer(H[k].conj(), H[k])] = covariances[k]`.

    Args:
        covariances: `(users, antennas, antennas)`, of any rank.
        num_draws: The length of a leading axis of independent draws; by default there is none.
        seed: An integer or a generator.

    Returns:
        `([draws,] users, antennas)`.

    Examples:
        >>> import beamkit as bk
        >>> R = bk.channels.one_ring(bk.LinearArray(8), [-20, 10])
        >>> bk.channels.correlated_rayleigh(R, num_draws=100, seed=0).shape
        (100, 2, 8)
    """
    users, rng = receivers.from_covariances(covariances, "covariances"), generator(seed)
    channels = np.empty(_batched(num_draws, len(users), users.rows.shape[1]), dtype=complex)
    for user in range(len(users)):
        factor = users.rows[users.starts[user] : users.starts[user + 1]]
        # The Hermitian square root does not depend on the phases that LAPACK gave the eigenvectors.
        basis = normalised(factor, axis=1)
        channels[..., user, :] = gaussian(rng, _batched(num_draws, factor.shape[1])) @ basis.conj().T @ factor
    return channels


def generator(seed: Seed) -> np.random.Generator:
    """A random generator from a checked seed."""
    check_seed(seed)
    return np.random.default_rng(seed)


def gaussian(rng: np.random.Generator, shape: tuple[int, ...]) -> Complex:
    """Independent, circular complex Gaussian entries of variance 1.

    `numeric.gaussian` rounds differently, so using it would change the last bit of every seeded channel.
    """
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def _fading(rng: np.random.Generator, shape: tuple[int, ...], band: Band | None) -> Complex:
    """Rayleigh entries `(..., users, antennas)`. On subcarriers, a user's antennas share the delays."""
    if band is None:
        return gaussian(rng, shape)
    gains = gaussian(rng, (*shape[:-1], _SCATTERED_PATHS, shape[-1])) / np.sqrt(_SCATTERED_PATHS)
    return (band.delayed(rng, gains.shape[:-1]).swapaxes(-2, -3) @ gains).swapaxes(-2, -3)


def _batched(num_draws: int | None, *shape: int) -> tuple[int, ...]:
    return shape if num_draws is None else (as_count(num_draws, "num_draws"), *shape)


def _amplitude(path_loss_db: ArrayLike, num_users: int) -> Real:
    hint = "A loss is positive: a gain of -100 dB is a loss of 100 dB."
    loss = checks.bounded(path_loss_db, "path_loss_db", num_users, "user", 0, np.inf, "at least 0", hint)
    return 10 ** (-loss[:, None] / 20)


def _spread(spread_deg: ArrayLike, num_users: int) -> Real:
    return checks.bounded(spread_deg, "spread_deg", num_users, "user", 0, 180, "between 0 and 180 degrees")
