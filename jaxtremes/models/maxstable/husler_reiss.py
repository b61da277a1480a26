"""The Hüsler–Reiss model."""

import math
from functools import partial
from typing import TYPE_CHECKING, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp
from jax.scipy.special import erfc, ndtri
from jaxtyping import Float

from jaxtremes.core.arrays import as_float, by_precision, is_concrete
from jaxtremes.models.advice import Advice
from jaxtremes.models.base import limiting_chi
from jaxtremes.models.maxstable.elliptical import Anchored, EllipticalStorms
from jaxtremes.models.maxstable.pairs import Share, SharePair
from jaxtremes.models.maxstable.storms import CHAINS, sample_storms, shuffled_rows, storm_log_event
from jaxtremes.numerics.linalg import centred_covariance, psd_sqrt, variogram_of
from jaxtremes.numerics.quadrature import sobol_normals
from jaxtremes.numerics.special import largest, log_hit, log_hit_rate, log_ndtr, normal_log_pdf
from jaxtremes.parameters import constraints
from jaxtremes.parameters.declared import parameter, replace
from jaxtremes.parameters.matrix_coordinates import Variogram


class GaussianStorms(EllipticalStorms):
    """A max-stable model whose storms are log-Gaussian, with the variogram ``self.variogram``."""

    if TYPE_CHECKING:  # a field or a property, and no argument of the constructor

        @property
        def variogram(self) -> Float[Array, "d d"]: ...

    else:
        variogram: eqx.AbstractVar[Array]

    @property
    def profile_covariance(self) -> Float[Array, "d d"]:
        """Σ = −½ PΓP with P = I − 11ᵀ/d: the covariance of a log storm about its mean over the columns."""
        return centred_covariance(self.variogram)

    @property
    def precision(self) -> Float[Array, "d d"]:
        """Θ = Σ⁺, whose rows sum to 0 and whose zeros are the missing edges of the extremal graph."""
        return jnp.linalg.pinv(self.profile_covariance, by_precision(1e-5, 1e-11), hermitian=True)

    def _pair(self, first: Array, second: Array) -> "HuslerReissPair":
        return HuslerReissPair(self.variogram[first, second])

    def _subset(self, columns: tuple[int, ...]) -> "HuslerReiss":
        return HuslerReiss(self.variogram[np.ix_(columns, columns)])

    def _anchored(self, log_z: Array, order: Array) -> Anchored:
        variogram, log_z = self.variogram[order][:, order], log_z[order]
        distance = variogram[0, 1:]
        covariance = (distance[:, None] + distance - variogram[1:, 1:]) / 2
        return Anchored(log_z[1:] - log_z[0] + distance / 2, covariance, None, jnp.zeros(self.dim - 1))

    def _check_density(self) -> None:
        if is_concrete(self) and is_concrete(degenerate := Variogram().is_degenerate(self.variogram)) and degenerate:
            raise ValueError(
                "the variogram is singular, so the model has no joint density; use the pairwise likelihood"
            )

    def _by_storms(self, levels: Array, count: int) -> Array:
        log_x = log_hit_rate(levels)
        root = psd_sqrt(self.profile_covariance)
        covariance = root @ root
        variogram, fields = variogram_of(covariance), as_float(sobol_normals(CHAINS, self.dim)) @ root
        if count == 1:
            return log_hit(_log_rate_any(log_x, variogram, fields))
        log_single = _log_rate_all(log_x, covariance, fields) if count == self.dim else None

        def profiles(stream: Array, columns: Array) -> tuple[Array, float]:
            return fields[shuffled_rows(stream)] - variogram[columns] / 2, 0.0

        return storm_log_event(log_x, count, profiles, log_single)

    def _log_profiles(self, key: Array, columns: Array) -> tuple[Array, Array]:
        return self._profiles_from(psd_sqrt(self.profile_covariance), key, columns), jnp.zeros(())

    def _profiles_from(self, root: Array, key: Array, columns: Array) -> Array:
        fields = jax.random.normal(key, (len(columns), self.dim)) @ root
        return fields - jnp.take_along_axis(fields, columns[:, None], axis=1) - self.variogram[columns] / 2

    def _log_frechet(self, key: Array, n: int) -> Array:
        return sample_storms(key, n, self.dim, partial(self._profiles_from, psd_sqrt(self.profile_covariance)))


def variogram_from_chi(chi: Array, level: Array) -> Array:
    """The entries of Γ that give an empirical χ (d, d) at an exponential level; not always a valid variogram."""
    return 4 * ndtri(limiting_chi(chi, level) / 2) ** 2 * (1 - jnp.eye(len(chi)))


def _log_rate_any(log_x: Array, variogram: Array, fields: Array) -> Array:
    """log V = log Σ_k x_k E[max_j Θ_j], over storms Θ extreme in column k and scaled to sum to 1."""

    @jax.checkpoint
    def largest_share(distances: Array) -> Array:
        return largest(jax.nn.softmax(fields + log_x - distances / 2, axis=1), 1).mean()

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
    log_weights = -largest(-offsets - shift - fields, 1) - fields @ shares
    return logsumexp(log_weights) - shares @ shift / 2 - math.log(len(fields))


class HuslerReiss(GaussianStorms):
    """The Hüsler–Reiss model with ``variogram`` Γ (d, d), of any rank; χ_ij = 2 − 2Φ(√Γ_ij / 2).

    V(z) = Σ_k Φ_(d−1)(log(z_j/z_k) + Γ_jk/2, j ≠ k; Σ^k)/z_k, with Σ^k_ij = (Γ_ik + Γ_jk − Γ_ij)/2.
    """

    variogram: Float[Array, "d d"] = parameter(constraints.variogram)

    @property
    def dim(self) -> int:
        return self.variogram.shape[-1]

    @classmethod
    def _prototype(cls, dim: int) -> Self:
        return cls(as_float(1 - np.eye(dim)))

    def _advice(self) -> Advice:
        return super()._advice().adding("hyperplane", "score")

    def _started(self, chi: Array, level: Array) -> Self:
        return replace(self, {("variogram",): Variogram().settle(variogram_from_chi(chi, level))})


class HuslerReissPair(SharePair):
    variogram: Array

    def _arguments(self, s: Array, t: Array) -> tuple[Array, Array, Array]:
        spread = jnp.sqrt(jnp.maximum(self.variogram, by_precision(1e-12, 1e-24)))
        return spread, spread / 2 + (s - t) / spread, spread / 2 + (t - s) / spread

    def share(self, gap: Array) -> Share:
        spread, first, _ = self._arguments(gap, 0 * gap)
        return Share(log_ndtr(first), erfc(first / math.sqrt(2)) / 2, normal_log_pdf(first) - jnp.log(spread))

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
