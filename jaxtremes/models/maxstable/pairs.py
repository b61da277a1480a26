"""Bivariate extreme-value copulas."""

import abc
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtremes.core.arrays import as_float
from jaxtremes.models.pair import Pair
from jaxtremes.numerics.quadrature import gauss_legendre
from jaxtremes.numerics.special import log_hit, log_hit_rate, safe_log


class MaxStablePair(Pair):
    """A bivariate extreme-value copula, exp(−ℓ(x, y)) with x = 1/z_1 and y = 1/z_2, given in s = log x, t = log y."""

    @abc.abstractmethod
    def overlap(self, s: Array, t: Array) -> Array:
        """(x + y − ℓ)/(x + y): the share of the two rates that comes from storms that hit both."""

    @abc.abstractmethod
    def first_order(self, s: Array, t: Array) -> tuple[Array, Array]:
        """ℓ and log ∂ℓ/∂x."""

    @abc.abstractmethod
    def second_order(self, s: Array, t: Array) -> tuple[Array, Array]:
        """ℓ and log(∂ℓ/∂x · ∂ℓ/∂y − ∂²ℓ/∂x∂y)."""

    def tpdm(self) -> Array:
        """σ = E√(W_1 W_2) over the spectral vector, which is ∫ overlap(t, −t) cosh t dt / 2."""
        unit, weights = map(as_float, gauss_legendre(128))
        t = 30 * unit**2

        def both_sides(t: Array) -> Array:
            return self.overlap(t, -t) + self.overlap(-t, t)

        return (60 * unit * weights) @ (jax.vmap(both_sides)(t) * jnp.cosh(t))

    def share_product(self) -> Array:
        """E W_1 W_2/(W_1 + W_2) over the spectral vector, which is 2 ∫ overlap(log u, log(1 − u)) du over (0, 1)."""
        unit, weights = map(as_float, gauss_legendre(128))

        def both_sides(u: Array) -> Array:
            return self.overlap(jnp.log(u), jnp.log1p(-u)) + self.overlap(jnp.log1p(-u), jnp.log(u))

        return weights @ jax.vmap(both_sides)(unit / 2)

    def log_survival(self, a: Array, b: Array) -> Array:
        s, t = log_hit_rate(a), log_hit_rate(b)
        overlap = self.overlap(s, t)
        log_shared = jnp.logaddexp(s, t) + safe_log(overlap)
        joint = log_hit(log_shared) + jnp.exp(log_shared) - jnp.exp(s) - jnp.exp(t)
        return jnp.logaddexp(-a - b, jnp.where(overlap > 0, joint, -jnp.inf))

    def log_cdf(self, a: Array, b: Array) -> Array:
        return -self.first_order(log_hit_rate(a), log_hit_rate(b))[0]

    def log_conditional(self, a: Array, b: Array) -> Array:
        s = log_hit_rate(a)
        total, log_slope = self.first_order(s, log_hit_rate(b))
        return jnp.exp(s) - total + log_slope

    def log_density(self, a: Array, b: Array) -> Array:
        s, t = log_hit_rate(a), log_hit_rate(b)
        total, log_curvature = self.second_order(s, t)
        return jnp.exp(s) + jnp.exp(t) - total + log_curvature

    def limits(self) -> tuple[Array, Array]:
        chi = 2 * self.overlap(jnp.zeros(()), jnp.zeros(()))
        return chi, jnp.where(chi > 0, 1.0, 0.5)


class Share(NamedTuple):
    """Of the storms that pass the first level, the share p = ∂ℓ/∂x that pass it by more than they do the second:
    log p, 1 − p, and log ∂p/∂(s − t)."""

    log: Array
    rest: Array
    log_slope: Array


class SharePair(MaxStablePair):
    """A pair given by its ``share``; ℓ = x·p + y·p', where p' is the share of the swapped pair."""

    @abc.abstractmethod
    def share(self, gap: Array) -> Share:
        """At s − t = ``gap``."""

    def _shares(self, s: Array, t: Array) -> Share:
        """Both ways round, in one compiled copy."""
        both = jax.tree.map(lambda one, other: jnp.stack([one, other]), self, self.swapped())
        return jax.vmap(type(self).share)(both, jnp.stack([s - t, t - s]))

    def overlap(self, s: Array, t: Array) -> Array:
        rest = self._shares(s, t).rest
        return jax.nn.sigmoid(s - t) * rest[0] + jax.nn.sigmoid(t - s) * rest[1]

    def first_order(self, s: Array, t: Array) -> tuple[Array, Array]:
        log = self._shares(s, t).log
        return jnp.exp(s + log[0]) + jnp.exp(t + log[1]), log[0]

    def second_order(self, s: Array, t: Array) -> tuple[Array, Array]:
        log, _, log_slope = self._shares(s, t)
        return jnp.exp(s + log[0]) + jnp.exp(t + log[1]), jnp.logaddexp(log[0] + log[1], log_slope[0] - t)
