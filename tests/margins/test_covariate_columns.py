"""Seasons, splines and quantile regression."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

import jaxtremes as jx
from jaxtremes.margins.covariates.bases import recipe_of
from jaxtremes.margins.covariates.matching import at_rows
from jaxtremes.margins.covariates.quantile import quantile_regression
from tests.support import quick_jit

DAYS = pd.date_range("2000", periods=1000)


def test_a_season_follows_the_calendar():
    columns = jx.season(DAYS)
    angle = 2 * np.pi * (DAYS.day_of_year - 1) / (365 + DAYS.is_leap_year)
    assert_allclose(columns, np.column_stack([f(k * angle) for k in (1, 2) for f in (np.cos, np.sin)]), atol=1e-10)
    assert columns.index.equals(DAYS)
    for dates in (DAYS.to_numpy(), list(DAYS.date), DAYS.to_period(), DAYS.astype(str), DAYS.tz_localize("Asia/Tokyo")):
        assert_allclose(jx.season(dates), columns)
    assert jx.season(pd.Series([pd.NaT, DAYS[0]])).isna().all(axis=1).tolist() == [True, False]
    with pytest.raises(TypeError, match="sequence of dates"):
        jx.season(np.arange(10))


@pytest.mark.parametrize("period", [None, 0.37])
def test_a_splines_name_rebuilds_it_and_its_roughness_is_the_integral(period):
    values = pd.Series(np.random.default_rng(0).normal(size=50) * 1e-3 + 1 / 3, name="a, (b)")
    columns = jx.spline(values, 5, period)
    for name in columns:
        assert_allclose(recipe_of(name)(values.to_numpy()), columns[name])
    basis = recipe_of(name).spline
    grid = np.linspace(basis.low, basis.high, 2001)
    bends = np.diff(basis(grid), 2, axis=0) * 2000**2
    assert_allclose(bends.T @ bends / 2000, basis.roughness(), atol=5e-3 * basis.roughness().max())
    beyond = basis(grid + basis.high - basis.low)
    assert_allclose(beyond - basis(grid) if period else np.diff(beyond, 2, axis=0), 0, atol=1e-9)


@pytest.mark.parametrize(("x64", "tolerance"), [(True, 1e-10), (False, 1e-5)])
def test_quantile_regression_solves_the_linear_program(x64, tolerance):
    rng, columns = np.random.default_rng(0), jx.season(DAYS).to_numpy() * 2**0.5
    noise, size = rng.exponential(size=1000), np.exp(0.5 * columns[:, 0])
    gaps, rain = np.where(rng.random(1000) < 0.3, np.nan, noise), np.round(noise * size * (rng.random(1000) < 0.3), 1)
    x = np.array([280 + 9 * columns[:, 1] + noise, size * np.expm1(0.7 * noise), 1e-8 * gaps, rain, rain])
    quantiles = np.array([0.95, 0.99, 0.9, 0.95, 0.5])
    with jax.enable_x64(x64):
        fits = quick_jit(jax.vmap(quantile_regression, (0, None, 0)))(x, columns, quantiles)
    assert fits.converged.all()
    for y, q, intercept, slopes in zip(x, quantiles, *map(np.asarray, fits[:2]), strict=True):
        seen, unit = ~np.isnan(y), np.nanstd(y)
        design = sparse.csr_array(np.column_stack([np.ones(1000), columns])[seen].T)
        dual = optimize.linprog(-y[seen] / unit, A_eq=design, b_eq=(1 - q) * design.sum(axis=1), bounds=(0, 1))
        residuals = (y - intercept - columns @ slopes)[seen]
        assert_allclose(residuals @ (q - (residuals < 0)), -dual.fun * unit - (1 - q) * y[seen].sum(), rtol=tolerance)
    assert not fits.slopes[-1].any()


def test_a_partly_covered_year_has_no_mean():
    months = pd.date_range("2001-01", "2004-02", freq="MS")
    warmth, years = pd.Series(months.month * 1.0, months), pd.Index(np.arange(2001, 2005))
    assert_allclose(at_rows(warmth, years, "warmth", gaps=True), [6.5, 6.5, 6.5, np.nan])
    with pytest.raises(ValueError, match="no value for 2004"):
        at_rows(warmth, years, "warmth")
