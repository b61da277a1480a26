"""Roots of convex or concave functions, entry by entry, with derivatives of any order."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxtremes.core.arrays import by_precision

_STEPS = 30


def newton_root(residual: Callable[[Array], tuple[Array, Array]], start: Array) -> Array:
    """Where the first of ``residual(x)`` is 0; the second is its slope. From ``start``, Newton must not overshoot."""

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, _, steps = state
        error, slope = jax.lax.stop_gradient(residual(x))
        return x - error / slope, (jnp.abs(error / slope) > by_precision(1e-3, 1e-7)).any(), steps + 1

    def solve(_: Callable[[Array], Array], start: Array) -> Array:
        state = start, jnp.array(True), jnp.array(0)
        return jax.lax.while_loop(lambda state: state[1] & (state[2] < _STEPS), advance, state)[0]

    def divide(linear: Callable[[Array], Array], change: Array) -> Array:
        return change / linear(jnp.ones_like(change))

    return jax.lax.custom_root(lambda x: residual(x)[0], jax.lax.stop_gradient(start), solve, divide)
