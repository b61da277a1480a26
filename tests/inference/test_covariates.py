"""GPD and GEV fits with covariates, and the likelihood-ratio test."""

import warnings
from pathlib import Path

import chex
import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxtremes as jx
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.margins.covariates.regression import as_covariates, whitened
from tests.support import coverage

YEAR = pd.Series(np.arange(1921.0, 2021), name="year")
TIME = (YEAR.to_numpy() - 1970.5) / 50
NOISE = stats.genextreme.rvs(-0.1, size=(2000, 100), random_state=0)
FLOODS = 900 + 200 * TIME + 100 * np.exp(0.3 * TIME) * NOISE
TRENDS = {"loc": YEAR, "scale": YEAR}
SAVED_ESTIMATES = [0.636848707, 3.089987289, 2.57688823, 0.109231469, 0.070000171, 0.198477877, 0.198923722]


@pytest.fixture(scope="module")
def fit():
    return jx.fit(jx.GEV, FLOODS[0], covariates=TRENDS)


def assert_is_the_maximum(fit, loss, start):
    """``loss`` takes the entries of the summary."""
    table = fit.summary()
    found, errors = table.estimate.to_numpy(), table.stderr.to_numpy()
    best = optimize.minimize(lambda step: loss(start + errors * step), 0 * errors)
    assert_allclose((start + errors * best.x - found) / errors, 0, atol=1e-3)
    steps = 1e-3 * np.diag(errors)
    second = [
        [loss(found + a + b) - loss(found + a - b) - loss(found - a + b) + loss(found - a - b) for a in steps]
        for b in steps
    ]
    assert_allclose(np.diag(np.linalg.inv(np.array(second) / 4e-6)), 1, rtol=1e-3)
    return best.fun


def test_a_gev_is_the_maximum_that_scipy_finds():
    other = np.cos(YEAR.to_numpy())
    fit = jx.fit(jx.GEV, FLOODS[1], covariates={"loc": {"year": YEAR, "c": other}, "scale": YEAR, "shape": YEAR})
    t, c = 50 * TIME, other - other.mean()

    def loss(p):
        loc, scale, shape = p[0] + p[3] * t + p[4] * c, p[1] * np.exp(p[5] * t), p[2] + p[6] * t
        return -stats.genextreme.logpdf(FLOODS[1], -shape, loc, scale).clip(-1e3).sum()

    assert_allclose(-fit.log_likelihood, assert_is_the_maximum(fit, loss, [900, 100, 0.1, 4, 0, 0.006, 0]))
    assert fit.summary().index[2:].tolist() == ["shape", "loc[year]", "loc[c]", "log_scale[year]", "shape[year]"]


def test_a_gpd_and_its_rate_are_the_maximum_that_scipy_finds():
    rng, t = np.random.default_rng(0), np.linspace(-1, 1, 1000)
    above = rng.random(1000) < special.expit(-1 + t)
    x = np.where(above, 30 + stats.genpareto.rvs(0.1, scale=5 * np.exp(0.5 * t), random_state=rng), 0)
    fit = jx.fit(jx.GPD, x, threshold=30, covariates={"scale": t, "rate": t})

    def loss(p):
        tail = stats.genpareto.logpdf(x[above], p[1], 30, p[0] * np.exp(p[3] * t[above])).sum()
        return -tail - stats.bernoulli.logpmf(above, special.expit(special.logit(p[4]) + p[2] * t)).sum()

    least = assert_is_the_maximum(fit, loss, [5, 0.1, 1, 0.5, 0.27])
    plain = loss([*stats.genpareto.fit(x[above], floc=30)[::-2], 0, 0, above.mean()])
    test = jx.likelihood_ratio_test(jx.fit(jx.GPD, x, threshold=30), fit)
    assert_allclose(test.statistic, 2 * (plain - least), rtol=1e-6)
    assert_allclose(test.p_value, stats.chi2.sf(test.statistic, 2))
    p = fit.summary().estimate.to_numpy()
    chance = special.expit(special.logit(p[4]) + p[2]) * stats.genpareto.sf(50, p[1], 30, p[0] * np.exp(p[3]))
    assert_allclose(fit.at(1).margins.rate * fit.at(1).model.survival(20), chance)


