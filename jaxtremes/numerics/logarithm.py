"""Logarithms in the forms that are quickest inside a likelihood's loop."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtremes.numerics.special import LOG1P_RATIO_SERIES, SERIES_RADIUS, generalized_log, polynomial, with_slope

_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(10))
_FRACTION_BITS, _ROOT_HALF_BITS = 52, 0x3FE6A09E667F3BCD


@with_slope(lambda x, value: 1 / x)
def inline_log(x: Array) -> Array:
    """log x within a few roundings, for x that is not subnormal.

    For its own float64 log XLA calls the C library, which keeps the whole loop around it from being vectorised.
    """
    if x.dtype != jnp.float64:
        return jnp.log(x)
    # x = 2^power · fraction with the fraction in [√½, √2), whose log is 2 atanh(ratio).
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    power = (bits - _ROOT_HALF_BITS) >> _FRACTION_BITS
    fraction = jax.lax.bitcast_convert_type(bits - (power << _FRACTION_BITS), x.dtype)
    ratio = (fraction - 1) / (fraction + 1)
    value = power.astype(jnp.int32).astype(x.dtype) * math.log(2) + ratio * polynomial(_ATANH_SERIES, ratio * ratio)
    return jnp.where(x > 0, jnp.where(x < jnp.inf, value, x), jnp.where(x == 0, -jnp.inf, jnp.nan))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
@partial(jax.jit, static_argnums=0)
def shape_derivative(order: int, z: Array, shape: Array) -> Array:
    """∂ᵏ/∂ξᵏ of ``generalized_log``. Its own derivatives are closed forms, so that none has to follow the series."""
    if order == 0:
        return generalized_log(z, shape)
    u = shape * z
    near, coefficients = jnp.abs(u) < SERIES_RADIUS, np.polynomial.polynomial.polyder(LOG1P_RATIO_SERIES, order)
    series = z ** (order + 1) * polynomial(coefficients.tolist(), u)
    recurrence = -math.factorial(order - 1) * (-z / (1 + u)) ** order - order * shape_derivative(order - 1, z, shape)
    # XLA stores a quotient, where it would compute anything cheaper again for each use.
    return jnp.where(near, series, recurrence) / jnp.where(near, 1, shape)


@shape_derivative.defjvp
def _shape_derivative_jvp(
    order: int, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    z, shape = primals
    slope = 1 / (1 + shape * z)
    in_z = slope if order == 0 else math.factorial(order) * (-z * slope) ** order * slope
    return shape_derivative(order, z, shape), in_z * tangents[0] + shape_derivative(order + 1, z, shape) * tangents[1]
