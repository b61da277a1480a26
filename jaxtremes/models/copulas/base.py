"""What the copulas built on a correlated normal vector share."""

import abc
import dataclasses
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float
from numpyro.distributions import constraints

from jaxtremes.core.arrays import as_float, by_precision
from jaxtremes.models.base import DependenceModel, bounded_levels
from jaxtremes.models.copulas.margin import UnitExponential
from jaxtremes.models.pair import Pair
from jaxtremes.numerics.distributions.gaussian import POINTS, elliptical_log_cdf
from jaxtremes.parameters.coordinates import Coordinate
from jaxtremes.parameters.declared import Path, parameter, replace
from jaxtremes.parameters.matrix_coordinates import Correlation


class Effort(NamedTuple):
    """How a row's censored columns are integrated: on how many points, and whether without jumps, as a search needs.
    ``partial`` promises that some column is exact or missing, which spares one dimension."""

    points: int
    smooth: bool
    partial: bool


FINAL = Effort(POINTS, False, False)
# The fully censored term stands for most of the rows, so its error counts thousands of times.
_ONE_ROW, _ALL_CENSORED = Effort(256, True, True), Effort(POINTS, True, False)


class CorrelationCopula(DependenceModel):
    """A family gives its pair, its events and its censored density; ``forms`` gives other ways to hold the matrix."""

    correlation: Float[Array, "d d"] = parameter(constraints.corr_matrix)

    @property
    def dim(self) -> int:
        return self.correlation.shape[-1] if self.correlation.ndim else 1  # a number is refused by its constraint

    @abc.abstractmethod
    def _pair_with(self, rho: Array) -> Pair:
        """The copula of two columns with this correlation."""

    @abc.abstractmethod
    def _log_sided(self, levels: Array, signs: np.ndarray, count: int) -> Array:
        """log P(at least ``count`` columns are on their side of their levels): above for a sign of 1, below for −1."""

    @abc.abstractmethod
    def _log_censored(self, levels: Array, exact: Array, seen: Array, effort: Effort = FINAL) -> Array: ...

    def _log_mixed(self, levels: Array, below: tuple[bool, ...], count: int) -> Array:
        """log P(at least ``count`` columns are on their side): at or under its level for one that is ``below``."""
        flags = np.array(below)
        possible = jnp.where(flags, levels > 0, levels < jnp.inf).sum() >= count
        value = jnp.minimum(self._log_sided(bounded_levels(levels), np.where(flags, -1, 1), count), 0)
        return jnp.where(jnp.isnan(levels).any(), jnp.nan, jnp.where(possible, value, -jnp.inf))

    def _log_event(self, levels: Array, count: int) -> Array:
        return self._log_sided(levels, np.ones(self.dim, int), count)

    def _log_cdf(self, levels: Array) -> Array:
        if self.dim == 2:
            return self._pair(jnp.array(0), jnp.array(1)).log_cdf(*levels)
        direct = partial(self._log_mixed, below=(True,) * self.dim, count=self.dim)
        if self.dim <= 3:
            return direct(levels)
        # A simulated probability is good relative to itself, so one near 1 is better found from its complement.
        return jax.lax.cond(jnp.exp(-levels).sum() < 0.1, super()._log_cdf, direct, levels)

    def _signed(self, signs: np.ndarray) -> Array:
        return self.correlation * as_float(np.outer(signs, signs))

    def _margin(self, column: Array) -> UnitExponential:
        return UnitExponential()

    def _pair(self, first: Array, second: Array) -> Pair:
        return self._pair_with(self._entry(first, second))

    def _for_search(self) -> DependenceModel:
        return cast(DependenceModel, _Searched(self))

    def _started(self, chi: Array, level: Array) -> Self:
        rho = as_float(np.linspace(-0.5, 0.98, 32))
        table = jnp.exp(jax.vmap(lambda rho: self._pair_with(rho).log_survival(level, level))(rho) + level)
        return self._resembling(
            Correlation().from_regular(Correlation().entries(jnp.interp(chi, table, rho)), chi.shape)
        )

    def _normals(self, key: Array, n: int) -> Array:
        ridge = by_precision(1e-6, 1e-14) * self.dim
        factor = jnp.linalg.cholesky((1 - ridge) * self.correlation + ridge * jnp.eye(self.dim))
        return jax.random.normal(key, (n, self.dim)) @ factor.T

    # The rest is what a form overrides.

    def _entry(self, first: Array, second: Array) -> Array:
        return self.correlation[first, second]

    def _resembling(self, correlation: Array) -> Self:
        """A start near a symmetric matrix, which need not be definite."""
        return replace(self, {("correlation",): correlation})

    def _coordinates(self) -> Mapping[Path, Coordinate]:
        return {("correlation",): Correlation()}

    def _subset(self, columns: tuple[int, ...]) -> Self:
        return dataclasses.replace(self, correlation=self.correlation[np.ix_(columns, columns)])


