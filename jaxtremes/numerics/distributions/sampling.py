"""Rejection samplers that work on whole blocks at once, which is many times faster on a CPU."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

_BLOCK = 4096
MAX_PROPOSED = 2 * 10**10


@jax.custom_jvp
def _with_shape_derivative(shapes: Array, log_draws: Array) -> Array:
    return log_draws


@_with_shape_derivative.defjvp
def _shape_derivative(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    shapes, log_draws = primals
    draws = jnp.exp(log_draws)
    return log_draws, tangents[0] * jax.lax.random_gamma_grad(shapes, draws) / draws


class _Block(NamedTuple):
    key: Array
    draws: Array
    waiting: Array


def log_gamma(key: Array, shapes: Array) -> Array:
    """The logarithm of one Gamma draw for each entry of ``shapes``; −∞ for a shape of 0. Differentiable.

    Marsaglia and Tsang's rejection at shape + 1, on whole blocks at once, times U^(1/shape).
    """
    reject_key, boost_key = jax.random.split(key)
    size = min(_BLOCK, max(shapes.size, 1))
    blocks = jnp.pad(jax.lax.stop_gradient(shapes).ravel() + 2 / 3, (0, -shapes.size % size), constant_values=1)

    def draw_block(inputs: tuple[Array, Array]) -> Array:
        key, mode = inputs

        def attempt(state: _Block) -> _Block:
            key, draws, waiting = state
            key, normal_key, uniform_key = jax.random.split(key, 3)
            normal = jax.random.normal(normal_key, (size,))
            step = normal * jax.lax.rsqrt(9 * mode)
            log_cube = 3 * jnp.log1p(step)
            log_ratio = normal**2 / 2 + mode * (log_cube - step * (3 + step * (3 + step)))
            accepted = waiting & (jax.random.uniform(uniform_key, (size,)) < jnp.exp(log_ratio))
            return _Block(key, jnp.where(accepted, log_cube, draws), waiting & ~accepted)

        start = _Block(key, jnp.zeros(size), jnp.isfinite(mode) & (mode > 0))
        return jnp.log(mode) + jax.lax.while_loop(lambda state: state.waiting.any(), attempt, start).draws

    blocks = blocks.reshape(-1, size)
    log_draws = jax.lax.map(draw_block, (jax.random.split(reject_key, len(blocks)), blocks))
    log_draws = _with_shape_derivative(shapes + 1, log_draws.ravel()[: shapes.size].reshape(shapes.shape))
    boost = jax.random.exponential(boost_key, shapes.shape) / jnp.where(shapes > 0, shapes, 1)
    return jnp.where(shapes == 0, -jnp.inf, log_draws - boost)


class _Kept(NamedTuple):
    key: Array
    draws: Array
    filled: Array
    rounds: Array


def by_rejection(key: Array, n: int, dim: int, propose: Callable[[Array, int], tuple[Array, Array]]) -> Array:
    """n draws (n, d), where ``propose(key, size)`` gives candidates and the log of each one's chance to be kept.

    Rows still empty after ``MAX_PROPOSED`` values are NaN.
    """
    size = max(min(4 * n, 2**16 // dim), 256)

    def attempt(state: _Kept) -> _Kept:
        key, draws, filled, rounds = state
        key, propose_key, keep_key = jax.random.split(key, 3)
        candidates, log_chance = propose(propose_key, size)
        kept = jax.random.uniform(keep_key, (size,)) < jnp.exp(log_chance)
        slots = jnp.where(kept, filled + jnp.cumsum(kept) - 1, n)
        return _Kept(key, draws.at[slots].set(candidates, mode="drop"), filled + kept.sum(), rounds + 1)

    start = _Kept(key, jnp.full((n, dim), jnp.nan), jnp.array(0), jnp.array(0))
    most_rounds = MAX_PROPOSED // (size * dim)
    return jax.lax.while_loop(lambda s: (s.filled < n) & (s.rounds < most_rounds), attempt, start).draws
