"""The Gamma random measure of every site's set at consecutive steps, by Bondesson's (1982) series.

The measure is a sum of jumps E·exp(−depth/α) at the points of a Poisson process, which has one point in a set for
each unit of depth. What lies below a depth is exp(−depth/α) times a fresh copy of the whole measure. That remainder is
drawn for each set separately, so every margin is exact, and only the remainder's dependence is lost.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxtremes.numerics.distributions.sampling import log_gamma

# The remainder is about exp(−6) of a rate that is as low as one in exp(14), and far less of any usual one.
_DEPTH, _DEPTH_A_SHAPE, _DEEPEST = 14, 6, 140
# Sets last past the final step. So many more slabs of time are drawn along with the others.
_SPARE = 32


class _Series(NamedTuple):
    key: Array
    depths: Array
    log_rates: Array


def log_measures(key: Array, sites: Float[Array, "d 2"], drift: Array, duration: Array, shape: Array, n: int) -> Array:
    """Draws (n, d) of the log measure. Step t has the time from t to t + ``duration``, and the unit discs about
    ``sites`` − t·``drift``. So the slab of time from u to u + 1 meets the steps u − k, in layers k = 0, 1, ..."""
    (dim, _), slabs = sites.shape, n + _SPARE
    layers = jnp.ceil(jnp.nan_to_num(duration)).astype(int)
    deepest = jnp.minimum(_DEPTH + _DEPTH_A_SHAPE * shape, _DEEPEST)
    low = sites.min(axis=0) + jnp.minimum((layers - 1) * drift, 0) - 1
    sides = sites.max(axis=0) + jnp.maximum((layers - 1) * drift, 0) + 1 - low
    # Points fall in a box round all discs, or in each disc in turn if that is less area.
    in_box = sides.prod() < np.pi * dim * layers
    spacing = duration / jnp.minimum(sides.prod() / np.pi, dim * layers)

    def add_points(first_slab: Array, state: _Series) -> _Series:
        """The next point of each slab."""
        key, uniform_key, disc_key = jax.random.split(state.key, 3)
        wait, size, time, *place = jax.random.uniform(uniform_key, (5, slabs))
        depths = state.depths - spacing * jnp.log1p(-wait)
        log_jumps = jnp.log(-jnp.log1p(-size)) - depths / shape
        disc = jax.random.randint(disc_key, (slabs,), 0, dim * layers)
        within = jnp.sqrt(place[0]) * jnp.stack([jnp.cos(2 * np.pi * place[1]), jnp.sin(2 * np.pi * place[1])])
        in_disc = sites[disc % dim] + (disc // dim)[:, None] * drift + within.T
        x, y = jnp.where(in_box, low + sides * jnp.stack(place, axis=1), in_disc).T[..., None]

        def add_layer(layer: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
            is_kept, log_rates = found
            east, north = (sites + layer * drift).T
            inside = ((x - east) ** 2 + (y - north) ** 2 < 1) & (layer + time < duration)[:, None]
            # A point from a disc counts only if that is the first to hold it.
            is_kept &= in_box | ~(inside & (layer * dim + np.arange(dim) < disc[:, None])).any(axis=1)
            counted = inside & (is_kept & (in_box | (layer >= disc // dim)))[:, None]
            rows = np.arange(n) + layer - first_slab
            jumps = jnp.where(counted, log_jumps[:, None], -jnp.inf)
            jumps = jumps.at[rows].get(mode="fill", fill_value=-np.inf, wrap_negative_indices=False)
            return is_kept, jnp.logaddexp(log_rates, jumps)

        return _Series(key, depths, jax.lax.fori_loop(0, layers, add_layer, (depths < deepest, state.log_rates))[1])

    def add_slabs(part: Array, log_rates: Array) -> Array:
        start = _Series(jax.random.fold_in(series_key, part), jnp.zeros(slabs), log_rates)
        return jax.lax.while_loop(
            lambda state: (state.depths < deepest).any(), lambda state: add_points(part * slabs, state), start
        ).log_rates

    series_key, rest_key = jax.random.split(key)
    remainder = log_gamma(rest_key, jnp.full((n, dim), shape)) - deepest / shape
    return jax.lax.fori_loop(0, -(-(n + layers - 1) // slabs), add_slabs, remainder + 0 * spacing)
