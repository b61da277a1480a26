"""``jit`` with the CPU compiler options that suit programs of many small kernels. No global setting changes."""

import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import ParamSpec, TypeVar

import equinox as eqx
import jax
import numpy as np

from jaxtremes.core.arrays import is_concrete
from jaxtremes.core.xla_options import cpu_options

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
# Threads that call at once must get the same function, or each would compile it.
_CHOOSING = threading.Lock()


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
        options = cpu_options() | ({"xla_backend_optimization_level": 0} if unoptimized and cpu_options() else {})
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
