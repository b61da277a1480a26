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


def tpdm_change_test(
    x: TableLike,
    k: int | None = None,
    quantile: float = 0.9,
    *,
    margins: HeavyStandardizing = "ranks",
    stretches: int = 25,
    statistic: Literal["cm", "ks"] = "cm",
) -> TestResult:
    """Test that the TPDM of x (n, d) is the same at all times. The rows are in time order, and independent.

    Each of the equal ``stretches`` gives a TPDM from its own ``k`` largest rows, or those above its ``quantile``.
    Their whitened cumulative sums are Brownian bridges if nothing changes. ``statistic`` is the largest over the pairs
    of their mean square ("cm") or of their size ("ks"). The margins must not change: remove trends first.
    """
    check_choice("statistic", statistic, ["cm", "ks"])
    scaled = np.asarray(heavy_tailed(complete_rows(checked_table(x, "x", min_columns=2)), 2.0, margins))
    scaled = scaled[~np.isnan(scaled).any(axis=1)]
    n, pairs = len(scaled), np.triu_indices(scaled.shape[1], 1)
    check_count("stretches", stretches, 3, n // 2)
    count, size = int(top_count(np.array(n // stretches), k, quantile)), len(pairs[0])
    if stretches * (count - 1) < 2 * size:
        raise ValueError(
            f"{stretches} stretches of {count} extreme rows are too few for the covariance of {size} pairs; raise k, "
            "or use fewer columns"
        )
    # Stretches differ by at most one row; the shorter ones are filled with a row of zeros.
    starts = np.arange(stretches + 1) * n // stretches
    places = starts[:-1, None] + np.arange(-(-n // stretches))
    rows = np.where((places < starts[1:, None])[..., None], scaled[np.minimum(places, n - 1)], 0)
    radius = radii(rows, 2.0)
    stretch, row = np.nonzero(weights := top_weights(radius, count))
    angles, weights = rows[stretch, row] / radius[stretch, row, None], weights[stretch, row]
    products = angles[:, pairs[0]] * angles[:, pairs[1]]
    means = (weights * (stretch == np.arange(stretches)[:, None])) @ products
    residuals = products - means[stretch]
    eigenvalues, vectors = np.linalg.eigh((residuals.T * weights) @ residuals * count / (count - 1) / stretches)
    if not eigenvalues[0] > 1e-12 * max(eigenvalues[-1], 1e-12):
        raise ValueError(
            "the extreme angles do not vary in some direction, as when two columns are equal; leave one out"
        )
    bridges = np.cumsum(means - means.mean(axis=0), axis=0) @ (vectors / np.sqrt(eigenvalues) @ vectors.T)
    bridges *= np.sqrt(count / stretches)
    value = np.abs(bridges).max() if statistic == "ks" else (bridges**2).mean(axis=0).max()
    single = special.kolmogorov(value) if statistic == "ks" else cramer_von_mises_survival(value)
    return TestResult(as_float(value), as_float(-np.expm1(size * np.log1p(-min(single, 1 - 1e-16)))))
