"""Thresholds from ``threshold=`` or ``quantile=``, and whether enough lies above them."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from jaxtremes.core.arrays import backend, is_concrete, shape_of
from jaxtremes.core.data import Table, as_numbers, check_probability, per_column
from jaxtremes.core.types import AnyArray, PerColumn
from jaxtremes.margins.ranks import column_quantiles, sort_columns

MIN_SAMPLE = 5


def is_for_each(given: PerColumn | None, shape: tuple[int, ...]) -> bool:
    """Whether a threshold or quantile is given for each series or table of a batch of this shape."""
    return len(shape) == 3 and (shape_of(given) == shape[::2] or (shape[2] == 1 and shape_of(given) == shape[:1]))


def resolve_thresholds(
    x: AnyArray,
    names: Sequence[Hashable] | None,
    threshold: PerColumn | None,
    quantile: PerColumn | None,
    ordered: AnyArray | None = None,
) -> Any:
    """Thresholds (..., d) for data (..., n, d). A batch may give them for each series."""
    if (threshold is None) == (quantile is None):
        raise ValueError("give one of threshold= (in the data's units) and quantile= (a probability, such as 0.95)")
    argument, given = ("threshold", threshold) if quantile is None else ("quantile", quantile)
    shape = (*x.shape[:-2], x.shape[-1])
    if is_for_each(given, x.shape):
        values = as_numbers(given, argument).reshape(shape)
    else:
        values = per_column(given, names, shape[-1], argument)
    if quantile is None:
        if is_concrete(values) and np.isinf(values).any():
            raise ValueError(f"threshold must be finite; got {threshold}")
        return backend(values).broadcast_to(values, shape)
    check_probability("quantile", values)
    return column_quantiles(sort_columns(x) if ordered is None else ordered, values)


def check_exceedances(table: Table, thresholds: AnyArray, *, varied: bool = True) -> None:
    """Refuse a column with too few values above its threshold or, if they must vary, with equal ones."""
    if not is_concrete(table.values, thresholds):
        return
    above = table.values > thresholds
    counts, largest = above.sum(axis=0), np.fmax.reduce(table.values)
    smallest = np.where(above, table.values, np.inf).min(axis=0)
    for j in np.flatnonzero((counts < MIN_SAMPLE) | (varied & (smallest == largest))):
        if counts[j] == 0:
            fault = f"no values above {thresholds[j]:g}; the largest is {largest[j]:g}"
        elif counts[j] < MIN_SAMPLE:
            fault = f"too few values above {thresholds[j]:g}: {counts[j]}, where a fit needs {MIN_SAMPLE}"
        else:
            fault = f"only one distinct value above {thresholds[j]:g}, namely {largest[j]:g}"
        raise ValueError(f"{table.column(j)} has {fault}. Lower the threshold or the quantile")
