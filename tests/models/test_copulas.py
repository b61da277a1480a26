"""The copula families against quadrature from their definitions, in SciPy."""

import itertools
import math

import chex
import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxtremes as jx
from jaxtremes.core.runtime.compiling import compiled
from tests.support import MODELS, OPPOSED, PlainLogistic, assert_frequency, quick_jit

FACTOR = np.linspace(-9, 9, 181)
LOADINGS = np.array([0.9, 0.85, -0.4, 0.8, 0.7, 0.6])
FAMILIES = {
    "Gaussian": jx.GaussianCopula.from_factors,
    "Student": lambda loadings, df=3.4: jx.StudentCopula.from_factors(loadings, df),
    "mixture": lambda loadings, delta=0.45: jx.ScaleMixture.from_factors(loadings, delta),
}


def normal_scores(levels):
    return -special.ndtri_exp(-np.maximum(levels, 1e-300))


def normal_limits(model, levels):
    """What the normal vector must pass (m, d) at each of m values of the shared variable, and their weights."""
    if isinstance(model, jx.StudentCopula):
        df, (log_s, step) = float(model.df), np.linspace(-16, 2, 240, retstep=True)
        weights = stats.chi2.pdf(df * np.exp(2 * log_s), df) * 2 * df * np.exp(2 * log_s) * step
        return np.exp(log_s)[:, None] * stats.t.isf(np.exp(-levels), df), weights
    if isinstance(model, jx.ScaleMixture):
        a, b = float(model.delta), 1 - float(model.delta)
        survival = lambda y: (a * np.exp(-y / a) - b * np.exp(-y / b)) / (a - b)  # noqa: E731
        y = np.array([optimize.brentq(lambda y, x=x: np.log(survival(y)) + x, 0, 60) for x in levels])
        edges, (nodes, weights) = np.sort(np.append([0, y.max() / a + 25], y / a)), np.polynomial.legendre.leggauss(40)
        r = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
        return normal_scores((y - a * r[:, None]) / b), np.exp(-r) * (np.diff(edges)[:, None] * weights / 2).ravel()
    return normal_scores(levels)[None], np.ones(1)


def one_factor(model, levels, count, below=False):
    """Given the factor and the shared variable, the columns are independent."""
    loadings, (limits, weights) = np.asarray(model.loadings), normal_limits(model, np.asarray(levels, float))
    scores = (FACTOR[:, None] * loadings - limits[:, None]) / np.sqrt(1 - loadings**2)
    at_least = np.zeros((count + 1, *scores.shape[:2]))
    at_least[0] = 1
    for chance in np.moveaxis(special.ndtr(np.where(below, -scores, scores)), -1, 0):
        at_least[1:] += chance * (at_least[:-1] - at_least[1:])
    return weights @ at_least[-1] @ stats.norm.pdf(FACTOR) * (FACTOR[1] - FACTOR[0])


def chain(rho, levels, count):
    """A Gaussian Markov chain, by carrying the law of its last value and its count along."""
    nodes, weights = np.polynomial.legendre.leggauss(80)
    before, mass = np.zeros(1), np.eye(1, len(levels) + 1)
    for j, z in enumerate(normal_scores(levels)):
        halves, pull = np.array([[(z + 7) / 2], [3]]), rho * (j > 0)
        after = (z + [[-1], [1]] * halves * (nodes + 1)).ravel()
        mass = stats.norm.pdf(after[:, None], pull * before, np.sqrt(1 - pull**2)) @ mass
        mass *= (halves * weights).reshape(-1, 1)
        mass[80:], before = np.roll(mass[80:], 1, axis=1), after
    return mass[:, count:].sum()


@pytest.mark.parametrize("count", [1, 3, 6])
@pytest.mark.parametrize("family", FAMILIES)
def test_events_match_quadrature(family, count):
    model, levels = FAMILIES[family](LOADINGS), np.outer([2, 9, 20], np.linspace(1, 0.7, 6))
    wanted = [one_factor(model, row, count) for row in levels]
    assert_allclose(model.exceedance_probability(np.exp(-levels), count), wanted, rtol=0.02)


