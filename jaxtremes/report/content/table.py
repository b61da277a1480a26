"""The report on several columns."""

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import plot
from jaxtremes.analysis.ensemble.weighing import NO_FAMILY
from jaxtremes.analysis.joint import Candidate, TableAnalysis
from jaxtremes.core.results import Estimate
from jaxtremes.core.wording import chance, listing, number, option, rounded, with_error
from jaxtremes.inference.results.fit import Fit
from jaxtremes.inference.results.percentiles import percentiles
from jaxtremes.report import script, trust
from jaxtremes.report.content import change as change_content
from jaxtremes.report.content.curves import return_curves
from jaxtremes.report.document import (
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
from jaxtremes.report.phrases import described, rough_chance, source_name, who

_WIDE = (9.0, 3.2)
_NOTABLE_WEIGHT = 0.01


def _eigenvalues(analysis: TableAnalysis) -> np.ndarray:
    return np.linalg.eigvalsh(analysis.sides.dependence[0])[::-1]


def _own_chances(analysis: TableAnalysis) -> pd.DataFrame:
    """Of each of the event's columns alone."""
    found = np.exp(percentiles(-analysis.combined.levels, 0.95))
    return pd.DataFrame(found.T, list(analysis.event.levels), ["chance", "chance_lower", "chance_upper"])


def _margins(analysis: TableAnalysis) -> Section:
    event, margins, table = analysis.event, analysis.margins.join(_own_chances(analysis)), analysis.sides.table
    rows = [["column", "threshold", "exceedances", "scale", "shape", "passes its level"]] + [
        [
            str(name),
            number(m.threshold, 4),
            f"{m.exceedances:,.0f}",
            with_error(m.scale, m.scale_stderr),
            with_error(m["shape"], m.shape_stderr),
            "–" if np.isnan(m.chance) else f"1 in {rounded(1 / m.chance)}",
        ]
        for name, m in margins.iterrows()
    ]
    worst = margins["misfit"][list(event.levels)].dropna().nlargest(2).index
    fits = analysis.sides.pareto_tails(analysis.serial.block)

    def picture(name: str, rank: str) -> Picture:
        caption = f"The tail of {name}" + f", which fits {rank}" * (len(event.levels) > 2)
        position = table.columns.get_loc(name)
        return Picture(
            f"{caption}.", lambda ax: plot.reporting.draw_qq(fits[position], table[name], None, name in event.low, ax)
        )

    side = "below" if event.lower else "beyond" if event.low else "above"
    note = (
        f"Each column's tail {side} its threshold is shown as a generalised Pareto law, ± one standard error. A shape "
        "above 0 is a heavy tail, and one below 0 has an end. How often a column passes its level is averaged over "
        "three thresholds, and over a second law that has no end."
    )
    return Section("Margins", [note], rows, list(map(picture, worst, ("worst", "second worst"))))


def _dependence(analysis: TableAnalysis) -> Section:
    values, dim, event = _eigenvalues(analysis), len(analysis.sides.dependence[0]), analysis.event
    note = (
        "The tail pairwise dependence matrix is near 1 for columns whose extremes come together, and falls towards 0 "
        f"for those whose extremes come apart. It is estimated {analysis.sides.dependence[1]}. Its first pattern "
        f"carries {values[0] / values.sum():.0%} of the extremes' scale."
    )
    rows = [
        ["pattern", *(str(i + 1) for i in range(min(dim, 5)))],
        ["eigenvalue", *(f"{value:.2f}" for value in values[:5])],
        ["share", *(f"{value / values.sum():.0%}" for value in values[:5])],
    ]
    fits = {
        name: fit for name, fit in analysis.sides.fits.items() if isinstance(fit, Fit) and name not in analysis.left_out
    }
    options: Any = {"columns": list(event.levels) if len(event.levels) > 1 else None, "block": analysis.serial.block}
    pictures = [
        Picture(
            "The chance that one column passes its quantile u when another does.",
            lambda ax: plot.chi(analysis.sides.table, fits, **options, ax=ax),
        ),
        Picture(
            "The same on a scale where 0 is independence. It climbs to 1 if the most extreme values come together.",
            lambda ax: plot.chi_bar(analysis.sides.table, fits, **options, ax=ax),
        ),
    ]
    if dim > 2:
        sizes = [(4.4, 3.6)] * 2 if dim <= 12 else [(9.0, 6.6), (9.0, 2.6)]
        pictures += [
            Picture(
                "The tail pairwise dependence matrix.",
                lambda ax: plot.tpdm(analysis.sides.dependence[0], ax=ax),
                sizes[0],
            ),
            Picture("The shares of its patterns.", lambda ax: plot.scree(values, ax=ax), sizes[1]),
        ]
    return Section("Dependence", [note], rows, pictures)


def _members(analysis: TableAnalysis) -> list[tuple[str, float, Estimate]]:
    """Each one's name, weight and answer, in the order that gives a family the same colour in every figure."""
    combined = analysis.combined
    return [
        (name, combined.weights[name], combined.own[name])
        for name in (*(c.name for c in analysis.candidates), NO_FAMILY)
    ]


def _extrapolation(analysis: TableAnalysis) -> Section:
    members, combined, unit = _members(analysis), analysis.combined, analysis.record.unit
    rows = [["member", "weight", "probability", "lower", "upper"]] + [
        [name, f"{weight:.0%}", *map(chance, answer)] for name, weight, answer in members
    ]
    notes = [
        "The record holds many milder versions of the event. Each member continues their frequency to the event "
        "itself, and is weighted by how well it predicts the rows that came nearest. The answer combines them all."
    ]
    if analysis.is_counted:
        notes = ["The event is common enough to be counted in the record, so the families are only for comparison."]
    elif not combined.groups:
        notes = ["No two of the event's columns depend on each other, so the margins alone give the answer."]
    if combined.groups and len(analysis.groups) > 1:
        listed = "; ".join(map(listing, analysis.groups))
        notes.append(
            f"The columns fall into {len(analysis.groups)} groups whose extremes show no sign of depending on each "
            f"other, so their probabilities are multiplied, and their weights averaged: {listed}."
        )
    label, level = f"Probability per {unit}", float(np.median(combined.levels, axis=0).mean())
    steps, seen, seen_in, band = combined.extrapolation
    rivals = [(name, answer) for name, _, answer in members]
    pictures = [
        Picture(
            "How often ever rarer versions of the event were seen, and the continuation to the event itself.",
            lambda ax: plot.reporting.draw_extrapolation(
                np.exp(steps * level), seen / max(seen_in, 1), band, combined.probability, label, ax
            ),
            (9.0, 4.0),
        ),
        Picture(
            "Each member's answer, with its 95% interval.",
            lambda ax: plot.reporting.draw_probabilities(combined.probability, rivals, analysis.truth, label, ax),
            (9.0, 1.1 + 0.3 * len(rivals)),
        ),
    ]
    heaviest = max(members, key=lambda member: member[1])[0]
    return Section("Model comparison", notes, rows, pictures, _omissions(analysis), heaviest)


def _omissions(analysis: TableAnalysis) -> list[str]:
    return [f"{name} is left out: {reason}." for name, reason in analysis.left_out.items()]


def _telling(analysis: TableAnalysis) -> list[Candidate]:
    """The default families are there to differ, so that some are wrong is no news. It is of those that were named."""
    return analysis.candidates if analysis.fitted.options.models else []


def _contradictions(analysis: TableAnalysis, candidates: list[Candidate]) -> list[str]:
    counts, found = analysis.counts, []
    places = [f"the {analysis.event.quantile(q):.4g} quantiles" for q in counts.quantiles] + ["the event's levels"]
    for candidate in candidates:
        found += [
            f"The data contradict {candidate.name}: at {places[level]} it expects "
            f"{number(candidate.check.expected[level])} joint exceedances, against {counts.observed[level]:,} seen."
            for level in np.flatnonzero(candidate.check.contradicted)[:1]
        ]
    return found


def _checks(analysis: TableAnalysis) -> Section:
    event, counts, answered = analysis.event, analysis.counts, analysis.candidates
    rows = [
        ["quantile", *(f"{event.quantile(q):.4g}" for q in counts.quantiles), "event"],
        ["observed", *(f"{count:,}" for count in counts.observed)],
    ] + [
        [c.name, *(number(e) + "*" * bool(bad) for e, bad in zip(c.check.expected, c.check.contradicted, strict=True))]
        for c in answered
    ]
    note = (
        "These are the families as fitted, before they are moved to meet the record. "
        f"Of the {counts.rows:,} complete rows, these have "
        f"{who(event)} beyond each quantile, and beyond the event's levels. The data contradict a count marked *."
    )
    expected = [(candidate.name, candidate.check.expected) for candidate in answered]
    picture = Picture(
        f"Joint exceedances{' of the negated data' * bool(event.low)}, observed and expected, on a square-root scale.",
        lambda ax: plot.dependence.draw_counts(counts, expected, ax),
        _WIDE,
    )
    return Section(
        "Checks", [note], rows, [picture] * (counts.rows > 0), _contradictions(analysis, _telling(analysis)), "observed"
    )


def _json(analysis: TableAnalysis) -> dict[str, Any]:
    counts, combined = analysis.counts, analysis.combined
    models = [
        {
            "name": candidate.name,
            "converged": True,
            "status": candidate.status,
            "clic": candidate.clic,
            "weight": candidate.weight,
            "probability": candidate.probability,
            "expected": candidate.check.expected,
            "contradicted": candidate.contradicted,
        }
        for candidate in analysis.candidates
    ]
    heaviest = sorted(_members(analysis), key=lambda member: -member[1])
    return {
        "quantile": analysis.fitted.quantile,
        "tpdm_eigenvalues": _eigenvalues(analysis),
        "checks": {"rows": counts.rows, "levels": [*counts.quantiles, "event"], "observed": counts.observed},
        "models": models,
        "no_family": {"weight": combined.weights[NO_FAMILY], "probability": combined.own[NO_FAMILY]},
        "groups": analysis.groups,
        "left_out": analysis.left_out,
        "probability_from": [name for name, weight, _ in heaviest if weight >= _NOTABLE_WEIGHT],
        "warnings": _contradictions(analysis, _telling(analysis)) + _omissions(analysis),
    } | ({} if analysis.truth is None else {"truth": analysis.truth})


def _tables(analysis: TableAnalysis) -> dict[str, pd.DataFrame]:
    counts, answered = analysis.counts, analysis.candidates
    combined = analysis.combined
    models = [[c.name, c.status, c.clic, *c.probability, c.contradicted, c.weight] for c in answered]
    models.append([NO_FAMILY, "converged", np.nan, *combined.own[NO_FAMILY], False, combined.weights[NO_FAMILY]])
    levels = pd.Index([*(round(analysis.event.quantile(q), 10) for q in counts.quantiles), "event"], name="quantile")
    return {
        "margins": analysis.margins.join(_own_chances(analysis)).rename_axis("column"),
        "tpdm": analysis.sides.dependence[0].rename_axis("column"),
        "models": model_table(models),
        "checks": pd.DataFrame({"observed": counts.observed} | {c.name: c.check.expected for c in answered}, levels),
    }


def table_report(analysis: TableAnalysis, call: script.Call) -> Report:
    record, event, probability = analysis.record, analysis.event, analysis.probability
    together = f" in the same {record.unit}" if record.unit not in ("day", "working day") else " on the same day"
    remarks, reasons = change_content.remarks(analysis) + time_remarks(analysis, True), trust.reasons(analysis)
    if event.default:
        passed = f"Each level is the one that its column passes in 1 {record.unit} of 100"
        remarks.insert(0, f"{passed}; set others with {option('event')}.")
    if analysis.truth is not None:
        place = "inside" if probability.lower <= analysis.truth <= probability.upper else "outside"
        truth = rough_chance(analysis.truth)
        remarks.append(f"The data are simulated, and the true probability is {truth}, {place} the interval.")
    block, tables = analysis.serial.block, _tables(analysis) | change_content.tables(analysis)
    report = Report(
        f"Joint extremes in {source_name(record)}",
        *how_often(analysis, described(event) + together * (event.count > 1), trust.overall(reasons)),
        event_facts(analysis) + change_content.facts(analysis),
        remarks,
        reasons,
        [
            data_section(analysis, block, record.unit),
            *change_content.sections(analysis),
            *change_content.all_alike(
                analysis, [part(analysis) for part in (_margins, _dependence, _extrapolation, _checks)]
            ),
        ],
        script.of_table(analysis, call),
        as_json(analysis, reasons, block, _json(analysis) | change_content.as_json(analysis)),
        tables,
        tables["models"],
        cache(partial(return_curves, analysis)),
    )
    return report.whole(with_json=True) if analysis.period else report
