"""What the report makes of a record's time axis."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from jaxtremes.analysis.checks import WORST_MISFIT, check_tail
from jaxtremes.analysis.event import Event
from jaxtremes.analysis.options import Options, check_tails
from jaxtremes.analysis.record import as_record
from jaxtremes.analysis.serial import Episodes, drifts, episodes, exceeding, serial_dependence
from jaxtremes.core.results import Estimate
from jaxtremes.io.tables import Reading

DAYS = pd.date_range("2001-01-01", "2010-12-31")


def record(values, index=None, per_year=None):
    return as_record(Path("x.csv"), Reading(pd.DataFrame(values, index), [], []), per_year)


def noise(seed, rows, memory=0.0):
    return lfilter([1], [1, -memory], np.random.default_rng(seed).normal(size=(rows, 2)), axis=0)


def serial(values):
    found = record(values)
    return serial_dependence(found, exceeding(found.table, 0.95), Options())


@pytest.mark.parametrize(
    ("index", "given", "expected"),
    [
        (DAYS, None, ("day", 365.25, False)),
        (DAYS[DAYS.month.isin([6, 7, 8])], None, ("day", 92, True)),
        (DAYS[DAYS.day == 1], None, ("month", 12, False)),
        (DAYS[DAYS.day_of_year == 1], None, ("year", 1, False)),
        (DAYS.repeat(2), None, ("row", None, False)),
        (DAYS[np.arange(60) ** 2], 6, ("row", 6, False)),
        (pd.Index([1990, 1990, 1991, 1995, 1995, 1995], name="WY"), None, ("row", 2, False)),
        (pd.RangeIndex(50), None, ("row", None, False)),
        (pd.RangeIndex(50), 1, ("year", 1, False)),
    ],
)
def test_what_a_row_is(index, given, expected):
    found = record(noise(0, len(index)), index, given)
    assert (found.unit, found.per_year, found.seasonal) == expected


def test_years_leave_out_empty_rows():
    assert_allclose(record(np.where(DAYS.year < 2003, np.nan, noise(0, len(DAYS))[:, 0]), DAYS).years, 8)


def test_only_rows_with_enough_values_can_show_an_event():
    table = pd.DataFrame({"a": [1, np.nan, np.nan], "b": [1, 1, np.nan]})
    assert [Event({"a": 0, "b": 0}, count, False).chances(table) for count in (1, 2)] == [2, 1]


def test_runs_are_noticed_where_they_are_and_seldom_elsewhere():
    assert np.mean([serial(noise(seed, 1000)).found for seed in range(100)]) <= 0.04
    assert all(serial(noise(seed, 1000, 0.6)).found for seed in range(20))
    assert not serial(np.sort(noise(0, 1000), axis=0)).found


def test_a_list_of_floods_gets_blocks_but_is_not_merged_into_runs():
    floods = record(noise(0, 400, 0.6), pd.Index(1950 + np.arange(400) // 8, name="year"))
    found = serial_dependence(floods, exceeding(floods.table, 0.9), Options())
    assert (found.block, found.run) == (13, None)


def test_the_chosen_blocks_recover_the_variance_of_a_count():
    counts, variances = [], []
    for seed in range(200):
        values = noise(seed, 4000, 0.8)
        hits, block = values[:, 0] > 2.5, serial(values).block
        counts.append(hits.sum())
        variances.append((np.add.reduceat(hits - hits.mean(), np.arange(0, 4000, block)) ** 2).sum())
    assert np.var(counts) > 3 * np.mean(counts)
    assert_allclose(np.mean(variances), np.var(counts), rtol=0.25)


def test_an_unseen_event_borrows_the_runs_of_the_nearest_rows():
    storms = np.kron(noise(0, 500), [[1], [1], [0]])  # two rows each, and a calm one between
    found = episodes(record(storms), Event({0: 9.0, 1: 9.0}, 2, frozenset()), 1)
    assert (found.rows, found.events, found.index) == (0, 0, 0.5)


@given(st.integers(1, 50), st.integers(0, 50), st.floats(0, 1), st.sampled_from([-1, 1]))
def test_counting_events_never_narrows_an_interval(clusters, more, share, power):
    rate, seen = Estimate(1e-3, share * 1e-3, 3e-3), Episodes(0, 0, clusters + more, clusters)
    value, lower, upper = np.array(seen.rescaled(rate, power)) / seen.index**power
    assert_allclose(value, rate.value)
    assert lower <= rate.lower * (1 + 1e-12)
    assert upper >= rate.upper * (1 - 1e-12)


def test_drift_is_told_from_runs():
    def drifting(values, block):
        found = record(values)
        return list(drifts(found, exceeding(found.table, 0.95), block).index)

    assert drifting(noise(0, 4000) + np.linspace(0, [0, 1.5], 4000), None) == [1]
    assert np.mean([len(drifting(noise(seed, 4000, 0.95), 133)) for seed in range(50)]) <= 0.06


def test_a_wrong_tail_and_a_cap_are_noticed_but_not_rounding():
    values = np.random.default_rng(0).exponential(4, 2000)
    rounded = check_tail(values.round(), 0.5, 4, 0)
    assert rounded.misfit < WORST_MISFIT < check_tail(values, 0.5, 4, 0.5).misfit
    assert not rounded.heaped
    assert check_tail(np.minimum(values, 10), 0.5, 4, 0).heaped


def test_every_column_without_a_tail_is_named_at_once():
    table = pd.DataFrame({"fine": np.arange(200.0), "flag": 1.0, "capped": np.minimum(np.arange(200.0), 150)})
    with pytest.raises(
        ValueError, match=r"repeated in 'flag'; a hard limit that many values reach in 'capped'\. Choose"
    ):
        check_tails(table, 0.95)
