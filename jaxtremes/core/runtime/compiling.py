"""``jit`` for programs of many small kernels, kept between processes. No global setting changes."""

import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax

from jaxtremes.core.arrays import is_outermost
from jaxtremes.core.runtime.executables import kept
from jaxtremes.core.runtime.xla_options import compiler_options

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
# Threads that call at once must get the same function, or each would compile it.
_CHOOSING = threading.Lock()


def _never(*arguments: Any) -> bool:
    return False


def compiled(function: Callable[Arguments, Result], brief: Callable[..., bool] = _never) -> Callable[Arguments, Result]:
    """``equinox.filter_jit``. Inside a caller's own jit, grad or vmap, the caller's options rule.

    Where ``brief(*arguments)`` says that a call does little work, LLVM's optimiser is skipped: that halves the
    seconds of compiling again, at the price of milliseconds of running.
    """

    @cache
    def jitted(unoptimized: bool | None) -> Callable[Arguments, Result]:
        options = None if unoptimized is None else compiler_options(unoptimized)
        return eqx.filter_jit(function, compiler_options=options)  # type: ignore[call-overload]

    @wraps(function)
    def call(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        unoptimized = brief(*arguments) if is_outermost(arguments, named) else None
        if unoptimized is not None and (run := kept(function, arguments, named, unoptimized)):
            return run()
        with _CHOOSING:
            chosen = jitted(unoptimized)
        # A GPU would otherwise round the factors of a float32 product to ten bits.
        with jax.default_matmul_precision("highest"):
            return chosen(*arguments, **named)

    return call


def compiled_with(brief: Callable[..., bool]) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    return lambda function: compiled(function, brief)