def test_a_fit_matches_covariates_to_dates_as_grids_and_analyses_do():
    days, hours = pd.date_range("2000", "2002-12-31"), pd.to_timedelta([14, 9, 3, 20], "h")
    yearly, daily = pd.Series([5.0, 6, 8], [2000, 2001, 2002]), pd.Series(np.arange(len(days), dtype=float), days)

    def matched(covariate, rows):
        return as_covariates({"scale": covariate}, rows, len(rows)).values[:, 0]

    assert_allclose(matched(yearly, days), np.repeat([5, 6, 8], [366, 365, 365]))
    assert_allclose(matched(daily, yearly.index), [182.5, 548, 913])
    assert_allclose(matched(daily, days[[3, 50, 400, 700]] + hours), [3, 50, 400, 700])
    with pytest.raises(ValueError, match="'x0' has no value for 2002-01-01"):
        matched(yearly.iloc[:2], days)
    with pytest.raises(ValueError, match="does not match"):
        matched(pd.Series(np.arange(2500.0)), days)


def test_peaks_take_their_covariates_by_date_and_blocks_see_through_repeated_rows():
    days = pd.date_range("2000", periods=2000)
    x, time = pd.Series(np.random.default_rng(0).exponential(size=2000), days), pd.Series(np.arange(2000.0), days)
    peaks = jx.decluster(x, threshold=2).peaks
    once = jx.fit(jx.GPD, peaks, threshold=2, covariates={"scale": time}, block=1)
    twice = {"scale": np.repeat(time[peaks.index].to_numpy(), 2)}
    repeated = jx.fit(jx.GPD, np.repeat(peaks.to_numpy(), 2), threshold=2, covariates=twice, block=2)
    assert_allclose(repeated.covariance, once.covariance, rtol=1e-4)
    assert once.at(500).margins.rate == 1


@pytest.mark.parametrize(("a", "b", "c"), [(1e6, 1, 3e7), (0, 1e-9, 1e-9), (0, 1e9, -1)])
def test_any_units(fit, a, b, c):
    scaled = jx.fit(jx.GEV, a + b * FLOODS[0], covariates={"loc": c * YEAR, "scale": c * YEAR})
    found, expected, units = scaled.at(c * 2030), fit.at({"year": 2030}), np.array([b, b, 1])
    assert_allclose((np.array(jax.tree.leaves(found.model)) - [a, 0, 0]) / units, jax.tree.leaves(expected.model), 1e-6)
    assert_allclose(found.covariance / np.outer(units, units), expected.covariance, rtol=1e-5)


def test_a_raw_year_and_its_square_in_float32():
    with jax.enable_x64(False):
        raw, centred = (
            jx.fit(jx.GEV, FLOODS[0], covariates={"loc": np.column_stack([t, t**2])}).at(
                {"x0": t[-1], "x1": t[-1] ** 2}
            )
            for t in (YEAR.to_numpy(), TIME)
        )
        chex.assert_trees_all_close((raw.model, raw.covariance), (centred.model, centred.covariance), rtol=2e-3)
        assert raw.status is jx.Status.CONVERGED


def test_several_values_give_a_batch(fit):
    chex.assert_trees_all_close(fit.at([1950, 2030])[1], fit.at(2030))


def test_a_batch_covers_at_given_covariates_and_goes_past_hopeless_series():
    x = FLOODS.copy()
    x[0], x[1], x[2, 6:], x[3, :30] = np.nan, 4, np.nan, np.nan
    fits = jx.fit_batch(jx.GEV, x, covariates=TRENDS)
    assert [jx.Status(code).name for code in fits.status.tolist()[:4]] == ["EMPTY", "CONSTANT", "TOO_FEW", "CONVERGED"]
    assert fits.converged[3:].all()
    truth = stats.genextreme.isf(0.01, -0.1, 900 + 200 * TIME[-1], 100 * np.exp(0.3 * TIME[-1]))
    assert_allclose(coverage(fits[3:].at(2020).return_level(100), truth), 0.95, atol=0.03)


def test_the_test_has_its_size_and_finds_a_trend():
    x = np.vstack([NOISE[:1000], FLOODS[:100]])
    test = jx.likelihood_ratio_test(jx.fit_batch(jx.GEV, x), jx.fit_batch(jx.GEV, x, covariates=TRENDS))
    null, trend = np.split(np.asarray(test.p_value), [1000])
    assert_allclose([np.mean(null < 0.05), np.mean(null < 0.5)], [0.05, 0.5], atol=0.04, rtol=0)
    assert_allclose(np.mean(null < 0.05), 0.05, atol=0.025)
    assert np.mean(trend < 0.001) > 0.95


