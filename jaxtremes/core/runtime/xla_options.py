"""The CPU compiler options that suit programs of many small kernels."""

import os
from functools import cache
from typing import Any

import jax
import numpy as np

from jaxtremes.core.runtime.threads import core_count

Options = dict[str, bool | int | str]


def _compiles_with(options: Options) -> bool:
    try:
        jax.jit(jax.lax.neg, compiler_options=options).lower(np.float32(0)).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def accepted(options: Options) -> Options:
    """Those that this version of XLA knows. One that it rejects does not lose the others."""
    if _compiles_with(options):
        return options
    return {name: value for name, value in options.items() if _compiles_with({name: value})}


@cache
def cpu_options() -> Options:
    """These about halve a fit's compiling, mostly through the first, which JAX 0.12 rejects. So they are tried.

    Any that ``XLA_FLAGS`` sets is left to it.
    """
    options: Options = {
        "xla_cpu_use_fusion_emitters": False,
        "xla_cpu_parallel_codegen_split_count": min(core_count(), 32),
        "xla_cpu_prefer_vector_width": 512,
        "xla_disable_hlo_passes": "while-loop-invariant-code-motion,simplify-while-loops",
    }
    for flag in os.environ.get("XLA_FLAGS", "").split():
        options.pop(flag.lstrip("-").partition("=")[0], None)
    return accepted(options) if jax.default_backend() == "cpu" else {}


def compiler_options(unoptimized: bool) -> dict[str, Any] | None:
    return cpu_options() | ({"xla_backend_optimization_level": 0} if unoptimized and cpu_options() else {}) or None
