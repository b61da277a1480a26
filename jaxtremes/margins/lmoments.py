"""The GPD and the GEV by L-moments (Hosking and Wallis), as pure functions. That literature's k is −ξ."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from scipy.special import zeta

from jaxtremes.core.arrays import as_float
from jaxtremes.numerics.special import SERIES_RADIUS, generalized_exp, polynomial

# log Γ(1 − ξ)/ξ
_LOG_GAMMA_RATIO_SERIES = (np.euler_gamma, *(float(zeta(k)) / k for k in range(2, 13)))
_LOG_2, _LOG_3 = math.log(2), math.log(3)
# A trapezoid rule on the Gumbel scale, stretched to follow a heavy tail's variance far out.
_STRETCHED = np.linspace(-2, 4.8, 256)
_GUMBEL = np.sinh(_STRETCHED)
_MASS = np.exp(-_GUMBEL - np.exp(-_GUMBEL)) * np.cosh(_STRETCHED)
_EXPONENTIAL = -np.log(-np.expm1(-np.exp(-_GUMBEL)))
_BETWEEN = np.exp(-np.exp(-np.sinh(_STRETCHED - np.diff(_STRETCHED)[0] / 2)))


def sample_lmoments(ordered: Array, used: Array) -> Array:
    """Unbiased λ₁, λ₂ and λ₃ of the ``used`` values, which are adjacent and ascending."""
    count = as_float(used.sum())
    below = jnp.arange(len(ordered)) - as_float(jnp.argmax(used))
    first = below / (count - 1)
    second = first * (below - 1) / (count - 2)
    mean = jnp.where(used, ordered, 0).sum() / count
    centred = jnp.where(used, ordered - mean, 0)
    return jnp.append(mean, jnp.stack([2 * first - 1, 6 * second - 6 * first + 1]) @ centred / count)


def _gev_shape(skewness: Array) -> Array:
    """The root of τ₃ = 2(3^ξ − 1)/(2^ξ − 1) − 3, by Newton's steps; NaN if there is none."""

    def excess(shape: Array) -> Array:
        return 2 * generalized_exp(as_float(_LOG_3), shape) / generalized_exp(as_float(_LOG_2), shape) - 3 - skewness

    def step(_: int, shape: Array) -> Array:
        value, slope = jax.jvp(excess, (shape,), (jnp.ones_like(shape),))
        return shape - value / slope

    # The curve is convex, so steps from the right never overshoot.
    shape = jax.lax.fori_loop(0, 12, step, jnp.ones_like(skewness))
    return jnp.where(jnp.abs(skewness) < 1 - 1e-4, shape, jnp.nan)


def from_lmoments(moments: Array, shape: Array | None, maxima: bool) -> Array:
    """The (loc, scale, shape) of a GEV, or of a GPD that starts at 0, with these L-moments and any ``shape`` given."""
    mean, spread, third = moments
    if not maxima:
        shape = 2 - mean / spread if shape is None else shape
        return jnp.stack([0, (1 - shape) * mean, shape])
    shape = _gev_shape(third / spread) if shape is None else shape
    near = jnp.abs(shape) < SERIES_RADIUS
    ratio = jnp.where(near, polynomial(_LOG_GAMMA_RATIO_SERIES, shape), gammaln(1 - shape) / jnp.where(near, 1, shape))
    scale = spread * jnp.exp(-shape * ratio) / generalized_exp(as_float(_LOG_2), shape)
    return jnp.stack([mean - scale * generalized_exp(ratio, shape), scale, shape])


def lmoment_influence(rises: Array, p: Array, mass: Array) -> Array:
    """The influence (m, 3) on λ₁, λ₂ and λ₃ of ascending points with this ``mass``.

    Each point ``rises`` above the one before it, and the distribution function between the two is ``p``.
    """
    integral = (rises[:, None] * jnp.stack([jnp.ones_like(p), 2 * p - 1, 6 * p * (p - 1) + 1], axis=1)).cumsum(axis=0)
    return integral - mass @ integral


def lmoment_covariance(shape: Array, maxima: bool) -> Array:
    """n times the asymptotic covariance of the sample λ₁, λ₂ and λ₃, at scale 1. It is finite for ξ < 1/2."""
    points, mass = generalized_exp(as_float(_GUMBEL if maxima else _EXPONENTIAL), shape), as_float(_MASS / _MASS.sum())
    influence = lmoment_influence(jnp.diff(points, prepend=points[0]), as_float(_BETWEEN), mass)
    return (mass[:, None] * influence).T @ influence
