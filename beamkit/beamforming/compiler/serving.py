"""Serving antennas, by rows that do not see the other weights.

Each row is split into one per cluster of serving antennas, with zeros elsewhere. A weight outside its group's
cluster then only costs power, so it is zero at the optimum, and setting it to zero breaks no constraint.
"""

import numpy as np

from beamkit.numeric import Mask
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.structured import Part, Rows
from beamkit.radio.constraints.serving import clusters


def restricted(part: Part, serving: Mask) -> Part:
    """The same constraints on weights that are zero outside `serving`, `(antennas, groups)`."""
    if not isinstance(part, Rows) or not part.row_count or serving.all():
        return part
    part = part.as_rows(*serving.shape)
    forms, sets = part.forms, clusters(serving)
    antennas = np.array([it for it, _ in sets])
    members = np.array([np.isin(np.arange(serving.shape[1]), groups) for _, groups in sets])
    pattern = forms.weights[(0,) * (forms.weights.ndim - 2)]  # its signs are the same throughout a stack
    row, cluster = ((pattern != 0) @ members.T).nonzero()
    owner = np.repeat(np.arange(part.size), forms.lengths)[row]
    order = np.lexsort((~((pattern[row] < 0) & members[cluster]).any(axis=1), owner))  # the signal is first
    row, cluster = row[order], cluster[order]
    rows, weights = forms.rows[..., row, :] * antennas[cluster], forms.weights[..., row, :] * members[cluster]
    split = KroneckerForms(rows, weights, np.searchsorted(owner, np.arange(part.size + 1)), forms.loading)
    return part._replace(forms=_without_negative_loading(split, serving) if forms.loaded else split)


def _without_negative_loading(forms: KroneckerForms, serving: Mask) -> KroneckerForms:
    """Channel error adds to the signal by a loading, which would reward the other weights. Rows do not."""
    form, block, antenna = ((forms.loading < 0)[:, :, None] & serving.T).nonzero()
    ends = forms.starts[form + 1]
    rows = np.insert(forms.rows, ends, antenna[:, None] == np.arange(forms.width), axis=0)
    added = np.eye(forms.blocks)[block] * forms.loading[form, block, None]
    starts = forms.starts + np.searchsorted(form, np.arange(forms.count + 1))
    return KroneckerForms(rows, np.insert(forms.weights, ends, added, axis=0), starts, forms.loading.clip(0))
