"""The Gaussian copula."""

import math
from collections.abc import Mapping
from typing import Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float
from numpyro.distributions import constraints

from jaxtremes.core.arrays import as_float
from jaxtremes.models.base import DependenceModel
from jaxtremes.models.events import at_least_from_survival
from jaxtremes.models.pair import Pair
from jaxtremes.numerics.bivariate_normal import bivariate_log_cdf
from jaxtremes.numerics.gaussian import POINTS, elliptical_log_cdf
from jaxtremes.numerics.special import log1mexp, log_ndtr, ndtri_exp
from jaxtremes.parameters.coordinates import Coordinate
from jaxtremes.parameters.declared import Path, parameter, replace
from jaxtremes.parameters.matrix_coordinates import Correlation

_SEARCH_POINTS = 256


class UnitExponential(eqx.Module):
    """P(X > x) = exp(−x)."""

    def _to_exponential(self, x: Array) -> Array:
        return jnp.maximum(x, 0)

    def _from_exponential(self, level: Array) -> Array:
        return level

    def level_and_log_density(self, x: Array) -> tuple[Array, Array]:
        return x, -x


def normal_score(level: Array) -> Array:
    """The z with P(Z > z) = exp(−level), accurate in both tails."""
    low = level < math.log(2)
    return jnp.where(low, 1, -1) * ndtri_exp(jnp.where(low, log1mexp(level), -level))


class GaussianCopula(DependenceModel):
    """The dependence of a normal vector, on unit exponential margins: X_j = −log P(Z > Z_j).

    Extremes part ways as the level rises: χ = 0 and η = (1 + ρ)/2 (Ledford and Tawn 1996).

    Args:
        correlation: The normal vector's correlation matrix, (d, d). Entries may be negative.

    Example:
        >>> jx.GaussianCopula([[1, 0.7], [0.7, 1]]).exceedance_probability(0.01)
    """

    correlation: Float[Array, "d d"] = parameter(constraints.corr_matrix)

    @property
    def dim(self) -> int:
        return self.correlation.shape[-1]

    @classmethod
    def _prototype(cls, dim: int) -> Self:
        return cls(as_float(0.5 + 0.5 * np.eye(dim)))

    def _started(self, chi: Array, level: Array) -> Self:
        rho = as_float(np.linspace(-0.5, 0.98, 32))
        table = jnp.exp(jax.vmap(lambda rho: GaussianPair(rho).log_survival(level, level))(rho) + level)
        entries = Correlation().entries(jnp.interp(chi, table, rho))
        return replace(self, {("correlation",): Correlation().from_regular(entries, chi.shape)})

    def _coordinates(self) -> Mapping[Path, Coordinate]:
        return {("correlation",): Correlation()}

    def _margin(self, column: Array) -> UnitExponential:
        return UnitExponential()

    def _pair(self, first: Array, second: Array) -> "GaussianPair":
        return GaussianPair(self.correlation[first, second])

    def _subset(self, columns: tuple[int, ...]) -> "GaussianCopula":
        return GaussianCopula(self.correlation[np.ix_(columns, columns)])

    def _log_cdf(self, levels: Array) -> Array:
        return elliptical_log_cdf(normal_score(levels), self.correlation)

    def _log_event(self, levels: Array, count: int) -> Array:
        def log_survival(mask: Array) -> Array:
            return elliptical_log_cdf(jnp.where(mask, -normal_score(levels), jnp.inf), self.correlation)

        return at_least_from_survival(log_survival, self.dim, count)

    def _log_censored(self, levels: Array, exact: Array, seen: Array, search: bool = False) -> Array:
        z, free, identity = normal_score(levels), seen & ~exact, jnp.eye(self.dim)
        factor = jnp.linalg.cholesky(jnp.where(exact[:, None] & exact, self.correlation, identity))
        known = jnp.where(exact, z, 0)
        standard = solve_triangular(factor, known, lower=True)
        loadings = solve_triangular(factor, jnp.where(exact[:, None], self.correlation, 0), lower=True)
        rest = jnp.where(free, z - standard @ loadings, jnp.inf)
        residual = jnp.where(free[:, None] & free, self.correlation - loadings.T @ loadings, identity)
        points = _SEARCH_POINTS if search else POINTS
        below = jax.lax.cond(
            free.any(), lambda: elliptical_log_cdf(rest, residual, None, points, search), lambda: jnp.zeros(())
        )
        return below + (known @ known - standard @ standard) / 2 - jnp.log(jnp.diagonal(factor)).sum()

    def _for_search(self) -> DependenceModel:
        return cast(DependenceModel, _Searched(self))

    def _tail(self, log_x: Array) -> tuple[Array, Array]:
        """1/η is the least z'Σ⁻¹z over z ≥ 1, found by coordinate ascent on its dual."""
        matrix = jax.lax.stop_gradient(self.correlation)

        def ascend(step: Array, weights: Array) -> Array:
            j = step % self.dim
            return weights.at[j].set(jnp.maximum(weights[j] + 1 - matrix[j] @ weights, 0))

        weights = jax.lax.fori_loop(0, 1000 * self.dim, ascend, jnp.zeros(self.dim))
        return -log_x[0] if self.dim == 1 else as_float(
            -jnp.inf
        ), weights @ self.correlation @ weights / weights.sum() ** 2

    def _sample_levels(self, key: Array, n: int) -> Array:
        return -log_ndtr(jax.random.normal(key, (n, self.dim)) @ jnp.linalg.cholesky(self.correlation).T)


class _Searched(eqx.Module):
    """All that a full likelihood asks of a model, on fewer points and without jumps."""

    model: GaussianCopula

    def _log_censored(self, levels: Array, exact: Array, seen: Array) -> Array:
        return self.model._log_censored(levels, exact, seen, search=True)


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
