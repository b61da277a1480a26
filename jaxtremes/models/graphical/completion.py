"""The variogram with given values on a graph's edges, and a precision that is 0 elsewhere."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_factor, cho_solve
from jaxtyping import Float

from jaxtremes.core.arrays import as_float, backend, by_precision, is_concrete, on_host, roomy
from jaxtremes.core.data import Table, as_table
from jaxtremes.core.matrices import symmetry_fault
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.core.runtime.jax_settings import exact_products
from jaxtremes.core.runtime.memory import check_memory
from jaxtremes.core.types import AnyArray, ByPair, MatrixLike
from jaxtremes.models.graphical.edges import EdgesLike, Ends, checked_ends, in_words
from jaxtremes.numerics.linalg import hyperplane_inverse, variogram_of

_NEWTON_STEPS, _RESCALINGS = 300, 10
# A Newton decrement below 1 proves that there is a maximum; below this, the next one is under a fifth of it.
_NEAR = 0.1


def laplacian(weights: Float[Array, " e"], ends: AnyArray, dim: int) -> Float[Array, "d d"]:
    """Θ, with −``weights`` on the edges and rows that sum to 0."""
    links = jnp.zeros((dim, dim), weights.dtype).at[ends[:, 0], ends[:, 1]].add(weights)
    return jnp.diag((links + links.T).sum(axis=1)) - (links + links.T)


def variogram_on(weights: Float[Array, " e"], ends: AnyArray, dim: int) -> Float[Array, "d d"]:
    """Γ of that precision; NaN unless it is positive definite on the hyperplane."""
    return variogram_of(hyperplane_inverse(laplacian(weights, ends, dim))[0])


def positive_weights(values: Float[Array, " e"], ends: AnyArray, dim: int) -> Float[Array, " e"]:
    """Weights whose variogram is near ``values`` on the edges, and equal to them on a tree. They are always valid."""
    inverse = jnp.where(ends[:, 0] == ends[:, 1], 0, 1 / values)

    def rescale(_: int, weights: Array) -> Array:
        return weights * inverse * variogram_on(weights, ends, dim)[ends[:, 0], ends[:, 1]]

    return jax.lax.fori_loop(0, _RESCALINGS, rescale, inverse)


def _expand(weights: Array, ends: Array, dim: int) -> tuple[Array, Array]:
    """The gradient of log det Θ in the weights, which is Γ on the edges, and the factor of minus its Hessian."""
    first, second = ends.T
    covariance = hyperplane_inverse(laplacian(weights, ends, dim))[0]
    across = (covariance[first] - covariance[second]).T
    increments = across[first] - across[second]
    return jnp.diagonal(increments), cho_factor(increments**2 + jnp.diag(as_float(first == second)), lower=True)[0]


class _Search(NamedTuple):
    weights: Array
    decrement: Array
    done: Array
    steps: Array


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def _maximize(values: Array, ends: Array, dim: int) -> tuple[Array, Array]:
    """The weights that maximise log det Θ − Σ w·``values``, by damped Newton steps, and the last decrement."""

    def step(state: _Search) -> _Search:
        fitted, factor = _expand(state.weights, ends, dim)
        gap = jnp.where(ends[:, 0] == ends[:, 1], 0, fitted - values)
        move = cho_solve((factor, True), gap)
        decrement = jnp.sqrt(jnp.abs(gap @ move))
        failed, rounding = ~jnp.isfinite(decrement), (state.decrement < _NEAR) & (decrement > state.decrement / 2)
        weights = jnp.where(failed, state.weights, state.weights + move / jnp.where(decrement > 0.25, 1 + decrement, 1))
        return _Search(weights, decrement, failed | rounding | (decrement < by_precision(1e-3, 1e-7)), state.steps + 1)

    start = _Search(positive_weights(values, ends, dim), as_float(jnp.inf), jnp.array(False), jnp.array(0))
    return jax.lax.while_loop(lambda state: ~state.done & (state.steps < _NEWTON_STEPS), step, start)[:2]


@_maximize.defjvp
@exact_products
def _maximize_jvp(
    dim: int, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    # Calling itself makes the higher derivatives right too.
    weights, decrement = _maximize(*primals, dim)
    factor = _expand(weights, primals[1], dim)[1]
    return (weights, decrement), (-cho_solve((factor, True), tangents[0]), jnp.zeros_like(decrement))


class Completion(NamedTuple):
    """Where none ``exists``, the weights are the search's last, which grow on the edges at fault."""

    weights: AnyArray
    variogram: AnyArray
    log_determinant: AnyArray
    exists: AnyArray


