"""Finding the time stamps of the rows, in one column or in several."""

import re

import pandas as pd

from jaxtremes.io.options import Request, listed, option
from jaxtremes.io.spelling import CLOCK, plain_name, text, texts
from jaxtremes.io.stamps import DATE_NAME, PART_NAMES, as_floats, by_distinct, number_months, read_stamps, time_of_day

_CLOCK_NAME = re.compile("time|zeit|uhrzeit|tijd|hour|hh|hh_mm|stunde|uur|heure|hora|minute|mm|mn")
_RANGES = {"year": (1000, 9999), "month": (1, 12), "day": (1, 31), "hour": (0, 24), "minute": (0, 59), "doy": (1, 366)}


def _part(cells: pd.DataFrame, part: str, taken: list[str]) -> pd.Series | None:
    for name in cells:
        if name not in taken and re.fullmatch(PART_NAMES[part], plain_name(name)):
            typed = texts(cells[name])
            if part == "month":
                typed = by_distinct(number_months, typed)
            numbers = as_floats(typed)
            if (fits := numbers.between(*_RANGES[part]) & (numbers % 1 == 0)).mean() > 0.9:
                taken.append(name)
                return numbers.where(fits)
    return None


def _from_parts(cells: pd.DataFrame, taken: list[str]) -> pd.Series | None:
    if (year := _part(cells, "year", taken)) is None:
        return None
    month, day = _part(cells, "month", taken), _part(cells, "day", taken)
    # Beside a plain year, "mm" is rain.
    if month is not None and (day is not None or plain_name(taken[1]) != "mm" or "yy" in taken[0].lower()):
        parts = pd.DataFrame({"year": year, "month": month, "day": 1 if day is None else day})
        return pd.to_datetime(parts, errors="coerce")
    del taken[1:]
    if (day := _part(cells, "doy", taken)) is None:
        return None
    dates = pd.to_datetime(pd.DataFrame({"year": year, "month": 1, "day": 1}), errors="coerce")
    return (dates := dates + pd.to_timedelta(day - 1, unit="D")).where(dates.dt.year == year)


def _clock(cells: pd.DataFrame, taken: list[str]) -> pd.Series | None:
    """The time of day, where it has columns of its own."""
    for name in cells:
        if name not in taken and re.fullmatch(CLOCK, str(cells[name].iloc[0]), re.I):
            parts = by_distinct(lambda times: times.str.extract(f"^{CLOCK}$", flags=re.I), texts(cells[name]))
            if parts["hour"].notna().all():
                taken.append(name)
                return time_of_day(parts)
    if (hour := _part(cells, "hour", taken)) is None:
        return None
    minute = _part(cells, "minute", taken)
    return pd.to_timedelta(60 * hour + (0 if minute is None else minute), unit="m")


def find_dates(cells: pd.DataFrame, request: Request) -> tuple[pd.DatetimeIndex | None, list[str]]:
    """A stamp for each row, and the columns that they come from."""
    if request.date == "none":
        return None, []
    if request.date is not None:
        request.date = request.find(request.date, cells)
    names = (
        [request.date] if request.date else sorted(cells, key=lambda name: not DATE_NAME.fullmatch(plain_name(name)))
    )
    taken: list[str] = []
    dates = None if request.date else _from_parts(cells, taken)
    # A column of whole dates says more than a year and a month do.
    for name in names if dates is None or len(taken) < 3 else ():
        if (stamps := read_stamps(cells[name], name == cells.columns[0], request)) is not None:
            dates, taken = stamps, [name]
            break
    if dates is None:
        if request.date:
            raise ValueError(f"column {request.date!r} holds no dates; write them like 2020-12-31")
        if {"year", "month", "day"} <= set(map(plain_name, cells)):
            request.doubts.append("the year, month and day make no dates; write the year with four digits")
        return None, []
    name = taken[0] if len(taken) == 1 and taken[0] else "date"
    # In a daily record, a column such as "time of peak" is no part of the stamp.
    clocks = list(filter(lambda name: _CLOCK_NAME.fullmatch(plain_name(name)), cells) if dates.is_unique else cells)
    if (dates.dt.normalize() == dates)[dates.notna()].all() and (clock := _clock(cells[clocks], taken)) is not None:
        dates = dates + clock
    for line in cells.index[dates.isna()][:1]:
        raise ValueError(
            f"{listed(map(text, cells.loc[line, taken]))} on line {line}, in {listed(taken)}, is no date; mend that "
            f"line, or give {option('date', 'none')} to read without dates"
        )
    index = pd.DatetimeIndex(dates, name=name).as_unit("us")
    start, end = (str(stamp).removesuffix(" 00:00:00") for stamp in (index.min(), index.max()))
    source = listed(taken) if taken[0] else "the unnamed column"
    request.decisions.append(f"the dates come from {source}, and run from {start} to {end}")
    return index, taken
