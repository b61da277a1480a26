import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import jaxtremes as jx
from tests.support import assert_frequency

COVARIANCE, Z = np.array([[1.0, 0.4], [0.4, 0.6]]), np.array([[1.2, 0.7], [0.5, 3.0]])
CLOSED = {
    "gaussian": (lambda: jx.Breiman.gaussian(COVARIANCE, 1.5), jx.ExtremalT),
    "lognormal": (lambda: jx.Breiman.lognormal([0.2, -0.1], COVARIANCE / 4, [1.5, 0.8]), jx.HuslerReiss),
    "frechet": (lambda: jx.Breiman.frechet([1, 2], 4.0, 1.5), jx.Logistic),
    "weibull": (lambda: jx.Breiman.weibull([1, 2], [2.0, 4.0], [1.5, 3.0]), jx.NegativeLogistic),
    "gamma": (lambda: jx.Breiman.gamma([0.7, 2], [1, 3], 1.5), jx.Dirichlet),
}


@pytest.mark.parametrize("name", CLOSED)
def test_closed_forms_match_integration_and_simulation(name):
    model = CLOSED[name][0]()
    general = jx.Breiman(model.spectral, model.alpha)
    assert type(model.max_stable()) is CLOSED[name][1]
    assert_allclose(general.log_intensity(Z), model.log_intensity(Z), atol=1e-8)
    assert_allclose(general.exponent(Z), model.exponent(Z), rtol=0.015 if model.spectral.event_shape else 1e-7)
    # So far out that R's own floor of 1 no longer matters.
    levels = model.scale * np.array([300, 500]) ** (1 / model.alpha)
    assert_frequency((model.sample(jax.random.key(0), 400_000) > levels).any(axis=1), model.exponent(levels))


def test_a_bounded_spectral_distribution_with_an_index_a_column():
    model = jx.Breiman(dist.Uniform(jnp.array([0.5, 0.0]), jnp.array([2.0, 1.0])), [1.0, 2.0])
    # Along z·u^(1/α) the density 1/1.5 holds for u from 0.5/z_1 to min(2/z_1, 1/z_2²).
    assert_allclose(np.exp(model.log_intensity([1.0, 0.8])), ((1 / 0.64) ** 2.5 - 0.5**2.5) / 2.5 / 1.5, rtol=1e-9)
    assert model.log_intensity([1.0, 5.0]) == -np.inf
    expected = integrate.dblquad(lambda b, a: max(a / 2, b**2 / 0.8**2) / 1.5, 0.5, 2, 0, 1, epsabs=1e-7)[0]
    assert_allclose(model.exponent([2.0, 0.8]), expected, rtol=1e-5)
    assert_allclose(model.scale, [1.25, 3**-0.5], rtol=1e-5)
    limit = model.max_stable()
    assert_allclose(limit.exponent([2 / 1.25, 0.64 * 3]), expected, rtol=1e-5)
    assert_allclose(
        limit.log_intensity([1 / 1.25, 0.64 * 3]), model.log_intensity([1.0, 0.8]) + np.log(1.25 / 4.8), atol=1e-5
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jx.Breiman.frechet([1, 1], 1.0, 2.0), "shape must exceed alpha"),
        (lambda: jx.Breiman.gamma(1.0, 1.0, 1.0), "one value a column"),
        (lambda: jx.Breiman.gaussian(np.ones((2, 2)), 1.0), "not positive definite"),
        (lambda: jx.Breiman(dist.Exponential(1.0), 1.0), "expand"),
        (lambda: jx.Breiman(dist.HalfCauchy(jnp.ones(2)), 2.0).exponent([1, 1]), "too heavy a tail"),
        (lambda: jx.Breiman(dist.Poisson(jnp.ones(2)), 2.0).log_intensity([1, 1]), "has no intensity"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
