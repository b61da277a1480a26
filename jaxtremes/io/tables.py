"""Reading a table of numbers from a file as people save it."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from jaxtremes.io.codes import blank_codes
from jaxtremes.io.dates import find_dates
from jaxtremes.io.labels import find_stations, is_label, row_labels, widen
from jaxtremes.io.numbers import read_numbers
from jaxtremes.io.options import MAX_MEGABYTES, Request, counted, listed, option
from jaxtremes.io.sources import read_cells
from jaxtremes.io.spelling import is_value


@dataclass(frozen=True)
class Reading:
    """A table, the decisions taken in reading it, and what looks wrong in it.

    ``options`` holds the keywords with which `read_table` gives the same table.
    """

    table: pd.DataFrame
    decisions: list[str]
    doubts: list[str]
    options: dict[str, Any] = field(default_factory=dict)

    def facts(self) -> dict[str, Any]:
        rows, missing = len(self.table), int(self.table.isna().sum().sum())
        return {"rows": rows, "columns": list(self.table.columns), "missing": missing, "decisions": self.decisions}


def _distinct_names(names: Sequence[str], request: Request) -> list[str]:
    """Only the first column may stay unnamed."""
    distinct: dict[str, None] = {}
    given, renamed = set(names), []
    for position, name in enumerate(names, 1):
        new, copy = name or (f"x{position}" if position > 1 else ""), 1
        while new in distinct or (new != name and new in given):
            new = f"{name or 'x'}.{(copy := copy + 1)}"
        distinct[new] = None
        renamed += [new] * (new != name)
    if renamed:
        request.doubts.append(f"columns with a repeated name, or none, are called {listed(renamed)}")
    return list(distinct)


def _variables(cells: pd.DataFrame, request: Request) -> pd.DataFrame:
    """The columns of numbers, indexed by the rows' dates or labels, with a long table spread out."""
    index, taken = find_dates(cells, request)
    by = request.find(request.by, cells) if request.by not in (None, "none") else None
    own = {name.casefold() for name in cells}
    asked = [request.find(name, cells) for name in request.columns or () if name.strip().casefold() in own]
    labelling = [name for name in cells if name in taken or name == by or is_label(cells[name])]
    wanted = asked or [name for name in cells if name not in labelling]
    numbers = read_numbers(cells.drop(columns=[name for name in labelling if name not in asked]), wanted, request)
    for name in asked:
        if name not in numbers:
            held = "the dates" if name in taken else "text"
            raise ValueError(f"column {name!r} holds {held}, and is no variable; leave it out of {option('columns')}")

    # A column that was not read, as it was not asked for, may still name the stations.
    unread = [name for name in cells if name not in wanted and name not in labelling and cells[name].dtype == object]
    texts = [name for name in unread if not any(map(is_value, cells[name].drop_duplicates().iloc[:20]))]
    texts += [name for name in wanted if name not in numbers and cells[name].dtype == object]
    labels = cells[[name for name in cells if name in labelling + texts and name not in taken]]
    if index is None:
        index, taken = row_labels(labels, request)
        labels = labels.drop(columns=taken)
    labels = labels.drop(columns=asked, errors="ignore")
    keys = find_stations(labels, index, request)
    if not asked and (left := [name for name in cells if name not in {*numbers, *taken, *keys}]):
        request.decisions.append(f"left out, as labels or text: {listed(left, 50)}")
    if not numbers:
        advice = f"see {option('columns')} and {option('separator')}"
        raise ValueError(f"{request.name} has no column of numbers, only {listed(cells)}; {advice}")

    table = pd.DataFrame(numbers, index)
    if keys:
        table = widen(table, cells[keys], request)
    # In a long table, columns= names stations, or values, or both.
    if rest := [name for name in request.columns or () if name.strip().casefold() not in own]:
        table = table[[request.find(name, table if keys else filter(None, cells)) for name in rest]]
    return table


