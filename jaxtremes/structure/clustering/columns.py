"""Clusters of columns, from how dissimilar their extremes are."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Literal

import jax
import numpy as np
from jaxtyping import PRNGKeyArray
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist, squareform

from jaxtremes.core.blocks import block_labels
from jaxtremes.core.data import check_choice, check_count, checked_table
from jaxtremes.core.types import Blocks, HeavyStandardizing, TableLike
from jaxtremes.empirical.angles import complete_rows, heavy_tailed
from jaxtremes.empirical.tpdm import check_pairs_seen, scaled_tpdm
from jaxtremes.margins.ranks import of_rank_survival, rank_survival
from jaxtremes.margins.standardize import SCALES
from jaxtremes.structure.clustering.clusters import Clusters, largest_first, named_groups

_SHUFFLES, _FIRST_SHUFFLES = 100, 10
# If no column's silhouette reaches this, the split means nothing, however sure it is.
_LEAST_SILHOUETTE = 0.1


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


def _shuffled_columns(generator: np.random.Generator, values: np.ndarray) -> Iterator[np.ndarray]:
    """Tables with independent columns."""
    ordered = np.sort(values, axis=0)
    while True:
        yield generator.permuted(ordered, axis=0)


def _shuffled_rows(
    generator: np.random.Generator, values: np.ndarray, blocks: np.ndarray | None
) -> Iterator[np.ndarray]:
    """Tables with exchangeable columns: the cells seen in each row change places, in the same way within a block."""
    if blocks is None:
        values, blocks = values[np.lexsort(values.T)], np.arange(len(values))
    seen, count = ~np.isnan(values), blocks.max() + 1
    while True:
        order = generator.random((count, values.shape[1])).argsort(axis=1)[blocks]
        moved, shuffled = np.take_along_axis(values, order, axis=1), values.copy()
        shuffled[seen] = moved[~np.isnan(moved)]
        yield shuffled


def _stands_out(observed: float, shuffled: Iterator[float]) -> bool:
    """Whether at most one of the shuffles does as well. It stops as soon as the answer is plain."""
    seen: list[float] = []
    for value in islice(shuffled, _SHUFFLES):
        seen.append(value)
        if sum(value >= observed for value in seen) > 1:
            return False
        if len(seen) >= _FIRST_SHUFFLES and observed > 3 * max(seen):
            break
    return True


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
    block: Blocks | None = None,
    corrected: bool = True,
) -> Clusters:
    """Split the columns of x (n, d) into groups that are extreme together.

    Args:
        clusters: By default the number up to ``max_clusters`` whose mean silhouette, in ``criteria``, is largest;
            or one cluster, if no columns are closer than others: that is, if tables whose cells are shuffled within
            each row reach that silhouette more than once in 100, or no column's reaches 0.1. Independent columns
            are one cluster too.
        method: "medoids" (Bernard et al. 2013), or "hierarchical" with one of SciPy's ``linkage`` rules.
        dissimilarity: 1 − σ of the pairwise "tpdm"; or, for block maxima, the F-"madogram", E|F_i − F_j|/2.
        key: If given, it draws the shuffles, and the result has their ``null_level``. By default they are fixed.
        block: For serially dependent rows, the number that are shuffled alike, or a label for each row's block.
        corrected: False gives the published method, which never returns one cluster. Its ``null_level`` shuffles each
            column on its own, so any dependence at all tends to pass it.

    Returns:
        ``Clusters`` of the columns.

    Example:
        >>> jx.cluster_columns(jx.Logistic(0.5, 4).sample(jax.random.key(0), 2000)).groups
        ((0, 1, 2, 3),)
    """
    check_choice("method", method, ["medoids", "hierarchical"])
    check_choice("dissimilarity", dissimilarity, ["tpdm", "madogram"])
    check_choice("linkage", linkage, ["complete", "average", "single"])
    check_count("max_clusters", max_clusters, 2)
    table = checked_table(x, "x", min_columns=2 if clusters is not None else 3)
    dim = table.values.shape[1]
    if clusters is not None:
        check_count("clusters", clusters, 1, dim)
    blocks = block_labels(block, len(table.values))
    if dissimilarity == "madogram":
        standard = rank_survival(np.asarray(complete_rows(table).values))
        complete = ~np.isnan(standard).any(axis=1)
        standard, blocks = standard[complete], None if blocks is None else blocks[complete]
    else:
        standard = np.asarray(heavy_tailed(table, 2.0, margins, k, quantile))

    def measure(values: np.ndarray) -> np.ndarray:
        if dissimilarity == "madogram":
            return squareform(pdist(values.T, "cityblock")) / (2 * len(values))
        return np.maximum(1 - scaled_tpdm(values, k, quantile, 2.0, "pairwise"), 0) * (1 - np.eye(dim))

    def splits(matrix: np.ndarray, sizes: Sequence[int]) -> list[np.ndarray]:
        if method == "medoids":
            return [medoid_labels(matrix, size) for size in sizes]
        cuts = hierarchy.cut_tree(hierarchy.linkage(squareform(matrix), linkage))
        return [cuts[:, dim - size] for size in sizes]

    def scores(matrix: np.ndarray, sizes: Sequence[int]) -> dict[int, float]:
        means = [float(silhouettes(matrix, labels).mean()) for labels in splits(matrix, sizes)]
        return dict(zip(sizes, means, strict=True))

    matrix = measure(standard)
    check_pairs_seen(matrix, table)
    sizes = [clusters] if clusters else range(2, min(max_clusters, dim - 1) + 1)
    criteria = scores(matrix, sizes)
    size, null_level = max(criteria, key=criteria.__getitem__), None
    generator = np.random.default_rng(0 if key is None else np.asarray(jax.random.bits(key, (4,))))
    tables = _shuffled_rows(generator, standard, blocks) if corrected else _shuffled_columns(generator, standard)
    if corrected and (dissimilarity == "madogram" or margins in ("ranks", "gpd")):
        # Ranking anew gives them the same noise as the data.
        ranked = partial(
            of_rank_survival, lambda s: s if dissimilarity == "madogram" else SCALES["frechet"](np, s, 2.0)
        )
        tables = map(ranked, tables)
    # The shuffled tables choose their best size too.
    shuffled: Iterator[float] = (max(scores(measure(t), sizes if corrected else [size]).values()) for t in tables)
    if key is not None:
        drawn = list(islice(shuffled, _SHUFFLES))
        null_level, shuffled = float(np.quantile(drawn, 0.99)), iter(drawn)
    (labels,) = splits(matrix, [size])
    if corrected and clusters is None:
        plain = silhouettes(matrix, labels).max() >= _LEAST_SILHOUETTE
        if not (plain and _stands_out(criteria[size], shuffled)):
            size, labels, criteria = 1, np.zeros(dim, int), {1: 0.0} | criteria
    labels = largest_first(np.bincount(labels), labels)[1]
    members = labels == np.arange(size)[:, None]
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