class _Searched(eqx.Module):
    """All that the search of a full likelihood asks of a model."""

    model: CorrelationCopula

    def _log_censored(self, levels: Array, exact: Array, seen: Array) -> Array:
        return self.model._log_censored(levels, exact, seen, _ONE_ROW)

    def _log_all_censored(self, levels: Array) -> Array:
        seen = jnp.ones(len(levels), bool)
        return self.model._log_censored(levels, ~seen, seen, _ALL_CENSORED)


class Conditioned(NamedTuple):
    """A normal vector, given its exact entries. Its censored ones are ``free``, with this covariance."""

    exact: Array
    free: Array
    factor: Array
    loadings: Array
    covariance: Array

    @classmethod
    def of(cls, correlation: Array, exact: Array, seen: Array) -> "Conditioned":
        free, identity = seen & ~exact, jnp.eye(len(exact))
        factor = jnp.linalg.cholesky(jnp.where(exact[:, None] & exact, correlation, identity))
        loadings = solve_triangular(factor, jnp.where(exact[:, None], correlation, 0), lower=True)
        covariance = jnp.where(free[:, None] & free, correlation - loadings.T @ loadings, identity)
        return cls(exact, free, factor, loadings, covariance)

    def log_spread(self) -> Array:
        return jnp.log(jnp.diagonal(self.factor)).sum()

    def at(self, z: Array) -> tuple[Array, Array]:
        """The exact entries' quadratic form, and how far each entry of z lies above its mean given them."""
        standard = solve_triangular(self.factor, jnp.where(self.exact, z, 0), lower=True)
        return standard @ standard, z - standard @ self.loadings

    def log_below(self, gaps: Array, df: Array | None, effort: Effort) -> Array:
        gaps, covariance = jnp.where(self.free, gaps, jnp.inf), self.covariance
        if effort.partial:
            kept = jnp.argsort(~self.free)[:-1]
            gaps, covariance = gaps[kept], covariance[kept][:, kept]
        integrated = partial(elliptical_log_cdf, gaps, covariance, df, effort.points, effort.smooth)
        return integrated() if effort.smooth else jax.lax.cond(self.free.any(), integrated, lambda: jnp.zeros(()))


def prototype_correlation(dim: int) -> Array:
    return as_float(0.5 + 0.5 * np.eye(dim))


def normal_eta(correlation: Array) -> Array:
    """η of all entries of a normal vector: 1/η is the least z'Σ⁻¹z over z ≥ 1. By coordinate ascent on the dual."""
    matrix, dim = jax.lax.stop_gradient(correlation), len(correlation)

    def ascend(step: Array, weights: Array) -> Array:
        j = step % dim
        return weights.at[j].set(jnp.maximum(weights[j] + 1 - matrix[j] @ weights, 0))

    weights = jax.lax.fori_loop(0, 2000 * dim, ascend, jnp.zeros(dim))
    return weights @ correlation @ weights / weights.sum() ** 2
