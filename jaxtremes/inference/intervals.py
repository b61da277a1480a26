"""Intervals for any function of a fit.

Each end is the function's value at the edge of the parameters' confidence ellipsoid, in the direction where the
function changes fastest, and inside the parameter space. For a linear function this is the Wald interval. Unlike
it, it does not depend on the function's scale, keeps a probability in [0, 1], and is one-sided on a boundary.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.special import ndtri

from jaxtremes.inference.fitted import Fitted
from jaxtremes.numerics.arrays import as_float, select
from jaxtremes.numerics.chart import Chart
from jaxtremes.numerics.linalg import pseudo_inverse

# How far inside the box an end stays, so that no column is left without a distribution.
_INSET = 1e-6


class Estimate(NamedTuple):
    """A value with the ends of its confidence interval."""

    value: Any
    lower: Any
    upper: Any


def _farthest(gradient: Array, covariance: Array, low: Array, high: Array, radius: Array) -> Array:
    """The step in the ellipsoid that raises ``gradient``·step most, with what leaves [low, high] held at its bound."""

    def steepest(covariance: Array, radius: Array) -> Array:
        pull = covariance @ gradient
        variance = gradient @ pull
        return jnp.where(variance > 0, radius * pull * jax.lax.rsqrt(variance), 0 * variance)

    step = steepest(covariance, radius)
    held = (step < low) | (step > high)

    def along_the_bounds() -> Array:
        target = jnp.where(held, jnp.clip(step, low, high), 0)
        inverse = pseudo_inverse(jnp.where(held[:, None] & held, covariance, 0))[0]
        spent = target @ inverse @ target
        shift = covariance @ inverse @ target * jnp.minimum(1, radius * jax.lax.rsqrt(spent))
        left = jnp.sqrt(jnp.maximum(radius**2 - spent, 0))
        return jnp.clip(shift + steepest(covariance - covariance @ inverse @ covariance, left), low, high)

    return jax.lax.cond(held.any(), along_the_bounds, lambda: step)


def interval(function: Callable[[Fitted, Array], Any], chart: Chart, covariance: Array, confidence: Array) -> Estimate:
    """Intervals for each entry of ``function(fitted, steering)``.

    ``steering`` is true when only the gradient is wanted, so that a function that is flat at the estimate can lend
    the slope of a neighbour.
    """
    fitted = chart.template
    centre = chart.to_regular(fitted)
    to_regular = jax.jacfwd(lambda entries: chart.to_regular(chart.fill(entries, fitted)))(chart.entries(fitted))
    covariance = to_regular @ covariance @ to_regular.T
    lowest, highest = (jnp.asarray(bound, centre.dtype) for bound in chart.box())
    low, high = jnp.minimum(lowest + _INSET - centre, 0), jnp.maximum(highest - _INSET - centre, 0)
    radius = ndtri((1 + confidence) / 2)

    # The gradient is taken just inside, where a formula that is singular on the boundary still has one.
    inside = centre + jnp.clip(0, lowest + _INSET - centre, highest - _INSET - centre)
    shapes = jax.eval_shape(function, fitted, jnp.array(False))
    template, unravel = ravel_pytree(jax.tree.map(lambda leaf: jnp.zeros(leaf.shape), shapes))
    size = len(template)
    differentiate = jax.jacrev if size <= len(centre) else jax.jacfwd
    gradients = differentiate(lambda point: ravel_pytree(function(chart.from_regular(point), jnp.array(True)))[0])(
        inside
    )
    gradients = jnp.nan_to_num(gradients / jnp.abs(gradients).max(axis=1, keepdims=True))

    known = jnp.nan_to_num(covariance)
    ellipsoids, rounds = known[None], 1
    if chart.matrices():
        # From a singular matrix, most steps leave the valid set and are undone by the return to it. Steps that
        # keep its rank are therefore tried as well.
        degenerate = chart.is_degenerate(fitted)
        tangent = jax.lax.cond(degenerate, lambda: _keeping_rank(chart, centre, known), lambda: known)
        ellipsoids, rounds = jnp.stack([known, tangent]), 1 + degenerate  # type: ignore[assignment]

    def visit(task: Array, ends: Array) -> Array:
        """Task 0 is the estimate itself, and the others are each entry's two ends. One loop compiles one copy."""
        entry, sign = (task - 1) // 2 % size, 1 - 2 * (task % 2)
        step = _farthest(sign * gradients[entry], ellipsoids[jnp.maximum(task - 1, 0) // (2 * size)], low, high, radius)
        moved = select(task == 0, fitted, chart.nearest_valid(chart.from_regular(centre + step)))
        values = as_float(ravel_pytree(function(moved, jnp.array(False)))[0])
        return jnp.where(task == 0, values, ends.at[1, entry].min(values[entry]).at[2, entry].max(values[entry]))

    ends = jax.lax.fori_loop(0, 2 * size * rounds + 1, visit, jnp.zeros((3, size)))
    return Estimate(*map(unravel, ends.at[1:].add(0 * covariance.sum())))


def _keeping_rank(chart: Chart, centre: Array, covariance: Array) -> Array:
    held = jax.jacfwd(lambda point: chart.null_blocks(chart.from_regular(point)))(centre)
    pull = covariance @ held.T
    return covariance - pull @ pseudo_inverse(held @ pull)[0] @ pull.T