@pytest.mark.parametrize(("count", "level"), [(1, 24), (20, 5), (50, 1.1)])
def test_fifty_columns_along_a_line(count, level):
    model, levels = (
        jx.GaussianCopula.from_coordinates(np.arange(50), -1 / np.log(0.8), 1),
        level * np.linspace(1, 1.1, 50),
    )
    wanted = chain(0.8, levels, count)
    assert 1e-11 < wanted < 1e-5
    assert_allclose(model.exceedance_probability(np.exp(-levels), count), wanted, rtol=0.05)


@pytest.mark.parametrize(("below", "count"), [((False, True), 2), ((False, True, False, False), 4), ((True, False), 1)])
@pytest.mark.parametrize("family", FAMILIES)
def test_events_on_both_sides(family, below, count):
    model, levels = FAMILIES[family](LOADINGS[1 : 1 + len(below)]), np.where(below, 0.002, 7.0)
    found = quick_jit(type(model)._log_mixed)(model, levels, below, count)
    assert_allclose(np.exp(found), one_factor(model, levels, count, below), rtol=0.01)


@pytest.mark.parametrize(
    ("family", "values"), [("Student", [1.5, 4, 60]), ("mixture", [0.05, 0.3, 0.4999, 0.5001, 0.8])]
)
def test_pairs_match_quadrature(family, values):
    levels = np.array([[0.3, 1.0], [3, 3], [14, 9]])
    for value, loadings in itertools.product(values, [[0.9, 0.8], [0.7, -0.7]]):
        model = FAMILIES[family](loadings, value)
        assert_allclose(model.survival(levels), [one_factor(model, row, 2) for row in levels], rtol=2e-3)


@pytest.mark.parametrize(("family", "count"), [("Gaussian", 3), ("Student", 1), ("mixture", 6)])
def test_gradients_of_rare_events(family, count):
    model, levels = FAMILIES[family](LOADINGS), 12 * np.linspace(1, 0.7, 6)
    # Small calls skip LLVM's optimiser, which rounds one expression in two ways.
    gradient = compiled(jax.grad(lambda model: model._log_at_least(levels, count)), lambda _: count == 1)(model)
    up, down = (jax.tree.map(lambda leaf, step=step: leaf * (1 + step), model) for step in (1e-4, -1e-4))
    slope = sum(jax.tree.leaves(jax.tree.map(lambda a, b: (a * b).sum(), gradient, model)))
    assert_allclose(slope, np.log(one_factor(up, levels, count) / one_factor(down, levels, count)) / 2e-4, rtol=0.05)


