"""Values and derivatives of the GPD and GEV, at the places where other libraries have gone wrong."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxtremes as jx

shapes, probabilities = st.floats(-0.9, 2), st.floats(1e-6, 1 - 1e-6)


def test_positive_shape_is_heavy_tailed():
    assert_allclose(jx.GEV(10, 2, 0.2).quantile(0.99), 25.0936528, rtol=1e-8)
    assert_allclose(jx.GPD(2, 0.2).quantile(0.99), 15.1188643, rtol=1e-8)


@pytest.mark.parametrize(
    ("log_density", "expected"),
    [
        (lambda xi: jx.GEV(0, 1, xi).log_prob(2.0), (-2.135335283237, -0.270670566473, -1.152886289018)),
        (lambda xi: jx.GEV(0, 1, xi).log_prob(-2.0), (-5.389056098931, -10.77811219786, -59.63119025669)),
        (lambda xi: jx.GPD(1, xi).log_prob(3.0), (-3, 1.5, -9)),
    ],
)
def test_derivatives_through_shape_zero(log_density, expected):
    derivatives = jax.jit(lambda xi: (log_density(xi), jax.grad(log_density)(xi), jax.hessian(log_density)(xi)))
    for shape in (0.0, 1e-15, -1e-15):
        assert_allclose(derivatives(shape), expected, rtol=1e-11)


def test_quantile_derivative_at_shape_zero():
    assert_allclose(jax.grad(lambda xi: jx.GEV(0, 1, xi).quantile(0.99))(0.0), 10.58068645431, rtol=1e-11)


@pytest.mark.parametrize(
    ("model", "x", "cdf"), [(jx.GEV(0, 1, 0.5), -3.0, 0), (jx.GEV(0, 1, -0.5), 3.0, 1), (jx.GPD(1, 0.25), -0.5, 0)]
)
def test_outside_the_support(model, x, cdf):
    assert (model.log_prob(x), model.cdf(x), model.survival(x)) == (-np.inf, cdf, 1 - cdf)
    assert np.isnan([model.log_prob(np.nan), model.cdf(np.nan), model.survival(np.nan)]).all()
    assert_array_equal(model.cdf(np.array([-np.inf, np.inf])), [0, 1])
    chex.assert_tree_all_finite(jax.grad(lambda m: m.cdf(x))(model))


def test_end_points():
    assert_array_equal(jx.GEV(0, 1, -0.5).quantile(np.array([0, 1])), [-np.inf, 2])
    assert_array_equal(jx.GEV(0, 1, 0.5).quantile(np.array([0, 1])), [-2, np.inf])
    assert_array_equal(jx.GPD(1, np.array([-0.5, 0, 0.5])).quantile(1), [2, np.inf, np.inf])
    assert np.isnan(jx.GPD(1, 0.1).quantile(np.nan))


def test_far_tail():
    assert_allclose(jx.GEV(0, 1, 0).survival(50.0), 1.928749847964e-22, rtol=1e-11)
    assert_allclose(jx.GEV(0, 1, 0.1).inverse_survival(1e-20), 990.0, rtol=1e-12)


@pytest.mark.parametrize("pad", [np.nan, -1e6])
def test_masked_entries_leave_the_gradient_alone(pad):
    x = jnp.array([31.2, 27.5, pad, 44.1, 29.8, 35.6, pad, 52.3, 33.0, 26.4, 38.9, 30.7])
    value, gradient = jax.value_and_grad(lambda p: -jnp.where(x > 0, jx.GEV(*p).log_prob(x), 0).sum())(
        jnp.array([30, 5, 0.1])
    )
    assert_allclose(value, 33.16642392652, rtol=1e-11)
    assert_allclose(gradient, [-0.4788657337712, 0.1653336351745, -2.148032881422], rtol=1e-11)


@given(shapes.filter(lambda xi: xi == 0 or abs(xi) > 1e-100), probabilities)
def test_agrees_with_scipy(shape, p):
    for ours, theirs in [
        (jx.GPD(2.0, shape), stats.genpareto(shape, scale=2)),
        (jx.GEV(1.0, 2.0, shape), stats.genextreme(-shape, 1, 2)),
    ]:
        x = theirs.ppf(p)
        assert_allclose(
            [ours.quantile(p), ours.log_prob(x), ours.cdf(x), ours.survival(x)],
            [x, theirs.logpdf(x), p, 1 - p],
            rtol=1e-8,
            atol=1e-12,
        )


@pytest.mark.parametrize("model", [jx.GPD(2.0, np.array([-0.3, 0.4])), jx.GEV(1.0, 2.0, np.array([-0.3, 0.4]))])
def test_samples_broadcast_and_follow_the_cdf(model):
    draws = model.sample(jax.random.key(0), 5000)
    chex.assert_shape(draws, (5000, 2))
    assert stats.kstest(np.ravel(model.cdf(draws)), "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jx.GPD(0, 0.1), "scale must be positive"),
        (lambda: jx.GEV(0, 1, np.nan), "shape must be finite"),
        (lambda: jx.GPD([1, 2], [1, 2, 3]), "broadcast"),
        (lambda: jx.GPD(1, 0).quantile(1.5), "p must be a probability"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()
