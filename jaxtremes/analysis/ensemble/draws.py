"""Weighted particles, and the equally likely draws that stand for them."""

import numpy as np

DRAWS = 2000


def generator(*stream: int) -> np.random.Generator:
    """Each use has a stream of its own, so that no two are correlated."""
    return np.random.default_rng([2718, *stream])


def normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def resample(weights: np.ndarray, count: int) -> np.ndarray:
    """Positions of ``count`` particles, each in proportion to its weight, in ascending order."""
    found = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(count) + 0.5) / count)
    return np.minimum(found, len(weights) - 1)
