"""The Hüsler–Reiss model."""

import math
from functools import cache
from typing import TYPE_CHECKING, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp
from jax.scipy.special import erfc, ndtri
from scipy import special

from jaxtremes.models.events import subsets
from jaxtremes.models.maxstable.base import MaxStableModel, MaxStablePair
from jaxtremes.models.maxstable.storms import CHAINS, sample_storms, storm_log_event
from jaxtremes.numerics import constraints
from jaxtremes.numerics.arrays import as_float, by_precision, is_concrete, map_in_chunks
from jaxtremes.numerics.derivatives import MAX_DERIVATIVE_DIM
from jaxtremes.numerics.gaussian import mvn_log_cdf
from jaxtremes.numerics.linalg import centred_covariance, psd_sqrt, variogram_of
from jaxtremes.numerics.matrix_coordinates import Variogram
from jaxtremes.numerics.parameters import parameter, replace
from jaxtremes.numerics.quadrature import sobol_points
from jaxtremes.numerics.special import log_hit, log_hit_rate, log_ndtr, normal_log_pdf

# Up to here the exponent needs only Gaussian probabilities that come by quadrature.
_MAX_QUADRATURE_DIM = 4


class GaussianStorms(MaxStableModel):
    """A max-stable model whose storms are log-Gaussian, with the variogram ``self.variogram``."""

    if TYPE_CHECKING:  # a field or a property, and no argument of the constructor

        @property
        def variogram(self) -> Array: ...

    else:
        variogram: eqx.AbstractVar[Array]

    @property
    def profile_covariance(self) -> Array:
        """Σ = −½ PΓP with P = I − 11ᵀ/d: the covariance of a log storm about its mean over the columns."""
        return centred_covariance(self.variogram)

    @property
    def precision(self) -> Array:
        """Θ = Σ⁺, whose rows sum to 0 and whose zeros are the missing edges of the extremal graph."""
        return jnp.linalg.pinv(self.profile_covariance, by_precision(1e-5, 1e-11), hermitian=True)

    def _pair(self, first: Array, second: Array) -> "HuslerReissPair":
        return HuslerReissPair(self.variogram[first, second])

    def _subset(self, columns: tuple[int, ...]) -> "HuslerReiss":
        return HuslerReiss(self.variogram[np.ix_(columns, columns)])

    def _anchored(self, log_z: Array, order: Array) -> tuple[Array, Array]:
        """For storms extreme in column order[0]: the others' log ratios to it, about their mean, and the covariance."""
        variogram, log_z = self.variogram[order][:, order], log_z[order]
        distance = variogram[0, 1:]
        return log_z[1:] - log_z[0] + distance / 2, (distance[:, None] + distance - variogram[1:, 1:]) / 2

    def _exponent(self, z: Array) -> Array:
        log_z = jnp.where(z == jnp.inf, 1e4, jnp.log(jnp.where(z == jnp.inf, 1, z)))
        if self.dim == 2:
            return self._pair(jnp.array(0), jnp.array(1)).first_order(*-log_z)[0]

        def share(first: Array) -> Array:
            order = jnp.roll(jnp.arange(self.dim), -first)
            upper, covariance = self._anchored(log_z, order)
            # Of completely dependent columns at one level, only the first may count.
            tie = jnp.diagonal(covariance) <= 0
            upper = jnp.where(tie & (upper == 0), jnp.where(order[1:] > first, 1.0, -1.0), upper)
            return jnp.exp(mvn_log_cdf(upper, covariance) - log_z[first])

        return jax.lax.map(share, jnp.arange(self.dim)).sum()

    def _log_partial(self, log_z: Array, order: Array, size: int) -> Array:
        """log(−∂V/∂z_S · Π_S z_j) for the first ``size`` columns in ``order``: a density times a conditional cdf."""
        upper, covariance = self._anchored(log_z, order)
        known = size - 1
        factor = jnp.linalg.cholesky(covariance[:known, :known])
        standard = jax.scipy.linalg.solve_triangular(factor, upper[:known], lower=True)
        loadings = jax.scipy.linalg.solve_triangular(factor, covariance[:known, known:], lower=True)
        rest = mvn_log_cdf(upper[known:] - standard @ loadings, covariance[known:, known:] - loadings.T @ loadings)
        return normal_log_pdf(standard).sum() - jnp.log(jnp.diagonal(factor)).sum() + rest - log_z[order[0]]

    def _log_partials(self, z: Array) -> Array:
        if self.dim > MAX_DERIVATIVE_DIM:
            raise ValueError(
                f"the max-stable density sums over all partitions of the columns, which is limited to d = "
                f"{MAX_DERIVATIVE_DIM}; got d = {self.dim}. Use the pairwise likelihood, or log_intensity"
            )
        masks, partials = subsets(self.dim, "the density"), jnp.zeros(2**self.dim)
        for size in range(1, self.dim + 1):
            chosen = np.flatnonzero(masks.sum(axis=1) == size)
            orders = jnp.asarray(np.argsort(~masks[chosen], axis=1, kind="stable"))
            values = map_in_chunks(lambda order, size=size: self._log_partial(jnp.log(z), order, size), orders, 1)  # type: ignore[misc]
            partials = partials.at[chosen].set(values)
        return partials

    def _log_intensity(self, z: Array) -> Array:
        return self._log_partial(jnp.log(z), jnp.arange(self.dim), self.dim) - jnp.log(z).sum()

    def _check_density(self) -> None:
        if is_concrete(self) and is_concrete(degenerate := Variogram().is_degenerate(self.variogram)) and degenerate:
            raise ValueError(
                "the variogram is singular, so the model has no joint density; use the pairwise likelihood"
            )

    def _log_event(self, levels: Array, count: int) -> Array:
        if self.dim > _MAX_QUADRATURE_DIM:
            return self._by_storms(levels, count)
        if count == 1:
            return super()._log_event(levels, count)
        value, reliable = self._by_inclusion_exclusion(levels, count)
        return jax.lax.cond(reliable, lambda: value, lambda: self._by_storms(levels, count))

    def _by_storms(self, levels: Array, count: int) -> Array:
        log_x = log_hit_rate(levels)
        root = psd_sqrt(self.profile_covariance)
        covariance = root @ root
        variogram, fields = variogram_of(covariance), as_float(_fixed_normals(self.dim)) @ root
        if count == 1:
            return log_hit(_log_rate_any(log_x, variogram, fields))
        log_single = _log_rate_all(log_x, covariance, fields) if count == self.dim else None
        return storm_log_event(log_x, count, lambda rows, columns: fields[rows] - variogram[columns] / 2, log_single)

    def _log_frechet(self, key: Array, n: int) -> Array:
        root = psd_sqrt(self.profile_covariance)

        def profiles(key: Array, columns: Array) -> Array:
            fields = jax.random.normal(key, (n, self.dim)) @ root
            return fields - jnp.take_along_axis(fields, columns[:, None], axis=1) - self.variogram[columns] / 2

        return sample_storms(key, n, self.dim, profiles)


