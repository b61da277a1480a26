"""Dates from a year that does not start in January. Such a year is called after the one in which it ends."""

import calendar
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtremes.io.spelling import plain_name, texts
from jaxtremes.io.stamps import PART_NAMES, YEARS, as_floats, calendar_days

_NAME = re.compile(
    rf"(water|hydro|hydrol\w*|hyd|w|rain|snow)_?({PART_NAMES['year']})|({PART_NAMES['year']})_(hydro|hidro|idro)\w*"
    r"|wy|(abfluss|wasser|wasserwirtschafts)_?jahr"
)
# Where the hydrological years of the northern agencies start.
_USUAL_STARTS = (10, 11)
BY_ORDER = "the order of the rows"


class WaterDates(NamedTuple):
    """The calendar's ``dates`` for years from the month ``start``, and the ``sign`` that showed it."""

    dates: pd.Series
    start: int
    sign: str


def is_water_year(name: str) -> bool:
    return bool(_NAME.fullmatch(plain_name(name)))


def ending_years(column: pd.Series) -> pd.Series | None:
    """A year such as 1990/91 counts as the one that it ends in."""
    if column.dtype.kind == "M":
        return None
    parts = texts(column).str.extract(r"^(\d{4})(?:\.0|([-/](?:\d\d){1,2}))?$")
    years = as_floats(parts[0]) + parts[1].notna()
    return years if years.between(*YEARS).all() else None


def naming_note(column: pd.Series, start: int) -> list[str]:
    """A plain number does not say after which end its year is called. That changes the dates, but no value's order."""
    note = (
        f"each year is taken to end in the year that {column.name!r} gives, and to start in "
        f"{calendar.month_name[start]} of the one before; if not, write the years like 1990/91"
    )
    return [note] * bool(start > 1 and re.fullmatch(r"\d+(\.0)?", texts(column).iloc[0]))


def from_start(year: pd.Series, month: pd.Series | int, day: pd.Series | int, start: int) -> pd.Series:
    """Dates from the calendar's months, in years that begin with the month ``start``."""
    is_before_january = (np.asarray(month) >= start) & (start > 1)
    dates = calendar_days(year - is_before_january, month, day)
    if start > 1 and dates.isna().any():
        # A leap day shows if the years are called after their start.
        later = calendar_days(year + 1 - is_before_january, month, day)
        return later if later.notna().all() else dates
    return dates


def _start_by_order(year: np.ndarray, month: np.ndarray, is_named: bool) -> int | None:
    """The month with which the years must start if the rows are to be in order of time."""
    is_new = np.append(True, np.diff(12 * year + month) != 0)
    year, month, starts = year[is_new], month[is_new], np.arange(1, 13)[:, None]
    steps = np.diff(12 * (year - (month >= starts)) + month)
    breaks = np.minimum((steps < 0).sum(axis=1), (steps > 0).sum(axis=1))
    start = int(np.flatnonzero(breaks == breaks.min())[-1]) + 1
    return start if breaks[0] >= (1 if is_named else 2) and breaks.min() <= breaks[0] / 4 else None


def counted_from(month: pd.Series, start: int) -> pd.Series:
    """The calendar's months, if month 1 is its ``start``."""
    return (month + start - 2) % 12 + 1


def _calendar_columns(month: pd.Series, others: pd.DataFrame) -> list[tuple[str, int]]:
    """Those that hold the calendar's months if ``month`` counts from another start, each with that start."""
    firsts = as_floats(texts(others.iloc[0, :30].astype(object))).to_numpy()
    return [
        (name, start)
        for start in _USUAL_STARTS
        for name in others.columns[:30][firsts == counted_from(month, start).iloc[0]]
        if (as_floats(texts(others[name])) == counted_from(month, start)).all()
    ]


def water_dates(year: pd.Series, month: pd.Series, day: pd.Series | int, others: pd.DataFrame) -> WaterDates | None:
    """If the order of the rows, one of the ``others`` or the lengths of the months show such a year."""
    if month.isna().any() or month.nunique() < 2:
        return None
    if start := _start_by_order(year.to_numpy(), month.to_numpy(), is_water_year(str(year.name))):
        return WaterDates(from_start(year, month, day, start), start, BY_ORDER)
    for name, start in _calendar_columns(month, others)[:1] if len(month) >= 10 else ():
        return WaterDates(from_start(year, counted_from(month, start), day, start), start, f"column {name!r}")
    # One slip makes a day that its month lacks, but hardly a whole year of days that fit another start.
    if np.ndim(day) and month[day == 31].nunique() == 7 and calendar_days(year, month, day).isna().any():
        for start in range(2, 13):
            if (dates := from_start(year, counted_from(month, start), day, start)).notna().all():
                return WaterDates(dates, start, "the lengths of the months")
    return None


def weak_signs(dates: pd.Series, others: pd.DataFrame) -> list[str]:
    """What suggests such a year in a record that is too short to show it."""
    signs = [
        f"column {name!r} seems to hold the calendar's months" for name, _ in _calendar_columns(dates.dt.month, others)
    ]
    days, step = dates.drop_duplicates(), pd.Timedelta(days=1)
    for start in _USUAL_STARTS if len(days) < 366 and days.diff().max() > step else ():
        shifted = from_start(days.dt.year, counted_from(days.dt.month, start), days.dt.day, start)
        if (shifted.diff().iloc[1:] == step).all():
            signs.append(f"no day would be absent if month 1 were {calendar.month_name[start]}")
    return signs
