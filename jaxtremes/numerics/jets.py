"""The value and first two derivatives of every term of a sum, in a form that XLA compiles and runs quickly."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from jaxtremes.core.arrays import map_in_chunks

_MAX_FORWARD_SIZE = 8


class Jet(NamedTuple):
    """For m terms and k variables: values (m,), first derivatives (k, m) and second derivatives (q, m).

    These are packed, and ``unpacked`` makes Hessians of them. They are linear, so sum over terms first.
    """

    value: PyTree
    first: PyTree = None
    second: PyTree = None


def _polarisation(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Directions e_i and then e_i + e_j, and for each entry (k, k) of a Hessian the number of its direction."""
    rows, columns = np.triu_indices(size, 1)
    axes, numbers = np.eye(size), np.diag(np.arange(size))
    numbers[rows, columns] = numbers[columns, rows] = size + np.arange(len(rows))
    return np.vstack([axes, axes[rows] + axes[columns]]), numbers


def _steps(shared: PyTree, size: int) -> Array:
    """In proportion to the shared values, which keeps the differences of curvatures from cancelling."""
    values = jax.lax.stop_gradient(ravel_pytree(eqx.filter(shared, eqx.is_inexact_array))[0])
    return 1 + jnp.pad(jnp.abs(values), (0, size - len(values)))


def unpacked(second: Array, shared: PyTree, size: int, columns: slice = slice(None)) -> Array:
    """Some columns (k, c, ...) of the Hessians in ``size`` variables that ``second`` (q, ...) holds."""
    if len(second) == size**2 != 1:
        return second.reshape(size, size, *second.shape[1:])[:, columns]
    steps = _steps(shared, size)
    # Half of what the curvature along e_i + e_j has over those along e_i and e_j. On the diagonal that excess is −H_ii.
    weights = jnp.asarray(0.5 - 1.5 * np.eye(size), steps.dtype) / (steps[:, None] * steps)
    excess = second[_polarisation(size)[1][:, columns]] - second[:size, None] - second[:size][columns]
    return jnp.expand_dims(weights[:, columns], range(2, excess.ndim)) * excess


def term_jet(
    term: Callable[..., PyTree],
    shared: PyTree,
    own: PyTree,
    constants: tuple[Array, ...],
    order: int,
    together: Callable[[PyTree, PyTree], PyTree] | None = None,
) -> Jet:
    """Differentiate ``term(shared, own_i, *constants_i)`` in the floats of ``shared``, then in those of ``own_i``.

    ``order`` is 2, or 0 for the values alone. ``together(shared, own)`` may give all the terms in a quicker way, as a
    matrix to be read row by row. It need only be right where all terms' own variables have moved by the same step.

    For a few variables, second derivatives come by polarisation from k(k + 1)/2 forward passes along single
    directions. That has no transposes and no sums over the terms, and measures about five times faster, to compile
    and to run, than ``jax.hessian`` of the sum.
    """
    numbers, structure = eqx.partition(shared, eqx.is_inexact_array)

    def one(variables: tuple[PyTree, PyTree], *constants: Array) -> PyTree:
        return term(eqx.combine(variables[0], structure), variables[1], *constants)

    axes = ((None, 0), *(0 for _ in constants))

    def every(variables: tuple[PyTree, PyTree]) -> PyTree:
        if together is not None:
            return together(eqx.combine(variables[0], structure), variables[1])
        return jax.vmap(one, axes)(variables, *constants)

    if order == 0:
        value = every((numbers, own))
        return Jet(value if together is None else value.ravel())
    flat, unravel = ravel_pytree((numbers, jax.tree.map(lambda leaf: leaf[0], own)))
    size, count = len(flat), len(constants[0])
    if size == 0:
        value = every((numbers, own))
        empty = jax.tree.map(lambda _: jnp.zeros((0, count)), value)
        return Jet(value, empty, empty)

    def spread(direction: Array) -> tuple[PyTree, PyTree]:
        for_shared, for_own = unravel(direction)
        return for_shared, jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (count, *leaf.shape)), for_own)

    def backward(variables: tuple[PyTree, PyTree]) -> tuple[Array, Array]:
        value, gradient = jax.vmap(jax.value_and_grad(one), axes)(variables, *constants)
        return value, jnp.concatenate([leaf.reshape(count, -1).T for leaf in jax.tree.leaves(gradient)])

    if jax.tree.leaves(own) and size > _MAX_FORWARD_SIZE:

        def column(direction: Array) -> Array:
            return jax.jvp(backward, ((numbers, own),), (spread(direction),))[1][1]

        return Jet(*backward((numbers, own)), map_in_chunks(column, jnp.eye(size), 16).reshape(-1, count))

    steps, directions = _steps(shared, size).astype(flat.dtype), _polarisation(size)[0]

    def along(direction: Array) -> tuple[PyTree, PyTree, PyTree]:
        tangent = (spread(direction),)
        (value, first), (_, second) = jax.jvp(
            lambda point: jax.jvp(every, (point,), tangent), ((numbers, own),), tangent
        )
        return value, first, second

    value, first, second = jax.vmap(along, out_axes=(None, 0, 0))(jnp.asarray(directions, steps.dtype) * steps)
    first = jax.tree.map(lambda leaf: leaf[:size], first)
    if together is not None:
        # Not by a reshape, which would keep the loop before it from being vectorised.
        value, first, second = (jnp.concatenate(jnp.unstack(part, axis=-2), -1) for part in (value, first, second))
    return Jet(value, jax.tree.map(lambda leaf: leaf * (1 / steps[:, None]), first), second)


class _Filling(NamedTuple):
    start: Array
    jet: Jet


def chunked_jet(
    term: Callable[..., PyTree],
    shared: PyTree,
    own: PyTree,
    constants: tuple[Array, ...],
    chunk: int,
    wanted: Callable[[Array], Array],
) -> Jet:
    """``term_jet`` to second order, ``chunk`` terms at a time, so that costly terms' derivatives stay in the cache.

    It stops after ``wanted(values so far)`` terms, and leaves zeros for the rest.
    """
    count = len(constants[0])
    chunk = min(chunk, count)

    @jax.jit
    def of_chunk(start: Array) -> Jet:
        part = jax.tree.map(lambda leaf: jax.lax.dynamic_slice_in_dim(leaf, start, chunk), (own, constants))
        return term_jet(term, shared, part[0], part[1], 2)

    def advance(state: _Filling) -> _Filling:
        start, jet = state
        store = partial(jax.lax.dynamic_update_slice_in_dim, start_index=start, axis=-1)
        return _Filling(start + chunk, jax.tree.map(store, jet, of_chunk(start)))

    first = jnp.zeros((), int)
    blank = jax.tree.map(lambda leaf: jnp.zeros((*leaf.shape[:-1], count)), jax.eval_shape(of_chunk, first))
    return jax.lax.while_loop(lambda state: state.start < wanted(state.jet.value), advance, _Filling(first, blank)).jet
