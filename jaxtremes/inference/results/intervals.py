"""Intervals for any function of a fit.

Each end is the function's most extreme value on the parameters' confidence ellipsoid, inside the parameter space, as
found by steps along its gradient. For a linear function this is the Wald interval. Unlike it, it
does not depend on the function's scale, keeps a probability in [0, 1], and is one-sided on a boundary.

A joint probability follows its rarest column, so noise between the columns' tails lowers it wherever they are alike: it
lies on a ridge. The ellipsoid does not allow for that, so the mean fall across the ridge is measured at an end, and
added to it. That of "any" lies in a valley, which moves the lower end instead.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxtremes.core.arrays import as_float, float_info, select
from jaxtremes.core.results import Estimate
from jaxtremes.inference.likelihood.region import Region
from jaxtremes.inference.solution import Fitted
from jaxtremes.numerics.implicit import constant, moving_with, traced_once
from jaxtremes.numerics.linalg import pseudo_inverse
from jaxtremes.parameters.chart import Chart
from jaxtremes.parameters.declared import get

# How far inside the box an end stays, so that no column is left without a distribution.
_INSET = 1e-6
_ESTIMATE, _SLOPE = 0, 1
# Each end gets two steps to the ellipsoid's edge. If they gain less than this share of what the slope promised, the
# function bends back, and shorter steps follow.
_BOLD, _ATTEMPTS, _LEAST_GAIN = 2, 18, 0.4
_PROBES, _RIDGE = 4, 1e-4
_ORTHOGONAL_SIGNS = np.array([[1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1], [1, 1, 1, 1]])


class _Visit(NamedTuple):
    """The value and both ends so far; the slope at the estimate, normalised and as it is; the last attempt; and
    for the upper and lower end, its step, its gradient and the function's mean fall around it."""

    task: Array
    ends: Array
    first: Array
    gradient: Array
    promise: Array
    step: Array
    slope: Array
    end_steps: Array
    end_gradients: Array
    falls: Array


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


def _across(gradient: Array, covariance: Array, tails: np.ndarray, probe: Array) -> Array:
    """One of four steps that move the columns' tails against each other, as their errors do, and leave a linear
    function as it is."""
    dim, places = tails.shape[1], tails.ravel()
    own, blocks = gradient[tails], covariance[np.ix_(places, places)].reshape(2, dim, 2, dim)
    sizes = jnp.abs(own).max(axis=0)
    own = jnp.nan_to_num(own / sizes)
    products = (own[:, :, None, None] * blocks * own).sum(axis=(0, 2))
    active = jnp.diagonal(products) > 0
    inverse = jnp.where(active, jax.lax.rsqrt(jnp.diagonal(products)), 0)
    correlation = jnp.where(np.eye(dim, dtype=bool), 1 + _RIDGE, products * jnp.outer(inverse, inverse))
    # Orthogonal signs give a quadratic's mean exactly for up to four columns; fixed random ones serve for more.
    signs = np.vstack([_ORTHOGONAL_SIGNS, np.random.default_rng(0).choice([-1, 1], (dim, _PROBES))])
    noise = jnp.linalg.cholesky(correlation) @ jnp.asarray(signs, own.dtype)[jnp.cumsum(active) - 1, probe]
    slopes = jnp.where(active, sizes / sizes.max() / inverse, 0)
    noise -= correlation @ slopes * (slopes @ noise) / (slopes @ correlation @ slopes)
    directions = (jnp.diagonal(blocks, axis1=1, axis2=3) * own).sum(axis=1) * inverse
    return jnp.zeros_like(gradient).at[tails].set(jnp.nan_to_num(directions * noise))


