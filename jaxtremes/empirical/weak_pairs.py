"""A warning for estimators that take the extreme rows as draws from the limit, and so overstate weak dependence."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from jaxtremes.core.arrays import is_concrete
from jaxtremes.core.data import Table
from jaxtremes.core.types import AnyArray, Names
from jaxtremes.core.warn import warn
from jaxtremes.empirical.coefficients import pair_counts
from jaxtremes.margins.ranks import column_quantiles, sort_columns
from jaxtremes.margins.thresholds import MIN_SAMPLE

PAIRWISE_CURE = 'Use jx.fit with method="pairwise", which has no such bias, or a higher quantile'
# Higher rates are far from those measured.
_HIGHEST_RATE = 0.3


class Onset(NamedTuple):
    """Where an estimator starts to overstate the limiting χ of max-stable rows by a tenth: at an empirical χ of
    ``chi``·(p/0.05)^``power``, if a share p of each column is extreme. ``studies.weak_pairs`` measures that."""

    chi: float
    power: float

    def at(self, rate: np.ndarray | float) -> np.ndarray:
        return self.chi * (np.minimum(rate, _HIGHEST_RATE) / 0.05) ** self.power


ONSETS = {
    "score": Onset(0.53, 0.19),
    "columns": Onset(0.495, 0.19),
    "hyperplane": Onset(0.385, 0.33),
    "tpdm": Onset(0.32, 0.38),
    "limit": Onset(0.30, 0.5),
}


def warn_if_weak(
    x: AnyArray, rate: AnyArray | float, names: Names, method: str, cure: str, ordered: AnyArray | None = None
) -> None:
    """Warn if a pair of a table or batch (..., n, d) is past the ``method``'s onset. ``ordered`` saves a sort.

    The pairs are judged by their counts, since the estimate itself is what hides their weakness.
    """
    if not is_concrete(x, rate):
        return
    x, rates = np.asarray(x).reshape(-1, *x.shape[-2:]), np.reshape(np.asarray(rate), (-1, 1))
    # At a common quantile, since unequal thresholds would make any pair look weak.
    cuts = column_quantiles(sort_columns(x) if ordered is None else np.reshape(ordered, x.shape), 1 - rates)
    _, first, both = pair_counts(x, x > cuts[:, None])
    counts, onset = np.minimum(first, first.mT), ONSETS[method].at(rates)[..., None]
    judged = np.triu(counts >= MIN_SAMPLE, 1)
    chi, error = both / np.maximum(counts, 1), np.sqrt(onset * (1 - onset) * (1 - onset / 2) / np.maximum(counts, 1))
    # The lowest of many estimates is low by chance. So pairs at the onset, however many, warn at most half the time.
    weak = judged & (chi < onset + ndtri(0.5 / max(judged.sum(), 1)) * error)
    if weak.any():
        table, i, j = np.unravel_index(np.argmin(np.where(weak, chi, np.inf)), weak.shape)
        column, place = Table(x, names, None, False).column, " of one table in the batch" * (len(x) > 1)
        warn(
            f"{column(i)} and {column(j)}{place} are weakly dependent (chi = {chi[table, i, j]:.2f} at u = "
            f"{1 - rates[table, 0]:.3g}). Below a chi of {onset[table].item():.2f}, method={method!r} can overstate "
            f"dependence by a tenth or much more, and so understate a variogram. {cure}"
        )
