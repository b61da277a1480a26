"""From an answer that takes all rows alike to one that follows the season, a trend or the user's covariates."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from jaxtremes.analysis.change import settings
from jaxtremes.analysis.change.covariates import Setting, check_distinct
from jaxtremes.analysis.change.design import Conditions, Design, Unfollowable
from jaxtremes.analysis.change.exceedances import Exceedances
from jaxtremes.analysis.change.findings import Answer, Change, Doubt
from jaxtremes.analysis.change.laws import ChangingLaw, from_logs
from jaxtremes.analysis.change.subjects import Subject, subject_of
from jaxtremes.analysis.joint import TableAnalysis
from jaxtremes.analysis.options import Question
from jaxtremes.analysis.series import LevelAnalysis
from jaxtremes.core.progress import Progress
from jaxtremes.core.results import Estimate
from jaxtremes.core.wording import counted, listing, option

Found = TypeVar("Found", bound=TableAnalysis | LevelAnalysis)
# With fewer, one year's weather passes for a season or a trend.
_FEWEST_YEARS = 5
_MOST_UNKNOWN = 0.1


def _is_long(subject: Subject) -> bool:
    years = subject.record.years
    return years is None or years >= _FEWEST_YEARS


def _seasonal_law(subject: Subject) -> Exceedances | None:
    if subject.dates is None or not _is_long(subject):
        return None
    none = pd.DataFrame(index=range(len(subject.dates)))
    law = subject.law("season", Design(np.arange(len(none)), none, subject.dates, subject.block))
    assert isinstance(law, Exceedances)
    return law


def _months(subject: Subject, law: ChangingLaw, setting: Setting) -> pd.DataFrame:
    found = [subject.answer(law, Conditions(row[None], np.ones(1))).probability for row in law.design.at(setting).rows]
    table = pd.DataFrame(found, law.design.months.index.rename("month"))
    events = table["value"] * law.design.months["share"]
    return table.assign(share=events / max(events.sum(), 1e-300))


def _with_season(subject: Subject, change: Change) -> tuple[Subject, Change]:
    """A season only in how often extremes come is in the average already. One in their sizes bends the tail."""
    if (law := _seasonal_law(subject)) is None:
        return subject, change
    change = replace(change, season=law.finding)
    if not law.finding.found:
        return subject, change
    change = replace(change, gain=law.held_out_gain)
    if law.predicts_better and subject.is_extrapolated:
        subject = subject.moved(law, {})
        change = replace(change, uses_season=True, average=subject.average(law))
    return subject, change


def _known(subject: Subject) -> tuple[pd.DataFrame, pd.Series, int]:
    """The covariates and the time in the rows that have them and data, by position, and how many others have data."""
    time, own = settings.time_of(subject.record), subject.record.covariates
    values, time = subject.for_rows(time if own is None else own.values), subject.for_rows(time)
    known = values[subject.observed].dropna()
    return known, time.iloc[known.index, 0], int(subject.observed.sum() - len(known))


def _doubts(subject: Subject, known: pd.DataFrame, unknown: int) -> Iterator[Doubt]:
    record = subject.record
    yield from map(Doubt, record.covariates.doubts if record.covariates else ())
    yield from map(Doubt, check_distinct(known))
    if unknown > _MOST_UNKNOWN * (unknown + len(known)):
        assert record.covariates is not None
        gappy = record.covariates.values.columns[record.covariates.values.isna().any()]
        yield Doubt(
            f"For want of {listing(map(repr, gappy))}, the answer at a setting leaves out "
            f"{counted(unknown, 'row')} of {unknown + len(known):,}."
        )
    if subject.is_list:
        yield Doubt("The rows are a list of events, whose number in a year is taken to be the same at every setting.")


def _ratio(subject: Subject, law: ChangingLaw, first: Setting, second: Setting) -> Estimate:
    over, under = (subject.log_chance(law, law.design.at(setting)) for setting in (first, second))
    # The value is that of the two answers, so that the three numbers agree.
    _, lower, upper = from_logs(over - under)
    value = float(np.exp(min(np.median(over) - np.median(under), 700)))
    return Estimate(value, min(lower, value), max(upper, value))


def _with_trend(subject: Subject, change: Change, at: list[Setting]) -> tuple[Subject, Change, ChangingLaw | None]:
    record = subject.record
    is_wanted = bool(at) or record.covariates is not None
    if record.covariates is None and not record.in_time:
        raise Unfollowable(f"the rows are sorted by size, so they show no change in time; give {option('covariates')}")
    if not is_wanted and (subject.is_list or not _is_long(subject)):
        return subject, change, None
    known, time, unknown = _known(subject)
    if record.covariates is None and time.nunique() < 3:
        raise Unfollowable(f"the record covers only {counted(time.nunique(), 'year')}, too few to show a trend")
    doubts = list(_doubts(subject, known, unknown))
    start, today = settings.ends(known, time)
    asked = [settings.completed(setting, today, record.covariates) for setting in at]
    doubts += [doubt for setting in asked for doubt in settings.doubts_of(setting, known)]

    season, kept = change.season, known.index.to_numpy()
    dates = subject.dates[kept] if subject.dates is not None and season and season.found else None
    law = subject.law("trend", Design(kept, known, dates, subject.block), bool(season and season.dependence))
    change = replace(change, covariates=tuple(known), trend=law.finding, unknown=unknown)
    if not (is_wanted or law.finding.found):
        return subject, change, None
    if asked:
        subject = subject.moved(law, asked[0])
        change = replace(change, average=subject.average(_seasonal_law(subject) if change.uses_season else None))
    along, path = settings.path(known, [*asked, today, start])
    found: dict[str, Any] = {
        "today": subject.answer_at(law, today),
        "start": start,
        "today_ratio": _ratio(subject, law, today, start),
        "asked": tuple(subject.answer_at(law, setting) for setting in asked),
        "ratio": _ratio(subject, law, *asked) if asked[1:] else None,
        "along": along,
        "observed": (float(known[along].min()), float(known[along].max())),
        "curve": cache(lambda: tuple(subject.answer_at(law, setting) for setting in path)),
        "doubts": tuple(dict.fromkeys(doubts)),
    }
    return subject, replace(change, **found), law


def with_change(found: Found, question: Question, progress: Progress) -> Found:
    """The answer stays the record's average unless the question has a setting."""
    subject, at = subject_of(found), question.at or []
    change = Change(Answer({}, found.probability, found.events_a_row, subject.level))
    progress("Looking for a season and a trend", 0, 1)
    try:
        subject, change = _with_season(subject, change)
        subject, change, law = _with_trend(subject, change, at)
        if change.season and change.season.found:
            law, setting = (law, change.asked[0].setting) if at else (_seasonal_law(subject), {})
            assert law is not None
            change = replace(change, months=_months(subject, law, setting))
    except Unfollowable as error:
        if at or found.record.covariates is not None:
            raise ValueError(str(error)) from None
    return replace(subject.analysis, change=change)
