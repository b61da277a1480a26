"""Time stamps from one column, however they are spelled."""

import re
import warnings
from collections.abc import Callable
from datetime import timedelta, timezone

import numpy as np
import pandas as pd

from jaxtremes.core.wording import counted
from jaxtremes.io.options import Request, listed, option
from jaxtremes.io.spelling import (
    DATE,
    DATE_RUN,
    MONTH,
    ROMAN_MONTH,
    ROMAN_MONTHS,
    TIME,
    TIME_FIRST,
    are_split_years,
    plain_name,
    shapes,
    text,
    texts,
)

DATE_NAME = re.compile(r"(.*_)?(date|datum|fecha|time|datetime|timestamp|period|epoch|yyyymm\w*)(_.*)?|day|month|")
PART_NAMES = {
    "year": "year|yr|yyyy|yy|jahr|jaar|année|annee|año|ano|anno|aaaa|år|vuosi|rok|год|年",
    "month": "month|mon|mo|mm|mnth|mth|monat|maand|mois|mes|mês|mese|månad|måned|kk|kuukausi|miesiąc|měsíc|месяц|月",
    "day": "day|dy|dd|da|tag|dag|jour|día|dia|giorno|jj|pv|päivä|dzień|den|день|日",
    "hour": "hour|hr|hh|stunde|uur|heure|hora",
    "minute": "minute|min|mn|mi|mm",
    "doy": "doy|yday|jday|day_of_year|julian_day",
}
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_ZONED = r"[T ]\d.*[-+Z]"
_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_COMPACT_STAMP = re.compile(r"(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])(\d\d){0,4}(\.0)?")
YEARS = (1600, 2200)


def runs_on(dates: pd.Series, fewest: int = 4) -> bool:
    """Whether stamps advance as a record's do, which numbers that make dates by chance do not."""
    days = dates.diff().dt.total_seconds().iloc[1:] / 86400
    days = days[days != 0]
    return dates.nunique() >= fewest and max(days.between(0, 31).mean(), days.between(-31, 0).mean()) >= 0.8


def _quote(cells: pd.Series, where: pd.Series) -> str:
    line = where.idxmax()
    return f"column {cells.name!r} holds {listed([cells[line]])} on line {line}"


def by_distinct(convert: Callable[[pd.Series], pd.Series | pd.DataFrame], cells: pd.Series) -> pd.Series | pd.DataFrame:
    """Convert each distinct cell once, since days and times of day repeat."""
    return convert(cells.drop_duplicates()).iloc[pd.factorize(cells, use_na_sentinel=False)[0]].set_axis(cells.index)


def as_floats(cells: pd.Series) -> pd.Series:
    return by_distinct(lambda distinct: pd.to_numeric(distinct, errors="coerce").astype(float), cells)


def calendar_days(year: pd.Series, month: pd.Series | int = 1, day: pd.Series | int = 1) -> pd.Series:
    """NaT where there is no such day."""
    parts = pd.DataFrame({"year": year.to_numpy(), "month": np.asarray(month), "day": np.asarray(day)})
    return pd.to_datetime(parts, errors="coerce").set_axis(year.index)


def number_months(cells: pd.Series) -> pd.Series:
    cells = cells.str.replace(ROMAN_MONTH, lambda name: f" {ROMAN_MONTHS[name[0]]} ", regex=True)
    return cells.str.replace(MONTH, lambda name: f" {name.lastindex} ", regex=True)


