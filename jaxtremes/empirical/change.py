"""Pawley's test for a change in the TPDM over time."""

from typing import Literal

import numpy as np
from scipy import special

from jaxtremes.core.arrays import as_float
from jaxtremes.core.data import check_choice, check_count, checked_table
from jaxtremes.core.results import TestResult
from jaxtremes.core.types import HeavyStandardizing, TableLike
from jaxtremes.empirical.angles import complete_rows, heavy_tailed, radii, top_weights
from jaxtremes.margins.hill import top_count


def cramer_von_mises_survival(x: float) -> float:
    """P(∫ B² > x) for a Brownian bridge B, by Anderson and Darling's series, and far out by its leading term."""
    if x > 3.5:
        return 2 * np.exp(-(np.pi**2) * x / 2) / np.sqrt(np.pi**3 * x)
    j = np.arange(16)
    y = (4 * j + 1) ** 2 / (16 * max(x, 1e-4))
    terms = special.binom(2 * j, j) / 4.0**j * np.sqrt(4 * j + 1) * np.exp(-y) * special.kv(0.25, y)
    return 1 - terms.sum() / (np.pi * np.sqrt(max(x, 1e-4)))


def _products(angles: np.ndarray) -> np.ndarray:
    first, second = np.triu_indices(angles.shape[1], 1)
    return angles[:, first] * angles[:, second]


def _pooled_sums(scaled: np.ndarray, stretches: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Centred cumulative sums (stretches, pairs) over the extremes of the whole record, and their terms' scatter.

    The scatter is the same in any order of the rows, and gives the sums' exact covariance over all orders.
    """
    radius = radii(scaled, 2.0)
    (rows,) = np.nonzero(weights := top_weights(radius, stretches * count))
    weights, products = weights[rows], _products(scaled[rows] / radius[rows, None])
    terms = weights[:, None] * (products - weights @ products)
    ends = np.arange(1, stretches + 1) * len(rows) // stretches - 1
    return np.cumsum(terms, axis=0)[ends], terms.T @ terms * len(rows) / max(len(rows) - 1, 1)


def _separate_sums(scaled: np.ndarray, stretches: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Likewise as published: each stretch has its own extremes, and the scatter is that within the stretches."""
    # Stretches differ by at most one row; the shorter ones are filled with a row of zeros.
    n = len(scaled)
    starts = np.arange(stretches + 1) * n // stretches
    places = starts[:-1, None] + np.arange(-(-n // stretches))
    rows = np.where((places < starts[1:, None])[..., None], scaled[np.minimum(places, n - 1)], 0)
    radius = radii(rows, 2.0)
    stretch, row = np.nonzero(weights := top_weights(radius, count))
    weights, products = weights[stretch, row], _products(rows[stretch, row] / radius[stretch, row, None])
    means = (weights * (stretch == np.arange(stretches)[:, None])) @ products
    residuals = products - means[stretch]
    sums = np.cumsum(means - means.mean(axis=0), axis=0) / stretches
    return sums, (residuals.T * weights) @ residuals / (count - 1) / stretches**2


def tpdm_change_test(
    x: TableLike,
    k: int | None = None,
    quantile: float = 0.9,
    *,
    margins: HeavyStandardizing = "ranks",
    stretches: int = 25,
    statistic: Literal["cm", "ks"] = "cm",
    corrected: bool = True,
) -> TestResult:
    """Test that the TPDM of x (n, d) is the same at all times (Pawley 2024).

    The extreme rows are cut into ``stretches`` of ``k`` each, in order of time. If nothing changes, the whitened
    cumulative sums of their products θ_i θ_j are Brownian bridges, one for each pair of columns.

    Args:
        x: Independent rows in time order. The margins must not change: remove trends first.
        k: The extreme rows in each stretch; by default their share of all rows is 1 − ``quantile``.
        statistic: The largest over the pairs of the bridges' mean square ("cm") or of their size ("ks").
        corrected: One threshold and one covariance serve the whole record, and the sum of all pairs is one more
            bridge. False is the published test, in which each stretch of time has its own threshold and mean; with
            many columns it rejects far too often.

    Returns:
        The ``statistic`` and its ``p_value``.

    Example:
        >>> x = jx.Logistic(0.5, 3).sample(jax.random.key(0), 5000)
        >>> jx.tpdm_change_test(x).p_value
    """
    check_choice("statistic", statistic, ["cm", "ks"])
    scaled = np.asarray(heavy_tailed(complete_rows(checked_table(x, "x", min_columns=2)), 2.0, margins))
    scaled = scaled[~np.isnan(scaled).any(axis=1)]
    n, dim = scaled.shape
    check_count("stretches", stretches, 3, n // 2)
    count, size = int(top_count(np.array(n // stretches), k, quantile)), dim * (dim - 1) // 2
    if stretches * (count - 1) < 2 * size:
        raise ValueError(
            f"{stretches} stretches of {count} extreme rows are too few for the covariance of {size} pairs; raise k, "
            "or use fewer columns"
        )
    sums, scatter = (_pooled_sums if corrected else _separate_sums)(scaled, stretches, count)
    eigenvalues, vectors = np.linalg.eigh(scatter)
    if not eigenvalues[0] > 1e-12 * max(eigenvalues[-1], 1e-12 / (stretches * count)):
        raise ValueError(
            "the extreme angles do not vary in some direction, as when two columns are equal; leave one out"
        )
    bridges = sums @ (vectors / np.sqrt(eigenvalues) @ vectors.T)
    if corrected and size > 1:
        # Whitening spreads a change in all pairs so thinly that no one of them shows it.
        bridges = np.column_stack([bridges, sums.sum(axis=1) / np.sqrt(scatter.sum())])
    value = np.abs(bridges).max() if statistic == "ks" else (bridges**2).mean(axis=0).max()
    single = special.kolmogorov(value) if statistic == "ks" else cramer_von_mises_survival(value)
    return TestResult(as_float(value), as_float(-np.expm1(bridges.shape[1] * np.log1p(-min(single, 1 - 1e-16)))))