def test_a_short_record_is_warned_of():
    x = FLOODS[0][:30]
    with pytest.warns(UserWarning, match="30 values for 3 parameters"):
        jx.likelihood_ratio_test(jx.fit(jx.GEV(0, 1, 0), x, fixed="shape"), jx.fit(jx.GEV, x))


def test_gumbel_against_gev(fit):
    gumbel = jx.fit(jx.GEV(0, 1, 0), FLOODS[0], fixed="shape")
    gain = fit.log_likelihood + stats.gumbel_r.nnlf(stats.gumbel_r.fit(FLOODS[0]), FLOODS[0])
    assert_allclose(jx.likelihood_ratio_test(gumbel, fit).p_value, stats.chi2.sf(2 * gain, 3), rtol=1e-5)
    assert jx.compare({"gumbel": gumbel, "trend": fit}).effective_parameters.to_dict() == {"trend": 5, "gumbel": 2}


def test_the_estimate_has_derivatives():
    def slope(x):
        return jx.fit(jx.GPD(1, 0), x, fixed="shape", covariates={"scale": TIME}).model.slopes[0]

    # Multiplying the data by exp(εt) adds ε to the slope of their log scale.
    gradient = compiled(jax.grad(slope), brief=lambda x: True)(FLOODS[0])
    assert_allclose(gradient @ (FLOODS[0] * TIME), 1, rtol=1e-6)


def test_a_saved_fit_comes_back_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.jx")
    loaded = jx.load(tmp_path / "fit.jx")
    chex.assert_trees_all_equal(loaded.at(2030), fit.at(2030))
    assert str(loaded) == str(fit)
    assert "year = 1970.5" in str(fit)


def test_rows_without_a_covariate_are_left_out_and_counted():
    gaps = YEAR.mask(YEAR.between(1925, 1927))
    x = np.where(YEAR == 1925, np.nan, FLOODS[0])
    with pytest.warns(UserWarning, match="'year' is missing in 2 of the rows"):
        fit = jx.fit(jx.GEV, x, covariates={"loc": gaps, "scale": gaps})
    assert (fit.missing_covariates, fit.at(2000).missing_covariates, fit.observed) == (2, 2, 97)
    assert "2 rows with data lack a covariate" in str(fit)
    without = jx.fit(jx.GEV, np.where(gaps.isna(), np.nan, x), covariates=TRENDS)
    assert_allclose(jax.tree.leaves(fit.at(2000).model), jax.tree.leaves(without.at(2000).model), rtol=1e-7)


def test_a_value_far_outside_is_warned_of_by_name(fit):
    with pytest.warns(UserWarning, match="'year' = 30 is far outside the range that was fitted, 1921 to 2020"):
        fit.at(30)
    with warnings.catch_warnings(action="error"):
        fit.over(range(2020, 2070))


def test_a_design_life_multiplies_the_years_chances(fit):
    years = np.arange(2021, 2051)
    each = fit.at(years).model
    chances = stats.genextreme.sf(1500, -each.shape, each.loc, each.scale)
    life = fit.over(years).lifetime_probability(1500.0, years=30)
    assert_allclose(life.value, 1 - np.prod(1 - chances))
    assert life.lower < life.value < life.upper
    plain = fit.at(2030)
    assert_allclose(plain.lifetime_probability(1500.0, 30), 1 - (1 - np.array(plain.probability(1500.0))) ** 30)


