"""What a report says of a season, a trend or the user's covariates."""

import calendar
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtremes import plot
from jaxtremes.analysis.change.findings import Answer, Change, Finding
from jaxtremes.analysis.change.settings import written
from jaxtremes.analysis.joint import TableAnalysis
from jaxtremes.analysis.series import LevelAnalysis
from jaxtremes.core.results import Estimate
from jaxtremes.core.wording import chance, counted, level_writer, listing, number, option, rounded
from jaxtremes.report.document import Fact, Picture, Section, period_of
from jaxtremes.report.phrases import NEVER, level_name, long_period, what_changes, when

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDE = (9.0, 3.4)


def _factor(ratio: float) -> str:
    return "0" if ratio < 1 / NEVER else long_period(ratio)


def _with_ends(estimate: Estimate, write: Callable[[float], str], unit: str = "") -> str:
    return f"{write(estimate.value)}{unit} ({write(estimate.lower)} to {write(estimate.upper)})"


def _in_words(analysis: TableAnalysis | LevelAnalysis, answer: Answer) -> str:
    period, unit = period_of(answer.events_a_row, analysis.record), analysis.record.time_unit
    often = f"once in {_with_ends(period, long_period, f' {unit}s')}"
    if period.value < 1:
        often = _with_ends(Estimate(1 / period.value, 1 / period.upper, 1 / period.lower), rounded, " times a year")
    if not (isinstance(analysis, LevelAnalysis) and analysis.event.default and answer.level):
        return f"the event comes {often}"
    write = level_writer(*analysis.level)
    return (
        f"the {level_name(analysis)} is {_with_ends(answer.level, write)}, and {write(analysis.level.value)} is "
        f"passed {often}"
    )


def _compared(ratio: Estimate, first: str, second: str) -> str:
    unsure = " That may be no change at all." * (ratio.lower <= 1 <= ratio.upper)
    return f"The event is {_with_ends(ratio, _factor, ' times')} as likely {first} as {second}.{unsure}"


def remarks(analysis: TableAnalysis | LevelAnalysis) -> list[str]:
    if (change := analysis.change) is None:
        return []
    found = []
    if change.ratio:
        found.append(_compared(change.ratio, *(when(answer.setting) for answer in change.asked)))
        found.append(f"For comparison, {when(change.asked[1].setting)} {_in_words(analysis, change.asked[1])}.")
    if change.asked:
        found.append(f"On the record's average, {_in_words(analysis, change.average)}.")
    elif change.today and change.today_ratio and change.start:
        found.append(
            f"The answer is the record's average. Today, {when(change.today.setting)}, "
            f"{_in_words(analysis, change.today)}. "
            f"{_compared(change.today_ratio, 'today', when(change.start))} Ask for any setting with {option('at')}."
        )
    if change.months is not None:
        month, share = change.months["share"].idxmax(), change.months["share"].max()
        used = " The answer allows for the season." * change.overrules
        found.append(f"The event is likeliest in {calendar.month_name[month]}, which has {share:.0%} of it.{used}")
    return found


def facts(analysis: TableAnalysis | LevelAnalysis) -> list[Fact]:
    change, record = analysis.change, analysis.record
    if change and change.ratio:
        return [Fact.of("Probability ratio", change.ratio, _factor)]
    if not change or not change.today or change.asked:
        return []
    if isinstance(analysis, LevelAnalysis) and analysis.event.default and change.today.level:
        return [Fact.of(f"Today's {level_name(analysis)}", change.today.level, level_writer(*analysis.level))]
    period = period_of(change.today.events_a_row, record)
    return [Fact.of("Today's return period", period, long_period, f" {record.time_unit}s")]


