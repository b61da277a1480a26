"""Each pair of columns as a small table of counts: all that the quick families are fitted to."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from jaxtremes.analysis.ensemble.draws import generator

# The exponential levels that part the classes.
CUTS = -np.log([0.3, 0.15, 0.07, 0.03, 0.01, 0.003, 0.001])
_MOST_PAIRS = 2000


@dataclass(frozen=True)
class PairCounts:
    """``counts`` (pairs, classes²) is for the columns ``first`` and ``second`` of ``dim``, and the cuts from ``lowest``
    on. Each value tells about as much as it would in ``repeats`` independent pairs."""

    counts: np.ndarray
    first: np.ndarray
    second: np.ndarray
    dim: int
    lowest: int
    repeats: float

    def log_cells(self, survival: np.ndarray) -> np.ndarray:
        """The classes' log probabilities (..., classes²), from P(both pass) at each two ``CUTS`` (..., cuts, cuts)."""
        edge = np.concatenate([[1], np.exp(-CUTS[self.lowest :]), [0]])
        table = np.zeros((*survival.shape[:-2], len(edge), len(edge)))
        table[..., 0, :] = table[..., :, 0] = edge
        table[..., 1:-1, 1:-1] = survival[..., self.lowest :, self.lowest :]
        cells, apart = np.diff(np.diff(table, axis=-1), axis=-2), np.outer(np.diff(edge), np.diff(edge))
        # A stray row must not sink a family.
        return np.log(np.maximum(cells, 0) + 1e-3 * apart).reshape(*cells.shape[:-2], -1)

    def dispersion(self, log_cells: np.ndarray) -> float:
        """The deviance of all pairs' counts together from each pair's ``log_cells``, over its usual size."""
        side = len(CUTS) - self.lowest + 1
        tables = (
            part.reshape(side, side) for part in (self.counts.sum(axis=0), self.counts.sum(axis=1) @ np.exp(log_cells))
        )
        seen, expected = ((table + table.T) / 2 for table in tables)
        deviance = 2 * (special.xlogy(seen, seen / np.maximum(expected, 1e-300)) - seen + expected).sum()
        # Pairs that share a column are alike in their errors.
        return float(deviance / (side * (side - 1) / 2) / self.repeats * (self.dim - 1) ** 0.5)

    def as_matrix(self, values: np.ndarray) -> np.ndarray:
        """With NaN on the diagonal, and for pairs that were not counted."""
        matrix = np.full((self.dim, self.dim), np.nan)
        matrix[self.first, self.second] = matrix[self.second, self.first] = values
        return matrix


def count_pairs(scores: np.ndarray, floor: float, inflation: float) -> PairCounts:
    """Below the level ``floor`` some column is all ties, as on dry days, so no cut lies there."""
    dim, lowest = scores.shape[1], min(int(np.searchsorted(CUTS, floor)), len(CUTS) - 3)
    first, second = np.triu_indices(dim, 1)
    if len(first) > _MOST_PAIRS:  # each column is then paired with its successors in a random ring
        ring, steps = generator(3).permutation(dim), np.arange(1, max(_MOST_PAIRS // dim, 3) + 1)
        first, second = np.repeat(ring, len(steps)), ring[(np.arange(dim)[:, None] + steps).ravel() % dim]
    size = len(CUTS) - lowest + 1
    classes = np.where(np.isnan(scores.T), size, np.searchsorted(CUTS[lowest:], scores.T)).astype(np.int16)
    counts = np.empty((len(first), size + 1, size + 1))
    for part in np.array_split(np.arange(len(first)), -(-len(first) * len(scores) // 2**21)):
        codes = (
            classes[first[part]] * (size + 1) + classes[second[part]] + counts[0].size * np.arange(len(part))[:, None]
        )
        counts[part] = np.bincount(codes.ravel(), minlength=counts[part].size).reshape(-1, size + 1, size + 1)
    repeats = inflation * 2 * len(first) / dim
    return PairCounts(counts[:, :size, :size].reshape(len(first), -1), first, second, dim, lowest, repeats)
