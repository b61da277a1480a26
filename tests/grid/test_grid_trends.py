"""Covariates, declustering, L-moments and return periods on grids."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import jaxtremes as jx
from jaxtremes.grid.covariates import Matcher
from jaxtremes.grid.rows import Runs
from jaxtremes.grid.years import Years
from tests.grid.grid_support import YEARS, dates, simulated_heat, simulated_rain
from tests.support import assert_frequency

RAIN, HEAT = simulated_rain(), simulated_heat()
TREND = {"covariates": {"loc": "year"}, "at": {"year": [1995, 2010]}}


def test_a_trend_agrees_with_a_likelihood_maximised_by_scipy():
    found = jx.fit_grid(jx.GEV, HEAT.chunk(lat=4), value=HEAT[0] * 0 + 34, **TREND).compute()
    assert found.return_level.dims == ("year", "period", "lat", "lon")
    assert found.loc_year_slope.dims == ("lat", "lon")
    cell, maxima = found.isel(lat=5, lon=1), HEAT[:, 5, 1].values.reshape(20, 365).max(axis=1)

    def law(p, year):
        return stats.genextreme(-p[3], p[0] + p[1] * (year - 2000), p[2])

    options = {"xatol": 1e-7, "fatol": 1e-10, "maxiter": 5000}
    best = optimize.minimize(
        lambda p: -law(p, YEARS).logpdf(maxima).sum(), [31, 0.1, 1, 0.05], method="Nelder-Mead", options=options
    )
    assert_allclose([cell.loc_year_slope, cell.log_likelihood], [best.x[1], -best.fun], rtol=1e-4)
    assert_allclose(cell.return_level.sel(period=100), law(best.x, found.year.values).isf(0.01), rtol=1e-4)
    assert_allclose(cell.return_period, 1 / law(best.x, found.year.values).sf(34), rtol=1e-3)
    assert (cell.return_period_lower < cell.return_period).all()
    assert (cell.return_period < cell.return_period_upper).all()


def test_a_setting_far_outside_is_warned_of_once():
    with pytest.warns(UserWarning, match="'year' = 2100 is far outside") as caught:
        jx.fit_grid(jx.GEV, HEAT, value=34, **TREND | {"at": {"year": [1995, 2100]}})
    assert len(caught) == 1


def test_low_extremes_mirror_high_ones_with_a_trend():
    high = jx.fit_grid(jx.GEV, HEAT, value=34, **TREND)
    low = jx.fit_grid(jx.GEV, (-HEAT).assign_attrs(units="degC"), lower=True, value=-34, **TREND)
    for ours, theirs in [("loc",) * 2, ("loc_year_slope",) * 2, ("return_level_lower", "return_level_upper")]:
        assert_allclose(low[ours], -high[theirs])
    for name in ("scale", "loc_year_slope_stderr", "return_period", "return_period_upper"):
        assert_allclose(low[name], high[name])


def test_zero_bounds_a_flow_but_not_a_temperature():
    mild = HEAT.max("time") + 0.01 - HEAT
    flow, cold = (
        jx.fit_grid(jx.GEV, mild.assign_attrs(units=units), lower=True, value=0, **TREND) for units in ("m3/s", "degC")
    )
    assert cold.return_level.min() < 0
    assert_allclose(flow.return_level, cold.return_level.clip(min=0))
    assert np.isfinite(cold.return_period).any()
    assert np.isinf(flow.return_period.values[:, flow.status == 0]).all()


def test_maps_hold_at_the_last_value_of_a_covariate_from_the_dataset():
    data = xr.Dataset({"heat": HEAT, "warming": (HEAT.time.dt.year - 1991) / 20})
    found = jx.fit_grid(jx.GEV, data, covariates={"loc": "warming"}, value={"heat": 34})
    by_year = jx.fit_grid(jx.GEV, HEAT, value=34, **TREND)
    assert_allclose(found.warming, 0.95)
    assert "warming_scale" not in found
    assert_allclose(found.heat_loc_warming_slope, 20 * by_year.loc_year_slope, rtol=1e-6)
    assert_allclose(found.heat_return_level, by_year.return_level.sel(year=2010), rtol=1e-6)


LONGER, MONTHS = np.arange(1980, 2020), pd.date_range("1980-01-01", periods=480, freq="MS")
FORMS = {
    "by row": HEAT.time.dt.year.values,
    "by year": YEARS,
    "along time": HEAT.time.dt.year,
    "a longer Series": pd.Series(LONGER, LONGER)[::-1],
    "along years": xr.DataArray(LONGER, {"year": 1.0 * LONGER}),
    "months of another calendar": xr.DataArray(MONTHS.year, {"time": MONTHS}),
    "periods": pd.Series(MONTHS.year, MONTHS.to_period()),
    "a table": pd.DataFrame({"t": LONGER}, LONGER),
    "names": ["year"],
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_covariates_are_matched_to_annual_maxima(form):
    (column,) = Matcher(HEAT, "time", Years.of(HEAT.indexes["time"], 1)).columns(form, {}).values()
    assert_allclose(column, YEARS)


def test_a_maximum_takes_the_mean_of_its_own_year():
    (water,) = Matcher(HEAT, "time", Years.of(HEAT.indexes["time"], 10)).columns("year", {}).values()
    assert_allclose(water[1:-1], YEARS[:-1] + 273 / 365)
    annual, monthly = HEAT[::365], pd.Series(MONTHS.year + MONTHS.month, MONTHS, name="t")
    assert_allclose(Matcher(annual, "time", None).columns(monthly, {})["t"], YEARS + 6.5)


@given(st.integers(0, 99), st.sampled_from([1, 3, "1D", "60h"]))
def test_peaks_are_those_of_each_series_declustered_alone(seed, run):
    index = dates(2, "standard")
    index, rng = index[index.month.isin([6, 7])], np.random.default_rng(seed)
    x = np.where(rng.random((3, len(index))) < 0.1, np.nan, rng.integers(0, 10, (3, len(index))))
    peaks = Runs.of(run, Years.of(index, 1), len(index)).peaks(x, x > 6)
    for series, marks in zip(x, peaks, strict=True):
        assert_array_equal(index[marks], jx.decluster(pd.Series(series, index), threshold=6, run=run).peaks.index)


def test_a_declustered_level_is_passed_by_one_event_a_period():
    """Each value lasts five days, so the 10-year level is that of 730 values."""
    x = np.random.default_rng(1).exponential(size=(300, 1460)).repeat(5, axis=1)
    data = xr.DataArray(x, dims=("cell", "time")).chunk(cell=30)
    found = jx.fit_grid(jx.GPD, data, quantile=0.95, per_year=365, run=1).compute().sel(period=10)
    assert_allclose(found.extremal_index.mean(), 0.95 / 5, rtol=0.01)
    single = jx.fit_grid(jx.GPD, data * (np.arange(7300) % 5 == 0), threshold=found.threshold, per_year=365)
    assert_allclose(found.return_level.median(), single.return_level.sel(period=10).compute().median(), rtol=0.02)
    assert_frequency(((found.return_level_lower < np.log(730)) & (np.log(730) < found.return_level_upper)).values, 0.95)


def test_a_levels_return_period_is_its_own():
    levels = jx.fit_grid(jx.GPD, RAIN, quantile=0.95, run=2).return_level.sel(period=10, drop=True)
    found = jx.fit_grid(jx.GPD, RAIN, quantile=0.95, run=2, value=levels.where(levels.lat > 40, 0))
    assert_allclose(found.return_period[1:], 10, rtol=1e-8)
    assert found.return_period[0].isnull().all()  # below the threshold


def test_lmoments_are_those_of_the_maxima():
    found = jx.fit_grid(jx.GEV, RAIN, method="lmoments").isel(lat=0, lon=0)
    maxima = RAIN[:, 0, 0].values.astype(float).reshape(20, 365).max(axis=1)
    law, p = stats.genextreme(-found["shape"], found["loc"], found.scale), (np.arange(10**5) + 0.5) / 10**5
    gaps = np.abs(maxima - maxima[:, None]).sum() / (2 * 20 * 19)
    assert_allclose([law.mean(), np.mean(law.ppf(p) * (2 * p - 1))], [maxima.mean(), gaps], rtol=2e-3)


SEASON = np.cos(HEAT.time.dt.dayofyear / 58).rename("season")


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (jx.GEV, {"covariates": {"loc": "gmst"}}, "no variable 'gmst'"),
        (jx.GEV, {"covariates": {"loc": HEAT}}, "'heat' runs along .* share their covariates"),
        (jx.GEV, {"covariates": {"loc": {"t": pd.Series(YEARS, YEARS + 1)}}}, "'t' has no value for 1991-01-01"),
        (jx.GEV, {"covariates": {"loc": {"t": SEASON[:-1]}}}, "'t' has no value for 2010-12-31"),
        (jx.GEV, {"covariates": {"loc": {"t": YEARS[1:]}}}, "'t' must have a value for each of the 20 rows"),
        (jx.GEV, {"covariates": {"loc": {"t": 0 * YEARS}}}, "'t' .*constant"),
        (jx.GEV, {"covariates": {"loc": {"a": YEARS, "b": 2 * YEARS}}}, "'b'"),
        (jx.GEV, {"covariates": {"loc": "year"}, "at": {"yr": 2000}}, "year"),
        (jx.GEV, {"covariates": {"loc": "year"}, "method": "lmoments"}, "takes no covariates"),
        (jx.GEV, {"at": 2000}, "needs covariates"),
        (jx.GEV, {"run": 2}, "maxima need no declustering"),
        (jx.GEV, {"method": "pairwise"}, "lmoments"),
        (jx.GEV, {"value": HEAT[0, 1:]}, "value must have the data's coordinates"),
        (jx.GPD, {"quantile": 0.9, "covariates": {"rate": SEASON}}, "'season' varies within the year"),
        (jx.GPD, {"quantile": 0.9, "run": "soon"}, "positive duration"),
        (jx.GPD, {"quantile": 0.05, "lower": True}, "give quantile=0.95"),
    ],
)
def test_bad_options_are_refused_before_anything_is_computed(model, options, message):
    with pytest.raises(ValueError, match=message):
        jx.fit_grid(model, HEAT.chunk(), **options)


@pytest.mark.study
def test_a_trend_in_peaks_is_recovered_and_its_intervals_cover():
    """Exponential days that rise by 0.04 a year: the rate of exceeding grows by that share, and the scale stays."""
    x = np.random.default_rng(2).exponential(size=(300, 7300)) + 0.04 * (YEARS.repeat(365) - 2000)
    data = xr.DataArray(x, {"time": RAIN.time}, ("cell", "time"))
    found = jx.fit_grid(jx.GPD, data, threshold=4, covariates={"rate": "year"}, at=2010, value=8, periods=10)
    assert_allclose(found.rate_year_slope.mean(), 0.04, rtol=0.1)
    assert_allclose(found.rate_year_slope.std(), found.rate_year_slope_stderr.mean(), rtol=0.15)
    period = np.exp(8 - 0.4) / 365
    assert_frequency(((found.return_period_lower < period) & (period < found.return_period_upper)).values, 0.95)
