"""The methods that fit the annual-maximum GEV to more than the annual maxima. Each lays its rows out as peaks."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxtremes.core.arrays import as_float, backend, is_concrete
from jaxtremes.core.data import Table
from jaxtremes.core.refusals import as_cases, value_refusals
from jaxtremes.core.status import Status, worst
from jaxtremes.core.types import AnyArray, Names
from jaxtremes.core.warn import warn
from jaxtremes.inference.influence import calibrated
from jaxtremes.inference.likelihood.censoring import MAXIMA, PARTIAL, censoring_of
from jaxtremes.inference.methods.base import Job, Method, capacity_for
from jaxtremes.inference.options import Request
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.solution import Fitted, Solution, outer_sum, signature
from jaxtremes.margins.distributions import GEV
from jaxtremes.margins.evidence import Evidence, fit_evidence
from jaxtremes.margins.likelihood import TailFit, sample_status
from jaxtremes.margins.thresholds import check_sample, resolve_thresholds
from jaxtremes.numerics.implicit import constant
from jaxtremes.parameters.declared import replace

_PATHS = (("loc",), ("scale",), ("shape",))
# So large a share of exceedances that follow another, beyond chance, raises a long period's rate by a quarter.
_CLUSTERED = 0.2


class Gauge(NamedTuple):
    """A record's ``series`` of maxima or of all values, and its ``peaks`` above ``floor``, with the row of each.
    For so many ``years`` no other peak passed the floor."""

    series: Float[AnyArray, "*batch n"]
    peaks: Float[AnyArray, "*batch m"]
    is_last: Bool[AnyArray, "*batch m"]
    rows: Int[AnyArray, "*batch m"]
    floor: Float[AnyArray, "*batch 1"]
    years: Float[AnyArray, "*batch 1"]


class Record(NamedTuple):
    """The ``evidence`` has the history's entries first, and then the gauge's."""

    evidence: Evidence
    series: Float[AnyArray, "*batch n"]
    rows: Int[AnyArray, "*batch m"]
    is_dry: Bool[AnyArray, "*batch"]


class _Problem(NamedTuple):
    model: GEV
    settings: Settings
    labels: Any


def is_mostly_peaks(series: AnyArray, threshold: AnyArray) -> Any:
    """Then the rows do not show how the number of peaks varies, and cannot be resampled or put in blocks."""
    return (threshold > -np.inf) & (2 * (series > threshold).sum() > (series == series).sum())


@dataclass(frozen=True)
class AnnualMaxima(Method):
    """With historical floods. Without them, the maxima go to ``SeriesLikelihood``."""

    name = "historical"
    title = "maximum likelihood"
    has_profile = True
    padded_dim = 1
    keeps_evidence = True
    takes_table: ClassVar[bool] = False

    def gauge(self, x: Any, names: Names, request: Request, per_year: Any) -> Gauge:
        if request.has_threshold:
            raise ValueError('maxima and the r largest take no threshold or quantile; method="point_process" does')
        xp, (*batch, size, r) = backend(x), x.shape
        ordered = -xp.sort(-x, axis=-1)
        is_last = np.arange(1, r + 1) == (x == x).sum(axis=-1, keepdims=True)
        rows = np.broadcast_to(np.arange(size, dtype=np.int32).repeat(r), (*batch, size * r))
        nothing = np.zeros((*batch, 1), x.dtype)
        peaks, is_last = ordered.reshape(rows.shape), is_last.reshape(rows.shape)
        return Gauge(ordered[..., 0], peaks, is_last, rows, nothing - np.inf, nothing)

    def prepare(self, model: GEV, x: Any, names: Names, request: Request, labels: np.ndarray | None) -> Job:
        assert request.short is not None
        request.refuse_pairs("one series")
        if request.covariates is not None:
            raise ValueError('covariates cannot be combined with historical=, "r_largest" or "point_process"')
        if x.shape[-1] > 1 and not self.takes_table:
            raise ValueError(
                f"this fit is of one series, but the data have {x.shape[-1]} columns; for several series use "
                'fit_batch, and for several events a year method="r_largest"'
            )
        history, per_year, is_dry, has_history = request.short
        gauge = self.gauge(x, names, request, per_year)
        parts = (
            (history.floods, gauge.peaks),
            (history.floods == history.floods, gauge.is_last),
            (history.low, np.full(gauge.floor.shape, -np.inf, x.dtype)),
            (history.high, gauge.floor),
            (history.years, gauge.years),
        )
        evidence = Evidence(*(backend(pair).concatenate(pair, axis=-1) for pair in parts))
        censoring = PARTIAL if has_history else MAXIMA
        settings = Settings(self.name, "model", censoring.name, request.free(model, with_marginal=True), False)
        record = Record(evidence, gauge.series, gauge.rows, is_dry)
        if labels is not None and x.ndim == 2 and is_concrete(record) and is_mostly_peaks(gauge.series, gauge.floor):
            raise ValueError("block= needs the whole series, but most of these rows are peaks; leave it out for those")
        thresholds = gauge.floor if request.has_threshold else None
        cells, kept = x.shape[-2] * x.shape[-1], evidence.shape[-1] + 48
        return Job(
            self, _Problem(model, settings, labels), record, settings, thresholds, cells, kept, evidence=evidence
        )

    def check(self, table: Table, thresholds: Any, settings: Settings) -> None:
        check_sample(self.as_series(table), thresholds)

    def solve(self, shared: _Problem, data: Record) -> Solution:
        return _solve(shared, data)

    def heading(self, settings: Settings) -> str:
        return self.title + ", with historical floods" * censoring_of(settings).has_threshold

    def explain(self, status: Status) -> str:
        return _EXPLANATIONS.get(status, status.explanation)


_EXPLANATIONS = {
    Status.NOT_CONVERGED: "no maximum was found, as when a short record's shape runs to -1; add data, or fix the shape",
    Status.INVALID_DATA: "the data hold infinities or a point mass at 0, or historical, per_year or block is at fault",
}


@dataclass(frozen=True)
class RLargest(AnnualMaxima):
    name = "r_largest"
    title = "the likelihood of the r largest"
    takes_table = True

    def as_series(self, table: Table) -> Table:
        # An infinite value of either sign stays in sight, to be refused.
        x, xp = table.values, backend(table.values)
        maxima = xp.where((x == -np.inf).any(axis=-1, keepdims=True), -np.inf, -xp.sort(-x, axis=-1)[..., :1])
        return table._replace(values=maxima, names=None, is_series=True)


@dataclass(frozen=True)
class PointProcess(AnnualMaxima):
    name = "point_process"
    title = "the point-process likelihood"
    counts_years = True

    def gauge(self, x: Any, names: Names, request: Request, per_year: Any) -> Gauge:
        floor = resolve_thresholds(x, names, request.threshold, request.quantile)
        xp, series = backend(x, floor), x[..., 0]
        rows = xp.argsort(~(series > floor), axis=-1, stable=True)[..., : capacity_for(x, floor)].astype(np.int32)
        peaks = xp.take_along_axis(series, rows, axis=-1)
        years = ((series == series).sum(axis=-1).astype(x.dtype) / per_year)[..., None]
        return Gauge(series, xp.where(peaks > floor, peaks, np.nan), np.zeros(rows.shape, bool), rows, floor, years)

    def check(self, table: Table, thresholds: Any, settings: Settings) -> None:
        super().check(table, thresholds, settings)
        x = table.values[:, 0]
        above = x > thresholds[0]
        count, following = above.sum(), (above[1:] & above[:-1]).sum()
        chance = count**2 / (x == x).sum()
        if following - chance > max(_CLUSTERED * count, 3 * np.sqrt(chance) + 2):
            warn(
                f"{following / count:.0%} of the exceedances directly follow another, yet each counts as an event, so "
                "the levels are too high; fit the peaks of jx.decluster, with its threshold and per_year"
            )

    def as_series(self, table: Table) -> Table:
        if table.row_labels is None and table.dates is None:
            return table
        import pandas as pd

        return table._replace(row_labels=pd.RangeIndex(len(table.values), name="year"), dates=None)

    def notes(self, solution: Solution) -> list[str]:
        return ["the GEV is that of the annual maximum"]


METHODS = {method.name: method for method in (AnnualMaxima(), RLargest(), PointProcess())}


def choose(model: GEV, request: Request) -> Method:
    return METHODS.get(str(request.method), AnnualMaxima())


def _sandwich(record: Record, fit: TailFit, index: np.ndarray, labels: Array) -> Array:
    """The covariance, with the gauge's rows in blocks and each historical year on its own."""
    evidence, seen = record.evidence, ~jnp.isnan(record.series)[:, None]
    of_peaks, of_years = (scores[:, index] for scores in evidence.scores(fit.estimate))
    of_floods, of_gauge = jnp.split(of_peaks, [len(of_peaks) - len(record.rows)])
    by_row = jnp.zeros((len(seen), len(index))).at[record.rows].add(of_gauge)
    # Centring stands for the threshold's term, which is the same in every row.
    by_row = jnp.where(seen, by_row - by_row.mean(axis=0, where=seen), 0)
    scores = jnp.vstack([by_row, of_floods, (jnp.sqrt(evidence.years)[:, None] * of_years)[:-1]])
    inverse = fit.inverse_information[np.ix_(index, index)]
    of_rows, of_history = jnp.split(calibrated(scores @ inverse, inverse), [len(seen)])
    return outer_sum(of_rows, labels) + outer_sum(of_history, None)


