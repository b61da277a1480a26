"""The record on unit exponential margins, by ranks, and what serial dependence costs."""

import numpy as np

from jaxtremes.analysis.ensemble.draws import generator
from jaxtremes.empirical.joint import inflation

# With fewer complete rows than this share, gaps are filled in rows that have at least half of their cells.
_ENOUGH_COMPLETE = 0.8
_DONORS = 10
# A record that lacks a great storm understates both its tail and how long storms last.
_UNSEEN_RUNS = 1.5


def exponential_scores(x: np.ndarray) -> np.ndarray:
    """Ties are broken at random, so that every column is exponential whatever was rounded. NaN stays."""
    shuffled = generator(1).permuted(np.broadcast_to(np.arange(len(x)), x.T.shape), axis=1)
    order = np.take_along_axis(shuffled, np.argsort(np.take_along_axis(x.T, shuffled, 1), axis=1), 1)
    ranks = np.empty(x.T.shape)
    np.put_along_axis(ranks, order, np.arange(1.0, len(x) + 1), 1)
    seen = ~np.isnan(x)
    return -np.log1p(-np.where(seen, ranks.T, np.nan) / (seen.sum(axis=0) + 1))


def centred(terms: np.ndarray) -> np.ndarray:
    """With 0 for what is missing."""
    seen = ~np.isnan(terms)
    return np.where(seen, terms - np.nansum(terms, axis=0) / np.maximum(seen.sum(axis=0), 1), 0)


def correlation(terms: np.ndarray) -> np.ndarray:
    """Of centred terms (n, d)."""
    products = terms.T @ terms
    spread = np.sqrt(np.maximum(np.diagonal(products), 1e-300))
    return products / spread / spread[:, None]


def tail_inflation(scores: np.ndarray, quantile: float, labels: np.ndarray | None) -> np.ndarray:
    """For each column, how many times serial dependence inflates the variance of its tail's size."""
    return 1 + _UNSEEN_RUNS * (inflation(centred(np.maximum(scores + np.log1p(-quantile) - 1, 0)), labels) - 1)


def level_correlation(scores: np.ndarray, levels: np.ndarray, quantile: float, labels: np.ndarray | None) -> np.ndarray:
    """How the errors of the estimated ``levels`` go together, from each row's effect on an exponential tail."""
    start = np.minimum(levels, -np.log1p(-quantile))
    excess, reach = scores - start, levels - start
    on_shape = excess**2 / 2 - 2 * excess + 1
    effects = centred(np.where(excess <= 0, 0, 1 + reach * (excess - 1 - on_shape) + reach**2 / 2 * on_shape))
    if labels is not None:
        effects = np.stack([np.bincount(labels, column) for column in effects.T], axis=1)
    return correlation(effects)


def completed(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which rows can show an event, and those rows with no gaps.

    A gap gets the mean rank of the row's related columns, plus the difference seen in a row whose mean was about the
    same. That assumes no family, and keeps extremes together if they come together.
    """
    seen = ~np.isnan(scores)
    whole, enough = seen.all(axis=1), 2 * seen.sum(axis=1) > scores.shape[1]
    if whole.sum() >= _ENOUGH_COMPLETE * enough.sum():
        return whole, scores[whole]
    scores, seen, rng = scores[enough], seen[enough], generator(2)
    weights = (np.maximum(correlation(centred(scores)), 0) ** 4 + 1e-9) * (1 - np.eye(scores.shape[1]))
    means, filled = -np.log(np.nan_to_num(np.exp(-scores)) @ weights / (seen @ weights)), scores.copy()
    for known, mean, column in zip(seen.T, means.T, filled.T, strict=True):
        donors = np.flatnonzero(known)[np.argsort(mean[known])]
        places = np.searchsorted(mean[donors], mean[~known]) + rng.integers(-_DONORS, _DONORS, (~known).sum())
        chosen = donors[np.clip(places, 0, len(donors) - 1)]
        column[~known] = np.maximum(column[chosen] + mean[~known] - mean[chosen], 1e-6)
    return enough, filled


def shared_rows(x: np.ndarray) -> np.ndarray:
    """In how many rows each two columns are both seen."""
    seen = (~np.isnan(x)).astype(float)
    return seen.T @ seen
