"""Threshold limits: Pareto, Hüsler–Reiss Pareto and diagonal."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxtremes as jx
from tests.support import MODELS, assert_frequency

KEY = jax.random.key(0)
VARIOGRAM = np.array([[0, 1, 3], [1, 0, 2], [3, 2, 0.0]])
MAX_STABLE = [name for name, build in MODELS.items() if isinstance(build(), jx.MaxStableModel)]
PLAIN = jx.HuslerReissPareto([[0.8, -0.8], [-0.8, 0.8]], [-0.4, -1.3], [0.7, 2.0])
GENERAL = jx.GeneralizedHuslerReissPareto([1.5, 3.0], [[0.8, -0.8], [-0.8, 0.8]], [0.2, -1.2], [0.7, 2.0])


def unit_exponent(model, z):
    return -np.log(model.copula(np.exp(-1 / np.asarray(z))))


@pytest.mark.parametrize("name", MAX_STABLE)
def test_draws_follow_the_exponent(name):
    model = MODELS[name]()
    y, z = np.asarray(jx.Pareto(model).sample(KEY, 40_000)), np.array([1.5, 4.0, 2.5])[: model.dim]
    assert (y.max(axis=1) > 1).all()
    assert_frequency((y > z).any(axis=1), unit_exponent(model, z) / unit_exponent(model, np.ones(model.dim)))


def box_integral(log_prob, low, high):
    nodes, weights = np.polynomial.legendre.leggauss(16)
    grid = np.indices((16,) * len(low)).reshape(len(low), -1).T
    points = low + (np.subtract(high, low)) * (nodes[grid] + 1) / 2
    return np.exp(log_prob(points)) @ (weights[grid] * np.subtract(high, low) / 2).prod(axis=1)


@pytest.mark.parametrize(
    ("risk", "size"), [("max", np.max), ("sum", np.sum), ("min", np.min), (1, lambda y, axis: y[:, 1])]
)
def test_each_risk(risk, size):
    limit = jx.Pareto(jx.AsymmetricLogistic([0.4, 1], [[0.7, 1], [0.3, 0]]), risk)
    y = np.asarray(limit.sample(KEY, 40_000))
    assert stats.kstest(1 / size(y, axis=1), "uniform").pvalue > 1e-3
    assert_frequency(((y > [1, 1.2]) & (y < [3, 2.5])).all(axis=1), box_integral(limit.log_prob, [1, 1.2], [3, 2.5]))
    # The second group's storms miss the second column.
    on_axis = box_integral(lambda first: limit.log_prob(np.pad(first, ((0, 0), (0, 1)))), [1.5], [4])
    assert (on_axis > 0) == (risk in ("max", "sum"))
    assert_frequency((y[:, 1] == 0) & (y[:, 0] > 1.5) & (y[:, 0] < 4), on_axis)
    assert limit.log_prob([0.3, 0.3]) == -np.inf


def test_log_angles_on_a_face_are_a_truncated_gaussian():
    """Truncating one conditional after another, as Ho and Dombry's Algorithm 1 does, gives (−1.010, −2.276)."""
    log_z = np.log(jx.HuslerReissPareto.from_variogram(VARIOGRAM).sample(KEY, 400_000))
    face = log_z[log_z.argmax(axis=1) == 0]
    assert_allclose((face[:, 1:] - face[:, :1]).mean(axis=0), [-1.056, -2.310], atol=0.012)


@pytest.mark.parametrize("variogram", [0.0, 0.02, 8.0])
def test_the_sampler_in_many_dimensions(variogram):
    model = jx.HuslerReiss(variogram * (1 - np.eye(30)))
    y = np.asarray(jx.Pareto(model).sample(KEY, 20_000))
    coefficient = (
        30 * integrate.quad(lambda t: stats.norm.pdf(t) * special.ndtr(t + np.sqrt(variogram / 2)) ** 29, -9, 9)[0]
    )
    assert_frequency(y[:, 7] > 2, 0.5 / coefficient)


@pytest.mark.parametrize("model", [PLAIN, GENERAL], ids=["plain", "generalised"])
def test_normaliser_and_moments_by_quadrature(model):
    alpha = 1 if model is PLAIN else np.asarray(model.alpha)
    precision, linear, corner = np.asarray(model.precision), np.asarray(model.linear), np.log(model.threshold)
    nodes, weights = np.polynomial.legendre.leggauss(160)
    # The outside of the box is three quadrants about its corner.
    offsets = np.array([[s * a, t * b] for s, t in [(1, 1), (1, -1), (-1, 1)] for a in nodes + 1 for b in nodes + 1])
    x = corner + 12 * offsets / alpha
    mass = np.exp(-(((alpha * x) @ precision) * alpha * x).sum(axis=1) / 2 + (alpha * x) @ linear)
    mass *= np.tile(np.outer(weights, weights).ravel(), 3) * np.prod(12 / alpha * np.ones(2))
    assert_allclose(model.log_normalizer(), np.log(mass.sum()), atol=1e-8)
    assert_allclose(model.moment([0.3, -0.2]), mass @ np.exp(x @ [0.3, -0.2]) / mass.sum(), rtol=1e-7)
    assert model.moment([2, 0]) == np.inf
    mean, covariance = model.log_moments()
    assert_allclose(mean, mass @ x / mass.sum(), atol=1e-7)
    assert_allclose(covariance, np.cov(x.T, aweights=mass, ddof=0), atol=1e-6)
    assert_allclose(np.log(model.sample(KEY, 100_000)).mean(axis=0), mean, atol=0.015)


