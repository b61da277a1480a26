"""The minimum spanning tree."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.core.types import AnyArray


class _Growth(NamedTuple):
    """For each column: whether it is in the tree, its nearest column there, and how far that is."""

    inside: Array
    parent: Array
    distance: Array


@compiled
def spanning_tree(lengths: Float[AnyArray, "d d"]) -> Bool[Array, "d d"]:
    """The adjacency of the shortest tree, by Prim's algorithm."""
    lengths, columns = jnp.asarray(lengths), jnp.arange(len(lengths))

    def grow(_: int, state: _Growth) -> _Growth:
        new = jnp.argmin(jnp.where(state.inside, jnp.inf, state.distance))
        inside = state.inside | (columns == new)
        nearer = ~inside & (lengths[new] < state.distance)
        return _Growth(inside, jnp.where(nearer, new, state.parent), jnp.where(nearer, lengths[new], state.distance))

    parent = jax.lax.fori_loop(1, len(lengths), grow, _Growth(columns == 0, 0 * columns, lengths[0])).parent
    links = (parent[:, None] == columns) & (columns[:, None] > 0)
    return links | links.T
