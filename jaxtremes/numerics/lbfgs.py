"""The optimiser for likelihoods of any size: optax's L-BFGS, preconditioned by the exact Hessian."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jaxtremes.numerics.arrays import by_precision, float_info, select

_ROUNDS = 40
_MAX_MOVE = 0.7
_HALVINGS = 24


class Expansion(NamedTuple):
    """A function's value and two derivatives at a point, with whatever else came of computing them."""

    value: Array
    gradient: Array
    hessian: Array
    details: Any


class Minimum(NamedTuple):
    point: Array
    expansion: Expansion
    converged: Array


def minimize(
    loss: Callable[[Array], Array], expand: Callable[[Array], Expansion], start: Array, skip: Array, unit: Array
) -> Minimum:
    """Minimise a negative log likelihood over coordinates of order 1.

    Each round whitens the coordinates with the Hessian and runs L-BFGS in them. Convergence is judged by the gain
    that a Newton step still promises, in multiples of ``unit`` log likelihood, so neither an infeasible start nor a
    stalled line search can pass for a minimum. With ``skip`` the start is only expanded.
    """
    tolerance = unit * by_precision(1e-4, 1e-10)

    def one_round(state: tuple[Minimum, Array, Array]) -> tuple[Minimum, Array, Array]:
        (point, _, _), rounds, _ = state
        expansion = expand(point)
        finite = jnp.isfinite(expansion.value) & jnp.isfinite(expansion.hessian).all()
        curvatures, axes = jnp.linalg.eigh(jnp.where(finite, expansion.hessian, 0))
        flat = by_precision(1e-6, 1e-11) * jnp.abs(curvatures).max() + unit * by_precision(1e-3, 1e-6)
        whitener = axes * jax.lax.rsqrt(jnp.maximum(jnp.abs(curvatures), flat))
        slope = expansion.gradient @ whitener
        stationary = slope @ slope < tolerance
        saddle = stationary & (curvatures[0] < -1e3 * flat)
        converged = finite & stationary & ~saddle
        stop = converged | ~finite | skip | (rounds == _ROUNDS)
        move = _descend(lambda z: loss(point + whitener @ z), whitener, expansion.value, slope, tolerance, stop)
        move = jnp.where(saddle, 0.05 * axes[:, 0], whitener @ move)
        stop |= jnp.all(move == 0)
        return Minimum(jnp.where(stop, point, point + move), expansion, converged), rounds + 1, stop

    expand = jax.jit(expand)  # traced once for its shapes and its use
    blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), jax.eval_shape(expand, start))
    state = Minimum(start, blank, jnp.array(False)), jnp.array(0), jnp.array(False)
    return jax.lax.while_loop(lambda state: ~state[2], one_round, state)[0]


class _Descent(NamedTuple):
    point: Array
    value: Array
    slope: Array
    direction: Array
    halvings: Array
    memory: optax.OptState
    trials: Array
    done: Array


def _descend(
    loss: Callable[[Array], Array], whitener: Array, value: Array, slope: Array, tolerance: Array, done: Array
) -> Array:
    """L-BFGS from 0 with backtracking, as one flat loop so that the loss is compiled once."""
    lbfgs = optax.scale_by_lbfgs(memory_size=8, scale_init_precond=False)
    origin = jnp.zeros_like(slope)
    noise = 16 * float_info().eps * (jnp.abs(value) + 1e3)
    trial_limit = min(30 + len(slope) // 8, 100)

    def trial(state: _Descent) -> _Descent:
        step = -state.direction * jnp.minimum(1, _MAX_MOVE / jnp.abs(whitener @ state.direction).max())
        step *= 0.5**state.halvings
        point = state.point + step
        value, slope = jax.value_and_grad(loss)(point)
        accepted = jnp.isfinite(value + slope @ slope) & (value <= state.value + 1e-4 * step @ state.slope + noise)
        direction, memory = lbfgs.update(slope, state.memory, point)
        # Without positive curvature along the step, the memory is useless and a new Hessian is due.
        finished = (step @ (slope - state.slope) <= 0) | ~(slope @ direction > 0.1 * tolerance)
        finished |= state.trials >= trial_limit
        forward = _Descent(point, value, slope, direction, 0 * state.halvings, memory, state.trials + 1, finished)
        back = state._replace(halvings=state.halvings + 1, trials=state.trials + 1, done=state.halvings >= _HALVINGS)
        return select(accepted, forward, back)

    _, memory = lbfgs.update(slope, lbfgs.init(origin), origin)
    state = _Descent(origin, value, slope, slope, jnp.array(0), memory, jnp.array(0), done)
    return jax.lax.while_loop(lambda state: ~state.done, trial, state).point
