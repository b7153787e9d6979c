"""From Sionna's channel tensors to the precoding matrices of a whole resource grid."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

from beamkit.beamforming.batch.alike import as_run
from beamkit.errors import InputError
from beamkit.gradients.transforms import first_order, tensors_in
from beamkit.link.conversion import on_used_subcarriers
from beamkit.link.designer import TOLERANCE_DB, JobDesigner, Reason
from beamkit.link.jobs import Elements, stacks, with_tensors
from beamkit.link.keywords import Keywords
from beamkit.link.links import Links, links_of
from beamkit.link.multicast import require_grid_and_streams
from beamkit.link.reception import received_sinr
from beamkit.link.tensors import as_tensor, broadcast_powers
from beamkit.numeric import Complex, Index, Mask, Real, as_count
from beamkit.radio import checks
from beamkit.radio.options import OPTIONS
from beamkit.radio.units import to_db

NOT_COMPILED = "beamkit designs in NumPy on the CPU; compile without fullgraph=True"

_NO_AIM = (
    "Neither a target nor a goal is given, so every user gets an SINR of only 0 dB, with the least power. "
    'To use all the power, as RZF does, give goal="max-min". Otherwise give sinr_db or rate.'
)
_CONSTANT = (
    "{} needs a gradient and gets none: a block's keywords are constants. Gradients flow to the arguments "
    "of its call, and to the keywords of design_torch."
)
_NO_POWER = np.finfo(float).eps  # a stream's share of the power; a search may stop just short of zero


class _Precoders(NamedTuple):
    """The designs of all resource elements.

    Attributes:
        weights: `(elements, streams, antennas of a transmitter)`; a tensor if they have a gradient.
        owed_db: `(elements, links)`: the SINR that each must get; `-inf` where there is no target.
        design_of: `(elements,)`: the number of its design, if anything is scheduled there.
        unmet: `(designs,)`: those that miss a target by their own account.
        reason: Says why the first of those does; `None` if there is none.
    """

    weights: Any
    owed_db: Real
    design_of: Index
    unmet: Mask
    reason: Reason | None


class GridDesigner:
    """Designs the precoders of a resource grid. The arguments are those of `DesignedPrecoder`."""

    def __init__(
        self,
        resource_grid: ResourceGrid,
        stream_management: StreamManagement,
        *,
        noise_power: Any = None,
        max_power: float | str | None = None,
        subcarriers: int = 1,
        if_unmet: str = "max-min",
        combining: bool | None = None,
        joint: bool = False,
        **keywords: Any,
    ) -> None:
        require_grid_and_streams(resource_grid, stream_management)
        for name, value in (("combining", combining), ("joint", joint)):
            if value not in (True, False, None):
                raise InputError(f"{name} must be True or False, but is {value!r:.60}.")
        constants = {"noise_power": noise_power, "max_power": max_power, **keywords}
        self._grid, self._streams = resource_grid, stream_management
        self._combining, self._joint = combining, bool(joint) and stream_management.num_tx > 1
        self._noise_power = OPTIONS["noise_power"].parse(noise_power)
        max_power = OPTIONS["max_power"].parse(max_power)
        if np.ndim(max_power):
            raise InputError(
                "max_power must be one number. For limits that differ between transmitters or over the grid, "
                "call DesignedPrecodedChannel with tx_power."
            )
        self.max_power = math.inf if max_power is None else checks.positive(max_power, "max_power")
        self._block = as_count(subcarriers, "subcarriers")
        self._keywords = Keywords(keywords, joint=self._joint)
        self.designer = JobDesigner(if_unmet, self._keywords)
        for name, value in constants.items():
            if any(it.requires_grad for it in tensors_in(value)):
                self.designer.warn_once(name, _CONSTANT.format(name))
        if not self._keywords.state_an_aim:
            self.designer.warn_once("no aim", _NO_AIM)

    @torch.compiler.disable(reason=NOT_COMPILED)
    def matrices(
        self, h: Any, h_hat: Any, h_primary: Any, error: Any, tx_power: Any, no: Any, symbols: int = 1
    ) -> torch.Tensor:
        """`[batch, tx, symbol, fft_size, tx_ant, stream]`, with the dtype and device of `h`.

        The channels and the number of `symbols` broadcast. If all have one symbol, it stands for the grid's.
        """
        self._check_channel(h, h_hat)
        shapes = [it.shape for it in (h, h_hat, h_primary) if it is not None and it.ndim == 7]
        batch = _common_length([it[0] for it in shapes])
        symbols = _common_length([symbols, *(it[5] for it in shapes), self._grid.num_ofdm_symbols])
        shape = (batch, h.shape[3], symbols, len(self._grid.effective_subcarrier_ind))
        links = links_of(self._streams, h.shape[2], self._combining, self._joint)
        given = {"h": h if h_hat is None else h.detach(), "h_hat": h_hat, "h_primary": h_primary}
        given |= {"error_covariance": error, "tx_power": tx_power, "no": no}
        tensors = {name: as_tensor(it, name) for name, it in given.items() if it is not None}
        objection = self._keywords.objection_to_gradients(links)
        g = first_order(partial(self._matrices, shape, links), tensors, objection)
        return g.expand(*shape[:3], -1, -1, -1)

    def _matrices(self, shape: tuple[int, ...], links: Links, given: dict[str, Any]) -> torch.Tensor:
        """`matrices`, with one symbol if all are alike. `shape` is `(batch, tx, symbol, used subcarrier)`."""
        h, used, fft_size = given["h"], self._grid.effective_subcarrier_ind, self._grid.fft_size
        num_streams, tx_antennas = self._streams.num_streams_per_tx, h.shape[4]
        channels = {
            name: self._by_element(given[name], shape, tx_antennas, name, h.dtype)
            for name in ("h", "h_hat", "h_primary")
            if name in given
        }
        known = channels.get("h_hat", channels["h"])
        primary = channels.get("h_primary", known[..., :0, :, :].detach())
        powers = broadcast_powers(
            given["tx_power"], (*shape[:2], num_streams, shape[2], fft_size), "tx_power"
        )
        powers = on_used_subcarriers(powers.to("cpu", torch.double), self._grid, "tx_power").movedim(2, -1)
        variances = known[..., :0].real.detach()
        if "error_covariance" in given:
            variances = self._variances(given["error_covariance"], h.shape, shape, links)
        inputs = [known, variances, primary, powers]
        if all(map(_is_static, inputs)):
            inputs = [it[:, :, :1] for it in inputs]
        inputs.append(self._noise(given.get("no"), (shape[0], *h.shape[1:3]), links))

        known, _, _, powers, noise = arrays = [it.numpy(force=True) for it in inputs]
        elements, tensors = self._elements(np, links, *arrays), None
        if any(it.requires_grad for it in inputs):  # no design uses a NaN, but it would spoil the gradient
            tensors = self._elements(torch, links, *(it.where(it.isfinite(), 0) for it in inputs))
        made = self._design(elements, links, tensors)
        g = torch.as_tensor(_by_transmitter(made.weights, known.shape[:4], links))
        weights, reason = g.numpy(force=True), made.reason
        if len(links.users) > 1 or links.streams > 1 or "h_hat" in given:  # else the design knew everything
            reason = self._add_misses(made, channels["h"].numpy(force=True), weights, noise, links)
        self.designer.count(made.unmet, reason)
        if not self.designer.has_warned("no power"):
            self._warn_about_streams_without_power(weights, powers > 0)

        g = g.to(h.device, h.dtype)
        if len(used) < fft_size:
            g, on_used = g.new_zeros(*g.shape[:3], fft_size, tx_antennas, num_streams), g
            g[:, :, :, used] = on_used
        return g

    def _warn_about_streams_without_power(self, weights: Complex, scheduled: Mask) -> None:
        """Both arrays begin with `(batch, tx, symbol, subcarrier)`, and end with the streams."""
        parts = weights.mT.view(weights.real.dtype)
        sent = np.einsum("...a,...a->...", parts, parts)
        without = scheduled & (sent <= sent @ np.full((sent.shape[-1], 1), _NO_POWER))
        if without.any():
            _, tx, _, _, stream = np.unravel_index(without.argmax(), without.shape)
            self.designer.warn_once(
                "no power",
                f"Stream {stream} of transmitter {tx} gets no power on some resource elements. Its data is "
                "lost there, and Sionna's LMMSEEqualizer can give NaN; beamkit.link.MulticastEqualizer gives "
                'an erasure. Unless its channel is faulty, the goal "max-min" gives every user power. '
                "This warning is not repeated.",
            )

    def _check_channel(self, h: Any, h_hat: Any) -> None:
        rx, num_tx, fft_size = self._streams.num_rx, self._streams.num_tx, self._grid.fft_size
        if h.ndim != 7 or (h.shape[1], h.shape[3]) != (rx, num_tx) or h.shape[6] not in (1, fft_size):
            hint = " Ray tracing's has no batch axis: give h[None]." if h.ndim == 6 else ""
            raise InputError(
                f"h must be [batch, rx = {rx}, rx_ant, tx = {num_tx}, tx_ant, symbol, fft_size = "
                f"{fft_size} or 1], but has shape {list(h.shape)}.{hint}"
            )
        if h_hat is not None and h_hat.ndim == 7 and h_hat.shape[1:3] != h.shape[1:3]:
            raise InputError(f"h_hat is {list(h_hat.shape)}, but needs the receivers of h, {list(h.shape)}.")

    def _by_element(
        self, h: Any, shape: tuple[int, ...], antennas: int, name: str, least: torch.dtype
    ) -> torch.Tensor:
        """A channel as `(batch, tx, symbol, used subcarrier, rx, rx antenna, antenna)`, if possible a view.

        It keeps its precision, unless that is below `least`.
        """
        fits = h.ndim == 7 and h.numel() and h.shape[3:5] == (shape[1], antennas)
        if fits and h.shape[0] in (1, shape[0]) and h.shape[5] in (1, shape[2]):
            values = h.to("cpu", torch.promote_types(h.dtype, least)).resolve_conj()
            values = values if h.shape[6] == 1 else on_used_subcarriers(values, self._grid, name)
            return values.permute(0, 3, 5, 6, 1, 2, 4).expand(*shape, *h.shape[1:3], antennas)
        raise InputError(
            f"{name} must be [{shape[0]}, rx, rx_ant, {shape[1]}, {antennas}, {shape[2]}, subcarrier], but "
            f"has shape {list(h.shape)}. Its batch, symbol and subcarrier axes may also have length 1."
        )

    def _variances(self, error: Any, sizes: Any, shape: tuple[int, ...], links: Links) -> torch.Tensor:
        """`_by_element` for the variances of the error, with one for all antennas where they are alike."""
        name = "error_covariance"
        if error.is_complex() or (error < 0).any():
            raise InputError(f"{name} must hold variances, which are real and at least 0.")
        error = error.reshape([1] * 7) if error.numel() == 1 else error
        if error.ndim != 7 or any(error.shape[axis] not in (1, sizes[axis]) for axis in range(1, 5)):
            raise InputError(
                f"{name} must be one number, or have the axes of h, {list(sizes)}, each of which may have "
                f"length 1; but it has shape {list(error.shape)}."
            )
        is_alike = error.shape[4] == 1 if error.requires_grad else (error == error[:, :, :, :, :1]).all()
        is_alike = is_alike and (links.transmitters == 1 or error.shape[3] == 1)
        error, antennas = (error[:, :, :, :, :1], 1) if is_alike else (error, sizes[4])
        return self._by_element(
            error.expand(-1, *sizes[1:4], antennas, -1, -1), shape, antennas, name, error.dtype
        )

    def _noise(self, no: Any, shape: tuple[int, ...], links: Links) -> torch.Tensor:
        """`(batch, rx, rx antenna)` watts."""
        if no is not None:
            noise = broadcast_powers(no, shape, "no").to("cpu", torch.double)
            if not noise.all():
                raise InputError("no must be above zero: without noise, a minimum power does not exist.")
            return noise
        if self._noise_power is None:
            raise InputError("A design needs the noise: give noise_power to the block, or no= in each call.")
        per_user = checks.watts(self._noise_power, "noise_power", links.num_users, "user")
        return torch.tensor(per_user, device="cpu").reshape(shape[1], -1).expand(shape)

    def _elements(
        self, xp: Any, links: Links, known: Any, variances: Any, primary: Any, powers: Any, noise: Any
    ) -> Elements:
        """The inputs of `_matrices`, by `(batch, cluster, symbol, subcarrier)` along one axis.

        `xp` is their library: NumPy for the designs, and PyTorch for the gradients.
        """
        batch, _, symbols, subcarriers, *_, tx_antennas = known.shape
        shape, antennas = (batch, len(links.users), symbols, subcarriers), links.transmitters * tx_antennas
        count = math.prod(shape)

        def by_cluster(values: Any) -> Any:
            """The transmitters of a cluster next to the last axis."""
            return xp.moveaxis(values.reshape(*shape[:2], links.transmitters, *values.shape[2:]), 2, -2)

        item, cluster, symbol, subcarrier = np.indices(shape, sparse=True)
        users = links.users[:, None, None]
        receiver, antenna = np.divmod(users, links.users_per_receiver)

        def by_link(values: Any) -> Any:
            """`(elements, links, rx antennas, antennas of the cluster)`."""
            values = by_cluster(values.reshape(*known.shape[:5], -1, links.rx_antennas, values.shape[-1]))
            own = values[(*(it[..., None] for it in (item, cluster, symbol, subcarrier)), receiver, antenna)]
            own = checks.read_only(np.ascontiguousarray(own)) if xp is np else own
            return own.reshape(count, users.shape[-1], links.rx_antennas, -1)

        channels = by_link(known)
        noise = noise.reshape(batch, links.num_users, -1)[:, users]
        noise = xp.broadcast_to(noise, (*shape, *noise.shape[4:])).reshape(channels.shape[:3])
        if xp is torch or (noise[..., 1:] != noise[..., :1]).any():  # a user has its first antenna's noise
            channels = channels * xp.sqrt(noise[..., :1] / noise)[..., None]
        errors = noise[..., :0]
        if variances.shape[-1]:  # a user's antennas all count as its worst
            errors = xp.amax(by_link(variances) * (noise[..., :1] / noise)[..., None], 2)
            errors = errors[..., :1] if variances.shape[-1] < tx_antennas else errors

        powers = by_cluster(powers).reshape(count, links.transmitters, -1)
        is_on = powers.reshape(count, len(links.labels), links.streams) > 0
        if (is_on != is_on[..., :1]).any():
            raise InputError(
                "tx_power is 0 for only some streams of a receiver that combines its antennas. Schedule all "
                "of them or none: the design shares the power among them."
            )
        primary_users = math.prod(primary.shape[4:6])
        return Elements(
            blocks=np.ravel_multi_index((item, cluster, symbol, subcarrier // self._block), shape).ravel(),
            users=np.broadcast_to(users, (*shape, users.shape[-1])).reshape(count, -1).copy(),
            channels=channels,
            primary_channels=by_cluster(primary).reshape(count, primary_users, antennas),
            noise_power=noise[..., 0],
            variances=errors,
            scheduled=is_on[..., 0],
            max_power=xp.einsum("ets->et", powers).clip(max=self.max_power),
        )

    def _design(self, elements: Elements, links: Links, tensors: Elements | None) -> _Precoders:
        """`tensors` are the `elements` with their gradients, if any is needed."""
        count, antennas = len(elements.users), elements.channels.shape[-1] // links.transmitters
        weights: Any = np.zeros((count, len(links.labels) * links.streams, antennas), elements.channels.dtype)
        xp, weights = (torch, torch.from_numpy(weights).cdouble()) if tensors else (np, weights)
        owed_db, design_of = np.full(elements.users.shape, -np.inf), np.zeros(count, np.intp)
        unmet, reason, targets = np.zeros(0, bool), None, self._keywords.targets(links)
        by_group = self._keywords.name_groups
        for jobs, at, job_of in stacks(elements, links, targets > 0, by_group=by_group, merges=not tensors):
            own = with_tensors(jobs, tensors, at) if tensors else None
            designs = self.designer.design(jobs, links, targets[jobs.users], own)
            spread: Any = slice(None) if len(job_of) == len(designs.unmet) else job_of
            streams = links.streams_of(jobs.groups).reshape(len(jobs.groups), 1, designs.weights.shape[1])
            rows = at[..., None] * weights.shape[1] + streams[spread]
            beams = xp.broadcast_to(designs.weights[spread, None], (*rows.shape, antennas))
            weights.reshape(-1, antennas)[as_run(rows)] = beams.reshape(-1, antennas)
            owed = to_db(targets)[jobs.users]
            if self._keywords.goal.chooses_users:
                owed = np.where(designs.sinr_db > owed - TOLERANCE_DB, owed, -np.inf)
            owed_db.ravel()[at[..., None] * len(links.groups) + jobs.links[spread, None]] = owed[spread, None]
            design_of[at] = len(unmet) + job_of[:, None]
            unmet = np.append(unmet, designs.unmet)
            reason = reason or (designs.reason if designs.unmet.any() else None)
        return _Precoders(weights, owed_db, design_of, unmet, reason)

    def _add_misses(
        self, made: _Precoders, h: Complex, weights: Complex, noise: Real, links: Links
    ) -> Reason | None:
        """Mark the designs under which a user really gets less than its target; return the first's reason."""
        if np.isneginf(made.owed_db).all():
            return made.reason
        sinr_db = to_db(received_sinr(h, weights.astype(complex), noise, links))
        shape = (*sinr_db.shape[:2], weights.shape[2], sinr_db.shape[3])
        owed_db = np.broadcast_to(made.owed_db.reshape(*shape, -1), sinr_db.shape)
        missed = sinr_db < owed_db - TOLERANCE_DB
        design_of = np.broadcast_to(made.design_of.reshape(shape), missed.shape[:4])
        made.unmet[design_of[missed.any(axis=4)]] = True
        first = np.unravel_index(missed.argmax(), missed.shape)
        cause = (
            "Its design knew nothing of the other cells; joint=True designs them together."
            if len(links.users) > 1
            else "Its design assumed other channels, or a receiver that cancels interference."
        )
        reason = (
            f"User {links.users[first[1], first[4]]} gets {sinr_db[first]:.1f} dB for a target of "
            f"{owed_db[first]:.1f} dB. {cause}"
        )
        return made.reason or (lambda: reason)


def _common_length(lengths: list[int]) -> int:
    """The first that is not 1. `_by_element` names a channel that does not broadcast to it."""
    return next((it for it in lengths if it != 1), 1)


def _by_transmitter(weights: Any, shape: tuple[int, ...], links: Links) -> Any:
    """The clusters' weights as `(batch, tx, symbol, subcarrier, antenna, stream)`, which is `shape` first."""
    by_cluster = weights.reshape(shape[0], len(links.users), math.prod(shape[2:]), links.transmitters, -1)
    return by_cluster.swapaxes(2, 3).reshape(*shape, -1, weights.shape[2]).mT


def _is_static(tensor: torch.Tensor) -> bool:
    """Whether all symbols, which are the third axis, are the same, and need no gradients of their own."""
    values = tensor.numpy(force=True)
    later = range(1, values.shape[2]) if tensor.stride(2) else ()
    return all(not tensor.requires_grad and np.array_equal(values[:, :, it], values[:, :, 0]) for it in later)
