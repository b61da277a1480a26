"""Columns that label rows and are no variables, and long tables, whose labels become columns."""

import re
from itertools import combinations

import numpy as np
import pandas as pd

from jaxtremes.core.wording import counted
from jaxtremes.io.options import Request, listed, option
from jaxtremes.io.spelling import are_split_years, plain_name, texts
from jaxtremes.io.stamps import PART_NAMES

_STATION = re.compile(
    r"(stations?|stn|site|gauge|gage|location|estaci[oó]n|esta[cç][aã]o)_?(id|no|nr|number|code|name|c[oó]digo)?"
    r"|staid|num_poste"
)
_TIME = re.compile(
    rf"((water|hydro|hydrological|calendar)_?)?({PART_NAMES['year']})|wy|date|datum|time|datetime|timestamp|unnamed_0|"
)
_CALENDAR = re.compile(rf"month|monat|mois|day|tag|jour|hour|minute|week|weekday|quarter|season|{PART_NAMES['doy']}")
_IDENTIFIER = re.compile(
    r"(.*_)?(id|code|flag)|.+_cd|(claim|policy|event|record|serial|row)_(no|nr|number)|row|rownames"
)
_MARKED_YEAR = r"^([12]\d{3}) ?(?:[*#†‡+?]+|\(?[a-zA-Z]\)?)?$"
_STAMP_LIKE = re.compile(r"\d{1,4}\D{1,3}\d\d?\D{1,3}\d|(19|20)\d\d(\d{4}|\W?[A-Z]\d|\W\d{3}$)|\d\d?:\d\d")
_COUNTER = re.compile(r"index|idx|n|no|nr|t|i|obs|event|step")


def is_station_name(name: str) -> bool:
    return bool(_STATION.fullmatch(plain_name(name)))


def is_label(column: pd.Series) -> bool:
    """Whether a column's name, or the zeros before its digits, show it to be a label even if it holds numbers."""
    name = plain_name(column.name)
    if _TIME.fullmatch(name):
        return name != "" or column.name == ""
    if any(pattern.fullmatch(name) for pattern in (_STATION, _CALENDAR, _IDENTIFIER)):
        return not texts(column).drop_duplicates().str.fullmatch(r"-?\d+[.,]\d*[1-9]\d*").any()
    if _COUNTER.fullmatch(name) and len(column) > 5:
        return bool((np.diff(pd.to_numeric(column, errors="coerce").astype(float)) == 1).all())
    return bool(re.fullmatch(r"0\d{4,}", str(column.iloc[0]))) and column.nunique() <= len(column) / 10


def row_labels(labels: pd.DataFrame, request: Request) -> tuple[pd.Index | None, list[str]]:
    """For a table without dates: the first label that is a year or a time, or else tells all rows apart."""
    times = [
        name for name in labels if _TIME.fullmatch(plain_name(name)) or are_split_years(labels[name].unique()[:50])
    ]
    for name in sorted(times, key=lambda name: name in ("", "Unnamed: 0")) + list(labels):
        typed = texts(labels[name])
        if name in times or (typed.is_unique and len(typed) > 1):
            if (years := typed.str.extract(_MARKED_YEAR)[0]).notna().all() and (years != typed).any():
                request.notes.append(f"some years in {name!r} carry a mark, as in {typed[years != typed].iloc[0]!r}")
                typed = years if request.chooses and request.seeks_years else typed
            numbers = pd.to_numeric(typed, errors="coerce")
            is_numeric = numbers.notna().all() and not typed.str.match(r"0\d").any()
            source = f"column {name!r}" if name else "the unnamed column"
            request.decisions.append(f"{source} labels the rows, and is not a variable")
            if request.date != "none" and (plain_name(name).startswith("dat") or _STAMP_LIKE.match(typed.iloc[0])):
                request.doubts.append(f"{source} is not read as dates; write them like 2020-12-31")
            return pd.Index(numbers.tolist() if is_numeric else typed.tolist(), name=name or None), [name]
    return None, []


def find_stations(labels: pd.DataFrame, index: pd.Index | None, request: Request) -> list[str]:
    """The columns that say which series a row of a long table belongs to. There are none in a wide table."""
    if request.by == "none":
        return []
    if request.by is not None:
        if index is None:
            raise ValueError(f"{option('by')} needs dates or years, to tell which rows belong together")
        return [request.find(request.by, labels)]
    several = [name for name in labels if 1 < labels[name].nunique() <= len(labels) / 1.5]
    stations = [name for name in several if is_station_name(name)]
    if index is None or (index.is_unique and not isinstance(index, pd.DatetimeIndex)):
        if stations:
            request.doubts.append(f"the rows of all values of {stations[0]!r} are pooled, since no dates align them")
        return []
    others = [name for name in several if name not in stations and not _CALENDAR.fullmatch(plain_name(name))]
    # A flag may tell a few repeated stamps apart by chance.
    others = others[:6] if index.duplicated(keep=False).mean() > 0.5 else []
    for keys in [*([name] for name in stations + others), *map(list, combinations(stations + others, 2))]:
        if pd.MultiIndex.from_arrays([index, *(labels[name] for name in keys)]).duplicated().mean() < 0.05:
            return keys
    return stations[:1]


def widen(table: pd.DataFrame, keys: pd.DataFrame, request: Request) -> pd.DataFrame:
    """One column for each station and variable. A stamp that a station repeats stays as a further row."""
    first, *rest = (texts(keys[name]) for name in keys)
    for line in first.index[first == ""][:1]:
        raise ValueError(f"column {first.name!r} is empty on line {line}; fill it in, or give {option('by', 'none')}")
    station, stations = pd.factorize(first.str.cat(rest, sep=" ") if rest else first)
    varies = table.groupby(station).nunique().max() > 1
    if request.columns is None and varies.any() and not varies.all():
        request.decisions.append(f"left out, as fixed for each station: {listed(table.columns[~varies])}")
        table = table.loc[:, varies]
    repeat = table.groupby([table.index, station], dropna=False).cumcount().to_numpy()
    stamp = pd.factorize(table.index, sort=True, use_na_sentinel=False)[0]
    _, rows, row = np.unique(stamp * len(table) + repeat, return_index=True, return_inverse=True)
    request.check_size(8 * len(rows) * len(stations) * table.shape[1])
    values = np.full((len(rows), len(stations), table.shape[1]), np.nan)
    values[row, station] = table
    names = [f"{own} {name}" if table.shape[1] > 1 else own for own in stations for name in table]
    request.decisions.append(
        f"a long table: {listed(table)} is spread into {counted(len(names), 'column')} by {listed(keys)}; "
        f"{option('by', 'none')} keeps it long"
    )
    return pd.DataFrame(values.reshape(len(rows), -1), table.index[rows], names)
