"""The report on several columns."""

import math
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import plot
from jaxtremes.analysis.headline import Candidate
from jaxtremes.analysis.joint import TableAnalysis
from jaxtremes.core.wording import chance, number, option, with_error
from jaxtremes.inference.results.printing import status_name
from jaxtremes.plot.dependence import draw_counts
from jaxtremes.plot.reporting import draw_probabilities, draw_qq
from jaxtremes.report import script, trust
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
from jaxtremes.report.phrases import described, source_name, who

_WIDE = (9.0, 3.2)


def _answered(analysis: TableAnalysis) -> list[Any]:
    """In the one order that gives a family the same colour in every figure."""
    return [candidate for candidate in analysis.candidates if candidate.check]


def _eigenvalues(analysis: TableAnalysis) -> np.ndarray:
    return np.linalg.eigvalsh(analysis.fitted.tpdm)[::-1]


def _margins(analysis: TableAnalysis) -> Section:
    event, margins, fit = analysis.event, analysis.margins, analysis.candidates[0].fit
    rows = [["column", "threshold", "exceedances", "scale", "shape"]] + [
        [
            str(name),
            number(m.threshold, 4),
            f"{m.exceedances:,.0f}",
            with_error(m.scale, m.scale_stderr),
            with_error(m["shape"], m.shape_stderr),
        ]
        for name, m in margins.iterrows()
    ]
    worst = margins["misfit"][list(event.levels)].nlargest(2).index

    def picture(name: str, rank: str) -> Picture:
        caption = f"The tail of {name}" + f", which fits {rank}" * (len(event.levels) > 2)
        return Picture(f"{caption}.", lambda ax: draw_qq(fit, analysis.signed, name, event.lower, ax))

    note = (
        f"Each column has a generalised Pareto tail {'below' if event.lower else 'above'} its "
        f"{event.quantile(analysis.fitted.quantile):.4g} quantile, shown ± one standard error. A shape above 0 is a "
        "heavy tail, and one below 0 has an end."
    )
    return Section("Margins", [note], rows, list(map(picture, worst, ("worst", "second worst"))))


def _dependence(analysis: TableAnalysis) -> Section:
    values, dim, event = _eigenvalues(analysis), len(analysis.fitted.tpdm), analysis.event
    note = (
        "The tail pairwise dependence matrix is near 1 for columns whose extremes come together, and falls towards 0 "
        f"for those whose extremes come apart. It is estimated {analysis.fitted.tpdm_note}. Its first pattern carries "
        f"{values[0] / values.sum():.0%} of the extremes' scale."
    )
    rows = [
        ["pattern", *(str(i + 1) for i in range(min(dim, 5)))],
        ["eigenvalue", *(f"{value:.2f}" for value in values[:5])],
        ["share", *(f"{value / values.sum():.0%}" for value in values[:5])],
    ]
    fits = {candidate.name: candidate.fit for candidate in _answered(analysis)}
    options: Any = {"columns": list(event.levels) if len(event.levels) > 1 else None, "block": analysis.serial.block}
    pictures = [
        Picture(
            "The chance that one column passes its quantile u when another does.",
            lambda ax: plot.chi(analysis.signed, fits, **options, ax=ax),
        ),
        Picture(
            "The same on a scale where 0 is independence. It climbs to 1 if the most extreme values come together.",
            lambda ax: plot.chi_bar(analysis.signed, fits, **options, ax=ax),
        ),
    ]
    if dim > 2:
        sizes = [(4.4, 3.6)] * 2 if dim <= 12 else [(9.0, 6.6), (9.0, 2.6)]
        pictures += [
            Picture(
                "The tail pairwise dependence matrix.", lambda ax: plot.tpdm(analysis.fitted.tpdm, ax=ax), sizes[0]
            ),
            Picture("The shares of its patterns.", lambda ax: plot.scree(values, ax=ax), sizes[1]),
        ]
    return Section("Dependence", [note], rows, pictures)


def _models(analysis: TableAnalysis) -> Section:
    best, headline = analysis.candidates[0].clic, analysis.headline
    rows = [["family", "status", "CLIC gap", "probability", "lower", "upper"]] + [
        [c.name, status_name(c.fit.status), f"{c.clic - best:,.1f}" if math.isfinite(c.clic) else "–"]
        + ([chance(p) for p in c.probability] if c.probability else ["–"] * 3)
        for c in analysis.candidates
    ]
    ranking = "The families are ranked by the CLIC of a censored pairwise likelihood; smaller is better. "
    points = [
        f"{name} is left out: {reason}; name it in {option('models')} to fit it."
        for name, reason in analysis.fitted.left_out.items()
    ]
    for candidate in analysis.candidates:
        points += _faults(candidate, headline.model)
        if candidate.name == "MaxLinear":
            points.append(
                "MaxLinear matches the dependence matrix of the complete rows instead, so it has no CLIC; its interval "
                "also spans the many factors with that matrix."
            )
    rivals = [(candidate.name, candidate.probability) for candidate in _answered(analysis)]
    picture = Picture(
        "Each family's answer, with its 95% interval.",
        lambda ax: draw_probabilities(
            headline.probability, rivals, analysis.truth, f"Probability per {analysis.record.unit}", ax
        ),
        (9.0, 1.1 + 0.3 * len(rivals)),
    )
    return Section(
        "Model comparison", [ranking * math.isfinite(best) + headline.basis], rows, [picture], points, headline.model
    )


