import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxtremes as jx
from tests.support import PEERS, real_data, replicates

TRUTH = jx.HuslerReiss([[0, 1, 3], [1, 0, 2], [3, 2, 0]])
X = np.asarray(jx.DiagonalPareto(TRUTH).sample(jax.random.key(0), 100_000))


def test_variogram_matches_graphical_extremes():
    case = PEERS["danube_variogram"]
    ranks = real_data("danube.csv", case["input"]["columns"]).rank(method="first")
    assert_allclose(jx.variogram(ranks, case["input"]["p"]), case["expected"]["Gamma"], rtol=case["rtol"])


@pytest.mark.parametrize("method", ["columns", "hyperplane"])
def test_variogram_recovery(method):
    x = np.log(jx.Pareto(TRUTH).sample(jax.random.key(0), 100_000))
    assert_allclose(jx.variogram(x, 0.8, method=method, margins=None), TRUTH.variogram, rtol=0.08)


def test_exceedances_and_profiles():
    table = pd.DataFrame(X, np.arange(len(X)) * 2, list("abc"))
    exceedances, profiles = jx.diagonal_exceedances(table, 5000, margins=None), jx.profiles(table, 5000, margins=None)
    assert list(exceedances.index) == sorted(table.mean(axis=1).nlargest(5000).index)
    assert exceedances.mean(axis=1).min() > 0
    assert_allclose(exceedances.mean(), 1 - jx.Profile.of(TRUTH).shift, atol=0.06)
    assert_allclose([*profiles.mean(), *profiles.sum(axis=1)], 0, atol=1e-12)
    assert_allclose(profiles.cov(), TRUTH.profile_covariance, atol=0.05)


def test_asymptotic_independence_is_warned_of():
    def share_warned(tables):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for x in tables:
                jx.profiles(x)
        return len(caught) / len(tables)

    rng = np.random.default_rng(0)
    assert share_warned(replicates(TRUTH, 40, 5000)) <= 0.05
    assert share_warned(rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], (40, 5000))) >= 0.7
    with pytest.warns(UserWarning, match="2 of 3 pairs look asymptotically independent"):
        jx.extremal_pca(np.column_stack([X[:2000, :2], rng.normal(size=2000)]), method="hyperplane")
