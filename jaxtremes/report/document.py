"""What a report holds, whether it goes to the terminal, a page or JSON; and the parts that every report has."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtremes import plot
from jaxtremes.analysis.joint import TableAnalysis
from jaxtremes.analysis.record import Record
from jaxtremes.analysis.series import LevelAnalysis
from jaxtremes.core.results import Estimate
from jaxtremes.core.wording import counted, listing, number, option, rounded
from jaxtremes.report.phrases import NEVER, expect, long_period, once_between, once_in, rough_chance, year_note
from jaxtremes.report.trust import Reason, Trust, overall

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fact(NamedTuple):
    label: str
    value: str
    detail: str

    @classmethod
    def of(cls, label: str, estimate: Estimate, write: Callable[[float], str], unit: str = "") -> "Fact":
        value, lower, upper = map(write, estimate)
        return cls(label, value + unit, "no valid interval" if np.isnan(estimate.lower) else f"95%: {lower} to {upper}")


class Picture(NamedTuple):
    """It is drawn only for a page. The size is in inches."""

    caption: str
    draw: Callable[["Axes"], Any]
    size: tuple[float, float] = (4.4, 3.3)


class Section(NamedTuple):
    """``rows`` starts with the table's header, and the one named ``marked`` stands out. ``points`` are a list."""

    title: str
    notes: Sequence[str]
    rows: Sequence[Sequence[str]] = ()
    pictures: Sequence[Picture] = ()
    points: Sequence[str] = ()
    marked: str | None = None


class Addition(NamedTuple):
    """More of a report."""

    sections: list[Section]
    tables: dict[str, pd.DataFrame]
    json: dict[str, Any]


@dataclass(frozen=True)
class Report:
    """``tables`` go to CSV files of their names. All text holds options in both spellings, for `spelled`. What is
    ``deferred`` takes time, and waits for a page."""

    title: str
    answer: str
    interval: str
    facts: list[Fact]
    remarks: list[str]
    reasons: list[Reason]
    sections: list[Section]
    code: str
    json: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    models: pd.DataFrame
    deferred: Callable[[], Addition] | None = None

    def whole(self, with_json: bool = False) -> "Report":
        """With what was deferred, after the section on the data. The JSON is by default the same with or without."""
        if self.deferred is None:
            return self
        sections, tables, json = self.deferred()
        return replace(
            self,
            sections=[self.sections[0], *sections, *self.sections[1:]],
            tables=self.tables | tables,
            json=self.json | _plain(json) if with_json else self.json,
            deferred=None,
        )

    @property
    def trust(self) -> Trust:
        return overall(self.reasons)


def model_table(rows: list[list[Any]]) -> pd.DataFrame:
    header = ["family", "status", "clic", "probability", "lower", "upper", "contradicted", "weight"]
    return pd.DataFrame(rows, columns=header).set_index("family")


def period_of(events_a_row: Estimate, record: Record) -> Estimate:
    """The mean time between separate events: in years if a year's rows are known, and otherwise in rows."""
    with np.errstate(divide="ignore"):
        value, longest, shortest = 1 / (np.array(events_a_row) * (record.per_year or 1))
    return Estimate(value, shortest, longest)


def return_period(analysis: TableAnalysis | LevelAnalysis) -> Estimate:
    return period_of(analysis.events_a_row, analysis.record)


def how_often(analysis: TableAnalysis | LevelAnalysis, subject: str, trust: Trust) -> tuple[str, str]:
    """A sentence on how often the event happens, and one on its interval."""
    (value, shortest, longest), unit = return_period(analysis), analysis.record.time_unit
    often = f"{trust.hedge} {once_in(value, unit)}" if value < NEVER else f"{once_in(value, unit)}, by the fitted model"
    if (probability := analysis.probability).value > 0.5:
        often = f"in {probability.value:.0%} of the {analysis.record.unit}s"
        ends = f"{probability.lower:.0%} to {probability.upper:.0%}"
    elif value < 1:
        often = f"{trust.hedge} {rounded(1 / value)} times a year"
        ends = f"{rounded(1 / longest)} to {rounded(1 / shortest)} times a year"
    else:
        ends = once_between(shortest, longest, unit)
    return f"{expect(analysis.change)} {subject} {often}.", f"95% interval: {ends}."


def event_facts(analysis: TableAnalysis | LevelAnalysis) -> list[Fact]:
    record, seen = analysis.record, analysis.episodes
    rows = analysis.event.chances(record.table)
    length = ("in " if seen.events == seen.rows else f"{seen.rows:,} of ") + counted(rows, record.unit)
    if record.per_year and record.unit != "year":
        length += f" ({counted(rows / record.per_year, 'year')})"
    return [
        Fact.of(f"Probability per {record.unit}", analysis.probability, rough_chance),
        Fact.of("Return period between events", return_period(analysis), long_period, f" {record.time_unit}s"),
        Fact("Seen in the record", counted(seen.events, "event") if seen.rows else "never", length),
    ]


