"""The ``grid`` command."""

import json
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxtremes.cli.common import AsJson, names, plain_errors, set_up_jax
from jaxtremes.core.extras import import_extra

_DEFAULT_QUANTILE, _FEWEST_YEARS = 0.95, 10


class Model(StrEnum):
    GEV = "gev"
    GPD = "gpd"


def grid(
    file: Annotated[str, typer.Argument(help="A local NetCDF file or Zarr store.")],
    out: Annotated[str, typer.Option(help="The NetCDF file to write.")],
    variable: Annotated[str | None, typer.Option(help="The variable to fit, if the file has several.")] = None,
    dim: Annotated[str, typer.Option(help="The dimension along which to fit.")] = "time",
    model: Annotated[
        Model | None,
        typer.Option(
            case_sensitive=False,
            help=f"By default gev, of annual maxima; gpd with a threshold or under {_FEWEST_YEARS} years of record.",
        ),
    ] = None,
    quantile: Annotated[
        float | None, typer.Option(help=f"Each cell's GPD threshold as a probability; by default {_DEFAULT_QUANTILE}.")
    ] = None,
    threshold: Annotated[float | None, typer.Option(help="One GPD threshold, in the variable's units.")] = None,
    periods: Annotated[str, typer.Option(help="The return periods, in years.")] = "10,100",
    per_year: Annotated[float | None, typer.Option(help="Rows in a year. By default, from the dates.")] = None,
    start_month: Annotated[int, typer.Option(help="The month with which a year of maxima begins.")] = 1,
    min_coverage: Annotated[
        float, typer.Option(help="The share of its rows that a year needs to give a maximum.")
    ] = 0.9,
    block: Annotated[int | None, typer.Option(help="Rows per block, for errors under serial dependence.")] = None,
    confidence: Annotated[float, typer.Option(help="Of the return levels' intervals.")] = 0.95,
    keep: Annotated[
        str | None, typer.Option(help="Numbers that look like missing-value codes but are real, as 999,-99.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Fit a GEV or GPD in every cell of a grid, and write parameters, errors, status and return levels."""
    from jaxtremes.grid import files
    from jaxtremes.io.netcdf import open_dataset

    with plain_errors():
        source, target = files.local_path(file), files.local_path(out)
        files.check_output(target, source)
        options: dict[str, Any] = {"quantile": quantile, "threshold": threshold, "per_year": per_year}
        options |= {"periods": _numbers(periods, "--periods must be numbers of years, such as 10,100")}
        options |= {"keep": _numbers(keep, "--keep must be numbers, such as 999,-99")}
        options |= {"start_month": start_month, "min_coverage": min_coverage, "block": block, "confidence": confidence}
        with _ending_on_signals(target), open_dataset(source) as dataset:
            data = files.pick_variable(dataset, variable)
            result = _fit(data, dim, model, options, target.parent)
            result.attrs |= {"source_file": source.name, "source_variable": data.name}
            files.write_grid(files.with_geometry(result, dataset), target)
    facts = _facts(result)
    print(json.dumps(facts, indent=2) if as_json else "\n".join(_summary(result, facts)))
    print(f"Wrote {target}", file=sys.stderr)


def _numbers(text: str | None, rule: str) -> list[float]:
    try:
        return [float(number) for number in names(text) or []]
    except ValueError:
        raise ValueError(f"{rule}; got {text!r}") from None


@contextmanager
def _ending_on_signals(out: Path) -> Iterator[None]:
    """End at once: an exception would wait for running fits, and can leave the NetCDF library's lock held."""
    from jaxtremes.grid import files

    def end(number: int, frame: Any) -> None:
        files.partial_path(out).unlink(missing_ok=True)
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    earlier = {number: signal.signal(number, end) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _progress(label: str) -> Any:
    seconds, layout = 0.1 if sys.stderr.isatty() else 10, "{l_bar}{bar}| {elapsed}<{remaining}"
    return import_extra("tqdm.dask", "grid").TqdmCallback(desc=label, mininterval=seconds, bar_format=layout)


def _fit(data: Any, dim: str, model: Model | None, options: dict[str, Any], folder: Path) -> Any:
    set_up_jax()
    from jaxtremes.grid.fitting import fit_grid, years_along
    from jaxtremes.grid.preparing import time_dimension
    from jaxtremes.grid.rechunking import through_disk
    from jaxtremes.margins.distributions import GEV, GPD
    from jaxtremes.margins.thresholds import MIN_SAMPLE

    dim = str(time_dimension(data, dim))
    years, notes = years_along(data, dim, options["start_month"]), {}
    peaks = options["quantile"] is not None or options["threshold"] is not None
    if years and years.has_several_rows():
        short = (
            f"the record touches only {years.touched()} year{'s' * (years.touched() > 1)}, too few for annual maxima"
        )
        if model is Model.GEV and years.touched() < MIN_SAMPLE:
            raise ValueError(f"{short}; use --model gpd")
        if model is None and not peaks and years.touched() < _FEWEST_YEARS:
            model, notes = Model.GPD, {"note": f"A GPD was fitted, since {short}. Long periods reach far beyond it."}
    family = GPD if model is Model.GPD or (model is None and peaks) else GEV
    if family is GPD and not peaks:
        options = options | {"quantile": _DEFAULT_QUANTILE}
    if family is GEV and years and years.has_several_rows():
        options = options | {"maxima": True}
    series = data.transpose(..., dim)
    fit_grid(family, series, dim, **options)  # lazy, so this only checks the options, before any long read
    try:
        with tempfile.TemporaryFile(dir=folder) as scratch:
            with _progress("Reading"):
                series = series.copy(deep=False, data=through_disk(series.data, scratch))
            with _progress("Fitting"):
                return fit_grid(family, series, dim, **options).compute().assign_attrs(notes)
    except RuntimeError as error:  # how NetCDF and Zarr's codecs report a damaged chunk
        raise ValueError(f"the variable {data.name!r} could not be read and fitted: {error}") from None


def _facts(result: Any) -> dict[str, Any]:
    from jaxtremes.core.status import Status

    counts = {status.name.lower(): int((result["status"] == status).sum()) for status in Status}
    totals = ("observed", "missing", "coded", "zeros", "exceedances", "years", "incomplete_years")
    return {
        **result.attrs,
        "cells": result["status"].size,
        **{name: int(result[name].sum()) for name in totals if name in result},
        "sum": float((result["mean"] * result["observed"]).where(abs(result["mean"]) < float("inf")).sum()),
        "status": {name: count for name, count in counts.items() if count},
    }


def _summary(result: Any, facts: dict[str, Any]) -> Iterator[str]:
    from jaxtremes.core.status import Status

    def spread(values: Any) -> str:
        low, high = float(values.min()), float(values.max())
        return "none" if low != low else f"{low:.5g}" if low == high else f"{low:.5g} to {high:.5g}"

    units = result["scale"].attrs.get("units", "")
    yield "{source_variable}: {cells:,} cells, {observed:,} values, {missing:,} missing, sum {sum:.9g}".format(**facts)
    if facts["coded"]:
        yield f"{facts['coded']:,} of the missing values were undeclared codes, such as -999; --keep keeps a real one."
    if facts.get("zeros"):
        yield f"{facts['zeros']:,} maxima are 0. They are a point mass, and the law is fitted to the others."
    if "note" in facts:
        yield facts["note"]
    if "exceedances" in facts:
        level = f"each cell's {facts['quantile']:g} quantile" if "quantile" in facts else "the threshold"
        yield f"GPD of the {facts['exceedances']:,} values above {level}"
    elif "years" in facts:
        yield "GEV of {years:,} annual maxima; {incomplete_years:,} left out for incomplete years".format(**facts)
    else:
        yield "GEV of the values as they are, taken to be maxima"
    yield f"Rows a year: {spread(result['rows_per_year'])}"
    for name, count in facts["status"].items():
        yield f"{count:>9,} {name}: {Status[name.upper()].explanation}"
    for period in result["period"].values:
        yield f"{period:g}-year level: {spread(result['return_level'].sel(period=period))} {units}".rstrip()
    if "exceedances" in facts:
        yield result["return_level"].attrs["comment"]
        if "block" not in facts:
            yield "The errors take rows as independent; --block allows for serial dependence."
