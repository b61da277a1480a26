"""The options that say how a file is read, and the ``inspect`` command."""

import io
import json
import sys
from collections.abc import Callable
from functools import wraps
from inspect import signature
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxtremes.cli.common import AsJson, names, plain_errors
from jaxtremes.io.options import MAX_MEGABYTES, counted


def _option(meaning: str, metavar: str) -> Any:
    return typer.Option(help=meaning, metavar=metavar)


def _read(
    file: Annotated[Path, typer.Argument(help="A table: CSV or other text, xlsx, Parquet or NetCDF.")],
    columns: Annotated[str | None, _option("The columns to use. By default, all variables.", "A,B")] = None,
    missing: Annotated[str | None, _option("Words and numbers that mean a missing value.", "M,-1")] = None,
    keep: Annotated[str | None, _option("Real values that look like missing-value codes.", "-99,999")] = None,
    date: Annotated[str | None, _option("The column of dates, or none.", "COLUMN")] = None,
    date_order: Annotated[str | None, _option("How to read 01/02/2024.", "dmy|mdy|ymd")] = None,
    by: Annotated[str | None, _option("The column that names a long table's stations, or none.", "COLUMN")] = None,
    decimal: Annotated[str | None, _option("The decimal mark.", ".|,")] = None,
    separator: Annotated[str | None, _option("One character, or tab or space.", "SIGN")] = None,
    encoding: Annotated[str | None, _option("Such as cp1250.", "NAME")] = None,
    header: Annotated[int | None, _option("The line that names the columns, or 0 if none does.", "LINE")] = None,
    table: Annotated[int | None, _option("Which of several tables in the file, from 1.", "N")] = None,
    sheet: Annotated[str | None, _option("The sheet of a workbook.", "NAME")] = None,
    variable: Annotated[str | None, _option("The variable of a NetCDF file.", "NAME")] = None,
    max_megabytes: Annotated[
        float | None, _option(f"Refuse a larger file. By default, {MAX_MEGABYTES:g}.", "MB")
    ] = None,
) -> dict[str, Any]:
    """The keywords of `read_table`, from the flags."""
    options = dict(locals())
    del options["file"]
    return options | {name: names(options[name]) for name in ("columns", "missing", "keep")}


def reads_table(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command FILE and the reader's options; it receives the file and their keywords as its first arguments."""
    shared = signature(_read).parameters

    @wraps(command)
    def run(**options: Any) -> None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")  # the terminal may lack the letters of a name
        with plain_errors():
            file, reader = options["file"], _read(**{name: options.pop(name) for name in shared})
            command(file, reader, **options)

    own = list(signature(command).parameters.values())[2:]
    run.__signature__ = signature(command).replace(parameters=[*shared.values(), *own])  # type: ignore[attr-defined]
    run.__annotations__ = _read.__annotations__ | command.__annotations__
    return run


@reads_table
def inspect(file: Path, reader: dict[str, Any], as_json: AsJson = False) -> None:
    """Show how a file is read."""
    from jaxtremes.io.tables import read

    reading = read(file, **reader)
    facts, table = reading.facts(), reading.table
    ranges = table.agg(["min", "median", "max"]).T.assign(missing=table.isna().sum())
    if as_json:
        print(
            json.dumps(
                facts | {"summary": json.loads(ranges.to_json(orient="index")), "warnings": reading.doubts}, indent=2
            )
        )
        return
    size = f"{counted(len(table), 'row')}, {counted(table.shape[1], 'column')}"
    print(f"{file.name}: {size}, missing cells: {facts['missing']:,}")
    print(
        *(f"- {decision}" for decision in reading.decisions),
        *(f"Warning: {doubt}" for doubt in reading.doubts),
        sep="\n",
    )
    print(ranges.to_string(float_format="{:.6g}".format))
