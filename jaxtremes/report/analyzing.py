"""The whole analysis in one call."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from jaxtremes.analysis.answering import answer
from jaxtremes.analysis.change.covariates import SettingsLike, plain_settings
from jaxtremes.analysis.event import EventLike, plain_event
from jaxtremes.analysis.joint import fit_table
from jaxtremes.analysis.lone_column import lone_column
from jaxtremes.analysis.options import Options, Question, refuse
from jaxtremes.analysis.record import Record, as_record
from jaxtremes.analysis.series import fit_series
from jaxtremes.core.data import is_pandas
from jaxtremes.core.event_text import column_name
from jaxtremes.core.frames import as_pandas
from jaxtremes.core.progress import progress_steps
from jaxtremes.core.types import Data
from jaxtremes.io.frames import read_frame
from jaxtremes.io.tables import Reading, read
from jaxtremes.margins.dated.timeline import real_dates
from jaxtremes.report.covariate_sources import CovariatesLike, as_words, with_covariates
from jaxtremes.report.result import Analysis, computing, plain
from jaxtremes.report.script import Call, InMemory


def _column_names(columns: Any) -> list[str] | None:
    if columns is None:
        return None
    return list(map(column_name, [columns] if isinstance(columns, str | int) else columns))


def _family_names(models: Any) -> list[str] | None:
    if models is None:
        return None
    listed = models.split(",") if isinstance(models, str) else [models] if isinstance(models, type) else models
    return [family.__name__ if isinstance(family, type) else str(family).strip() for family in listed]


def _in_memory(data: Data) -> Data:
    frame = as_pandas(data, dated_only=False)
    return frame.set_axis(real_dates(frame.index)) if is_pandas(frame) and hasattr(frame.index, "calendar") else frame


def analyze(
    data: Data | str | PathLike[str],
    event: EventLike | None = None,
    *,
    at_least: int | None = None,
    lower: bool = False,
    quantile: float | None = None,
    per_year: float | None = None,
    period: float | None = None,
    covariates: CovariatesLike | None = None,
    at: SettingsLike | None = None,
    block: int | None = None,
    run: int | None = None,
    window: int | str | None = None,
    models: Sequence[str | type] | str | None = None,
    budget: float | None = None,
    columns: Sequence[Hashable] | None = None,
    missing: Sequence[str | float] | None = None,
    keep: Sequence[float] | None = None,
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
    max_megabytes: float | None = None,
    progress: bool | None = None,
) -> Analysis:
    """Say how often several columns are extreme together, or give one series' return levels.

    It chooses thresholds, allows for runs, looks for a season and a trend, and combines several ways of extrapolating
    the record, all in float64.
    The options from ``missing`` to ``max_megabytes`` are those of `read_table`, and are for a file only.

    Args:
        data: A pandas, polars or xarray object, an array (n,) or (n, d), or the path of a file. NaN is missing.
        event: Levels in the data's units: ``{name: level}``, one number for every column, or text such as
            ``"A>30,B>25"`` or ``"heat>35,rain<1"``, or ``"A+B>100"`` for a sum.
            By default, each column's 0.99 quantile, or one
            series' return level.
        at_least: How many of the event's columns must pass their level: 1 for any. By default, all.
        lower: Study low values, so that the event is falling below its levels.
        quantile: The share of each column that is not in its tail. By default, chosen.
        per_year: The rows in a year: 365.25 for days, 1 for annual maxima. By default, from the dates.
        period: That of one series' return level, or of two columns' return curve. By default, 100 years.
        covariates: What the extremes may follow, in place of the year: a table or series indexed by date or year, or
            with a row for each of the data's; the path of such a file; or names of the data's own columns.
        at: The setting to answer for, such as ``{"year": 2030}``. Two, as in ``{"year": [2030, 1950]}``, also give a
            probability ratio. By default the answer is the record's average.
        block: Rows per block for the intervals; 1 takes the rows as independent. By default, chosen.
        run: How many ordinary rows end an event. By default, chosen.
        window: For drivers that peak apart: values count as together within so many rows of a peak, or within a
            duration such as ``"36h"``.
        models: The families to fit to a table, or their names. By default, the quick ones.
        budget: How many times the usual limit of work a family may take before it is left out.
        columns: The columns to use, in this order. By default, all that are variables.
        progress: By default a terminal or a notebook shows a bar. True also gives a log a line a step, and False
            shows nothing.

    Returns:
        The answer with its interval, how far to trust it, and the report.

    Examples:
        >>> maxima = np.random.default_rng(0).gumbel(size=65)
        >>> result = jx.analyze(maxima, per_year=1)
        >>> value, lower, upper = result.return_level
        >>> years = result.ask(5.0).return_period
    """
    given = dict(locals())
    with computing(), progress_steps(given.pop("progress")) as steps:
        del given["data"]
        given |= {"event": plain_event(event), "columns": _column_names(columns), "models": _family_names(models)}
        given |= {
            "at": plain_settings(at),
            "covariates": None if covariates is None else as_words(covariates) or InMemory(),
        }
        given = {name: plain(value) for name, value in given.items()}
        reader = {name: value for name, value in given.items() if name not in ("covariates", "columns")}
        question = Question(**{field.name: reader.pop(field.name) for field in dataclasses.fields(Question)})
        options = Options(**{field.name: reader.pop(field.name) for field in dataclasses.fields(Options)})
        path = Path(data) if isinstance(data, str | PathLike) else None
        if path is None:
            refuse("data in memory, only to a file", **reader)

        def read_columns(names: list[str] | None) -> Reading:
            if path is None:
                return read_frame(_in_memory(data), names)
            return read(path, names, **reader, chooses=True, seeks_years=quantile is None and run is None)

        labels = data.index if isinstance(data, pd.Series | pd.DataFrame) else None

        def record_of(names: list[str] | None) -> Record:
            reading, matched = with_covariates(covariates, read_columns, read_columns(names), labels)
            return as_record(path, reading, options.per_year, matched)

        record = record_of(given["columns"])
        if columns is None and (lone := lone_column(record, options, question)):
            name, choice = lone
            record = dataclasses.replace(record_of([name]), choice=choice)
        is_series = record.table.shape[1] == 1
        fitted = (fit_series if is_series else fit_table)(record, options, question)
        return Analysis(answer(fitted, question, steps), Call.of(path, given))