@pytest.mark.parametrize("family", FAMILIES)
def test_censored_rows_are_derivatives_of_the_distribution(family):
    """The first column is exact, the second missing, and the others censored."""
    model, levels = FAMILIES[family](LOADINGS[:4]), np.array([4.0, 1.0, 2.5, 3.0])
    exact, seen = np.arange(4) == 0, np.arange(4) != 1
    up, down = (one_factor(model.subset([0, 2, 3]), (levels + h * exact)[seen], 3, True) for h in (1e-3, -1e-3))
    found = quick_jit(type(model)._log_censored)(model, levels, exact, seen)
    assert_allclose(np.exp(found - levels[0]), (up - down) / 2e-3, rtol=3e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_search_sees_the_same_full_likelihood(family):
    model, levels = FAMILIES[family](LOADINGS[:3]), np.array([[4.0, 2.3, 2.3], [2.5, 6, 2.3], [3, 5, 9], [2.3] * 3])
    exact, seen = levels > 2.3, np.ones(3, bool)

    @quick_jit
    def terms(model):
        searched = model._for_search()
        rows = jax.lax.map(lambda row: searched._log_censored(*row, seen), (levels[:3], exact[:3]))
        return (
            rows,
            searched._log_all_censored(levels[3]),
            jax.lax.map(lambda row: model._log_censored(*row, seen), (levels[:3], exact[:3])),
        )

    rows, censored, wanted = terms(model)
    assert_allclose(rows, wanted, atol=0.01)
    assert_allclose(np.exp(censored), one_factor(model, levels[3], 3, True), rtol=2e-4)


def test_the_scale_mixtures_density_integrates_across_its_cusp():
    """Over both halves of a square, by a rule that crowds towards the diagonal."""
    model, low, high = MODELS["scale mixture"](), np.log(2), np.log(5)
    nodes, weights = np.polynomial.legendre.leggauss(10)
    (u, v), weight = np.meshgrid(*[(nodes + 1) / 2] * 2), np.outer(weights, weights) / 4
    gap = (high - low) * u**2
    least = low + (high - low - gap) * v
    density = np.exp(model.log_prob(np.column_stack([least.ravel(), (least + gap).ravel()]))).reshape(u.shape)
    box = model.survival([low, low]) - 2 * model.survival([low, high]) + model.survival([high, high])
    assert_allclose(2 * (density * weight * 2 * u * (high - low) * (high - low - gap)).sum(), box, rtol=1e-6)


def test_limits_of_the_gaussian_copula():
    model = jx.GaussianCopula([[1, 0.8, 0.8], [0.8, 1, 0.4], [0.8, 0.4, 1]])
    assert_allclose(model.chi(), np.eye(3))
    assert_allclose(model.eta(), (1 + model.correlation) / 2)
    # Once the other two columns are extreme, so is the first.
    assert_allclose(model.joint_eta(), 0.7)
    assert_allclose(jx.GaussianCopula(OPPOSED).joint_eta(), 1 / np.linalg.inv(OPPOSED).sum())


@pytest.mark.parametrize(("family", "value"), [("Student", 3.4), ("mixture", 0.7)])
def test_dependent_limits_are_those_of_the_probabilities(family, value):
    model, x = FAMILIES[family](LOADINGS[:3], value), np.array([1.0, 2.0, 0.5])
    assert_allclose(model.tail_copula(x), np.exp(30) * one_factor(model, 30 + np.log(x), 3), rtol=5e-3)
    assert_allclose(model.chi()[0, 2], np.exp(30) * one_factor(model.subset([0, 2]), [30, 30], 2), rtol=5e-3)
    assert (model.eta() == 1).all()


@pytest.mark.parametrize(("delta", "eta"), [(0, 0.6), (0.2, 0.6), (0.45, 0.45 / 0.55), (0.5, 1)])
def test_independent_limits_of_the_scale_mixture(delta, eta):
    model = jx.ScaleMixture([[1, 0.2], [0.2, 1]], delta)
    assert model.chi()[0, 1] == 0
    assert_allclose(model.eta()[0, 1], eta)
    near, far = np.log(model.survival([[200, 200], [400, 400]]))
    assert_allclose(200 / (near - far), eta, rtol=0.01)


def test_the_scale_mixture_is_smooth_through_a_half():
    def log_density(delta):
        return jx.ScaleMixture([[1, 0.2], [0.2, 1]], delta).log_prob(jnp.array([3.0, 5.0]))

    values, slopes = quick_jit(jax.vmap(jax.value_and_grad(log_density)))(0.5 + jnp.array([-1e-4, 0, 1e-4]))
    assert_allclose([slopes[1], slopes[::2].mean()], (values[2] - values[0]) / 2e-4, rtol=1e-4)


@pytest.mark.parametrize(("dim", "count"), [(3, 1), (3, 2), (50, 20)])
def test_inverted_logistic_counts(dim, count):
    """Inclusion–exclusion, with the digits to bear it."""
    for alpha, level in itertools.product([0.1, 0.5, 0.95, 1.0], [0.5, 4, 20]):
        with mpmath.workdps(60):
            wanted = sum(
                (-1) ** (k - count)
                * math.comb(k - 1, count - 1)
                * math.comb(dim, k)
                * mpmath.exp(-level * mpmath.mpf(k) ** alpha)
                for k in range(count, dim + 1)
            )
        found = jx.Inverted(jx.Logistic(alpha, dim)).exceedance_probability(np.exp(-level), count)
        assert_allclose(found, float(wanted), rtol=2e-3)


def test_a_users_own_model_inverts():
    own, ours, p = jx.Inverted(PlainLogistic(0.6, 3)), MODELS["inverted logistic"](), np.array([1e-3, 1e-6, 0.1])
    assert_allclose(own.exceedance_probability(p, 2), ours.exceedance_probability(p, 2), rtol=1e-4)
    assert_allclose(own.eta()[0, 1], 2**-0.6)
    assert_allclose(ours.joint_eta(), 3**-0.6)
    assert_allclose(ours.chi(), np.eye(3))
    x = np.array([4.0, 0.5, 1.0])
    up, down = (own.cdf([4 + h, 2, 2]) for h in (1e-3, -1e-3))
    assert_allclose(jx.full_log_likelihood(ours, x[None], 2.0), np.log((up - down) / 2e-3), rtol=1e-5)


def test_an_asymmetric_model_inverts():
    model = jx.Inverted(MODELS["asymmetric logistic"]().subset([0, 2]))
    x = np.asarray(model.sample(jax.random.key(0), 40_000))
    assert_frequency((x > [2, 0.5]).all(axis=1), model.survival([2, 0.5]))
    up, down = (model.cdf([1, 3 + h]) for h in (1e-3, -1e-3))
    assert_allclose(jx.pairwise_log_likelihood(model, [[0.2, 3]], 1.0), np.log((up - down) / 2e-3), rtol=1e-5)


def test_forms_give_their_matrix():
    loadings = np.array([[0.5, 0.1], [0.3, 0.4], [0.2, -0.6]])
    model = jx.StudentCopula.from_factors(loadings, 4.0)
    assert isinstance(model, jx.StudentCopula)
    assert_allclose(model.correlation, np.where(np.eye(3), 1, loadings @ loadings.T))
    assert_allclose(model.subset([2, 0]).loadings, loadings[[2, 0]])
    spatial = jx.ScaleMixture.from_coordinates([[0, 0], [9, 9], [3, 4]], 10.0, 1.5, 0.4).subset([2, 0])
    assert_allclose(spatial.correlation[0, 1], np.exp(-(0.5**1.5)))


def test_a_singular_field_in_single_precision():
    with jax.enable_x64(False):
        model = jx.GaussianCopula.from_coordinates(np.arange(12), 6.0, 2.0)
        x = np.asarray(model.sample(jax.random.key(0), 200_000))
        function = compiled(jax.value_and_grad(lambda model, level: model._log_at_least(jnp.full(12, level), 6)))
        (common, _), (rare, gradient) = (function(model, jnp.array(level)) for level in (4.0, 18.0))
    assert_frequency((x > 4).sum(axis=1) >= 6, np.exp(common))
    chex.assert_tree_all_finite(gradient)
    assert -25 < rare < -18
    assert gradient.range > 0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jx.GaussianCopula([[1, 2], [2, 1]]), "not positive definite"),
        (lambda: jx.GaussianCopula(0.5), "correlation must be a square matrix"),
        (lambda: jx.StudentCopula(OPPOSED, [3, 4]), "df must be one number"),
        (lambda: jx.ScaleMixture(OPPOSED, 1.2), "delta must be"),
        (lambda: jx.GaussianCopula.from_factors([[0.8, 0.7], [0.1, 0.1]]), "column 0 has 1.13"),
        (lambda: jx.GaussianCopula.from_factors(0.5), r"loadings must be \(d,\)"),
        (lambda: jx.GaussianCopula.from_coordinates([0, 1, 0], 1, 1), "columns 0 and 2 at one place"),
        (lambda: jx.GaussianCopula.from_coordinates([0, 1], 1, 2.5), "at most 2"),
        (lambda: jx.Inverted(jx.Logistic), "an instance of a max-stable model.*the class Logistic"),
        (lambda: jx.Inverted(PlainLogistic(0.5, 20)).exceedance_probability(0.1, 2), "PlainLogistic.*d = 14"),
        (lambda: jx.fit(jx.Inverted(MODELS["max-linear"]()), np.eye(3), quantile=0.5), "no likelihood"),
        (lambda: jx.fit(jx.Inverted(MODELS["Dirichlet"]()), np.eye(3), quantile=0.5, method="full"), "Dirichlet"),
    ],
)
def test_refusals(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
