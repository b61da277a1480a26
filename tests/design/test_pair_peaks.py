"""Peaks paired within a window of time."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxtremes as jx
from tests.design.suppliers import REFERENCE
from tests.support import real_data


def record(days=400):
    values = np.random.default_rng(0).exponential(size=(days, 2))
    return pd.DataFrame(values, pd.date_range("2000-01-01", periods=days), ["rain", "surge"])


@pytest.mark.parametrize("name", [name for name in REFERENCE if name.startswith("lag_sample")])
def test_lag_samples_match_multihazard(name):
    asked, expected = REFERENCE[name]["input"], REFERENCE[name]["expected"]
    table, window = real_data(asked["file"], asked["columns"]), (asked["before"], asked["after"])
    found = jx.pair_peaks(table, asked["given"], quantile=asked["quantile"], run=asked["run"], window=window)
    assert len(found.peaks) == expected["rows"]
    assert_allclose(found.threshold, expected["threshold"], rtol=1e-6)
    assert_allclose(found.peaks.mean(), expected["mean"], rtol=1e-6)
    assert_allclose(found.peaks[:4], expected["first_rows"], rtol=1e-6)


@given(st.integers(0, 9), st.integers(0, 9), st.integers(1, 4))
def test_windows_follow_the_dates_across_gaps_and_ends(before, after, run):
    table = record().sample(frac=0.8, random_state=before)
    found = jx.pair_peaks(table, "rain", quantile=0.8, run=run, window=(before, after))
    assert found.peaks["rain"].equals(jx.decluster(table["rain"], quantile=0.8, run=run).peaks)
    day, surge = pd.Timedelta("1D"), table["surge"].sort_index()
    assert found.peaks["surge"].tolist() == [surge[t - before * day : t + after * day].max() for t in found.peaks.index]
    by_duration = jx.pair_peaks(table, "rain", quantile=0.8, run=run, window=(f"{before}D", after * day))
    assert by_duration.peaks.equals(found.peaks)


def test_time_without_a_partner_is_left_out_aloud():
    table = record()
    table.iloc[100:200, 1] = np.nan
    with pytest.warns(UserWarning, match="peaks are left out"):
        found = jx.pair_peaks(table, "rain", quantile=0.9)
    assert found.peaks.notna().all(axis=None)
    # A peak in the gap's first or last three days is kept.
    assert_allclose(found.per_year, len(found.peaks) / (306 / 365.25))


def test_scattered_gaps_leave_the_rate_of_peaks_alone():
    table = record()
    with pytest.warns(UserWarning, match="29% of the other values in the peaks' windows are missing"):
        found = jx.pair_peaks(table.assign(surge=table.surge.mask(table.index.day_of_week > 4)), "rain", quantile=0.9)
    assert found.per_year == jx.pair_peaks(table, "rain", quantile=0.9).per_year


def test_an_array_gives_an_array():
    table = record()
    found = jx.pair_peaks(table.to_numpy(), 1, threshold=2, years=2)
    assert_allclose(found.peaks, jx.pair_peaks(table, "surge", threshold=2).peaks)
    assert found.years == 2


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (record()["rain"], {}, "two or more columns"),
        (record().rename(columns={"rain": "snow"}), {}, "unknown column 'rain'"),
        (record(), {"window": -1}, "window must be a whole number"),
        (record(), {"window": "3"}, "window must be a number of rows or a duration"),
        (record(), {"window": (1, 2, 3)}, r"\(before, after\)"),
        (record().reset_index(drop=True), {"window": "2D"}, "has no dates"),
        (record().assign(surge=np.nan), {}, "no other column is observed"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(ValueError, match=message):
        jx.pair_peaks(table, "rain", quantile=0.9, **options)


def test_dates_in_a_column_are_pointed_to_the_index():
    with pytest.raises(ValueError, match="holds dates; make them the index"):
        jx.pair_peaks(record().reset_index(), "rain", quantile=0.9)
