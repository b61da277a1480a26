"""Data in memory, judged as a file's table is. The cures differ: whoever holds a DataFrame can mend it."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from jaxtremes.core.data import as_table
from jaxtremes.core.event_text import column_name
from jaxtremes.core.types import Data
from jaxtremes.core.wording import counted, option
from jaxtremes.io.codes import find_codes
from jaxtremes.io.dates import find_dates
from jaxtremes.io.labels import find_stations, is_label, row_labels
from jaxtremes.io.measurements import named_flags, pick_measurements
from jaxtremes.io.numbers import read_numbers
from jaxtremes.io.options import Request, listed
from jaxtremes.io.tables import Reading, in_order


def _as_frame(data: Data) -> pd.DataFrame:
    if isinstance(data, dict):
        raise TypeError("data must be a DataFrame, a Series, an array or a path; for a dict, give pd.DataFrame(data)")
    if isinstance(data, pd.Series):
        return data.to_frame("value" if data.name is None else data.name)
    if isinstance(data, pd.DataFrame):
        return data
    table = as_table(data)
    return pd.DataFrame(table.values, columns=["value"] if table.is_series else None)


def _cells(column: pd.Series) -> pd.Series:
    """As the reader holds a column: floats, time stamps or text."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if column.dtype.kind in "iuf":
        return pd.Series(column.to_numpy(float, copy=True, na_value=np.nan))
    if column.dtype.kind == "M":
        return column
    return column.astype(object).where(column.notna(), "").map(lambda cell: str(cell).strip()).astype(object)


def _all_cells(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The levels of the index and the columns side by side, and the names of the columns."""
    names = [column_name(label) for label in frame.columns]
    if repeated := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise ValueError(f"data has two columns named {listed(repeated)}; rename one, or leave it out")
    cells = {}
    for level in map(frame.index.get_level_values, range(frame.index.nlevels)):
        # Unnamed numbers are what is left of a row count, and must not pass for years.
        if level.name is not None or level.dtype.kind not in "iuf":
            is_dated = level.dtype.kind == "M" or isinstance(level, pd.PeriodIndex)
            name = ("date" if is_dated else "") if level.name is None else column_name(level.name)
            cells[f"{name} (index)" if name in names or name in cells else name] = pd.Series(level)
    cells |= {name: column.reset_index(drop=True) for name, (_, column) in zip(names, frame.items(), strict=True)}
    return pd.DataFrame({name: _cells(column) for name, column in cells.items()}), names


def _reworded(message: str, cure: str) -> str:
    """The reader's finding, without its advice on options that only a file has."""
    finding = message.partition("; ")[0].replace(" on line ", " in row ")
    return f"{finding}; {cure}"


@contextmanager
def _curing(request: Request, cure: str) -> Iterator[None]:
    earlier = len(request.doubts)
    try:
        yield
    except ValueError as error:
        raise ValueError(_reworded(str(error), cure)) from None
    request.doubts[earlier:] = [_reworded(doubt, cure) for doubt in request.doubts[earlier:]]


def _variables(cells: pd.DataFrame, names: list[str], request: Request) -> pd.DataFrame:
    asked = [request.find(name, names) for name in request.columns or ()]
    chosen = asked or (names if len(names) == 1 else [])
    others = cells.drop(columns=chosen)
    # Dates in the index overrule any in the columns.
    stamped = [name for name in others if name not in names and others[name].dtype.kind == "M"]
    with _curing(request, "give every row a date, with pd.to_datetime"):
        index, taken = find_dates(others[stamped[:1]] if stamped else others, request)
    wanted = chosen or [name for name in names if name not in taken and not is_label(cells[name])]
    with _curing(request, f"make it numbers, with NaN for what is missing, or leave it out of {option('columns')}"):
        numbers = read_numbers(cells[wanted], wanted, request)
    for name in chosen:
        if name not in numbers:
            raise ValueError(f"column {name!r} holds text or dates, and is no variable; choose others, or mend it")
    if not numbers:
        raise ValueError(f"data has no column of numbers, only {listed(names)}; see {option('columns')}")

    rest = [name for name in others if name not in numbers and name not in taken and others[name].dtype.kind != "M"]
    labels = others[
        [name for name in rest if name not in names or others[name].dtype == object or is_label(cells[name])]
    ]
    if index is None:
        index, taken = row_labels(labels, request)
        labels = labels.drop(columns=taken)
    if (keys := find_stations(labels, index, request)) and index is not None and index.has_duplicates:
        raise ValueError(
            f"data is a long table, with rows for each of several {listed(keys)}; give each its own column, with "
            "data.pivot or data.unstack"
        )
    if not asked and (left := [name for name in names if name not in numbers and name not in taken]):
        request.decisions.append(f"left out, as labels or text: {listed(left, 50)}")
    if not chosen:
        numbers = pick_measurements(numbers, named_flags(cells, list(numbers)), index, request)
    return pd.DataFrame(numbers, index)


def _doubt_codes(table: pd.DataFrame, request: Request) -> None:
    """A caller who has made a table has had the chance to blank its codes, so none is blanked on a guess."""
    values = table.to_numpy()
    for code, verdict, columns in find_codes(values):
        # A value that is merely odd needs a second look only if it is also repeated.
        if (count := int((values[:, columns] == code).sum())) >= {"missing": 1, "odd": 3}.get(verdict, np.inf):
            request.doubts.append(
                f"what looks like a missing-value code, {code:g}, is taken as a number in {counted(count, 'cell')} of "
                f"{listed(table.columns[columns])}; if it is one, replace it by NaN"
            )


def _varying(table: pd.DataFrame, request: Request) -> pd.DataFrame:
    if (flat := ~(table.min() < table.max())).all():
        raise ValueError(f"data has no values that vary in {listed(table)}")
    if request.columns is not None or not flat.any():
        return table
    request.notes.append(f"left out, as they are empty or never vary: {listed(table.columns[flat], 50)}")
    return table.loc[:, ~flat]


def read_frame(data: Data, columns: list[str] | None) -> Reading:
    """The table is a copy, so that neither it nor the caller's data can change the other."""
    frame, request = _as_frame(data), Request("data", columns, chooses=True, is_file=False)
    if frame.empty:
        raise ValueError(f"data must have rows of observations and a column a variable; got shape {frame.shape}")
    table = _variables(*_all_cells(frame), request)
    _doubt_codes(table, request)
    return Reading.of(in_order(_varying(table, request), request), request)
