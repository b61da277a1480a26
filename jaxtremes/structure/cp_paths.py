"""A triangular completely positive factor, one variable at a time (Kiriliouk and Zhou 2022)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtremes.core.arrays import by_precision


class _Elimination(NamedTuple):
    rest: Array
    remaining: Array


def path_factor(matrix: Array, key: Array, path: Array, greedy: Array) -> Array:
    """Eliminate the variables in the order ``path``. Where that is negative, take the variable of smallest excess D
    if ``greedy``, and otherwise any with D ≤ 1, which keeps the factor exact."""
    dim, zero = len(matrix), by_precision(1e-6, 1e-13) * matrix.max()

    def step(state: _Elimination, inputs: tuple[Array, Array]) -> tuple[_Elimination, Array]:
        rest, remaining = state

        def excess(pivot: Array) -> Array:
            """How many times too much the pivot's column would take from some entry."""
            column = rest[pivot].at[pivot].set(0)
            taken = jnp.outer(column, column) / jnp.maximum(rest[pivot, pivot], zero)
            return jnp.where(taken > zero, taken / rest, 0).max()

        excesses = jnp.where(remaining, jnp.minimum(jax.lax.map(excess, jnp.arange(dim)), 1 / zero**2), jnp.inf)
        lottery = jnp.where((excesses <= 1) & ~greedy, -jax.random.uniform(inputs[0], (dim,)), excesses)
        pivot = jnp.where(inputs[1] < 0, jnp.argmin(lottery), inputs[1])
        size = jnp.sqrt(jnp.maximum(excess(pivot), 1) * rest[pivot, pivot])
        column = jnp.where(rest[pivot, pivot] > zero, (rest[pivot] / size).at[pivot].set(size), 0)
        remaining = remaining.at[pivot].set(False)
        left = rest - jnp.outer(column, column)
        return _Elimination(jnp.where(remaining[:, None] & remaining & (left > zero), left, 0), remaining), column

    factor = jax.lax.scan(step, _Elimination(matrix, jnp.ones(dim, bool)), (jax.random.split(key, dim), path))[1].T
    return jnp.where(jnp.isfinite(factor).all(), factor, jnp.nan)
