"""Small helpers that let one function serve concrete and traced arrays."""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

Tree = TypeVar("Tree")
_SUM_BLOCK = 1024
# Nearly four, and over sixty, years of days.
_SHORT_RECORD, _LONG_RECORD = 11 * 2**7, 11 * 2**11


def is_concrete(*trees: object) -> bool:
    """Whether every value is known now, so that it can be checked or handed to NumPy."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def is_outermost(*trees: Any) -> bool:
    """Whether these are concrete, and no jit is tracing the caller either."""
    return is_concrete(trees) and is_concrete(jax.device_put(np.float32(0)))


def backend(*trees: object) -> ModuleType:
    """NumPy for concrete values, whose sort is many times faster on a CPU; jax.numpy for traced ones."""
    return np if is_concrete(*trees) else jnp


def on_host(tree: PyTree) -> PyTree:
    """In NumPy, where sorting is quick and cutting compiles nothing; unless traced."""
    return jax.device_get(tree) if is_concrete(tree) else tree


def as_float(value: Any) -> Array:
    """An array in JAX's current default precision."""
    return jnp.asarray(value, dtype=jnp.result_type(float))


def shape_of(value: Any) -> tuple[int, ...]:
    """``np.shape``, whose own annotation refuses nested lists and labels."""
    return np.shape(value)


def usable_devices() -> list[Any]:
    """This host's devices, or as many of them as ``jax.default_device`` names."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen) if chosen is None or isinstance(chosen, str) else [chosen]


def default_device() -> Any:
    return usable_devices()[0]


def float_info() -> np.finfo:
    return np.finfo(jnp.result_type(float))


def by_precision(single: float, double: float) -> float:
    return double if float_info().bits == 64 else single


def bucket(size: int) -> int:
    """Round a size up by at most a quarter, so that similar data reuse compiled code."""
    step = max(8, 1 << max(int(size).bit_length() - 3, 0))
    return max(step, -(-int(size) // step) * step)


def roomy(size: int) -> int:
    """``bucket`` for work that takes far less than its compiling. Its steps double, and avoid round numbers."""
    return 11 << max((int(size) - 1) // 11, 4).bit_length()


def common_rows(rows: int) -> int | None:
    """The size to which a table may be padded, so that most records share two compiled programs."""
    return next((size for size in (_SHORT_RECORD, _LONG_RECORD) if rows <= size), None)


def common_exceedances(count: int, rows: int) -> int:
    """Likewise, the least room for a column's exceedances."""
    return max(count, rows // 16) if rows == _LONG_RECORD else count


def select(condition: Array, if_true: Tree, if_false: Tree) -> Tree:
    """``jnp.where`` over two like trees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def sums(terms: Sequence[Array]) -> Array:
    """The sum of each of several vectors, in one pass. On a CPU, separate sums each recompute what the terms share."""
    # A long running sum would lose digits, so blocks are added up first.
    block = min(len(terms[0]), _SUM_BLOCK)
    blocks = [jnp.pad(term, (0, -len(term) % block)).reshape(-1, block) for term in terms]
    zeros = [jnp.zeros((), term.dtype) for term in terms]
    return jnp.stack(jax.lax.reduce(blocks, zeros, lambda a, b: list(map(jnp.add, a, b)), (1,))).sum(axis=1)


def map_in_chunks(function: Callable[[PyTree], PyTree], items: PyTree, chunk: int) -> PyTree:
    """``vmap`` over the leading axis, at most ``chunk`` items at a time, tracing ``function`` once."""
    size = jax.tree.leaves(items)[0].shape[0]
    # Even over one item, vmap would run both sides of every branch.
    if chunk <= 1:
        return jax.lax.map(function, items)
    if size <= chunk:
        return jax.vmap(function)(items)
    chunks = -(-size // chunk)
    index = np.minimum(np.arange(chunks * -(-size // chunks)), size - 1).reshape(chunks, -1)
    results = jax.lax.map(lambda rows: jax.vmap(function)(jax.tree.map(lambda a: a[rows], items)), index)
    return jax.tree.map(lambda a: a.reshape(index.size, *a.shape[2:])[:size], results)
