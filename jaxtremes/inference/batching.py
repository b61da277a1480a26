"""Running one solver over many data sets, in chunks that bound memory and reuse compiled code."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxtremes.numerics.arrays import is_concrete
from jaxtremes.numerics.compiling import compiled, compiled_with, core_count, on_all_cores

Solver = Callable[[Any, Any], Any]
_BRIEF_CELLS, _CPU_CELLS, _ACCELERATOR_CELLS = 2**15, 2**17, 2**23


def vectorizes() -> bool:
    """On a CPU, fits run one after another: under vmap each would wait for the slowest, and leave the cache."""
    return jax.default_backend() != "cpu"


@compiled_with(brief=lambda solver, shared, data, cells: cells < _BRIEF_CELLS)
def solve_one(solver: Solver, shared: Any, data: Any, cells: int) -> Any:
    return solver(shared, data)


@compiled
def solve_chunk(solver: Solver, shared: Any, data: Any, vectorized: bool) -> Any:
    if vectorized:
        return jax.vmap(lambda one: solver(shared, one))(data)
    return jax.lax.map(lambda one: solver(shared, one), data)


def solve_batch(solver: Solver, shared: Any, data: Any, cells: int) -> Any:
    """``solver(shared, one)`` for each entry along the leading axis of ``data``; ``cells`` measures one's work."""
    vectorized, size = vectorizes(), len(jax.tree.leaves(data)[0])
    if not is_concrete(shared, data):
        return solve_chunk(solver, shared, data, vectorized)
    workers = 1 if vectorized else core_count()
    largest = max((_ACCELERATOR_CELLS if vectorized else _CPU_CELLS) // cells, 1)
    chunk = 1 << (min(largest, -(-size // (4 * workers))) - 1).bit_length()

    def run(start: int) -> Any:
        def cut(leaf: np.ndarray) -> np.ndarray:
            # Padding is an empty series, which the solver skips.
            part = leaf[start : start + chunk]
            padding = np.full((chunk - len(part), *part.shape[1:]), np.nan if part.dtype.kind == "f" else 0, part.dtype)
            return np.concatenate([part, padding]) if len(padding) else part

        return jax.device_get(solve_chunk(solver, shared, jax.tree.map(cut, data), vectorized))

    # The first chunk compiles the code that the others share.
    later = range(chunk, size, chunk)
    parts = [run(0), *(map(run, later) if vectorized else on_all_cores(run, later))]
    return jax.tree.map(lambda *leaves: jnp.asarray(np.concatenate(leaves)[:size]), *parts)
