"""The CF rules for missing data and time, on simulated files. The netCDF4 library is the judge of what is missing."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

import jaxtremes as jx
from jaxtremes.cli import app
from jaxtremes.io.netcdf import open_dataset

DAYS = pd.date_range("1991-01-01", periods=7305)
VALUES = np.random.default_rng(0).gamma(2, 10, (len(DAYS), 3))
SINCE = {"units": "days since 1991-01-01"}


def write(path, kind="f4", attributes=(), *, times=None, name="time", dim="time", form="NETCDF4", rows=None):
    """Three days are 999, and the last hundred are never written."""
    numbers, described = times or (np.arange(len(DAYS)), SINCE)
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.createDimension(dim, rows)
        file.createDimension("site", 3)
        file.createVariable(name, "f8", (dim,)).setncatts(described)
        file[name][:] = numbers
        file.createVariable("rain", kind, (dim, "site")).setncatts(dict(attributes))
        file["rain"][: len(numbers) - 100] = VALUES[: len(numbers) - 100]
        file["rain"][5:8] = 999
    return path


PACKED = {"scale_factor": np.float32(0.1), "add_offset": np.float32(50)}
MISSING = {
    "range": ("f4", {"valid_range": np.float32([0, 500])}),
    "min": ("f8", {"valid_min": 2.0}),
    "max": ("f4", {"valid_max": np.float32(500)}),
    "float fill": ("f4", {}),
    "integer fill": ("i4", {}),
    "packed fill": ("i2", PACKED),
    "packed range": ("i2", PACKED | {"valid_range": np.int16([-480, 300])}),
    "falling scale": ("i2", {"scale_factor": -0.1, "valid_min": np.int16(-800)}),
}


@pytest.mark.parametrize(("kind", "attributes"), MISSING.values(), ids=MISSING)
def test_what_the_library_masks_is_missing(tmp_path, kind, attributes):
    path = write(tmp_path / "a.nc", kind, attributes)
    with netCDF4.Dataset(path) as file:
        expected = file["rain"][:].astype(float).filled(np.nan)
    with open_dataset(path) as dataset:
        assert dataset["rain"].chunks is not None
        assert np.isnan(expected).sum() >= 300
        assert_allclose(dataset["rain"].values, expected, atol=1e-4)


def test_limits_in_floats_are_of_the_unpacked_values(tmp_path):
    with open_dataset(write(tmp_path / "a.nc", "i2", PACKED | {"valid_range": np.float32([-1, 500])})) as dataset:
        assert dataset["rain"].isnull().sum() == 309


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("rows", [None, len(DAYS)])
def test_a_cut_file_is_refused(tmp_path, form, rows):
    path = write(tmp_path / "a.nc", "i2", PACKED, form=form, rows=rows)
    open_dataset(path).close()
    whole = path.read_bytes()
    for size in (len(whole) - 4, int(0.8 * len(whole)), 50):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="cut short"):
            open_dataset(path)


DIGITS = DAYS.strftime("%Y%m%d").astype(float)
TIMES = {
    "time(obs)": {"dim": "obs"},
    "XTIME": {"dim": "Time", "name": "XTIME", "times": (1440 * np.arange(7305), {"units": "minutes since 1991-01-01"})},
    "digits": {"times": (DIGITS + 0.5, {"units": "day as %Y%m%d.%f"})},
    "bare digits": {"times": (DIGITS, {})},
}


@pytest.mark.parametrize("form", TIMES.values(), ids=TIMES)
def test_days_are_found(tmp_path, form):
    with open_dataset(write(tmp_path / "a.nc", **form)) as dataset:
        assert list(dataset.data_vars) == ["rain"]
        assert_array_equal(dataset.indexes[form.get("dim", "time")].normalize(), DAYS)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_months_since_are_months_of_the_calendar(tmp_path, calendar):
    times = np.arange(240) + 0.5, {"units": "months since 1960-03-01", "calendar": calendar}
    with open_dataset(write(tmp_path / "a.nc", times=times)) as dataset:
        dates = dataset.indexes["time"]
    assert_array_equal(12 * dates.year + dates.month, 12 * 1960 + 3 + np.arange(240))


def test_a_grid_in_months_since_gives_annual_maxima(tmp_path):
    path = write(tmp_path / "a.nc", *MISSING["range"], times=(np.arange(340), {"units": "months since 1961-01-01"}))
    with xr.open_dataset(path, decode_times=False) as dataset:
        found = jx.fit_grid(jx.GEV, dataset["rain"])
    assert_array_equal([found.years, found.rows_per_year], [[19] * 3, [12] * 3])


def fitted(values, **options):
    return jx.fit_grid(jx.GEV, xr.DataArray(values, {"time": DAYS}, ("time", "site")), **options)


@pytest.mark.parametrize("case", ["range", "float fill", "packed fill", "packed range"])
@pytest.mark.parametrize("opening", [{}, {"chunks": {"time": 1000}}, {"decode_cf": False}])
def test_a_file_that_its_user_opened_is_masked_too(tmp_path, case, opening):
    path = write(tmp_path / "a.nc", *MISSING[case])
    with netCDF4.Dataset(path) as file:
        values = file["rain"][:].astype(float).filled(np.nan)
    with xr.open_dataset(path, **opening) as dataset:
        found = jx.fit_grid(jx.GEV, dataset["rain"], keep=[999]).compute()
    assert_array_equal(found.missing, np.isnan(values).sum(axis=0))
    assert_allclose(found.return_level, fitted(values, keep=[999]).return_level, rtol=1e-4)


def test_a_cut_file_that_its_user_opened_is_refused(tmp_path):
    path = write(tmp_path / "a.nc", form="NETCDF3_CLASSIC", rows=len(DAYS))
    path.write_bytes(path.read_bytes()[:-20_000])
    with xr.open_dataset(path) as dataset, pytest.raises(ValueError, match="cut short"):
        jx.fit_grid(jx.GEV, dataset)


@pytest.mark.parametrize("form", TIMES.values(), ids=TIMES)
def test_days_are_not_fitted_as_annual_maxima(tmp_path, form):
    with xr.open_dataset(write(tmp_path / "a.nc", *MISSING["range"], **form)) as dataset:
        assert_array_equal(jx.fit_grid(jx.GEV, dataset).rain_years, 19)


@pytest.mark.parametrize("times", [(np.arange(7305), {"units": "days"}), (1991 + np.arange(7305) / 365.25, {})])
def test_times_that_are_no_dates_are_refused(tmp_path, times):
    with xr.open_dataset(write(tmp_path / "a.nc", times=times)) as dataset, pytest.raises(ValueError, match="per_year"):
        jx.fit_grid(jx.GEV, dataset)


def test_the_command_finds_the_time_and_keeps_the_projection(tmp_path):
    path = write(tmp_path / "a.nc", "f4", {"valid_max": 500.0, "grid_mapping": "crs: site"}, **TIMES["XTIME"])
    with netCDF4.Dataset(path, "a") as file:
        file.createVariable("crs", "i4").grid_mapping_name = "transverse_mercator"
    printed = CliRunner().invoke(app, ["grid", str(path), "--out", str(tmp_path / "b.nc")], catch_exceptions=False)
    assert "GEV of 57 annual maxima" in printed.stdout
    with xr.open_dataset(tmp_path / "b.nc") as found:
        assert (found.shape_stderr.grid_mapping, found.crs.grid_mapping_name) == ("crs: site", "transverse_mercator")


def test_an_undeclared_code_is_missing_with_a_warning():
    values = VALUES.copy()
    values[1000:2500, 1] = -999
    with pytest.warns(UserWarning, match=r"-999 looks like a missing-value code.*keep=\[-999"):
        found = fitted(values)
    assert_array_equal(found.coded, [0, 1500, 0])
    xr.testing.assert_allclose(
        found.drop_vars("coded"), fitted(np.where(values < 0, np.nan, values)).drop_vars("coded")
    )
    assert_array_equal(fitted(values, keep=[-999]).missing, 0)
    with pytest.warns(UserWarning, match="-1 may be a missing-value code"):
        assert_array_equal(fitted(np.maximum(values, -1)).missing, 0)


def test_a_cell_that_is_never_negative_has_no_negative_level():
    values = np.maximum(VALUES - np.sort(VALUES[:7300].reshape(20, 365, 3).max(axis=1), axis=0)[0] + 0.5, 0)
    found, free = (fitted(x, periods=[1.0001]).return_level_lower for x in (values, values - 10))
    assert (free < -10).any()
    assert_allclose(found, np.maximum(free + 10, 0), atol=1e-4)


def test_dry_years_are_a_point_mass():
    values, dry = VALUES.copy(), DAYS.year < 1997
    values[dry, 0] = 0
    found = fitted(values, periods=[1.2, 100]).isel(site=0)
    wet = fitted(np.where(values == 0, np.nan, values), periods=[2, 70]).isel(site=0)
    assert found.zeros == 6
    assert_allclose(found.return_level, [0, wet.return_level[1]])
