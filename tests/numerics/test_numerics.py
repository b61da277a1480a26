import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special as reference
from scipy import stats

import jaxtremes as jx
from jaxtremes.margins.ranks import running_count
from jaxtremes.numerics import special
from jaxtremes.numerics.distributions.sampling import log_gamma
from jaxtremes.numerics.jets import term_jet, unpacked
from jaxtremes.numerics.logarithm import inline_log, shape_derivative
from jaxtremes.numerics.optimizer import Expansion, minimize
from jaxtremes.numerics.quadrature import beta_rule
from jaxtremes.numerics.special import log_expm1, softplus
from jaxtremes.parameters.coordinates import Cone
from tests.oracles import equicorrelated_cdf
from tests.support import quick_jit


@pytest.mark.parametrize(
    ("function", "exact", "points"),
    [
        (special.log_ndtr, lambda x: mpmath.log(mpmath.ncdf(x)), [-40, -20.5, -19.5, -3, 0, 2, 3.8, 9]),
        (special.softplus, lambda x: mpmath.log1p(mpmath.exp(x)), [-50, -1, 0, 3, 50]),
        (special.log1mexp, lambda x: mpmath.log(-mpmath.expm1(-x)), [1e-12, 0.5, 0.9, 50]),
        (special.log_hit, lambda x: mpmath.log(-mpmath.expm1(-mpmath.exp(x))), [-60, -5, 0, 3]),
        (special.log_hit_rate, lambda x: mpmath.log(-mpmath.log1p(-mpmath.exp(-x))), [1e-3, 1, 10, 60]),
    ],
)
def test_special_functions_with_two_derivatives(function, exact, points):
    found = jax.jit(jax.vmap(lambda x: jnp.stack([function(x), jax.grad(function)(x), jax.hessian(function)(x)])))
    with mpmath.workdps(80):
        expected = np.array([list(mpmath.diffs(exact, mpmath.mpf(x), 2)) for x in points], float)
    values = found(np.array(points, float))
    assert_allclose(values[:, :2], expected[:, :2], rtol=1e-11)
    assert_allclose(values[:, 2], expected[:, 2], rtol=1e-9, atol=1e-14)


def test_gamma_draws_of_any_shape():
    shapes = np.array([0.002, 0.3, 1, 40])
    draws = np.asarray(jax.jit(log_gamma)(jax.random.key(0), np.tile(shapes, (20_000, 1))))
    assert np.isfinite(draws).all()
    assert_allclose(draws[:, 0].mean(), reference.digamma(0.002), atol=4 * 500 / np.sqrt(20_000))
    assert min(stats.kstest(draws[:, j], stats.loggamma(shapes[j]).cdf).pvalue for j in range(4)) > 1e-3
    slope = jax.jit(jax.grad(lambda a: log_gamma(jax.random.key(1), jnp.full(20_000, a)).mean()))(2.0)
    assert_allclose(slope, reference.polygamma(1, 2), rtol=0.02)


def test_small_gaussian_probabilities_in_44_dimensions():
    upper = np.array([[1.0], [-1.0], [-3.0], [-6.0]]) + np.linspace(0, 1, 44)
    expected = [equicorrelated_cdf(row, 0.5) for row in upper]
    assert expected[-1] < 1e-20
    assert_allclose(jx.mvn_cdf(upper, 0.5 + 0.5 * np.eye(44)), expected, rtol=0.02)


@pytest.mark.parametrize("dim", [2, 3, 5])
def test_gaussian_gradient(dim):
    upper, direction = np.linspace(-1, 0.7, dim), np.linspace(1, -0.5, dim)

    def exact(t):
        return equicorrelated_cdf((upper + t * direction) / np.sqrt(2 + t), (0.8 + t) / (2 + t))

    found = quick_jit(jax.grad(lambda t: jx.mvn_cdf(upper + t * direction, 0.8 + t + 1.2 * np.eye(dim))))(np.zeros(()))
    assert_allclose(found, (exact(1e-4) - exact(-1e-4)) / 2e-4, rtol=1e-6 if dim <= 3 else 1e-3)


@pytest.mark.parametrize("dim", [2, 3, 5])
def test_gaussian_infinite_limits_and_singular_covariance(dim):
    upper = np.array([[0.3] + [np.inf] * (dim - 1), [0.3] * (dim - 1) + [-np.inf], [0.3] + [1.0] * (dim - 1)])
    assert_allclose(jx.mvn_cdf(upper, np.ones((dim, dim))), [reference.ndtr(0.3), 0, reference.ndtr(0.3)], rtol=1e-6)


def test_an_indefinite_covariance_is_refused():
    with pytest.raises(ValueError, match="covariance is not positive semidefinite"):
        jx.mvn_cdf([0, 0], [[1, 2], [2, 1]])


