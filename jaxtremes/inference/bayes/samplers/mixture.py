"""A heavy-tailed mixture, fitted to weighted points (after Cappé, Douc, Guillin, Marin and Robert 2008)."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from jaxtremes.inference.bayes.density import matrix_power

_MOST_PARTS, _EM_STEPS = 6, 12
# A part needs so many effective points for each dimension.
_POINTS_A_PART = 20
# The share and the degrees of freedom of the wide part, which bounds the weights where the others are too narrow.
_WIDE_SHARE, _WIDE_DF = 0.1, 3.0


def effective_count(log_weights: np.ndarray) -> float:
    weights = np.exp(log_weights - log_weights.max())
    return weights.sum() ** 2 / (weights @ weights)


def _log_student(squares: np.ndarray, df: float, size: int) -> np.ndarray:
    constant = gammaln((df + size) / 2) - gammaln(df / 2) - size / 2 * np.log(df * np.pi)
    return constant - (df + size) / 2 * np.log1p(squares / df)


class Mixture(NamedTuple):
    """Student's t laws with ``shares`` (k,), ``centres`` (k, p) and symmetric ``roots`` (k, p, p) of their spreads.

    The last is the wide part. Its entries are independent, so that it can go far in one direction alone.
    """

    shares: np.ndarray
    centres: np.ndarray
    roots: np.ndarray

    @classmethod
    def standard(cls, size: int) -> "Mixture":
        return cls(np.array([0.7, 0.3]), np.zeros((2, size)), np.stack([np.eye(size)] * 2))

    @property
    def _df(self) -> float:
        return 6.0 + 2 * self.centres.shape[1]

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        parts, size = rng.choice(len(self.shares), count, p=self.shares), self.centres.shape[1]
        points = rng.standard_normal((count, size)) * np.sqrt(self._df / rng.chisquare(self._df, (count, 1)))
        is_wide = parts == len(self.shares) - 1
        points[is_wide] = rng.standard_t(_WIDE_DF, (is_wide.sum(), size))
        for part, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            points[parts == part] = centre + points[parts == part] @ root
        return points

    def _log_parts(self, points: np.ndarray) -> np.ndarray:
        squares = ((points - self.centres[:, None]) @ np.linalg.inv(self.roots)) ** 2
        own = _log_student(squares[:-1].sum(axis=2), self._df, points.shape[1])
        wide = _log_student(squares[-1], _WIDE_DF, 1).sum(axis=1)
        return np.vstack([own, wide]) + (np.log(self.shares) - np.linalg.slogdet(self.roots)[1])[:, None]

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduce(self._log_parts(points))

    @classmethod
    def fitted(cls, points: np.ndarray, log_weights: np.ndarray) -> "Mixture":
        """By EM, to points in coordinates in which the standard normal law is a first guess."""
        size = points.shape[1]
        # While a few points hold all the weight, they would make a law with no width.
        level = size + 2 if effective_count(log_weights) < size else 3
        log_weights = np.minimum(log_weights, np.sort(log_weights)[-level])
        count, kept = effective_count(log_weights), log_weights > log_weights.max() - 12
        points, weights = points[kept], np.exp(log_weights[kept] - log_weights.max())
        weights *= count / weights.sum()
        (centre,), (root,) = _moments(points, weights[None], np.eye(size), size)
        parts = int(np.clip(count // (_POINTS_A_PART * size), 1, _MOST_PARTS))
        members = _first_members((points - centre) @ np.linalg.inv(root), weights, parts)
        for _ in range(_EM_STEPS if parts > 1 else 1):
            centres, roots = _moments(points, members * weights, root @ root, size)
            shares = (1 - _WIDE_SHARE) * (members @ weights + 1) / (count + parts)
            found = cls(np.append(shares, _WIDE_SHARE), np.vstack([centres, centre]), np.vstack([roots, [root]]))
            log_parts = found._log_parts(points)[:-1]
            members = np.exp(log_parts - np.logaddexp.reduce(log_parts))
        return found


def _moments(points: np.ndarray, weights: np.ndarray, guess: np.ndarray, trust: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean and a root of the covariance for each row of weights. A ``guess`` of that counts as so many points."""
    totals = weights.sum(axis=1)[:, None] + 1e-9
    centres = weights @ points / totals
    offsets = points - centres[:, None]
    spreads = ((offsets * weights[:, :, None]).mT @ offsets + trust * guess) / (totals[:, None] + trust)
    return centres, np.stack([matrix_power(spread, 0.5) for spread in spreads])


def _first_members(white: np.ndarray, weights: np.ndarray, parts: int) -> np.ndarray:
    """Equal shares (parts, n), cut across the one or two directions in which the third moments are largest."""
    third = np.stack([(white * (weights * column)[:, None]).T @ white for column in white.T])
    along = white @ np.linalg.svd(third.reshape(len(third), -1), full_matrices=False)[0]

    def slices(values: np.ndarray, count: int) -> np.ndarray:
        cuts = np.quantile(values, np.arange(count) / count, weights=weights, method="inverted_cdf")
        return np.searchsorted(cuts[1:], values)

    across = 2 if parts in (4, 6) and len(third) > 1 else 1
    labels = slices(along[:, 0], parts // across) * across + slices(along[:, across - 1], across)
    return 1.0 * (labels == np.arange(parts)[:, None])
