"""The two blocks that replace Sionna's `RZFPrecodedChannel` and `RZFPrecoder`."""

from typing import Any
from warnings import warn

import torch
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import PrecodedChannel, ResourceGrid

from beamkit.errors import InputError
from beamkit.link.grid import NOT_COMPILED, GridDesigner
from beamkit.link.tensors import as_channel, as_tensor


class _DesignedBlock(PrecodedChannel):
    """The base class of both blocks."""

    def __init__(
        self,
        resource_grid: ResourceGrid,
        stream_management: StreamManagement,
        precision: str | None = None,
        device: str | None = None,
        **keywords: Any,
    ) -> None:
        designer = GridDesigner(resource_grid, stream_management, **keywords)
        super().__init__(resource_grid, stream_management, precision=precision, device=device)
        self._grid_designer = designer

    @property
    def num_designs(self) -> int:
        """The number of designs over all calls so far; identical ones within a call count once."""
        return self._grid_designer.designer.num_designs

    @property
    def num_unmet(self) -> int:
        """The number of designs under which a user misses its target.

        That is judged on `h` after LMMSE equalisation, with the other cells' interference. A design to which
        `if_unmet` applied and that misses a target by its own account counts too.
        """
        return self._grid_designer.designer.num_unmet

    def _channels(self, h: Any, h_hat: Any, h_primary: Any) -> tuple[Any, Any, Any]:
        """The channels of a call as tensors; the last two may be `None`."""
        return (
            self._finite(as_channel(h, "h")),
            None if h_hat is None else as_channel(h_hat, "h_hat"),
            None if h_primary is None else as_channel(h_primary, "h_primary"),
        )

    @torch.compiler.disable(reason=NOT_COMPILED)
    def _finite(self, h: torch.Tensor) -> torch.Tensor:
        """`h` as complex numbers, with zeros for each link that has a non-finite entry."""
        h = h.to(self.cdtype)
        if h.ndim != 7 or h.detach().sum().isfinite() or (finite := h.isfinite()).all():  # a sum is quicker
            return h
        warn("h has entries that are not finite; the channels of those links are set to zero.", stacklevel=1)
        return torch.where(finite.all(dim=4, keepdim=True), h, 0)


class DesignedPrecodedChannel(_DesignedBlock):
    """The effective channel after designed precoding. It replaces `RZFPrecodedChannel`.

    If an argument of a call needs a gradient, the designs are those of `design_torch`, with its rule for
    the phases. For a design without a gradient, such as one with `phase_bits`, the backward pass raises.
    `torch.compile` works with a graph break at the design, so `fullgraph=True` does not. Each block warns
    once about each of these: neither a target nor a goal, implausible units, missed targets, and a scheduled
    stream that gets no power.

    Args:
        resource_grid: Its guard carriers and DC null get no design and no power. As in RZF, its numbers of
            transmitters and streams are not used.
        stream_management: Sionna's own for unicast, or `MulticastStreamManagement(groups)`.
        precision: `"single"`, `"double"`, or `None` for Sionna's setting. Designs are made in double.
        device: Where the results go; `None` is Sionna's setting. Designs are made on the CPU.
        **keywords: `noise_power`: watts per subcarrier; one value, or one per user.
            `subcarriers`: the size of a block of used subcarriers; 1 by default. Those of a block that carry
            the same streams share a precoder, which meets the targets on each.
            `joint`: design all transmitters together, each with its own streams and limits. By default each
            knows nothing of other cells, as with Sionna's precoders.
            `combining`: whether a user is a receiver that combines its antennas, or each receive antenna is
            a user. By default, only unicast receivers with fewer streams than antennas combine.
            `if_unmet`: where the targets cannot be met, `"max-min"` (the default) sends the beams with
            the best margin within the limits, and `"raise"` raises `NoDesignError`.
            The rest are those of `design_batch`: targets, limits, `constraints`, `goal`, `method`, `workers`
            and so on. Text with a unit is taken, such as `"-97 dBm"`. Groups are named by their labels in
            multicast and by their stream numbers in unicast; a stream that is not scheduled counts as zero.
    """

    def call(
        self,
        h: torch.Tensor,
        tx_power: Any,
        h_hat: torch.Tensor | None = None,
        alpha: Any = 0.0,
        *,
        no: Any = None,
        h_primary: torch.Tensor | None = None,
        error_covariance: Any = None,
    ) -> torch.Tensor:
        """Design the precoders, and apply them to the channel.

        Args:
            h: `[batch, rx, rx_ant, tx, tx_ant, symbol, fft_size]`, whose batch, symbol and subcarrier axes
                may have length 1; a list of tensors along the batch; or ray tracing's (real, imaginary) pair.
            tx_power: Watts per stream, `[batch, tx, stream, symbol, fft_size]` or its first axes. **Their sum
                over the streams is the power limit** of that resource element; the design allocates it,
                and uses what its goal needs. A stream with 0 is not scheduled there.
            h_hat: The estimate to design from, in place of `h` and in the same forms. It may lack the
                unused subcarriers.
            alpha: RZF's regularisation, which is accepted and has no effect.
            no: The noise power in place of `noise_power`, `[batch, rx, rx_ant]` or its first axes.
            h_primary: The primary users' channels in place of `primary_channels`, with the axes of `h_hat`.
            error_covariance: The variance of each entry of `h_hat`'s error, as an estimator's `err_var`: one
                number, or the axes of `h_hat`, of which any may have length 1. The error counts as noise.

        Returns:
            `[batch, rx, rx_ant, tx, stream, symbol, used subcarrier]`.
        """
        channels = self._channels(h, h_hat, h_primary)
        g = self._grid_designer.matrices(*channels, error_covariance, tx_power, no)
        return self.compute_effective_channel(channels[0], g)