@compiled
def _complete(values: Array, ends: AnyArray, dim: int) -> Completion:
    weights, decrement = _maximize(values, jnp.asarray(ends), dim)
    covariance, log_determinant = hyperplane_inverse(laplacian(weights, ends, dim))
    exists = (decrement < _NEAR) & jnp.isfinite(log_determinant)
    return Completion(weights, variogram_of(covariance) * jnp.where(exists, 1, jnp.nan), log_determinant, exists)


def complete(variogram: AnyArray, ends: Ends) -> Completion:
    """On a connected graph. It is padded with loops, which weigh nothing, so that like graphs share compiled code."""
    count, dim = len(ends), len(variogram)
    spare = max(min(roomy(count), dim * (dim - 1) // 2) - count, 0)
    check_memory(3 * (count + spare) ** 2, f"a completion on {count:,} edges", "use a sparser graph")
    values = backend(variogram).pad(variogram[ends[:, 0], ends[:, 1]], (0, spare), constant_values=1)
    found = on_host(_complete(as_float(values), np.pad(ends, ((0, spare), (0, 0))).astype(np.int32), dim))
    return found._replace(weights=found.weights[:count])


def checked_completion(table: Table, ends: Ends) -> Completion:
    """Where the values are known, what has no completion is refused; elsewhere it gives NaN."""
    found = complete(table.values, ends)
    if is_concrete(found.exists) and not found.exists:
        where = ""
        if is_concrete(found):
            strain = np.abs(found.weights) * table.values[ends[:, 0], ends[:, 1]]
            where = f" The conflict is among {in_words(ends[~(strain < 0.01 * strain.max())], table.names)}."
        raise ValueError(
            f"the completion is impossible: no variogram of full rank has these values on the edges.{where} Their "
            "square roots must be distances between points, so that around a cycle none reaches the sum of the "
            "others; drop one of those edges, or estimate the variogram from more complete rows"
        )
    return found._replace(weights=backend(found).where(found.exists, found.weights, np.nan))


def on_edges(variogram: MatrixLike, edges: EdgesLike) -> tuple[Table, Ends]:
    """A variogram that is checked only where there are edges, and those."""
    table = as_table(variogram, "variogram")
    matrix, dim = table.values, table.values.shape[1]
    if len(matrix) != dim:
        raise ValueError(f"variogram must be a square matrix; got shape {matrix.shape}")
    ends = checked_ends(edges, table.names, dim)
    if is_concrete(matrix):
        used = np.zeros((dim, dim), bool)
        used[ends, ends[:, ::-1]] = True
        for i, j in np.argwhere(used & ~((matrix > 0) & (matrix < np.inf)))[:1]:
            cause = "duplicate columns have no model, so leave one out" if matrix[i, j] == 0 else "give it a value"
            raise ValueError(
                f"variogram must be positive and finite on every edge, but is {matrix[i, j]:g} on "
                f"{in_words([(i, j)], table.names)}; {cause}"
            )
        if fault := symmetry_fault(np.where(used, matrix, 0)):
            raise ValueError(f"variogram {fault}")
    return table._replace(values=(matrix + matrix.T) / 2), ends


def complete_variogram(variogram: MatrixLike, edges: EdgesLike) -> ByPair:
    """The variogram that equals the given one on a connected graph's edges, and whose precision Θ is 0 off them.

    Its edge weights w = −Θ maximise log det Θ − Σ w_ij Γ_ij (Hentschel, Engelke and Segers 2024). On a tree, each
    entry is the sum of Γ along the path. It runs under ``jit``, ``vmap`` and ``grad`` in ``variogram``.

    Args:
        variogram: Γ, (d, d). Entries off the edges are not read, and may be NaN.
        edges: Pairs of columns, by position or by a DataFrame's names.

    Returns:
        The completed Γ, (d, d). Where there is none it raises a ValueError, or under ``jit`` gives NaN.

    Example:
        ```python
        jx.complete_variogram([[0, 1, 9], [1, 0, 2], [9, 2, 0]], [(0, 1), (1, 2)])  # the corners become 3
        ```
    """
    table, ends = on_edges(variogram, edges)
    return table.like_pairs(checked_completion(table, ends).variogram)