def _trend(analysis: TableAnalysis | LevelAnalysis, change: Change) -> Section:
    assert change.today
    assert change.trend
    record, along, observed, names = analysis.record, change.along, change.observed, listing(change.covariates)
    found = f"No change with {names} stands out from chance, but the answers allow for one."
    if change.trend.found:
        found = f"The record shows a change with {names} in {what_changes(change.trend)}."
    notes = [f"{found} The change is taken as steady, and each answer supposes that its setting lasts."]
    if change.unknown:
        notes.append(f"A covariate is unknown in {counted(change.unknown, 'row')}, which only the average uses.")
    answers = {"the record's average": change.average, f"today, {when(change.today.setting)}": change.today}
    marked = change.asked or (change.today,)
    answers |= {when(answer.setting): answer for answer in change.asked}
    rows = [["setting", f"probability per {record.unit}", f"return period ({record.time_unit}s)"]] + [
        [name, _with_ends(one.probability, chance), _with_ends(period_of(one.events_a_row, record), long_period)]
        for name, one in answers.items()
    ]

    def picture(caption: str, label: str, part: Callable[[Answer], Any], is_log: bool) -> Picture:
        def draw(ax: "Axes") -> None:
            values = np.array([one.setting[along] for one in change.curve()])
            curve = Estimate(*np.transpose([part(one) for one in change.curve()]))
            marks = [(f"{along} {written(one.setting[along])}", one.setting[along], part(one)) for one in marked]
            plot.reporting.draw_change(values, curve, part(change.average), marks, observed, (along, label), is_log, ax)

        return Picture(caption, draw, _WIDE)

    label = f"Return period ({record.time_unit}s)"
    pictures = [
        picture(f"The event's return period, by {along}.", label, lambda a: period_of(a.events_a_row, record), True)
    ]
    if isinstance(analysis, LevelAnalysis):
        name, write = level_name(analysis), level_writer(*analysis.level)
        cells = [name, *(_with_ends(one.level, write) for one in answers.values() if one.level)]
        rows = [[*row, cell] for row, cell in zip(rows, cells, strict=True)]
        pictures.insert(0, picture(f"The {name}, by {along}.", name, lambda answer: answer.level, False))
        if analysis.event.default:
            notes.append(f"The event is passing {write(analysis.level.value)}.")
    headline = when(change.asked[0].setting) if change.asked else "the record's average"
    return Section("How the answer changes", notes, rows, pictures, marked=headline)


def _season(analysis: TableAnalysis | LevelAnalysis, change: Change) -> Section:
    assert change.months is not None
    assert change.season
    months, label = change.months, f"Probability per {analysis.record.unit}"
    use = "The record's average holds every season in its due share, and needs no model of it."
    if change.uses_season:
        use = (
            f"It predicts the sizes of the extremes in held-out years better, by {number(change.gain, 2)} in log "
            "likelihood, so the answer is the mean over the months."
        )
    if change.asked:
        use = f"The answer {when(change.asked[0].setting)} is the mean over the months."
    names = [calendar.month_abbr[month] for month in months.index]
    rows = [["month", label.lower(), "share of the event"]] + [
        [name, _with_ends(Estimate(*row[:3]), chance), f"{row[3]:.0%}"]
        for name, row in zip(names, months.to_numpy(), strict=True)
    ]
    by_month = Estimate(*months.to_numpy().T[:3])
    picture = Picture(
        "The event's probability in each month.",
        lambda ax: plot.reporting.draw_months(names, by_month, analysis.probability.value, label, ax),
        _WIDE,
    )
    return Section("The season", [f"There is a season in {what_changes(change.season)}. {use}"], rows, [picture])


def sections(analysis: TableAnalysis | LevelAnalysis) -> list[Section]:
    if (change := analysis.change) is None:
        return []
    return [
        part(analysis, change)
        for part, shown in ((_trend, change.today), (_season, change.months is not None))
        if shown
    ]


def all_alike(analysis: TableAnalysis | LevelAnalysis, parts: list[Section]) -> list[Section]:
    """Sections on the fit that has no season or trend say so, where the answer is another's."""
    if not (analysis.change and analysis.change.overrules):
        return parts
    note = f"This part takes all {analysis.record.unit}s alike, which the answer does not."
    return [part._replace(notes=[note, *part.notes]) for part in parts]


def _answer_json(analysis: TableAnalysis | LevelAnalysis, answer: Answer) -> dict[str, Any]:
    period = period_of(answer.events_a_row, analysis.record)
    return {
        "at": answer.setting,
        "probability": answer.probability,
        "return_period": period,
        "return_level": answer.level,
    }


def _finding_json(finding: Finding | None, **more: Any) -> dict[str, Any] | None:
    return finding and {"found": finding.found} | finding._asdict() | more


def as_json(analysis: TableAnalysis | LevelAnalysis) -> dict[str, Any]:
    if (change := analysis.change) is None:
        return {}
    months = None if change.months is None else change.months.reset_index().to_dict("records")
    return {
        "season": _finding_json(change.season, used=change.uses_season, held_out_gain=change.gain, months=months),
        "trend": _finding_json(change.trend, covariates=list(change.covariates), unknown_rows=change.unknown),
        "average": _answer_json(analysis, change.average),
        "today": change.today and _answer_json(analysis, change.today),
        "settings": [_answer_json(analysis, answer) for answer in change.asked],
        "probability_ratio": change.ratio,
    }


def tables(analysis: TableAnalysis | LevelAnalysis) -> dict[str, pd.DataFrame]:
    return {} if analysis.change is None or analysis.change.months is None else {"months": analysis.change.months}