@pytest.mark.parametrize(
    ("model", "beta"), [(PLAIN, 0.6), (GENERAL, np.array([0.6, 2.0]))], ids=["plain", "generalised"]
)
def test_scale_and_power(model, beta):
    z, u = np.array([1.5, 1.1]), np.array([3.0, 0.2])
    assert_allclose(model.scaled(u).log_prob(u * z), model.log_prob(z) - np.log(u).sum())
    assert_allclose(model.power(beta).log_prob(z**beta), model.log_prob(z) - np.log(beta * z ** (beta - 1)).sum())
    assert model.log_prob([0.7, 2.0]) == -np.inf


def test_variogram_and_sufficient_statistics():
    model = jx.HuslerReissPareto.from_variogram(VARIOGRAM, 2.5, [1, 10, 0.3])
    assert_allclose(model.variogram, VARIOGRAM, atol=1e-12)
    assert_allclose(model.alpha, 2.5)
    z = np.array([[2, 5, 0.1], [0.5, 30, 1.0]])
    assert_allclose(model.generalized().log_prob(z), model.log_prob(z))
    quadratic, linear = model.sufficient_statistics(z)
    inner = (quadratic * model.precision).sum() + linear @ model.linear
    assert_allclose(inner - model.log_normalizer() - linear.sum(), model.log_prob(z).mean())


PROFILED = {
    "Gaussian": MODELS["Hüsler–Reiss"],
    "rank one": lambda: jx.HuslerReiss([[0, 1, 4], [1, 0, 1], [4, 1, 0]]),
    "logistic": lambda: jx.Logistic(0.5, 2),
    "mixture": MODELS["Hüsler–Reiss mixture"],
    "empirical": lambda: jx.MaxLinear([[1, 0.5, 0.1], [0.3, 2, 1]]),
}


@pytest.mark.parametrize("name", PROFILED)
def test_diagonal_exceedances_are_the_pareto_draws_of_positive_mean(name):
    model = PROFILED[name]()
    diagonal, profile = jx.DiagonalPareto(model), jx.Profile.of(model)
    z, standard = np.asarray(diagonal.sample(KEY, 40_000)), np.log(jx.Pareto(model).sample(jax.random.key(1), 40_000))
    for column in range(model.dim):
        assert stats.ks_2samp(z[:, column], standard[standard.mean(axis=1) > 0, column]).pvalue > 1e-3
    generator = z - z.mean(axis=1, keepdims=True)
    assert_allclose(generator.mean(axis=0), -profile.shift, atol=0.02)
    assert_allclose(np.cov(generator.T), profile.covariance, atol=0.03)
    assert_allclose(profile.max_stable().extremal_coefficient(), model.extremal_coefficient())
    if name in ("Gaussian", "logistic", "mixture"):
        low, high = np.full(model.dim, 0.1), np.array([1, 2, 1.5])[: model.dim]
        assert_frequency(((z > low) & (z < high)).all(axis=1), box_integral(diagonal.log_prob, low, high))


def test_the_four_kinds_convert_both_ways():
    profile = jx.Profile.of(jx.HuslerReiss(VARIOGRAM))
    variances = np.diagonal(profile.covariance)
    assert_allclose(profile.shift, (variances - variances.mean()) / 2)
    for kind in "VUTS":
        empirical = jx.Profile.empirical(profile.sample(KEY, 100_000, kind), kind=kind)
        assert_allclose(empirical.covariance, profile.covariance, atol=0.02)
        spectral, weights = empirical.atoms("S")
        assert_allclose(spectral.max(axis=1), 0)
        assert_allclose(weights @ jnp.exp(spectral), 1 / profile.max_stable().extremal_coefficient(), rtol=0.01)
        again = jx.Profile.empirical(*empirical.atoms(kind), kind=kind)
        assert_allclose(again.weights, empirical.weights)
        assert_allclose(again.vectors, empirical.vectors, atol=1e-10)


def test_float32_stays_finite():
    with jax.enable_x64(False):
        plain = jx.HuslerReissPareto.from_variogram(VARIOGRAM, 3.0, 1e4)
        for limit in (plain, jx.Pareto(jx.Dirichlet([0.5, 2.0])), jx.DiagonalPareto(jx.Logistic(0.3, 3))):
            values = limit.log_prob(limit.sample(KEY, 1000))
            assert values.dtype == jnp.float32
            assert np.isfinite(values).all()


LAPLACIAN = np.array([[1, -1], [-1, 1]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jx.HuslerReissPareto(LAPLACIAN, [0.5, -0.5]), "linear must have a negative sum"),
        (lambda: jx.HuslerReissPareto(np.eye(2), [-1, -1]), "precision must have at least two rows, each summing to 0"),
        (lambda: jx.HuslerReissPareto(-LAPLACIAN, [-1, -1]), "precision must be positive semidefinite of rank d - 1"),
        (lambda: jx.HuslerReissPareto(LAPLACIAN, [-1, -1], [1, 0]), "threshold must be positive"),
        (lambda: jx.GeneralizedHuslerReissPareto([1, 2], LAPLACIAN, [-1, -1]), "linear must sum to -1"),
        (lambda: jx.Pareto(jx.Logistic(0.5, 2), "mean"), "risk must be"),
        (lambda: jx.Pareto(jx.Logistic(1.0, 2), "min").sample(KEY, 1), "no storm of this model hits every column"),
        (lambda: jx.Pareto(jx.MaxLinear(np.eye(2))).log_prob([2, 2]), "no density"),
        (lambda: jx.DiagonalPareto(LAPLACIAN), "covariance or a sample"),
        (lambda: jx.DiagonalPareto(jx.Logistic(1.0, 2)), "needs asymptotic dependence"),
        (lambda: jx.DiagonalPareto([[1, -1], [0, 0], [2, 1]]).log_prob([1, 1]), "no density"),
        (lambda: jx.DiagonalPareto(PROFILED["rank one"]()).log_prob(np.ones(3)), "singular"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
