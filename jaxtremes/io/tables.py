"""Reading a table of numbers from a file as people save it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxtremes.core.wording import counted, spelled, spelled_errors
from jaxtremes.io.cells.folded import unfolded
from jaxtremes.io.cells.side_table import without_side_table
from jaxtremes.io.cells.sources import read_cells
from jaxtremes.io.codes import blank_codes
from jaxtremes.io.dates import find_dates
from jaxtremes.io.labels import find_stations, is_label, row_labels, widen
from jaxtremes.io.measurements import is_time, named_flags, pick_measurements, stacking_column
from jaxtremes.io.numbers import read_numbers
from jaxtremes.io.options import MAX_MEGABYTES, Request, listed, option
from jaxtremes.io.series import as_series
from jaxtremes.io.spelling import is_value
from jaxtremes.io.stamps import YEARS, as_floats


@dataclass(frozen=True)
class Reading:
    """A table, the decisions taken in reading it, and what looks wrong in it.

    ``doubts`` could make an answer wrong, and lower its verdict. ``notes`` deserve a warning, but are harmless.
    """

    table: pd.DataFrame
    decisions: list[str]
    doubts: list[str]
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, table: pd.DataFrame, request: Request) -> "Reading":
        """A reader that chooses has dealt with its notes, so they are listed among its decisions."""
        if request.chooses:
            return cls(table, request.decisions + request.notes, request.doubts)
        return cls(table, request.decisions, request.doubts, request.notes)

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
        request.notes.append(f"columns with a repeated name, or none, are called {listed(renamed)}")
    return list(distinct)


def _unnamed_years(
    numbers: dict[str, np.ndarray], asked: list[str], request: Request
) -> tuple[pd.Index | None, list[str]]:
    """A column that runs on as years do, whatever its name, labels the rows if the reader chooses."""
    for name, values in numbers.items() if len(numbers) > 1 else ():
        if name not in asked and is_time(name, values) and not np.isnan(values).any():
            if request.chooses and (values % 1 == 0).all() and values.max() <= YEARS[1] and values.min() >= YEARS[0]:
                request.decisions.append(f"column {name!r} holds the years, and is not a variable")
                return pd.Index(values.astype(int), name=name), [name]
            request.doubts.append(
                f"column {name!r} looks like time, but is not read as dates; see {option('date', name)}"
            )
    return None, []


def _variables(cells: pd.DataFrame, request: Request) -> pd.DataFrame:
    """The columns of numbers, indexed by the rows' dates or labels, with a long table spread out."""
    index, taken = find_dates(cells, request)
    by = request.find(request.by, cells) if request.by not in (None, "none") else None
    own = {name.casefold() for name in cells}
    asked = [request.find(name, cells) for name in request.columns or () if name.strip().casefold() in own]
    labelling = [name for name in cells if name in taken or name == by or is_label(cells[name])]
    wanted = asked or [name for name in cells if name not in labelling]
    flags = [] if asked else named_flags(cells, wanted)
    if request.chooses and len(flags) < len(wanted):
        wanted = [name for name in wanted if name not in flags]
    skipped = [name for name in labelling + flags if name not in wanted]
    numbers = read_numbers(cells.drop(columns=skipped), wanted, request)
    for name in asked:
        if name not in numbers:
            held = "the dates" if name in taken else "text"
            raise ValueError(f"column {name!r} holds {held}, and is no variable; leave it out of {option('columns')}")

    # A column that was not read, as it was not asked for, may still name the stations.
    unread = [name for name in cells if name not in wanted and name not in skipped and cells[name].dtype == object]
    texts = [name for name in unread if not any(map(is_value, cells[name].drop_duplicates().iloc[:20]))]
    texts += [name for name in wanted if name not in numbers and cells[name].dtype == object]
    labels = cells[[name for name in cells if name in labelling + texts and name not in taken]]
    if index is None:
        index, taken = row_labels(labels, request)
        labels = labels.drop(columns=taken)
    labels = labels.drop(columns=asked, errors="ignore")
    if index is None and request.date != "none":
        # The years label the rows whichever columns are asked for.
        passed_over = [name for name in cells if name not in wanted + skipped] * (
            request.chooses and request.seeks_years
        )
        candidates = numbers | {name: as_floats(cells[name]).to_numpy() for name in passed_over}
        index, taken = _unnamed_years(candidates, asked, request)
        numbers = {name: values for name, values in numbers.items() if name not in taken}
    keys = find_stations(labels, index, request)
    mixing = []
    if not keys and request.by is None and isinstance(index, pd.DatetimeIndex):
        mixing = stacking_column(cells, [name for name in cells if name not in taken + asked + flags], index)
    if mixing and request.chooses:
        keys, mixing = mixing, []
        numbers = {name: values for name, values in numbers.items() if name not in keys}
    for name in mixing:
        request.doubts.append(
            f"column {name!r} tells apart the rows that share a date, so several series are mixed; "
            f"{option('by', name)} gives each its own column"
        )
    if not asked:
        if left := [name for name in cells if name not in {*numbers, *taken, *keys, *flags}]:
            request.decisions.append(f"left out, as labels or text: {listed(left, 50)}")
        # Leaving that column out would hide the mixture.
        numbers = numbers if mixing else pick_measurements(numbers, flags, index, request)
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
            request.notes.append(
                f"left out, as they {why}: {listed(table.columns[drop], 50)}; {option('columns')} brings one back"
            )
    return table.loc[:, ~(empty | constant)]


