import jax
import mpmath as mp
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxtremes as jx
from jaxtremes.numerics.distributions.incomplete import beta_log_tails, student_log_tails
from tests.support import quick_jit


@settings(derandomize=True, deadline=None)
@given(st.floats(0.02, 2000), st.floats(0.02, 2000), st.floats(-5, 5))
def test_beta_tails(a, b, z):
    logit = np.clip(np.log(a / b) + z * np.sqrt(1 / a + 1 / b), -10, 10)
    expected = special.betainc(a, b, special.expit(logit)), special.betainc(b, a, special.expit(-logit))
    assert_allclose(np.exp(beta_log_tails(a, b, logit)[:2]), expected, rtol=1e-9, atol=1e-300)


@settings(derandomize=True, deadline=None)
@given(st.floats(-30, 30), st.floats(0.1, 1000))
def test_student_tails(t, df):
    assert_allclose(student_log_tails(t, df)[:2], [stats.t.logcdf(t, df), stats.t.logsf(t, df)], atol=1e-9)


def test_derivatives_in_a_whole_shape():
    found = quick_jit(jax.grad(lambda b: beta_log_tails(2.0, b, -0.5)[0]))(np.array(3.0))
    expected = mp.diff(lambda b: mp.log(mp.betainc(2, b, 0, special.expit(-0.5), regularized=True)), 3, h=1e-6)
    assert_allclose(found, float(expected), rtol=1e-7)


def test_mvt_cdf_keeps_its_margins_in_the_far_tail_and_has_a_slope_in_df():
    limits, scale = np.array([-40, -2, 1]), 0.5 + 0.5 * np.eye(5)
    upper = np.column_stack([limits, np.full((3, 4), np.inf)])
    for df in (1.0, 6.5, 300.0):
        assert_allclose(jx.mvt_cdf(upper[:, :2], scale[:2, :2], df), stats.t.cdf(limits, df), rtol=1e-10)
        assert_allclose(jx.mvt_cdf(upper, scale, df), stats.t.cdf(limits, df), rtol=3e-4)
    slope = quick_jit(jax.grad(lambda df: jx.mvt_cdf(upper[1, :2], scale[:2, :2], df)))(np.array(2.0))
    assert_allclose(slope, (stats.t.cdf(-2, 2.0001) - stats.t.cdf(-2, 1.9999)) / 2e-4, rtol=1e-6)
