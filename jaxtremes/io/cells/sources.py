"""From a file of any supported kind to a frame of cells, whose index holds their line numbers.

A column of that frame is of floats, of time stamps, or of objects: text, mixed with a workbook's floats.
"""

import gzip
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from jaxtremes.core.extras import import_extra
from jaxtremes.io.cells import text
from jaxtremes.io.cells.calamine import Cells, read_sheets
from jaxtremes.io.cells.fixed_width import ghcn_daily
from jaxtremes.io.cells.layout import find_table
from jaxtremes.io.cells.sheet import Rows
from jaxtremes.io.netcdf import open_dataset
from jaxtremes.io.options import Request, listed, option
from jaxtremes.io.spelling import DATE, is_value
from jaxtremes.io.stamps import YEARS

_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_ABOUT = re.compile(r"info(rmation)?|meta ?(data|daten)?|read ?me|notes?|about|description|legend|stammdaten", re.I)
_TEXT_OPTIONS = ("separator", "encoding", "header", "first_line", "table")


@contextmanager
def _damaged(request: Request, kind: str) -> Iterator[None]:
    """Each library has its own exceptions for a broken file."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a Rust library is no Exception
        if isinstance(error, ImportError | MemoryError) or (type(error) is ValueError and request.name in str(error)):
            raise
        cause = " ".join(str(error).split())[:200]
        raise ValueError(f"{request.name} cannot be read as {kind} ({cause}); save it again") from error


def _refuse_options(request: Request, kind: str, *taken: str) -> None:
    for name in (*_TEXT_OPTIONS, "sheet", "variable"):
        if name not in taken and getattr(request, name) is not None:
            raise ValueError(f"{request.name} is {kind}, to which {option(name)} does not apply")


def _bytes(stream: IO[bytes] | gzip.GzipFile, request: Request) -> bytes:
    data = io.BytesIO()
    while chunk := stream.read(1 << 20):
        data.write(chunk)
        request.check_size(data.tell())
    return data.getvalue()


def _workbook_cell(cell: Any) -> str | float:
    if type(cell) in (int, float):
        return float(cell)
    return "" if cell is None else str(cell)


Sheets = dict[str, tuple[bool, Callable[[], Iterable[Iterable[Any]]]]]
"""For each title: whether the sheet is visible, and a function that gives its rows."""


def _xlsx_sheets(data: bytes) -> Sheets:
    def rows(sheet: Any) -> Iterable[Iterable[Any]]:
        # The size that a sheet declares is often wrong, and formatting alone makes cells.
        sheet.reset_dimensions()
        return sheet.iter_rows(values_only=True)

    book = import_extra("openpyxl", "files").load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    return {sheet.title: (sheet.sheet_state == "visible", partial(rows, sheet)) for sheet in book.worksheets}


def _xls_or_ods_sheets(data: bytes, unpacked: int, request: Request) -> Sheets:
    def rows(cells: Cells | None) -> Cells:
        if cells is None:
            raise ValueError(request.too_large())
        return cells

    import_extra("python_calamine", "files")
    if (sheets := read_sheets(data, unpacked, 1e6 * request.max_megabytes)) is None:
        raise ValueError(f"{request.too_large()}; or if it is damaged, save it again")
    return {title: (is_visible, partial(rows, cells)) for title, (is_visible, cells) in sheets.items()}


def _workbook_rows(rows: Iterable[Iterable[Any]], request: Request) -> Iterator[list[str | float]]:
    size = 0
    for cells in map(tuple, rows):
        request.check_size(size := size + 8 * max(len(cells), 1))
        row = [_workbook_cell(cell) for cell in cells]
        while row and row[-1] == "":
            row.pop()
        yield row


def _is_about(title: str, rows: list[list[str | float]]) -> bool:
    """Whether a sheet lists details such as "Area, 233.5", unlike a table with names above its numbers."""
    pairs = [cells for row in rows if len(cells := [cell for cell in row if cell != ""]) > 1]
    is_list = all(len(cells) <= 3 and not is_value(cells[0]) for cells in pairs)
    is_table = [any(map(is_value, cells)) for cells in pairs] == [False] + [True] * (len(pairs) - 1)
    return is_list and bool(pairs) and (not is_table or bool(_ABOUT.fullmatch(title.strip())))


def _choose_sheet(sheets: Sheets, request: Request) -> str:
    tops = {
        title: list(islice(_workbook_rows(rows(), request), 100))
        for title, (is_visible, rows) in sheets.items()
        if is_visible
    }
    counts = {title: sum(any(map(is_value, row)) for row in rows) for title, rows in tops.items()}
    # A sheet of notes has few lines with numbers.
    titles = [title for title, count in counts.items() if count >= min(5, max(counts.values()))]
    about = [title for title in titles if 2 * counts[title] <= max(counts.values()) and _is_about(title, tops[title])]
    title, *others = [title for title in titles if title not in about]
    if others:
        request.doubts.append(f"only sheet {title!r} is read; {option('sheet')} chooses {listed(others)}")
    if about:
        request.notes.append(f"passed over, as a list of details: sheet {listed(about)}; {option('sheet')} chooses it")
    if rest := [other for other in counts if other != title and counts[other]]:
        longest = max(rest, key=counts.__getitem__)
        request.last_advice = f"; this is sheet {title!r}, and {option('sheet', longest)} reads another"
    return title


def _workbook(sheets: Sheets, request: Request) -> Rows:
    _refuse_options(request, "a workbook", "sheet", "header", "first_line", "table")
    if request.sheet is None:
        title = _choose_sheet(sheets, request)
    else:
        title = request.find(str(request.sheet), sheets, "sheet")
    request.decisions.append(f"a workbook, sheet {title!r} of {listed(sheets)}")
    rows = list(_workbook_rows(sheets[title][1](), request))
    width = max(map(len, rows), default=0)
    request.check_size(8 * width * len(rows))
    comments = [len(row) == 1 and str(row[0]).startswith("# ") for row in rows]
    return Rows(range(1, len(rows) + 1), [row + [""] * (width - len(row)) for row in rows], comments)


def _typed(frame: pd.DataFrame) -> pd.DataFrame:
    def cells(column: pd.Series) -> pd.Series:
        if isinstance(column.dtype, pd.PeriodDtype):
            return column.dt.to_timestamp()
        if column.dtype.kind in "iuf":
            return column.astype(float)
        if column.dtype.kind == "M":
            return column
        codes, distinct = pd.factorize(column)
        return pd.Series(np.array([*(str(cell).strip() for cell in distinct), ""], object)[codes], column.index, object)

    table = pd.concat([cells(column) for _, column in frame.items()], axis=1)
    return table.set_axis([str(name).strip() for name in frame], axis=1).set_axis(range(1, len(frame) + 1))


def _parquet(data: bytes, request: Request) -> pd.DataFrame:
    parquet = import_extra("pyarrow.parquet", "files")
    facts = parquet.read_metadata(io.BytesIO(data))
    groups = map(facts.row_group, range(facts.num_row_groups))
    chunks = [group.column(index) for group in groups for index in range(facts.num_columns)]
    request.check_size(sum(max(8 * chunk.num_values, chunk.total_uncompressed_size) for chunk in chunks))
    # As a dictionary, a long text that is repeated in every row is held once.
    texts = list({chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"})
    frame = parquet.ParquetFile(io.BytesIO(data), read_dictionary=texts).read().to_pandas()
    request.decisions.append("a Parquet file")
    if frame.index.names == [None]:
        index = frame.index
        if index.inferred_type in ("datetime64", "datetime", "date", "period"):
            frame = frame.rename_axis("date")
        elif index.dtype.kind in "iu" and len(index) and YEARS[0] <= index.min() <= index.max() <= YEARS[1]:
            frame = frame.rename_axis("year")
        elif index.inferred_type == "string" and DATE.fullmatch(index[0]):
            frame = frame.rename_axis("date")
        else:
            frame = frame.reset_index(drop=True)
    return _typed(frame if frame.index.names == [None] else frame.reset_index(allow_duplicates=True))


def _station_names(dataset: Any, dimension: str) -> list[str] | None:
    """From the dimension's own coordinate, or else from the variable that CF marks as naming the series."""
    along = {name: own for name, own in dataset.variables.items() if own.dims == (dimension,)}
    marked = [name for name, own in along.items() if own.attrs.get("cf_role") == "timeseries_id"]
    written = [name for name, own in along.items() if own.dtype.kind in "SUO"]
    for name in ([dimension] * (dimension in along) + marked + written)[:1]:
        labels = along[name].to_numpy().tolist()
        return [(own.decode(errors="replace") if isinstance(own, bytes) else str(own)).strip("\0 ") for own in labels]
    return None


