"""The Hill estimator of the tail index."""

from typing import Any

import numpy as np

from jaxtremes.core.arrays import backend, is_concrete
from jaxtremes.core.data import Table, check_count, check_probability, checked_table
from jaxtremes.core.types import AnyArray, ByColumn, Data
from jaxtremes.margins.ranks import column_quantiles, observed_count, sort_columns


def top_count(size: Any, k: int | None, quantile: float) -> Any:
    """k if given, and otherwise how many of ``size`` distinct values lie above their ``quantile``."""
    if k is not None:
        if is_concrete(k):
            check_count("k", k, 1, int(np.min(size)) if is_concrete(size) else None)
        return k + 0 * size
    check_probability("quantile", quantile)
    xp = backend(size, quantile)
    return xp.maximum(size - 1 - xp.floor(quantile * (size - 1) + 1e-9).astype(int), 1)


def hill_fit(table: Table, k: int | None, quantile: float) -> tuple[AnyArray, AnyArray]:
    """Each column's tail index α and scale s, in P(X > x) ≈ (x/s)^−α."""
    ordered, size = sort_columns(table.values), observed_count(table.values)
    count = top_count(size, k, quantile)
    xp = backend(ordered, count)
    base = xp.take_along_axis(ordered, xp.maximum(size - 1 - count, 0)[None], axis=0)[0]
    if k is None:
        base = column_quantiles(ordered, quantile)
        count = (ordered > base).sum(axis=0)
    if is_concrete(base):
        for j in np.flatnonzero((count >= size) | (base <= 0) | (base == np.fmax.reduce(ordered))):
            raise ValueError(
                f"the Hill estimator needs the k + 1 largest values to exist, be positive and differ; with "
                f"k = {count[j]}, those of {table.column(j)} start at {base[j]:g}. Change k or the quantile"
            )
    alpha = count / xp.log(xp.where(ordered > base, ordered / base, 1)).sum(axis=0)
    return alpha, base * (count / size) ** (1 / alpha)


def hill(x: Data, k: int | None = None, quantile: float = 0.95) -> ByColumn:
    """The tail index α of each column, with P(X > x) ∝ x^−α; the GPD shape is 1/α.

    1/α is the mean of log(x_(i) / x_(k+1)) over the k largest values (Hill 1975). Without ``k``, the ``quantile``
    takes the place of x_(k+1). The standard error is about α/√k. That leaves out the bias, which rules in a long record
    unless the tail is a pure power: a shift of the data alone changes the estimate. A GPD fit allows for a shift.
    """
    table = checked_table(x, "x")
    return table.like_columns(hill_fit(table, k, quantile)[0])
