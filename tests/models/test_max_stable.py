"""The max-stable families against their definitions."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import jaxtremes as jx
from tests.support import CORRELATION, MODELS, WEIGHTS, assert_frequency

RNG = np.random.default_rng(0)
DRAWS = 400_000


def mixed(weights, storms):
    """Storms that each come from one group, chosen evenly."""
    groups = RNG.integers(len(weights), size=DRAWS)
    return len(weights) * np.asarray(weights)[groups] * np.stack(storms)[groups, np.arange(DRAWS)]


def weibull(theta):
    return RNG.weibull(theta, (DRAWS, 3)) / math.gamma(1 + 1 / theta)


def frechet(dependence):
    return RNG.exponential(size=(DRAWS, 3)) ** -dependence / math.gamma(1 - dependence)


def half_normal_power(df):
    storms = np.maximum(RNG.multivariate_normal(np.zeros(3), CORRELATION, DRAWS), 0) ** df
    return storms / (2 ** (df / 2 - 1) * math.gamma((df + 1) / 2) / math.sqrt(math.pi))


def gamma_power(shapes, power):
    return RNG.gamma(shapes, size=(DRAWS, 3)) ** power / special.poch(shapes, power)


DEFINITIONS = {
    "extremal t": lambda: (jx.ExtremalT(CORRELATION, 0.7), half_normal_power(0.7)),
    "scaled Dirichlet": lambda: (jx.Dirichlet([0.6, 2, 4], power=1.5), gamma_power([0.6, 2, 4], 1.5)),
    "asymmetric logistic": lambda: (
        jx.AsymmetricLogistic([0.3, 0.2, 1], WEIGHTS),
        mixed(WEIGHTS, [frechet(0.3), frechet(0.2), frechet(0.1)]),
    ),
    "asymmetric negative logistic": lambda: (
        jx.AsymmetricNegativeLogistic([1.5, 0.8, 1], WEIGHTS),
        mixed(WEIGHTS, [weibull(1.5), weibull(0.8), weibull(1)]),
    ),
}


@pytest.mark.parametrize("name", DEFINITIONS)
def test_exponent_and_tpdm_match_simulated_storms(name):
    (model, storms), z = DEFINITIONS[name](), np.array([1, 2, 0.7])
    for found, draws in [
        (model.exponent(z), (storms / z).max(axis=1)),
        (model.tpdm()[0, 1], np.sqrt(storms[:, 0] * storms[:, 1])),
    ]:
        assert_allclose(found, draws.mean(), atol=4.5 * draws.std() / math.sqrt(DRAWS))


def test_brown_resnick_is_husler_reiss_on_distances():
    sites = np.array([[0, 0], [3, 0], [0, 4.0]])
    assert_allclose(jx.BrownResnick(sites, 2.0, 1.5).variogram[1, 2], 2 * 2.5**1.5)
    along, across = jx.BrownResnick(sites, 2.0, 1.0, anisotropy=3.0, angle=np.pi / 2).variogram[0, :0:-1]
    assert_allclose([along, across], [4, 9])
    assert_allclose(jx.BrownResnick([0, 1], 1.0, 1.0).tpdm()[0, 1], np.exp(-2 / 8))


def test_max_linear_keeps_its_own_scale():
    coefficients, z = np.array([[1, 0.5, 0], [0.3, 2, 1]]), np.array([3.0, 4.0])
    model = jx.MaxLinear(coefficients, 2.0)
    assert_allclose(model.exponent(z), ((coefficients / z[:, None]) ** 2).max(axis=0).sum())
    assert_allclose(model.cdf(z), np.exp(-model.exponent(z)))
    assert_allclose(model.tpdm(), coefficients @ coefficients.T)
    for name, sizes in [("max", [1, 2, 1]), ("min", [0.3, 0.5, 0]), ("sum", [1.3, 2.5, 1])]:
        assert_allclose(model.failure_probability(name, 50), -np.expm1(-np.sum(np.square(sizes)) / 2500))
    assert_allclose(model.failure_probability(jnp.prod, 900), -np.expm1(-(0.3 + 1) / 900))


@pytest.mark.parametrize(
    ("build", "count"),
    [
        (lambda: jx.ExtremalT(0.6 + 0.4 * np.eye(6), 2.5), 6),
        (lambda: jx.MaxLinear(np.random.default_rng(1).exponential(size=(10, 14)) ** 2), 7),
        (lambda: jx.AsymmetricLogistic([0.3, 0.6], np.repeat([[0.8, 0.1], [0.2, 0.9]], 5, axis=1)), 10),
    ],
    ids=["extremal t", "max-linear", "asymmetric logistic"],
)
@pytest.mark.study
def test_simulated_storms_match_exact_draws(build, count):
    model = build()
    above = np.asarray(model.sample(jax.random.key(0), 30_000) > model.marginal_quantile(0.7))
    assert_frequency(above.sum(axis=1) >= count, model.exceedance_probability(0.3, count))


def test_copula_and_pickands_function():
    model, w = MODELS["asymmetric logistic"]().subset([0, 2]), np.array([[1, 0], [0.3, 0.7], [0.6, 0.4]])
    u = np.array([0.4, 0.9])
    assert_allclose(model.copula(u), model.cdf(-1 / np.log(u)))
    assert_allclose(model.copula(u**0.25) ** 4, model.copula(u))
    assert_allclose(model.copula([[0.3, 1], [0, 0.5]]), [0.3, 0])
    assert_allclose(model.pickands(w), 1 - w @ [0.6, 0.7] + np.hypot(0.6 * w[:, 0], 0.7 * w[:, 1]))
    maxima = np.log(model.sample(jax.random.key(0), 20_000))
    for method in ("cfg", "pickands"):
        assert_allclose(jx.pickands(maxima, w, method=method), model.pickands(w), atol=0.01)


def test_strong_dependence_does_not_overflow():
    for model, z, expected in [
        (jx.Logistic(0.002, 2), [50.0, 51.0], -15.46463923346),
        (jx.HuslerReiss([[0, 0.001], [0.001, 0]]), [1.0, 5.0], -1296.023918657),
    ]:
        value, gradient = jax.jit(jax.value_and_grad(lambda model, z=z: model.log_prob(z)))(model)
        assert_allclose(value, expected, rtol=1e-11)
        assert np.isfinite(jax.tree.leaves(gradient)[0]).all()
    unit = jx.HuslerReiss([[0, 1], [1, 0]])
    assert_allclose([unit.extremal_coefficient(), unit.log_prob([1, 2])], [1.382924922548, -2.748560489009], rtol=1e-11)


def chain(g):
    return jx.HuslerReiss([[0, 1, g], [1, 0, 1], [g, 1, 0]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: chain(9), "not conditionally negative definite"),
        (lambda: chain(4).log_prob(np.ones(3)), "singular, so the model has no joint density"),
        (lambda: jx.MaxLinear(np.eye(2)).log_prob([1, 1]), 'no density.*method="tpdm"'),
        (lambda: jx.fit(jx.MaxLinear, RNG.normal(size=(99, 2)), quantile=0.8), 'no density.*method="tpdm"'),
        (lambda: jx.pairwise_log_likelihood(jx.MaxLinear(np.eye(2)), np.ones((3, 2)), 1), "no density"),
        (lambda: jx.MaxLinear([[1, 1], [0, 0]]), "only zeros in row 1"),
        (lambda: jx.AsymmetricLogistic(0.5, [[0.5, 1], [0.4, 0]]), "sum to 1 in each column"),
        (lambda: jx.AsymmetricLogistic([0.5, 0.5], WEIGHTS), "one for each of the 3 groups"),
        (lambda: jx.BrownResnick([0, 1], 1.0, 2.5), "at most 2"),
        (lambda: jx.BrownResnick([0, 1, 0], 1.0, 1.0), "columns 0 and 2 at one place"),
        (lambda: jx.BrownResnick([0, 1], 1.0, 1.0, anisotropy=2.0), "go together"),
        (lambda: jx.ExtremalT([[1, 2], [2, 1]], 3.0), "not positive definite"),
        (lambda: jx.ExtremalT(np.eye(2), 0.0), "df must be positive"),
        (lambda: jx.Dirichlet(1.0), "give dim"),
        (lambda: jx.SpatialAutoregression([[0, 1], [1, 0]], 1.0), "rho must be below"),
        (lambda: jx.Logistic(0.5, 2).pickands([0.5, 0.6]), "must sum to 1"),
        (lambda: jx.mvt_cdf([0, 0], np.eye(2), -1), "df must be positive"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
