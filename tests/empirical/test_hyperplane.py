import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxtremes as jx
from tests.support import PEERS, real_data

TRUTH = jx.HuslerReiss([[0, 1, 3], [1, 0, 2], [3, 2, 0]])
X = np.asarray(jx.DiagonalPareto(TRUTH).sample(jax.random.key(0), 100_000))


def test_variogram_matches_graphical_extremes():
    case = PEERS["danube_variogram"]
    ranks = real_data("danube.csv", case["input"]["columns"]).rank(method="first")
    assert_allclose(jx.variogram(ranks, case["input"]["p"]), case["expected"]["Gamma"], rtol=case["rtol"])


@pytest.mark.parametrize("method", ["columns", "hyperplane"])
def test_variogram_recovery(method):
    assert_allclose(jx.variogram(X, 0.97, method=method), TRUTH.variogram, rtol=0.08)


def test_exceedances_and_profiles():
    table = pd.DataFrame(X, np.arange(len(X)) * 2, list("abc"))
    exceedances, profiles = jx.diagonal_exceedances(table, 5000, margins=None), jx.profiles(table, 5000, margins=None)
    assert list(exceedances.index) == sorted(table.mean(axis=1).nlargest(5000).index)
    assert exceedances.mean(axis=1).min() > 0
    assert_allclose(exceedances.mean(), 1 - jx.Profile.of(TRUTH).shift, atol=0.06)
    assert_allclose([*profiles.mean(), *profiles.sum(axis=1)], 0, atol=1e-12)
    assert_allclose(profiles.cov(), TRUTH.profile_covariance, atol=0.05)


def test_only_asymptotic_independence_is_warned_of():
    rng = np.random.default_rng(0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        jx.profiles(TRUTH.sample(jax.random.key(0), 5000))
    for x, pairs in [
        (rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 5000), "1 of 1"),
        (np.column_stack([X[:500, :2], rng.normal(size=500)]), "2 of 3"),
    ]:
        with pytest.warns(UserWarning, match=f"{pairs} pairs look asymptotically independent"):
            jx.extremal_pca(x, method="hyperplane")