def _drop_constants(table: pd.DataFrame, request: Request) -> pd.DataFrame:
    counts = table.count()
    empty, constant = counts == 0, (counts >= max(10, 0.9 * len(table))) & (table.min() == table.max())
    if empty.all():
        raise ValueError(f"{request.name} has only missing values in {listed(table)}")
    if request.columns is not None or (empty | constant).all():
        return table
    for drop, why in (empty, "have no values"), (constant, "never vary"):
        if drop.any():
            request.doubts.append(
                f"left out, as they {why}: {listed(table.columns[drop], 50)}; {option('columns')} brings one back"
            )
    return table.loc[:, ~(empty | constant)]


def _in_order(table: pd.DataFrame, request: Request) -> pd.DataFrame:
    if not isinstance(table.index, pd.DatetimeIndex):
        return table
    if not table.index.is_monotonic_increasing:
        if table.index.is_monotonic_decreasing:
            request.decisions.append("the file runs backwards in time, and its rows are sorted")
        else:
            early = table.index[1:][table.index[1:] < table.index[:-1]][0]
            request.doubts.append(f"the rows are out of order, first at {early}, and are sorted by date")
        table = table.sort_index(kind="stable")
    if len(repeats := table.index[table.index.duplicated()]):
        request.doubts.append(
            f"an earlier stamp is repeated in {counted(len(repeats), 'row')}, first {repeats[0]}, and all are kept; if "
            f"they belong to several stations, name that column with {option('by')}"
        )
    return table


def read(path: str | PathLike[str], columns: Sequence[str] | None = None, **options: Any) -> Reading:
    """As `read_table`, with the decisions and doubts beside the table. An option that is None takes its default."""
    options = {"columns": columns, **options}
    given = {name: value for name, value in options.items() if value is not None}
    request = Request(Path(path).name, **given)
    cells = read_cells(Path(path).expanduser(), request)
    if cells.empty:
        raise ValueError(f"{request.name} has no rows of data")
    cells.columns = _distinct_names(list(cells.columns), request)
    table = _in_order(_drop_constants(blank_codes(_variables(cells, request), request), request), request)
    return Reading(table, request.decisions, request.doubts, given)


def read_table(
    path: str | PathLike[str],
    columns: Sequence[str] | None = None,
    *,
    missing: Sequence[str | float] = (),
    keep: Sequence[float] = (),
    date: str | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    by: str | None = None,
    decimal: Literal[".", ","] | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    table: int | None = None,
    sheet: str | None = None,
    variable: str | None = None,
    max_megabytes: float = MAX_MEGABYTES,
) -> pd.DataFrame:
    """Read a text, xlsx, Parquet or NetCDF file into a DataFrame of floats, indexed by date where there is one.

    The layout is detected, and labels such as a year or a station's number are not variables. What is ambiguous raises
    a ValueError that names the option which settles it; a guess that could be wrong is a warning.
    ``jaxtremes inspect FILE`` shows every decision.

    Args:
        path: The file. Text may be packed by gzip or zip.
        columns: The columns to read, in this order; in a long table, its stations or its columns of values.
        missing: Words and numbers that mean a missing value, beside the usual ones.
        keep: Numbers such as -99 that look like missing-value codes, but are real.
        date: The column of dates, or "none".
        date_order: How to read a date such as 01/02/2024.
        by: The column that names the stations of a long table, or "none".
        decimal: The decimal mark.
        separator: One character, or "tab" or "space".
        encoding: Such as "cp1250".
        header: The line that names the columns, counted from 1; or 0 if none does.
        table: Which of several tables, one under another, counted from 1.
        sheet: The name of a workbook's sheet.
        variable: The name of a NetCDF variable on (station, time).
        max_megabytes: Larger files are refused, and so are those that unpack to more.
    """
    reading = read(**locals())
    for doubt in reading.doubts:
        warnings.warn(doubt, stacklevel=2)
    return reading.table
