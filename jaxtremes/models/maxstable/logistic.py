"""The logistic model."""

import math
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.nn import logsumexp
from jax.scipy.special import gammaln
from jaxtyping import Float

from jaxtremes.core.arrays import by_precision
from jaxtremes.models.base import mean_of_pairs
from jaxtremes.models.events import independent_at_least, log_crossings
from jaxtremes.models.maxstable.base import ABSENT, MaxStableModel, finite_log
from jaxtremes.models.maxstable.pairs import Share, SharePair
from jaxtremes.numerics.distributions.sampling import log_gamma
from jaxtremes.numerics.distributions.stable import log_stable_mode, sample_log_stable_power, stable_log_survival
from jaxtremes.numerics.quadrature import graded_rule
from jaxtremes.numerics.special import log_hit, log_hit_rate, safe_log, softplus
from jaxtremes.parameters.constraints import left_open_unit_interval
from jaxtremes.parameters.declared import parameter, replace

_MAX_INCLUSION_EXCLUSION_DIM = 8


class Logistic(MaxStableModel):
    """V(z) = (Σ_j z_j^(−1/α))^α, with α = ``dependence`` in (0, 1]; 1 is independence (Gumbel 1960).

    Given one positive stable factor the columns are independent, so any joint exceedance probability is an
    integral over that factor, free of cancellation in any dimension.
    """

    dependence: Float[Array, ""] = parameter(left_open_unit_interval)
    dim: int = eqx.field(static=True)
    _exact_fit_dim = math.inf
    _block_cost = 1

    def __check_init__(self) -> None:
        self._check_scalars("dependence")

    @classmethod
    def _prototype(cls, dim: int) -> Self:
        return cls(jnp.array(0.5), dim)

    def _started(self, chi: Array, level: Array) -> Self:
        return replace(self, {("dependence",): jnp.clip(jnp.log2(2 - mean_of_pairs(chi)), 0.05, 0.95)})

    def _exponent(self, z: Array) -> Array:
        return self._rate(-finite_log(z))

    def _rate(self, log_x: Array) -> Array:
        return jnp.exp(self.dependence * logsumexp(log_x / self.dependence))

    def _pair(self, first: Array, second: Array) -> "LogisticPair":
        return LogisticPair(self.dependence)

    def _subset(self, columns: tuple[int, ...]) -> "Logistic":
        return Logistic(self.dependence, len(columns))

    def _log_intensity(self, z: Array) -> Array:
        everywhere = jnp.ones(self.dim, bool)
        value = self._log_block(jnp.log(z), everywhere, everywhere) - jnp.log(z).sum()
        return jnp.where((self.dependence == 1) & (self.dim > 1), -jnp.inf, value)

    def _log_block(self, log_z: Array, exact: Array, seen: Array, search: bool = False) -> Array:
        alpha, log_t, orders = self.dependence, -log_z / self.dependence, jnp.arange(1, self.dim)
        constant = safe_log(jnp.where(orders < exact.sum(), orders / alpha - 1, 1)).sum()
        return constant + (alpha - exact.sum()) * logsumexp(log_t, where=seen) + jnp.where(exact, log_t, 0).sum()

    def _log_profiles(self, key: Array, columns: Array) -> tuple[Array, Array]:
        own_key, other_key = jax.random.split(key)
        own = log_gamma(own_key, jnp.full((len(columns), 1), 1 - self.dependence))
        others = self.dependence * (own + jax.random.gumbel(other_key, (len(columns), self.dim)))
        return jnp.where(columns[:, None] == jnp.arange(self.dim), 0, jnp.maximum(others, ABSENT)), jnp.zeros(())

    def _log_censored(self, levels: Array, exact: Array, seen: Array) -> Array:
        alpha, log_x = self.dependence, log_hit_rate(levels)
        log_sum = logsumexp(log_x / alpha, where=seen | ~seen.any())
        log_rate = alpha * log_sum
        powers = jnp.arange(self.dim + 1)

        # The m-th derivative of exp(−t^α) is ±exp(−t^α) t^−m Σ_k c_k t^(αk), and every c_k is positive.
        def differentiate(log_terms: Array, order: Array) -> tuple[Array, None]:
            kept = log_terms + safe_log(jnp.maximum(order - alpha * powers, 0))
            raised = jnp.concatenate([jnp.full(1, -1e30), log_terms[:-1]]) + jnp.log(alpha) + log_rate
            return jnp.where(order < exact.sum(), jnp.logaddexp(kept, raised), log_terms), None

        log_terms = jax.lax.scan(differentiate, jnp.where(powers == 0, 0.0, -1e30), powers[:-1])[0]
        jacobians = log_x / alpha - log_sum - jnp.log(alpha) - log_x + jnp.exp(log_x)
        return jnp.where(seen.any(), logsumexp(log_terms) - jnp.exp(log_rate) + jnp.where(exact, jacobians, 0).sum(), 0)

    def _log_event(self, levels: Array, count: int) -> Array:
        if count == 1:
            return super()._log_event(levels, count)
        if self.dim > _MAX_INCLUSION_EXCLUSION_DIM:
            return self._by_stable_factor(levels, count)
        value, reliable = self._by_inclusion_exclusion(levels, count)
        return jax.lax.cond(reliable, lambda: value, lambda: self._by_stable_factor(levels, count))

    def _by_stable_factor(self, levels: Array, count: int) -> Array:
        """∫ P(S > s) dg(s), where g(s) is the event's probability given S = s."""
        closest = 1 - by_precision(1e-5, 1e-9)
        alpha = self.dependence - jax.lax.stop_gradient(jnp.maximum(self.dependence - closest, 0))
        log_t = log_hit_rate(levels) / alpha
        centres = jnp.append(log_crossings(log_t), log_stable_mode(alpha))
        widths = jnp.append(jnp.full(self.dim, 0.5), jnp.minimum((1 - alpha) / alpha, 0.5))
        log_s, log_weights = graded_rule(centres, widths, centres.min() - 40, 4.5 - log_t.min(), 24)

        def log_integrand(log_s: Array) -> Array:
            log_g, slope = jax.jvp(lambda s: independent_at_least(log_hit(s + log_t), count), (log_s,), (jnp.ones(()),))
            return stable_log_survival(alpha, log_s) + log_g + safe_log(jnp.maximum(slope, 0))

        value = logsumexp(log_weights + jax.vmap(log_integrand)(log_s))
        # At independence the value is exact, and the slope is that of the nearest dependent model.
        exact = independent_at_least(-levels, count)
        return jnp.where(self.dependence == 1, value + jax.lax.stop_gradient(exact - value), value)

    def _log_frechet(self, key: Array, n: int) -> Array:
        factor_key, noise_key = jax.random.split(key)
        factor = sample_log_stable_power(factor_key, self.dependence, n)
        return factor[:, None] + self.dependence * jax.random.gumbel(noise_key, (n, self.dim))


