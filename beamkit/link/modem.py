"""Sionna's 5G LDPC code and QAM, between NumPy arrays. It draws no random numbers."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import Demapper, Mapper

from beamkit.link.formats import BITS_PER_SYMBOL, Format
from beamkit.numeric import Complex, Real

_MAX_CODEWORDS = 64  # per call; many more exceed the CPU cache and decode several times slower
_MAX_DISTANCES = 2**21  # from symbols to constellation points, which the demapper holds at once


class Modem:
    """Turns one format's bits into symbols and back, in single precision on Sionna's device.

    Sionna's code stops at the rate 1/5. Below it the codeword is repeated, before the bit interleaver.
    """

    def __init__(self, form: Format) -> None:
        bits = BITS_PER_SYMBOL[form.modulation]
        self._encoder = LDPC5GEncoder(form.k, min(form.n, 5 * form.k), precision="single")
        interleaved = torch.arange(form.n, device=self._encoder.device).reshape(bits, -1).T.flatten()
        self._order = interleaved % self._encoder.n  # 3GPP TS 38.212, 5.4.2
        self._decoder = LDPC5GDecoder(self._encoder, precision="single")
        self._mapper = Mapper("qam", bits, precision="single")
        self._demapper = Demapper("app", "qam", bits, precision="single")
        self._chunk_size = int(np.clip(_MAX_DISTANCES // (form.n // bits << bits), 1, _MAX_CODEWORDS))

    @torch.no_grad()
    def send(self, bits: NDArray[Any]) -> Complex:
        """`(codewords, k)` bits as `(codewords, symbols)` of mean power 1."""
        coded = self._encoder(bits.astype(np.float32))
        return self._mapper(coded[:, self._order]).cpu().numpy().astype(complex)

    @torch.no_grad()
    def receive(self, symbols: Complex, noise: Real) -> NDArray[Any]:
        """The bits, `(codewords, k)`, of equalised symbols with Gaussian noise of the variance `noise`."""
        parts = (slice(first, first + self._chunk_size) for first in range(0, len(symbols), self._chunk_size))
        return torch.cat([self._decode(self._demapper(symbols[p], noise[p])) for p in parts]).cpu().numpy()

    def _decode(self, llrs: torch.Tensor) -> torch.Tensor:
        return self._decoder(llrs.new_zeros(len(llrs), self._encoder.n).index_add_(1, self._order, llrs))
