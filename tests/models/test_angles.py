"""A model's angular measure: its density, the variance of the TPDM, and the faces of a Hüsler–Reiss Pareto law."""

import itertools

import chex
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxtremes as jx
from tests.support import PlainLogistic, quick_jit


def test_a_pairs_variance_is_pawleys():
    for dependence, expected in [(0.5, 0.035780), (0.6, 0.065343), (1.0, 0)]:
        assert_allclose(jx.Logistic(dependence, 2).tpdm_variance()[0, 1], expected, atol=1e-6)
    assert_allclose(jx.Logistic(0.5, 2).tpdm_covariance(), [[0.035780]], atol=1e-6)
    assert_allclose(PlainLogistic(0.6, 3).tpdm_variance("pairwise"), 0.065343 * (1 - np.eye(3)), atol=1e-6)


def test_two_unlike_columns_against_the_integral_of_their_density():
    model = jx.Dirichlet([2.0, 5.0])

    def density(w):
        """Coles and Tawn's."""
        total = 2 * w + 5 * (1 - w)
        return 10 * stats.beta.pdf(2 * w / total, 2, 5) * 7 / (2 * total**3)

    def variance(entry):
        mean, square = (integrate.quad(lambda w, p=p: entry(w) ** p * density(w), 0, 1)[0] for p in (1, 2))
        return square - mean**2

    w = np.array([0.01, 0.3, 0.9])
    assert_allclose(np.exp(model.log_angular_density(np.column_stack([w, 1 - w]))), density(w))
    own, pair = variance(lambda w: 2 * w), variance(lambda w: 2 * np.sqrt(w * (1 - w)))
    assert_allclose(model.tpdm_variance(), [[own, pair], [pair, own]], rtol=1e-5)


def test_three_columns_against_the_dirichlet_distribution():
    model, w = jx.Dirichlet([2.0, 2.0, 2.0]), [0.2, 0.1, 0.7]
    assert_allclose(model.log_angular_density(w), stats.dirichlet.logpdf(w, [2, 2, 2]))

    def moment(*columns):
        """E Π √(3w_j) over the columns."""
        powers = np.bincount(columns, minlength=3) / 2
        return 3 ** powers.sum() * special.poch(2, powers).prod() / special.poch(6, powers.sum())

    pairs = list(itertools.combinations(range(3), 2))
    exact = [[moment(*one, *other) - moment(*one) * moment(*other) for other in pairs] for one in pairs]
    assert_allclose(model.tpdm_covariance(), exact, atol=0.01 * exact[0][0])
    assert_allclose(model.tpdm_variance()[0], [moment(0, 0, 0, 0) - 1, exact[0][0], exact[1][1]], rtol=0.01)


def test_a_max_linear_models_covariance_is_as_printed():
    a, (i, j) = np.array([[0.8, 0.2], [0.5, 0.5], [0.1, 0.9]]), np.triu_indices(3, 1)
    roots = np.sqrt(a[i] * a[j])
    printed = 3 * (roots / a.sum(axis=0)) @ roots.T - np.outer(roots.sum(axis=1), roots.sum(axis=1))
    assert_allclose(jx.MaxLinear(a).tpdm_covariance(), printed)


@pytest.mark.study
def test_a_max_linear_models_variance_is_that_of_the_estimates():
    """The scales are unequal, and one factor is idle."""
    coefficients = np.array([[1, 0.5, 0, 0.2, 0], [0.3, 1.2, 1, 0, 0], [1, 1, 0.4, 0.7, 0]])
    model, rng, upper, k = jx.MaxLinear(coefficients, 2.0), np.random.default_rng(0), np.triu_indices(3, 1), 100
    scales = (coefficients**2).sum(axis=1)
    tables = coefficients.T[rng.integers(4, size=(2000, 1000))] / np.sqrt(rng.uniform(size=(2000, 1000, 1)))
    joint = np.array([jx.tpdm(x, k, margins=None, mass=scales.sum()) for x in tables])
    pair = np.array([jx.tpdm(x[:, :2], k, margins=None, mass=scales[:2].sum())[0, 1].item() for x in tables])
    # A variance from 2,000 replicates has an error of 3.2%.
    spread = np.sqrt(np.diagonal(covariance := model.tpdm_covariance()))
    assert_allclose((k * np.cov(joint[:, *upper].T) - covariance) / np.outer(spread, spread), 0, atol=0.12)
    assert_allclose(model.tpdm_variance(), k * joint.var(axis=0), rtol=0.12)
    assert_allclose(model.tpdm_variance("pairwise")[0, 1], k * pair.var(), rtol=0.12)


