"""Work on all cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

Result = TypeVar("Result")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_all_cores(
    function: Callable[[Any], Result], items: Sequence[Any] | np.ndarray, devices: int = 1
) -> list[Result]:
    """``map`` in threads, for work that NumPy or XLA does outside Python's lock."""
    if len(items) < 2:
        return list(map(function, items))
    x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]

    def run(item: Any) -> Result:
        with jax.enable_x64(x64):  # the setting belongs to the calling thread
            return function(item)

    with ThreadPoolExecutor(max(core_count(), devices)) as pool:
        return list(pool.map(run, items))
