"""The user's covariates, matched to the rows of a record, and the settings at which they are asked about."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jaxtremes.core.event_text import column_name
from jaxtremes.core.wording import counted, listing, option
from jaxtremes.io.tables import Reading
from jaxtremes.margins.covariates.matching import at_rows, calendar_years, whole_means

YEAR_NAME = "year"
Setting: TypeAlias = dict[str, float]
# One setting or two: {"year": 2030}, {"year": [2030, 1950]}, a list of such mappings, or text such as "year=2030".
SettingsLike: TypeAlias = Mapping[Any, float | Sequence[float]] | str | Sequence[Mapping[Any, float] | str]

# The share of a covariate's variance that those before it leave unexplained.
_COLLINEAR, _NEARLY_COLLINEAR = 1e-6, 0.05
_FEWEST_ROWS = 10


class Covariates(NamedTuple):
    """``values`` has the record's rows, with NaN where one is unknown. ``by_year`` has their means in each year for
    which they were given, within the record or not. ``doubts`` could make the answer at a setting wrong."""

    values: pd.DataFrame
    by_year: pd.DataFrame | None
    doubts: list[str]


def _keyed(frame: pd.DataFrame) -> pd.DataFrame:
    """With a column of dates or of distinct years as its index, unless it has such an index already."""
    for name in frame if frame.shape[1] > 1 and calendar_years(frame.index) is None else ():
        if frame[name].dtype.kind == "M" or (name.lower() == YEAR_NAME and frame[name].is_unique):
            return frame.set_index(name)
    return frame


def _numbers(frame: pd.DataFrame) -> pd.DataFrame:
    if frame.columns.has_duplicates:
        raise ValueError(f"two covariates are named {frame.columns[frame.columns.duplicated()][0]!r}; rename one")
    for name, column in frame.items():
        if column.dtype.kind not in "iufb":
            raise ValueError(f"the covariate {name!r} must be numbers; give a category as columns of 0 and 1")
        if np.isinf(column.to_numpy(float, na_value=np.nan)).any():
            raise ValueError(f"the covariate {name!r} has an infinite value; make it NaN if it is unknown")
    return pd.DataFrame(frame.to_numpy(float, na_value=np.nan), frame.index, frame.columns)


def _by_position(frame: pd.DataFrame, reading: Reading, labels: pd.Index | None) -> pd.DataFrame:
    cure = "index both by date, or by a column named year"
    if labels is not None and not frame.index.equals(pd.RangeIndex(len(frame))) and not frame.index.equals(labels):
        if frame.index.has_duplicates or not labels.isin(frame.index).any():
            raise ValueError(f"the index of the covariates does not match that of the data; {cure}")
        frame = frame.reindex(labels)
    if len(frame) != len(reading.table):
        raise ValueError(f"the covariates have {len(frame):,} rows and the data {len(reading.table):,}; {cure}")
    if any("are sorted" in said for said in reading.decisions + reading.doubts):
        raise ValueError(f"the data had to be sorted by date, so covariates cannot be matched by position; {cure}")
    return frame


def check_distinct(known: pd.DataFrame) -> Iterator[str]:
    """Refuses a covariate that is constant or follows from the others, and yields a doubt of one that nearly does."""
    for name in known.columns[known.min() == known.max()]:
        raise ValueError(f"the covariate {name!r} is constant over the record, so it explains nothing; leave it out")
    standard = ((known - known.mean()) / known.std(ddof=0)).to_numpy()
    unexplained = np.diagonal(np.linalg.qr(standard, "r")) ** 2 / len(known)
    for j in np.flatnonzero(unexplained < _NEARLY_COLLINEAR).tolist():
        name, others = known.columns[j], listing(map(repr, known.columns[:j]))
        if unexplained[j] < _COLLINEAR:
            raise ValueError(f"the covariate {name!r} follows from {others}, so their effects cannot be told apart")
        yield (
            f"The covariate {name!r} is nearly collinear with {others}, which explain{'s' * (j == 1)} "
            f"{1 - unexplained[j]:.1%} of its variance, so the record says little of a change in one of them alone."
        )


def matched(frame: pd.DataFrame, reading: Reading, labels: pd.Index | None, doubts: Sequence[str] = ()) -> Covariates:
    """``labels`` is the index that the data had in memory."""
    frame = frame.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame
    frame, rows = frame.set_axis(list(map(column_name, frame.columns)), axis=1), reading.table.index
    if frame.empty:
        raise ValueError(f"{option('covariates')} must hold at least one column of values")
    in_time = calendar_years(rows) is not None
    frame = _numbers(_keyed(frame) if in_time and frame.columns.is_unique else frame)
    if not in_time or calendar_years(frame.index) is None:
        frame = _by_position(frame, reading, labels).set_axis(rows)
    values = frame.reset_index(drop=True)
    if not frame.index.equals(rows):
        # A setting is a year's mean, so one peak a year must be fitted to that too.
        if isinstance(rows, pd.DatetimeIndex) and len(rows) < 1.5 * rows.year.nunique():
            rows = rows.year
        values = pd.DataFrame({name: at_rows(column, rows, name, gaps=True) for name, column in frame.items()})
    known = values[reading.table.notna().any(axis=1).to_numpy()].dropna()
    if len(known) < _FEWEST_ROWS + values.shape[1]:
        raise ValueError(
            f"the covariate {values.count().idxmin()!r} leaves only {counted(len(known), 'row')} of the data in which "
            "all covariates are known; do its dates overlap the record's?"
        )
    by_year = whole_means(frame, calendar_years(frame.index)) if in_time else None
    return Covariates(values, by_year, [*doubts, *check_distinct(known)])


def _from_text(text: str) -> Setting:
    try:
        return {name.strip(): float(value) for name, value in (part.rsplit("=", 1) for part in text.split(","))}
    except ValueError:
        raise ValueError(f"{option('at')} needs a number for each name, as in year=2030; got {text!r}") from None


def _spread(given: Mapping[Any, Any] | pd.Series) -> list[Setting]:
    """A number beside a pair holds in both settings."""
    columns = {column_name(name): np.ravel(values).tolist() for name, values in given.items()}
    size = max(map(len, columns.values()), default=0)
    for name, values in columns.items():
        are_numbers = all(isinstance(value, int | float) and np.isfinite(value) for value in values)
        if not are_numbers or len(values) not in (1, size or 1):
            raise ValueError(f"{option('at')} must give {name!r} a finite number, or a pair of them; got {values}")
    return [{name: values[k % len(values)] for name, values in columns.items()} for k in range(size)]


def plain_settings(given: SettingsLike | None) -> list[Setting] | None:
    """In Python's own types. An empty list asks for the record's average."""
    if given is None:
        return None
    found = []
    for one in given if isinstance(given, list | tuple) else [given]:
        if not isinstance(one, str | Mapping | pd.Series):
            raise TypeError(f'{option("at")} must name its covariates, as in {{"year": 2030}}; got {one!r}')
        found += _spread(_from_text(one) if isinstance(one, str) else one)
    if len(found) > 2:
        raise ValueError(f"{option('at')} takes one setting, or two to compare; got {len(found)}")
    return found
