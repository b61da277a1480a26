"""Intervals for any function of a fit.

Each end is the function's most extreme value on the parameters' confidence ellipsoid, inside the parameter space, as
found by steps along its gradient. For a linear function this is the Wald interval. Unlike it, it
does not depend on the function's scale, keeps a probability in [0, 1], and is one-sided on a boundary.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.special import ndtri

from jaxtremes.core.arrays import as_float, float_info, select
from jaxtremes.core.results import Estimate
from jaxtremes.inference.solution import Fitted
from jaxtremes.numerics.implicit import constant, moving_with
from jaxtremes.numerics.linalg import pseudo_inverse
from jaxtremes.parameters.chart import Chart

# How far inside the box an end stays, so that no column is left without a distribution.
_INSET = 1e-6
_ESTIMATE, _SLOPE = 0, 1
# Each end gets two steps to the ellipsoid's edge. If they gain less than this share of what the slope promised, the
# function bends back, and shorter steps follow.
_BOLD, _ATTEMPTS, _LEAST_GAIN = 2, 18, 0.4


class _Visit(NamedTuple):
    """The value and both ends so far; the slope at the estimate, normalised and as it is; and the last attempt."""

    task: Array
    ends: Array
    first: Array
    gradient: Array
    promise: Array
    step: Array
    slope: Array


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


def regular_covariance(chart: Chart, covariance: Array) -> Array:
    """The covariance of a chart's entries, in its regular coordinates."""
    jacobian = jax.jacfwd(lambda entries: chart.to_regular(chart.fill(entries, chart.template)))(
        chart.entries(chart.template)
    )
    return jacobian @ covariance @ jacobian.T


def interval(function: Callable[[Fitted, Array], Any], chart: Chart, covariance: Array, confidence: Array) -> Estimate:
    """Intervals for each entry of ``function(fitted, steering)``.

    ``steering`` is true when only the gradient is wanted, so that a function that is flat at the estimate can lend
    the slope of a neighbour. To differentiation, an interval's ends move with its value.
    """
    traced = eqx.filter_closure_convert(function, chart.template, jnp.array(False))
    moving, held = traced(chart.template, jnp.array(False)), constant(traced)
    chart, covariance = Chart(constant(chart.template), chart.free), constant(covariance)
    fitted = chart.template
    centre = chart.to_regular(fitted)
    covariance = regular_covariance(chart, covariance)
    lowest, highest = (jnp.asarray(bound, centre.dtype) for bound in chart.box())
    low, high = jnp.minimum(lowest + _INSET - centre, 0), jnp.maximum(highest - _INSET - centre, 0)
    radius = ndtri((1 + confidence) / 2)

    # The first gradient is taken just inside, where a formula that is singular on the boundary still has one.
    inward = jnp.clip(0, lowest + _INSET - centre, highest - _INSET - centre)
    template, unravel = ravel_pytree(jax.tree.map(as_float, moving))

    known = jnp.nan_to_num(covariance)
    ellipsoids, rounds = known[None], jnp.array(1)
    if chart.matrices():
        # From a singular matrix, most steps leave the valid set and are undone by the return to it. Steps that
        # keep its rank are therefore tried as well.
        degenerate = chart.is_degenerate(fitted)
        tangent = jax.lax.cond(degenerate, lambda: _keeping_rank(chart, centre, known), lambda: known)
        ellipsoids, rounds = jnp.stack([known, tangent]), rounds + degenerate

    def probe(step: Array, entry: Array, task: Array) -> Array:
        moved = chart.from_regular(centre + step)
        valid = select(task == _ESTIMATE, fitted, chart.nearest_valid(jax.lax.stop_gradient(moved)))
        return as_float(ravel_pytree(held(moving_with(moved, valid), task == _SLOPE))[0][entry])

    def of_entry(entry: Array) -> Array:
        """One loop visits the estimate, takes its slope and searches for each end, so one copy is compiled."""

        def visit(state: _Visit) -> _Visit:
            side, attempt = jnp.divmod(jnp.maximum(state.task - _SLOPE - 1, 0), _ATTEMPTS)
            sign, careful = 1 - 2 * (side % 2), attempt >= _BOLD
            direction = jnp.where(attempt > _BOLD, state.slope, state.first + (attempt == 1) * state.slope)
            target = _farthest(sign * direction, ellipsoids[side // 2], low, high, radius)
            # Frank and Wolfe's steps, from the estimate again.
            origin = jnp.where(attempt > _BOLD, state.step, 0)
            step = jnp.where(careful, origin + 2 * (target - origin) / (attempt + 3), target)
            value, gradient = jax.value_and_grad(probe)(
                jnp.where(state.task <= _SLOPE, inward, step), entry, state.task
            )
            slope = jnp.nan_to_num(gradient / jnp.abs(gradient).max())
            slope *= jax.lax.rsqrt(slope @ known @ slope + float_info().tiny)
            widened = jnp.where(state.task == _SLOPE, state.ends, state.ends.at[1].min(value).at[2].max(value))
            ends = jnp.where(state.task == _ESTIMATE, value, widened)
            first, raw = select(state.task == _SLOPE, (slope, gradient), (state.first, state.gradient))
            promise = jnp.where(attempt == 0, sign * raw @ step, state.promise)
            overshot = sign * (jnp.where(sign > 0, ends[2], ends[1]) - ends[0]) < _LEAST_GAIN * promise
            task = state.task + 1 + ((attempt == _BOLD - 1) & ~overshot) * (_ATTEMPTS - _BOLD)
            return _Visit(task, ends, first, raw, promise, step, slope)

        zero = 0 * centre
        start = _Visit(jnp.array(_ESTIMATE), jnp.zeros(3), zero, zero, zero[0], zero, zero)
        return jax.lax.while_loop(lambda state: state.task < 2 + 2 * _ATTEMPTS * rounds, visit, start).ends

    ends = jax.lax.map(of_entry, jnp.arange(len(template))).T
    return Estimate(*(unravel(moving_with(template, end)) for end in ends.at[1:].add(0 * covariance.sum())))


def _keeping_rank(chart: Chart, centre: Array, covariance: Array) -> Array:
    held = jax.jacfwd(lambda point: chart.null_blocks(chart.from_regular(point)))(centre)
    pull = covariance @ held.T
    return covariance - pull @ pseudo_inverse(held @ pull)[0] @ pull.T
