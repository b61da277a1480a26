"""A few values that stand far apart from the rest of their column, as unread codes and slips of the pen do."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtremes.core.results import Estimate

_LEAST_RATIO = 2.0
# For a short record and a long one: the quantile from which sizes count, and the level of the test. A short record's
# tail reaches into its body, which makes the test far stricter than its level.
_LENGTHS, _ORIGINS, _LEVELS = (50, 300), (0.05, 0.5), (0.04, 0.01)
# The product of two chances is small more often than one chance is, so it must be smaller by this factor.
_STRICTER = 20
_FEWEST_VALUES, _MOST_APART, _MOST_NEIGHBOURS = 12, 50, 100


class Apart(NamedTuple):
    """For each column that has any, the ``values`` apart and the ``nearest`` of the others, in the data's units.

    ``level`` and ``events_a_row`` are the answers without them, where such an answer was asked and can be had.
    """

    values: dict[str, np.ndarray]
    nearest: dict[str, float]
    level: Estimate | None = None
    events_a_row: Estimate | None = None


def count_apart(x: np.ndarray) -> int:
    """How many of the largest values lie beyond a gap that even a tail as heavy as the others' would seldom leave.

    In a Pareto tail, k log(X_(k)/X_(k+1)) are independent exponentials (Rényi), so each is compared with the mean of
    the m after it, by the F(2, 2m) law. Lighter tails leave smaller gaps.

    Codes and stray details also lie close to each other, which a heavy tail's largest values do not: the top k span a
    ratio below r with chance (1 - r^(-1/ξ))^(k-1), whatever the gap under them. The two chances are multiplied.
    """
    x = np.sort(x[~np.isnan(x)])[::-1]
    if len(x) < _FEWEST_VALUES:
        return 0
    sizes = x - np.quantile(x, np.interp(len(x), _LENGTHS, _ORIGINS))
    sizes = sizes[sizes > 0]
    most = min(max(len(x) // 20, 3), _MOST_APART, len(sizes) // 4)
    m = min(len(sizes) // 3, _MOST_NEIGHBOURS)
    gaps, k = -np.diff(np.log(sizes[: most + m + 1])), np.arange(1, most + 1)
    totals = np.cumsum(gaps * np.arange(1, len(gaps) + 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        shapes = (totals[k + m - 1] - totals[k - 1]) / m
        chances = (1 + k * gaps[:most] / (m * shapes)) ** -float(m)
        # Rounding makes ties, so a span is at least one step of the scale.
        steps = np.diff(np.unique(x))
        spans = np.log((sizes[:1] + steps.min(initial=np.inf)) / sizes[:most])
        chances *= np.minimum(1, _STRICTER * (-np.expm1(-spans / shapes)) ** (k - 1))
    found = (chances < np.interp(len(x), _LENGTHS, _LEVELS) / k**2) & (gaps[:most] >= np.log(_LEAST_RATIO))
    return int(k[found].max(initial=0))


def set_apart(table: pd.DataFrame, signs: pd.Series) -> tuple[Apart, pd.DataFrame] | None:
    """The values apart at the end of each column that ``signs`` points to, and the table with NaN in their place."""
    found, rest = Apart({}, {}), table
    for name, sign in signs.items():
        if count := count_apart(sign * table[name].to_numpy()):
            ordered = sign * np.sort(sign * table[name].dropna().to_numpy())[::-1]
            found.values[name], found.nearest[name] = ordered[:count], float(ordered[count])
            rest = rest.assign(**{name: table[name].mask(sign * table[name] > sign * ordered[count])})
    return (found, rest) if found.values else None
