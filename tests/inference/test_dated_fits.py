"""What a fit keeps of its data's dates and digits, and what its file does when damaged."""

import warnings

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import jaxtremes as jx

DAYS = pd.date_range("1991-01-01", periods=3652, name="time")
RAIN = pd.DataFrame(np.random.default_rng(0).gamma(2, 10, (len(DAYS), 2)), DAYS, ["a", "b"])


def silently():
    return warnings.catch_warnings(action="error", category=UserWarning)


def test_dated_rows_are_not_silently_years(tmp_path):
    fit, undated = (jx.fit(jx.GPD, x, quantile=0.98) for x in (RAIN["a"], RAIN["a"].to_numpy()))
    assert (fit.per_year, undated.per_year) == (365.25, None)
    assert jax.tree.structure(fit._per_year) == jax.tree.structure(undated._per_year)
    with pytest.warns(UserWarning, match="per_year=fit.per_year"):
        level = fit.return_level(100)
    with silently():
        assert level == fit.return_level(100, 1.0) == undated.return_level(100)
    fit.save(tmp_path / "fit.jx")
    assert jx.load(tmp_path / "fit.jx").per_year == 365.25


def test_irregular_dates_have_no_rate_but_warn():
    fit = jx.fit(jx.GPD, RAIN["a"].set_axis(DAYS[0] + pd.to_timedelta(RAIN["b"].values.cumsum(), "h")), quantile=0.98)
    assert fit.per_year is None
    with pytest.warns(UserWarning, match="irregular"):
        fit.return_level(100)


@pytest.mark.parametrize(("week", "rows"), [("Sun Mon Tue Wed Thu", 261), ("Mon Tue Wed Thu Fri Sat", 313)])
def test_any_working_week(week, rows):
    assert round(jx.rows_per_year(pd.Series(1.0, pd.bdate_range("2001", "2011", freq="C", weekmask=week)))) == rows


def test_events_by_chance_are_not_one_peak_a_year():
    rng = np.random.default_rng(0)
    for _ in range(50):
        dates = DAYS[0] + pd.to_timedelta(np.sort(rng.choice(14610, 40, replace=False)), "D")
        with pytest.raises(ValueError, match="irregular"):
            jx.rows_per_year(pd.Series(1.0, dates))


def test_xarray_and_polars_keep_their_dates():
    array = xr.DataArray(RAIN.values, {"time": DAYS, "site": ["a", "b"]})
    frame = pl.DataFrame({"time": list(DAYS.date), "a": RAIN["a"].values, "b": RAIN["b"].values})
    observations = array.rename(time="obs").drop_vars("obs").assign_coords(time=("obs", DAYS))
    for data in (array, array.T, array.to_dataset("site"), observations, frame):
        pd.testing.assert_frame_equal(jx.block_maxima(data).maxima, jx.block_maxima(RAIN).maxima)
    pd.testing.assert_frame_equal(jx.tpdm(frame), jx.tpdm(RAIN))


def test_a_data_array_gives_plain_arrays_as_in_the_first_release():
    array = xr.DataArray(RAIN.values, {"time": DAYS, "site": ["a", "b"]})
    for function in (
        jx.tpdm,
        jx.standardize,
        lambda data: jx.block_maxima(data, size=365, min_coverage=0).maxima,
        lambda data: jx.decluster(data, quantile=0.99, run=2).peaks,
    ):
        found = function(array)
        assert isinstance(found, jax.Array)
        assert_allclose(found, function(RAIN))
    assert_allclose(jx.fit(jx.GPD, array[:, 0], quantile=0.95).per_year, 365.25)


