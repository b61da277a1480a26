"""Choosing among the graphs that a falling penalty gives."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from jaxtremes.graphs.tree import spanning_tree
from jaxtremes.models.graphical.completion import Completion, complete
from jaxtremes.models.graphical.edges import Adjacency, ends_of

# A search down a path of penalties ends after so many new graphs that are no better.
PATIENCE = 4


class Candidate(NamedTuple):
    penalty: float | None
    adjacency: Adjacency


def edge_cost(rows: float, dim: int) -> float:
    """In the extended BIC, which is −n log det Θ + edges·(log n + 2 log d) for n rows (Foygel and Drton 2010)."""
    return math.log(rows * dim**2)


def best_candidate(candidates: Iterable[Candidate], score: Callable[[Adjacency], float], patience: float) -> Candidate:
    """The first of those with the least score."""
    best, least, worse, seen = None, math.inf, 0, set()
    for candidate in candidates:
        if (key := np.packbits(candidate.adjacency).tobytes()) in seen:
            continue
        seen.add(key)
        if (value := score(candidate.adjacency)) < least or best is None:
            best, least, worse = candidate, value, 0
        elif (worse := worse + 1) >= patience:
            break
    assert best is not None
    return best


class Judge(NamedTuple):
    """The extended BIC of a Hüsler–Reiss graph.

    At a finite threshold the empirical variogram levels off near 2, its value for independent columns, as if each
    column were tied to a constant. Taken at its word, that calls for edges between all distant columns. So graphs are
    judged with a constant as one more column, joined to all; ``variogram`` has it last.
    """

    variogram: np.ndarray
    rows: float

    @classmethod
    def of(cls, levels: np.ndarray, above: np.ndarray, variogram: np.ndarray) -> "Judge":
        roots, values = above.T.astype(float), np.nan_to_num(levels).astype(float)
        count, sums, squares = roots @ ~np.isnan(levels), roots @ values, roots @ values**2
        variances = (squares - sums**2 / count.clip(1)) / (count - 1).clip(1)
        widened = np.pad(variogram, (0, 1))
        widened[-1, :-1] = widened[:-1, -1] = variances.mean(axis=0, where=count > 1)
        # Kish's effective count, since the variogram uses a row once for each column that is extreme in it.
        uses = roots.sum(axis=0)
        return cls(widened, uses.sum() ** 2 / (uses @ uses))

    def _fit(self, adjacency: Adjacency) -> tuple[np.ndarray, Completion, float]:
        ends = ends_of(np.pad(adjacency, (0, 1), constant_values=True))
        found = complete(self.variogram, ends)
        gain = self.rows * float(found.log_determinant) if found.exists else -math.inf
        return ends, found, len(ends) * edge_cost(self.rows, len(adjacency)) - gain

    def score(self, adjacency: Adjacency) -> float:
        return self._fit(adjacency)[2]

    def _skeleton(self, adjacency: Adjacency) -> Adjacency:
        """The shortest spanning tree among those with the fewest edges that are not in this graph."""
        lengths = self.variogram[:-1, :-1]
        return np.asarray(spanning_tree(lengths + ~adjacency * lengths.max()))

    def connected(self, candidate: Candidate) -> Candidate:
        return candidate._replace(adjacency=candidate.adjacency | self._skeleton(candidate.adjacency))

    def pruned(self, adjacency: Adjacency) -> Adjacency:
        """Without the edges that cost more than they gain, which a lasso lets in to make up for its shrinking."""
        needed = np.pad(self._skeleton(adjacency), (0, 1), constant_values=True)
        (ends, found, least), most = self._fit(adjacency), adjacency.size
        while found.exists and most:
            across = np.asarray(found.variogram[ends[:, 0]] - found.variogram[ends[:, 1]], float)
            information = self.rows / 8 * (across[:, ends[:, 0]] - across[:, ends[:, 1]]) ** 2
            wald = np.where(needed[*ends.T], np.inf, found.weights**2 / np.linalg.inv(information).diagonal())
            # Edges that stand in for each other all look weak, so only the weaker half go at once.
            count = min(math.ceil((wald < edge_cost(self.rows, len(adjacency))).sum() / 2), most)
            weakest, fewer = ends[np.argsort(wald)[:count]], adjacency.copy()
            fewer[weakest, weakest[:, ::-1]] = False
            if count and (trial := self._fit(fewer))[2] < least:
                adjacency, (ends, found, least) = fewer, trial
            else:
                most = count // 2
        return adjacency
