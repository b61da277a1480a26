"""Groups of columns that are independent of one another in their extremes."""

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

from jaxtremes.analysis.ensemble.scores import centred, exponential_scores
from jaxtremes.empirical.joint import lagged_products

# The chance of joining any two groups that are independent. Joining them costs little, and parting others much.
_SIZE = 0.05
_BODY, _TAIL = np.log(2), np.log([10, 50, 250])


def _block_inflation(terms: np.ndarray, labels: np.ndarray | None) -> np.ndarray | float:
    """Of the sum of products of each two independent columns, from their own autocorrelations within a block."""
    if labels is None:
        return 1.0
    lags = min(len(labels) // (labels.max() + 1), len(terms) // 4)
    products = lagged_products(terms, lags)
    correlations = products[1:] / np.maximum(products[0], 1e-300)
    return np.maximum(1 + 2 * correlations.T @ correlations, 1)


def _p_values(scores: np.ndarray, labels: np.ndarray | None) -> np.ndarray:
    """For each pair, against any correlation of their upper halves, and against too many joint extremes."""
    seen, upper = (~np.isnan(scores)).astype(float), centred(np.maximum(scores - _BODY, 0))
    spread = np.sqrt((upper**2).T @ seen * (seen.T @ upper**2) / np.maximum(seen.T @ seen, 1))
    found = [
        2 * special.ndtr(-np.abs(upper.T @ upper) / np.maximum(spread, 1e-9) / _block_inflation(upper, labels) ** 0.5)
    ]
    for level in _TAIL:
        above = (scores > level).astype(float)
        runs, own = _block_inflation(centred(above), labels), above.T @ seen
        expected = own * own.T / np.maximum(seen.T @ seen, 1)
        found.append(special.gammainc(above.T @ above / runs + 1e-9, expected / runs + 1e-9))
    return len(found) * np.min(found, axis=0)


def _components(scores: np.ndarray, labels: np.ndarray | None) -> np.ndarray:
    pairs = max(scores.shape[1] * (scores.shape[1] - 1) / 2, 1)
    return connected_components(_p_values(scores, labels) < _SIZE / 2 / pairs, directed=False)[1]


def independent_groups(scores: np.ndarray, labels: np.ndarray | None) -> list[np.ndarray]:
    """Each group's columns. Dependence too weak to show in any pair can still show in the groups' means."""
    group = _components(scores, labels)
    while 0 < (last := group.max()) < len(group) - 1:
        members = group[:, None] == np.arange(last + 1)
        with np.errstate(invalid="ignore"):
            means = np.nan_to_num(scores) @ members / (~np.isnan(scores) @ members.astype(float))
        group = _components(exponential_scores(means), labels)[group]
        if group.max() == last:
            break
    if group.max() > 1 and _share_something(scores, group, labels):
        group = 0 * group
    return [np.flatnonzero(group == number) for number in range(group.max() + 1)]


def _share_something(scores: np.ndarray, group: np.ndarray, labels: np.ndarray | None) -> bool:
    """Whether all groups together are correlated, however faintly each two are."""
    upper = centred(np.maximum(scores - _BODY, 0)) @ (group[:, None] == np.arange(group.max() + 1))
    upper /= np.maximum(np.linalg.norm(upper, axis=0), 1e-300)
    apart = 1 - np.eye(upper.shape[1])
    variance = 2 * (apart * _block_inflation(upper, labels)).sum() / len(upper)
    return bool((apart * (upper.T @ upper)).sum() > -special.ndtri(_SIZE / 5) * np.sqrt(variance))
