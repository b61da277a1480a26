"""Pickands' dependence function of block maxima, without a model."""

from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxtremes.core.arrays import as_float, map_in_chunks
from jaxtremes.core.data import as_points, check_choice, check_simplex, checked_table
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.core.types import Points, TableLike
from jaxtremes.empirical.angles import complete_rows
from jaxtremes.margins.standardize import to_scale


def pickands(x: TableLike, w: Points, *, method: Literal["cfg", "pickands"] = "cfg") -> Float[Array, "*batch"]:
    """Estimate A(w) from block maxima x (n, d), for weights (..., d) that sum to 1.

    With ξ = min_j −log(U_j)/w_j on the ranks U, which is exponential with rate A(w), "pickands" inverts the mean of
    ξ, and "cfg" (Capéraà, Fougères and Genest) its geometric mean. Both are corrected to be 1 at the corners, and kept
    between max w and 1. Neither need be convex.
    """
    check_choice("method", method, ["cfg", "pickands"])
    table = complete_rows(checked_table(x, "x", min_columns=2))
    weights = as_points(w, table.values.shape[1], "w")
    check_simplex("w", weights)
    return _estimate(as_float(to_scale(table, "frechet", 1.0, "ranks")), weights, method)


@compiled
def _estimate(z: Array, weights: Array, method: str) -> Array:
    def mean(largest: Array) -> Array:
        return jnp.nanmean(jnp.log(largest) if method == "cfg" else 1 / largest, axis=0)

    corners = mean(z)

    def at(w: Array) -> Array:
        corrected = mean((z * w).max(axis=1)) - w @ corners
        return jnp.clip(jnp.exp(corrected) if method == "cfg" else 1 / (1 + corrected), w.max(), 1)

    points = weights.reshape(-1, z.shape[1])
    return map_in_chunks(at, points, max(2**20 // int(np.prod(z.shape)), 1)).reshape(weights.shape[:-1])
