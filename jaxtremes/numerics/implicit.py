"""Derivatives of a minimum by the implicit function theorem, instead of through the steps of its search."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from jaxtremes.core.arrays import float_info
from jaxtremes.core.runtime.jax_settings import exact_products

Tree = TypeVar("Tree")


def constant(tree: Tree) -> Tree:
    """The same tree, with no derivatives."""
    return jax.tree.map(lambda leaf: jax.lax.stop_gradient(leaf) if isinstance(leaf, Array) else leaf, tree)


def traced_once(function: Callable[..., Tree], *examples: PyTree) -> Callable[..., Tree]:
    """``function`` as a pytree that holds every array that it uses.

    Unlike ``equinox.filter_closure_convert``, it takes arguments on a mesh where the examples had none.
    """
    program, shapes, rest = eqx.filter_make_jaxpr(function)(*examples)
    jaxpr = program.jaxpr

    def run(constants: list[Array], *arguments: PyTree) -> Tree:
        values = jax.core.eval_jaxpr(jaxpr, constants, *jax.tree.leaves(eqx.filter(arguments, eqx.is_array)))
        return eqx.combine(jax.tree.unflatten(jax.tree.structure(shapes), values), rest)

    return jax.tree_util.Partial(run, list(program.consts))


def at_minimum(loss: Callable[[Array], Array], point: Array) -> tuple[Array, Array]:
    """``point``, which minimises ``loss``, and 0; with the derivatives of the minimiser and of the minimum.

    ``loss`` is a pytree that holds every array that it uses. It is called only if derivatives are asked for.
    """
    arrays, rest = eqx.partition(loss, eqx.is_array)
    return _at_minimum(lambda arrays, point: eqx.combine(arrays, rest)(point), arrays, constant(point))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _at_minimum(loss: Callable[[PyTree, Array], Array], arrays: PyTree, point: Array) -> tuple[Array, Array]:
    return point, jnp.zeros((), point.dtype)


@_at_minimum.defjvp
@exact_products
def _at_minimum_jvp(
    loss: Callable[[PyTree, Array], Array], primals: tuple[PyTree, Array], tangents: tuple[PyTree, Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    # Calling itself makes the higher derivatives right too.
    arrays, (point, zero) = primals[0], _at_minimum(loss, *primals)
    expand = jax.jit(jax.value_and_grad(loss, 1))
    change, pull = jax.jvp(lambda arrays: expand(arrays, point), (arrays,), (tangents[0],))[1]
    hessian = jax.jacfwd(lambda point: expand(arrays, point)[1])(point)
    # A direction in which the loss is exactly flat does not move.
    ridge = float_info().eps * jnp.abs(hessian).max() * jnp.eye(len(point))
    return (point, zero), (-jnp.linalg.solve(hessian + ridge, pull), change)


@jax.custom_jvp
def moving_with(moved: Tree, values: Tree) -> Tree:
    """``values``, with the derivatives of ``moved``."""
    return values


moving_with.defjvp(lambda primals, tangents: (primals[1], tangents[0]))