def interval(function: Callable[[Fitted, Array], Any], chart: Chart, region: Region) -> Estimate:
    """Intervals for each entry of ``function(fitted, steering)``.

    ``steering`` is true when only the gradient is wanted, so that a function that is flat at the estimate can lend
    the slope of a neighbour. To differentiation, an interval's ends move with its value.
    """
    traced = traced_once(function, chart.template, jnp.array(False))
    moving, held = traced(chart.template, jnp.array(False)), constant(traced)
    chart, (covariance, radius, shift, tails) = Chart(constant(chart.template), chart.free), constant(region)
    fitted = chart.template
    centre = chart.to_regular(fitted)
    lowest, highest = (jnp.asarray(bound, centre.dtype) for bound in chart.box())
    low, high = jnp.minimum(lowest + _INSET - centre, 0), jnp.maximum(highest - _INSET - centre, 0)

    # The first gradient is taken just inside, where a formula that is singular on the boundary still has one.
    inward = jnp.clip(0, lowest + _INSET - centre, highest - _INSET - centre)
    template, unravel = ravel_pytree(jax.tree.map(as_float, moving))

    known = jnp.nan_to_num(covariance)
    ellipsoids, rounds = known[None], jnp.array(1)
    # The only singular matrix of a pair lies on the box, which every step respects.
    if any(len(get(fitted, path)) > 2 for path in chart.matrices()):
        # From a singular matrix, most steps leave the valid set and are undone by the return to it. Steps that
        # keep its rank are therefore tried as well.
        degenerate = chart.is_degenerate(fitted)
        tangent = jax.lax.cond(degenerate, lambda: _keeping_rank(chart, centre, known), lambda: known)
        ellipsoids, rounds = jnp.stack([known, tangent]), rounds + degenerate
    searches = 2 + 2 * _ATTEMPTS * rounds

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
            point = jnp.where(state.task <= _SLOPE, inward, shift + step)
            if tails is not None:
                end, turn = jnp.divmod(jnp.maximum(state.task - searches, 0), _PROBES)
                aside = state.end_steps[end] + _across(state.end_gradients[end], known, tails, turn)
                point = jnp.where(state.task >= searches, aside, point)
            value, gradient = jax.value_and_grad(probe)(point, entry, state.task)
            slope = jnp.nan_to_num(gradient / jnp.abs(gradient).max())
            slope *= jax.lax.rsqrt(slope @ known @ slope + float_info().tiny)
            widened = jnp.where(state.task == _SLOPE, state.ends, state.ends.at[1].min(value).at[2].max(value))
            ends = jnp.where(state.task == _ESTIMATE, value, widened)
            first, raw = select(state.task == _SLOPE, (slope, gradient), (state.first, state.gradient))
            promise = jnp.where(attempt == 0, sign * raw @ point, state.promise)
            overshot = sign * (jnp.where(sign > 0, ends[2], ends[1]) - ends[0]) < _LEAST_GAIN * promise
            task = state.task + 1 + ((attempt == _BOLD - 1) & ~overshot) * (_ATTEMPTS - _BOLD)
            searched = _Visit(task, ends, first, raw, promise, step, slope, *state[-3:])
            if tails is None:
                return searched
            better = ((state.task > _SLOPE) & jnp.stack([value > state.ends[2], value < state.ends[1]]))[:, None]
            searched = searched._replace(
                end_steps=jnp.where(better, point, state.end_steps),
                end_gradients=jnp.where(better, jnp.nan_to_num(gradient), state.end_gradients),
            )
            # A step that leaves a tail's range falls for ever; it counts as no more than the ellipsoid's own reach.
            reach = radius * jnp.sqrt(state.end_gradients[end] @ known @ state.end_gradients[end])
            fall = jnp.clip(jnp.nan_to_num(state.ends[2 - end] - value), -reach, reach)
            falls = state.falls.at[end].add(fall / _PROBES)
            on_ridge = (end == 0) & (turn == _PROBES - 1) & (falls[0] > 0)
            probed = state._replace(task=state.task + 1 + on_ridge * _PROBES, falls=falls)
            return select(state.task >= searches, probed, searched)

        zero, both = 0 * centre, jnp.zeros((2, len(centre)), centre.dtype)
        start = _Visit(jnp.array(_ESTIMATE), jnp.zeros(3), zero, zero, zero[0], zero, zero, both, both, both[:, 0])
        tasks = searches + 2 * _PROBES * (tails is not None)
        found = jax.lax.while_loop(lambda state: state.task < tasks, visit, start)
        return found.ends.at[1].add(jnp.minimum(found.falls[1], 0)).at[2].add(jnp.maximum(found.falls[0], 0))

    ends = jax.lax.map(of_entry, jnp.arange(len(template))).T
    return Estimate(*(unravel(moving_with(template, end)) for end in ends.at[1:].add(0 * covariance.sum())))


def _keeping_rank(chart: Chart, centre: Array, covariance: Array) -> Array:
    held = jax.jacfwd(lambda point: chart.null_blocks(chart.from_regular(point)))(centre)
    pull = covariance @ held.T
    return covariance - pull @ pseudo_inverse(held @ pull)[0] @ pull.T
