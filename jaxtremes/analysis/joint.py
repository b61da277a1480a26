"""The analysis of several columns: margins, dependence, several families, their checks and one answer."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes.analysis.checks import check, check_tail
from jaxtremes.analysis.event import Event, parse_event
from jaxtremes.analysis.headline import Candidate, Headline, choose
from jaxtremes.analysis.options import Options, Progress, check_length, check_tails, default_quantile
from jaxtremes.analysis.record import Record
from jaxtremes.analysis.serial import Episodes, Serial, drifts, episodes, exceeding, serial_dependence
from jaxtremes.core.compiling import on_all_cores
from jaxtremes.core.data import check_choice
from jaxtremes.core.results import Estimate
from jaxtremes.empirical.joint import Counts, count_exceedances
from jaxtremes.empirical.tpdm import tpdm
from jaxtremes.inference.fitting import fit
from jaxtremes.models.latent.beta_scaled import BetaScaled
from jaxtremes.models.latent.chi_squared import ChiSquared
from jaxtremes.models.latent.one_factor import OneFactorGamma
from jaxtremes.models.maxstable.husler_reiss import HuslerReiss
from jaxtremes.models.maxstable.logistic import Logistic
from jaxtremes.models.maxstable.max_linear import MaxLinear

# Slowest first, so that the cores finish together.
FAMILIES = {
    family.__name__: family for family in (HuslerReiss, BetaScaled, MaxLinear, ChiSquared, Logistic, OneFactorGamma)
}
_MAX_CHI_SQUARED_COLUMNS = 10
_MAX_HUSLER_REISS_COLUMNS = 70
_MAX_FACTOR_COLUMNS = 70
_MAX_BETA_TERMS = 20_000
# With fewer complete rows than this share, a TPDM of those alone would not describe the table.
_MIN_COMPLETE_SHARE = 0.9
_WANTED_EXCEEDANCES = 40


@dataclass(frozen=True)
class Analysis:
    """``candidates`` are in the order of CLIC. ``truth`` is the event's probability where the data are simulated."""

    record: Record
    quantile: float
    event: Event
    serial: Serial
    episodes: Episodes
    drifts: pd.DataFrame
    margins: pd.DataFrame
    tpdm: pd.DataFrame
    tpdm_note: str
    counts: Counts
    candidates: list[Candidate]
    left_out: dict[str, str]
    headline: Headline
    truth: float | None = None

    @property
    def signed(self) -> pd.DataFrame:
        return self.event.sign * self.record.table

    @property
    def probability(self) -> Estimate:
        return self.headline.probability

    @property
    def events_a_row(self) -> Estimate:
        return self.episodes.rescaled(self.probability, 1)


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
    elif complete < _MIN_COMPLETE_SHARE * len(table):
        reasons["MaxLinear"] = f"its TPDM needs complete rows, and only {complete / len(table):.0%} are"
    elif complete * (1 - quantile) < 2 * dim:
        reasons["MaxLinear"] = f"its TPDM would rest on only {complete * (1 - quantile):.0f} complete extreme rows"
    return reasons


def fit_options(name: str, quantile: float, block: int | None) -> dict[str, Any]:
    return (
        {"quantile": quantile}
        | ({"method": "tpdm"} if name == "MaxLinear" else {})
        | ({"block": block} if block else {})
    )


def _candidate(name: str, table: pd.DataFrame, options: dict[str, Any], event: Event, counts: Counts) -> Candidate:
    fitted = fit(FAMILIES[name], table, **options)
    if not fitted.converged:
        return Candidate(name, fitted, None, None, [])
    answer = Estimate(*map(float, fitted.probability(event.signed_levels(), event.count)))
    model = fitted.model.subset([table.columns.get_loc(column) for column in event.levels])
    expected = np.asarray(model.exceedance_probability(counts.rates, event.count))
    if not np.isfinite([*answer, *expected]).all():
        return Candidate(name, fitted, None, None, ["it gives no valid probability for this event"])
    return Candidate(name, fitted, answer, check(counts, expected), model._caveats())


def _margins(candidate: Candidate, table: pd.DataFrame, sign: int) -> pd.DataFrame:
    margins: Any = candidate.fit.margins
    errors: Any = candidate.fit.margins_stderr
    tails = np.column_stack([margins.threshold, margins.scale, margins.shape])
    columns = {
        "threshold": sign * tails[:, 0],
        "exceedances": (table > tails[:, 0]).sum(),
        "scale": margins.scale,
        "scale_stderr": errors.scale,
        "shape": margins.shape,
        "shape_stderr": errors.shape,
        "missing": table.isna().sum(),
    }
    checks = [check_tail(values, *tail) for values, tail in zip(table.to_numpy().T, tails, strict=True)]
    fitted = pd.DataFrame({name: np.asarray(column) for name, column in columns.items()}, table.columns)
    return fitted.join(pd.DataFrame(checks, table.columns))


def _dependence(table: pd.DataFrame, quantile: float) -> tuple[pd.DataFrame, str]:
    complete = table.dropna()
    if len(complete) >= _MIN_COMPLETE_SHARE * len(table):
        return tpdm(complete, quantile=quantile), f"from the {len(complete):,} complete rows"
    matrix = tpdm(table, quantile=quantile, method="pairwise")
    return matrix.fillna(0), f"pair by pair, since only {len(complete):,} rows are complete"


def analyze_table(record: Record, options: Options, progress: Progress) -> Analysis:
    options.refuse("several columns; choose one with --columns for its return levels", "period")
    for name in options.models or ():
        check_choice("--models", name, sorted(FAMILIES))
    event = parse_event(options.event, record.table, options.at_least, options.lower)
    table = event.sign * record.table
    if options.quantile is None:
        check_length(table)
    quantile = options.quantile or default_quantile(table, _WANTED_EXCEEDANCES)
    check_tails(table, quantile)
    left_out = {} if options.models else _too_costly(table, quantile)
    names = [name for name in FAMILIES if name in (options.models or FAMILIES) and name not in left_out]

    used = table[list(event.levels)]
    above = exceeding(used, quantile)
    serial = serial_dependence(record, above, options)
    levels = list(event.signed_levels().values())
    counts = count_exceedances(used.to_numpy(), event.count, quantile, serial.block, levels)
    waiting = list(names)

    def run(name: str) -> Candidate:
        candidate = _candidate(name, table, fit_options(name, quantile, serial.block), event, counts)
        waiting.remove(name)
        progress(f"Fitting {', '.join(waiting)}", len(names) - len(waiting), len(names))
        return candidate

    progress(f"Fitting {', '.join(waiting)}", 0, len(names))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the fit of")  # the report says so, with the rest
        warnings.filterwarnings("ignore", r"\d+ rows have missing cells")  # the table of models says so
        candidates = on_all_cores(run, names)
    candidates.sort(key=lambda candidate: (not candidate.fit.converged, np.nan_to_num(candidate.clic, nan=np.inf)))
    headline = choose(candidates, counts)
    return Analysis(
        record,
        quantile,
        event,
        serial,
        episodes(record, event, serial.run),
        drifts(record, above, serial.block),
        _margins(candidates[0], table, event.sign),
        *_dependence(table, quantile),
        counts,
        candidates,
        left_out,
        headline,
    )
