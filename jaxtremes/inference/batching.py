"""Running one solver over many data sets, in chunks that bound memory and reuse compiled code."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jaxtremes.core.arrays import backend, default_device, is_concrete, map_in_chunks
from jaxtremes.core.runtime.compiling import compiled, compiled_with
from jaxtremes.core.runtime.threads import core_count, on_all_cores
from jaxtremes.inference.sharding import in_shards, run_sharded

Solver = Callable[[Any, Any], Any]
BRIEF_CELLS, _CPU_CELLS, _ACCELERATOR_CELLS = 2**15, 2**17, 2**23
# Each core or device gets at least so many chunks, which evens out their work and bounds the padding.
_ROUNDS = 4


def vectorizes(device: Any) -> bool:
    """On a CPU, fits run one after another: under vmap each would wait for the slowest, and leave the cache."""
    return device.platform != "cpu"


@compiled_with(brief=lambda solver, shared, data, cells: cells < BRIEF_CELLS)
def solve_one(solver: Solver, shared: Any, data: Any, cells: int) -> Any:
    return solver(shared, data)


@compiled
def solve_chunk(solver: Solver, shared: Any, data: Any, lanes: int, mesh: Mesh | None) -> Any:
    """``lanes`` fits at a time, on each device of the mesh."""

    def solve(shared: Any, data: Any) -> Any:
        return map_in_chunks(lambda one: solver(shared, one), data, lanes)

    return solve(shared, data) if mesh is None else in_shards(solve, shared, data, mesh)


def _padded(data: Any, size: int) -> Any:
    """Padding is an empty series, which the solver skips."""

    def pad(leaf: Any) -> Any:
        filling = np.full((size - len(leaf), *leaf.shape[1:]), np.nan if leaf.dtype.kind == "f" else 0, leaf.dtype)
        return backend(leaf).concatenate([leaf, filling]) if len(filling) else leaf

    return jax.tree.map(pad, data)


def solve_parts(
    solver: Solver,
    shared: Any,
    data: Any,
    cells: int,
    mesh: Mesh | None = None,
    advance: Callable[[int], None] = lambda count: None,
) -> list[Any]:
    """``solve_batch`` in consecutive parts, which stay on the host. ``advance`` hears how many more are done."""
    size, devices = len(jax.tree.leaves(data)[0]), 1 if mesh is None else mesh.size
    vectorized = vectorizes(default_device() if mesh is None else mesh.devices[0])
    largest = max((_ACCELERATOR_CELLS if vectorized else _CPU_CELLS) // cells, 1)
    if not is_concrete(shared, data):
        whole = _padded(data, -(-size // devices) * devices)
        found = solve_chunk(solver, shared, whole, largest if vectorized else 1, mesh)
        return [jax.tree.map(lambda leaf: leaf[:size], found)]
    threaded = mesh is None and not vectorized
    share = 1 << (min(largest, -(-size // (_ROUNDS * (core_count() if threaded else devices)))) - 1).bit_length()
    chunk, lanes = share * devices, share if vectorized else 1

    def solve(part: Any) -> Any:
        return solve_chunk(solver, shared, part, lanes, mesh)

    def run(start: int) -> Any:
        part = _padded(jax.tree.map(lambda leaf: leaf[start : start + chunk], data), chunk)
        found, count = solve(part) if mesh is None else run_sharded(solve, part, mesh), min(chunk, size - start)
        found = jax.tree.map(lambda leaf: np.asarray(leaf)[:count], found)
        advance(count)
        return found

    # One thread compiles, and JAX makes the others wait for it.
    starts = range(0, size, chunk)
    return on_all_cores(run, starts) if threaded else list(map(run, starts))


def joined(parts: list[Any]) -> Any:
    # Unlike jnp.asarray, device_put compiles nothing for a new shape.
    return jax.device_put(jax.tree.map(lambda *leaves: backend(leaves).concatenate(leaves), *parts))


def solve_batch(solver: Solver, shared: Any, data: Any, cells: int) -> Any:
    """``solver(shared, one)`` for each entry along the leading axis of ``data``; ``cells`` measures one's work."""
    return joined(solve_parts(solver, shared, data, cells))