def _netcdf(path: Path, request: Request) -> pd.DataFrame:
    with open_dataset(path) as dataset:
        times = {name for name, index in dataset.indexes.items() if hasattr(index, "year")}
        series = [
            str(name)
            for name, array in dataset.data_vars.items()
            if array.squeeze().ndim <= 2 and len(times & set(array.dims)) == 1 and array.dtype.kind in "iuf"
        ]
        if not series:
            raise ValueError(
                f"{request.name} has no variable on (station, time); fit a grid with the command jaxtremes grid, or "
                "open it with xarray"
            )
        if request.variable is None and series[1:]:
            raise ValueError(f"{request.name} holds {listed(series, 50)}; choose one with {option('variable')}")
        array = dataset[request.find(request.variable or series[0], series, "variable")].squeeze()
        request.check_size(8 * array.size)
        (time,) = times & set(array.dims)
        frame = pd.DataFrame(array.transpose(time, ...).to_pandas()).rename(
            columns={0: array.name} if array.ndim < 2 else {}
        )
        for dimension in set(array.dims) - times:
            frame.columns = _station_names(dataset, dimension) or frame.columns
        calendar = getattr(frame.index, "calendar", "standard")
        if calendar in ("360_day", "all_leap"):
            raise ValueError(
                f"{request.name} has a {calendar} calendar; convert it with xarray's "
                "convert_calendar('standard', align_on='year')"
            )
        units = array.attrs.get("units", "unstated units")
        request.decisions.append(f"a NetCDF file, variable {array.name!r} in {units}, on the {calendar} calendar")
        return _typed(frame.set_axis(frame.index.astype(str)).reset_index(names="date"))


