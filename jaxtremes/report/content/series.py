"""The report on one series."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxtremes import plot
from jaxtremes.analysis.checks import WORST_MISFIT
from jaxtremes.analysis.series import LevelAnalysis
from jaxtremes.core.wording import counted, level_writer, number, option, with_error
from jaxtremes.inference.results.printing import status_name
from jaxtremes.report import script, trust
from jaxtremes.report.content import change as change_content
from jaxtremes.report.document import (
    Fact,
    Picture,
    Report,
    Section,
    as_json,
    data_section,
    event_facts,
    how_often,
    model_table,
    time_remarks,
)
from jaxtremes.report.phrases import described, expect, level_name, source_name, when

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _draw_table(analysis: LevelAnalysis, ax: "Axes") -> None:
    """From the table, since the fit alone knows nothing of the bound at 0, a season or a setting."""
    from jaxtremes.plot.style import BLUE, INK, band, legend  # matplotlib is slow to import

    levels, sample = analysis.levels, analysis.sample
    values = np.sort(sample.values.dropna())[::-1]
    periods = (len(values) + 1) / np.arange(1, len(values) + 1) / sample.per_year
    shown = periods >= levels.index[0] / 2
    ax.plot(levels.index, levels["value"], color=BLUE, label="fitted")
    label = "observed" + ", over the whole record" * bool(analysis.change and analysis.change.asked)
    ax.plot(periods[shown], analysis.event.sign * values[shown], "o", color=INK, markersize=3, label=label)
    top = 1.5 * ax.get_ylim()[1]
    band(ax, levels.index, levels["lower"].clip(upper=top), levels["upper"].clip(upper=top), BLUE, "95% interval")
    ax.set(xscale="log", xlabel=f"Return period ({analysis.record.time_unit}s)", ylabel="Return level")
    legend(ax)


def _levels(analysis: LevelAnalysis) -> Section:
    unit, sample = analysis.record.time_unit, analysis.sample
    # A level of 0 says nothing of the digits that the others need.
    write = level_writer(*(analysis.level if analysis.level.value else analysis.levels.iloc[0, :3]))
    rows = [[f"period ({unit}s)", "level", "lower", "upper", "times passed", "expected"]] + [
        [number(period), *map(write, row.iloc[:3]), f"{row.observed:,.0f}", number(row.expected, 2)]
        for period, row in analysis.levels.iterrows()
    ]
    meaning = f"Separate events pass each level once in its period on average, counting the {unit}s observed."
    if sample.scan is None:
        meaning = "A year passes the T-year level with probability 1/T."
    how = "profile likelihood" if sample.level_options else "the estimates' standard errors"
    change, check = analysis.change, "The last two columns check each level against the record."
    if overruled := bool(change and change.overrules):
        how = "all the tails and changes that the record allows"
    if change and change.asked:
        check = f"The levels are those {when(change.asked[0].setting)}, so the whole record need not agree with them."
        rows = [row[:-2] for row in rows]
    note = f"{meaning} The 95% intervals are from {how}. {check}"

    def draw(ax: "Axes") -> None:
        if overruled or sample.zeros or (analysis.record.is_bounded and (analysis.levels["lower"] == 0).any()):
            _draw_table(analysis, ax)
            return
        plot.return_levels(analysis.fit, sample.values, sample.per_year, ax=ax, **sample.level_options)
        ax.set_xlabel(f"Return period ({unit}s)")
        if analysis.event.lower:
            plot.reporting.label_negated(ax.yaxis)

    picture = Picture("Return levels, with the observed extremes at their empirical periods.", draw, (9.0, 3.8))
    return Section("Return levels", [note], rows, [picture], marked=number(analysis.period))


def _threshold(analysis: LevelAnalysis) -> Section:
    scan, sample, event = analysis.by_threshold(), analysis.sample, analysis.event
    chosen, write = analysis.margins["threshold"].iloc[0], level_writer(*analysis.level)
    why = f", as {option('quantile')} asks."
    if chosen == scan.sort_values("discrepancy")["threshold"].iloc[0]:
        why = ": of these candidates, its fit lies closest to the data's quantiles."
        why += f" Set another with {option('quantile')}."
    notes = [f"The threshold is {number(chosen, 4)}{why}"]
    if sample.base is not None:
        notes.append(
            f"The runs of values {'below' if event.lower else 'above'} {number(event.sign * sample.base, 4)} make "
            f"{counted(len(sample.values), 'cluster')}, and only the peak of each is used."
        )
    rows = [["threshold", "quantile", "peaks", "shape", level_name(analysis)]] + [
        [number(r.threshold, 4), f"{r.quantile:.4f}", f"{r.exceedances:,}", f"{r.shape:z.2f}", write(r.level)]
        for r in scan.itertuples()
    ]
    pictures = [
        Picture(
            f"The mean excess{' of the negated data' * event.lower} is a straight line where the tail's law holds.",
            lambda ax: plot.mean_excess(sample.scan, ax=ax),
        ),
        Picture("The shape is level where that law holds.", lambda ax: plot.stability(sample.scan, ax=ax)),
    ]
    return Section("The threshold", notes, rows, pictures, marked=number(chosen, 4))


def _fit(analysis: LevelAnalysis) -> Section:
    margin, fit, maxima = analysis.margins.iloc[0], analysis.fit, analysis.threshold is None
    law, fitted = ("extreme-value", "annual extremes") if maxima else ("Pareto", "peaks beyond the threshold")
    how = f"maximum likelihood ({status_name(fit.status)})"
    if "method" in analysis.sample.options:
        how = "L-moments, since the tail is too short for a likelihood's intervals"
    note = (
        f"A generalised {law} law is fitted to the {margin['exceedances']:,.0f} {fitted}"
        f"{', negated,' * analysis.event.lower} by {how}. Estimates are ± one standard error. A shape above 0 is a "
        "heavy tail, and one below 0 has an end."
    )
    names = [name for name in ("loc", "scale", "shape") if name in margin]
    rows = [["law", *names], [type(fit.model).__name__, *(with_error(margin[n], margin[f"{n}_stderr"]) for n in names)]]
    points = []
    if analysis.annual is not None:
        years, level = analysis.annual
        value, lower, upper = map(level_writer(*analysis.level), level)
        points.append(
            f"For comparison, a generalised extreme-value law for the extremes of the {years} complete years puts the "
            f"{level_name(analysis)} at {value} ({lower} to {upper})."
        )
    picture = Picture(
        f"The {fitted} against the fitted law. Most should lie in the band.",
        lambda ax: plot.reporting.draw_qq(fit, analysis.sample.values, None, analysis.event.lower, ax),
        (9.0, 3.6),
    )
    return Section("The fit and its checks", [note], rows, [picture], points)


def _json(analysis: LevelAnalysis) -> dict[str, Any]:
    fit = analysis.fit
    model = {"name": type(fit.model).__name__, "converged": fit.converged, "status": status_name(fit.status)}
    return {
        "tpdm_eigenvalues": [1.0],
        "models": [model | {"clic": float(fit.clic), "probability": analysis.probability}],
        "return_level": {"period": analysis.period} | analysis.level._asdict(),
        "return_levels": analysis.levels.reset_index().to_dict("records"),
    }


def _opening(analysis: LevelAnalysis, trusted: trust.Trust) -> tuple[str, str, list[Fact], list[str]]:
    """The answer, its interval, the facts beside it and the remarks."""
    record, event, write = analysis.record, analysis.event, level_writer(*analysis.level)
    name, (value, lower, upper) = record.table.columns[0], map(write, analysis.level)
    level = Fact.of(f"The {level_name(analysis)}", analysis.level, write)
    facts, remarks = event_facts(analysis), change_content.remarks(analysis) + time_remarks(analysis, not event.default)
    if zeros := analysis.sample.zeros:
        remarks.append(
            f"The year's {'lowest' if event.lower else 'highest'} value is 0 in {zeros} of {analysis.sample.size} "
            "years. Those are a point mass, and the law is fitted to the others."
        )
    elif analysis.sample.maxima_options is not None:
        remarks.append("Extremes last so long that there is less than one a year, so each year's extreme is fitted.")
    if not event.default:
        if analysis.is_counted and not (analysis.change and analysis.change.asked):
            remarks.insert(0, "The event is common enough to be counted in the record, so no model is used for it.")
        return *how_often(analysis, described(event), trusted), [*facts, level], remarks
    side, most, extreme = ("below", "Lowest", "min") if event.lower else ("above", "Highest", "max")
    passed = analysis.levels.loc[analysis.period]
    facts = [
        level,
        Fact(
            f"{most} on record",
            write(record.table[name].agg(extreme)),
            f"in {counted(record.years or record.rows, record.time_unit)}",
        ),
    ]
    if not np.isnan(passed.expected):
        expected = f"{number(passed.expected, 2)} expected"
        facts.append(Fact("Level passed in the record", counted(passed.observed, "time"), expected))
    subject = f"{expect(analysis.change)} {name}"
    answer = f"{subject} {side} {value} {trusted.hedge} once in {counted(analysis.period, record.time_unit)}."
    if event.lower and record.is_bounded and analysis.level.value == 0:
        answer = f"{subject} to fall to 0 at least once in {counted(analysis.period, record.time_unit)}."
    ends = "unknown" if np.isnan(analysis.level.lower) else f"{lower} to {upper}"
    return answer, f"95% interval for that level: {ends}.", facts, remarks


def series_report(analysis: LevelAnalysis, call: script.Call) -> Report:
    record, sample, reasons = analysis.record, analysis.sample, trust.reasons(analysis)
    block, scanned = sample.options.get("block"), sample.scan is not None
    data = data_section(analysis, block, "year" if not scanned else record.unit if sample.base is None else "peak")
    tables = {"return_levels": analysis.levels, "margins": analysis.margins.rename_axis("column")}
    tables |= change_content.tables(analysis)
    fit, misfits = analysis.fit, bool(analysis.margins["misfit"].iloc[0] > WORST_MISFIT)
    model = [type(fit.model).__name__, status_name(fit.status), float(fit.clic), *analysis.probability, misfits]
    answer, interval, facts, remarks = _opening(analysis, trust.overall(reasons))
    alike = change_content.all_alike(analysis, [part(analysis) for part in [*[_threshold] * scanned, _fit]])
    return Report(
        f"Return levels of {record.table.columns[0]} in {source_name(record)}",
        answer,
        interval,
        facts + change_content.facts(analysis),
        remarks,
        reasons,
        [data, *change_content.sections(analysis), _levels(analysis), *alike],
        script.of_series(analysis, call),
        as_json(analysis, reasons, block, _json(analysis) | change_content.as_json(analysis)),
        tables | ({"thresholds": analysis.by_threshold().set_index("threshold")} if scanned else {}),
        model_table([[*model, 1.0]]),
    )