def test_a_saved_seasonal_pair_keeps_its_numbers():
    """The file holds a fit of simulated data with a season, a spline and a category."""
    loaded = jx.load(Path(__file__).parent / "saved" / "v1_pair_covariates.jx")
    at = loaded.at({"date": "2004-07-15", "year": 2004.5, "wind": "west"})
    assert_allclose(at.summary().estimate, SAVED_ESTIMATES, rtol=1e-6)
    with pytest.raises(ValueError, match="not seen the category 'north' of 'wind'; it knows east, west"):
        loaded.at({"date": "2004-07-15", "year": 2004.5, "wind": "north"})
    with pytest.raises(TypeError, match="asked at dates"):
        loaded.at({"date": 180, "year": 2004.5, "wind": "west"})


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (YEAR, "must map"),
        ({"location": YEAR}, "must map"),
        ({"loc": ["year"]}, "not names"),
        ({"rate": YEAR}, "no exceedance rate"),
        ({"loc": TIME[1:]}, "each of the 100 rows"),
        ({"loc": YEAR.set_axis(YEAR)}, "does not match"),
        ({"loc": YEAR.mask(YEAR == 1925, np.inf)}, "'year' is infinite in row 4"),
        ({"loc": YEAR.astype(object).mask(YEAR == 1925, "n/a")}, "holds text, 'n/a'"),
        ({"loc": {"gauge": ["old"] * 100}}, "'gauge' is constant"),
        ({"threshold": YEAR}, "have no threshold"),
        ({"dependence": YEAR}, "no dependence"),
        ({"loc": 0 * YEAR + 0.1}, "is constant"),
        ({"loc": {"a": YEAR, "b": TIME}}, "'b' of loc is constant, or follows"),
        ({"loc": YEAR, "scale": YEAR**2}, "two different covariates"),
    ],
)
def test_bad_covariates(covariates, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jx.fit(jx.GEV, pd.Series(FLOODS[0]), covariates=covariates)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.return_level(100), "depends on the covariates"),
        (lambda fit: fit.probability(1000), "depends on the covariates"),
        (lambda fit: fit.sample(jax.random.key(0), 5), "depends on the covariates"),
        (lambda fit: fit.at({"time": 1}), "they are year"),
        (lambda fit: fit.at(np.nan), "finite"),
        (lambda fit: fit.at(2030).return_level(100, interval="profile", data=FLOODS[0]), "no covariates"),
        (lambda fit: jx.likelihood_ratio_test(fit, jx.fit(jx.GEV, FLOODS[0])), "special case"),
        (lambda fit: jx.likelihood_ratio_test(jx.fit(jx.GEV, FLOODS[1]), fit), "differ in their data"),
        (lambda fit: jx.fit(jx.GPD, FLOODS[0], covariates=TRENDS), "has no loc"),
        (lambda fit: jx.fit(jx.GPD, FLOODS[0], covariates={"rate": YEAR}), "every value exceeds"),
        (lambda fit: jx.fit(jx.GEV(0, 1, 0), FLOODS[0], fixed="loc", covariates=TRENDS), "both be fixed"),
        (lambda fit: jx.fit(jx.GEV, FLOODS[0], method="lmoments", covariates=TRENDS), "takes no covariates"),
        (lambda fit: jx.fit(jx.Logistic, FLOODS[:2].T, quantile=0.5, covariates=TRENDS), "has no loc"),
        (lambda fit: jx.fit(jx.HuslerReissPareto, FLOODS[:2].T, threshold=1, covariates=TRENDS), "takes none"),
        (lambda fit: jx.fit(jx.GPD, FLOODS[0], threshold=900, covariates={"threshold": YEAR}), "quantile= alone"),
        (
            lambda fit: jx.fit(jx.GPD, FLOODS[0], quantile=0.8, covariates={"scale": {"early": YEAR < 1925}}),
            "'early' of scale is constant, or follows from those before it, in the rows where the data has a value",
        ),
        (lambda fit: fit.at(2030).over([2030]), "over is for a fit with covariates"),
    ],
)
def test_refusals(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)


def test_categories_that_are_numbers_count_as_numbers(fit):
    with pytest.warns(UserWarning, match="categories of 'year' are numbers"):
        found = jx.fit(jx.GEV, FLOODS[0], covariates=dict.fromkeys(TRENDS, YEAR.astype("category")))
    assert_allclose(found.log_likelihood, fit.log_likelihood)


def test_covariates_that_would_mislead_are_named(fit):
    with pytest.warns(UserWarning, match="no covariate 'warming'"):
        fit.at({"year": 2000, "warming": 1.2})
    with pytest.warns(UserWarning, match="'year' holds -9999, far from"):
        jx.fit(jx.GEV, FLOODS[0], covariates=dict.fromkeys(TRENDS, YEAR.mask(YEAR == 1950, -9999)))
    with pytest.warns(UserWarning, match="'b' follows from those before it in all but its last digits"):
        whitened(as_covariates({"loc": {"year": YEAR, "b": np.float32(0.013 * YEAR + 0.2)}}, None, 100))
