"""Fits of the copula families find the parameters that made the data."""

import operator

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxtremes as jx
from tests.support import MODELS, replicates

GAUSSIAN = MODELS["Gaussian copula"]()


def assert_recovered(fit, truth, **largest_errors):
    assert fit.converged
    for name, largest in largest_errors.items():
        found, error, wanted = (np.asarray(operator.attrgetter(name)(tree)) for tree in (fit.model, fit.stderr, truth))
        assert 0 < error.max() < largest
        assert (np.abs(found - wanted) <= 4 * error).all()


@pytest.fixture(scope="module")
def normal_rows():
    return np.asarray(GAUSSIAN.sample(jax.random.key(0), 4000))


@pytest.mark.parametrize(
    ("method", "margins"), [("pairwise", "gpd"), ("pairwise", "joint"), ("pairwise", "ranks"), ("full", "model")]
)
def test_gaussian_fit(normal_rows, method, margins, tmp_path):
    fit = jx.fit(jx.GaussianCopula, normal_rows, quantile=0.9, method=method, margins=margins)
    assert_recovered(fit, GAUSSIAN, correlation=0.06)
    fit.save(tmp_path / "fit.jx")
    assert str(jx.load(tmp_path / "fit.jx")) == str(fit)


def test_errors_of_a_batch_match_its_spread():
    pair = GAUSSIAN.subset([0, 2])
    fits = jx.fit_batch(pair, replicates(pair, 200, 2000), quantile=0.85, margins="ranks")
    found = np.asarray(fits.model.correlation[:, 0, 1])
    assert fits.converged.all()
    assert_allclose(found.mean(), -0.3, atol=0.015)
    assert_allclose(fits.stderr.correlation[:, 0, 1].mean(), found.std(), rtol=0.15)


def test_posterior_of_a_negative_correlation(normal_rows):
    pair = normal_rows[:, [0, 2]]
    found = jx.posterior(jax.random.key(0), jx.GaussianCopula, pair, quantile=0.9, margins="model", method="full")
    draws = np.asarray(found.samples.correlation)[..., 0, 1]
    assert abs(draws.mean() + 0.3) < 4 * draws.std() < 0.25
