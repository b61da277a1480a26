"""Simulated maxima that are never negative have no negative level, however they are fitted."""

import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxtremes as jx
from tests.support import quick_jit

GUMBEL = np.random.default_rng(0).gumbel(size=65)
MAXIMA = GUMBEL - GUMBEL.min()
PERIODS, KEY = np.array([1.0001, 100]), jax.random.key(0)
YEAR = {"loc": {"year": np.arange(65.0)}}
DOORS = {
    "fit": lambda x: jx.fit(jx.GEV, x).return_level(PERIODS),
    "profile": lambda x: jx.fit(jx.GEV, x).return_level(PERIODS, interval="profile"),
    "L-moments": lambda x: jx.fit(jx.GEV, x, method="lmoments").return_level(PERIODS),
    "covariates": lambda x: jx.fit(jx.GEV, x, covariates=YEAR).at([0.0, 64.0])[1].return_level(PERIODS),
    "bootstrap": lambda x: jx.bootstrap(KEY, jx.GEV, x, replicates=8).return_level(PERIODS),
    "posterior": lambda x: jx.posterior(KEY, jx.GEV, x, approximation="laplace").return_level(PERIODS),
}


@pytest.mark.parametrize("levels", DOORS.values(), ids=DOORS)
def test_levels_stop_at_zero(levels):
    free = np.array(levels(MAXIMA - 1)) + 1
    assert free.min() < -0.1
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert_allclose(levels(MAXIMA), np.maximum(free, 0), atol=1e-4)


def test_each_series_of_a_batch_has_its_own_bound(tmp_path):
    fits = jx.fit_batch(jx.GEV, np.stack([MAXIMA, MAXIMA - 1]))
    levels = np.array(fits.return_level(PERIODS))
    assert levels[:, 1].min() < -1.1
    assert_allclose(levels[:, 0], np.maximum(levels[:, 1] + 1, 0), atol=1e-6)
    fits.save(tmp_path / "fits.jx")
    assert_array_equal(jx.load(tmp_path / "fits.jx")[::-1].return_level(PERIODS), levels[:, ::-1])
    assert_allclose(fits[0].return_level(PERIODS), levels[:, 0], atol=1e-6)
    assert_allclose(quick_jit(lambda fit: fit.return_level(PERIODS))(fits[0]), levels[:, 0], atol=1e-6)


def test_each_column_of_a_table_has_its_own_bound():
    levels = jx.posterior(KEY, jx.GEV, np.column_stack([MAXIMA - 1, MAXIMA]), approximation="laplace").return_level(
        PERIODS
    )
    assert levels.lower[0, 0] < -1
    assert levels.lower[0, 1] == 0


WET = MAXIMA + 1
WET_ONLY, DRY = (np.where(np.arange(65) < 6, mark, WET) for mark in (np.nan, 0))
SHARE, LONG = 6 / 65, np.array([5.0, 100.0])
DRY_DOORS = {
    "fit": lambda x, periods: jx.fit(jx.GEV, x).return_level(periods),
    "profile": lambda x, periods: jx.fit(jx.GEV, x).return_level(periods, interval="profile"),
    "L-moments": lambda x, periods: jx.fit(jx.GEV, x, method="lmoments").return_level(periods),
    "covariates": lambda x, periods: jx.fit(jx.GEV, x, covariates=YEAR).at([0.0, 64.0])[1].return_level(periods),
    "batch": lambda x, periods: jx.fit_batch(jx.GEV, np.stack([x, MAXIMA]))[0].return_level(periods),
    "bootstrap": lambda x, periods: jx.bootstrap(KEY, jx.GEV, x, replicates=8).return_level(periods),
    "posterior": lambda x, periods: jx.posterior(KEY, jx.GEV, x, approximation="laplace").return_level(periods),
}


@pytest.mark.parametrize("levels", DRY_DOORS.values(), ids=DRY_DOORS)
def test_dry_years_thin_the_floods(levels):
    found, of_wet = levels(DRY, LONG), levels(WET_ONLY, LONG * (1 - SHARE))
    assert_allclose(found.value, of_wet.value, rtol=1e-6)
    assert np.all((found.lower > 0) & (found.lower < found.value) & (found.value < found.upper))


