"""Why a single data set cannot be fitted, in words. In a batch, the solvers give the same reasons as a status."""

from typing import Any

import numpy as np

from jaxtremes.core.arrays import is_concrete
from jaxtremes.core.data import Table, check_finite, check_values
from jaxtremes.core.warn import warn
from jaxtremes.empirical.hyperplane import is_flat
from jaxtremes.empirical.independence import warn_if_independent
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.treatments.base import outside_own_margins
from jaxtremes.margins.regression import Covariates
from jaxtremes.margins.thresholds import MIN_SAMPLE, check_exceedances
from jaxtremes.numerics.linalg import centred


def check_series(table: Table, thresholds: Any) -> None:
    """For a GPD above each column's threshold or, without those, a GEV."""
    check_values(table)
    if thresholds is not None:
        return check_exceedances(table, thresholds)
    counts = (~np.isnan(table.values)).sum(axis=0)
    for j in np.flatnonzero(counts < MIN_SAMPLE):
        raise ValueError(f"{table.column(j)} has too few values: {counts[j]}, where a fit needs {MIN_SAMPLE}")


def check_covariates(table: Table, thresholds: Any, covariates: Covariates) -> None:
    if not is_concrete(table.values, thresholds):
        return
    seen = ~np.isnan(table.values)
    for row, j in np.argwhere(np.isnan(covariates.values) & seen)[:1]:
        raise ValueError(
            f"the covariate {covariates.terms[j][1]!r} is missing in row {row}, where the data are not; fill it in, or "
            "set the data there to NaN"
        )
    count, needed = (
        (seen if thresholds is None else table.values > thresholds).sum(),
        MIN_SAMPLE + len(covariates.terms),
    )
    if count < needed:
        raise ValueError(f"{table.column(0)} has too few values to fit: {count}, where these covariates need {needed}")
    if count == seen.sum() and "rate" in dict(covariates.terms):
        raise ValueError("every value exceeds the threshold, so the rate cannot vary; fit the whole series")


def check_sample(table: Table, thresholds: Any, settings: Settings) -> None:
    x = table.values
    if not is_concrete(x, thresholds):
        return
    if settings.censoring == "outside":
        return _check_exceedance_rows(table, thresholds)
    if x.shape[1] == 1:
        return check_series(table, thresholds)
    check_values(table)
    if settings.censoring == "none":
        for j in np.flatnonzero((x > thresholds).sum(axis=0) < MIN_SAMPLE):
            raise ValueError(f"{table.column(j)} has too few maxima: a fit needs {MIN_SAMPLE} above their median")
    check_exceedances(table, thresholds, varied=settings.margins != "ranks")
    seen = ~np.isnan(x)
    shared = seen.T.astype(x.dtype) @ seen.astype(x.dtype) - np.diag(seen.sum(axis=0))
    for j in np.flatnonzero(~shared.any(axis=1)):
        raise ValueError(f"{table.column(j)} shares no row with any other column, so its dependence is unknown")
    if settings.margins == "model":
        lowest = np.fmin.reduce(x)
        for j in np.flatnonzero(outside_own_margins(lowest, thresholds, settings)):
            raise ValueError(
                f"{table.column(j)} holds {lowest[j]:g} where it is not censored, but the model's own margins are "
                "positive; use other margins"
            )
    if settings.method not in ("pairwise", "full"):
        _check_complete_rows(table, thresholds, settings)
    elif settings.censoring != "none":
        _warn_if_only_extremes(x > thresholds)


def _warn_if_only_extremes(above: np.ndarray) -> None:
    """Even independent columns would leave many rows below every threshold."""
    if above.any(axis=1).all() and len(above) * np.prod(1 - above.mean(axis=0)) > 7:
        warn(
            "every row passes a threshold, as declustered peaks do, so the dependence will come out too weak; fit the "
            "whole record, with block= for serial dependence"
        )


def _check_complete_rows(table: Table, thresholds: Any, settings: Settings) -> None:
    x = table.values[~np.isnan(table.values).any(axis=1)]
    passing = (x > thresholds).any(axis=1).sum()
    if passing < (needed := max(MIN_SAMPLE, x.shape[1] * (settings.method == "score"))):
        raise ValueError(
            f"too few complete rows pass a threshold: {passing}, where method={settings.method!r} needs {needed}. "
            'Lower the threshold, or use method="pairwise"'
        )
    if settings.method == "pareto":
        check_pareto_rows(table, thresholds)
    if settings.method == "limit" and passing == len(x):
        raise ValueError(
            "every row passes a threshold, so the margins cannot be told from the dependence. Raise the thresholds; "
            'or, for rows that are already Pareto exceedances, fit Pareto(model) with margins="model"'
        )
    if settings.method == "hyperplane":
        warn_if_independent(table)


def _check_outside(table: Table, corner: Any) -> None:
    inside = np.flatnonzero((table.values <= corner).all(axis=1))
    if len(inside):
        raise ValueError(
            f"{len(inside)} rows, the first of them row {inside[0]}, lie inside the threshold box, where the model has "
            "no mass; keep only the rows in which some column exceeds its threshold"
        )


def _check_whole(table: Table) -> None:
    missing = np.isnan(table.values)
    for row, j in np.argwhere(missing & ~missing.all(axis=1, keepdims=True))[:1]:
        raise ValueError(f"{table.column(j)} is missing in row {row}, but this likelihood needs complete rows")


def check_pareto_rows(table: Table, thresholds: Any, *, complete: bool = False) -> None:
    if is_concrete(table.values, thresholds):
        if np.min(thresholds) < 1:
            raise ValueError(f"threshold must be at least 1 on the standard Pareto scale; got {np.min(thresholds):g}")
        _check_outside(table, 1)
        if complete:
            _check_whole(table)


def _check_exceedance_rows(table: Table, thresholds: Any) -> None:
    """The conditions of Ho and Dombry's Theorem 3.12."""
    check_finite(table)
    _check_whole(table)
    for row, j in np.argwhere(table.values <= 0)[:1]:
        raise ValueError(f"{table.column(j)} holds {table.values[row, j]:g} in row {row}, but the model is positive")
    _check_outside(table, thresholds)
    log_z = np.log(table.values[~np.isnan(table.values[:, 0])])
    rows, dim = log_z.shape
    if rows < dim:
        raise ValueError(f"too few rows for the estimate to exist: {rows}, where {dim} columns need at least {dim}")
    if is_flat(np.linalg.eigvalsh(centred(np.cov(log_z.T)))[1:]):
        raise ValueError(
            "the estimate does not exist: some contrast of the columns' logarithms is the same in every row, as when "
            "one column is a multiple of another; leave one out"
        )


def warn_of_incomplete_rows(x: Any, settings: Settings) -> None:
    if settings.method in ("pairwise", "full") or settings.censoring == "outside" or not is_concrete(x):
        return
    if count := (np.isnan(x).any(axis=-1) & ~np.isnan(x).all(axis=-1)).sum():
        warn(
            f"{count} rows have missing cells, and count only towards the margins, since method={settings.method!r} "
            'needs every column; method="pairwise" uses them'
        )
