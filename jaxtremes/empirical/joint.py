"""Counts of joint exceedances at a ladder of levels, with errors that allow for serial dependence."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from jaxtremes.core.blocks import block_labels
from jaxtremes.core.results import Estimate
from jaxtremes.core.types import Blocks, Numbers
from jaxtremes.margins.ranks import rank_survival

_STEPS = (1, 1 / 2, 1 / 5, 1 / 10)


def binomial_interval(
    successes: np.ndarray | float, trials: np.ndarray | float, confidence: float = 0.95
) -> tuple[np.ndarray, np.ndarray]:
    """The Clopper–Pearson interval for a frequency. The counts may be effective ones, and so not whole."""
    failures, tail = trials - successes, (1 - confidence) / 2
    return (
        np.where(successes > 0, betaincinv(successes, failures + 1, tail), 0.0),
        np.where(failures > 0, betaincinv(successes + 1, failures, 1 - tail), 1.0),
    )


def variance_of_sum(terms: np.ndarray, labels: np.ndarray | None) -> np.ndarray:
    """For each column of centred terms (n, m), where blocks of rows are independent."""
    if labels is not None:
        sums = np.zeros((labels.max() + 1, terms.shape[1]))
        np.add.at(sums, labels, terms)
        terms = sums
    return (terms**2).sum(axis=0)


def lagged_products(terms: np.ndarray, lags: int) -> np.ndarray:
    """Σ_i terms[i]·terms[i + lag] for each lag from 0, down each column."""
    size = 1 << int(len(terms) + lags).bit_length()
    return np.fft.irfft(np.abs(np.fft.rfft(terms, size, axis=0)) ** 2, size, axis=0)[: lags + 1]


def inflation(hits: np.ndarray, labels: np.ndarray | None) -> np.ndarray:
    """How many times the binomial variance each column's count of hits (n, m) has, by blocks; at least 1."""
    centred = hits - hits.sum(axis=0) / max(len(hits), 1)
    if labels is None or not len(hits):
        return np.ones(hits.shape[1])
    return np.maximum(variance_of_sum(centred, labels) / np.maximum(variance_of_sum(centred, None), 1e-12), 1)


@dataclass(frozen=True)
class Counts:
    """In the ``rows`` where every column is seen: at each of several levels, the columns' own exceedance ``rates``
    and the ``observed`` number of joint events, whose variance is ``inflation`` times the binomial one. The levels are
    the ``quantiles``, and then any that were given in the data's units."""

    rows: int
    quantiles: list[float]
    rates: np.ndarray
    observed: np.ndarray
    inflation: np.ndarray

    def frequency_interval(self, confidence: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        return binomial_interval(self.observed / self.inflation, self.rows / self.inflation, confidence)


def count_exceedances(
    x: np.ndarray, count: int, quantile: float, block: Blocks | None, levels: Numbers | None = None
) -> Counts:
    """The quantiles are those of the complete rows, so that a check judges the dependence and not the margins."""
    kept, labels = ~np.isnan(x).any(axis=1), block_labels(block, len(x))
    quantiles = [1 - (1 - quantile) * step for step in _STEPS]
    ladder = np.quantile(x[kept] if kept.any() else np.zeros_like(x), quantiles, axis=0)
    above = x[kept, None] > (ladder if levels is None else np.vstack([ladder, np.asarray(levels)]))
    hits, rows = above.sum(axis=2) >= count, int(kept.sum())
    spread = inflation(hits, None if labels is None else labels[kept])
    # A level that was never reached cannot show its clusters, so it borrows from those that were.
    spread = np.where(hits.any(axis=0), spread, min(spread[hits.any(axis=0)], default=1))
    return Counts(rows, quantiles, above.sum(axis=0) / max(rows, 1), hits.sum(axis=0), spread)


def pooled_chi(x: np.ndarray, u: np.ndarray, block: Blocks | None) -> tuple[Estimate, np.ndarray]:
    """χ at each u over all pairs of columns together, with its 95% interval, and the share of values above each u.

    χ is a ratio of two sums over rows. Its linearised variance gives the effective number of exceedances, and that
    a binomial interval (Korn and Graubard 1998).
    """
    survival, seen = rank_survival(x), (~np.isnan(x)).sum(axis=1, keepdims=True)
    above = np.stack([(survival < 1 - level - 1e-12).sum(axis=1) for level in u], axis=1)
    both, one = above * (above - 1), above * (seen - 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        chi = both.sum(axis=0) / one.sum(axis=0)
        variance = variance_of_sum(both - chi * one, block_labels(block, len(x))) / one.sum(axis=0) ** 2
        trials = np.where(variance > 0, chi * (1 - chi) / variance, one.sum(axis=0) / (2 * x.shape[1] - 2))
        return Estimate(chi, *binomial_interval(chi * trials, trials)), one.sum(axis=0) / (seen * (seen - 1)).sum()
