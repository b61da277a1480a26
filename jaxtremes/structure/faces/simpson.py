"""The faces' masses by hidden regular variation: the second method of Simpson, Wadsworth and Tawn (2020)."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxtremes.structure.faces.sifting import distinct

_TAIL_QUANTILE, _FAR_QUANTILE = 0.85, 0.9999


class Regions(NamedTuple):
    """The faces whose regions hold a row, with each one's share of the mass far out, and its index τ."""

    members: Bool[np.ndarray, "faces d"]
    shares: Float[np.ndarray, " faces"]
    indices: Float[np.ndarray, " faces"]


def regions(scaled: Float[np.ndarray, "n d"], delta: float) -> Regions:
    """A row is in the region of a face C if no other column passes Q^δ, where Q is its least value on C; and in that of
    all columns if it is in no other. A row in several regions is shared equally. In each, P(Q > q) = K q^(−1/τ) is
    fitted by Hill's estimate, with τ ≤ 1, and the regions are compared at one far q."""
    ordered = -np.sort(-scaled, axis=1)
    splits = (ordered[:, 1:] <= ordered[:, :-1] ** delta) & (ordered[:, 1:] < ordered[:, :-1])
    splits = np.column_stack([splits, ~splits.any(axis=1)])
    rows, places = np.nonzero(splits)
    least, weights = ordered[rows, places], 1 / splits.sum(axis=1)[rows]
    members, labels, counts = distinct(scaled[rows] >= least[:, None])
    ascending, starts = least[np.lexsort((least, labels))], counts.cumsum() - counts
    thresholds = ascending[starts + (_TAIL_QUANTILE * (counts - 1)).astype(int)]
    above = (least > thresholds[labels]) & (thresholds[labels] > 0)
    labels, weights, excesses = labels[above], weights[above], np.log(least[above] / thresholds[labels[above]])
    totals = np.bincount(labels, weights, len(counts))
    fitted = np.bincount(labels, minlength=len(counts)) > 1
    if not fitted.any():
        raise ValueError("no face's region holds enough rows to fit its tail; use fewer columns, or method='damex'")
    indices = np.minimum(np.bincount(labels, weights * excesses, len(counts))[fitted] / totals[fitted], 1)
    # A fitted tail says nothing below its own threshold.
    distances = np.maximum(np.log(np.quantile(least, _FAR_QUANTILE) / thresholds[fitted]), 0)
    masses = totals[fitted] * np.exp(-distances / indices)
    return Regions(members[fitted], masses / masses.sum(), indices)
