"""The time axis of a record: its order, step, gaps and season."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtremes.core.data import Table, as_table, check_finite
from jaxtremes.core.types import Data
from jaxtremes.core.warn import warn

YEAR = 365.25
_DAY = np.timedelta64(1, "D")
_DAYS_BEFORE_MONTH = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_LAST_OF_FEBRUARY = 58
# In days: Thursday to Tuesday, and the least part of the year that counts as out of season.
_LONG_WEEKEND, OFF_SEASON = 5, 20
# So many equal gaps in a row are a change of step, and no run of bad luck.
_NEW_STEP = 20


class Timeline(NamedTuple):
    """A table in order of time. ``dates`` is None if it has none.

    ``ticks`` numbers the rows so that a gap skips numbers, and ``step`` is the days from one tick to the next.
    Irregular dates have neither, and undated rows no ``step``.
    """

    table: Table
    dates: pd.DatetimeIndex | None
    ticks: np.ndarray | None
    step: float | None

    def irregularity(self) -> str:
        assert self.dates is not None
        steps = self.dates[1:] - self.dates[:-1]
        return f"the dates have irregular steps, from {steps.min()} to {steps.max()}"

    def observed(self) -> np.ndarray:
        """Whether each row holds any value."""
        return ~np.isnan(self.table.values).all(axis=1)


def instants(dates: pd.DatetimeIndex) -> np.ndarray:
    """The dates on a clock that never changes."""
    return (dates if dates.tz is None else dates.tz_convert(None)).to_numpy()


def _dates(labels: "pd.Index | None") -> pd.DatetimeIndex | None:
    if labels is None:
        return None
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    if isinstance(labels, pd.MultiIndex):
        if any(_dates(level) is not None for level in labels.levels):
            raise ValueError("data has dates among several index levels; unstack it, to have one column a station")
    elif labels.inferred_type in ("datetime64", "datetime", "date"):
        return pd.DatetimeIndex(labels)
    elif re.match(r"\d{1,4}[-/.]\d\d?[-/.]\d", str(labels[0])):
        raise ValueError(f"the dates are text or objects, such as {labels[0]!r}; make them a pandas DatetimeIndex")
    return None


def _in_order(table: Table, dates: pd.DatetimeIndex) -> tuple[Table, pd.DatetimeIndex]:
    """Sorted, and with one copy of any row that is repeated exactly."""
    if dates.hasnans:
        raise ValueError(f"row {np.argmax(dates.isna())} has no date; correct it, or leave it out")
    order = np.argsort(instants(dates), kind="stable")
    values, again = table.values[order], dates[order].duplicated()
    later, earlier = values[again], values[np.flatnonzero(again) - 1]
    differs = ((later != earlier) & ~(np.isnan(later) & np.isnan(earlier))).any(axis=1)
    if differs.any():
        raise ValueError(
            f"the stamp {dates[order][again][differs][0]} is repeated with different values. Keep one row for each, "
            "as data.groupby(level=0).max() does; several stations need a column each"
        )
    kept = order[~again]
    return table._replace(values=table.values[kept], row_labels=table.row_labels[kept]), dates[kept]


def _regular(clock: np.ndarray) -> tuple[np.ndarray, int] | None:
    """Ticks and the step, if the readings of this clock are one step apart but for gaps."""
    steps = np.diff(clock)
    step = steps.min()
    if step <= 0 or (steps % step).any() or np.mean(steps == step) < 0.5:
        return None
    starts = np.flatnonzero(np.diff(steps, prepend=0))
    if ((np.diff(starts, append=len(steps)) >= _NEW_STEP) & (steps[starts] > step)).any():
        return None
    return (clock - clock[0]) // step, step


def _grid(dates: pd.DatetimeIndex) -> tuple[np.ndarray, float] | tuple[None, None]:
    local = dates.tz_localize(None).to_numpy()
    days = np.diff(local.astype("datetime64[D]")) / _DAY
    if len(days) >= 20 and days.min() == np.median(days) == 1 and np.mean(dates.day_of_week >= 5) < 0.05:
        # Working days: a weekend or a holiday is no gap, since nothing happened in it.
        adjacent = days <= _LONG_WEEKEND
        step = days[adjacent].mean()
        return np.append(0, np.where(adjacent, 1, np.round(days / step)).cumsum()).astype(int), step
    # Months differ in length, and so do days where the clocks change.
    clocks = [(local, "M", YEAR / 12), (local, "D", 1), (instants(dates), "us", 1 / 864e8), (local, "us", 1 / 864e8)]
    for stamps, unit, length in clocks[0 if days.min() >= 28 else 1 :]:
        if found := _regular(stamps.astype(f"datetime64[{unit}]").astype(np.int64)):
            return found[0], found[1] * length
    return None, None


def as_timeline(data: Data) -> Timeline:
    table = as_table(data)
    check_finite(table)
    dates = _dates(table.row_labels)
    if dates is None:
        return Timeline(table, None, np.arange(len(table.values)), None)
    table, dates = _in_order(table, dates)
    if len(dates) < 2:
        raise ValueError("data has only one date, which is no time series")
    return Timeline(table, dates, *_grid(dates))


def _season_days(dates: pd.DatetimeIndex, step: float) -> float:
    """The days of a year, less any long part of it that is left out year after year."""
    month = dates.month.to_numpy() - 1
    years_seen = np.bincount(np.unique(12 * dates.year.to_numpy() + month) % 12)
    if np.median(years_seen[years_seen > 0]) < 2:
        return YEAR
    day = _DAYS_BEFORE_MONTH[month] + dates.day.to_numpy() - 1 - ((month == 1) & (dates.day == 29))
    seen, first = np.unique(day, return_index=True)
    _warn_if_uneven(np.bincount(month), np.bincount(month[first]), years_seen)
    waits = np.diff(seen, append=seen[0] + 365)
    off = waits > max(OFF_SEASON, 1.5 * step)
    leap_day_off = ((_LAST_OF_FEBRUARY - seen - 1) % 365 < waits - 1)[off].any()
    return YEAR - (waits[off] - np.clip(np.median(waits), 1, max(step, 1))).sum() - 0.25 * leap_day_off


def _warn_if_uneven(rows: np.ndarray, days: np.ndarray, years: np.ndarray) -> None:
    """For each month: its rows, its distinct days, and the years in which it was seen."""
    months = np.flatnonzero(rows)
    depth = rows[months] / days[months]
    if years.max() > 3 and depth.min() < 0.4 * depth.max():
        warn(
            f"month {months[depth.argmin()] + 1} is observed far less often than month {months[depth.argmax()] + 1}, "
            "so rates a year lean towards the better observed season; keep only the months that are seen throughout"
        )


def yearly_rows(timeline: Timeline) -> float:
    if timeline.dates is None:
        raise ValueError("data has no dates, so the rows in a year are unknown; index it by date, or give per_year")
    if timeline.step is None:
        raise ValueError(
            f"{timeline.irregularity()}, so they do not tell the time observed. Give the duration yourself: "
            "per_year is the number of rows over the years observed, and decluster takes years="
        )
    if not (observed := timeline.observed()).any():
        raise ValueError("data has no values, so no time was observed")
    rows = float(_season_days(timeline.dates[observed], timeline.step) / timeline.step)
    # Months are not all one step long, but a season holds a whole number of them.
    return float(round(rows)) if timeline.step % (YEAR / 12) == 0 and rows > 1 else rows


def rows_per_year(data: pd.Series | pd.DataFrame) -> float:
    """The rows in one fully observed year of a Series or DataFrame indexed by date: ``per_year`` for its fit.

    Gaps change nothing: daily data have 365.25, and the time observed is the number of values over that. A part of
    the year that is never observed is out of season, so June to August has 92. Working days have about 252.
    Irregular steps are refused.
    """
    return yearly_rows(as_timeline(data))
