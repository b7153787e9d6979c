"""Multicast for Sionna: streams that receivers share, and an equaliser with one output per receiver."""

import math
from typing import Any

import numpy as np
import torch
from sionna.phy import Block
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import RemoveNulledSubcarriers, ResourceGrid

from beamkit.errors import InputError
from beamkit.link.tensors import as_tensor, broadcast_powers
from beamkit.radio.groups import group_labels

_MIN_SINR = 1e-12  # below it a symbol is an erasure


class MulticastStreamManagement(StreamManagement):
    """One transmitter with one stream per group, which every receiver of that group wants.

    It works with `DesignedPrecoder`, `DesignedPrecodedChannel`, `MulticastEqualizer` and Sionna's
    `PostEqualizationSINR`. Sionna's own precoders and equalisers assume one receiver per stream.

    Args:
        groups: One label per receiver, integers or strings. Streams follow the sorted labels.

    Attributes:
        groups: The label of each stream.
        membership: `(receivers,)`, the stream that each wants.
    """

    def __init__(self, groups: Any) -> None:
        if isinstance(groups, str) or not np.iterable(groups) or not (labels := list(groups)):
            raise InputError(
                f"groups must list one label per receiver, as in [0, 0, 1], but is {groups!r:.60}."
            )
        self.groups, membership = group_labels(labels, len(labels), 0)
        self.membership = membership.copy()  # PyTorch warns of an index that is read-only
        receivers, streams = len(membership), len(self.groups)
        super().__init__(np.ones((receivers, 1), int), receivers)
        wanted = membership[:, None] == np.arange(streams)
        self._num_streams_per_tx = streams
        self._stream_association = wanted[:, None].astype(np.int32)
        self._detection_desired_ind = np.flatnonzero(wanted)
        self._detection_undesired_ind = np.flatnonzero(~wanted)
        self._tx_stream_ids = np.arange(streams)[None]
        self._rx_stream_ids = self.membership[:, None]

    @property
    def num_streams_per_rx(self) -> int:
        """Each receiver wants one stream."""
        return 1

    @property
    def stream_ind(self) -> Any:
        """The receiver of each stream, which Sionna's equalisers need and a shared stream does not have."""
        if self.num_streams_per_tx < self.num_rx:
            raise InputError(
                "Sionna's equalisers and detectors give one estimate per stream, but here receivers share "
                "streams. Use beamkit.link.MulticastEqualizer, which gives one per receiver."
            )
        return np.argsort(self.membership)


class MulticastEqualizer(Block):
    """Each receiver's LMMSE estimate of its group's symbols. It replaces `LMMSEEqualizer`.

    With `h` the channel of the wanted stream and `S` the covariance of the other streams, the noise and
    the estimate's error, `x_hat = h^H S⁻¹ y / (h^H S⁻¹ h)` and `no_eff = 1 / (h^H S⁻¹ h)`. A receiver that
    gets nothing of its stream has `x_hat = 0` and `no_eff = 1e12`, and never a NaN.

    Args:
        resource_grid: The grid, with one stream per group.
        stream_management: The stream of each receiver.
        precision: `"single"`, `"double"`, or `None` for Sionna's setting.
        device: Where to compute; `None` is Sionna's setting.
    """

    def __init__(
        self,
        resource_grid: ResourceGrid,
        stream_management: MulticastStreamManagement,
        precision: str | None = None,
        device: str | None = None,
    ) -> None:
        super().__init__(precision=precision, device=device)
        if not isinstance(stream_management, MulticastStreamManagement):
            raise InputError("stream_management must be a MulticastStreamManagement; or use LMMSEEqualizer.")
        require_grid_and_streams(resource_grid, stream_management)
        has, needs = ((it.num_tx, it.num_streams_per_tx) for it in (resource_grid, stream_management))
        if has != needs:  # the pilot pattern has one entry per transmitter and stream
            raise InputError(
                f"The resource grid has num_tx={has[0]} and num_streams_per_tx={has[1]}, but the stream "
                f"management needs {needs[0]} and {needs[1]}. In multicast a stream is a group."
            )
        self._remove_nulled = RemoveNulledSubcarriers(resource_grid, precision=precision, device=device)
        pilots = resource_grid.pilot_pattern.mask[0, stream_management.membership].flatten(1)
        data = pilots.argsort(stable=True)[:, : resource_grid.num_data_symbols]
        wanted = torch.as_tensor(stream_management.stream_association[:, 0] == 1)
        self.register_buffer("_data", data.to(self.device))
        self.register_buffer("_wanted", wanted[:, None, None, None].to(self.device))

    def call(self, y: torch.Tensor, h_hat: torch.Tensor, err_var: Any, no: Any) -> tuple[torch.Tensor, ...]:
        """Equalise a received grid.

        Args:
            y: `[batch, rx, rx_ant, symbol, fft_size]`.
            h_hat: The effective channel, `[batch, rx, rx_ant, 1, stream, symbol, used subcarrier]`.
            err_var: The variance of its error, which broadcasts to that shape.
            no: The noise power, `[batch, rx, rx_ant]` or its first axes.

        Returns:
            `x_hat` and `no_eff`, each `[batch, rx, 1, data symbol]`.
        """
        y, h_hat = as_tensor(y, "y"), as_tensor(h_hat, "h_hat")
        receivers, streams = len(self._data), self._wanted.shape[-1]
        if h_hat.ndim != 7 or (h_hat.shape[1], *h_hat.shape[3:5]) != (receivers, 1, streams):
            raise InputError(
                f"h_hat must be the effective channel, [batch, {receivers}, rx_ant, 1, "
                f"{streams}, symbol, used subcarrier], but has shape {list(h_hat.shape)}."
            )
        error = as_tensor(err_var, "err_var").to(self.device).broadcast_to(h_hat.shape).sum(dim=(3, 4))
        noise = (broadcast_powers(no, y.shape[:3], "no").to(self.device)[..., None, None] + error).movedim(
            2, -1
        )
        # The axes become [batch, rx, symbol, subcarrier, rx_ant, stream], in units of the noise amplitude.
        scale = noise.to(self.dtype).clamp_min(math.sqrt(torch.finfo(self.dtype).tiny)).rsqrt()
        h = h_hat[:, :, :, 0].permute(0, 1, 4, 5, 2, 3) * scale[..., None]
        received = self._remove_nulled(y).movedim(2, -1) * scale
        own, others = (h * self._wanted).sum(dim=-1), h * ~self._wanted
        covariance = others @ others.mH + torch.eye(h.shape[-2], device=self.device)
        combiner = torch.linalg.solve(covariance, own[..., None])[..., 0]
        sinr = torch.linalg.vecdot(combiner, own).real
        no_eff = 1 / sinr.clamp_min(_MIN_SINR)
        x_hat = torch.linalg.vecdot(combiner, received) * no_eff * (sinr > _MIN_SINR)
        data = self._data.expand(len(y), -1, -1)
        return tuple(
            values.broadcast_to(x_hat.shape).flatten(2).gather(2, data)[:, :, None]
            for values in (x_hat, no_eff)
        )


def require_grid_and_streams(resource_grid: ResourceGrid, stream_management: StreamManagement) -> None:
    """Refuse arguments of the wrong type, or in the wrong order."""
    if not isinstance(resource_grid, ResourceGrid) or not isinstance(stream_management, StreamManagement):
        raise InputError("The first two arguments must be Sionna's ResourceGrid and a StreamManagement.")
