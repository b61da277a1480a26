"""The whole analysis of a table: margins, dependence, several families, their checks and one answer."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes.empirical.results import Estimate
from jaxtremes.empirical.tpdm import tpdm
from jaxtremes.inference.fitting import fit
from jaxtremes.io.tables import Reading
from jaxtremes.margins.thresholds import check_exceedances, resolve_thresholds
from jaxtremes.models import families
from jaxtremes.numerics.blocks import block_labels
from jaxtremes.numerics.compiling import on_all_cores
from jaxtremes.numerics.data import check_choice, checked_table
from jaxtremes.numerics.status import Status
from jaxtremes.report.checks import Counts, check, count_exceedances
from jaxtremes.report.event import Event, parse_event
from jaxtremes.report.headline import Candidate, Headline, choose

# Slowest first, so that the cores finish together.
FAMILIES = ("HuslerReiss", "BetaScaled", "MaxLinear", "ChiSquared", "Logistic", "OneFactorGamma")
_MAX_CHI_SQUARED_COLUMNS = 10
_MAX_HUSLER_REISS_COLUMNS = 70
_MAX_FACTOR_COLUMNS = 70
_MAX_BETA_TERMS = 20_000
# With fewer complete rows than this share, a TPDM of those alone would not describe the table.
_MIN_COMPLETE_SHARE = 0.9

Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Options:
    quantile: float = 0.95
    event: str | None = None
    at_least: int | None = None
    lower: bool = False
    block: int | None = None
    models: Sequence[str] | None = None


@dataclass(frozen=True)
class Analysis:
    """``candidates`` are in the order of CLIC. ``truth`` is the event's probability where the data are simulated."""

    source: str
    reading: Reading
    options: Options
    event: Event
    observed: int
    margins: pd.DataFrame
    tpdm: pd.DataFrame
    tpdm_note: str
    counts: Counts
    candidates: list[Candidate]
    left_out: dict[str, str]
    headline: Headline
    warnings: list[str]
    truth: float | None = None


def _too_costly(table: pd.DataFrame, quantile: float) -> dict[str, str]:
    dim, reasons = table.shape[1], {}
    terms = int((dim - 1) * table.count().sum() * (1 - quantile))
    if terms > _MAX_BETA_TERMS:
        reasons["BetaScaled"] = (
            f"its likelihood would need about {terms:,} integrals a step (limit {_MAX_BETA_TERMS:,})"
        )
    for name, limit in (("ChiSquared", _MAX_CHI_SQUARED_COLUMNS), ("HuslerReiss", _MAX_HUSLER_REISS_COLUMNS)):
        if dim > limit:
            reasons[name] = f"it has a parameter for each of {dim * (dim - 1) // 2} pairs (limit {limit} columns)"
    complete = len(table.dropna())
    if dim > _MAX_FACTOR_COLUMNS:
        reasons["MaxLinear"] = f"each replicate factorises a matrix of {dim} columns (limit {_MAX_FACTOR_COLUMNS})"
    elif complete < _MIN_COMPLETE_SHARE * len(table) or complete * (1 - quantile) < 2 * dim:
        reasons["MaxLinear"] = f"its TPDM would rest on only {complete * (1 - quantile):.0f} complete extreme rows"
    return reasons


def _candidate(name: str, table: pd.DataFrame, options: Options, event: Event, counts: Counts) -> Candidate:
    method = "tpdm" if name == "MaxLinear" else "pairwise"
    fitted = fit(getattr(families, name), table, quantile=options.quantile, method=method, block=options.block)
    if not fitted.converged:
        return Candidate(name, fitted, None, None, [])
    levels = {column: event.sign * level for column, level in event.levels.items()}
    answer = Estimate(*map(float, fitted.probability(levels, event.count)))
    model = fitted.model.subset([table.columns.get_loc(column) for column in levels])
    expected = np.asarray(model.exceedance_probability(counts.rates, event.count))
    if not np.isfinite([*answer, *expected]).all():
        return Candidate(name, fitted, None, None, ["it gives no valid probability for this event"])
    return Candidate(name, fitted, answer, check(counts, expected), model._caveats())


