"""The bivariate normal distribution function, to relative accuracy in every tail."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.nn import logsumexp

from jaxtremes.core.arrays import as_float, float_info
from jaxtremes.core.runtime.jax_settings import exact_products
from jaxtremes.numerics.quadrature import gauss_legendre
from jaxtremes.numerics.special import log1mexp, log_ndtr, normal_log_pdf

_NODES = 64
_DROP = 36.0


@jax.custom_jvp
def bivariate_log_cdf(h: Array, k: Array, rho: Array) -> Array:
    """log P(X ≤ h, Y ≤ k) for standard normal scalars with correlation |ρ| < 1.

    The derivative in ρ is the density, so the probability is its value at ρ = 0 (or −1, for negative ρ) plus a
    positive integral. With ρ = tanh t, the integrand is exp(−a e^(−2t) − b e^(2t)) / cosh t up to a constant.
    """
    tiny = float_info().tiny ** 0.5
    a, b = (h + k) ** 2 / 8 + tiny, (h - k) ** 2 / 8 + tiny
    end = jnp.arctanh(rho)
    start = jnp.where(rho < 0, end - _DROP, 0)
    peak = jnp.clip(0.25 * jnp.log(a / b), start, end)
    cutoff = a * jnp.exp(-2 * peak) + b * jnp.exp(2 * peak) + _DROP
    root = (cutoff + jnp.sqrt(jnp.maximum(cutoff**2 - 4 * a * b, 0))) / 2
    lower = jnp.clip(0.5 * jnp.log(a / root), start, end)
    upper = jnp.clip(0.5 * jnp.log(root / b), start, end)
    unit, weights = map(as_float, gauss_legendre(_NODES))
    t = lower + (upper - lower) * unit
    growth = jnp.exp(t)
    integral = logsumexp(-a / growth**2 - b * growth**2, b=weights / (growth + 1 / growth))
    integral += jnp.log((upper - lower) / math.pi) - a - b

    low, high = jnp.minimum(h, k), jnp.maximum(h, k)
    opposed = log_ndtr(low) + log1mexp(jnp.maximum(log_ndtr(low) - log_ndtr(-high), 0))
    return jnp.logaddexp(jnp.where(rho < 0, opposed, log_ndtr(h) + log_ndtr(k)), integral)


@bivariate_log_cdf.defjvp
@exact_products
def _jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    h, k, rho = primals
    value = bivariate_log_cdf(h, k, rho)
    spread = jnp.sqrt((1 - rho) * (1 + rho))
    k_given_h, h_given_k = (k - rho * h) / spread, (h - rho * k) / spread
    log_slopes = (
        normal_log_pdf(h) + log_ndtr(k_given_h),
        normal_log_pdf(k) + log_ndtr(h_given_k),
        normal_log_pdf(h) + normal_log_pdf(k_given_h) - jnp.log(spread),
    )
    # Rounding in a hugely negative value must not become an infinite slope.
    slopes = jnp.exp(jnp.minimum(jnp.stack(log_slopes) - value, 60))
    return value, slopes @ jnp.stack(tangents)
