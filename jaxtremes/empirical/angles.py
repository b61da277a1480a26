"""The extreme rows of a table, split into radius and angle. Every angular method starts here."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from jaxtremes.margins.hill import top_count
from jaxtremes.margins.standardize import to_scale
from jaxtremes.numerics.arrays import backend, is_concrete
from jaxtremes.numerics.data import Table, check_choice, check_positive, check_values


class Extremes(NamedTuple):
    """Angles (m, d) of unit norm with weights (m,) that sum to 1; under jit, other rows stay with weight 0."""

    angles: Any
    weights: Any


def heavy_tailed(table: Table, alpha: float, margins: str | None) -> Any:
    """The data on α-Fréchet margins, or as they are for ``margins=None``."""
    check_choice("margins", margins, ["ranks", "gpd", None])
    check_positive("alpha", alpha)
    if margins is None and is_concrete(table.values):
        for row, j in np.argwhere(table.values < 0)[:1]:
            raise ValueError(
                f"{table.column(j)} is negative in row {row}, but margins=None takes the data as non-negative and "
                'heavy-tailed; use margins="ranks"'
            )
    return to_scale(table, "frechet", alpha, margins)


def complete_rows(table: Table) -> Table:
    """Blank the rows with a missing cell, which have no radius, so that they take no part in the ranking either."""
    complete = (table.values == table.values).all(axis=1)
    if is_concrete(complete):
        if complete.all():
            return table
        if complete.sum() < 2:
            raise ValueError('fewer than two rows are complete; leave out sparse columns, or use method="pairwise"')
        warnings.warn(
            f"{(~complete).sum()} of {len(complete)} rows have missing cells and are left out, since a radius needs "
            'every column; the TPDM with method="pairwise" uses them',
            stacklevel=4,
        )
    blanked = table._replace(values=backend(complete).where(complete[:, None], table.values, np.nan))
    check_values(blanked)
    return blanked


def top_weights(radius: Any, count: Any, weights: Any = None) -> Any:
    """Weights that sum to 1 on the ``count`` largest positive radii, each of which counts once or ``weights`` times.

    Ties at the cut share what is left, so row order never matters.
    """
    xp = backend(radius, count, weights)
    radius = xp.where(radius > 0, radius, 0)
    if weights is None:
        cut, weights = xp.sort(radius)[len(radius) - count], 1
    else:
        order = xp.argsort(-radius)
        cut = radius[order[xp.minimum(xp.searchsorted(xp.cumsum(weights[order]), count), len(radius) - 1)]]
    above, tied = weights * (radius > cut), weights * ((radius == cut) & (radius > 0))
    chosen = above + tied * (count - above.sum()) / xp.where(tied.any(), tied.sum(), 1)
    return (chosen / chosen.sum()).astype(radius.dtype)


def extremes(scaled: Any, k: int | None, quantile: float, norm: float) -> Extremes:
    """The rows of ``scaled`` with the largest ``norm``-norm; rows that hold NaN do not count."""
    xp = backend(scaled, k, quantile, norm)
    complete = (scaled == scaled).all(axis=1)
    scaled = xp.where(complete[:, None], scaled, 0)
    # Dividing by the largest value keeps the powers finite in any units.
    powers = ((scaled / scaled.max()) ** norm).sum(axis=1)
    weights = top_weights(powers, top_count(complete.sum(), k, quantile))
    radius = xp.where(weights > 0, powers, 1) ** (1 / norm) * scaled.max()
    kept = weights > 0 if xp is np else slice(None)
    return Extremes(scaled[kept] / radius[kept, None], weights[kept])
