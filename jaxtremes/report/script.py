"""The Python that reproduces a report's answer."""

from typing import Any

from jaxtremes.analysis.event import DEFAULT_QUANTILE
from jaxtremes.analysis.joint import Analysis, fit_options
from jaxtremes.analysis.record import Record
from jaxtremes.analysis.series import LevelAnalysis


def _keywords(options: dict[str, Any]) -> str:
    return "".join(f", {name}={value!r}" for name, value in options.items())


def _opening(record: Record, lower: bool, selection: str = "") -> list[str]:
    read = f"jx.read_table({record.path.as_posix()!r}{_keywords(record.reading.options)})"
    dates = "" if record.table.index is record.reading.table.index else ".reset_index(drop=True)"
    lines = ["import jax", "import jaxtremes as jx", "", 'jax.config.update("jax_enable_x64", True)']
    return [
        *lines,
        f"data = {read}{dates}{selection}",
        *["data = -data  # low values become high ones"] * lower,
    ]


def of_table(analysis: Analysis) -> str:
    event, headline = analysis.event, analysis.headline
    levels = {name: float(level) for name, level in event.signed_levels().items()}
    listed = [f"levels = {levels!r}"]
    if len(levels) == analysis.record.table.shape[1] and len(set(levels.values())) == 1:
        listed = [f"levels = {next(iter(levels.values()))!r}"]
    elif event.default:
        listed = [f"levels = data.quantile({DEFAULT_QUANTILE})"]
    kind = "" if event.count == len(levels) else f", event={event.count}"
    options = _keywords(fit_options(headline.model, analysis.quantile, analysis.serial.block))
    lines = [
        *_opening(analysis.record, event.lower),
        *listed,
        "",
        f"fit = jx.fit(jx.{headline.model}, data{options})",
        f"value, lower, upper = fit.probability(levels{kind})",
    ]
    if rivals := headline.spanned[1:]:
        lines += [
            f"for family in [{', '.join(f'jx.{name}' for name in rivals)}]:  # the data cannot rule these out",
            f"    rival = jx.fit(family, data{options}).probability(levels{kind})",
            "    lower, upper = min(lower, rival.lower), max(upper, rival.upper)",
        ]
    if headline.widened:
        ends = ", ".join(f"{end:.6g}" for end in headline.probability[1:])
        lines.append(f"lower, upper = {ends}  # widened to the counts under Checks, which every family misses")
    lines.append(f'print("probability per {analysis.record.unit}:", value, lower, upper)')
    return "\n".join(lines + _period_lines(analysis))


def _period_lines(analysis: Analysis) -> list[str]:
    record, seen = analysis.record, analysis.episodes
    factors = ["value", f"{record.per_year:.10g}"] if record.per_year else ["value"]
    share = [f"share = {seen.clusters} / {seen.nearest}  # separate events over {record.unit}s"] * (seen.index < 1)
    product = " * ".join(factors + ["share"] * len(share))
    return [*share, f'print("{record.time_unit}s between events:", 1 / ({product}))']


def of_series(analysis: LevelAnalysis) -> str:
    record, sample, event = analysis.record, analysis.sample, analysis.event
    ((name, level),) = event.signed_levels().items()
    lines, values, per_year = [*_opening(record, event.lower, f"[{name!r}]"), ""], "data", f"{sample.per_year:.10g}"
    if sample.base is not None:
        years = f"years={record.years or record.rows:.10g})" + "  # time is counted in rows" * (record.years is None)
        lines.append(f"clusters = jx.decluster(data, threshold={sample.base!r}, run={analysis.serial.run}, {years}")
        values, per_year = "clusters.peaks", "clusters.per_year"
    if sample.maxima_options is not None:
        values = f"jx.block_maxima(data{_keywords(sample.maxima_options)}).maxima"
    found = f"fit.return_level({analysis.period:g}, {per_year}{_keywords(sample.level_options)})"
    lines += [
        f"fit = jx.fit(jx.{type(analysis.fit.model).__name__}, {values}{_keywords(sample.options)})",
        f"value, lower, upper = {found}",
        *["value, lower, upper = -value, -upper, -lower"] * event.lower,
        'print("return level:", value, lower, upper)',
    ]
    if not analysis.event.default and not analysis.is_counted:
        period = f"1 / (fit.probability({float(level)!r}).value * {per_year})"
        lines.append(f'print("{record.time_unit}s between events:", {period})')
    return "\n".join(lines)
