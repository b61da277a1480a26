"""The CPU compiler options that suit programs of many small kernels."""

from functools import cache
from typing import Any

import jax
import numpy as np

from jaxtremes.core.threads import core_count


@cache
def cpu_options() -> dict[str, bool | int | str]:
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


def compiler_options(unoptimized: bool) -> dict[str, Any] | None:
    return cpu_options() | ({"xla_backend_optimization_level": 0} if unoptimized and cpu_options() else {}) or None