def read_cells(path: Path, request: Request) -> pd.DataFrame:
    """The file's kind is told from its first bytes, not from its name."""
    with path.open("rb") as stream:
        if stream.peek(4).startswith(_NETCDF):
            _refuse_options(request, "NetCDF", "variable")
            with _damaged(request, "NetCDF"):
                return _netcdf(path, request)
        request.check_size(path.stat().st_size, "is")
        data = _bytes(stream, request)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        with _damaged(request, "an xls workbook without a password"):
            rows = _workbook(_xls_or_ods_sheets(data, len(data), request), request)
        return find_table([rows], request)
    if data.startswith(b"PAR1") and b"\0" in data:
        _refuse_options(request, "Parquet")
        with _damaged(request, "Parquet"):
            return _parquet(data, request)
    if data.startswith(b"\x1f\x8b"):
        with _damaged(request, "gzip"):
            data = _bytes(gzip.GzipFile(fileobj=io.BytesIO(data)), request)
    elif data.startswith(b"PK\x03\x04"):
        with _damaged(request, "xlsx, ODS or zip"), warnings.catch_warnings(action="ignore", category=UserWarning):
            archive = zipfile.ZipFile(io.BytesIO(data))
            request.check_size(unpacked := sum(member.file_size for member in archive.infolist()))
            members = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
            if "[Content_Types].xml" in members:
                return find_table([_workbook(_xlsx_sheets(data), request)], request)
            if "content.xml" in members:
                return find_table([_workbook(_xls_or_ods_sheets(data, unpacked, request), request)], request)
            if len(members) != 1:
                raise ValueError(f"{request.name} holds {listed(members)}; unpack the table, or save it as xlsx or CSV")
            data = _bytes(archive.open(members[0]), request)
    _refuse_options(request, "text", *_TEXT_OPTIONS)
    lines, encoding = text.read_lines(data, request)
    cells = ghcn_daily(lines, request)
    return find_table(text.rows(lines, encoding, request), request) if cells is None else cells