def _is_event_list(dates: pd.DatetimeIndex) -> bool:
    """Claims or storms come at no fixed step, and two may share a day."""
    counts = np.unique(np.diff(dates.unique().asi8), return_counts=True)[1]
    return bool(len(counts) >= 5 and counts.max() < 0.7 * counts.sum())


def in_order(table: pd.DataFrame, request: Request) -> pd.DataFrame:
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
        cure = f"; if they belong to several stations, name that column with {option('by')}" * request.is_file
        (request.notes if _is_event_list(table.index) else request.doubts).append(
            f"an earlier stamp is repeated in {counted(len(repeats), 'row')}, first {repeats[0]}, and all are "
            f"kept{cure}"
        )
    return table


def read(path: str | PathLike[str], columns: Sequence[str] | None = None, **options: Any) -> Reading:
    """As `read_table`, with the decisions and doubts beside the table. An option that is None takes its default.

    With ``chooses=True`` it takes by itself the options that `read_table` would only name, as `analyze` needs.
    """
    options = {"columns": columns, **options}
    given = {name: value for name, value in options.items() if value is not None}
    request = Request(Path(path).name, **given)
    try:
        cells = read_cells(Path(path).expanduser(), request)
        if cells.empty:
            raise ValueError(f"{request.name} has no rows of data")
        cells = unfolded(cells, request)
        cells.columns = _distinct_names(list(cells.columns), request)
        cells = as_series(without_side_table(cells, request), request)
        table = in_order(_drop_constants(blank_codes(_variables(cells, request), request), request), request)
    except ValueError as error:
        if request.last_advice:
            raise ValueError(f"{error}{request.last_advice}") from None
        raise
    if request.year_starts not in (None, 1) and not request.uses_year_starts:
        raise ValueError(
            f"{option('year_starts')} dates the months or days of a column of years, and changes nothing in "
            f"{request.name}; leave it out, or give {option('layout', 'series')} if the months run across the columns"
        )
    return Reading.of(table, request)


def read_table(
    path: str | PathLike[str],
    columns: Sequence[str] | None = None,
    *,
    missing: Sequence[str | float] = (),
    keep: Sequence[float] = (),
    replace: Mapping[str, float] | Mapping[float, float] | None = None,
    date: str | Sequence[str] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    year_starts: int | None = None,
    by: str | None = None,
    decimal: Literal[".", ","] | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    header: int | Sequence[int] | None = None,
    first_line: int | None = None,
    layout: Literal["series", "table"] | None = None,
    table: int | None = None,
    sheet: str | None = None,
    variable: str | None = None,
    max_megabytes: float = MAX_MEGABYTES,
) -> pd.DataFrame:
    """Read a text, workbook, Parquet or NetCDF file into a DataFrame of floats, indexed by date where there is one.

    The layout is detected, and labels such as a year or a station's number are not variables. What is ambiguous raises
    a ValueError that names the option which settles it; a guess that could be wrong is a warning.
    ``jaxtremes inspect FILE`` shows every decision.

    Args:
        path: The file. Text may be packed by gzip or zip.
        columns: The columns to read, in this order; in a long table, its stations or its columns of values.
        missing: Words and numbers that mean a missing value, beside the usual ones.
        keep: Numbers such as -99 that look like missing-value codes, but are real.
        replace: Words or numbers, each with the number that it stands for, as in ``{"T": 0}`` for a trace of rain.
        date: The column of dates; or a list of the year, month, day and hour, or of a date and a time; or "none".
        date_order: How to read a date such as 01/02/2024.
        year_starts: The month in which the file's years start, such as 10 for water years from October. Each is called
            after the year in which it ends.
        by: The column that names the stations of a long table, or "none".
        decimal: The decimal mark.
        separator: One character, or "tab" or "space".
        encoding: Such as "cp1250".
        header: The line that names the columns, counted from 1; a list of such lines; or 0 if none does.
        first_line: The line on which the data start, counted from 1.
        layout: "series" reads a year, a month or a day a row as one series, and titled tables as one site each.
            "table" leaves them as they stand.
        table: Which of several tables, one under another, counted from 1.
        sheet: The name of a workbook's sheet.
        variable: The name of a NetCDF variable on (station, time).
        max_megabytes: Larger files are refused, and so are those that unpack to more.

    Returns:
        A column for each variable, with NaN for what is missing.

    Examples:
        >>> from pathlib import Path
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     _ = (path := Path(folder, "snow.csv")).write_text("date,snow\\n2024-01-01,T\\n2024-01-02,4.5")
        ...     snow = jx.read_table(path, replace={"T": 0})
    """
    options = dict(locals())
    with spelled_errors():
        reading = read(**options)
    for warning in reading.doubts + reading.notes:
        warnings.warn(spelled(warning), stacklevel=2)
    return reading.table
