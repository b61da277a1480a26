"""Mixtures of simple copulas. Any such mixture is a smooth and valid law, which answers along separate rays are not.

Each gives P(both pass) for two columns' exponential levels.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.optimize import nnls

_LEAST_LEVEL, _MOST_LEVEL, _TINY = 1e-12, 100.0, 1e-300
_ROUNDS, _WEIGHT_OF_TOTAL = 3, 3000.0


def _past_the_larger(x: np.ndarray, y: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """(x^(1/α) + y^(1/α))^α, as the larger of the two and the rest."""
    larger = np.maximum(x, y)
    return larger, larger * np.expm1(alpha * np.log1p((np.minimum(x, y) / larger) ** (1 / alpha)))


def _logistic(alpha: float, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    u, v = np.exp(-x), np.exp(-y)
    larger, rest = _past_the_larger(-np.log1p(-u), -np.log1p(-v), alpha)
    return np.minimum(u, v) + np.exp(-larger) * np.expm1(-rest)


def _inverted_logistic(alpha: float, first: float, second: float, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Only a share of the ``first`` and of the ``second`` column takes part, which makes it lopsided."""
    larger, rest = _past_the_larger(first * x, second * y, alpha)
    return np.exp(-larger - rest - (1 - first) * x - (1 - second) * y)


def _crowder(alpha: float, lead: float, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Like the inverted logistic far out, but its low values drift apart too, as in a Gaussian copula."""
    return np.exp(lead - ((x + lead) ** (1 / alpha) + (y + lead) ** (1 / alpha) - lead ** (1 / alpha)) ** alpha)


def _clayton(theta: float, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return (np.exp(theta * x) + np.expm1(theta * y)) ** (-1 / theta)


def _frank(theta: float, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return -np.log1p(np.expm1(-theta * np.exp(-x)) * np.expm1(-theta * np.exp(-y)) / np.expm1(-theta)) / theta


def _barnett(theta: float, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.exp(-x - y - theta * x * y)


_PARTS: tuple[Callable[[np.ndarray, np.ndarray], np.ndarray], ...] = (
    *(partial(_logistic, alpha) for alpha in (0.05, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9)),
    *(partial(_inverted_logistic, alpha, 1, 1) for alpha in (0.12, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)),
    *(partial(_inverted_logistic, alpha, *shares) for alpha in (0.3, 0.55) for shares in ((1, 0.6), (0.6, 1))),
    *(partial(_crowder, alpha, lead) for alpha in (0.2, 0.3, 0.4, 0.55) for lead in (0.3, 1.2)),
    *(partial(_clayton, theta) for theta in (0.05, 0.12, 0.25, 0.5, 1, 2)),
    *(partial(_frank, theta) for theta in (-30, -14, -7, -4, -2, 2, 4, 7, 12, 20)),
    *(partial(_barnett, theta) for theta in (0, 0.04, 0.1, 0.25, 0.5, 1)),
)


class Mixtures(NamedTuple):
    """A stack of laws, each with its share of every part."""

    shares: Float[np.ndarray, "size parts"]

    @classmethod
    def through(
        cls, levels: Float[np.ndarray, "m 2"], wanted: Float[np.ndarray, "size m"], weights: Float[np.ndarray, " m"]
    ) -> "Mixtures":
        """Those whose log P comes nearest to each row of ``wanted``, by Gauss–Newton steps in positive shares."""
        parts = np.column_stack([part(*np.clip(levels, _LEAST_LEVEL, _MOST_LEVEL).T) for part in _PARTS])

        def nearest(target: np.ndarray) -> np.ndarray:
            reached = target
            for _ in range(_ROUNDS):
                rows = np.vstack([(weights / np.exp(reached))[:, None] * parts, np.full(len(_PARTS), _WEIGHT_OF_TOTAL)])
                sides = np.append(weights * np.clip(1 + target - reached, 0.3, 3), _WEIGHT_OF_TOTAL)
                sizes = np.linalg.norm(rows, axis=0)
                shares = nnls(rows / sizes, sides, maxiter=100 * len(_PARTS))[0] / sizes
                reached = np.maximum(np.log(parts @ shares + _TINY), target - 3)
            return shares / shares.sum()

        return cls(np.array([nearest(target) for target in wanted]))

    def log_survival(self, levels: Float[np.ndarray, "size m 2"]) -> Float[np.ndarray, "size m"]:
        x, y = np.moveaxis(np.clip(levels, _LEAST_LEVEL, _MOST_LEVEL), -1, 0)
        found = np.zeros(x.shape)
        for part, shares in zip(_PARTS, self.shares.T, strict=True):
            if (used := shares > 0).any():
                found[used] += shares[used, None] * part(x[used], y[used])
        return np.log(np.maximum(found, _TINY))