def _days(days: pd.Series, request: Request) -> pd.Series:
    """Calendar days from three numbers in some order, of which the month may be a name."""
    sample = days.dropna().iloc[0]
    is_named = bool(MONTH.search(sample) or ROMAN_MONTH.search(sample))
    numbered = number_months(days) if is_named else days
    fields = numbered.str.replace(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", regex=True)
    fields = fields.str.replace(r"\D+", " ", regex=True).str.strip()
    first, *_, last = parts = fields.dropna().iloc[0].split()
    year = "%Y" if 4 in (len(first), len(last)) else "%y"
    if len(first) == 4:
        orders = ["ymd"]
    elif len(parts) == 2 or (is_named and sample[0].isalpha()):
        orders = ["mdy"]
    elif request.date_order and (year == "%y" or request.date_order != "ymd"):
        orders = ["dmy" if is_named and request.date_order == "mdy" else request.date_order]
    else:
        orders = ["dmy"] if is_named else ["dmy", "mdy"] + ["ymd"] * (year == "%y" and "-" in sample)
    codes = {"y": year, "m": "%m", "d": "%d" if len(parts) > 2 else ""}
    readings = {
        order: pd.to_datetime(fields, format=" ".join(filter(None, map(codes.get, order))), errors="coerce")
        for order in orders
    }
    most = max(dates.count() for dates in readings.values())
    order, *rivals = [order for order in orders if readings[order].count() == most]
    dates = readings[order]
    # Nobody writes the month first with dots.
    for rival in rivals if "." not in sample else ():
        if (differs := (readings[rival] != dates) & dates.notna()).any():
            raise ValueError(
                f"{_quote(days, differs)}, which could be {_ORDERS[order]} or {_ORDERS[rival]}; give "
                f"{option('date_order', order)} or {option('date_order', rival)}"
            )
    if order != "ymd":
        request.decisions.append(f"dates such as {sample!r} are read {_ORDERS[order]}")
    if year == "%y":
        dates = dates.mask(dates.dt.year > pd.Timestamp.now().year, dates - pd.DateOffset(years=100))
        request.doubts.append(
            f"the years have two digits, and are read as {dates.min().year} to {dates.max().year}; if that is wrong, "
            "save them with four"
        )
    return dates


def time_of_day(parts: pd.DataFrame) -> pd.Series:
    hour, minute, second = (as_floats(parts[name]).fillna(0) for name in ("hour", "minute", "second"))
    hour = hour.where(parts["am"].isna() & parts["pm"].isna(), hour % 12 + 12 * parts["pm"].notna())
    seconds = 3600 * hour + 60 * minute + second
    return pd.to_timedelta(seconds.where((seconds <= 86400) & (minute < 60) & (second < 61)), unit="s")


def _in_zone(stamps: pd.Series, zones: pd.Series, cells: pd.Series, request: Request) -> pd.Series:
    minutes = {}
    for zone in zones.dropna().unique():
        if offset := re.fullmatch(r"([-+])([01]\d):?([0-5]\d)?", zone):
            minutes[zone] = int(f"{offset[1]}1") * (60 * int(offset[2]) + int(offset[3] or 0))
        elif zone.upper() in ("Z", "UTC", "GMT"):
            minutes[zone] = 0
        else:
            request.doubts.append(f"the zone {zone!r} has no fixed meaning, so times are read as the clock shows them")
            return stamps
    if not minutes:
        return stamps
    if (bare := zones.isna() & stamps.notna()).any():
        raise ValueError(f"{_quote(cells, bare)} with no time zone, but other lines have one; give all a zone, or none")
    if len(set(minutes.values())) > 1 and (stamps - stamps.dt.normalize()).nunique() == 1:
        request.decisions.append(f"the stamps have the offsets {listed(minutes)}, and are read as local days")
        return stamps
    # Of a zone's two offsets, the smaller is its standard time.
    standard = timezone(timedelta(minutes=min(minutes.values())))
    if len(set(minutes.values())) > 1:
        request.doubts.append(f"the stamps have the offsets {listed(minutes)}, and are all converted to {standard}")
    return (
        (stamps - pd.to_timedelta(zones.map(minutes).astype(float), unit="m"))
        .dt.tz_localize("UTC")
        .dt.tz_convert(standard)
    )


def _fill_unknown(cells: pd.Series, request: Request) -> pd.Series:
    """The day of a historic flood may be unknown, as in 1911-00-00."""
    unknown = cells.str.fullmatch(r"[12]\d{3}-\d\d-00")
    if not unknown.any():
        return cells
    request.notes.append(
        f"{_quote(cells, unknown)}; an unknown month or day is read as the first, in {counted(unknown.sum(), 'row')}"
    )
    return cells.mask(unknown, cells.str.replace("-00", "-01"))


def _respelled(cells: pd.Series) -> pd.Series:
    """Any run of day and time, spelled in the usual way."""
    parts = cells.str.extract(f"^(?:{DATE_RUN.pattern})$")
    day = parts["day"].str.replace(r"[_: ]", "-", regex=True)
    hour, minute, second = (parts[name].fillna("0").str.zfill(2) for name in ("hour", "minute", "second"))
    zone = parts["zone"].notna().map({True: "Z", False: ""})
    return (day + " " + hour + ":" + minute + ":" + second + zone).where(day.notna(), cells).astype(object)


def _written(cells: pd.Series, request: Request) -> pd.Series:
    if re.match(r"\d{4}-", cells.iloc[0]):
        try:
            # Where pandas 3 raises, pandas 2 warns of mixed offsets, and lends a zone to stamps that have none.
            with warnings.catch_warnings(action="ignore", category=FutureWarning):
                stamps = pd.to_datetime(cells, format="ISO8601")
            if stamps.dtype.kind == "M" and (stamps.dt.tz is None or cells.dropna().str.contains(_ZONED).all()):
                return stamps
        except ValueError:
            pass  # mixed offsets, 24:00 or a fault, all of which the long way handles
        if (known := _fill_unknown(cells, request)) is not cells:
            return _written(known, request)
    shape, examples = shapes(typed := cells.to_numpy())
    spans = [found.span("day") if (found := DATE.fullmatch(cell)) else (0, 0) for cell in typed[examples]]
    cuts = [(cell, *spans[group]) for cell, group in zip(typed, shape.tolist(), strict=True)]
    days = pd.Series([cell[start:end] or None for cell, start, end in cuts], cells.index, object, cells.name)
    times = pd.Series([cell[end:] for cell, _, end in cuts], cells.index, object)
    parts = by_distinct(lambda distinct: distinct.str.extract(TIME, flags=re.I), times)
    stamps = by_distinct(lambda distinct: _days(distinct, request), days) + time_of_day(parts)
    return _in_zone(stamps, parts["zone"], cells, request)


def decimal_years(years: pd.Series) -> pd.Series:
    """Stamps from 1990.042 and the like. A month is stamped with its first day."""
    if abs(12 * years.diff().abs().median() - 1) < 0.15:
        months = np.floor(12 * (years.to_numpy() - 1970) + 0.1).astype(int)
        return pd.Series(months.astype("M8[M]").astype("M8[us]"), years.index)
    starts = pd.to_datetime((years // 1).astype(int).astype(str), format="%Y")
    return starts + pd.to_timedelta(np.floor((years % 1) * (365 + starts.dt.is_leap_year) + 0.25), unit="D")


def _counted(cells: pd.Series, is_named: bool, is_first: bool, request: Request) -> pd.Series | None:
    """Stamps from numbers: 20201231 and its kin, a spreadsheet's days, or Unix time."""
    digits = cells.str.removesuffix(".0")
    length = int(digits.str.len().median())
    if length in _COMPACT:
        dates = pd.to_datetime(digits.where(digits.str.len() == length), format=_COMPACT[length], errors="coerce")
        if dates.dt.year.between(1600, 2400).mean() > (0.5 if is_named and length >= 8 else 0.999) and (
            is_named or (length == 8 and (is_first or dates.nunique() >= 10)) or runs_on(dates)
        ):
            return dates
    numbers, name = as_floats(cells.str.replace(",", ".")), plain_name(cells.name)
    is_asked = cells.name == request.date
    if is_asked and numbers.between(*YEARS).all():
        return decimal_years(numbers)
    if (is_asked or (is_named and "dat" in name)) and numbers.between(1 if is_asked else 3000, 80_000).all():
        dates = pd.to_datetime((numbers * 86400).round(), unit="s", origin="1899-12-30")
        what = "a spreadsheet's count of days"
    elif is_named and name and numbers.between(1e8, 5e12).all():
        dates = pd.to_datetime(numbers, unit="s" if numbers.max() < 1e10 else "ms", utc=True)
        what = "Unix time"
    else:
        return None
    request.doubts.append(f"column {cells.name!r} is read as {what}, so that {cells.iloc[0]} is {dates.iloc[0]}")
    return dates


def read_stamps(column: pd.Series, is_first: bool, request: Request) -> pd.Series | None:
    """The column's stamps, or None if it holds something else."""
    if column.dtype.kind == "M":
        dates, cells = column, column.astype(str)
    else:
        sample = [cell for cell in map(text, column.to_numpy()[:: len(column) // 20 + 1]) if cell]
        # A spreadsheet may have formatted 20010131 as an amount.
        if sample and all(re.fullmatch(r"(19|20)\D\d\d[01]\D\d[0-3]\d", cell) for cell in sample):
            return read_stamps(texts(column).str.replace(r"\D", "", regex=True), is_first, request)
        if 2 * sum(bool(TIME_FIRST.match(cell)) for cell in sample) > len(sample):
            return read_stamps(texts(column).str.replace(TIME_FIRST, r"\2 \1", regex=True), is_first, request)
        # The water year 2001/02 is not February.
        is_year = re.search(rf"(^|_)({PART_NAMES['year']}|wy|season)$", plain_name(column.name))
        if are_split_years(sample) or (is_year and any(re.fullmatch(r"\d{4}[-/]\d\d", cell) for cell in sample)):
            return None
        is_named = column.name == request.date or bool(DATE_NAME.fullmatch(plain_name(column.name)))
        if 2 * sum(bool(DATE.fullmatch(cell)) and not cell.isdecimal() for cell in sample) >= max(len(sample), 1):
            dates = _written(cells := texts(column), request)
        elif 2 * sum(bool(DATE_RUN.fullmatch(cell)) for cell in sample) >= max(len(sample), 1):
            dates = _written(_respelled(cells := texts(column)), request)
        else:
            may_count = is_named or (is_first and all(re.fullmatch(r"\d{8}(\.0)?", cell) for cell in sample))
            may_count |= bool(sample) and all(map(_COMPACT_STAMP.fullmatch, sample))
            if not may_count or (dates := _counted(cells := texts(column), is_named, is_first, request)) is None:
                return None
    if dates.isna().any():
        # A year of four digits in front leaves no order to choose.
        order = "" if re.match(r"\d{4}", text(cells.iloc[0])) else f"{option('date_order')}, "
        raise ValueError(
            f"{_quote(cells, dates.isna())}, which is no date like the others; mend that line, or give "
            f"{order}another {option('date')}, or {option('date', 'none')} to read without dates"
        )
    return dates
