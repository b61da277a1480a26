"""Fits of the copula families find the parameters that made the data."""

import operator

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxtremes as jx
from tests.support import MODELS, OPPOSED, PlainLogistic, replicates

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


@pytest.mark.parametrize(("method", "margins"), [("pairwise", "joint"), ("full", "model")])
def test_gaussian_fit(normal_rows, method, margins, tmp_path):
    fit = jx.fit(jx.GaussianCopula, normal_rows, quantile=0.9, method=method, margins=margins)
    assert_recovered(fit, GAUSSIAN, correlation=0.06)
    fit.save(tmp_path / "fit.jx")
    assert str(jx.load(tmp_path / "fit.jx")) == str(fit)


SITES = [[0, 0], [1, 0], [0, 2], [4, 3], [9, 1]]
TWO_FACTORS = [[0.8, 0], [0.5, 0.7], [0.7, -0.5], [-0.3, 0.8], [0.9, 0.2]]
CASES = {
    "Student": lambda: (
        jx.StudentCopula.from_factors([0.9, 0.7, -0.4, 0.6], 4.0),
        jx.StudentCopula.from_factors([0.5] * 4, 10.0),
        {"loadings": 0.08, "df": 1.0},
    ),
    "scale mixture": lambda: (jx.ScaleMixture(OPPOSED, 0.45), jx.ScaleMixture, {"correlation": 0.25, "delta": 0.04}),
    "inverted": lambda: (MODELS["inverted logistic"](), jx.Inverted(PlainLogistic(0.2, 3)), {"model.dependence": 0.02}),
    "two factors": lambda: (
        jx.GaussianCopula.from_factors(TWO_FACTORS),
        jx.GaussianCopula.from_factors(np.sign(TWO_FACTORS) / 3),
        {"loadings": 0.06},
    ),
    "sites": lambda: (
        jx.GaussianCopula.from_coordinates(SITES, 5.0, 1.3),
        jx.GaussianCopula.from_coordinates(SITES, 500.0, 1.0),
        {"range": 0.3, "smoothness": 0.06},
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.study
def test_a_fit_finds_the_truth_and_is_saved(name, tmp_path):
    truth, start, largest_errors = CASES[name]()
    fit = jx.fit(start, truth.sample(jax.random.key(0), 8000), quantile=0.9)
    assert_recovered(fit, truth, **largest_errors)
    fit.save(tmp_path / "fit.jx")
    assert str(jx.load(tmp_path / "fit.jx")) == str(fit)


@pytest.mark.study
def test_errors_of_a_batch_match_its_spread():
    pair = GAUSSIAN.subset([0, 2])
    fits = jx.fit_batch(pair, replicates(pair, 200, 2000), quantile=0.85, margins="ranks")
    found = np.asarray(fits.model.correlation[:, 0, 1])
    assert fits.converged.all()
    assert_allclose(found.mean(), -0.3, atol=0.015)
    assert_allclose(fits.stderr.correlation[:, 0, 1].mean(), found.std(), rtol=0.15)


@pytest.mark.study
def test_posterior_of_a_negative_correlation(normal_rows):
    pair = normal_rows[:, [0, 2]]
    found = jx.posterior(jax.random.key(0), jx.GaussianCopula, pair, quantile=0.9, margins="model", method="full")
    draws = np.asarray(found.samples.correlation)[..., 0, 1]
    assert abs(draws.mean() + 0.3) < 4 * draws.std() < 0.25
