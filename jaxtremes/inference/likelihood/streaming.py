"""The likelihood of traced data, whose counts of exceedances are known only when it runs.

There has to be room for every row in each kind of term. So the terms are taken a block at a time, and the blocks past
the last term in use are skipped.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtremes.inference.likelihood.terms import Groups, Layout, Places, place_terms

# More blocks would waste less room, but even a skipped one has its price in a gradient.
_MOST_BLOCKS = 48
SMALLEST_BLOCK = 64


def sum_over_blocks(
    log_likelihood: Callable[[Layout, Places], Array], layout: Layout, groups: Groups, x: Array, thresholds: Array
) -> Array:
    """The sum of ``log_likelihood`` over parts of the terms. No two ``groups`` may share their columns."""
    if layout.cost == 1:
        layout = layout._replace(kinds=tuple("sided" if kind == "conditional" else kind for kind in layout.kinds))
    n, kinds = len(x), len(layout.kinds)
    size = min(max(-(-n // _MOST_BLOCKS), SMALLEST_BLOCK), layout.capacities[0])
    blocks, lists = -(-n // size), [2 if kind == "sided" else 1 for kind in layout.kinds[:-1]]
    whole = layout._replace(capacities=(*(count * blocks * size for count in lists), 1))
    rows, censored = place_terms(whole, groups, *jax.lax.stop_gradient((x, thresholds)))

    def only(index: int, capacity: int) -> Layout:
        return layout._replace(capacities=tuple((capacity * (np.arange(kinds) == index)).tolist()))

    # A loop of fixed length, unlike one that stops early, can be differentiated in reverse.
    @partial(jax.checkpoint, static_argnums=0, prevent_cse=False)
    def of_block(index: int, rows: Array) -> Array:
        part = partial(log_likelihood, only(index, rows.shape[1]), Places(rows, censored))
        return jax.lax.cond((rows < n).any(), part, lambda: jnp.zeros((), x.dtype))

    total = log_likelihood(only(kinds - 1, 1), Places(rows[:, -1:], censored))
    for index, (_, part) in enumerate(whole.slices()[:-1]):
        stacked = jnp.moveaxis(rows[:, part].reshape(len(rows), -1, blocks, size), 2, 0)
        total += jax.lax.map(partial(of_block, index), stacked.reshape(blocks, len(rows), -1)).sum()
    return total
