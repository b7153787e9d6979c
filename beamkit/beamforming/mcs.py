"""`select_mcs`."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamkit.beamforming.batch.result import DesignBatch
from beamkit.beamforming.designer import Design
from beamkit.beamforming.results.mcs import ARRAYS, McsChoice, of_design
from beamkit.errors import InputError, NoDesignError
from beamkit.radio.checks import read_only
from beamkit.radio.mcs_tables import as_bler, as_table


def select_mcs(
    design: Design | DesignBatch, table: str | ArrayLike | None = None, bler: float | str | None = None
) -> McsChoice:
    """The most efficient modulation and coding scheme (MCS) that all served users of each group decode.

    A codeword spans the subcarriers and the group's streams, whose SINRs are combined by their mutual
    information. Under channel error, and under the Rayleigh fading of covariances, each user may miss the
    MCS with the probability `max_outage`, or `bler` if that is not given. It does not need Sionna.

    Args:
        design: One without weights raises `NoDesignError`; in a batch, its indices are -1.
        table: `"nr-64qam"`, `"nr-256qam"`, `"dvb-s2x"`, or rows of (bits per symbol, code rate, threshold
            in dB). With a fourth column, the block error rate is `Q((SINR - threshold) / spread)`, in dB.
            By default the scenario's `mcs`, or `"nr-64qam"`.
        bler: The largest block error rate; by default the scenario's, or 0.1. It does not move thresholds
            without a spread, such as those of DVB-S2X, which hold for 1e-5.

    Examples:
        >>> import beamkit as bk
        >>> design = bk.design(bk.Scenario.from_channels([[1, 1]], sinr_db=10, noise_power=1))
        >>> bk.select_mcs(design, "dvb-s2x").name.tolist()
        ['16APSK 13/18']
    """
    asked = None if table is None else as_table(table, "table"), None if bler is None else as_bler(bler)
    if isinstance(design, Design):
        if design.metrics is None:
            raise NoDesignError(f"There are no weights to choose an MCS for. {design.reason}")
        return of_design(design, *asked)
    if not isinstance(design, DesignBatch) or not design.found.size:
        raise InputError(
            f"select_mcs needs a Design or a batch of them, but got {design!r:.60}. "
            "For weights from elsewhere, use Design.from_weights."
        )
    items = [of_design(item, *asked) for item in design.flat]
    arrays: dict[str, Any] = {
        name: read_only(np.reshape([getattr(it, name) for it in items], (*design.shape, -1)))
        for name in ARRAYS
    }
    return replace(items[0], **arrays)
