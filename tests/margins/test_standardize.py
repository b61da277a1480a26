import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import jaxtremes as jx

uniform_under_jit = jax.jit(lambda x: jx.standardize(x, "uniform"))


def test_ties_zeros_and_missing_values():
    x, expected = np.array([0, 0, 0, 2.5, np.nan, 7, 2.5]), np.array([2, 2, 2, 4.5, np.nan, 6, 4.5]) / 7
    assert_allclose(jx.standardize(x, "uniform"), expected)
    assert_allclose(uniform_under_jit(x), expected)


@given(st.lists(st.sampled_from([-1.0, 0.0, 0.5, 2.0, np.nan]), min_size=10, max_size=10))
def test_ranks_agree_with_scipy_on_both_paths(values):
    x = np.array([*values, -3, 3])
    expected = stats.rankdata(x, nan_policy="omit") / (np.isfinite(x).sum() + 1)
    assert_allclose(jx.standardize(x, "uniform"), expected)
    assert_allclose(uniform_under_jit(x), expected)


@pytest.mark.parametrize(
    ("to", "law"),
    [
        ("frechet", stats.invweibull(2)),
        ("pareto", stats.pareto(2)),
        ("exponential", stats.expon),
        ("gumbel", stats.gumbel_r),
        ("laplace", stats.laplace),
    ],
)
def test_scales(to, law):
    assert_allclose(jx.standardize(np.arange(9.0), to, alpha=2), law.ppf(np.arange(1, 10) / 10), atol=1e-14)


def test_gpd_tails_join_the_ranks():
    x = pd.DataFrame(stats.genpareto(0.2).rvs((2000, 2), random_state=0), columns=["a", "b"])
    u = jx.standardize(x, "uniform", margins="gpd", quantile=0.9)
    threshold = x["b"].quantile(0.9)
    above = x["b"] > threshold
    shape, _, scale = stats.genpareto.fit(x["b"][above] - threshold, floc=0)
    assert_allclose(1 - u["b"][above], 0.1 * stats.genpareto.sf(x["b"][above], shape, threshold, scale), rtol=2e-3)
    assert_allclose(u["b"][~above], x["b"].rank()[~above] / 2001)
    assert u.rank().equals(x.rank())
    assert_allclose(jax.jit(lambda x: jx.standardize(x, "uniform", margins="gpd", quantile=0.9))(x.to_numpy()), u)


def test_a_tail_that_ends_on_its_largest_value_stays_finite():
    x = np.concatenate([np.linspace(-5, 0, 30), [0.4, 0.9, 1.3, 1.6, 1.8, 1.9, 1.95, 2.0]])
    assert np.isfinite(jx.standardize(x, margins="gpd", threshold=0.0)).all()


def test_hill():
    assert_allclose(jx.hill(np.exp([0.0, 1, 2, 4, np.nan]), k=2), 1 / 2)
    x = stats.pareto([1.5, 3]).rvs((20_000, 2), random_state=1)
    assert_allclose(jx.hill(x), [1.5, 3], rtol=4 / np.sqrt(1000))
    assert_allclose(jax.jit(jax.vmap(jx.hill))(jnp.asarray(x.T)), jx.hill(x))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: jx.standardize(pd.DataFrame({"a": [1, 2, 3], "b": [1, "wet", 3]})),
            "column 'b' holds text, 'wet' in row 1",
        ),
        (lambda: jx.standardize([[1, 1], [2, np.inf]]), "column 1 holds an infinite value in row 1"),
        (lambda: jx.standardize(pd.DataFrame({"a": [1, 2], "b": [4, 4]})), "column 'b' is constant"),
        (lambda: jx.standardize([1, 2], "normal"), "to must be one of"),
        (lambda: jx.standardize([1, 2], quantile=0.9), 'need margins="gpd"'),
        (lambda: jx.hill([-3.0, -2, -1, 1], k=2), "be positive"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