class DesignedPrecoder(_DesignedBlock):
    """Precodes a resource grid with designed beams. It replaces `RZFPrecoder`.

    The power limit of a resource element is `max_power`. By default that is what `RZFPrecoder` sends:
    1 for each stream. Gradients flow as in `DesignedPrecodedChannel`, and to `x`.

    Args:
        resource_grid: As in `DesignedPrecodedChannel`.
        stream_management: As in `DesignedPrecodedChannel`.
        return_effective_channel: Also return the channel after precoding.
        precision: As in `DesignedPrecodedChannel`.
        device: As in `DesignedPrecodedChannel`.
        max_power: Watts per subcarrier, over all antennas and streams of one transmitter.
        **keywords: As in `DesignedPrecodedChannel`.
    """

    def __init__(
        self,
        resource_grid: ResourceGrid,
        stream_management: StreamManagement,
        return_effective_channel: bool = False,
        precision: str | None = None,
        device: str | None = None,
        *,
        max_power: float | str | None = None,
        **keywords: Any,
    ) -> None:
        super().__init__(resource_grid, stream_management, precision, device, max_power=max_power, **keywords)
        self._return_effective_channel = return_effective_channel
        streams = stream_management.num_streams_per_tx
        share = 1.0 if max_power is None else self._grid_designer.max_power / streams
        self._tx_power = torch.tensor(share, dtype=torch.float64)

    def call(
        self,
        x: torch.Tensor,
        h: torch.Tensor,
        alpha: Any = 0.0,
        *,
        h_hat: torch.Tensor | None = None,
        no: Any = None,
        h_primary: torch.Tensor | None = None,
        error_covariance: Any = None,
    ) -> torch.Tensor | tuple[torch.Tensor, torch.Tensor]:
        """Design the precoders, and apply them to the symbols.

        Args:
            x: `[batch, tx, stream, symbol, fft_size]`. Any axis but `stream` may have length 1.
            h: As in `DesignedPrecodedChannel.call`.
            alpha: RZF's regularisation, which is accepted and has no effect.
            h_hat: As in `DesignedPrecodedChannel.call`. The effective channel is still that of `h`.
            no: As in `DesignedPrecodedChannel.call`.
            h_primary: As in `DesignedPrecodedChannel.call`.
            error_covariance: As in `DesignedPrecodedChannel.call`.

        Returns:
            `[batch, tx, tx_ant, symbol, fft_size]`, and with `return_effective_channel` also
            `[batch, rx, rx_ant, tx, stream, symbol, used subcarrier]`.
        """
        x, channels = as_tensor(x, "x"), self._channels(h, h_hat, h_primary)
        given = [it for it in channels if it is not None and it.ndim == 7]
        self._check_symbols(x, given)
        g = self._grid_designer.matrices(*channels, error_covariance, self._tx_power, no, x.shape[3])
        precoded = torch.einsum("btofas,btsof->btaof", g, x.to(self.cdtype))
        for axis, used in ((-2, 0), (-1, int(self._resource_grid.effective_subcarrier_ind[0]))):
            if all(it.shape[axis] == 1 for it in (x, *given)):  # RZF keeps that length too
                precoded = precoded.narrow(axis, used, 1)
        if self._return_effective_channel:
            return precoded, self.compute_effective_channel(channels[0], g)
        return precoded

    def _check_symbols(self, x: torch.Tensor, channels: list[torch.Tensor]) -> None:
        streams, fft_size = self._stream_management, self._resource_grid.fft_size
        batch, symbols = (max([1, *(it.shape[axis] for it in channels)]) for axis in (0, 5))
        shape = [batch, streams.num_tx, streams.num_streams_per_tx, symbols, fft_size]
        if not (
            x.ndim == 5
            and (x.shape[1] in (1, shape[1]) and x.shape[2] == shape[2] and x.shape[4] in (1, fft_size))
            and all(shape[axis] == 1 or x.shape[axis] in (1, shape[axis]) for axis in (0, 3))
        ):
            raise InputError(
                f"x must be [batch, tx, stream, symbol, fft_size], with {shape[2]} streams, and broadcast "
                f"with {shape}, but has shape {list(x.shape)}. The stream management sets tx and stream; "
                "in multicast a stream is a group."
            )