def time_remarks(analysis: TableAnalysis | LevelAnalysis, of_event: bool) -> list[str]:
    record, seen, remarks = analysis.record, analysis.episodes, []
    if of_event and seen.index < 1 and analysis.probability.value > 0:
        near = "" if seen.nearest == seen.rows else f", as judged from the {seen.nearest} that come closest to it"
        remarks.append(
            f"One event lasts {number(1 / seen.index, 2)} such {record.unit}s on average{near}. So the return period "
            f"is that much longer than the probability per {record.unit} suggests."
        )
    if record.seasonal:
        remarks.append(
            f"The record covers {number(record.per_year)} {record.unit}s a year, so this is for that season only."
        )
    return remarks + [year_note(record)] * (record.per_year is None or record.unit == "event")


def _bunching(analysis: TableAnalysis | LevelAnalysis) -> str:
    """A season or a trend bunches extremes too, and the correlation cannot tell that from runs."""
    if not analysis.serial.found:
        return "show no sign of coming in runs"
    findings = {} if (change := analysis.change) is None else {"the season": change.season, "the trend": change.trend}
    causes = [name for name, finding in findings.items() if finding and finding.columns]
    return f"bunch together in time, at least partly through {listing(causes)}" if causes else "come in runs"


def _serial_note(analysis: TableAnalysis | LevelAnalysis, block: int | None, blocked: str) -> str:
    serial, unit = analysis.serial, analysis.record.unit
    parts = []
    if not analysis.record.in_time:
        parts.append("The rows are sorted by size, so they say nothing of runs or trends in time.")
    elif not math.isnan(serial.correlation):
        parts.append(
            f"Extremes {_bunching(analysis)}: exceeding in one {unit} and in the next have a correlation of "
            f"{serial.correlation:z.2f}."
        )
    if serial.run:
        parts.append(f"An event ends after {counted(serial.run, f'ordinary {unit}')} ({option('run')}).")
    if block:
        taken = f"taking blocks of {block} {blocked}s together ({option('block')})"
        return " ".join([*parts, f"Intervals allow for dependence by {taken}."])
    return " ".join([*parts, f"Intervals take the {blocked}s as independent."])


def data_section(analysis: TableAnalysis | LevelAnalysis, block: int | None, blocked: str) -> Section:
    record, facts = analysis.record, analysis.record.reading.facts()
    name = "The table" if record.path is None else record.path.name
    verb, row = ("gives", "window") if record.kept_sides else ("has", "row")
    size = (
        f"{name} {verb} {counted(facts['rows'], row)} of {counted(len(facts['columns']), 'variable')}, with "
        f"{counted(facts['missing'], 'missing cell')}. {year_note(record)}"
    )
    if record.years and record.unit != "year":
        size += f" That makes {counted(record.years, 'year')} actually observed."
    ranges = record.table.agg(["count", "min", "median", "max"])
    levels = analysis.event.levels
    rows = [["column", "values", "least", "median", "largest", "event's level"]] + [
        [str(name), f"{column['count']:,.0f}", *(number(value, 4) for value in [*column.iloc[1:], levels.get(name)])]
        for name, column in ranges.items()
    ]
    shown = [*analysis.drifts.index, *levels][0]
    pictures = [
        Picture(
            f"The record of {shown}.",
            lambda ax: plot.reporting.draw_record(record.table[shown], levels[shown], ax),
            (9.0, 2.4),
        )
    ]
    points = [decision[:1].upper() + decision[1:].rstrip(".") + "." for decision in record.reading.decisions]
    return Section("The data as read", [size, _serial_note(analysis, block, blocked)], rows, pictures, points)


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, and no NumPy types."""
    if isinstance(value, Estimate):
        value = value._asdict()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | np.ndarray):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(
    analysis: TableAnalysis | LevelAnalysis, reasons: list[Reason], block: int | None, own: dict[str, Any]
) -> Any:
    record, event, seen = analysis.record, analysis.event, analysis.episodes
    shared = {
        "lower": event.lower,
        "time": {"unit": record.unit, "per_year": record.per_year, "years": record.years, "seasonal": record.seasonal},
        "serial": {
            "found": analysis.serial.found,
            "block": block,
            "run": analysis.serial.run,
            "extremal_index": seen.index,
        },
        "margins": analysis.margins.to_dict("index"),
        "event": {
            "levels": event.levels,
            "below": [name for name in event.levels if name in event.low],
            "at_least": event.count,
            "observed": seen.rows,
            "separate": seen.events,
        },
        "probability": analysis.probability,
        "return_period": return_period(analysis)._asdict() | {"unit": f"{record.time_unit}s"},
        "apart": None if (apart := analysis.apart) is None else apart._asdict(),
        "trust": overall(reasons).name.lower(),
        "warnings": own.pop("warnings", []) + [reason.text for reason in reasons if reason.trust < Trust.GOOD],
    }
    return _plain(record.reading.facts() | shared | own)
