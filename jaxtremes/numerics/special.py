"""Special functions whose values and derivatives stay accurate where the textbook forms fail."""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc, gammainc, gammaln, ndtri

from jaxtremes.core.arrays import by_precision, float_info

Elementwise = Callable[[Array], Array]
SERIES_RADIUS = 0.05
LOG1P_RATIO_SERIES = tuple((-1.0) ** k / (k + 1) for k in range(15))
_EXPM1_RATIO_SERIES = tuple(1 / math.factorial(k + 1) for k in range(11))
_MILLS_SERIES = tuple((-1.0) ** k * math.prod(range(1, 2 * k, 2)) for k in range(10))
LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Σ_k coefficients[k] x^k."""
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:  # in lax, which traces several times faster
        total = jax.lax.add(jax.lax.mul(total, x), np.asarray(coefficient, total.dtype))
    return total


def largest(values: Array, axis: int) -> Array:
    """``values.max(axis)``, whose own derivative looks for the values that equal the maximum. A compiler may work
    them out a second time with other rounding, and then none does."""
    return jnp.take_along_axis(values, values.argmax(axis, keepdims=True), axis).squeeze(axis)


def generalized_log(z: Array, shape: Array) -> Array:
    """log(1 + ξz)/ξ, which is z at ξ = 0. Needs 1 + ξz > 0."""
    u = shape * z
    near = jnp.abs(u) < SERIES_RADIUS
    series = z * polynomial(LOG1P_RATIO_SERIES, jnp.where(near, u, 0))
    return jnp.where(near, series, jnp.log1p(u) / jnp.where(near, 1, shape))


def generalized_exp(h: Array, shape: Array) -> Array:
    """(exp(ξh) − 1)/ξ, the inverse of ``generalized_log``, with its limits at h = ±∞."""
    finite = jnp.where(jnp.isinf(h), 0, h)
    u = shape * finite
    near = jnp.abs(u) < SERIES_RADIUS
    series = finite * polynomial(_EXPM1_RATIO_SERIES, jnp.where(near, u, 0))
    value = jnp.where(near, series, jnp.expm1(u) / jnp.where(near, 1, shape))
    bounded = jnp.isinf(h) & (shape * jnp.sign(h) < 0)
    return jnp.where(bounded, -1 / jnp.where(bounded, shape, 1), jnp.where(jnp.isinf(h), h, value))


def with_slope(slope: Callable[[Array, Array], Array]) -> Callable[[Elementwise], Elementwise]:
    """Give a function its derivative, ``slope(x, value)``, so that differentiation need not follow its branches."""

    def decorate(function: Elementwise) -> Elementwise:
        wrapped = jax.custom_jvp(function)

        @wrapped.defjvp
        def jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
            value = wrapped(*primals)
            return value, tangents[0] * slope(primals[0], value)

        return wrapped

    return decorate


@with_slope(lambda x, value: jnp.exp(-x - value))
def log1mexp(x: Array) -> Array:
    """log(1 − exp(−x)) for x ≥ 0."""
    return jnp.where(x < 0.693, jnp.log(-jnp.expm1(-x)), jnp.log1p(-jnp.exp(-x)))


@with_slope(lambda x, value: -jnp.expm1(-value))
def softplus(x: Array) -> Array:
    """log(1 + exp(x))."""
    return jnp.maximum(x, 0) + jnp.log1p(jnp.exp(-jnp.abs(x)))


@with_slope(lambda x, value: -1 / jnp.expm1(-x))
def log_expm1(x: Array) -> Array:
    """log(exp(x) − 1) for x > 0, the inverse of softplus."""
    return x + jnp.log(-jnp.expm1(-x))


@with_slope(lambda x, value: jnp.exp(jnp.minimum(x, 40) - value - jnp.exp(jnp.minimum(x, 40))))
def log_hit(log_rate: Array) -> Array:
    """log(1 − exp(−rate)): the log probability that a Poisson count is positive, however small its rate."""
    return jnp.where(log_rate < -40, log_rate, log1mexp(jnp.exp(log_rate)))


@with_slope(lambda level, value: -jnp.exp(jnp.exp(value) - (level + value)))
def log_hit_rate(level: Array) -> Array:
    """log(−log(1 − exp(−level))), so that ``log_hit`` of it is −level."""
    return jnp.where(level > 40, -level, jnp.log(-log1mexp(level)))


@with_slope(lambda x, value: jnp.exp(-value))
def safe_log(x: Array) -> Array:
    """log of a quantity that may be exactly 0, with a finite value and slope there."""
    return jnp.log(x + float_info().tiny ** 0.75)


def normal_log_pdf(x: Array) -> Array:
    return -0.5 * x * x - LOG_SQRT_2PI


def _normal_tail(x: Array) -> tuple[Array, Array, Array]:
    """Where x is far out on the left; there Φ(x)/φ(x), and elsewhere Φ(−|x|)."""
    far = x < by_precision(-6, -20)
    return far, -polynomial(_MILLS_SERIES, 1 / (x * x)) / x, 0.5 * erfc(jnp.abs(x) * math.sqrt(0.5))


@with_slope(lambda x, value: -value * (x + value))
def mills(x: Array) -> Array:
    """φ(x)/Φ(x)."""
    far, ratio, tail = _normal_tail(x)
    return jnp.where(far, 1, jnp.exp(normal_log_pdf(x))) / jnp.where(far, ratio, jnp.where(x < 0, tail, 1 - tail))


@with_slope(lambda x, value: mills(x))
def log_ndtr(x: Array) -> Array:
    """log Φ(x), from one erfc and one log: several times faster than JAX's."""
    far, ratio, tail = _normal_tail(x)
    logged = jnp.log(jnp.where(far, ratio, jnp.where(x < 0, tail, 1 - tail))) + jnp.where(far, normal_log_pdf(x), 0)
    # Beyond this the rounding of 1 − tail would show.
    return jnp.where((x > 0) & (tail < 1e-4), -tail * polynomial(LOG1P_RATIO_SERIES[:4], -tail), logged)


@with_slope(lambda p, x: jnp.exp(-normal_log_pdf(x)))
def normal_quantile(p: Array) -> Array:
    """Φ⁻¹(p). Differentiating JAX's own goes through all of its polynomials, which is slow to compile."""
    return ndtri(p)


@with_slope(lambda log_p, x: jnp.exp(log_p - normal_log_pdf(x)))
def ndtri_exp(log_p: Array) -> Array:
    """Φ⁻¹(exp(log_p)), also where exp(log_p) underflows."""
    cut = by_precision(-80, -700)
    direct = ndtri(jnp.clip(jnp.exp(log_p), math.exp(cut), 1 - float_info().epsneg))
    target = -2 * (jnp.minimum(log_p, cut) + LOG_SQRT_2PI)
    square = target - jnp.log(target)
    square = target - jnp.log(square) - 2 / square
    return jnp.where(log_p < cut, -jnp.sqrt(square), direct)


def log_gammainc(shape: Array, x: Array) -> Array:
    """log P(Gamma(shape) ≤ x); where that underflows, the geometric bound on its series."""
    direct = gammainc(shape, x)
    series = shape * jnp.log(x) - x - gammaln(shape + 1) - jnp.log1p(-x / (shape + 1))
    return jnp.where(direct > float_info().tiny ** 0.75, jnp.log(direct), series)
