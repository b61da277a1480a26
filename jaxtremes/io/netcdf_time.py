"""The dates of an xarray object, however its file wrote them."""

import re
import warnings
from collections.abc import Hashable
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd

from jaxtremes.core.extras import import_extra

if TYPE_CHECKING:
    import xarray

Labelled = TypeVar("Labelled", "xarray.Dataset", "xarray.DataArray")

_STANDARD = ("standard", "gregorian", "proleptic_gregorian")
_LONG_STEPS = re.compile(r"(month|year)s? since (\d+)(?:-(\d+))?(?:-(\d+))?")
_DIGITS = re.compile(r"(?:day|month) as %Y%m(%d)?(?:\.%f)?$")
_TIME_NAME = re.compile(r"x?times?|t|dates?|datetime|valid_time|time_\w+", re.I)


def _on_calendar(months: np.ndarray, days: np.ndarray, calendar: str) -> pd.Index:
    """The dates so many ``days`` after the start of these months, which count from January of the year 0."""
    seconds = np.round(86400 * days).astype("timedelta64[s]")
    if calendar in _STANDARD:
        return pd.DatetimeIndex((months - 12 * 1970).astype("datetime64[M]") + seconds)
    date = import_extra("cftime", "grid").datetime
    starts = np.array([date(month // 12, month % 12 + 1, 1, calendar=calendar) for month in months.tolist()])
    return import_extra("xarray", "grid").CFTimeIndex(starts + seconds.astype(object))


def _from_numbers(variable: "xarray.Variable", is_time: bool) -> pd.Index | None:
    units, values = str(variable.attrs.get("units", "")).strip(), variable.values.astype(float)
    calendar = str(variable.attrs.get("calendar", "standard")).lower()
    if not np.isfinite(values).all() and " since " not in units:
        return None
    if (found := _LONG_STEPS.match(units.lower())) and np.isfinite(values).all():
        # Whoever writes this means months of the calendar, and not twelfths of a mean year.
        months, part = np.divmod(np.round(values * (12 if found[1] == "year" else 1), 3), 1)
        first, day = 12 * int(found[2]) + int(found[3] or 1) - 1, int(found[4] or 1) - 1
        return _on_calendar(first + months.astype(int), np.minimum(day + 30 * part, 27 + part), calendar)
    if (found := _DIGITS.match(units)) or (
        is_time and 1e7 < values.min() <= values.max() < 3e7 and "since" not in units
    ):
        stamps, day = np.divmod(values, 100) if not found or found[1] else (values // 1, np.ones(len(values)))
        year, month = np.divmod(stamps.astype(int), 100)
        is_valid = ((month >= 1) & (month <= 12) & (day >= 1) & (day < 32)).all()
        return _on_calendar(12 * year + month - 1, day - 1, calendar) if is_valid else None
    if " since " not in units:
        return None
    xarray = import_extra("xarray", "grid")
    try:
        with warnings.catch_warnings(action="ignore", category=xarray.SerializationWarning):
            return xarray.decode_cf(xarray.Dataset({"t": ("t", variable.values, variable.attrs)})).indexes["t"]
    except (ValueError, OverflowError):
        return None


def is_time(name: Hashable, variable: "xarray.Variable") -> bool:
    """Whether it says that it is the time of the rows."""
    attributes = variable.attrs
    named = bool(_TIME_NAME.fullmatch(str(name)))
    return named or attributes.get("axis") == "T" or attributes.get("standard_name") == "time"


def dates_of(name: Hashable, variable: "xarray.Variable") -> pd.Index | None:
    """A DatetimeIndex or a CFTimeIndex, if this variable is a row of dates in any form."""
    if variable.ndim != 1 or not variable.size:
        return None
    if variable.dtype.kind in "fiu":
        says_so = is_time(name, variable)
        has_units = re.search(" since | as %", str(variable.attrs.get("units")))
        return _from_numbers(variable, says_so) if says_so or has_units else None
    first = variable.values[0]
    if hasattr(first, "calendar"):
        return import_extra("xarray", "grid").CFTimeIndex(variable.values)
    if isinstance(first, pd.Period):
        return pd.PeriodIndex(variable.values).to_timestamp()
    if variable.dtype.kind == "M" or hasattr(first, "toordinal"):
        return pd.DatetimeIndex(variable.to_index())
    if isinstance(first, str | bytes) and is_time(name, variable):
        text = pd.Index(variable.values.astype(str)).str.replace("_", " ")
        dates = pd.to_datetime(text, format="ISO8601", errors="coerce")
        return None if dates.hasnans or len(text[0]) < 7 else dates
    return None


def variables_along(data: Labelled, dim: Hashable) -> dict[Hashable, "xarray.Variable"]:
    """Those that run along this dimension alone, its own coordinate first."""
    variables = getattr(data, "variables", data.coords.variables)
    names = sorted(variables, key=lambda name: (name != dim, not is_time(name, variables[name])))
    return {name: variables[name] for name in names if variables[name].dims == (dim,)}


def with_dates(data: Labelled) -> Labelled:
    """Each dimension of time indexed by its dates, be they ``time(obs)``, WRF's ``XTIME``, months or digits."""
    for dim in data.dims:
        if hasattr(data.indexes.get(dim), "is_leap_year") or hasattr(data.indexes.get(dim), "calendar"):
            continue
        for name, variable in variables_along(data, dim).items():
            # The day on which each station opened, or each year peaked, is no axis of time.
            is_axis = name == dim or (is_time(name, variable) and str(dim).lower() not in ("year", "station"))
            if is_axis and (dates := dates_of(name, variable)) is not None:
                kept = {key: value for key, value in variable.attrs.items() if key not in ("units", "calendar")}
                data = data.drop_vars(name).assign_coords({dim: (dim, dates.rename(dim), kept)})
                break
    return data
