"""A batch over the devices of a mesh, on one host or several. Its fits never need each other's data."""

import zlib
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxtremes.core.arrays import is_concrete

_AXIS = "fits"


def batch_mesh(mesh: Mesh | None, data: Any) -> Mesh | None:
    """All devices in a row, of the mesh that is given or that the data are sharded over."""
    if mesh is None and isinstance(data, jax.Array) and is_concrete(data):
        mesh = getattr(data.sharding, "mesh", None)
    if mesh is not None and not isinstance(mesh, Mesh):
        raise TypeError(f'mesh must be a jax.sharding.Mesh, such as Mesh(jax.devices(), "fits"); got {mesh!r}')
    return None if mesh is None else Mesh(mesh.devices.ravel(), _AXIS)


def on_every_host(data: Any) -> Any:
    spread = isinstance(data, jax.Array) and is_concrete(data) and not data.is_fully_addressable
    return multihost_utils.process_allgather(data, tiled=True) if spread else data


def check_same_batch(x: Any, mesh: Mesh | None) -> None:
    """Hosts with different data would mix their results, or wait for each other for ever."""
    if mesh is None or not mesh.is_multi_process or not is_concrete(x):
        return
    mine = np.array([[*x.shape, zlib.crc32(np.ascontiguousarray(x).data)]] * mesh.size, np.uint32)
    gather = jax.jit(lambda marks: marks, out_shardings=NamedSharding(mesh, PartitionSpec()))
    if (np.asarray(run_sharded(gather, mine, mesh)) != mine).any():
        raise ValueError("the hosts of this mesh passed different data; each must pass the whole batch")


def in_shards(function: Callable[[Any, Any], Any], shared: Any, data: Any, mesh: Mesh) -> Any:
    """``function(shared, shard)`` on each device, with all results handed to all."""
    arrays, rest = eqx.partition(shared, eqx.is_array)
    # Under a caller's jit, the mesh that the caller has set cannot be exchanged for ours.
    current = jax.sharding.get_abstract_mesh()
    over = mesh if current.empty else current
    if over.size != mesh.size:
        raise ValueError(f"under jit, mesh must be the one given to jax.set_mesh: {over.size} devices, not {mesh.size}")

    def on_device(arrays: Any, shard: Any) -> Any:
        return jax.lax.all_gather(function(eqx.combine(arrays, rest), shard), over.axis_names, tiled=True)

    whole, split = PartitionSpec(), PartitionSpec(over.axis_names)
    if current.explicit_axes:
        data = jax.sharding.reshard(data, PartitionSpec(current.explicit_axes))
    return jax.shard_map(on_device, mesh=over, in_specs=(whole, split), out_specs=whole, check_vma=False)(arrays, data)


def run_sharded(function: Callable[[Any], Any], data: Any, mesh: Mesh) -> Any:
    """Hand each of this host's devices its shard, and take the first one's copy of the results."""
    split = NamedSharding(mesh, PartitionSpec(_AXIS))
    shards = jax.tree.map(lambda leaf: jax.make_array_from_callback(leaf.shape, split, leaf.__getitem__), data)
    with jax.set_mesh(mesh):
        return jax.tree.map(lambda leaf: leaf.addressable_data(0), function(shards))
