"""Beta, Student and Gamma distribution functions in logarithms. JAX's Beta function has no derivative in its shapes."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammainc, gammaincc, gammaln

from jaxtremes.core.arrays import as_float, by_precision
from jaxtremes.numerics.special import log1mexp, log_ndtr, safe_log, softplus


def _beta_fraction(a: Array, b: Array, x: Array, depth: int) -> Array:
    """The continued fraction f in I_x(a, b) = x^a (1 − x)^b / (a B(a, b) f), for x below about the mean.

    Its depth is fixed, because at a whole b the value ends early while its derivatives do not.
    """

    def rise(tail: Array, m: Array) -> tuple[Array, None]:
        even = (m + 1) * (b - m - 1) * x / (a + 2 * m + 2)
        return 1 - (a + m) * (a + b + m) * x * tail / ((a + 2 * m) * ((a + 2 * m + 1) * tail + even)), None

    return jax.lax.scan(rise, jnp.ones_like(a + b + x), as_float(jnp.arange(depth)), reverse=True)[0]


@jax.jit
def beta_log_tails(a: Array, b: Array, logit: Array) -> tuple[Array, Array, Array]:
    """For B ~ Beta(a, b): log P(logit B ≤ ``logit``), log P(logit B > ``logit``), and the log density of logit B."""
    log_x, log_rest = -softplus(-logit), -softplus(logit)
    log_density = a * log_x + b * log_rest + gammaln(a + b) - gammaln(a) - gammaln(b)
    low = logit < jnp.log((a + 1) / (b + 1))
    near, far, x = jnp.where(low, a, b), jnp.where(low, b, a), jnp.exp(jnp.where(low, log_x, log_rest))
    direct = log_density - jnp.log(near * _beta_fraction(near, far, x, 64))
    # Near the mode of a very narrow Beta the fraction is too short, and Edgeworth's series is good to 1e-5.
    spread = jnp.sqrt(1 / a + 1 / b)
    z = (logit - jnp.log(a / b)) / spread
    narrow = (spread < 0.012) & (jnp.abs(z) < 2)
    z = jnp.where(narrow, z - (a - b) / (a + b) * spread * (z * z + 2) / 6, 0)
    direct = jnp.minimum(jnp.where(narrow, log_ndtr(jnp.where(low, z, -z)), direct), -by_precision(1e-7, 1e-16))
    other = log1mexp(-direct)
    return jnp.where(low, direct, other), jnp.where(low, other, direct), log_density


def student_log_density(square: Array, df: Array, dim: Array | int = 1) -> Array:
    """The log density of a standard t vector of ``dim`` entries, at the squared length ``square``."""
    constant = gammaln((df + dim) / 2) - gammaln(df / 2) - dim / 2 * jnp.log(df * math.pi)
    return constant - (df + dim) / 2 * jnp.log1p(square / df)


@jax.jit
def student_log_tails(t: Array, df: Array) -> tuple[Array, Array, Array]:
    """For Student's T: log P(T ≤ t), log P(T > t), and the log density."""
    square = t * t
    log_density, central = student_log_density(square, df), square < 7 * df / (df + 6)
    a, b = jnp.where(central, 0.5, df / 2), jnp.where(central, df / 2, 0.5)
    fraction = _beta_fraction(a, b, jnp.where(central, square, df) / (df + square), int(by_precision(12, 28)))
    size = jnp.where(t < 0, -t, t)
    middle = 0.5 - jnp.where(central, size * jnp.exp(log_density) / fraction, 0)
    small = jnp.log(jnp.where(central, middle, size / (df * fraction))) + jnp.where(central, 0, log_density)
    large = jnp.log1p(-jnp.exp(small))
    return jnp.where(t < 0, small, large), jnp.where(t < 0, large, small), log_density


def gamma_log_tail(shape: Array, log_x: Array, upper: bool) -> Array:
    """log P(G > x) or log P(G ≤ x) for G ~ Gamma(``shape``); differentiable once in the shape."""
    tiny = log_x < by_precision(-16, -36)
    x = jnp.exp(jnp.clip(log_x, by_precision(-16, -36), 30))
    leading = shape * jnp.minimum(log_x, -16) - gammaln(shape + 1)
    if upper:
        return jnp.where(tiny, log1mexp(-leading), safe_log(gammaincc(shape, x)))
    return jnp.where(tiny, leading, safe_log(gammainc(shape, x)))
