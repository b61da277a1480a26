"""The positive stable law, E exp(−tS) = exp(−t^α), through Kanter's S = (A(U)/E)^((1 − α)/α)."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.nn import logsumexp

from jaxtremes.core.arrays import float_info
from jaxtremes.numerics.quadrature import graded_rule
from jaxtremes.numerics.search import bisect
from jaxtremes.numerics.special import log_hit


def _log_kanter(alpha: Array, logit_u: Array) -> Array:
    """(1 − α) log A(u), for u = π·sigmoid(logit_u); it increases with u."""
    u, rest = math.pi * jax.nn.sigmoid(logit_u), math.pi * jax.nn.sigmoid(-logit_u)
    sine = jnp.sin(jnp.minimum(u, rest))

    def term(share: Array, other: Array) -> Array:
        return share * jnp.log(jnp.sin(jnp.minimum(share * u, rest + other * u)) / sine)

    complement = jnp.maximum(1 - alpha, float_info().eps ** 2)
    return term(alpha, complement) + term(complement, alpha)


def sample_log_stable_power(key: Array, alpha: Array, n: int) -> Array:
    """Draws of α log S, which stays finite for every α in (0, 1]."""
    angle_key, gumbel_key = jax.random.split(key)
    return _log_kanter(alpha, jax.random.logistic(angle_key, (n,))) + (1 - alpha) * jax.random.gumbel(gumbel_key, (n,))


def log_stable_mode(alpha: Array) -> Array:
    """Where log S has its mass, to within its spread (1 − α)/α."""
    return _log_kanter(alpha, jnp.zeros(())) / alpha


def stable_log_survival(alpha: Array, log_s: Array) -> Array:
    """log P(S > s) for α < 1, by Zolotarev's integral, with its nodes gathered where the integrand steps."""
    reach = -math.log(float_info().eps)

    def log_rate(logit_u: Array) -> Array:
        return (_log_kanter(alpha, logit_u) - alpha * log_s) / (1 - alpha)

    deepest = -0.8 * math.log(float_info().tiny)
    step = jax.lax.stop_gradient(bisect(lambda u: log_rate(u) > 0, jnp.array(-2.0), jnp.array(deepest), 44).before)
    width = 1 / (1 + jnp.abs(jax.grad(log_rate)(step)))
    logit_u, log_weights = graded_rule(
        jnp.stack([step, 0]), jnp.stack([width, 1]), jnp.array(-reach), jnp.minimum(step + reach, deepest + 5), 32
    )
    log_weights += jax.nn.log_sigmoid(logit_u) + jax.nn.log_sigmoid(-logit_u)
    return logsumexp(log_weights + log_hit(log_rate(logit_u)))
