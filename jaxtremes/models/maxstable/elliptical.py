"""What the Hüsler–Reiss and extremal-t models share: seen from one column, a storm is a normal or a t vector."""

import abc
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp
from jax.scipy.linalg import solve_triangular

from jaxtremes.models.maxstable.base import finite_log
from jaxtremes.models.maxstable.storm_model import StormModel
from jaxtremes.numerics.distributions.gaussian import POINTS, elliptical_log_cdf
from jaxtremes.numerics.distributions.incomplete import student_log_density
from jaxtremes.numerics.special import LOG_SQRT_2PI

# Sobol points inside a fit. The exponent's error counts once for every extreme row, so it gets more.
_ROW_POINTS, _EXPONENT_POINTS = 256, 1024


class Anchored(NamedTuple):
    """A storm that is extreme in one column passes z there by most if its other columns, as a centred vector with
    this scale matrix and ``df`` (None: normal), lie below ``upper``. ``log_slopes`` is log ∂upper_j/∂log z_j."""

    upper: Array
    covariance: Array
    df: Array | None
    log_slopes: Array


class EllipticalStorms(StormModel):
    _subset_dim = 4
    _block_cost = 128

    @abc.abstractmethod
    def _anchored(self, log_z: Array, order: Array) -> Anchored:
        """For storms extreme in column order[0], with the others in that order."""

    def _log_rate(self, log_z: Array, sign: int = 1, points: int = POINTS, smooth: bool = False) -> Array:
        """The log rate of storms that pass any column, or for a negative ``sign`` all of them."""
        return logsumexp(self._log_column_rates(log_z, sign, points, smooth))

    def _log_column_rates(self, log_z: Array, sign: int = 1, points: int = POINTS, smooth: bool = False) -> Array:
        """That rate, split by the column (d,) that passes by most, or for a negative ``sign`` by least."""

        def share(first: Array) -> Array:
            order = jnp.roll(jnp.arange(self.dim), -first)
            upper, covariance, df, _ = self._anchored(log_z, order)
            # Of completely dependent columns at one level, only the first may count.
            tie = jnp.diagonal(covariance) <= 0
            upper = jnp.where(tie & (upper == 0), jnp.where(order[1:] > first, 1.0, -1.0), upper)
            return elliptical_log_cdf(sign * upper, covariance, df, points, smooth) - log_z[first]

        return jax.lax.map(share, jnp.arange(self.dim))

    def _exponent(self, z: Array) -> Array:
        if self.dim == 2:
            return self._pair(jnp.array(0), jnp.array(1)).first_order(*-finite_log(z))[0]
        return jnp.exp(self._log_rate(finite_log(z)))

    def _search_rate(self, log_x: Array) -> Array:
        by_quadrature = self.dim <= self._exact_fit_dim + 1
        return jnp.exp(self._log_rate(-log_x, 1, _EXPONENT_POINTS, not by_quadrature))

    def _ordered_block(self, log_z: Array, exact: Array, seen: Array, size: int, search: bool) -> Array:
        """A density times a conditional probability; at least ``size`` columns are known to be exact."""
        order = jnp.argsort(~exact, stable=True)
        upper, covariance, df, log_slopes = self._anchored(log_z, order)
        known, free, identity = exact[order[1:]], (seen & ~exact)[order[1:]], jnp.eye(self.dim - 1)
        factor = jnp.linalg.cholesky(jnp.where(known[:, None] & known, covariance, identity))
        standard = solve_triangular(factor, jnp.where(known, upper, 0), lower=True)
        loadings = solve_triangular(factor, jnp.where(known[:, None], covariance, 0), lower=True)
        square, count, rest = standard @ standard, known.sum(), upper - standard @ loadings
        if df is None:
            log_density = -square / 2 - count * LOG_SQRT_2PI
        else:
            log_density = student_log_density(square, df, count)
            rest, df = rest * jnp.sqrt((df + count) / (df + square)), df + count
        rest = jnp.where(free, rest, jnp.inf)[size - 1 :]
        residual = jnp.where(free[:, None] & free, covariance - loadings.T @ loadings, identity)[size - 1 :, size - 1 :]
        log_rest = elliptical_log_cdf(rest, residual, df, _ROW_POINTS if search else POINTS, search)
        log_density += jnp.where(known, log_slopes, 0).sum() - jnp.log(jnp.diagonal(factor)).sum()
        return log_density + log_rest - log_z[order[0]]

    def _log_block(self, log_z: Array, exact: Array, seen: Array, search: bool = False) -> Array:
        return self._ordered_block(log_z, exact, seen, 1, search)

    def _log_partials(self, z: Array) -> Array:
        masks, partials, seen = self._density_masks(), jnp.zeros(2**self.dim), jnp.ones(self.dim, bool)
        for size in range(1, self.dim + 1):
            chosen = np.flatnonzero(masks.sum(axis=1) == size)

            def block(exact: Array, size: int = size) -> Array:
                return self._ordered_block(jnp.log(z), exact, seen, size, False)

            partials = partials.at[chosen].set(jax.lax.map(block, jnp.asarray(masks[chosen])))
        return partials

    def _log_intensity(self, z: Array) -> Array:
        everywhere = jnp.ones(self.dim, bool)
        return self._ordered_block(jnp.log(z), everywhere, everywhere, self.dim, False) - jnp.log(z).sum()
