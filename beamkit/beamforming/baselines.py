"""The textbook beams: maximum ratio, zero forcing and regularised zero forcing."""

import numpy as np

from beamkit.beamforming.budget import power_alone
from beamkit.qcqp.forms import Complex, Real, adjoint
from beamkit.radio.receivers import Receivers
from beamkit.radio.scenario import Scenario


def beams(name: str, scenario: Scenario) -> Complex:
    """A baseline's beams, `(antennas, groups)`, before their powers are allocated.

    A group's beam is the sum of its users' unicast beams, each scaled so that it alone gives its user
    the target over the noise. With `F` the channels in units of their noise amplitude, the unicast beams
    are the columns of `F^H` (`"mrt"`), of its pseudo-inverse (`"zf"`), or of `F^H (F F^H + α I)⁻¹`
    (`"rzf"`), where `α` is the number of users over the power that they would need without interference.

    `"rzf"` counts primary users among the rows of `F`, in units of their caps; `"zf"` nulls them when
    there are antennas enough. A covariance or a wideband user is stood for by its strongest direction.
    """
    rows = _strongest_rows(scenario.users) / np.sqrt(scenario.noise_power)[:, None]
    if name == "mrt":
        unicast = adjoint(rows)
    else:
        spared = _spared_rows(scenario)
        if name == "zf" and len(rows) + len(spared) > scenario.num_antennas:
            spared = spared[:0]
        stack = np.concatenate([rows, spared])
        inverse = _zero_forcing(stack) if name == "zf" else _regularised(stack, power_alone(scenario))
        unicast = inverse[:, : len(rows)]
    reached = np.einsum("kn,nk->k", rows, unicast).real
    amplitudes = np.sqrt(scenario.targets) / np.where(reached > 0, reached, np.inf)
    summed = np.zeros((scenario.num_groups, scenario.num_antennas), complex)
    np.add.at(summed, scenario.membership, (unicast * amplitudes).T)
    return np.ascontiguousarray(summed.T)


def _zero_forcing(rows: Complex) -> Complex:
    """The pseudo-inverse of the rows at unit length, so that a weak user is not taken for round-off."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.linalg.pinv(rows / np.where(lengths > 0, lengths, 1), rcond=1e-12)


def _regularised(rows: Complex, needs: Real) -> Complex:
    reachable = needs[np.isfinite(needs)]
    ridge = 1 / reachable.mean() if len(reachable) else 1.0
    left, values, right = np.linalg.svd(rows, full_matrices=False)
    return (adjoint(right) * (values / (values**2 + ridge))) @ adjoint(left)


def _strongest_rows(users: Receivers) -> Complex:
    """One row a user: its channel, or the top eigenpair of its covariance averaged over its links."""
    if len(users.rows) == len(users):
        return users.rows
    first_links = np.searchsorted(users.owner, np.arange(len(users) + 1))
    strongest = []
    for rows, links in zip(
        np.split(users.rows, users.starts[first_links[1:-1]]), np.diff(first_links), strict=True
    ):
        _, values, right = np.linalg.svd(rows, full_matrices=False)
        top = right[0] * np.exp(1j * np.angle(np.vdot(right[0], rows[0])))  # in phase with the first row
        strongest.append(top * values[0] / links**0.5)
    return np.array(strongest)


def _spared_rows(scenario: Scenario) -> Complex:
    """The primary users' rows in units of their caps, or of the users' least noise where they have none."""
    primary, caps = scenario.primary_users, scenario.max_interference
    units = np.where(np.isfinite(caps), caps, scenario.noise_power.min())[primary.owner]
    return primary.rows / np.sqrt(np.repeat(units, np.diff(primary.starts)))[:, None]
