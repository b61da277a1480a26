"""How far to trust an answer, and why."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtremes.analysis.checks import WORST_MISFIT
from jaxtremes.analysis.joint import TableAnalysis
from jaxtremes.analysis.series import LevelAnalysis
from jaxtremes.core.wording import counted, level_writer, listing, number, option, rounded

_FEW_EXCEEDANCES = 30
_FEW_JOINT = 5


class Trust(IntEnum):
    LOW = 0
    FAIR = 1
    GOOD = 2

    @property
    def verdict(self) -> str:
        return ("a rough guide only", "use with care", "well supported")[self]

    @property
    def hedge(self) -> str:
        return "very roughly" if self == Trust.LOW else "about"


class Reason(NamedTuple):
    """A finding, and the most trust that it allows."""

    trust: Trust
    text: str


def _of_any(analysis: TableAnalysis | LevelAnalysis) -> Iterator[Reason]:
    source = "data" if analysis.record.path is None else "file"
    yield from (Reason(Trust.FAIR, f"In the {source}, {doubt.rstrip('.')}.") for doubt in analysis.record.doubts)
    if len(drifts := analysis.drifts):
        early, late, ratio = drifts.iloc[0]
        yield Reason(
            Trust.LOW if ratio >= 4 else Trust.FAIR,
            f"The extremes of {listing(drifts.index)} change over the record: {drifts.index[0]} has {early:,.0f} in "
            f"its first half and {late:,.0f} in its second. The answer is an average over the whole record, and may "
            "not describe the present; consider its recent part alone.",
        )
    elif analysis.record.in_time and analysis.margins["threshold"].notna().all():
        yield Reason(Trust.GOOD, "The two halves of the record show no clear change in how often extremes come.")
    used = analysis.margins.loc[list(analysis.event.levels)]
    for columns, fault in (
        (used["misfit"] > WORST_MISFIT, "the fitted tail departs from the data by more than chance"),
        (used["shape_stderr"].isna(), "the tail ends too abruptly for valid standard errors"),
        (
            used["shape"] >= 1,
            "the tail is so heavy that it has no mean; look for outliers or unread missing-value codes",
        ),
        (
            used["heaped"],
            "many extremes share one value, as from a cap or coarse rounding; the fit takes them as exact",
        ),
    ):
        if columns.any():
            yield Reason(Trust.FAIR, f"For {listing(used.index[columns])}, {fault}.")
    if (fewest := used["exceedances"].min()) < _FEW_EXCEEDANCES:
        yield Reason(
            Trust.FAIR if 2 * fewest >= _FEW_EXCEEDANCES else Trust.LOW,
            f"The tail of {used['exceedances'].idxmin()} rests on only {fewest} values.",
        )


def _of_event(analysis: TableAnalysis | LevelAnalysis) -> Iterator[Reason]:
    value, lower, upper = analysis.events_a_row
    if value == 0:
        yield Reason(Trust.LOW, "The event lies beyond the end of a fitted tail. That end is itself only an estimate.")
        return
    if not np.isfinite(upper):
        return
    if not upper <= 10 * lower:
        span = f"spans a factor of {rounded(upper / lower)}" if upper < 1e9 * lower else "reaches down to about 0"
        yield Reason(Trust.FAIR if upper <= 100 * lower else Trust.LOW, f"The interval {span}.")
    if (records := 1 / (value * max(analysis.event.chances(analysis.record.table), 1))) > 3:
        yield Reason(
            Trust.FAIR if records < 100 else Trust.LOW,
            f"This is an extrapolation: it would take {rounded(records)} records like this one to see the event once.",
        )


def _of_table(analysis: TableAnalysis) -> Iterator[Reason]:
    event, counts, headline = analysis.event, analysis.counts, analysis.headline
    if headline.widened:
        yield Reason(Trust.LOW, "The joint exceedances in the record contradict every family that could be used.")
    elif len(event.levels) > 1 and counts.observed.max() < _FEW_JOINT:
        yield Reason(
            Trust.LOW, "The record holds almost no such joint exceedances at any level, so the model goes unchecked."
        )
    else:
        least, most = counts.frequency_interval()
        unseen = np.sqrt(most[0] / least[0]) if least[0] else np.inf
        yield Reason(
            Trust.GOOD,
            f"The {headline.model} model agrees with the record, which has {counts.observed[0]:,} joint exceedances of "
            "the thresholds."
            + f" So few would not reveal an error of less than a factor of {rounded(unseen)}."
            * bool(1.5 < unseen < 10),
        )
    if counts.rows < 0.5 * analysis.record.rows:
        share = counts.rows / analysis.record.rows
        yield Reason(Trust.FAIR, f"Only {share:.0%} of the rows hold all the event's columns, and only those check it.")
    if (analysis.wanted_block or 1) > 2 * (analysis.serial.block or 1):
        yield Reason(
            Trust.FAIR,
            "These columns come in longer runs than those of the first event, for which the fits were made, so the "
            "interval may be too narrow; analyse the data afresh for this event.",
        )
    chosen = next(candidate for candidate in analysis.candidates if candidate.name == headline.model)
    yield from (Reason(Trust.LOW, f"For {chosen.name}, {caveat}.") for caveat in chosen.caveats)
    used = analysis.margins.loc[list(event.levels)]
    if (low := event.sign * (pd.Series(event.levels) - used["threshold"]) < 0).any():
        yield Reason(
            Trust.FAIR,
            f"For {listing(used.index[low])}, the event's level is not beyond the threshold, where the models were "
            f"fitted; lower {option('quantile')}.",
        )
    yield from _of_event(analysis)


def _of_series(analysis: LevelAnalysis) -> Iterator[Reason]:
    record, (_, lower, upper), unit = analysis.record, analysis.level, analysis.record.time_unit
    length, margin, write = record.years or record.rows, analysis.margins.iloc[0], level_writer(*analysis.level)
    if margin["misfit"] <= WORST_MISFIT:
        fitted = counted(margin["exceedances"], "annual extreme" if analysis.threshold is None else "peak")
        yield Reason(Trust.GOOD, f"The fitted law agrees with the {fitted} that it rests on.")
    if not lower <= upper:
        yield Reason(Trust.LOW, f"There is no valid interval: {analysis.fit.status.explanation}.")
    elif np.isinf([lower, upper]).any():
        yield Reason(Trust.LOW, "The data put no limit on one side of the level.")
    if analysis.fitted.trend < 0.01:
        yield Reason(
            Trust.FAIR,
            f"The annual extremes have a trend (Mann–Kendall p = {analysis.fitted.trend:.1g}); the fit has none.",
        )
    if analysis.sample.scan is not None:
        scan = analysis.by_threshold()
        others = scan["level"][scan["exceedances"] >= 50].dropna()
        if len(others) and (others.min() < lower or others.max() > upper):
            reach = f"{write(others.min())} to {write(others.max())}"
            yield Reason(Trust.FAIR, f"The choice of threshold matters: others give {reach}, beyond the interval.")
    if analysis.annual is not None and lower <= upper:
        years, other = analysis.annual
        agrees = lower <= other.value <= upper
        yield Reason(
            Trust.GOOD if agrees else Trust.FAIR,
            f"A second method, from the extremes of {years} complete years, gives {write(other.value)} for the "
            f"{number(analysis.period)}-year level: {'inside' if agrees else 'outside'} the interval.",
        )
    if not analysis.event.default:
        yield from _of_event(analysis)
    elif analysis.period > 3 * length:
        yield Reason(
            Trust.FAIR if analysis.period < 10 * length else Trust.LOW,
            f"This is an extrapolation: the period is {rounded(analysis.period / length)} times the "
            f"{counted(length, unit)} observed.",
        )


def overall(found: list[Reason]) -> Trust:
    return min((reason.trust for reason in found), default=Trust.GOOD)


def reasons(analysis: TableAnalysis | LevelAnalysis) -> list[Reason]:
    """The gravest first."""
    own = _of_table(analysis) if isinstance(analysis, TableAnalysis) else _of_series(analysis)
    return sorted([*own, *_of_any(analysis)], key=lambda reason: reason.trust)
