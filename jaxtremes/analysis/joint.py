"""The analysis of several columns: margins, dependence, several families, their checks and one answer."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from jaxtremes.analysis.checks import check, check_tail
from jaxtremes.analysis.event import Event, parse_event
from jaxtremes.analysis.headline import Candidate, Headline, choose
from jaxtremes.analysis.options import Options, Question, check_length, check_tails, default_quantile, refuse
from jaxtremes.analysis.record import Record
from jaxtremes.analysis.serial import Episodes, Serial, drifts, episodes, exceeding, serial_dependence
from jaxtremes.core.blocks import block_labels
from jaxtremes.core.compiling import on_all_cores
from jaxtremes.core.data import check_choice
from jaxtremes.core.progress import Progress
from jaxtremes.core.results import Estimate
from jaxtremes.core.wording import option
from jaxtremes.empirical.joint import Counts, count_exceedances
from jaxtremes.empirical.tpdm import tpdm
from jaxtremes.inference.fitting import fit
from jaxtremes.inference.results.fit import Fit
from jaxtremes.models.latent.beta_scaled import BetaScaled
from jaxtremes.models.latent.chi_squared import ChiSquared
from jaxtremes.models.latent.one_factor import OneFactorGamma
from jaxtremes.models.maxstable.husler_reiss import HuslerReiss
from jaxtremes.models.maxstable.logistic import Logistic
from jaxtremes.models.maxstable.max_linear import MaxLinear

Result = TypeVar("Result")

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
class TableFit:
    """What is fitted once, and serves every event. The ``block`` was chosen for the first event's columns."""

    record: Record
    options: Options
    quantile: float
    block: int | None
    fits: dict[str, Fit]
    left_out: dict[str, str]
    tpdm: pd.DataFrame
    tpdm_note: str

    def answer(self, question: Question, progress: Progress) -> "TableAnalysis":
        return _answer(self, question, progress)


@dataclass(frozen=True)
class TableAnalysis:
    """``candidates`` are in the order of CLIC. ``wanted_block`` is the one that this event's columns call for.
    ``truth`` is the event's probability where the data are simulated."""

    fitted: TableFit
    event: Event
    serial: Serial
    wanted_block: int | None
    episodes: Episodes
    drifts: pd.DataFrame
    margins: pd.DataFrame
    counts: Counts
    candidates: list[Candidate]
    headline: Headline
    truth: float | None = None

    @property
    def record(self) -> Record:
        return self.fitted.record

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


def _fit_options(name: str, quantile: float, block: int | None) -> dict[str, Any]:
    return (
        {"quantile": quantile}
        | ({"method": "tpdm"} if name == "MaxLinear" else {})
        | ({"block": block} if block else {})
    )


def _candidate(name: str, fitted: Fit, table: pd.DataFrame, event: Event, counts: Counts) -> Candidate:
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


def _event(record: Record, options: Options, question: Question) -> Event:
    refuse(f"several columns; choose one with {option('columns')} for its return levels", period=question.period)
    return parse_event(question.event, record.table, question.at_least, options.lower)


def _each_family(work: Callable[[str], Result], names: list[str], verb: str, progress: Progress) -> list[Result]:
    waiting = list(names)

    def run(name: str) -> Result:
        result = work(name)
        waiting.remove(name)
        progress(f"{verb} {', '.join(waiting)}", len(names) - len(waiting), len(names))
        return result

    progress(f"{verb} {', '.join(waiting)}", 0, len(names))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the fit of")  # the report says so, with the rest
        warnings.filterwarnings("ignore", r"\d+ rows have missing cells")  # the table of models says so
        return on_all_cores(run, names)


def fit_table(record: Record, options: Options, first: Question, progress: Progress) -> TableFit:
    for name in options.models or ():
        check_choice(option("models"), name, sorted(FAMILIES))
    event = _event(record, options, first)
    table = event.sign * record.table
    if options.quantile is None:
        check_length(table)
    quantile = options.quantile or default_quantile(table, _WANTED_EXCEEDANCES)
    check_tails(table, quantile)
    left_out = {} if options.models else _too_costly(table, quantile)
    names = [name for name in FAMILIES if name in (options.models or FAMILIES) and name not in left_out]
    block = serial_dependence(record, exceeding(table[list(event.levels)], quantile), options).block
    block_labels(block, len(table))  # refuses blocks that are too long, before any work

    def run(name: str) -> Fit:
        return fit(FAMILIES[name], table, **_fit_options(name, quantile, block))

    fits = dict(zip(names, _each_family(run, names, "Fitting", progress), strict=True))
    return TableFit(record, options, quantile, block, fits, left_out, *_dependence(table, quantile))


def _answer(fitted: TableFit, question: Question, progress: Progress) -> TableAnalysis:
    record, quantile, event = fitted.record, fitted.quantile, _event(fitted.record, fitted.options, question)
    table = event.sign * record.table
    used = table[list(event.levels)]
    above = exceeding(used, quantile)
    serial = serial_dependence(record, above, fitted.options)
    levels = list(event.signed_levels().values())
    counts = count_exceedances(used.to_numpy(), event.count, quantile, fitted.block, levels)

    def run(name: str) -> Candidate:
        return _candidate(name, fitted.fits[name], table, event, counts)

    candidates = _each_family(run, list(fitted.fits), "Checking", progress)
    candidates.sort(key=lambda candidate: (not candidate.fit.converged, np.nan_to_num(candidate.clic, nan=np.inf)))
    headline = choose(candidates, counts)
    return TableAnalysis(
        fitted,
        event,
        replace(serial, block=fitted.block),
        serial.block,
        episodes(record, event, serial.run),
        drifts(record, above, serial.block),
        _margins(candidates[0], table, event.sign),
        counts,
        candidates,
        headline,
    )
