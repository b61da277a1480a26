"""Quick forms of ``GaussianCopula``, ``StudentCopula`` and ``ScaleMixture``, with one factor.

Given one common variable, each is a Gaussian vector that must pass some limits. The tests hold them to those classes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from jaxtremes.analysis.ensemble.members import at_least
from jaxtremes.analysis.ensemble.pair_counts import CUTS
from jaxtremes.numerics.quadrature import gauss_legendre

# The common variable's weights (m, nodes) and the Gaussian limits (m, nodes, d), for levels (m, d) and a shape.
Limits = Callable[[np.ndarray, float], tuple[np.ndarray, np.ndarray]]
_NODES, _FAR, _ANGLES = 28, 12.0, 160
_FACTOR = np.linspace(-1, 1, 72)


def _normal(levels: np.ndarray) -> np.ndarray:
    return np.clip(-special.ndtri_exp(-np.maximum(levels, 1e-30)), -_FAR, None)


def _gaussian(levels: np.ndarray, _: float) -> tuple[np.ndarray, np.ndarray]:
    return np.ones((len(levels), 1)), _normal(levels)[:, None]


def _student(levels: np.ndarray, df: float) -> tuple[np.ndarray, np.ndarray]:
    t = -special.stdtrit(df, np.exp(-np.clip(levels, 1e-12, 60)))
    lowest = -np.log1p(np.maximum(t.max(axis=1), 0) ** 2 / df) / 2 - 5 / df - 3 / np.sqrt(df)
    log_s = np.linspace(lowest, np.log1p(4 / np.sqrt(df)), _NODES, axis=1)
    log_density = df * (log_s - np.exp(2 * log_s) / 2) + df / 2 * np.log(df / 2) - special.gammaln(df / 2)
    return 2 * np.exp(log_density) * (log_s[:, 1:2] - log_s[:, :1]), np.exp(log_s)[:, :, None] * t[:, None]


def _scale_mixture(levels: np.ndarray, delta: float) -> tuple[np.ndarray, np.ndarray]:
    y, (slow, fast) = np.linspace(0, 9, 600) ** 2, sorted([delta, 1 - delta], reverse=True)
    own = y / slow - np.log1p(y / slow * special.exprel(y / slow - y / fast))
    values, (unit, weights) = np.interp(np.sqrt(levels), np.sqrt(np.maximum(own, 0)), y), gauss_legendre(_NODES)
    # Once the common variable is at ``top``, it passes every level by itself.
    top = values.max(axis=1, keepdims=True) / delta
    common, weights = top * np.append(unit, 1), np.hstack([top * weights, np.ones_like(top)])
    return weights * np.exp(-common), _normal((values[:, None] - delta * common[:, :, None]) / (1 - delta))


def _loadings(correlation: np.ndarray) -> np.ndarray:
    """One factor, by least squares on the entries that are not NaN."""
    filled = np.nan_to_num(correlation) + np.diag(np.nanmax(np.abs(correlation), axis=1))
    values, vectors = np.linalg.eigh(filled)
    loadings, known = vectors[:, -1] * np.sqrt(values[-1]), ~np.isnan(correlation)
    for _ in range(30):
        better = np.nan_to_num(correlation) @ loadings / (known @ loadings**2 + 1e-9)
        loadings = np.clip((loadings + better) / 2, -0.995, 0.995)
    return loadings * (1 if loadings.sum() >= 0 else -1)


@dataclass(frozen=True)
class GaussianMixture:
    """``shapes`` is the grid of the parameter that all pairs share, and a pair's strength is its correlation."""

    name: str
    limits: Limits
    shapes: tuple[float, ...]
    strengths = np.sin(np.linspace(-np.pi / 2, np.pi / 2, _ANGLES + 1)[1:-1])

    @property
    def nodes(self) -> int:
        return len(_FACTOR) * self.limits(np.ones((1, 1)), self.shapes[0])[0].size

    @cached_property
    def pair_survival(self) -> np.ndarray:
        """By Plackett's identity: the derivative in the correlation is the density."""
        upper, step = np.triu_indices(len(CUTS)), np.pi / _ANGLES
        angles = (np.arange(_ANGLES - 1) + 0.5)[:, None, None] * step - np.pi / 2
        table = np.empty((len(self.shapes), len(self.strengths), len(CUTS), len(CUTS)))
        for shape, own in zip(self.shapes, table, strict=True):
            weights, limits = self.limits(CUTS[np.column_stack(upper)], shape)
            h, k = limits[..., 0], limits[..., 1]
            density = np.exp((2 * h * k * np.sin(angles) - h * h - k * k) / (2 * np.cos(angles) ** 2))
            opposed = np.maximum(special.ndtr(-h) - special.ndtr(k), 0)
            found = (opposed * weights).sum(axis=1) + (density * weights).sum(axis=2).cumsum(axis=0) * step / (
                2 * np.pi
            )
            own[:, upper[0], upper[1]] = own[:, upper[1], upper[0]] = found
        return table

    def reduced(self, strengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        loadings = _loadings(strengths)
        return loadings, np.outer(loadings, loadings)

    def survival(self, shape: float, loadings: np.ndarray, levels: np.ndarray, count: int) -> np.ndarray:
        weights, limits = self.limits(levels, shape)
        reach = np.minimum(4 + np.abs(limits).max(axis=1).max(axis=1) / 2, 6) + np.sqrt(2 * levels.max(axis=1))
        low = -reach if (loadings < 0).any() else np.full_like(reach, -4.5)
        factor = ((reach + low)[:, None] + (reach - low)[:, None] * _FACTOR) / 2
        masses = np.exp(-(factor**2) / 2) * (factor[:, 1:2] - factor[:, :1]) / np.sqrt(2 * np.pi)
        spread = np.sqrt(1 - loadings**2)
        gaps = (loadings / spread)[:, None, None, None] * factor[:, None] - np.moveaxis(limits / spread, 2, 0)[
            ..., None
        ]
        return np.einsum("mr,mrf,mf->m", weights, at_least(special.ndtr(gaps), count), masses)


GAUSSIAN = GaussianMixture("GaussianCopula", _gaussian, (0.0,))
STUDENT = GaussianMixture("StudentCopula", _student, (1.5, 2.2, 3.0, 4.0, 5.5, 8.0, 12.0, 20.0))
SCALE_MIXTURE = GaussianMixture(
    "ScaleMixture", _scale_mixture, (0.25, 0.32, 0.37, 0.41, 0.45, 0.49, 0.53, 0.58, 0.65, 0.75)
)
