"""Heaps of equal values, such as dry days, on the Laplace scale.

Left on one rank, a heap has no spread. A column that falls into it as another rises would seem to close in on that
point, which takes b far below 0 and leaves no chance of a high value. So each of its cells is drawn among the heap's
ranks, given the rest of its row, under a Gaussian copula that is fitted along the way (stochastic EM).
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr
from jaxtyping import Float

from jaxtremes.core.arrays import as_float
from jaxtremes.margins.ranks import observed_count
from jaxtremes.models.conditional.laplace import to_laplace
from jaxtremes.models.conditional.record import uniforms
from jaxtremes.numerics.special import normal_quantile

# A value that more than this share of a column has is a heap, and not just rounded.
_HEAP = 0.1
_SWEEPS, _RIDGE, _EDGE = 12, 0.01, 1e-6


def heaps_spread(rows: Float[Array, "n d"], bounds: tuple[Array, Array]) -> Float[Array, "n d"]:
    """``bounds`` are those of ``rank_bounds``."""
    ties, count, seen = bounds[1] - bounds[0], as_float(observed_count(rows)), rows == rows
    in_heap, dim = (ties > 1) & (ties > _HEAP * count), rows.shape[1]

    def spread() -> Array:
        # Every cell is drawn within its ranks, and a gap anywhere.
        shares = jnp.where(seen, (jnp.stack(bounds) + 0.5) / (count + 1), jnp.array([_EDGE, 1 - _EDGE])[:, None, None])
        ends, used = normal_quantile(shares), seen.any(axis=1)

        def redraw(turn: Array, precision: Array, j: Array, scores: Array) -> Array:
            pull, step = precision[j], turn * dim + j
            mean, sd = scores[:, j] - scores @ pull / pull[j], jax.lax.rsqrt(pull[j])
            low, high = ndtr((ends[..., j] - mean) / sd)
            # Negative numbers are no replicate's.
            share = jnp.clip(low + (high - low) * uniforms(-1 - step, jnp.arange(len(rows))), _EDGE, 1 - _EDGE)
            return scores.at[:, j].set(used * jnp.clip(mean + sd * normal_quantile(share), *ends[..., j]))

        def sweep(turn: Array, scores: Array) -> Array:
            precision = jnp.linalg.inv(scores.T @ scores / used.sum() + _RIDGE * jnp.eye(dim))
            return jax.lax.fori_loop(0, dim, partial(redraw, turn, precision), scores)

        scores = jax.lax.fori_loop(0, _SWEEPS, sweep, ends.mean(axis=0))
        return jnp.where(in_heap, to_laplace(-jnp.log(ndtr(-scores))), rows)

    return jax.lax.cond(in_heap.any(), spread, lambda: rows)
