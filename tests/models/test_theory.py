"""Closed forms from the papers, each family's shortcuts against the shared code, and refusals."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import jaxtremes as jx
from tests.support import ByTransform, InverseGaussianFrailty, PlainLogistic

X = np.array([[0.2, 0.4, 0.1], [3.0, 0.2, 5.0], [40.0, 9.0, np.nan], [np.nan, 0.3, 0.2], [6.0, 7.0, 8.0]])


@pytest.mark.parametrize(
    ("model", "generic"),
    [
        (model := jx.OneFactorGamma(1.2, [0.3, 1.0, 0.0], [1.0, 2.0, 0.5]), ByTransform(model)),
        (model := jx.ChiSquared(1.5, [[1, 0.8, 0.5], [0.8, 1, 0.6], [0.5, 0.6, 1]]), ByTransform(model)),
        (jx.Logistic(0.6, 3), PlainLogistic(0.6, 3)),
    ],
    ids=["one factor", "chi-squared", "logistic"],
)
def test_overrides_agree_with_the_shared_code(model, generic):
    for likelihood in (jx.pairwise_log_likelihood, jx.full_log_likelihood):
        assert_allclose(likelihood(model, X, 1.0), likelihood(generic, X, 1.0), rtol=1e-9)
    assert_allclose(model.exceedance_probability(1e-3, 2), generic.exceedance_probability(1e-3, 2), rtol=1e-8)
    assert_allclose(model.eta(), generic.eta(), rtol=1e-7)
    assert_allclose(model.chi(), generic.chi(), atol=1e-9)


def test_one_factor_integral_equals_the_convolution_derivatives():
    own, loadings = [0.4, 0.0, 1.5, 0.1, 0.7], np.hstack([np.ones((5, 1)), np.eye(5)])
    model = jx.OneFactorGamma(0.6, own)
    x = np.array(model.sample(jax.random.key(0), 60))
    x[::3, 1] = x[::4, 4] = np.nan
    threshold = np.asarray(model.marginal_quantile(0.7))
    expected = jx.full_log_likelihood(jx.GammaConvolution([0.6, *own], loadings), x, threshold)
    assert_allclose(jx.full_log_likelihood(model, x, threshold), expected, rtol=1e-8)


@pytest.mark.parametrize(
    "model", [jx.OneFactorGamma(1.0, 0.5, dim=50), jx.Logistic(0.7, 50)], ids=["one factor", "logistic"]
)
def test_missing_cells_are_integrated_out_in_50_dimensions(model):
    x = np.full((3, 50), np.nan)
    x[:, [7, 31]] = [[0.2, 0.3], [5.0, 0.1], [4.0, 9.0]]
    expected = jx.pairwise_log_likelihood(model.subset([7, 31]), x[:, [7, 31]], 1.0)
    assert_allclose(jx.full_log_likelihood(model, x, 1.0), expected, rtol=1e-8)


def test_limits_of_gamma_convolutions():
    assert_allclose(jx.OneFactorGamma(1.0, [0.5, 2.0]).eta()[0, 1], 3 / 5)
    assert_allclose(jx.OneFactorGamma(1.0, [0.5, 2.0]).chi_bar()[0, 1], 1 / 5)
    assert_allclose(jx.OneFactorGamma(1.0, 0.5, dim=4).joint_eta(), 1.5 / 3)
    shared = jx.OneFactorGamma(1.5, [0, 0, 0, 1.0])
    assert_allclose(
        [shared.chi()[0, 1], shared.joint_chi(columns=[0, 1, 2]), shared.joint_chi()], [2**-1.5, 3**-1.5, 0]
    )
    assert_allclose(jx.ChiSquared(1.5, 0.5 + 0.5 * np.eye(3)).joint_eta(), 1 / 3)
    assert_allclose(InverseGaussianFrailty(2.0, 3).eta()[0, 1], 2**-0.5)


def test_equations_22_and_25():
    model, own = jx.OneFactorGamma(0.8, [0.5, 1.0, 2.0]), np.array([0.5, 1.0, 2.0])
    t = 0.05 ** (-1 / (0.8 + own)) - 1
    expected = (1 + t[:2].sum() / (1 + t[2])) ** -0.8 * np.prod((1 + t[:2]) ** -own[:2])
    assert_allclose([model.joint_chi(0.95), model.conditional_survival(t, given=2)], expected)


@pytest.mark.parametrize("index", [0.05, 0.7, 1.49])
def test_tail_copula_over_one_common_gamma_rate(index):
    x = np.array([1.0, 2.0, 1.5])
    found = jx.BetaScaled(jx.OneFactorGamma(1.5, 0.0, dim=3), index).tail_copula(x)
    assert_allclose(found, np.sum(x ** (1 / index)) ** -index, rtol=1e-8)


def test_tail_copula_over_independent_rates():
    expected = special.poch(2, -0.6) ** -1 * special.poch(6, -0.6)
    assert_allclose(jx.BetaScaled(jx.OneFactorGamma(0.0, 2.0, dim=3), 0.6).joint_chi(), expected, rtol=1e-8)


@pytest.mark.parametrize(("index", "own"), [(0.5, 1.0), (1.7, 1.0), (1.0, 0.2)])
def test_hybrid_eta_is_the_slope_far_out(index, own):
    model = jx.BetaScaled(jx.OneFactorGamma(1.0, own, dim=2), index, [0])
    slope = np.log(model.exceedance_probability(1e-100) / model.exceedance_probability(1e-120)) / np.log(1e20)
    assert_allclose(model.eta()[0, 1], 1 / slope, rtol=1e-3)


def test_max_stable_summaries():
    logistic = jx.Logistic(0.5, 3)
    assert_allclose(logistic.extremal_coefficient(), 3**0.5)
    assert_allclose(logistic.joint_chi(), 3 - 3 * 2**0.5 + 3**0.5, rtol=1e-8)
    assert_allclose([logistic.tpdm()[0, 1], PlainLogistic(0.5, 3).tpdm()[0, 1]], 0.847213, rtol=1e-6)
    assert_allclose(logistic.log_intensity(X[0]), PlainLogistic(0.5, 3).log_intensity(X[0]))
    assert_allclose([jx.Logistic(1, 3).joint_eta(), jx.Logistic(1, 3).eta()[0, 1]], [1 / 3, 1 / 2])
    pair = jx.HuslerReiss([[0, 1], [1, 0]])
    assert_allclose([pair.extremal_coefficient(), pair.chi()[0, 1]], [1.382924922548, 0.617075077452])
    assert_allclose(pair.log_prob([1.0, 2.0]), -2.748560489009)


@pytest.mark.parametrize(
    ("model", "z", "expected"),
    [
        (jx.Logistic(0.002, 2), [50.0, 51.0], -15.46463923346),
        (jx.HuslerReiss([[0, 1e-3], [1e-3, 0]]), [1.0, 5.0], -1296.023918657),
    ],
)
def test_strong_dependence_does_not_overflow(model, z, expected):
    value, gradient = jax.jit(jax.value_and_grad(lambda m: m.log_prob(jnp.array(z))))(model)
    assert_allclose(value, expected, rtol=1e-11)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))


def test_variograms_of_any_rank_are_models_but_need_full_rank_for_a_density():
    def variogram(g):
        return [[0, 1, g], [1, 0, 1], [g, 1, 0]]

    assert np.isfinite(jx.HuslerReiss(variogram(2)).log_intensity([1.0, 2, 3]))
    singular = jx.HuslerReiss(variogram(4))
    draws = singular.sample(jax.random.key(0), 40_000)
    assert_allclose((draws <= 2).all(axis=1).mean(), singular.cdf([2.0, 2, 2]), atol=0.01)
    with pytest.raises(ValueError, match="singular, so the model has no joint density"):
        singular.log_prob([1.0, 2, 3])
    with pytest.raises(ValueError, match="variogram is not conditionally negative definite"):
        jx.HuslerReiss(variogram(9))


def test_constructors():
    tree = jx.GammaConvolution.from_tree([[0, 1], [2, 3]])
    assert tree.loadings.tolist() == [
        [1, 1, 0, 1, 0, 0, 0],
        [1, 1, 0, 0, 1, 0, 0],
        [1, 0, 1, 0, 0, 1, 0],
        [1, 0, 1, 0, 0, 0, 1],
    ]
    assert (jx.GammaConvolution.from_groups([[0, 1], [2, 3]]).loadings == tree.loadings).all()
    assert jx.GammaConvolution.from_groups([[2], [0, 1]]).loadings.tolist() == [
        [1, 1, 1, 0, 0],
        [1, 1, 0, 1, 0],
        [1, 0, 0, 0, 1],
    ]
    assert_allclose(tree.subset([2, 0]).survival([1.0, 2.0]), tree.survival([2.0, 0, 1.0, 0]))


def test_a_users_sampler_is_used():
    class Independent(InverseGaussianFrailty):
        def sample(self, key, n):
            return jax.random.exponential(key, (n, self.dim))

    model, key = Independent(1e9, 10), jax.random.key(0)
    assert_allclose(model._sample_levels(key, 5), model.sample(key, 5), rtol=1e-4)


def test_chi_squared_with_few_degrees_of_freedom():
    model = jx.ChiSquared(0.5, 0.7 + 0.3 * np.eye(7))
    level = model.marginal_quantile(0.3)
    assert_allclose(
        (model.sample(jax.random.key(0), 40_000) > level).all(axis=1).mean(), model.survival(level), atol=0.01
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jx.GammaConvolution([1, 1], [[1, 1], [0, 0], [0, 1]]), "column 1 has no factor"),
        (lambda: jx.OneFactorGamma(0, [1, 0]), "column 1 has no factor"),
        (lambda: jx.GammaConvolution([1, 1], [[1, 1], [1, 1]]), "factors 0 and 1 are duplicates"),
        (lambda: jx.GammaConvolution([1], [[2], [1]]), "matrix of 0 and 1"),
        (lambda: jx.GammaConvolution.from_tree([[0, 1], [1, 2]]), "each column once"),
        (lambda: jx.BetaScaled(jx.OneFactorGamma(1, [1, 1]), 2), "index must be below"),
        (lambda: jx.BetaScaled(jx.OneFactorGamma(1, [1, 2]), 0.5), "must share one Gamma shape"),
        (lambda: jx.BetaScaled(jx.OneFactorGamma(1, [1, 1]), 0.5, [2]), "unknown column 2"),
        (lambda: jx.ChiSquared(1, [[1, 1.1], [1.1, 1]]), "correlation is not positive definite"),
        (lambda: jx.ChiSquared(0.7, np.eye(3)).sample(jax.random.key(0), 1), "cannot be sampled"),
        (lambda: jx.OneFactorGamma(1, 1), "give dim"),
        (lambda: jx.OneFactorGamma(1, [1, 1], [1, 1, 1]), "scale must be a number or one for each"),
        (lambda: jx.OneFactorGamma(-1, [1, 1]), "common must be finite and not negative"),
        (lambda: jx.Logistic(1.2, 2), "dependence must be above 0 and at most 1"),
        (lambda: jx.HuslerReiss([[0, 1], [2, 0]]), "variogram must be symmetric"),
        (lambda: jx.Logistic(0.5, 2).exceedance_probability(0.1, 3), "event must be a whole number from 1 to 2"),
        (lambda: jx.Logistic(0.5, 2).survival([1, 2, 3]), r"x must have shape \(2,\)"),
        (lambda: jx.full_log_likelihood(jx.ChiSquared(1, np.eye(7)), np.ones((2, 7)), 0.5), "limited to d = 6"),
        (lambda: PlainLogistic(0.5, 2).sample(jax.random.key(0), 1), "cannot be simulated"),
        (lambda: InverseGaussianFrailty(1.0, 7).sample(jax.random.key(0), 1), "limited to d = 6"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()