@pytest.mark.parametrize(("calendar", "rows"), [("noleap", 365), ("360_day", 360), ("all_leap", 366)])
def test_a_model_calendar_has_its_own_years(calendar, rows):
    values = RAIN["a"].values[: 9 * rows]
    series = pd.Series(values, xr.date_range("0001-01-01", periods=9 * rows, calendar=calendar))
    for data in (series, xr.DataArray(values, {"time": series.index})):
        assert_array_equal(jx.block_maxima(data).maxima, values.reshape(9, rows).max(axis=1))
        assert_allclose(jx.rows_per_year(data), rows)


GUMBEL = np.random.default_rng(0).gumbel(size=65)
DOORS = {
    "fit": lambda x: jx.fit(jx.GEV, x),
    "a frame": lambda x: jx.fit(jx.Logistic, pd.DataFrame({"a": GUMBEL, "b": x}), margins="gev"),
    "a batch": lambda x: jx.fit_batch(jx.GEV, np.stack([GUMBEL, x])),
    "a list": lambda x: jx.fit_batch(jx.GEV, [GUMBEL[:50], x]),
    "gaps": lambda x: jx.fit_batch(jx.GEV, np.column_stack([np.full((65, 9), np.nan), x]).reshape(1, -1)),
    "bootstrap": lambda x: jx.bootstrap(jax.random.key(0), jx.GEV, x),
    "posterior": lambda x: jx.posterior(jax.random.key(0), jx.GEV, x),
    "a grid": lambda x: jx.fit_grid(jx.GEV, xr.DataArray(x[:, None], dims=("time", "site"))),
    "days": lambda x: jx.fit_grid(jx.GEV, xr.DataArray(np.resize(x, 3652) + RAIN["a"].values / 1e5, {"time": DAYS})),
    "a lazy grid": lambda x: jx.fit_grid(
        jx.GPD, xr.DataArray(x, dims="time").chunk(), quantile=0.5, per_year=1
    ).compute(),
}


@pytest.mark.parametrize("scale", [0.02, 0.001], ids=["coarse", "constant"])
@pytest.mark.parametrize("door", DOORS.values(), ids=DOORS)
def test_every_door_warns_that_float32_is_too_coarse(door, scale):
    with jax.enable_x64(False), silently(), pytest.raises(UserWarning, match=r"too little around 1e.06 for float32"):
        door(1e6 + scale * GUMBEL)


def test_an_analysis_keeps_all_digits_under_float32():
    with jax.enable_x64(False), silently():
        far, near = (jx.analyze(x, per_year=1).return_level for x in (1e6 + 0.02 * GUMBEL, GUMBEL))
    assert_allclose((np.array(far) - 1e6) / 0.02, near, rtol=1e-4)


def test_float32_does_not_round_in_silence(tmp_path):
    maxima = 0.02 * np.random.default_rng(0).gumbel(size=65)
    jx.fit(jx.GEV, 1e6 + maxima).save(tmp_path / "fit.jx")
    with jax.enable_x64(False):
        with pytest.warns(UserWarning, match="too little around 1e.06 for float32"):
            jx.fit(jx.GEV, 1e6 + maxima)
        with pytest.warns(UserWarning, match="fitted in float64"):
            jx.load(tmp_path / "fit.jx")
        with silently():
            jx.fit(jx.GEV, 10 + maxima).save(tmp_path / "fit.jx")
            jx.load(tmp_path / "fit.jx")


def test_a_changed_byte_gets_the_plain_message_or_is_harmless(tmp_path):
    fit, path = jx.fit(jx.GEV, np.random.default_rng(0).gumbel(size=65)), tmp_path / "fit.jx"
    fit.save(path)
    whole, messages = path.read_bytes(), set()
    for at in range(0, len(whole), 11):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ (1 << at % 8)]) + whole[at + 1 :])
        try:
            loaded = jx.load(path)
        except ValueError as error:
            messages.add(str(error))
        else:
            assert list(map(np.ndarray.tobytes, jax.device_get(jax.tree.leaves(loaded)))) == [
                np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(fit)
            ]
    assert messages == {f"{path} is not a file saved by jaxtremes, or it is damaged"}