def _faults(candidate: Candidate, chosen: str) -> list[str]:
    if not candidate.fit.converged:
        return [f"{candidate.name} could not be fitted: {candidate.fit.status.explanation}."]
    return [f"{candidate.name} is not used for the answer: {c}." for c in candidate.caveats if candidate.name != chosen]


def _contradictions(analysis: TableAnalysis) -> list[str]:
    counts, found = analysis.counts, []
    places = [f"the {analysis.event.quantile(q):.4g} quantiles" for q in counts.quantiles] + ["the event's levels"]
    for candidate in _answered(analysis):
        found += [
            f"The data contradict {candidate.name}: at {places[level]} it expects "
            f"{number(candidate.check.expected[level])} joint exceedances, against {counts.observed[level]:,} seen."
            for level in np.flatnonzero(candidate.check.contradicted)[:1]
        ]
    return found


def _checks(analysis: TableAnalysis) -> Section:
    event, counts, answered = analysis.event, analysis.counts, _answered(analysis)
    rows = [
        ["quantile", *(f"{event.quantile(q):.4g}" for q in counts.quantiles), "event"],
        ["observed", *(f"{count:,}" for count in counts.observed)],
    ] + [
        [c.name, *(number(e) + "*" * bool(bad) for e, bad in zip(c.check.expected, c.check.contradicted, strict=True))]
        for c in answered
    ]
    note = (
        f"A family can fit every pair and still miss the whole. Of the {counts.rows:,} complete rows, these have "
        f"{who(event)} beyond each quantile, and beyond the event's levels. The data contradict a count marked *."
    )
    expected = [(candidate.name, candidate.check.expected) for candidate in answered]
    picture = Picture(
        f"Joint exceedances{' of the negated data' * event.lower}, observed and expected, on a square-root scale.",
        lambda ax: draw_counts(counts, expected, ax),
        _WIDE,
    )
    return Section("Checks", [note], rows, [picture] * (counts.rows > 0), _contradictions(analysis), "observed")


def _json(analysis: TableAnalysis) -> dict[str, Any]:
    counts, headline = analysis.counts, analysis.headline
    models = [
        {
            "name": candidate.name,
            "converged": candidate.fit.converged,
            "status": status_name(candidate.fit.status),
            "clic": candidate.clic,
            "probability": candidate.probability,
            "expected": candidate.check and candidate.check.expected,
            "contradicted": candidate.contradicted,
        }
        for candidate in analysis.candidates
    ]
    faults = [fault for candidate in analysis.candidates for fault in _faults(candidate, headline.model)]
    return {
        "quantile": analysis.fitted.quantile,
        "tpdm_eigenvalues": _eigenvalues(analysis),
        "checks": {"rows": counts.rows, "levels": [*counts.quantiles, "event"], "observed": counts.observed},
        "models": models,
        "left_out": analysis.fitted.left_out,
        "probability_from": headline.spanned,
        "warnings": _contradictions(analysis) + faults,
    } | ({} if analysis.truth is None else {"truth": analysis.truth})


def _tables(analysis: TableAnalysis) -> dict[str, pd.DataFrame]:
    counts, answered = analysis.counts, _answered(analysis)
    models = [
        [c.name, status_name(c.fit.status), c.clic, *(c.probability or [np.nan] * 3), c.contradicted]
        for c in analysis.candidates
    ]
    levels = pd.Index([*(round(analysis.event.quantile(q), 10) for q in counts.quantiles), "event"], name="quantile")
    return {
        "margins": analysis.margins.rename_axis("column"),
        "tpdm": analysis.fitted.tpdm.rename_axis("column"),
        "models": model_table(models),
        "checks": pd.DataFrame({"observed": counts.observed} | {c.name: c.check.expected for c in answered}, levels),
    }


def table_report(analysis: TableAnalysis, call: script.Call) -> Report:
    record, event, probability = analysis.record, analysis.event, analysis.headline.probability
    together = f" in the same {record.unit}" if record.unit not in ("day", "working day") else " on the same day"
    remarks, reasons = time_remarks(analysis, True), trust.reasons(analysis)
    if event.default:
        passed = f"Each level is the one that its column passes in 1 {record.unit} of 100"
        remarks.insert(0, f"{passed}; set others with {option('event')}.")
    if analysis.truth is not None:
        place = "inside" if probability.lower <= analysis.truth <= probability.upper else "outside"
        remarks.append(
            f"The data are simulated, and the true probability is {chance(analysis.truth)}, {place} the interval."
        )
    block, tables = analysis.serial.block, _tables(analysis)
    return Report(
        f"Joint extremes in {source_name(record)}",
        *how_often(analysis, described(event) + together * (event.count > 1), trust.overall(reasons)),
        event_facts(analysis),
        remarks,
        reasons,
        [
            data_section(analysis, block, record.unit),
            *(part(analysis) for part in (_margins, _dependence, _models, _checks)),
        ],
        script.of_table(analysis, call),
        as_json(analysis, reasons, block, _json(analysis)),
        tables,
        tables["models"],
    )