def test_the_faces_hold_the_rest_of_the_mass():
    model = jx.AsymmetricLogistic([0.3, 1.0], [[0.6, 0.9], [0.4, 0.1]])
    w, weights = special.roots_sh_legendre(200)
    w = np.append(w, [1, 0])
    masses = np.append(weights, [1, 1]) * np.exp(model.log_angular_density(np.column_stack([w, 1 - w])))
    assert_allclose(masses[-2:], [0.4 / 2, 0.1 / 2])
    assert_allclose([masses.sum(), masses @ w], [1, 0.5], rtol=1e-6)


def test_jit_and_grad():
    def variance(dependence):
        return jx.Logistic(dependence, 2).tpdm_variance()[0, 1]

    slope = quick_jit(jax.grad(variance))(np.array(0.5))
    chex.assert_shape(slope, ())
    assert_allclose(slope, (variance(0.5001) - variance(0.4999)) / 2e-4, rtol=1e-6)


MEAN, CORNER = np.array([0.4, -0.2, 0.1]), np.array([1.0, 0.7, 1.5])
COVARIANCE = np.array([[0.3, 0.1, 0.2], [0.1, 0.5, -0.1], [0.2, -0.1, 0.4]])


def test_the_lognormal_map_and_the_faces_are_as_printed():
    model, inverse = jx.HuslerReissPareto.from_lognormal(MEAN, COVARIANCE, 1.7), np.linalg.inv(COVARIANCE)
    sums = inverse.sum(axis=1)
    precision = inverse - np.outer(sums, sums) / sums.sum()
    linear = (MEAN - (1.7 + MEAN @ sums) / sums.sum()) @ inverse
    assert_allclose(model.precision, precision)
    assert_allclose(model.linear, linear)

    def face(rest):
        spread = np.linalg.inv(precision[np.ix_(rest, rest)])
        below = stats.multivariate_normal(spread @ linear[rest], spread).cdf([0, 0])
        return np.sqrt(np.linalg.det(spread)) * np.exp(linear[rest] @ spread @ linear[rest] / 2) * below

    faces = np.array([face(rest) for rest in ([1, 2], [0, 2], [0, 1])])
    assert_allclose(model.face_probabilities(), faces / faces.sum(), atol=2e-5)


@pytest.mark.parametrize("covariance", [COVARIANCE, np.minimum.outer([0, 0.3, 0.5], [0, 0.3, 0.5])])
@pytest.mark.parametrize(
    ("family", "alpha"), [(jx.HuslerReissPareto, 1.7), (jx.GeneralizedHuslerReissPareto, np.array([1, 1.5, 0.6]))]
)
def test_the_faces_are_those_of_the_construction(family, alpha, covariance):
    """R^(1/α)·Z leaves a far box with a chance in proportion to the largest (Z_j/a_j)^α_j."""
    sizes = (np.exp(np.random.default_rng(0).multivariate_normal(MEAN, covariance, 10**6)) / CORNER) ** alpha
    shares = np.bincount(sizes.argmax(axis=1), sizes.max(axis=1)) / sizes.max(axis=1).sum()
    assert_allclose(family.from_lognormal(MEAN, covariance, alpha, CORNER).face_probabilities(), shares, atol=0.004)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jx.Logistic(0.5, 2).log_angular_density([0.5, 0.6]), "must sum to 1"),
        (lambda: jx.MaxLinear(np.eye(2)).log_angular_density([0.5, 0.5]), "no density"),
        (lambda: jx.Logistic(0.5, 2).tpdm_variance("both"), "method must be"),
        (lambda: PlainLogistic(0.5, 3).tpdm_covariance(), "cannot be simulated"),
        (lambda: jx.Logistic(0.5, 2000).tpdm_covariance(), "use tpdm_variance"),
        (lambda: jx.HuslerReissPareto.from_lognormal(0, np.ones((3, 3))), "every contrast"),
        (lambda: jx.HuslerReissPareto.from_lognormal(0, -COVARIANCE), "not positive"),
        (lambda: jx.HuslerReissPareto.from_lognormal([0, 0], COVARIANCE), "mean must be"),
        (lambda: jx.HuslerReissPareto.from_lognormal(0, COVARIANCE, [1, 2, 3]), "GeneralizedHuslerReissPareto"),
        (lambda: jx.HuslerReissPareto.from_lognormal(0, COVARIANCE, 0), "alpha must be positive"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
