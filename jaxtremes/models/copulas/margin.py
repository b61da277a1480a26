"""The own scale of every copula here: unit exponential margins."""

import math

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxtremes.numerics.special import log1mexp, ndtri_exp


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
