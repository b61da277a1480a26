"""Simulated maxima that are never negative have no negative level, however they are fitted."""

import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxtremes as jx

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
    assert_allclose(jax.jit(lambda fit: fit.return_level(PERIODS))(fits[0]), levels[:, 0], atol=1e-6)


def test_each_column_of_a_table_has_its_own_bound():
    levels = jx.posterior(KEY, jx.GEV, np.column_stack([MAXIMA - 1, MAXIMA]), approximation="laplace").return_level(
        PERIODS
    )
    assert levels.lower[0, 0] < -1
    assert levels.lower[0, 1] == 0


@pytest.mark.parametrize("sign", [1, -1])
def test_dry_years_are_not_fitted_in_silence(sign):
    dry = sign * np.where(np.arange(65) < 6, 0, MAXIMA + 1)
    for door in (
        lambda: jx.fit(jx.GEV, dry, method="lmoments"),
        lambda: jx.fit_batch(jx.GEV, np.stack([dry, MAXIMA])),
        lambda: jx.bootstrap(KEY, jx.GEV, dry, replicates=8),
        lambda: jx.posterior(KEY, jx.GEV, dry, approximation="laplace"),
    )[: 4 if sign > 0 else 2]:
        with warnings.catch_warnings(record=True, action="always") as caught:
            door()
        assert sum("point mass" in str(warning.message) for warning in caught) == 1
