"""The settings at which a record is asked about: today's, its first year's, and the user's."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxtremes.analysis.change.covariates import YEAR_NAME, Covariates, Setting
from jaxtremes.analysis.change.findings import Doubt
from jaxtremes.analysis.record import Record
from jaxtremes.core.wording import listing, number, option
from jaxtremes.margins.covariates.matching import calendar_years

ROW_NAME = "row"
# How far a setting may lie outside the values seen, in their own range: with care, as a rough guide, and at all.
_OUTSIDE, _FAR_OUTSIDE, _TOO_FAR = 0.25, 1.0, 5.0
_CURVE_POINTS = 7


def written(value: float) -> str:
    """A year has no comma."""
    return f"{value:.0f}" if value == round(value) and abs(value) < 1e4 else number(value, 4)


def time_of(record: Record) -> pd.DataFrame:
    """Each row's year, counted from 1 if no label tells it; without years, its number."""
    years, rows = calendar_years(record.reading.table.index), np.arange(len(record.table))
    if years is None and record.per_year is None:
        return pd.DataFrame({ROW_NAME: rows + 1.0})
    return pd.DataFrame({YEAR_NAME: 1.0 * (1 + rows // (record.per_year or 1) if years is None else years)})


def ends(known: pd.DataFrame, time: pd.Series) -> tuple[Setting, Setting]:
    """The covariates' means in the record's first year and in its last, or in a twentieth of undated rows."""
    width = 0.05 * np.ptp(time) * (time.name == ROW_NAME and list(known) != [ROW_NAME])
    first, last = (known[(time - end).abs() <= width].mean() for end in (time.min(), time.max()))
    # A mean of equal numbers should be that number.
    return {name: float(f"{x:.12g}") for name, x in first.items()}, {
        name: float(f"{x:.12g}") for name, x in last.items()
    }


def _of_year(year: float, covariates: Covariates) -> Setting:
    known = None if covariates.by_year is None else covariates.by_year.dropna()
    if known is None or year not in known.index:
        raise ValueError(
            f"the covariates have no values for the year {written(year)}; extend them to it, or give "
            f"{listing(map(repr, covariates.values))} in {option('at')}"
        )
    return known.loc[year].to_dict()


def completed(asked: Setting, today: Setting, covariates: Covariates | None) -> Setting:
    """A year stands for the user's covariates in that year. Any that are not given stay as they are today."""
    names = {name.casefold(): name for name in (YEAR_NAME, *today)}
    asked = {name if name in today else names.get(name.casefold(), name): value for name, value in asked.items()}
    found = dict(today)
    if covariates is not None and YEAR_NAME in asked.keys() - today.keys():
        found = _of_year(asked.pop(YEAR_NAME), covariates)
    for name in asked.keys() - today.keys():
        cure = f"; give others with {option('covariates')}" * (covariates is None)
        raise ValueError(
            f"{option('at')} names {name!r}, but the answer follows only {listing(map(repr, today))}{cure}"
        )
    return found | {name: float(value) for name, value in asked.items()}


def doubts_of(setting: Setting, known: pd.DataFrame) -> Iterator[Doubt]:
    for name, value in setting.items():
        least, most = known[name].min(), known[name].max()
        distance = max(least - value, value - most) / (most - least)
        where = f"{name!r} at {written(value)} lies outside the record's {written(least)} to {written(most)}"
        if distance > _TOO_FAR:
            raise ValueError(
                f"{where}, by {distance:,.0f} times that range, which is too far to answer; check its units"
            )
        if distance > _OUTSIDE:
            text = f"The setting {where}. The answer supposes that the change goes on as it did, which no data show."
            yield Doubt(text, distance > _FAR_OUTSIDE)


def path(known: pd.DataFrame, settings: list[Setting]) -> tuple[str, list[Setting]]:
    """The covariate that differs most between the first two settings, and settings that run over its range."""
    first, second = settings[:2]
    along = max(known, key=lambda name: abs(first[name] - second[name]) / known[name].std())
    values = [known[along].min(), known[along].max(), *(setting[along] for setting in settings)]
    return along, [first | {along: value} for value in np.linspace(min(values), max(values), _CURVE_POINTS).tolist()]
