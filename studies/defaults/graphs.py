"""Each graph method at its defaults, on simulated columns whose graph is known or empty."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial

import jax
import numpy as np

import jaxtremes as jx

Edges = set[tuple[int, int]]
SIZES = {"d = 6, n = 1,000": (6, 1000), "d = 20, n = 10,000": (20, 10_000)}
# Each world's Hüsler–Reiss weight of an edge, and the ridge on the Laplacian that is its TPDM's inverse.
WORLDS = {"weak tree": (0.25, 2.0), "strong tree": (3.0, 0.1), "ladder": (1.0, 0.5)}


def true_edges(world: str, dim: int) -> list[tuple[int, int]]:
    if world == "independent":
        return []
    if world == "ladder":
        return [(j, j + 1) for j in range(0, dim, 2)] + [(j, j + 2) for j in range(dim - 2)]
    return [((j - 1) // 2, j) for j in range(1, dim)]


@lru_cache(maxsize=512)
def max_stable(world: str, dim: int, rows: int, run: int) -> np.ndarray:
    edges = true_edges(world, dim)
    variogram = jx.HuslerReissGraph(edges, np.full(len(edges), WORLDS[world][0])).variogram
    return np.asarray(jx.HuslerReiss(variogram).sample(jax.random.key(run), rows), np.float32)


def transformed_linear(world: str, dim: int, rows: int, run: int) -> np.ndarray:
    edges = true_edges(world, dim)
    inverse = jx.HuslerReissGraph(edges, np.ones(len(edges))).precision + WORLDS[world][1] * np.eye(dim)
    values, vectors = np.linalg.eigh(inverse)
    # The root of such a matrix's inverse has no negative entry, but for rounding.
    root = np.maximum(vectors / np.sqrt(values) @ vectors.T, 0)
    unit = root / np.linalg.norm(root, axis=1, keepdims=True)
    return np.asarray(jx.TransformedLinear(unit).sample(jax.random.key(run), rows))


def by_extremal_graph(method: str, x: np.ndarray) -> Edges:
    return set(jx.extremal_graph(x, method=method).edges)


def by_tail_lasso(laplacian: bool, x: np.ndarray) -> Edges:
    return set(map(tuple, np.argwhere(np.triu(jx.tail_graphical_lasso(data=x, laplacian=laplacian), 1)).tolist()))


def study(
    learn: Callable[[np.ndarray], Edges], draw: Callable[[str, int, int, int], np.ndarray], runs: int
) -> Iterator[tuple[str, str, str, float]]:
    """Independent columns cost little, and get ten times the runs."""
    for world in ("independent", *WORLDS):
        for size, (dim, rows) in SIZES.items():
            truth = set(true_edges(world, dim))
            tables = (
                draw(world, dim, rows, run) if truth else np.random.default_rng(run).gumbel(size=(rows, dim))
                for run in range(runs if truth else 10 * runs)
            )
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "the graph is disconnected")
                graphs = [learn(table) for table in tables]
            if truth:
                yield world, size, "share of true edges found", np.mean([len(g & truth) for g in graphs]) / len(truth)
                yield world, size, "false edges in a run", np.mean([len(g - truth) for g in graphs])
                yield world, size, "share of runs exactly right", np.mean([g == truth for g in graphs])
            else:
                yield world, size, "share of runs with any edge", np.mean([bool(g) for g in graphs])


STUDIES: dict[str, Callable[[int], Iterable[tuple[str, str, str, float]]]] = {
    **{
        f"extremal_graph, {method}": partial(study, partial(by_extremal_graph, method), max_stable)
        for method in ("tree", "eglearn", "glasso", "mtp2")
    },
    "tail_graphical_lasso": partial(study, partial(by_tail_lasso, False), transformed_linear),
    "tail_graphical_lasso, laplacian": partial(study, partial(by_tail_lasso, True), transformed_linear),
}
