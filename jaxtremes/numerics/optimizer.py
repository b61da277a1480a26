"""The optimiser for dependence likelihoods: optax's L-BFGS, preconditioned by the exact Hessian."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from jaxtremes.core.arrays import by_precision, float_info, select

# With few parameters a new Hessian costs less than the steps it saves, so a round is L-BFGS's first step: Newton's.
MAX_NEWTON_SIZE = 32
_ROUNDS = 200
_MAX_MOVE = 0.7
_HALVINGS, _TRIALS = 24, 300


class Expansion(NamedTuple):
    """A function's value and two derivatives at a point, with whatever else came of computing them."""

    value: Array
    gradient: Array
    hessian: Array
    details: PyTree


class Minimum(NamedTuple):
    point: Array
    expansion: Expansion
    converged: Array


def value_gradient_hessian(function: Callable[[Array], Array], point: Array) -> tuple[Array, Array, Array]:
    """All three from one trace of the function."""

    def along(axis: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        return jax.jvp(jax.value_and_grad(function), (point,), (axis,))

    (value, gradient), (_, hessian) = jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(point)))
    return value, gradient, hessian


Model = Callable[[Array, Any], Callable[[Array], Array]]


def minimize(
    expand: Callable[[Array], Expansion], model: Model | None, start: Array, skip: Array, unit: Array
) -> Minimum:
    """Minimise a negative log likelihood over coordinates of order 1.

    Each round whitens the coordinates with the Hessian, and runs L-BFGS in them on ``model(point, details)``: a cheap
    approximation to the change in the loss, right to second order, that follows the bends of the coordinates.
    Convergence is judged by the gain that a Newton step still promises, in multiples of ``unit`` log likelihood, so
    neither an infeasible start nor a stalled line search can pass for a minimum. With ``skip`` nothing is searched,
    and without a ``model`` every round is a Newton step.
    """
    tolerance = unit * by_precision(1e-4, 1e-10)

    def one_round(state: _Search) -> _Search:
        point = state.point + state.step
        expansion = expand(point)
        # A quadrature's value and gradient disagree by its error, so the last small steps are left to the gradient.
        ceiling = state.value + 1e-5 * unit
        accepted = jnp.isfinite(expansion.hessian).all() & _improves(expansion.value, ceiling, state.promise)
        curvatures, axes = jnp.linalg.eigh(jnp.where(accepted, expansion.hessian, 0))
        flat = by_precision(1e-6, 1e-11) * jnp.abs(curvatures).max() + unit * by_precision(1e-3, 1e-6)
        whitener = axes * jax.lax.rsqrt(jnp.maximum(jnp.abs(curvatures), flat))
        slope = expansion.gradient @ whitener
        stationary = slope @ slope < tolerance
        saddle = stationary & (curvatures[0] < -1e3 * flat)
        converged = accepted & stationary & ~saddle
        if model is None or len(start) <= MAX_NEWTON_SIZE:
            move = -slope * _shrinkage(whitener, slope)
        else:
            idle = stationary | ~accepted | skip
            change = model(point, expansion.details)
            move = _descend(
                lambda z: change(point + whitener @ z),
                whitener,
                slope,
                jnp.maximum(tolerance, 1e-4 * slope @ slope),
                idle,
            )
        step = jnp.where(accepted, jnp.where(saddle, 0.05 * axes[:, 0], whitener @ move), state.step / 3)
        stop = converged | skip | (state.rounds == _ROUNDS) | ~(jnp.abs(step).max() > float_info().eps)
        onward = point, expansion.value, jnp.minimum(slope @ move, 0)
        kept = select(accepted, onward, (state.point, state.value, state.promise / 3))
        return _Search(kept[0], kept[1], kept[2], step, expansion, converged, state.rounds + 1, stop)

    expand = jax.jit(expand)  # traced once, for its shapes and for its use
    blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), jax.eval_shape(expand, start))
    no = jnp.array(False)
    state = _Search(start, blank.value + jnp.inf, blank.value, 0 * start, blank, no, jnp.array(0), no)
    state = jax.lax.while_loop(lambda state: ~state.stop, one_round, state)
    # The last step is known, and squares the remaining error for free.
    polish = state.converged & (jnp.abs(state.step).max() < 1e-4)
    return Minimum(jnp.where(polish, state.point + state.step, state.point), state.expansion, state.converged)


class _Search(NamedTuple):
    """The best point, its value, and the next step with the change in value that its slope promises."""

    point: Array
    value: Array
    promise: Array
    step: Array
    expansion: Expansion
    converged: Array
    rounds: Array
    stop: Array


def _improves(value: Array, previous: Array, promise: Array) -> Array:
    """Armijo's test, with room for rounding."""
    return jnp.isfinite(value) & (value <= previous + 1e-4 * promise + 16 * float_info().eps * (jnp.abs(value) + 1e3))


def _shrinkage(whitener: Array, direction: Array) -> Array:
    return jnp.minimum(1, _MAX_MOVE / jnp.abs(whitener @ direction).max())


class _Descent(NamedTuple):
    point: Array
    value: Array
    slope: Array
    direction: Array
    halvings: Array
    memory: PyTree
    trials: Array
    done: Array


def _descend(loss: Callable[[Array], Array], whitener: Array, slope: Array, tolerance: Array, done: Array) -> Array:
    """L-BFGS from 0 with backtracking, as one flat loop so that the loss is compiled once."""
    import optax  # slow to import, and small models never get here

    lbfgs = optax.scale_by_lbfgs(memory_size=8, scale_init_precond=False)
    origin = jnp.zeros_like(slope)

    def trial(state: _Descent) -> _Descent:
        step = -state.direction * _shrinkage(whitener, state.direction) * 0.5**state.halvings
        point = state.point + step
        value, slope = jax.value_and_grad(loss)(point)
        accepted = jnp.isfinite(slope @ slope) & _improves(value, state.value, step @ state.slope)
        direction, memory = lbfgs.update(slope, state.memory, point)
        # Without positive curvature along the step, the memory is useless and a new Hessian is due.
        finished = (step @ (slope - state.slope) <= 0) | ~(slope @ direction > 0.1 * tolerance)
        finished |= (state.trials >= _TRIALS) | (jnp.abs(whitener @ point).max() > _MAX_MOVE)
        forward = _Descent(point, value, slope, direction, 0 * state.halvings, memory, state.trials + 1, finished)
        back = state._replace(halvings=state.halvings + 1, trials=state.trials + 1, done=state.halvings >= _HALVINGS)
        return select(accepted, forward, back)

    _, memory = lbfgs.update(slope, lbfgs.init(origin), origin)
    state = _Descent(origin, origin[0], slope, slope, jnp.array(0), memory, jnp.array(0), done)
    return jax.lax.while_loop(lambda state: ~state.done, trial, state).point