@cache
def _fixed_normals(dim: int) -> np.ndarray:
    return special.ndtri(sobol_points(CHAINS, dim))


def _log_rate_any(log_x: Array, variogram: Array, fields: Array) -> Array:
    """log V = log Σ_k x_k E[max_j Θ_j], over storms Θ extreme in column k and scaled to sum to 1."""

    @jax.checkpoint
    def largest_share(distances: Array) -> Array:
        return jax.nn.softmax(fields + log_x - distances / 2, axis=1).max(axis=1).mean()

    return logsumexp(log_x, b=jax.lax.map(largest_share, variogram))


def _log_rate_all(log_x: Array, covariance: Array, fields: Array) -> Array:
    """log E min_j x_j W_j, with the Gaussian field shifted so that no draw's weight can exceed a known bound."""
    offsets = log_x - jnp.diagonal(covariance) / 2

    # The bound is exp(λ·offsets + λᵀΣλ/2) for any λ on the simplex; mirror descent makes it small.
    def descend(_: int, log_shares: Array) -> Array:
        slope = offsets + covariance @ jax.nn.softmax(log_shares)
        return jax.nn.log_softmax(log_shares - slope / (1 + jnp.abs(covariance).max()))

    shares = jax.lax.stop_gradient(jax.nn.softmax(jax.lax.fori_loop(0, 300, descend, jnp.zeros_like(log_x))))
    shift = covariance @ shares
    log_weights = (offsets + shift + fields).min(axis=1) - fields @ shares
    return logsumexp(log_weights) - shares @ shift / 2 - math.log(len(fields))


class HuslerReiss(GaussianStorms):
    """The Hüsler–Reiss model with ``variogram`` Γ (d, d), of any rank; χ_ij = 2 − 2Φ(√Γ_ij / 2).

    V(z) = Σ_k Φ_(d−1)(log(z_j/z_k) + Γ_jk/2, j ≠ k; Σ^k)/z_k, with Σ^k_ij = (Γ_ik + Γ_jk − Γ_ij)/2.
    """

    variogram: Array = parameter(constraints.variogram)

    @property
    def dim(self) -> int:
        return self.variogram.shape[-1]

    @classmethod
    def _prototype(cls, dim: int) -> Self:
        return cls(as_float(1 - np.eye(dim)))

    def _started(self, chi: Array, level: Array) -> Self:
        # At a finite level, independent storms add about p(1 − χ)² to χ.
        chi = jnp.clip(chi - jnp.exp(-level) * (1 - chi) ** 2, 0.02, 0.98)
        return replace(self, {("variogram",): Variogram().settle(4 * ndtri(chi / 2) ** 2 * (1 - jnp.eye(self.dim)))})


class HuslerReissPair(MaxStablePair):
    variogram: Array

    def _arguments(self, s: Array, t: Array) -> tuple[Array, Array, Array]:
        spread = jnp.sqrt(jnp.maximum(self.variogram, by_precision(1e-12, 1e-24)))
        return spread, spread / 2 + (s - t) / spread, spread / 2 + (t - s) / spread

    def overlap(self, s: Array, t: Array) -> Array:
        _, first, second = self._arguments(s, t)
        return (
            jax.nn.sigmoid(s - t) * erfc(first / math.sqrt(2)) + jax.nn.sigmoid(t - s) * erfc(second / math.sqrt(2))
        ) / 2

    def first_order(self, s: Array, t: Array) -> tuple[Array, Array]:
        _, first, second = self._arguments(s, t)
        log_slope = log_ndtr(first)
        return jnp.exp(s + log_slope) + jnp.exp(t) * erfc(-second / math.sqrt(2)) / 2, log_slope

    def second_order(self, s: Array, t: Array) -> tuple[Array, Array]:
        spread, first, second = self._arguments(s, t)
        log_first, log_second = log_ndtr(first), log_ndtr(second)
        log_mixed = normal_log_pdf(first) - jnp.log(spread) - t
        return jnp.exp(s + log_first) + jnp.exp(t + log_second), jnp.logaddexp(log_first + log_second, log_mixed)

    def swapped(self) -> "HuslerReissPair":
        return self

    def limits(self) -> tuple[Array, Array]:
        return super().limits()[0], jnp.ones(())

    def tpdm(self) -> Array:
        return jnp.exp(-self.variogram / 8)
