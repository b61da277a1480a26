"""The Gaussian copula."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxtremes.core.arrays import as_float
from jaxtremes.core.types import Numbers
from jaxtremes.models.copulas.base import (
    FINAL,
    Conditioned,
    CorrelationCopula,
    Effort,
    normal_eta,
    prototype_correlation,
)
from jaxtremes.models.copulas.forms import ByCoordinates, ByFactors, factor_fields, site_fields
from jaxtremes.models.copulas.margin import normal_score
from jaxtremes.models.pair import Pair
from jaxtremes.numerics.distributions.bivariate_normal import bivariate_log_cdf
from jaxtremes.numerics.distributions.gaussian import POINTS
from jaxtremes.numerics.distributions.normal_counts import normal_log_at_least
from jaxtremes.numerics.special import log_ndtr


class GaussianCopula(CorrelationCopula):
    """The dependence of a normal vector, on unit exponential margins: X_j = −log P(Z > Z_j).

    Extremes part ways as the level rises: χ = 0 and η = (1 + ρ)/2 (Ledford and Tawn 1996).

    Args:
        correlation: The normal vector's correlation matrix, (d, d). Entries may be negative.

    Example:
        >>> jx.GaussianCopula([[1, 0.7], [0.7, 1]]).exceedance_probability(0.01)
    """

    @staticmethod
    def from_factors(loadings: Numbers) -> "GaussianCopula":
        """The model with ρ_ij = Σ_m L_im L_jm. A fit estimates the ``loadings`` in place of the matrix.

        Args:
            loadings: L, (d,) or (d, k), of any signs. The squares in each row sum to less than 1.

        Returns:
            A model that has ``loadings`` as well as ``correlation``.

        Example:
            >>> jx.GaussianCopula.from_factors([0.9, 0.7, -0.5]).correlation
        """
        return FactorGaussianCopula(**factor_fields(loadings))

    @staticmethod
    def from_coordinates(coordinates: Numbers, range: ArrayLike, smoothness: ArrayLike) -> "GaussianCopula":
        """The model with ρ = exp(−(h/``range``)^``smoothness``) at distance h. A fit estimates those two.

        Args:
            coordinates: Each column's place, (d,) or (d, p).
            range: The distance at which the correlation has fallen to 1/e.
            smoothness: Above 0 and at most 2.

        Returns:
            A model that has ``coordinates``, ``range`` and ``smoothness`` as well as ``correlation``.

        Example:
            >>> jx.GaussianCopula.from_coordinates([[0, 0], [3, 4], [9, 1]], 10.0, 1.0).correlation
        """
        return SpatialGaussianCopula(**site_fields(coordinates, range, smoothness))

    @classmethod
    def _prototype(cls, dim: int) -> Self:
        return cls(prototype_correlation(dim))

    def _pair_with(self, rho: Array) -> "GaussianPair":
        return GaussianPair(rho)

    def _log_sided(self, levels: Array, signs: np.ndarray, count: int) -> Array:
        return normal_log_at_least(signs * normal_score(levels)[None], self._signed(signs), count, POINTS)[0]

    def _log_censored(self, levels: Array, exact: Array, seen: Array, effort: Effort = FINAL) -> Array:
        z, given = normal_score(levels), Conditioned.of(self.correlation, exact, seen)
        form, gaps = given.at(z)
        below = given.log_below(gaps, None, effort)
        return below + (jnp.where(exact, z**2, 0).sum() - form) / 2 - given.log_spread()

    def _tail(self, log_x: Array) -> tuple[Array, Array]:
        return -log_x[0] if self.dim == 1 else as_float(-jnp.inf), normal_eta(self.correlation)

    def _sample_levels(self, key: Array, n: int) -> Array:
        return -log_ndtr(self._normals(key, n))


class FactorGaussianCopula(ByFactors, GaussianCopula):
    """What ``GaussianCopula.from_factors`` returns."""


class SpatialGaussianCopula(ByCoordinates, GaussianCopula):
    """What ``GaussianCopula.from_coordinates`` returns."""


class GaussianPair(Pair):
    correlation: Array

    def _standardized(self, a: Array, b: Array) -> tuple[Array, Array, Array]:
        """B's normal score, the same given A, and the spread that A leaves."""
        (x, y), rho = normal_score(jnp.stack([a, b])), self.correlation
        spread = jnp.sqrt((1 - rho) * (1 + rho))
        return y, (y - rho * x) / spread, spread

    def log_survival(self, a: Array, b: Array) -> Array:
        return bivariate_log_cdf(*-normal_score(jnp.stack([a, b])), self.correlation)

    def log_cdf(self, a: Array, b: Array) -> Array:
        return bivariate_log_cdf(*normal_score(jnp.stack([a, b])), self.correlation)

    def log_conditional(self, a: Array, b: Array) -> Array:
        return log_ndtr(self._standardized(a, b)[1])

    def log_density(self, a: Array, b: Array) -> Array:
        y, given, spread = self._standardized(a, b)
        return (y - given) * (y + given) / 2 - jnp.log(spread)

    def swapped(self) -> "GaussianPair":
        return self

    def limits(self) -> tuple[Array, Array]:
        return jnp.zeros(()), (1 + self.correlation) / 2
