"""The profiles of the models whose storms are powers of Gamma variables."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxtremes as jx

SHAPES, DRAWS = np.array([0.6, 2.0, 4.0]), (10**6, 3)


@pytest.mark.parametrize(
    ("model", "storms"),
    [
        pytest.param(lambda: jx.NegativeLogistic(1.4, 3), lambda rng: rng.weibull(1.4, DRAWS), marks=pytest.mark.study),
        (lambda: jx.Dirichlet(SHAPES, power=0.7), lambda rng: rng.gamma(SHAPES, size=DRAWS) ** 0.7),
    ],
    ids=["negative logistic", "Dirichlet"],
)
def test_a_profile_is_a_storm_weighted_by_its_geometric_mean(model, storms):
    model, storms = model(), storms(np.random.default_rng(0))
    profile, logs = jx.Profile.of(model), np.log(storms / storms.mean(axis=0))
    weights, generator = np.exp(logs.mean(axis=1)), logs - logs.mean(axis=1, keepdims=True)
    mean, covariance = np.average(generator, 0, weights), np.cov(generator.T, aweights=weights)
    assert_allclose(profile.shift, -mean, atol=0.005)
    assert_allclose(profile.covariance, covariance, atol=0.005)

    draws = np.asarray(profile.sample(jax.random.key(0), 200_000))
    assert_allclose(draws.mean(axis=0), 0, atol=0.01)
    assert_allclose(np.cov(draws.T), covariance, atol=0.01)

    # The density is the intensity on log scales, over the rate of storms whose mean there is positive.
    points = generator[:5] + 0.3
    intensity = model.log_intensity(np.exp(points)) + points.sum(axis=1)
    assert_allclose(jx.DiagonalPareto(model).log_prob(points), intensity - np.log(weights.mean()), atol=0.005)
