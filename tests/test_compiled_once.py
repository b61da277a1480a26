"""A second call compiles nothing. A loop or a closure that reaches JAX outside ``jit`` is compiled on every call."""

import jax
import numpy as np
import pytest

import jaxtremes as jx
from tests.support import compilations

KEY = jax.random.key(0)
X = np.random.default_rng(0).pareto(1.0, (200, 3)) + 1
CALLS = {
    "forecast": lambda: jx.timeseries.forecast([2.0, 0.4, 7.0, 30.0], jx.timeseries.ARMA(0.8).tpdf(5), 2, margins=None),
    "censored density": lambda: jx.as_distribution(jx.Logistic(0.6, 3), 2.5).log_prob(X[:4]),
    "likelihood": lambda: jx.pairwise_log_likelihood(jx.Logistic(0.6, 3), X[:9], 2.0),
    "fit": lambda: jx.fit(jx.GPD, X[:, 0], quantile=0.8).sample(KEY, 2),
    "batch": lambda: jx.fit_batch(jx.GPD, X.T, quantile=0.8).stderr,
    "batch's draws": lambda: jx.fit_batch(jx.GPD, X.T, quantile=0.8).sample(KEY, 2),
    "empty batch": lambda: jx.fit_batch(jx.GPD, X.T, quantile=0.8)[:0].stderr,
    "repair": lambda: jx.nearest_tpdm(np.eye(3) + 0.3),
}


def compiled_again(call):
    call()
    with compilations() as seen:
        call()
    return seen


def test_a_loop_outside_jit_would_be_caught():
    assert compiled_again(lambda: jax.lax.map(lambda row: row + 1, X))


@pytest.mark.parametrize("name", CALLS)
def test_a_second_call_compiles_nothing(name):
    assert not compiled_again(CALLS[name])
