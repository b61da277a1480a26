"""Time and memory, for the benchmarks."""

import os
import resource
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from typing import Any

import jax


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    started = time.perf_counter()
    result = jax.block_until_ready(function(*arguments, **options))
    return result, time.perf_counter() - started


def cold_and_best(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float, float]:
    """A call's result, the time of the run that compiles, and the fastest of up to three more within ten seconds."""
    (result, cold), times = timed(function, *arguments, **options), list[float]()
    while len(times) < 3 and sum(times) < 10:
        del result
        result, seconds = timed(function, *arguments, **options)
        times.append(seconds)
    return result, cold, min(times)


def best_time(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    return cold_and_best(function, *arguments, **options)[::2]


def peak_memory() -> str:
    """Of this process, and of its accelerator if it has one."""
    host = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    device = (jax.local_devices()[0].memory_stats() or {}).get("peak_bytes_in_use")
    return f"{host / 1e9:.2f} GB" + (f" and {device / 1e9:.2f} GB on the device" if device else "")


@contextmanager
def on_one_core() -> Iterator[None]:
    """Processes started meanwhile see one core. Only Linux can do this."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def afresh(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call in a new process with no cache, so that compiling is cold and the peak memory is this call's."""
    with ProcessPoolExecutor(1, get_context("spawn"), _without_cache) as pool:
        return pool.submit(function, *arguments).result()


def _without_cache() -> None:
    os.environ["JAXTREMES_CACHE"] = "off"
    jax.config.update("jax_enable_compilation_cache", False)
