"""Covariates, dry years, short records and design values, where they meet. All data are simulated."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxtremes as jx

KEY, RNG = jax.random.key(0), np.random.default_rng(0)
DAYS = pd.date_range("2000", periods=2800)
WAVE, MONTHS = jx.season(DAYS, 1).iloc[:, 0], pd.date_range("2003", periods=12, freq="MS")
RAIN = (2 + WAVE) * RNG.exponential(size=len(DAYS))
YEAR = pd.Series(np.arange(1921.0, 2021), name="year")
LOW = np.where(np.arange(100) % 33 == 5, 0, -np.abs(stats.genextreme.rvs(0.2, -4, size=100, random_state=0)))


def test_a_point_process_counts_a_life_in_years():
    fit = jx.fit(jx.GEV, RAIN, method="point_process", quantile=0.95)
    with pytest.raises(ValueError, match="leave out per_year"):
        fit.lifetime_probability(20.0, 50, 365.25)


@pytest.mark.study
def test_a_mixture_of_peaks_has_their_rate_and_is_drawn():
    year = jx.fit(jx.GPD, RAIN, quantile=0.9, covariates={"threshold": WAVE, "scale": WAVE}).over(MONTHS)
    assert_allclose(len(year.event_set(KEY, 200, 365)) / 200, 36.5, rtol=0.06)
    plt.switch_backend("agg")
    for ax in (jx.plot.qq(year, RAIN), jx.plot.return_levels(year, RAIN, 365)):
        assert np.isfinite(ax.lines[0].get_xydata()).all()
    plt.close("all")


@pytest.mark.study
def test_dry_years_keep_their_error_with_covariates_and_in_design_values():
    assert jx.fit(jx.GEV, LOW).expected_shortfall(40, 1).lower < 0
    with pytest.warns(UserWarning, match="does not follow the covariates"):
        fit = jx.fit(jx.GEV, LOW, covariates={"loc": YEAR})
    periods = [5.0, 30.0]
    assert_allclose(fit.over([2000.0]).return_level(periods), fit.at(2000.0).return_level(periods), atol=0.02)
    # The nearer the level is to 0, the more of its chance is the share's, which is the same at both settings.
    near, far = (fit.change(1950.0, 2000.0).probability_ratio(level) for level in (-1e-9, -2.0))
    assert abs(np.log(near.value)) < abs(np.log(far.value))
    assert near.lower < near.value < near.upper
    assert len(jx.plot.qq(fit.over(YEAR), LOW).lines[0].get_xdata()) == 97
    plt.close("all")


@pytest.mark.study
def test_sites_that_were_fitted_one_by_one_have_no_curve():
    sites = jx.posterior(KEY, jx.GEV, RNG.gumbel(size=(65, 2)), approximation="laplace")
    with pytest.raises(ValueError, match="fitted one by one"):
        sites.return_curve(100, 1)


@pytest.mark.study
def test_a_joint_mixture_has_its_own_probability_along_its_curve():
    table = pd.DataFrame(np.log1p(jx.Logistic(0.6, 2).sample(KEY, len(DAYS))), DAYS).mul(2 + WAVE, axis=0)
    fit = jx.fit(jx.Logistic, table, quantile=0.9, covariates={"threshold": WAVE, "scale": WAVE, "dependence": WAVE})
    year = fit.over(MONTHS)
    assert_allclose(year.probability(year.return_curve(10, 365, at=[15.0]).iloc[0]).value, 1 / 3650, rtol=1e-3)
    year = fit.over(DAYS[:365])
    curve = year.return_curve(10, 365)
    for point in curve.iloc[4:-4:4].to_numpy():
        assert_allclose(year.probability(point).value, 1 / 3650, rtol=1e-3)
    # Where the curve crosses the diagonal, its band is the probability's interval.
    assert_allclose(year.probability(curve.upper.iloc[20]).upper, 1 / 3650, rtol=0.25)
    assert_allclose(year.probability(curve.lower.iloc[20]).lower, 1 / 3650, rtol=0.25)
    with pytest.raises(ValueError, match="a sum has no probability ratio"):
        fit.change(MONTHS[:1], MONTHS[6:7]).probability_ratio("0+1>30")
