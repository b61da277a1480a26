"""The least that a batch of fits could take: its logarithms and exponentials, and nothing else."""

from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np

import jaxtremes as jx
from bench.timing import best_time
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.core.runtime.threads import core_count, on_all_cores
from jaxtremes.inference.methods import censored as dependence
from jaxtremes.margins import likelihood
from jaxtremes.numerics.logarithm import inline_log
from studies.settings import QUANTILE, SETTINGS

_SAMPLE = 32


def _seconds_each(function: Callable[[Any], Any]) -> float:
    """With every core busy, on values that stay in the cache."""
    x, repeats = jnp.linspace(1.1, 3, 2**12 if jax.default_backend() == "cpu" else 2**22), 2000
    run = compiled(lambda x: jax.lax.fori_loop(0, repeats, lambda i, _: function(x + i * 1e-4), x))
    seconds = best_time(on_all_cores, lambda _: run(x).block_until_ready(), range(core_count()))[1]
    return seconds / (repeats * len(x) * core_count())


def _evaluations(module: Any, optimiser: str, fit: Callable[[], Any]) -> float:
    """How often a fit evaluates its likelihood, on average."""
    calls, original = [], getattr(module, optimiser)

    def counting(expand: Callable[[Any], Any], *arguments: Any, **options: Any) -> Any:
        def counted(point: Any) -> Any:
            jax.debug.callback(lambda _: calls.append(1), point)
            return expand(point)

        return original(counted, *arguments, **options)

    jax.clear_caches()
    with patch.object(module, optimiser, counting):
        fit()
        jax.effects_barrier()
    return len(calls) / _SAMPLE


def _floor(evaluations: float, logs: int, exps: int) -> tuple[str, float]:
    seconds = evaluations * (logs * _seconds_each(inline_log) + exps * _seconds_each(jnp.exp))
    return f"{evaluations:.1f} evaluations a fit, of {logs:,} logs and {exps:,} exps in all", seconds


def of_gpd(x: np.ndarray) -> tuple[str, float]:
    return _floor(_evaluations(likelihood, "newton", lambda: jx.fit_batch(jx.GPD, x[:_SAMPLE])), x.size, 0)


def of_one_factor(x: np.ndarray) -> tuple[str, float]:
    """A log for each exceedance, two for each pair's term, and an exp where one of its values is censored."""
    above = x > np.quantile(x, QUANTILE, axis=1, keepdims=True)
    first, second = (above[..., columns] for columns in np.triu_indices(x.shape[-1], 1))
    evaluations = _evaluations(dependence, "minimize", lambda: SETTINGS[1].fit(x[:_SAMPLE]))
    return _floor(evaluations, above.sum() + 2 * (first | second).sum(), (first ^ second).sum())
