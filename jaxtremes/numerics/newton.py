"""The optimiser for two or three parameters: damped Newton steps with no call to LAPACK."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxtremes.core.arrays import by_precision, float_info, select

_TRIALS = 200


def solve_small(matrix: Array, right: Array) -> tuple[Array, Array]:
    """Solve by unrolled elimination, with each pivot made positive; also say whether all were."""
    size = len(matrix)
    rows = [[matrix[i, j] for j in range(size)] for i in range(size)]
    values = list(right)
    definite = jnp.array(True)
    for i in range(size):
        definite &= rows[i][i] > 0
        rows[i][i] = jnp.maximum(jnp.abs(rows[i][i]), float_info().eps * (1 + jnp.abs(matrix[i, i])))
        for below in range(i + 1, size):
            ratio = rows[below][i] / rows[i][i]
            rows[below] = [entry - ratio * above for entry, above in zip(rows[below], rows[i], strict=True)]
            values[below] = values[below] - ratio * values[i]
    for i in reversed(range(size)):
        values[i] = (values[i] - sum(rows[i][j] * values[j] for j in range(i + 1, size))) / rows[i][i]
    return jnp.stack(values), definite


class NewtonState(NamedTuple):
    point: Array
    value: Array
    hessian: Array
    step: Array
    gain: Array
    converged: Array


class _Trials(NamedTuple):
    state: NewtonState
    trials: Array


def newton(
    expand: Callable[[Array], tuple[Array, Array, Array]],
    move: Callable[[Array, Array], Array],
    start: Array,
    size: int,
    skip: Array,
    max_step: float,
) -> NewtonState:
    """Minimise a loss from its value, gradient and Hessian; it may be NaN where infeasible.

    The derivatives at a point are with respect to the ``size`` entries of the step that
    ``move(point, step)`` takes from it.
    """
    tolerance = by_precision(1e-5, 1e-11)

    def trial(carry: _Trials) -> _Trials:
        state, trials = carry
        point = move(state.point, state.step)
        value, gradient, hessian = expand(point)
        step, definite = solve_small(hessian, -gradient)
        gain = -gradient @ step
        shrink = jnp.minimum(1, max_step / jnp.abs(step).max())
        noise = 16 * float_info().eps * (jnp.abs(value) + jnp.abs(hessian[0, 0]).clip(max=1e3))
        accepted = jnp.isfinite(value + gain) & (value <= state.value - 1e-4 * state.gain + noise)
        forward = NewtonState(point, value, hessian, shrink * step, shrink * gain, definite & (gain < tolerance))
        back = state._replace(step=state.step / 2, gain=state.gain / 2)
        return _Trials(select(accepted, forward, back), trials + 1)

    def unfinished(carry: _Trials) -> Array:
        state, trials = carry
        moving = (trials == 0) | (jnp.abs(state.step).max() > float_info().eps)
        return ~skip & ~state.converged & moving & (trials < _TRIALS)

    zero = jnp.zeros(size)
    state = NewtonState(start, zero[0] + jnp.inf, jnp.outer(zero, zero), zero, zero[0], jnp.array(False))
    # As one vector, the state is updated by one kernel and not by one for each field.
    flat, unravel = ravel_pytree(_Trials(state, jnp.array(0)))
    flat = jax.lax.while_loop(lambda at: unfinished(unravel(at)), lambda at: ravel_pytree(trial(unravel(at)))[0], flat)
    state = unravel(flat).state
    # The last step is known, and squares the remaining error for free.
    return state._replace(point=jnp.where(state.converged, move(state.point, state.step), state.point))
