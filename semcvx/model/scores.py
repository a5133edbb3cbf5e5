"""The size of each selected block of coefficients, by three measures."""

import numpy as np
import pandas as pd
from scipy.sparse import block_diag, csc_array

from semcvx._base.types import Array
from semcvx.model.data.encoding import Encoding

SCORES = ("strength", "effect", "alpha_norm")


def block_scores(encoding: Encoding, W: csc_array, target_scale: Array) -> pd.DataFrame:
    """Return a row for each nonzero block: its group, its target and its scores.

    With F = U diag(s) Vᵀ and z = Vᵀw: ‖K^½ α‖ = ‖z‖, ‖K α‖ = ‖s z‖ and the least ‖α‖ = ‖z / s‖.
    """
    layout, G = encoding.layout, len(encoding.layout.source)
    if any(basis.axes is not None for basis in encoding.bases):
        turns = [np.eye(len(b.scales)) if b.axes is None else b.axes.T for b in encoding.bases]
        W = block_diag(list(map(csc_array, turns))) @ W
    entries = W.tocoo()
    row, column, z = (values[entries.data != 0] for values in (*entries.coords, entries.data))
    group = layout.owners(row)
    keys, block = np.unique(column.astype(np.int64) * G + group, return_inverse=True)
    s, M = layout.scales[row], encoding.counted.sum()
    parts = (z, z * s / np.sqrt(M), z / np.where(s > 0, s, np.inf))
    scores = {
        name: np.sqrt(np.bincount(block, part**2, len(keys)))
        for name, part in zip(SCORES, parts, strict=True)
    }
    table = pd.DataFrame({"group": keys % G, "target": keys // G, **scores})
    if layout.linear:
        slopes = np.array([np.ptp(basis(np.array([0.0, 1.0]))) for basis in encoding.bases])
        scale = encoding.units.scale
        per_unit = (
            slopes[table.group] / np.where(scale > 0, scale, np.inf)[layout.source[table.group]]
        )
        per_unit *= target_scale[table.target]
        table["coefficient"] = np.bincount(block, z, len(keys)) * per_unit
    return table
