"""Timing for the benchmarks."""

import time
from collections.abc import Callable
from typing import Any

import jax


def best_time(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """A call's result, and its fastest of three runs after one that compiles."""
    times = []
    for _ in range(4):
        started = time.perf_counter()
        result = jax.block_until_ready(function(*arguments, **options))
        times.append(time.perf_counter() - started)
    return result, min(times[1:])
