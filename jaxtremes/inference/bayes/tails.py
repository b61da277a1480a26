"""A GPD's or GEV's scale and location by where the extreme observations lie in it.

For any shape, the exponential or Gumbel levels of the largest and smallest values can be anything, so these
coordinates never leave the data outside the support, and have no wall for a chain to hit.
"""

import jax.numpy as jnp
from jax import Array

from jaxtremes.numerics.special import generalized_exp, generalized_log


def from_levels(u: Array, shape: Array, lowest: Array | None, highest: Array) -> tuple[dict[str, Array], Array]:
    """The scale and, with a ``lowest`` value, the location; and log |∂(those)/∂u|. Each takes a slice of u."""
    parts = u.reshape(-1, *highest.shape)
    gap = jnp.exp(parts[0])
    stretch = generalized_exp(gap, shape)
    if lowest is None:
        scale = highest / stretch
        return {"scale": scale}, (jnp.log(scale / stretch) + shape * gap + parts[0]).sum()
    scale = (highest - lowest) / stretch * jnp.exp(-shape * parts[1])
    log_slope = 2 * jnp.log(scale) - jnp.log(stretch) + shape * (gap + parts[1]) + parts[0]
    return {"scale": scale, "loc": lowest - scale * generalized_exp(parts[1], shape)}, log_slope.sum()


def to_levels(loc: Array | None, scale: Array, shape: Array, lowest: Array | None, highest: Array) -> Array:
    if loc is None or lowest is None:
        return jnp.log(generalized_log(highest / scale, shape)).ravel()
    low, high = (generalized_log((end - loc) / scale, shape) for end in (lowest, highest))
    return jnp.stack([jnp.log(high - low), low]).ravel()
