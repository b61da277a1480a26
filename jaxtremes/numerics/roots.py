"""Quantiles of a law with one parameter whose log tail is concave, with derivatives of any order."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtremes.core.arrays import by_precision

_STEPS = 30
Curve = Callable[[Array, Array], tuple[Array, Array]]


class _Iterate(NamedTuple):
    x: Array
    moving: Array
    steps: Array


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def newton_root(curve: Curve, target: Array, parameter: Array, start: Array) -> Array:
    """The x, entry by entry, at which the first of ``curve(x, parameter)`` is ``target``; the second is its slope.

    The curve is convex and rising, so that Newton's steps need no guard.
    """

    def advance(state: _Iterate) -> _Iterate:
        value, slope = curve(state.x, parameter)
        step = (value - target) / slope
        return _Iterate(state.x - step, (jnp.abs(step) > by_precision(1e-3, 1e-7)).any(), state.steps + 1)

    first = _Iterate(start, jnp.array(True), jnp.array(0))
    return jax.lax.while_loop(lambda state: state.moving & (state.steps < _STEPS), advance, first).x


@newton_root.defjvp
def _implicit(curve: Curve, primals: Any, tangents: Any) -> tuple[Array, Array]:
    x, parameter = newton_root(curve, *primals), primals[1]
    (_, slope), (change, _) = jax.jvp(partial(curve, x), (parameter,), (jnp.ones_like(parameter),))
    return x, (tangents[0] - change * tangents[1]) / slope
