"""From the arguments of ``fit``, ``fit_batch``, ``bootstrap`` and ``posterior`` to a ``ShortRecord``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxtremes.core.arrays import backend, is_concrete
from jaxtremes.core.data import Table, as_numbers, check_choice, check_positive
from jaxtremes.core.types import Numbers
from jaxtremes.inference.options import is_a
from jaxtremes.inference.results.answers import remembered_per_year
from jaxtremes.inference.results.point_mass import set_zeros_apart
from jaxtremes.inference.short_records.history import Historical, ShortRecord, as_history
from jaxtremes.inference.short_records.likelihoods import METHODS, AnnualMaxima, PointProcess, RLargest, is_mostly_peaks
from jaxtremes.margins.distributions import GEV
from jaxtremes.margins.thresholds import resolve_thresholds

Periods = Historical | Sequence[Historical]


def _periods(historical: Periods | None) -> list[Historical]:
    if historical is None:
        return []
    periods: list[Any] = list(historical) if isinstance(historical, list | tuple) else [historical]
    if not all(isinstance(period, Historical) for period in periods):
        raise TypeError(f"historical must be a jx.Historical(years, level, ...) or a list of them; got {historical!r}")
    return periods


def _dated_rows(table: Table) -> float:
    """The rows in a year by the dates, or NaN."""
    return rows if (rows := float(remembered_per_year(table))) > 0 else np.nan


def _per_year(method: AnnualMaxima, table: Table, per_year: Numbers | None) -> Any:
    batch, dated = table.values.shape[:-2], _dated_rows(table) if per_year is None else np.nan
    if not method.counts_years:
        if abs(dated - 1) > 0.01:
            raise ValueError(
                f"each row must be a year, but by the dates a year has {dated:.5g}; take jx.block_maxima or "
                'jx.largest_events of the series, or fit it with method="point_process"'
            )
        return np.ones(batch)
    if per_year is None and np.isnan(dated):
        raise ValueError(
            'method="point_process" needs per_year=, the rows in a year of observation, for a batch and for data '
            "without regular dates: 365.25 for days, or the per_year of jx.decluster for its peaks"
        )
    rows = as_numbers(dated if per_year is None else per_year, "per_year")
    check_positive("per_year", rows)
    if rows.shape not in ((), batch):
        raise ValueError(f"per_year must be a number, or one for each series of a batch; got shape {rows.shape}")
    return backend(rows).broadcast_to(rows, batch)


def _is_dry(method: AnnualMaxima, x: Any, zeros: bool | None) -> Any:
    check_choice("zeros", zeros, [None, True, False])
    if zeros:
        raise ValueError('zeros=True cannot be combined with historical=, "r_largest" or "point_process"')
    # Under a threshold, zeros are only time observed.
    counts = set_zeros_apart(GEV, x.reshape(*x.shape[:-2], -1, 1), False if method.counts_years else zeros)[1]
    if x.ndim == 2 and is_concrete(counts) and counts.any():
        raise ValueError(
            f"the data hold {abs(counts[0])} zeros, a point mass that historical= and the r largest cannot have. Fit "
            'the maxima alone, or the whole series by method="point_process"; zeros=False takes 0 as any other value'
        )
    return counts[..., 0] != 0


def short_record(
    model: object,
    table: Table,
    method: str | None,
    historical: Periods | None,
    per_year: Numbers | None,
    zeros: bool | None,
) -> ShortRecord | None:
    """None for any other fit. The table's values may be a batch."""
    periods = _periods(historical)
    if per_year is not None and method != PointProcess.name:
        raise ValueError('per_year is for method="point_process"; for other fits, give it to return_level')
    if not periods and method not in (RLargest.name, PointProcess.name):
        return None
    if not is_a(model, GEV):
        raise ValueError('historical=, "r_largest" and "point_process" fit the GEV of annual maxima; pass jx.GEV')
    check_choice("with historical=, method", method, [None, "full", RLargest.name, PointProcess.name])
    chosen, x = METHODS.get(str(method), AnnualMaxima()), table.values
    history = as_history(periods, x.shape[:-2])
    return ShortRecord(history, _per_year(chosen, table, per_year), _is_dry(chosen, x, zeros), bool(periods))


def resampling_options(table: Table, options: Mapping[str, Any]) -> dict[str, Any]:
    """What resamples of the rows, which have no dates, need beside ``options``."""
    if _periods(options.get("historical")):
        raise ValueError('the bootstrap does not resample historical floods; use interval="profile" or jx.posterior')
    if options.get("method") != PointProcess.name:
        return {}
    thresholds = resolve_thresholds(table.values, table.names, options.get("threshold"), options.get("quantile"))
    if is_mostly_peaks(table.values[:, 0], thresholds[0]):
        raise ValueError(
            "the bootstrap of a point process needs the whole series, but most of these rows are peaks, whose number "
            'would hardly vary; use interval="profile" or jx.posterior'
        )
    return {"per_year": _per_year(PointProcess(), table, options.get("per_year"))}
