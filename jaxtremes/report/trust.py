"""How far to trust an answer, and why."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtremes.analysis.checks import WORST_MISFIT
from jaxtremes.analysis.ensemble.tails import ends_in_a_heap
from jaxtremes.analysis.joint import TableAnalysis, least_overlap
from jaxtremes.analysis.series import LevelAnalysis
from jaxtremes.core.results import Estimate
from jaxtremes.core.wording import counted, level_writer, listing, number, option, rounded
from jaxtremes.report.phrases import long_period, what_changes

_FEW_EXCEEDANCES = 30
_WORST_DISPERSION = 3.0
_LEAST_OVERLAP, _FEWEST_ROWS_OF_A_PAIR = 0.1, 100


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
    if analysis.record.choice:
        yield Reason(Trust.GOOD, analysis.record.choice)
    yield from _of_change(analysis)
    if isinstance(analysis, LevelAnalysis) or not analysis.is_counted:
        yield from _of_tails(analysis)


def _is_at_a_setting(analysis: TableAnalysis | LevelAnalysis) -> bool:
    """Then the record as a whole is no check of the answer."""
    return bool(analysis.change and analysis.change.asked)


def _of_change(analysis: TableAnalysis | LevelAnalysis) -> Iterator[Reason]:
    change, drifts = analysis.change, analysis.drifts
    if change:
        yield from (Reason(Trust.LOW if doubt.is_grave else Trust.FAIR, doubt.text) for doubt in change.doubts)
    if _is_at_a_setting(analysis):
        return
    if change and change.trend and change.trend.found:
        yield Reason(
            Trust.LOW if (drifts["ratio"].max() if len(drifts) else 0) >= 4 else Trust.FAIR,
            f"There is a change with {listing(change.covariates)} in {what_changes(change.trend)}. The answer is an "
            "average over the whole record; today's is given beside it.",
        )
    elif len(drifts):
        early, late, ratio = drifts.iloc[0]
        yield Reason(
            Trust.LOW if ratio >= 4 else Trust.FAIR,
            f"The extremes of {listing(drifts.index)} change over the record: {drifts.index[0]} has {early:,.0f} in "
            f"its first half and {late:,.0f} in its second. The answer is an average over the whole record, and may "
            "not describe the present; consider its recent part alone.",
        )
    elif analysis.record.in_time and analysis.margins["threshold"].notna().all():
        yield Reason(Trust.GOOD, "The two halves of the record show no clear change in how often extremes come.")
    elif isinstance(analysis, LevelAnalysis) and (p_value := analysis.fitted.trend) < 0.01:
        yield Reason(
            Trust.FAIR, f"The annual extremes have a trend (Mann–Kendall p = {p_value:.1g}); the fit has none."
        )


def _of_tails(analysis: TableAnalysis | LevelAnalysis) -> Iterator[Reason]:
    used = analysis.margins.loc[list(analysis.event.levels)].dropna(subset="shape")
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


def _of_outliers(analysis: TableAnalysis | LevelAnalysis) -> Iterator[Reason]:
    if (apart := analysis.apart) is None:
        return
    found = listing(
        f"{counted(len(values), 'value')} of {name} ({listing(number(v, 6) for v in dict.fromkeys(values))}, where the "
        f"next is {number(apart.nearest[name], 4)})"
        for name, values in apart.values.items()
    )
    record, trust, without = analysis.record, Trust.LOW, "there is too little left for an answer"
    if isinstance(analysis, LevelAnalysis) and apart.level is not None:
        value, lower, upper = map(level_writer(*apart.level), apart.level)
        without = f"the {number(analysis.period)}-{record.time_unit} level is {value} ({lower} to {upper})"
        reach = abs(apart.level.value - record.table.iloc[:, 0].median())
        change = abs(analysis.level.value - apart.level.value)
        trust = Trust.GOOD if change <= 0.05 * reach else Trust.FAIR if change <= 0.25 * reach else Trust.LOW
    elif apart.events_a_row is not None:
        rates = np.maximum([analysis.events_a_row.value, *apart.events_a_row], 1e-300)
        value, longest, shortest = map(long_period, 1 / rates[1:] / (record.per_year or 1))
        without = f"the event comes once in {value} {record.time_unit}s ({shortest} to {longest})"
        ratio = rates[:2].max() / rates[:2].min()
        trust = Trust.GOOD if ratio <= 1.2 else Trust.FAIR if ratio <= 2 else Trust.LOW
    if trust == Trust.GOOD:
        yield Reason(trust, f"The answer hardly depends on {found}, far apart from the rest: without, {without}.")
        return
    cure = "make them NaN" if record.path is None else f"name them in {option('missing')}"
    yield Reason(
        trust,
        f"The answer rests on {found}, far apart from the rest. Without them {without}. If they are codes or "
        f"errors, {cure}.",
    )


def _of_span(rate: Estimate) -> Iterator[Reason]:
    if np.isfinite(rate.upper) and not rate.upper <= 10 * rate.lower:
        ratio = rate.upper / rate.lower if rate.upper < 1e9 * rate.lower else np.inf
        span = f"spans a factor of {rounded(ratio)}" if np.isfinite(ratio) else "reaches down to about 0"
        yield Reason(Trust.FAIR if ratio <= 100 else Trust.LOW, f"The interval {span}.")


def _of_distance(records: float, what: str, fair: float, low: float) -> Iterator[Reason]:
    if records > fair:
        yield Reason(
            Trust.FAIR if records < low else Trust.LOW,
            f"This is an extrapolation: it would take {rounded(records)} records like this one to see {what} once.",
        )


def _of_event(analysis: LevelAnalysis) -> Iterator[Reason]:
    rate = analysis.events_a_row
    if analysis.near_the_end and not _is_at_a_setting(analysis):
        yield Reason(
            Trust.LOW,
            "The event lies near or beyond the end of the fitted tail. That end is itself only an estimate, so the "
            "answer is averaged over the tails that the record allows.",
        )
    elif rate.value == 0:
        yield Reason(Trust.LOW, "The event lies beyond the end of the fitted tail.")
    elif np.isfinite(rate.upper):
        yield from _of_span(rate)
        yield from _of_distance(
            1 / (rate.value * max(analysis.event.chances(analysis.record.table), 1)), "the event", 3, 100
        )


def _of_table(analysis: TableAnalysis) -> Iterator[Reason]:
    combined, counts, names = analysis.combined, analysis.counts, pd.Index(list(analysis.event.levels))
    if counts.rows < 0.5 * analysis.record.rows:
        share = counts.rows / analysis.record.rows
        few = f"{share:.0%}" if share >= 0.01 else f"{counts.rows:,}"
        is_scant = len(names) == 2 and counts.rows < _FEWEST_ROWS_OF_A_PAIR
        yield Reason(Trust.LOW if is_scant else Trust.FAIR, f"Only {few} of the rows hold all the event's columns.")
    yield from _of_span(analysis.probability)
    if analysis.probability.value == 0:
        yield Reason(Trust.LOW, "The probability is too small to be written as a number.")
    if analysis.is_counted and not _is_at_a_setting(analysis):
        yield Reason(Trust.GOOD, f"The event was seen {counted(counts.observed[-1], 'time')}, so it needs no model.")
        return
    least, most = counts.frequency_interval(0.99)
    if counts.rows and not _is_at_a_setting(analysis) and not least[-1] <= analysis.probability.value <= most[-1]:
        expected = counted(counts.rows * analysis.probability.value, analysis.record.unit)
        yield Reason(
            Trust.LOW,
            f"The answer expects the event in {expected} of the record, "
            f"which has it in {counts.observed[-1]:,}. That is more of a gap than chance explains.",
        )
    used = analysis.sides.table[names]
    unseen = used.max() <= pd.Series(analysis.event.signed_levels())
    if (capped := unseen & analysis.margins["heaped"][names] & ends_in_a_heap(used.to_numpy())).any():
        yield Reason(
            Trust.LOW,
            f"For {listing(names[capped])}, the record stops at a cap that does not pass the level, so it cannot show "
            "the event. To count the values at the cap, give a level just short of it.",
        )
    pair, shared = least_overlap(used)
    # With two columns no gap is filled, so the interval already knows how few the rows are.
    if len(names) > 2 and shared < _LEAST_OVERLAP * used.count().min():
        yield Reason(
            Trust.LOW,
            f"{listing(pair)} are seen together in only {counted(shared, 'row')}. Their dependence is inferred from "
            "the other columns, and may be stronger.",
        )
    if (ended := combined.ended > 0.5).any():
        yield Reason(
            Trust.LOW,
            f"For {listing(names[ended])}, the level lies beyond the likely end of the tail. That end is itself "
            "only an estimate, so the probability may be anything from 0 to the upper end of the interval.",
        )
    what = "the event" if len(combined.parts) == 1 else "the rarest group's part of the event"
    rarest = combined.rarest_part * (analysis.probability.value / max(combined.probability.value, 1e-300) or 1)
    yield from _of_distance(1 / max(rarest * analysis.record.rows, 1e-300), what, 10, 1000)
    if not combined.groups:
        return
    if max(min((member.dispersion for member in g.members), default=0) for g in combined.groups) > _WORST_DISPERSION:
        yield Reason(
            Trust.FAIR, "No family describes the pairs of columns well, so the interval allows for more error."
        )
    nearest = min(group.direction.passing[group.direction.anchors[0]] for group in combined.groups)
    yield Reason(
        Trust.GOOD if nearest >= 2 * _FEW_EXCEEDANCES else Trust.FAIR,
        f"The extrapolation starts from the {counted(nearest, analysis.record.unit)} that came nearest to the event.",
    )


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
    if record.is_bounded and analysis.level.value == 0 and not analysis.sample.zeros:
        yield Reason(Trust.FAIR, "The fitted law runs below 0, which the record never does, so the level is put at 0.")
    if analysis.sample.scan is not None and not _is_at_a_setting(analysis):
        scan = analysis.by_threshold()
        others = scan["level"][scan["exceedances"] >= 50].dropna()
        if len(others) and (others.min() < lower or others.max() > upper):
            reach = f"{write(others.min())} to {write(others.max())}"
            yield Reason(Trust.FAIR, f"The choice of threshold matters: others give {reach}, beyond the interval.")
    if analysis.annual is not None and lower <= upper and not _is_at_a_setting(analysis):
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
    return sorted([*_of_outliers(analysis), *own, *_of_any(analysis)], key=lambda reason: reason.trust)
