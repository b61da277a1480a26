"""Clusters of columns, from how dissimilar their extremes are."""

from typing import Literal

import jax
import numpy as np
from jaxtyping import PRNGKeyArray
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist, squareform

from jaxtremes.core.data import check_choice, check_count, checked_table
from jaxtremes.core.types import HeavyStandardizing, TableLike
from jaxtremes.empirical.angles import complete_rows, heavy_tailed
from jaxtremes.empirical.tpdm import check_pairs_seen, scaled_tpdm
from jaxtremes.margins.ranks import rank_survival
from jaxtremes.structure.clusters import Clusters, largest_first, named_groups

_SHUFFLES = 100


def medoid_labels(dissimilarity: np.ndarray, count: int) -> np.ndarray:
    """Partitioning around medoids: add them greedily, and then make the best swap until none helps."""
    medoids: list[int] = []
    nearest = np.full(len(dissimilarity), np.inf)
    for _ in range(count):
        costs = np.minimum(dissimilarity, nearest).sum(axis=1)
        costs[medoids] = np.inf
        medoids.append(int(costs.argmin()))
        nearest = np.minimum(nearest, dissimilarity[medoids[-1]])
    while True:
        distances = dissimilarity[medoids]
        closest, second = np.sort(np.vstack([distances, np.full(len(nearest), np.inf)]), axis=0)[:2]
        without = np.expand_dims(np.where(distances == closest, second, closest), 1)
        costs = np.minimum(without, dissimilarity).sum(axis=2)
        old, new = np.unravel_index(costs.argmin(), costs.shape)
        if costs[old, new] >= closest.sum() - 1e-12:
            labels = distances.argmin(axis=0)
            labels[medoids] = np.arange(count)
            return labels
        medoids[old] = int(new)


def silhouettes(dissimilarity: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """(b − a)/max(a, b), for the mean dissimilarity a within a column's cluster and b to the next; 0 if it is alone."""
    members = labels[:, None] == np.arange(labels.max() + 1)
    means = dissimilarity @ members / np.maximum(members.sum(axis=0) - members, 1)
    own, other = means[members], np.where(members, np.inf, means).min(axis=1)
    alone = (members.sum(axis=0)[labels] == 1) | np.isinf(other) | (np.maximum(own, other) == 0)
    return np.where(alone, 0, (other - own) / np.where(alone, 1, np.maximum(own, other)))


def cluster_columns(
    x: TableLike,
    clusters: int | None = None,
    k: int | None = None,
    quantile: float = 0.95,
    *,
    method: Literal["medoids", "hierarchical"] = "medoids",
    margins: HeavyStandardizing = "ranks",
    dissimilarity: Literal["tpdm", "madogram"] = "tpdm",
    linkage: Literal["complete", "average", "single"] = "complete",
    max_clusters: int = 10,
    key: PRNGKeyArray | None = None,
) -> Clusters:
    """Split the columns of x (n, d) into groups that are extreme together.

    Args:
        clusters: By default the number up to ``max_clusters`` whose mean silhouette, in ``criteria``, is largest.
        method: "medoids" (Bernard et al. 2013), or "hierarchical" with one of SciPy's ``linkage`` rules.
        dissimilarity: 1 − σ of the pairwise "tpdm"; or, for block maxima, the F-"madogram", E|F_i − F_j|/2.
        key: If given, the columns are also shuffled 100 times, for the result's ``null_level``.
    """
    check_choice("method", method, ["medoids", "hierarchical"])
    check_choice("dissimilarity", dissimilarity, ["tpdm", "madogram"])
    check_choice("linkage", linkage, ["complete", "average", "single"])
    check_count("max_clusters", max_clusters, 2)
    table = checked_table(x, "x", min_columns=2 if clusters is not None else 3)
    dim = table.values.shape[1]
    if clusters is not None:
        check_count("clusters", clusters, 1, dim)
    if dissimilarity == "madogram":
        standard = rank_survival(np.asarray(complete_rows(table).values))
        standard = standard[~np.isnan(standard).any(axis=1)]
    else:
        standard = np.asarray(heavy_tailed(table, 2.0, margins, k, quantile))

    def measure(values: np.ndarray) -> np.ndarray:
        if dissimilarity == "madogram":
            return squareform(pdist(values.T, "cityblock")) / (2 * len(values))
        return np.maximum(1 - scaled_tpdm(values, k, quantile, 2.0, "pairwise"), 0) * (1 - np.eye(dim))

    def split(matrix: np.ndarray, count: int) -> np.ndarray:
        if method == "medoids":
            return medoid_labels(matrix, count)
        return hierarchy.cut_tree(hierarchy.linkage(squareform(matrix), linkage), count)[:, 0]

    matrix = measure(standard)
    check_pairs_seen(matrix, table)
    sizes = [clusters] if clusters else range(2, min(max_clusters, dim - 1) + 1)
    criteria = {size: float(silhouettes(matrix, split(matrix, size)).mean()) for size in sizes}
    size = max(criteria, key=criteria.__getitem__)
    labels = split(matrix, size)
    labels = largest_first(np.bincount(labels), labels)[1]
    members, null_level = labels == np.arange(size)[:, None], None
    if key is not None:
        generator, ordered = np.random.default_rng(np.asarray(jax.random.bits(key, (4,)))), np.sort(standard, axis=0)
        shuffled = (measure(generator.permuted(ordered, axis=0)) for _ in range(_SHUFFLES))
        null_level = float(np.quantile([silhouettes(m, split(m, size)).mean() for m in shuffled], 0.99))
    return Clusters(
        items=np.arange(dim) if table.names is None else np.array(table.names, object),
        labels=labels,
        scores=silhouettes(matrix, labels),
        shares=members.mean(axis=1),
        centres=members.astype(float),
        groups=named_groups(table, members),
        cost=float(np.where(members, members @ matrix, np.inf).min(axis=1).sum()),
        criteria=criteria,
        null_level=null_level,
    )
