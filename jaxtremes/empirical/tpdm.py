"""The tail pairwise dependence matrix (Cooley and Thibaud 2019)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtremes.empirical.angles import complete_rows, extremes, heavy_tailed, top_weights
from jaxtremes.margins.hill import top_count
from jaxtremes.numerics.arrays import as_float, map_in_chunks
from jaxtremes.numerics.data import Table, check_choice, checked_table


def tpdm(
    x: Any,
    k: int | None = None,
    quantile: float = 0.95,
    alpha: float = 2.0,
    method: str = "joint",
    margins: str | None = "ranks",
) -> Any:
    """The tail pairwise dependence matrix of x (n, d): Σ = (d/k) Σ_l θ_l^(α/2) (θ_l^(α/2))ᵀ.

    The θ_l = x_l/‖x_l‖_α are the angles of the k rows of largest norm on α-Fréchet margins; without ``k``, of those
    above the ``quantile`` of the norms. ``method="joint"`` uses the complete rows, warns of the others, and gives
    a positive semidefinite matrix of trace d. ``"pairwise"`` treats each pair of columns as a table of its own.
    """
    check_choice("method", method, ["joint", "pairwise"])
    table = checked_table(x, "x", min_columns=2)
    if method == "joint":
        return table.like_pairs(joint_tpdm(complete_rows(table), k, quantile, alpha, margins))
    roots = heavy_tailed(table, alpha, margins) ** (alpha / 2)
    seen = (roots == roots).astype(roots.dtype)
    return table.like_pairs(_pairwise_tpdm(as_float(roots), top_count((seen.T @ seen).astype(int), k, quantile)))


def joint_tpdm(table: Table, k: int | None, quantile: float, alpha: float, margins: str | None) -> Any:
    angles, weights = extremes(heavy_tailed(table, alpha, margins), k, quantile, alpha)
    roots = angles ** (alpha / 2)
    matrix = angles.shape[1] * (roots.T * weights) @ roots
    return (matrix + matrix.T) / 2


@jax.jit
def _pairwise_tpdm(roots: Array, counts: Array) -> Array:
    def entry(pair: tuple[Array, Array]) -> Array:
        first, second = roots[:, pair[0]], roots[:, pair[1]]
        square = first**2 + second**2
        return 2 * top_weights(square, counts[pair]) @ jnp.where(square > 0, first * second / square, 0)

    rows, columns = map(jnp.asarray, np.triu_indices(roots.shape[1], 1))
    entries = map_in_chunks(entry, (rows, columns), 16)
    return jnp.eye(roots.shape[1]).at[rows, columns].set(entries).at[columns, rows].set(entries)