def _solve(shared: _Problem, record: Record) -> Solution:
    (model, settings, labels), evidence, series = shared, record.evidence, as_float(record.series)
    free, floor = tuple(path in settings.free for path in _PATHS), evidence.high[-1]
    is_faulty = record.is_dry | jnp.isinf(evidence.peaks).any() | ~(evidence.years >= 0).all()
    problem = worst(
        (jnp.array(True), sample_status(series, series > floor)),
        *as_cases(value_refusals(series)),
        (is_faulty | ((labels is not None) & is_mostly_peaks(series, floor)), Status.INVALID_DATA),
    )
    fit = fit_evidence(evidence, jnp.stack([model.loc, model.scale, model.shape]), free, problem > 0)
    status, blank = jnp.where(problem > 0, problem, fit.status), jnp.where(problem > 0, jnp.nan, 0)

    index = np.flatnonzero(free)
    covariance, penalty = fit.inverse_information[np.ix_(index, index)], as_float(len(index))
    if labels is not None:
        independent, covariance = covariance, _sandwich(constant(record), constant(fit), index, labels)
        penalty = jnp.trace(jnp.linalg.solve(independent, covariance))
    units = jnp.stack([fit.estimate[1], fit.estimate[1], 1])[index]
    # The peaks come last, where their padding does not count.
    data = jnp.concatenate([evidence.low, evidence.high, evidence.years, evidence.peaks])
    return Solution(
        Fitted(replace(model, dict(zip(_PATHS, fit.estimate + blank, strict=True))), None),
        jnp.where(status == Status.CONVERGED, constant(covariance * units[:, None] * units), jnp.nan),
        jnp.full(len(index), status),
        fit.log_likelihood + blank,
        constant(penalty),
        status,
        (~jnp.isnan(series)).sum()[None],
        None,
        signature(data, labels, None),
    )
