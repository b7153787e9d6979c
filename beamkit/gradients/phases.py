"""The rule for what an optimum leaves free: each beam's phase, and the rotation of a group's streams."""

import numpy as np
import torch
from torch import Tensor

from beamkit.gradients.data import Data, squared
from beamkit.gradients.program import Program

_ZERO = 1e-9  # a relative amplitude, or a relative gap between two SINRs


def with_fixed_phases(program: Program, beams: Tensor, data: Data) -> tuple[Tensor, Tensor]:
    """The beams under the rule of `design_torch`, and the items in which it does not decide everything."""
    first, streams = np.unique(program.membership, return_index=True)[1], program.streams
    channels, own = data.channels[:, :, 0, first], beams.unflatten(2, (-1, streams))
    is_tie = torch.zeros_like(own[..., 0], dtype=torch.bool)
    if streams > 1:
        signal, rest = channels @ own.mT, program.forms(beams, data).covariances[:, :, 0, first, 1]
        rotation, is_tie = _eigenvectors(signal.mH @ torch.linalg.solve_ex(rest, signal).result)
        own = rotation.mT @ own
    arriving = (channels[..., :streams, :] * own).sum(-1)
    has_phase = squared(arriving) > _ZERO**2 * squared(channels[..., :streams, :]).sum(-1)
    is_sent = squared(own).sum(-1) > _ZERO
    own = own * torch.where(has_phase, arriving, 1).sgn().conj()[..., None]
    if program.is_equalised:
        own = torch.from_numpy(np.fft.fft(np.eye(streams), norm="ortho")) @ own
    return own.flatten(2, 3), (is_sent & (is_tie | ~has_phase)).flatten(1).any(1)


def _eigenvectors(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Those of Hermitian matrices, the largest eigenvalue's first; and which share their eigenvalue.

    The gradient of `torch.linalg.eigh` is infinite at such a tie, as between two streams without power.
    """
    values, vectors = (it.flip(-1) for it in torch.linalg.eigh(matrices.detach()))
    gaps = values[..., None, :] - values[..., None]
    is_apart = gaps.abs() > _ZERO * values[..., :1, None]
    change = vectors.mH @ (matrices - matrices.detach()) @ vectors
    return vectors + vectors @ (change * torch.where(is_apart, 1 / gaps, 0)), (~is_apart).sum(-1) > 1