def _margins(candidate: Candidate, table: pd.DataFrame, sign: int) -> pd.DataFrame:
    margins: Any = candidate.fit.margins
    errors: Any = candidate.fit.margins_stderr
    columns = {
        "threshold": sign * np.asarray(margins.threshold),
        "exceedances": (table > np.asarray(margins.threshold)).sum(),
        "scale": margins.scale,
        "scale_stderr": errors.scale,
        "shape": margins.shape,
        "shape_stderr": errors.shape,
        "missing": table.isna().sum(),
    }
    return pd.DataFrame({name: np.asarray(column) for name, column in columns.items()}, table.columns)


def _dependence(table: pd.DataFrame, quantile: float) -> tuple[pd.DataFrame, str]:
    complete = table.dropna()
    if len(complete) >= _MIN_COMPLETE_SHARE * len(table):
        return tpdm(complete, quantile=quantile), f"from the {len(complete)} complete rows"
    matrix = tpdm(table, quantile=quantile, method="pairwise")
    return matrix.fillna(0), f"pair by pair, since only {len(complete)} rows are complete"


def _warnings(candidates: list[Candidate], margins: pd.DataFrame, event: Event, counts: Counts) -> list[str]:
    found = []
    for candidate in candidates:
        found += [f"{candidate.name} is not used for the answer: {caveat}." for caveat in candidate.caveats]
        if not candidate.fit.converged:
            found.append(f"{candidate.name} could not be fitted: {candidate.fit.status.explanation}.")
        elif candidate.check and candidate.contradicted:
            level = np.argmax(candidate.check.contradicted)
            places = [f"the {event.quantile(q):.4g} quantiles" for q in counts.quantiles] + ["the event's levels"]
            found.append(
                f"The data contradict {candidate.name}: at {places[level]} it expects "
                f"{candidate.check.expected[level]:.3g} joint exceedances, and {counts.observed[level]} were observed."
            )
    if len(event.levels) > 1 and counts.observed.max() < 5:
        found.append("The record holds almost no such joint exceedances at any level, so the check says little.")
    used = margins.loc[list(event.levels)]
    excess = event.sign * (pd.Series(event.levels) - used["threshold"])
    for columns, fault in (
        (excess < 0, "the event's level is not beyond the threshold, where the models were fitted; lower --quantile"),
        (used["shape"] * excess <= -used["scale"], "the event's level is beyond the end of the fitted tail"),
        (used["shape"] < -0.5, Status.IRREGULAR.explanation),
    ):
        if columns.any():
            found.append(f"For {', '.join(map(str, used.index[columns]))}, {fault}.")
    return found


def analyze(source: str, reading: Reading, options: Options, progress: Progress) -> Analysis:
    table = -reading.table if options.lower else reading.table
    checked = checked_table(table)
    if table.shape[1] < 2:
        raise ValueError(f"a joint extreme needs at least 2 columns, but {source} gives only {table.columns[0]!r}")
    event = parse_event(options.event, reading.table, options.at_least, options.lower)
    check_exceedances(checked, resolve_thresholds(checked.values, checked.names, None, options.quantile))
    for name in options.models or ():
        check_choice("--models", name, sorted(FAMILIES))
    block_labels(options.block, len(table))
    left_out = {} if options.models else _too_costly(table, options.quantile)
    names = [name for name in FAMILIES if name in (options.models or FAMILIES) and name not in left_out]

    x, levels = table[list(event.levels)].to_numpy(), event.sign * np.array(list(event.levels.values()))
    counts = count_exceedances(x, levels, event.count, options.quantile)
    waiting = list(names)

    def run(name: str) -> Candidate:
        candidate = _candidate(name, table, options, event, counts)
        waiting.remove(name)
        progress(f"Fitting {', '.join(waiting)}", len(names) - len(waiting), len(names))
        return candidate

    progress(f"Fitting {', '.join(waiting)}", 0, len(names))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the fit of")  # reported below, with the rest
        warnings.filterwarnings("ignore", r"\d+ rows have missing cells")  # the table of models says so
        candidates = on_all_cores(run, names)
    candidates.sort(key=lambda candidate: (not candidate.fit.converged, np.nan_to_num(candidate.clic, nan=np.inf)))
    headline = choose(candidates, counts)
    margins = _margins(candidates[0], table, event.sign)
    return Analysis(
        source,
        reading,
        options,
        event,
        int(((x > levels).sum(axis=1) >= event.count).sum()),
        margins,
        *_dependence(table, options.quantile),
        counts,
        candidates,
        left_out,
        headline,
        reading.doubts + _warnings(candidates, margins, event, counts),
    )