@pytest.mark.parametrize("levels", DRY_DOORS.values(), ids=DRY_DOORS)
def test_low_flow_is_zero_beyond_the_period_of_dry_years(levels):
    low, only_wet = (np.where(x > 0, x - 12, x) for x in (DRY, WET_ONLY))
    found, of_wet = levels(low, LONG), levels(only_wet, np.full(2, (1 - SHARE) / (1 / 5 - SHARE)))
    assert_allclose(found.value, [of_wet.value[0], 0], rtol=1e-6)
    assert np.all((found.lower <= found.value) & (found.value <= found.upper) & (found.upper <= 0))


@pytest.mark.parametrize("shift", [0, -12])
def test_probabilities_and_draws_hold_the_point_mass(shift, tmp_path):
    x = np.where(DRY > 0, DRY + shift, 0)
    jx.fit(jx.GEV, x).save(tmp_path / "fit.jx")
    fit = jx.load(tmp_path / "fit.jx")
    law = stats.genextreme(-fit.model.shape, fit.model.loc, fit.model.scale)
    assert_allclose([fit.zero_share, fit.observed[0]], [SHARE, 65])
    assert "6 maxima of 0 are a point mass" in str(fit)
    above = (1 - SHARE) * law.sf(4 + shift) + SHARE * (shift < 0)
    assert_allclose([fit.probability(f"0{sign}{4 + shift}").value for sign in "><"], [above, 1 - above])
    assert_allclose(fit.probability("0<0").value, (1 - SHARE) * law.cdf(0) * (shift < 0))
    draws = fit.sample(KEY, 40_000)
    assert_allclose([(draws == 0).mean(), (draws > 4 + shift).mean()], [SHARE, above], atol=0.006)
    assert jx.fit(jx.GEV, x, zeros=False).zero_share is None


def test_a_batch_and_a_traced_fit_find_the_same_point_mass():
    x = np.stack([DRY, MAXIMA])
    fits = jx.fit_batch(jx.GEV, x)
    for options in ({}, {"interval": "profile"}):
        alone = np.stack([jx.fit(jx.GEV, one).return_level(LONG, **options) for one in x], axis=1)
        assert_allclose(fits.return_level(LONG, **options, data=x if options else None), alone, rtol=1e-5)
    assert_allclose(quick_jit(lambda x: jx.fit(jx.GEV, x).zero_share)(DRY), SHARE)
    assert jx.fit_batch(jx.GEV, 0 * x, zeros=True).status.tolist() == [jx.Status.TOO_FEW] * 2


def test_too_many_dry_years_are_refused_with_their_share():
    with pytest.raises(ValueError, match=r"0 in 62 of 65 rows.*95%"):
        jx.fit(jx.GEV, np.where(np.arange(65) < 62, 0, WET))
    with pytest.raises(ValueError, match="is for a GEV"):
        jx.fit(jx.GPD, DRY, quantile=0.5, zeros=True)


@pytest.mark.parametrize(("loc", "shape", "periods"), [(4, 0.1, [2.0, 10.0]), (-10, -0.2, [2.0, 4.0])])
def test_intervals_cover_where_years_run_dry(loc, shape, periods):
    rng, law, share = np.random.default_rng(1), stats.genextreme(-shape, loc), 0.15
    x = np.where(rng.random((400, 65)) < share, 0, law.rvs((400, 65), rng))
    truth = law.isf((1 / np.array(periods) - share * (loc < 0)) / (1 - share))
    _, lower, upper = jx.fit_batch(jx.GEV, x).return_level(periods, interval="profile", data=x)
    covered = ((lower < truth) & (truth < upper)).mean(axis=0)
    assert np.all((covered > 0.92) & (covered < 0.985)), covered


def test_a_single_dry_year_among_low_flows_brings_advice_that_works():
    with pytest.warns(UserWarning, match="give zeros=True"):
        jx.fit(jx.GEV, MAXIMA - MAXIMA.max())
    assert jx.fit(jx.GEV, MAXIMA - MAXIMA.max(), zeros=True).return_level(LONG).value[1] == 0
