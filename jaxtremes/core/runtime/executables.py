"""Compiled programs that are kept between processes, which spares their tracing as well as their compiling.

JAX's own cache would need a global setting, and looks a program up only after tracing it.
"""

import gc
import itertools
import pickle
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache, partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.experimental import serialize_executable

from jaxtremes.core.runtime import disk_cache
from jaxtremes.core.runtime.fingerprints import fingerprint, source_is_as_imported
from jaxtremes.core.runtime.xla_options import compiler_options

# The settings that change what a function traces to.
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_random_seed_offset",
    "jax_numpy_dtype_promotion",
    "jax_numpy_rank_promotion",
)
_DEBUGGING = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs")
_MOST_IN_MEMORY = 96
_JAX_CACHE_HITS = ContextVar("hits", default=0)


class Skeleton(NamedTuple):
    """A tree without its arrays, whose places hold None. Each other leaf has its type, since 1 equals True."""

    structure: Any
    leaves: tuple[tuple[type, Any] | None, ...]

    @classmethod
    def of(cls, tree: Any) -> tuple["Skeleton", list[Any]]:
        leaves, structure = jax.tree.flatten(tree)
        static = tuple(None if eqx.is_array(leaf) else (type(leaf), leaf) for leaf in leaves)
        return cls(structure, static), [leaf for leaf, kept in zip(leaves, static, strict=True) if kept is None]

    def filled(self, arrays: Any) -> Any:
        rest = iter(arrays)
        return jax.tree.unflatten(self.structure, [next(rest) if leaf is None else leaf[1] for leaf in self.leaves])


class Call(NamedTuple):
    """All that a program depends on, beside the source and the machine."""

    function: Callable[..., Any]
    arguments: Skeleton
    arrays: tuple[tuple[tuple[int, ...], str, bool], ...]
    unoptimized: bool
    settings: tuple[Any, ...]


class Program(NamedTuple):
    executable: Any
    result: Skeleton

    def run(self, arrays: list[Any]) -> Any:
        return self.result.filled(jax.block_until_ready(self.executable(*arrays)))


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Tracing makes a million objects that all live to its end, and looking through them takes a fifth of its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _compile(call: Call, arrays: list[Any]) -> Program:
    results = []

    def flat(*arrays: Any) -> list[Any]:
        arguments, named = call.arguments.filled(arrays)
        result, values = Skeleton.of(call.function(*arguments, **named))
        results.append(result)
        return values

    flat.__name__ = call.function.__name__
    with jax.default_matmul_precision("highest"), _without_collecting():
        lowered = jax.jit(flat).lower(*arrays)
    return Program(lowered.compile(compiler_options(call.unoptimized)), results[0])


def _load(name: str) -> Program | None:
    if (content := disk_cache.read(name)) is None:
        return None
    try:
        (code, inputs, outputs), result, uses_lapack = pickle.loads(zlib.decompress(content))
        if uses_lapack:  # JAX does this only when it lowers such a call, and running one without it kills the process
            from jaxlib.cpu import _lapack

            _lapack.initialize()
        device = jax.local_devices(backend="cpu")[:1]
        executable = serialize_executable.deserialize_and_load(code, inputs, outputs, "cpu", device)
        return Program(executable, Skeleton.of(result)[0])
    except Exception:  # the interface is experimental, and compiling again is always right
        return None


def _save(name: str, program: Program) -> None:
    try:
        packed = serialize_executable.serialize(program.executable)
        # As a tree, since Equinox's part of a structure does not survive pickling.
        result = program.result.filled(itertools.repeat(np.zeros(0)))
        content = pickle.dumps((packed, result, b"lapack_" in packed[0]))
    except Exception:  # likewise
        return
    if source_is_as_imported():
        disk_cache.write(name, zlib.compress(content, 1))


class _Slot:
    """One thread finds the program, and any others wait for it."""

    def __init__(self, call: Call):
        self.call, self.name, self.lock = call, fingerprint(call), threading.Lock()
        self.program: Program | None = None

    def run(self, arrays: list[Any]) -> Any:
        if self.program is None:
            with self.lock:
                if self.program is None:
                    return self._first_run(arrays)
        return self.program.run(arrays)

    def _first_run(self, arrays: list[Any]) -> Any:
        assert self.name is not None
        if loaded := _load(self.name):
            with suppress(jax.errors.JaxRuntimeError):
                found, self.program = loaded.run(arrays), loaded
                return found
        hits = _JAX_CACHE_HITS.get()
        self.program = _compile(self.call, arrays)
        # What came out of JAX's own cache has lost its machine code if it is saved again.
        if hits == _JAX_CACHE_HITS.get():
            _save(self.name, self.program)
        return self.program.run(arrays)


def _count_hit(event: str, **details: Any) -> None:
    if event == "/jax/compilation_cache/cache_hits":
        _JAX_CACHE_HITS.set(_JAX_CACHE_HITS.get() + 1)


jax.monitoring.register_event_listener(_count_hit)
_slot, _CHOOSING = lru_cache(_MOST_IN_MEMORY)(_Slot), threading.Lock()


def _is_plain(arrays: list[Any]) -> bool:
    """Whether this is an ordinary call on the first CPU, which is all that is kept."""
    if jax.default_backend() != "cpu" or jax.process_count() > 1 or not jax.sharding.get_abstract_mesh().empty:
        return False
    if any(getattr(jax.config, name) for name in ("jax_default_device", *_DEBUGGING)):
        return False
    first = jax.device_put(np.float32(0)).sharding
    return all(getattr(array, "sharding", first) == first for array in arrays)


def kept(function: Callable[..., Any], arguments: Any, named: Any, unoptimized: bool) -> Callable[[], Any] | None:
    """The call as a kept program, or None if it cannot be one."""
    skeleton, arrays = Skeleton.of((arguments, named))
    if not _is_plain(arrays):
        return None
    shapes = tuple((array.shape, str(array.dtype), getattr(array, "weak_type", False)) for array in arrays)
    settings = tuple(getattr(jax.config, name, None) for name in _SETTINGS)
    with _CHOOSING:
        slot = _slot(Call(function, skeleton, shapes, unoptimized, settings))
    if slot.name is None or not (slot.program or disk_cache.is_on()):
        return None
    return partial(slot.run, arrays)