@pytest.mark.parametrize("size", [3, 9])
def test_jets_match_the_hessian_on_both_paths(size):
    def term(shared, own, weight):
        return jnp.sin(weight * (shared**2).sum() * own[0]) + jnp.exp(own[1] * shared[0])

    shared, own, weights = (
        jnp.linspace(0.2, 1, size),
        (jnp.array([0.3, 0.5]), jnp.array([1.0, -1])),
        jnp.array([1.0, 2]),
    )
    jet = quick_jit(lambda: term_jet(term, shared, own, (weights,), 2))()
    point = jnp.append(shared, jnp.array([0.5, -1]))
    hessian = quick_jit(jax.hessian(lambda v: term(v[:size], v[size:], 2.0)))(point)
    assert_allclose(unpacked(jet.second[:, 1], shared, size + 2), hessian, atol=1e-11)
    assert_allclose(unpacked(jet.second, shared, size + 2, slice(size, None))[..., 1], hessian[:, size:], atol=1e-11)


@pytest.mark.parametrize("size", [2, 40])
def test_optimizer_finds_a_minimum_and_does_not_trust_an_infeasible_start(size):
    def loss(x):
        return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2) - 50 * jnp.sum(jnp.log(x) - x)

    def expand(x):
        return Expansion(loss(x), jax.grad(loss)(x), jax.hessian(loss)(x), ())

    run = quick_jit(lambda x: minimize(expand, lambda at, _: lambda y: loss(y) - loss(at), x, jnp.array(False), 1.0))
    found = run(jnp.full(size, 0.3))
    assert found.converged
    assert_allclose(found.point, 1, atol=1e-5)
    assert not run(jnp.full(size, -1.0)).converged


def test_cone_rays():
    rays = Cone.where_zero(np.array([[0, 1, 1, -1, -1.0]])).rays
    assert sorted(map(tuple, rays)) == [
        (0, 0, 1, 0, 1),
        (0, 0, 1, 1, 0),
        (0, 1, 0, 0, 1),
        (0, 1, 0, 1, 0),
        (1, 0, 0, 0, 0),
    ]


@pytest.mark.parametrize(("nodes", "tolerance"), [(12, 1e-3), (32, 1e-8)])
def test_the_beta_rule_keeps_both_tails_at_any_shapes(nodes, tolerance):
    """E (1 + Bx)^−shape = (1 + x)^−index, so its logarithm is the level, whatever the shape."""

    def level(index, rest, wanted):
        log_x = log_expm1(wanted / index)
        log_b, log_weights = beta_rule(index, index + rest, log_x[None], nodes)
        return jax.nn.logsumexp(log_weights) - jax.nn.logsumexp(log_weights - (index + rest) * softplus(log_b + log_x))

    cases = [axis.ravel() for axis in np.meshgrid([0.05, 0.3, 2, 30, 500], [0.01, 0.3, 2, 30, 500, 1e4], [0.5, 3, 12])]
    found, slopes = quick_jit(jax.vmap(jax.value_and_grad(level, 1)))(*cases)
    assert_allclose(found, cases[2], atol=tolerance)
    assert_allclose(slopes * cases[1], 0, atol=10 * tolerance)


def test_the_inline_log_is_the_log():
    near_one = 1 + np.geomspace(1e-16, 0.5, 500) * [[1], [-1]]
    x = np.hstack([np.geomspace(1e-307, 1e308, 5001), *near_one, 0.5**0.5, 2**0.5, 0, -0.0, -1, np.inf, np.nan])
    with np.errstate(all="ignore"):
        assert_allclose(jax.jit(inline_log)(x), np.log(x), rtol=6e-16)


def test_closed_derivatives_of_the_generalized_log():
    points = np.array([[2.0, 0.3], [2.0, -0.45], [3.0, 0.0166], [3.0, 0.0167], [1.5, -1e-9], [1e6, 2.0]])
    third = jax.jacfwd(jax.hessian(lambda point: shape_derivative(0, *point)))
    for point, found in zip(points, jax.jit(jax.vmap(third))(points), strict=True):
        with mpmath.workdps(60):
            exact = [mpmath.diff(lambda z, k: mpmath.log1p(k * z) / k, tuple(point), (3 - n, n)) for n in range(4)]
        assert_allclose(found, np.array(exact, float)[np.indices((2, 2, 2)).sum(axis=0)], rtol=1e-10)


@pytest.mark.parametrize("size", [5, 64, 1001])
def test_running_counts(size):
    mask = np.random.default_rng(0).random((3, size)) < [[0.0], [0.4], [1.0]]
    np.testing.assert_array_equal(jax.jit(running_count)(mask), mask.cumsum(axis=1))
