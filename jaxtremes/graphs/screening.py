"""Which columns are extreme together at all. No method of learning a graph can tell that by itself."""

import math

import numpy as np
from scipy.special import bdtrc

from jaxtremes.core.data import Table
from jaxtremes.empirical.coefficients import pair_counts
from jaxtremes.empirical.hyperplane import above_quantile
from jaxtremes.margins.standardize import to_scale
from jaxtremes.margins.thresholds import MIN_SAMPLE
from jaxtremes.models.graphical.edges import ends_of, groups_of, in_words


def ranked_exceedances(table: Table, quantile: float) -> tuple[np.ndarray, np.ndarray]:
    """The ranks on exponential margins, and where they pass the quantile."""
    levels = np.asarray(to_scale(table, "exponential", 1.0, "ranks"))
    above = above_quantile(levels, quantile)
    for j in np.flatnonzero(above.sum(axis=0) < MIN_SAMPLE)[:1]:
        raise ValueError(f"{table.column(j)} has fewer than {MIN_SAMPLE} values above quantile={quantile}; lower it")
    return levels, above


def dependent_groups(levels: np.ndarray, above: np.ndarray, significance: float = 0.05) -> list[np.ndarray]:
    """Columns linked by pairs that are extreme together more often than by chance, after Bonferroni's correction."""
    rows, first, both = (np.rint(count).astype(int) for count in pair_counts(levels, above))
    p_values, dim = bdtrc(both - 1, np.minimum(first, first.T), np.maximum(first, first.T) / rows.clip(1)), len(rows)
    return groups_of(ends_of(p_values < significance / math.comb(dim, 2)), dim)


def unlinked(groups: list[np.ndarray], table: Table) -> str:
    """For a warning."""
    return (
        f"its {len(groups)} groups of columns, {in_words(groups, table.names)}, are extreme together no more often "
        "than independent ones would be"
    )
