"""``jit`` with the CPU compiler options that suit programs of many small kernels. No global setting changes."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
import numpy as np

from jaxtremes.core.arrays import is_concrete

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
# Threads that call at once must get the same function, or each would compile it.
_CHOOSING = threading.Lock()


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


@cache
def _options() -> dict[str, bool | int | str]:
    """These about halve the time to compile a fit. They are not a stable interface, so they are tried first."""
    options: dict[str, bool | int | str] = {
        "xla_cpu_use_fusion_emitters": False,
        "xla_cpu_parallel_codegen_split_count": min(core_count(), 32),
        "xla_cpu_prefer_vector_width": 512,
        "xla_disable_hlo_passes": "while-loop-invariant-code-motion,simplify-while-loops",
    }
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(jax.lax.neg, compiler_options=options)(np.float32(0))
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def compiled(
    function: Callable[Arguments, Result], brief: Callable[..., bool] = lambda *arguments: False
) -> Callable[Arguments, Result]:
    """``equinox.filter_jit``. Inside a caller's own jit, grad or vmap, the caller's options rule.

    Where ``brief(*arguments)`` says that a call does little work, LLVM's optimiser is skipped: that halves the
    seconds of compiling again, at the price of milliseconds of running.
    """
    plain = eqx.filter_jit(function)

    @cache
    def tuned(unoptimized: bool) -> Callable[Arguments, Result]:
        options = _options() | ({"xla_backend_optimization_level": 0} if unoptimized and _options() else {})
        return eqx.filter_jit(function, compiler_options=options or None)  # type: ignore[call-overload]

    @wraps(function)
    def call(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        outermost = is_concrete(arguments, named) and is_concrete(jax.lax.neg(np.float32(0)))
        if not outermost:
            return plain(*arguments, **named)
        unoptimized = brief(*arguments)
        with _CHOOSING:
            chosen = tuned(unoptimized)
        return chosen(*arguments, **named)

    return call


def compiled_with(brief: Callable[..., bool]) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    return lambda function: compiled(function, brief)
