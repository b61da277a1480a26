"""The settings of JAX that our code runs under, whatever the caller's are: exact matrix products, and no mesh.

A GPU multiplies float32 matrices with 10 bits of precision unless it is told otherwise. Under ``jax.set_mesh`` every
array is typed by its sharding, and a sort or a gather refuses a split one. Both are settled once, where a call enters
the library. Nothing global changes.
"""

from collections.abc import Callable
from contextvars import ContextVar
from functools import partial, wraps
from types import FunctionType
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_ENTERED = ContextVar("entered", default=False)


def exact_products(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a rule of differentiation, which JAX may trace after our call has returned."""

    @wraps(function)
    def call(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        with jax.default_matmul_precision("highest"):
            return function(*arguments, **named)

    return call


def entry_point(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For what users call. The package's exports and the methods of a ``PublicModule`` have it already."""

    @wraps(function)
    def call(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        if _ENTERED.get():
            return function(*arguments, **named)
        token = _ENTERED.set(True)
        try:
            with jax.default_matmul_precision("highest"):
                return _outside_mesh(function, arguments, named)
        finally:
            _ENTERED.reset(token)

    return call


class PublicModule(eqx.Module):
    """A module that users hold: its public methods and properties are entry points."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if not cls.__module__.startswith("jaxtremes."):  # a user's own methods stay as they were written
            return
        for name, member in list(vars(cls).items()):
            if name.startswith("_") and name != "__getitem__":
                continue
            if isinstance(member, FunctionType):
                setattr(cls, name, entry_point(member))
            elif isinstance(member, classmethod | staticmethod):
                setattr(cls, name, type(member)(entry_point(member.__func__)))
            elif isinstance(member, property) and member.fget:
                setattr(cls, name, member.getter(entry_point(member.fget)))


def _is_dict(node: object) -> bool:
    return type(node) is dict


def _arrays(tree: PyTree) -> list[Array]:
    """JAX's own walk would sort a dict's keys, and a user's labels may have no order."""
    leaves = jax.tree.leaves(tree, is_leaf=_is_dict)
    inner = [array for leaf in leaves if _is_dict(leaf) for array in _arrays(list(leaf.values()))]
    return [leaf for leaf in leaves if isinstance(leaf, Array)] + inner


def _exchanged(tree: PyTree, old: list[Array], new: list[Array]) -> PyTree:
    by_identity = dict(zip(map(id, old), new, strict=True))

    def exchange(node: Any) -> Any:
        if _is_dict(node):
            return {key: jax.tree.map(exchange, value, is_leaf=_is_dict) for key, value in node.items()}
        return by_identity.get(id(node), node)

    return jax.tree.map(exchange, tree, is_leaf=_is_dict) if old else tree


def _is_typed(array: Array) -> bool:
    return bool(jax.typeof(array).sharding.mesh.explicit_axes)


def _mesh_of(array: Array) -> Mesh | None:
    return getattr(array.sharding, "mesh", None)


def _outside_mesh(function: Callable[..., Result], arguments: tuple[Any, ...], named: dict[str, Any]) -> Result:
    arrays = _arrays((arguments, named))
    if jax.sharding.get_abstract_mesh().empty and not any(map(_is_typed, arrays)):
        return function(*arguments, **named)
    try:
        jax.sharding.get_mesh()
    except ValueError:  # under jit, grad or vmap, where the mesh cannot be left
        run = _with_automatic_axes
    else:
        run = _without_mesh
    return run(function, (arguments, named), arrays)


def _untyped(array: Array) -> Array:
    """Off its mesh, if each device has it all. Otherwise it stays split, and the compiler partitions the work."""
    if (mesh := _mesh_of(array)) is None:
        return array
    if not array.is_fully_replicated:
        return _relabelled(array, Mesh(mesh.devices, mesh.axis_names))
    if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        return jax.random.wrap_key_data(_untyped(jax.random.key_data(array)), impl=jax.random.key_impl(array))
    return jax.device_put(np.asarray(array))


def _relabelled(array: Array, mesh: Mesh) -> Array:
    return jax.device_put(array, NamedSharding(mesh, array.sharding.spec))  # type: ignore[attr-defined]


def _without_mesh(function: Callable[..., Result], inputs: PyTree, arrays: list[Array]) -> Result:
    split = [_mesh_of(array) for array in arrays if _is_typed(array) and not array.is_fully_replicated]
    with jax.set_mesh(None):
        arguments, named = _exchanged(inputs, arrays, list(map(_untyped, arrays)))
        result = function(*arguments, **named)
        if not split or (mesh := split[0]) is None:
            return result
        # Results must carry the caller's own mesh, or JAX would refuse to combine them with its data.
        spread = [array for array in _arrays(result) if _mesh_of(array) == Mesh(mesh.devices, mesh.axis_names)]
        return _exchanged(result, spread, [_relabelled(array, mesh) for array in spread])


def _with_automatic_axes(function: Callable[..., Result], inputs: PyTree, arrays: list[Array]) -> Result:
    typed, result, outputs = list(filter(_is_typed, arrays)), [], []
    if not any(axis for array in typed for axis in jax.typeof(array).sharding.spec):
        return function(*inputs[0], **inputs[1])

    @partial(jax.sharding.auto_axes, out_sharding=PartitionSpec())
    def on_arrays(automatic: list[Array]) -> list[Array]:
        arguments, named = _exchanged(inputs, typed, automatic)
        result.append(function(*arguments, **named))
        outputs.extend(_arrays(result))
        return outputs

    with jax.sharding.use_abstract_mesh(jax.typeof(typed[0]).sharding.mesh):
        whole = on_arrays(typed)
    return _exchanged(result[0], outputs, whole)
