"""A warning for methods that assume that all columns are extreme together."""

import numpy as np
from scipy.special import ndtri

from jaxtremes.core.arrays import is_concrete
from jaxtremes.core.data import Table
from jaxtremes.core.warn import warn
from jaxtremes.empirical.coefficients import pair_counts
from jaxtremes.margins.ranks import rank_survival

_HALVINGS = 5
# At the levels that data reach, η(u) of an asymptotically dependent pair is seldom clearly below this.
_LOWEST_ETA = 0.9


def warn_if_independent(table: Table) -> None:
    """Warn of pairs whose joint exceedances thin out clearly faster than each column's, or are as few as chance."""
    if not is_concrete(table.values):
        return
    survival = rank_survival(table.values)
    p = 0.1 if len(survival) >= 1000 else 0.2
    rows = pair_counts(survival, survival < p)[0]
    high = survival[(survival < p).sum(axis=1) > 1]
    counts = np.stack([pair_counts(high, high < p / 2**step)[2] for step in range(_HALVINGS + 1)])
    # Two standard errors for one pair, and more as there are more pairs to raise a false alarm.
    pairs = len(rows) * (len(rows) - 1) // 2
    margin = -ndtri(0.025 / pairs)
    with np.errstate(divide="ignore", invalid="ignore"):
        # Each halving of p keeps a share 2^(−1/η) of the joint exceedances.
        eta = -1 / np.log2((counts[1:].sum(axis=0) + 0.5) / (counts[:-1].sum(axis=0) + 1))
        thinning = eta * (1 + margin / np.sqrt(counts[0])) < _LOWEST_ETA
    doubtful = np.triu(thinning | ((counts[0] < rows * p**2 + np.sqrt(rows) * p) & (rows * p**2 >= 4)), 1)
    if doubtful.any():
        i, j = np.unravel_index(np.argmin(np.where(doubtful, counts[0], np.inf)), doubtful.shape)
        chi = counts[0, i, j] / (rows[i, j] * p)
        warn(
            f"{doubtful.sum()} of {pairs} pairs look asymptotically independent, such as "
            f"{table.column(i)} and {table.column(j)} (chi = {chi:.2f} at u = {1 - p:g}). "
            "The hyperplane assumes that all columns are extreme together, and overstates their dependence"
        )
