"""Work on all cores."""

import contextvars
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, TypeVar

import jax
import numpy as np

Result = TypeVar("Result")
# These belong to the calling thread. Each changes a result, where it is computed, or what is refused or logged.
_THREAD_SETTINGS = (
    "enable_x64",
    "default_device",
    "default_matmul_precision",
    "default_prng_impl",
    "threefry_partitionable",
    "numpy_dtype_promotion",
    "numpy_rank_promotion",
    "debug_nans",
    "debug_infs",
    "log_compiles",
)


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_all_cores(
    function: Callable[[Any], Result], items: Sequence[Any] | np.ndarray, devices: int = 1
) -> list[Result]:
    """``map`` in threads, for work that NumPy or XLA does outside Python's lock. They have the caller's settings."""
    if len(items) < 2 or jax.config.jax_disable_jit:  # type: ignore[attr-defined]
        return list(map(function, items))
    settings = {name: getattr(jax, name).value for name in _THREAD_SETTINGS}
    context = contextvars.copy_context()  # which holds np.errstate

    def run(item: Any) -> Result:
        with ExitStack() as stack:
            for name, value in settings.items():
                stack.enter_context(getattr(jax, name)(value))
            return context.copy().run(function, item)

    with ThreadPoolExecutor(max(core_count(), devices)) as pool:
        return list(pool.map(run, items))
