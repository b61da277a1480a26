"""A table as a record in time: what a row stands for, and how many make a year."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from jaxtremes.analysis.change.covariates import Covariates
from jaxtremes.core.wording import counted, option
from jaxtremes.io.spelling import are_split_years
from jaxtremes.io.tables import Reading
from jaxtremes.margins.covariates.matching import calendar_years
from jaxtremes.margins.dated.timeline import YEAR, as_timeline, yearly_rows

# Each unit's shortest and longest length in days.
_UNITS = {
    "hour": (0.0416, 0.0417),
    "day": (1, 1),
    "working day": (1.1, 1.8),
    "week": (7, 7),
    "month": (30, 31),
    "year": (365, 366),
}


@dataclass(frozen=True)
class Record:
    """``table`` is the reading's, without its dates if they are irregular. Rows whose ``unit`` is "event" are a list
    of events, observed from the first to the last.

    ``path`` is None for data in memory. ``per_year``, the rows in a year, is known from its ``basis``, and
    ``date_fault`` is why the dates could not tell it. ``in_time`` is false if the rows are sorted by size, and
    ``seasonal`` true if they cover only a part of each year. If the rows are windows of time, ``kept_sides`` is 1 for
    each column whose largest values they hold, and −1 for its least. ``choice`` says why this column was taken
    out of several.
    """

    path: Path | None
    reading: Reading
    table: pd.DataFrame
    unit: str
    per_year: float | None
    basis: Literal["dates", "years", "given"]
    date_fault: str | None
    in_time: bool
    seasonal: bool
    doubts: list[str]
    covariates: Covariates | None = None
    kept_sides: dict[str, int] = field(default_factory=dict)
    choice: str | None = None

    @property
    def rows(self) -> int:
        """Those that hold any value."""
        return int(self.table.notna().any(axis=1).sum())

    @property
    def years(self) -> float | None:
        """The time actually observed."""
        return None if self.per_year is None else self.rows / self.per_year

    @property
    def is_bounded(self) -> bool:
        """Whether no value is negative, so that no level is."""
        return bool(self.table.min().min() >= 0)

    @property
    def usual_period(self) -> float:
        """A century, or the power of ten nearest to the number of rows."""
        return 100.0 if self.per_year else float(10 ** np.round(np.log10(self.rows)))

    @property
    def time_unit(self) -> str:
        """What periods are counted in."""
        return "row" if self.per_year is None else "year"


def _dated(table: pd.DataFrame) -> tuple[str, float, bool]:
    """The unit, the rows in a year, and whether they cover only a season."""
    if table.index.has_duplicates:
        raise ValueError(f"the date {table.index[table.index.duplicated()][0]} is repeated")
    timeline = as_timeline(table)
    if (step := timeline.step) is None:
        raise ValueError(timeline.irregularity())
    unit, per_year = next((u for u, (low, high) in _UNITS.items() if low <= step <= high), "row"), yearly_rows(timeline)
    return unit, per_year, bool(per_year * step < 0.95 * YEAR)


def _is_list_of_events(dates: pd.DatetimeIndex) -> bool:
    """Whether the dates fall as by chance, unlike those of a gauge that changes its step or repeats some stamps."""
    distinct, waits = dates.unique(), np.diff(dates.asi8)
    if len(distinct) < 10 or dates.hasnans or (waits < 0).any():
        return False
    if len(distinct) < len(dates) and as_timeline(pd.Series(0.0, distinct)).step is not None:
        return bool(np.mean(np.diff(np.unique(dates.asi8, return_counts=True)[1]) == 0) < 0.7)
    low, median, high = np.quantile(waits, [0.25, 0.5, 0.75])
    return bool(np.mean(np.diff(waits) == 0) < 0.5 and high - low > median / 2)


def _events_a_year(dates: pd.DatetimeIndex) -> tuple[float, list[str]]:
    """With a doubt if the list is silent for longer than chance explains."""
    waits = ((dates[1:] - dates[:-1]) / pd.Timedelta(days=YEAR)).to_numpy()
    at, others = waits.argmax(), (waits.sum() - waits.max()) / (len(waits) - 1)
    doubt = (
        f"no event is listed for {counted(waits[at], 'year')} after {dates[at].date()}; if that time was not observed, "
        f"give {option('per_year')}, the events over the years observed"
    )
    return len(dates) / waits.sum(), [doubt] * bool(waits[at] > max(1, others * (np.log(len(waits)) + 7)))


def _by_year_labels(index: pd.Index) -> float | None:
    years = (
        index.dtype.kind == "i" and not isinstance(index, pd.RangeIndex) and 1000 <= index.min() <= index.max() < 3000
    )
    return len(index) / index.nunique() if years or are_split_years(index.unique()[:50]) else None


def _historical_floods(table: pd.DataFrame) -> list[str]:
    """A doubt if a few large values lie scattered before the run of years, as floods that were remembered do."""
    if calendar_years(table.index) is None:
        return []
    table = table.sort_index()
    years = np.asarray(calendar_years(table.index))
    if not len(gaps := np.flatnonzero(np.diff(years)[: len(years) // 4] >= 5)):
        return []
    early = gaps[-1] + 1
    is_large = (table.iloc[:early].median() > table.iloc[early:].quantile(0.8)).any()
    return [
        f"the {counted(early, 'row')} before {years[early]} may be historical floods, listed because they were large. "
        "Counted as ordinary years, they make every level too high; remove them, or give them to jx.fit as historical="
    ] * bool(is_large and early < (years[early] - years[0]) / 3)


def as_record(path: Path | None, reading: Reading, given: float | None, covariates: Covariates | None = None) -> Record:
    """``given`` is the user's number of rows in a year, which overrules the table's labels."""
    table, unit, seasonal, doubts = reading.table, "row", False, list(reading.doubts)
    dated, per_year = isinstance(table.index, pd.DatetimeIndex), _by_year_labels(table.index)
    fault = None
    if dated:
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                unit, per_year, seasonal = _dated(table)
            doubts += [str(warning.message) for warning in caught]
        except ValueError as error:
            if _is_list_of_events(table.index):
                unit, (per_year, silences) = unit if given else "event", _events_a_year(table.index)
                # Two events may well share a day.
                doubts = [doubt for doubt in doubts if "stamp is repeated" not in doubt] + silences * (not given)
            else:
                fault = str(error)
            table = table.reset_index(drop=True)
    per_year = given or per_year
    basis: Literal["dates", "years", "given"] = "given" if given else "dates" if dated else "years"
    unit = "year" if per_year == 1 and unit == "row" else unit
    doubts += _historical_floods(reading.table) if per_year == 1 else []
    steps = (np.diff(table[name].dropna()) for name in table)
    in_time = dated or not any(len(step) > 10 and ((step >= 0).all() or (step <= 0).all()) for step in steps)
    return Record(path, reading, table, unit, per_year, basis, fault, in_time, seasonal, doubts, covariates)
