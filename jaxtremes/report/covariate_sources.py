"""Where ``covariates=`` finds its values: in memory, in a file, or among the data's own columns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jaxtremes.analysis.change.covariates import YEAR_NAME, Covariates, matched
from jaxtremes.core.frames import as_pandas
from jaxtremes.core.types import Data
from jaxtremes.core.wording import listing, option
from jaxtremes.io.tables import Reading, read
from jaxtremes.margins.covariates.matching import calendar_years

CovariatesLike: TypeAlias = Data | Mapping[Any, Any] | str | PathLike[str] | Sequence[str | PathLike[str]]
# Reads these columns of the data, or by default all of its variables.
Reader: TypeAlias = Callable[[list[str] | None], Reading]


def as_words(given: CovariatesLike | None) -> list[str] | None:
    """The names of columns, after that of a file if they are in one. None for values in memory."""
    if isinstance(given, str) and not Path(given).expanduser().is_file():
        return [word.strip() for word in given.split(",")]
    listed = given if isinstance(given, list | tuple) else [given]
    if listed and all(isinstance(word, str | PathLike) for word in listed):
        return [Path(word).as_posix() if isinstance(word, PathLike) else str(word) for word in listed]
    return None


def _as_frame(given: Any) -> pd.DataFrame:
    given = as_pandas(given, dated_only=False)
    if isinstance(given, pd.Series):
        return given.to_frame("covariate" if given.name is None else given.name)
    if isinstance(given, pd.DataFrame | Mapping):
        return pd.DataFrame(given)
    if (values := np.asarray(given)).ndim not in (1, 2):
        raise TypeError(f"{option('covariates')} must be a table, a series, a file or names of columns; got {given!r}")
    return _as_frame(pd.Series(values)) if values.ndim == 1 else pd.DataFrame(values).add_prefix("x")


def _of_file(path: Path, names: list[str], reading: Reading) -> tuple[Reading, Covariates]:
    source = read(path, names or None, chooses=True)
    said = [f"in {path.name}, {decision}" for decision in source.decisions]
    doubts = [f"In {path.name}, {doubt.rstrip('.')}." for doubt in source.doubts]
    return replace(reading, decisions=reading.decisions + said), matched(source.table, reading, None, doubts)


def _of_columns(names: list[str], reader: Reader, reading: Reading) -> tuple[Reading, Covariates]:
    """The year needs no column of its own."""
    years = calendar_years(reading.table.index)
    columns = [name for name in names if years is None or name.casefold() != YEAR_NAME]
    try:
        source = reader(columns) if columns else Reading(reading.table[[]], [], [])
    except ValueError as error:
        raise ValueError(f"{option('covariates')} names no file, nor columns that can be used: {error}") from None
    frame = source.table.assign(**{YEAR_NAME: years}) if len(columns) < len(names) else source.table
    if (rest := reading.table.drop(columns=frame.columns, errors="ignore")).columns.empty:
        raise ValueError(f"with {listing(map(repr, frame))} as covariates, no column is left to analyse")
    said = f"taken as covariates, and not as variables: {listing(map(repr, frame))}"
    doubts = [f"Among the covariates, {doubt.rstrip('.')}." for doubt in source.doubts if doubt not in reading.doubts]
    reading = replace(reading, table=rest, decisions=[*reading.decisions, said])
    return reading, matched(frame, reading, None, doubts)


def with_covariates(
    given: CovariatesLike | None, reader: Reader, reading: Reading, labels: pd.Index | None
) -> tuple[Reading, Covariates | None]:
    """The ``reading`` without any columns that are covariates. ``labels`` is the index that the data had in memory."""
    if given is None:
        return reading, None
    if (words := as_words(given)) is None:
        return reading, matched(_as_frame(given), reading, labels)
    if Path(words[0]).expanduser().is_file() and words[0] not in reading.table:
        return _of_file(Path(words[0]), words[1:], reading)
    return _of_columns(words, reader, reading)
