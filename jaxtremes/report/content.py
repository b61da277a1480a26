"""What a report says, as JSON and as the sentences and tables that the terminal and the page share."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxtremes.inference.tables import status_name
from jaxtremes.report.analysis import Analysis


class Section(NamedTuple):
    title: str
    note: str
    header: list[str]
    rows: list[list[str]]


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, and no NumPy types."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | np.ndarray):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def eigenvalues(analysis: Analysis) -> np.ndarray:
    return np.linalg.eigvalsh(analysis.tpdm)[::-1]


def as_json(analysis: Analysis) -> dict[str, Any]:
    counts, event = analysis.counts, analysis.event
    models = [
        {
            "name": candidate.name,
            "converged": candidate.fit.converged,
            "status": status_name(candidate.fit.status),
            "clic": candidate.clic,
            "probability": candidate.probability and candidate.probability._asdict(),
            "expected": candidate.check and candidate.check.expected,
            "contradicted": candidate.contradicted,
        }
        for candidate in analysis.candidates
    ]
    content = {
        **analysis.reading.facts(),
        "quantile": analysis.options.quantile,
        "lower": event.lower,
        "margins": analysis.margins.to_dict("index"),
        "tpdm_eigenvalues": eigenvalues(analysis),
        "event": {"levels": event.levels, "at_least": event.count, "observed": analysis.observed},
        "checks": {"rows": counts.rows, "levels": [*counts.quantiles, "event"], "observed": counts.observed},
        "models": models,
        "left_out": analysis.left_out,
        "probability": analysis.headline.probability._asdict(),
        "probability_from": analysis.headline.spanned,
        "warnings": analysis.warnings,
    }
    return _plain(content | ({} if analysis.truth is None else {"truth": analysis.truth}))


def _number(value: float | None, digits: int = 3) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"


def _chance(p: float) -> str:
    return f"{p:.3g}" if p >= 0.01 or p == 0 else f"{p:.2e}"


def answer(analysis: Analysis) -> list[str]:
    """The headline, then how it was reached."""
    value, lower, upper = analysis.headline.probability
    often = f", or 1 row in {_number(float(f'{1 / value:.2g}'))}" if 0 < value < 0.5 else ""
    lines = [
        f"P({analysis.event.describe()}) = {_chance(value)} per row{often}",
        f"95% interval: {_chance(lower)} to {_chance(upper)}. Observed in {analysis.observed:,} of "
        f"{len(analysis.reading.table):,} rows.",
    ]
    if analysis.truth is not None:
        place = "inside" if lower <= analysis.truth <= upper else "outside"
        lines.append(
            f"The data are simulated, and the true probability is {_chance(analysis.truth)}, {place} the interval."
        )
    block = analysis.options.block
    serial = (
        f"blocks of {block} rows as independent."
        if block
        else "rows as independent; if extremes come in runs, give --block."
    )
    return [*lines, analysis.headline.basis, f"Intervals treat {serial}"]


def data_summary(analysis: Analysis) -> str:
    facts = analysis.reading.facts()
    return (
        f"{analysis.source}: {facts['rows']:,} rows, {len(facts['columns'])} columns, missing cells: "
        f"{facts['missing']:,}. Each pair of columns uses the rows where both are seen."
    )


def sections(analysis: Analysis) -> dict[str, Section]:
    event, counts, best = analysis.event, analysis.counts, analysis.candidates[0].clic
    models = [
        [c.name, status_name(c.fit.status), f"{c.clic - best:,.1f}" if math.isfinite(c.clic) else "–"]
        + ([_chance(p) for p in c.probability] if c.probability else ["–"] * 3)
        for c in analysis.candidates
    ]
    checks = [["observed", *(f"{count:,}" for count in counts.observed)]] + [
        [c.name, *(_number(e) + "*" * bool(bad) for e, bad in zip(c.check.expected, c.check.contradicted, strict=True))]
        for c in analysis.candidates
        if c.check
    ]
    margins = [
        [
            str(name),
            _number(m.threshold, 4),
            f"{m.exceedances:.0f}",
            f"{_number(m.scale)} ± {_number(m.scale_stderr, 2)}",
            f"{m['shape']:.2f} ± {_number(round(m.shape_stderr, 2))}",
            f"{m.missing:.0f}",
        ]
        for name, m in analysis.margins.iterrows()
    ]
    leading = eigenvalues(analysis)[:5]
    left_out = "".join(
        f" {name} is left out: {reason}; name it in --models to fit it." for name, reason in analysis.left_out.items()
    )
    ranking = f"By censored pairwise likelihood, best first; the best CLIC is {best:,.1f}." * math.isfinite(best)
    factor = (
        " MaxLinear matches the TPDM of the complete rows instead, so it has no CLIC; its interval also spans the many "
        "factors with that TPDM."
    ) * any(c.name == "MaxLinear" for c in analysis.candidates)
    side = f"{'below' if event.lower else 'above'} the {event.quantile(analysis.options.quantile):.4g}"
    return {
        "models": Section(
            "Models",
            f"{ranking}{factor}{left_out}".strip(),
            ["family", "status", "CLIC gap", "probability", "lower", "upper"],
            models,
        ),
        "checks": Section(
            "Joint exceedances, observed and expected",
            f"Among {counts.rows:,} complete rows, those with {analysis.event.who()} beyond each quantile, and beyond "
            "the event's levels. The data contradict a count marked *.",
            ["", *(f"{analysis.event.quantile(q):.4g}" for q in counts.quantiles), "event"],
            checks,
        ),
        "dependence": Section(
            "Tail pairwise dependence",
            f"The matrix's leading eigenvalues, {analysis.tpdm_note}.",
            ["", *(str(i + 1) for i in range(len(leading)))],
            [
                ["eigenvalue", *(f"{v:.2f}" for v in leading)],
                ["share", *(f"{v / len(analysis.tpdm):.0%}" for v in leading)],
            ],
        ),
        "margins": Section(
            "Margins",
            f"A generalised Pareto tail {side} quantile of each column, ± one standard error.",
            ["column", "threshold", "exceedances", "scale", "shape", "missing"],
            margins,
        ),
    }
