"""Groups of columns that are independent of one another in their extremes."""

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

from jaxtremes.analysis.ensemble.scores import centred, exponential_scores, shared_rows
from jaxtremes.empirical.joint import lagged_products

# The chance of joining any two groups that are independent. Joining them costs little, and parting others much.
_SIZE = 0.05
# Columns that share less of their rows could hide a dependence that outweighs the errors of their margins.
_LEAST_OVERLAP = 0.25
_BODY, _TAIL = np.log(2), np.log([10, 50, 250])


def _autocorrelations(terms: np.ndarray, labels: np.ndarray | None) -> np.ndarray:
    """At each lag within a block, (lags, d)."""
    if labels is None:
        return np.zeros((0, terms.shape[1]))
    products = lagged_products(terms, min(len(labels) // (labels.max() + 1), len(terms) // 4))
    return products[1:] / np.maximum(products[0], 1e-300)


def _block_inflation(first: np.ndarray, second: np.ndarray, labels: np.ndarray | None) -> np.ndarray:
    """Of the sum of products of each two independent columns."""
    return np.maximum(1 + 2 * _autocorrelations(first, labels).T @ _autocorrelations(second, labels), 1)


def _uncorrelated(first: np.ndarray, second: np.ndarray, seen: np.ndarray, labels: np.ndarray | None) -> np.ndarray:
    """The two-sided p-value of each column of centred terms against each of the others."""
    variance = (first**2).T @ seen * (seen.T @ second**2) / np.maximum(seen.T @ seen, 1)
    variance = np.maximum(variance, 1e-18) * _block_inflation(first, second, labels)
    return 2 * special.ndtr(-np.abs(first.T @ second) / np.sqrt(variance))


def _p_values(scores: np.ndarray, labels: np.ndarray | None) -> np.ndarray:
    """For each pair: against any correlation of their upper halves, against a shift of one column's ranks where the
    other is extreme, and against too many joint extremes."""
    seen, upper = (~np.isnan(scores)).astype(float), centred(np.maximum(scores - _BODY, 0))
    found, ranks = [_uncorrelated(upper, upper, seen, labels)], centred(np.exp(-scores))
    for level in _TAIL:
        above = (scores > level).astype(float)
        hits, own = centred(np.where(seen, above, np.nan)), above.T @ seen
        runs, expected = _block_inflation(hits, hits, labels), own * own.T / np.maximum(seen.T @ seen, 1)
        found.append(special.gammainc(above.T @ above / runs + 1e-9, expected / runs + 1e-9))
        if level < _TAIL[-1]:
            found += [shifted := _uncorrelated(hits, ranks, seen, labels), shifted.T]
    return len(found) * np.min(found, axis=0)


def _components(scores: np.ndarray, labels: np.ndarray | None) -> np.ndarray:
    pairs = max(scores.shape[1] * (scores.shape[1] - 1) / 2, 1)
    shared = shared_rows(scores)
    untested = shared < _LEAST_OVERLAP * np.minimum.outer(np.diagonal(shared), np.diagonal(shared))
    return connected_components(untested | (_p_values(scores, labels) < _SIZE / 2 / pairs), directed=False)[1]


def _group_scores(scores: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The exponential scores of each group's mean."""
    members = group[:, None] == np.arange(group.max() + 1)
    with np.errstate(invalid="ignore"):
        return exponential_scores(np.nan_to_num(scores) @ members / (~np.isnan(scores) @ members.astype(float)))


def between_groups(scores: np.ndarray, groups: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The correlations of the groups' normal scores, and the rows on which each rests."""
    means = _group_scores(scores[:, np.concatenate(groups)], np.repeat(np.arange(len(groups)), list(map(len, groups))))
    normal, rows = centred(special.ndtri_exp(-means)), np.maximum(shared_rows(means), 1)
    return normal.T @ normal / rows, rows


def independent_groups(scores: np.ndarray, labels: np.ndarray | None) -> list[np.ndarray]:
    """Each group's columns. Dependence too weak to show in any pair can still show in the groups' means."""
    group = _components(scores, labels)
    while 0 < (last := group.max()) < len(group) - 1:
        group = _components(_group_scores(scores, group), labels)[group]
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
    variance = 2 * (apart * _block_inflation(upper, upper, labels)).sum() / len(upper)
    return bool((apart * (upper.T @ upper)).sum() > -special.ndtri(_SIZE / 5) * np.sqrt(variance))
