"""Reading a table of numbers from a CSV file."""

import csv
import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

MISSING_WORDS = ("", "na", "n/a", "nan", "null", "#n/a")
_SUSPECT_CODES = (-99.99, -999.0, -999.9, -9999.0)
_ISO_DATE = r"\d{4}-\d{2}(-\d{2}([T ].*)?)?"
_LABEL_NAMES = ("date", "year", "")


@dataclass(frozen=True)
class Reading:
    """A table, the decisions taken in reading it, and what looks wrong in it."""

    table: pd.DataFrame
    decisions: list[str]
    doubts: list[str]

    def facts(self) -> dict[str, Any]:
        rows, missing = len(self.table), int(self.table.isna().sum().sum())
        return {"rows": rows, "columns": list(self.table.columns), "missing": missing, "decisions": self.decisions}


def _cells(path: Path) -> pd.DataFrame:
    """The file's cells as text, indexed by line number."""
    try:
        text = path.read_bytes().decode("utf-8-sig")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise ValueError(f"{path.name} is not UTF-8 text; save it as a UTF-8 CSV file")
    # pandas pads a short row with NaN, which would hide a shifted or cut-off line.
    reader = csv.reader(io.StringIO(text, newline=""), strict=True)
    try:
        rows = dict((reader.line_num, row) for row in reader)  # noqa: C402
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} of {path.name} is not valid CSV: {error}") from None
    filled = [line for line, row in rows.items() if any(cell.strip() for cell in row)]
    if len(filled) < 2:
        raise ValueError(f"{path.name} has no rows of data under a header")
    names = [name.strip() for name in rows[filled[0]]]
    if len(names) == 1 and any(separator in names[0] for separator in ";\t|"):
        raise ValueError(f"{path.name} is not comma-separated; save it as a CSV file with commas")
    if pd.to_numeric(pd.Series(names[1:] or names), errors="coerce").notna().all() and "." in "".join(names):
        raise ValueError(f"the first line of {path.name} holds numbers; add a header that names the columns")
    # With one column, an empty line is a missing value.
    kept = {
        line: row or [""] for line, row in rows.items() if filled[0] < line <= filled[-1] and (row or len(names) == 1)
    }
    for line, row in kept.items():
        if len(row) != len(names):
            raise ValueError(f"line {line} of {path.name} has {len(row)} fields, but the header has {len(names)}")
    cells = pd.DataFrame(list(kept.values()), list(kept), names, dtype=str)
    # A separator at the end of each line leaves a column with no name and no values.
    cells = cells.loc[:, (cells.columns != "") | (cells != "").any().to_numpy()]
    if cells.columns.has_duplicates:
        raise ValueError(
            f"{path.name} has two columns named {cells.columns[cells.columns.duplicated()][0]!r}; rename one"
        )
    return cells


def _dates(cells: pd.Series) -> pd.DatetimeIndex | None:
    cells = cells.str.strip()
    if cells.str.fullmatch(_ISO_DATE).mean() <= 0.5:
        return None
    try:
        dates = pd.to_datetime(cells, format="ISO8601", errors="coerce")
    except ValueError:
        dates = pd.to_datetime(cells, format="ISO8601", errors="coerce", utc=True)
    for line in cells.index[dates.isna()][:1]:
        raise ValueError(
            f"column {cells.name!r} holds {cells[line]!r} on line {line}, which is no date like 2020-12-31"
        )
    return pd.DatetimeIndex(dates)


def _numbers(cells: pd.Series) -> pd.Series:
    cells = cells.str.strip()
    missing = cells.str.lower().isin(MISSING_WORDS)
    for line in cells.index[pd.to_numeric(cells, errors="coerce").isna() & ~missing][:1]:
        raise ValueError(
            f"column {cells.name!r} holds text, {cells[line]!r} on line {line}; leave a missing cell empty, or choose "
            "the columns to read (--columns)"
        )
    numbers = cells.mask(missing, "nan").astype(float)
    for line in cells.index[np.isinf(numbers)][:1]:
        raise ValueError(f"column {cells.name!r} holds an infinite value on line {line}; correct it, or leave it empty")
    return numbers


def read(path: str | PathLike[str], columns: Sequence[str] | None = None) -> Reading:
    cells = _cells(Path(path))
    wanted = None if columns is None else [columns] if isinstance(columns, str) else list(columns)
    for name in wanted or ():
        if name not in cells:
            raise ValueError(f"{Path(path).name} has no column {name!r}; its columns are {', '.join(cells.columns)}")
    if wanted is not None and (not wanted or len(set(wanted)) < len(wanted)):
        raise ValueError(f"columns must name at least one column, and each only once; got {wanted}")

    first, index = cells.columns[0], pd.RangeIndex(len(cells))
    decisions = ["comma-separated UTF-8 text with one header line; an empty cell, NA or NaN is missing"]
    if (dates := _dates(cells[first])) is not None:
        index = dates
        decisions.append(f"column {first!r} holds the dates, {dates.min().date()} to {dates.max().date()}")
    elif first.lower() in _LABEL_NAMES and first not in (wanted or ()) and len(cells.columns) > 1:
        labels = pd.to_numeric(cells[first], errors="coerce")
        index = pd.Index(labels if labels.notna().all() else cells[first])
        decisions.append(f"column {first!r} labels the rows, and is not a variable")
    names = wanted or list(cells.columns[0 if isinstance(index, pd.RangeIndex) and index.name is None else 1 :])
    if not names:
        raise ValueError(f"{Path(path).name} has no column of numbers")
    table = pd.DataFrame({name: _numbers(cells[name]) for name in names}).set_axis(index)
    doubts = [
        f"column {name!r} holds {code:g} {count} times, and it is read as a number; if it marks missing values, empty "
        "those cells"
        for code in _SUSPECT_CODES
        for name, count in (table == code).sum().items()
        if count
    ]
    return Reading(table, decisions, doubts)


def read_table(path: str | PathLike[str], columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Read a comma-separated UTF-8 file with a header into a DataFrame of numbers; empty cells are NaN.

    A first column of ISO dates, or one named "date" or "year" or unnamed, becomes the index. Text or an infinity
    in any of the ``columns`` (all others by default) is refused, with its line.
    """
    reading = read(path, columns)
    for doubt in reading.doubts:
        warnings.warn(doubt, stacklevel=2)
    return reading.table
