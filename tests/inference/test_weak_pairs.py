"""The warning of the estimators that overstate weak dependence."""

import warnings

import jax
import numpy as np
import pandas as pd
import pytest

import jaxtremes as jx
from jaxtremes.inference.methods.choice import prepare
from jaxtremes.inference.options import Request
from studies.weak_pairs import limiting_chi, onset_variogram
from tests.support import replicates

METHODS = ["score", "hyperplane", "tpdm", "limit", "columns"]
START = jx.BrownResnick([0, 1, 2], 1.0, 1.0)


def tables(variogram):
    """Three columns, of which the last is at ``variogram`` from both others."""
    return replicates(jx.HuslerReiss([[0, 0.3, variogram], [0.3, 0, variogram], [variogram, variogram, 0]]), 20, 5000)


def warnings_of(method, x, quantile=0.95, model=None):
    """Those of laying out a fit, which compiles nothing."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        if method == "columns":
            jx.variogram(x, quantile)
        else:
            request = Request(None, quantile, "gpd", method, "partial", (), None, None, None, None)
            prepare(model or (START if method == "tpdm" else jx.HuslerReiss), x, None, request)
    return [str(warning.message) for warning in caught]


@pytest.fixture(scope="module")
def weak():
    return tables(6.0)


@pytest.fixture(scope="module")
def strong():
    return tables(0.5)


@pytest.mark.parametrize("method", METHODS)
def test_it_warns_of_weak_pairs_and_not_of_strong_ones(method, weak, strong):
    independent = np.random.default_rng(0).normal(size=weak.shape)
    assert np.mean([len(warnings_of(method, x)) for x in weak]) >= 0.8
    assert all(warnings_of(method, x) for x in independent)
    for quantile in (0.9, 0.95, 0.99):
        assert not any(warnings_of(method, x, quantile) for x in strong)


@pytest.mark.study
def test_it_starts_where_chi_is_overstated_by_a_tenth():
    def overstated(variogram):
        x = tables(variogram).reshape(-1, 3)[:, 1:]
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = jx.variogram(x, 0.9)[0, 1]
        return limiting_chi(found) / limiting_chi(variogram) > 1.1, bool(caught)

    onset = onset_variogram("columns", 0.9)
    assert overstated(onset / 1.3) == (False, False)
    assert overstated(onset * 1.3) == (True, True)


def test_a_fit_names_the_pair_and_the_cure(weak):
    table, message = pd.DataFrame(weak[0], columns=list("abc")), r"'[ab]' and column 'c' are weakly .*\"pairwise\""
    with pytest.warns(UserWarning, match=message):
        jx.fit(jx.HuslerReiss, table, quantile=0.95, method="score", margins="ranks", replicates=10)
    with pytest.warns(UserWarning, match=message):
        jx.variogram(table, method="hyperplane")


def test_batches_gaps_and_unequal_thresholds(weak, strong):
    (message,) = warnings_of("score", np.concatenate([strong[:3], weak[:1]]))
    assert "column 2 of one table in the batch" in message
    assert not warnings_of("score", strong, [0.8, 0.95, 0.99])
    assert not warnings_of("limit", np.where(np.random.default_rng(0).uniform(size=strong.shape) < 0.2, np.nan, strong))
    jax.eval_shape(lambda x: jx.variogram(x), weak[0])


def test_each_model_is_given_a_cure_that_it_has(weak):
    assert "pairwise" not in warnings_of("tpdm", weak[0], model=jx.MaxLinear)[0]
    assert "pairwise" in warnings_of("full", weak[:2].swapaxes(0, 1).reshape(-1, 6), model=jx.HuslerReiss)[0]
    assert not warnings_of("pairwise", weak[0])
    chain = jx.SpatialAutoregression([[0, 1, 0], [1, 0, 1], [0, 1, 0]], 0.3, [[0], [1], [2]])
    assert not warnings_of("tpdm", weak[0], model=chain)