class LogisticPair(SharePair):
    dependence: Array

    def share(self, gap: Array) -> Share:
        alpha = self.dependence
        log = (alpha - 1) * softplus(-gap / alpha)
        return Share(log, -jnp.expm1(log), log + safe_log(1 / alpha - 1) - softplus(gap / alpha))

    def _log_rate(self, s: Array, t: Array) -> Array:
        return self.dependence * jnp.logaddexp(s / self.dependence, t / self.dependence)

    def overlap(self, s: Array, t: Array) -> Array:
        alpha = self.dependence
        log_shares = jax.nn.log_sigmoid(jnp.stack([s - t, t - s]))
        # log Σ share^(1/α), written so that it is exactly 0 at independence and does not underflow far from it.
        weak = jnp.exp(log_shares) @ jnp.expm1((1 / jnp.maximum(alpha, 0.25) - 1) * log_shares)
        return -jnp.expm1(jnp.where(alpha > 0.5, alpha * jnp.log1p(weak), self._log_rate(*log_shares)))

    def first_order(self, s: Array, t: Array) -> tuple[Array, Array]:
        log_rate = self._log_rate(s, t)
        return jnp.exp(log_rate), (1 / self.dependence - 1) * (s - log_rate)

    def second_order(self, s: Array, t: Array) -> tuple[Array, Array]:
        log_rate, power = self._log_rate(s, t), 1 / self.dependence - 1
        return jnp.exp(log_rate), power * (s + t - 2 * log_rate) + jnp.log(jnp.exp(log_rate) + power) - log_rate

    def swapped(self) -> "LogisticPair":
        return self

    def tpdm(self) -> Array:
        alpha = self.dependence
        return (1 - alpha) * jnp.exp(2 * gammaln(1 - alpha / 2) - gammaln(2 - alpha))
