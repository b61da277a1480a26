"""A jitted pairwise likelihood of simulated data, which are passed as an argument or closed over."""

from functools import partial
from typing import Any

import jax
import numpy as np

import jaxtremes as jx
from bench.timing import timed
from bench.workloads import simulated

ROWS, QUANTILE = 10_000, 0.95


def _fastest(function: Any, *arguments: Any) -> tuple[Any, float]:
    return min((timed(function, *arguments) for _ in range(30)), key=lambda run: run[1])


def compare(model: Any) -> None:
    x = simulated(model, ROWS)
    likelihood = partial(jx.pairwise_log_likelihood, threshold=np.quantile(x, QUANTILE, axis=0))
    print(f"{type(model).__name__}, {ROWS:,} rows of {model.dim} columns")
    for name, function in (("value", likelihood), ("with its gradient", jax.value_and_grad(likelihood))):
        wanted, closed = _fastest(jax.jit(lambda model, function=function: function(model, x)), model)
        found, passed = _fastest(jax.jit(function), model, jax.device_put(x))
        jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-8), found, wanted)
        times = f"{1e3 * passed:.3g} ms as an argument, {1e3 * closed:.3g} ms closed over"
        print(f"  {name}: {times}; ratio {passed / closed:.2f}", flush=True)


if __name__ == "__main__":
    compare(jx.Logistic(0.6, 5))
    compare(jx.HuslerReiss(1.5 * (1 - np.eye(10))))
