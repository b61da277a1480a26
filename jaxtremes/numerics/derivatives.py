"""Mixed derivatives and inverses of functions that users supply."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp

from jaxtremes.core.arrays import by_precision

MAX_DERIVATIVE_DIM = 6


def mixed_derivatives(function: Callable[[Array], Array], x: Array, steps: Array) -> Array:
    """Every derivative of first order in each of a subset of x's entries, times the product of their ``steps``.

    Entry i of the result (2^d,) belongs to the subset whose bits are those of i.
    """
    if len(x) > MAX_DERIVATIVE_DIM:
        raise ValueError(
            f"this model's joint density comes from differentiating its formula in every column, which is limited "
            f"to d = {MAX_DERIVATIVE_DIM}; got d = {len(x)}. Use the pairwise likelihood"
        )

    def extend(inner: Callable[[Array], Array], direction: Array) -> Callable[[Array], Array]:
        return lambda point: jnp.concatenate(jax.jvp(inner, (point,), (direction,)))

    def derivatives(point: Array) -> Array:
        return function(point)[None]

    for direction in jnp.diag(steps):
        derivatives = extend(derivatives, direction)  # type: ignore[assignment]
    return derivatives(x)


def log_partition_sums(log_blocks: Array) -> Array:
    """For each subset, the log of the sum over its partitions of the product of ``exp(log_blocks[block])``.

    Subsets are numbered by their bits. This is Faà di Bruno's formula for the derivatives of an exponential.
    """
    sums = jnp.zeros(1)
    while len(sums) < len(log_blocks):
        # The block that holds the newest element takes any part of the others, and the rest is partitioned.
        subset, part = np.ogrid[: len(sums), : len(sums)]
        terms = log_blocks[len(sums) + part] + sums[subset ^ part]
        sums = jnp.concatenate([sums, logsumexp(terms, axis=1, where=subset & part == part)])
    return sums


class _Root(NamedTuple):
    x: Array
    low: Array
    high: Array
    change: Array
    steps: Array


def solve_increasing(function: Callable[[Array], Array], target: Array, start: Array) -> Array:
    """The root of an increasing function of a logarithm, by bracketed Newton steps; twice differentiable."""
    reach = by_precision(80.0, 690.0)

    @jax.jit  # traced once for its three uses
    def with_slope(x: Array) -> tuple[Array, Array]:
        value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
        return value - target, slope

    def step(state: _Root) -> _Root:
        x, low, high, _, count = state
        error, slope = jax.lax.stop_gradient(with_slope(x))
        low, high = jnp.where(error < 0, x, low), jnp.where(error < 0, high, x)
        proposal = x - error / slope
        proposal = jnp.where((proposal >= low) & (proposal <= high), proposal, (low + high) / 2)
        return _Root(proposal, low, high, jnp.abs(proposal - x), count + 1)

    start = jnp.clip(jax.lax.stop_gradient(start), -reach, reach)
    one = jnp.ones_like(start)
    state = _Root(start, -reach * one, reach * one, one, jnp.array(0))
    x = jax.lax.while_loop(lambda s: (s.change > by_precision(1e-3, 1e-7)) & (s.steps < 80), step, state).x
    # Each differentiable step from the root doubles the order to which derivatives are right.
    for _ in range(2):
        error, slope = with_slope(x)
        correction = error / slope
        x -= jnp.where(jnp.abs(correction) < 1, correction, 0)
    return x
