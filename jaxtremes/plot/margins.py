"""Plots of one fitted margin against its data."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator
from scipy.special import betaincinv

from jaxtremes.core.arrays import as_float, bucket
from jaxtremes.core.data import as_table, check_finite, check_positive, column_positions
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.core.status import Status
from jaxtremes.core.types import Data, Numbers
from jaxtremes.inference.covariates.mixture import PeaksMixture
from jaxtremes.inference.likelihood.censoring import censoring_of
from jaxtremes.inference.results.answers import Answers, remembered_per_year
from jaxtremes.inference.results.laws import law_of
from jaxtremes.inference.short_records.answers import counts_years, plotted_maxima
from jaxtremes.inference.solution import Fitted
from jaxtremes.margins.semiparametric import Margins
from jaxtremes.plot.style import BLUE, GREY, INK, axes, band, legend, plain


def _column(fit: Any, column: Any) -> tuple[int, float, float]:
    """The column's position in a fit; its threshold, which is −∞ for block maxima; and the least rate of exceeding."""
    if not isinstance(fit, Answers) or fit._solution.status.ndim:
        raise TypeError("fit must be one result of jx.fit or jx.posterior; take fits[i] from a batch")
    if (status := Status(int(fit._solution.status))) >= Status.NOT_CONVERGED:
        raise ValueError(f"the fit has no estimate: {status.explanation}")
    if not (law := law_of(fit._solution.fitted)).has_tail:
        raise ValueError('ranks have no fitted tail to draw; fit with margins="gpd"')
    dim = len(fit.observed)
    if column is None and dim > 1:
        raise ValueError(f"the fit has {dim} columns; choose one with column=")
    position = 0 if column is None else column_positions([column], fit.columns, dim, "column")[0]
    if isinstance(law, PeaksMixture):
        highest, level = map(float, law.start())
        return position, highest, np.exp(-level)
    if isinstance(margins := fit._solution.fitted.margins, Margins) and censoring_of(fit._settings).has_threshold:
        return position, float(np.ravel(margins.threshold)[position]), float(np.min(margins.rate))
    return position, -np.inf, 1.0


def _largest_first(fit: Answers, data: Any, position: int, threshold: float) -> tuple[np.ndarray, int]:
    """The column's values above the threshold, and how many values it has in all."""
    table = as_table(data)
    check_finite(table)
    table = plotted_maxima(fit._settings, table, fit.rows, float(remembered_per_year(table)))
    dim = table.values.shape[1]
    if dim == 1:
        position = 0
    elif fit.columns is not None and table.names is not None:
        position = column_positions([fit.columns[position]], table.names, dim, "the fit")[0]
    elif dim != len(fit.observed):
        raise ValueError(f"data must be one series, or have the fit's {len(fit.observed)} columns; got {dim}")
    values = np.asarray(table.values)[:, position]
    if not (values > threshold).any():
        raise ValueError(f"data has no values above the fit's threshold {threshold:g}")
    return np.sort(values[values > threshold])[::-1], int((values == values).sum())


def _named(label: str, fit: Answers, position: int) -> str:
    return label if fit.columns is None else f"{label} of {plain(fit.columns[position])}"


@compiled
def _beyond(fitted: Fitted, thresholds: Any, levels: Any) -> Any:
    law = law_of(fitted)
    return law.from_exponential(law.to_exponential(thresholds) + levels)


def qq(fit: Answers, data: Data, *, column: Hashable = None, ax: Axes | None = None) -> Axes:
    """The maxima, or the values above the threshold, against the fit's quantiles.

    The band holds each ordered value 95 times in 100 if the fitted law is the true one. ``column`` chooses among
    those of a dependence fit. A point mass at 0 is left out.
    """
    position, threshold, _ = _column(fit, column)
    values, _ = _largest_first(fit, data, position, threshold)
    fitted = fit._solution.fitted
    if fitted.zeros is not None and np.ravel(fitted.zeros)[position]:
        values, fitted = values[values != 0], dataclasses.replace(fitted, zeros=None)
    size = len(values)
    ranks = np.minimum(np.arange(1, bucket(size) + 1), size)
    survival = np.hstack([ranks / (size + 1), *(betaincinv(ranks, size + 1 - ranks, p) for p in (0.975, 0.025))])
    start = np.full(len(fit.observed), threshold)
    found = np.asarray(_beyond(fitted, as_float(start), as_float(-np.log(survival)[:, None])))
    expected, lower, upper = found[:, position].reshape(3, -1)[:, :size]
    ax = axes(ax, (4.4, 4.0))
    ax.plot(expected, values, "o", color=BLUE, markersize=3.5, label="observed", zorder=3)
    ax.plot(expected[[0, -1]], expected[[0, -1]], color=INK, linewidth=1, label="perfect fit")
    limits = ax.get_ylim()
    band(ax, expected, lower, upper, GREY, "95% band")
    ax.set(xlabel="Fitted quantile", ylabel=_named("Observed quantile", fit, position), ylim=limits)
    legend(ax, loc="upper left")
    return ax


def return_levels(
    fit: Answers,
    data: Data | None = None,
    per_year: float = 1.0,
    *,
    column: Hashable = None,
    periods: Numbers | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """``fit.return_level`` against the period in years, with its interval, at ``per_year`` rows a year.

    The r-th largest of the n values in ``data`` is drawn at (n + 1)/r rows. ``periods`` run by default to ten times
    the record or more. ``column`` chooses among those of a dependence fit, and ``options`` go to ``return_level``.
    """
    position, threshold, rate = _column(fit, column)
    check_positive("per_year", per_year)
    if periods is None:
        years = 100 if counts_years(fit._settings) else int(fit.observed[position]) / per_year
        longest = 10 ** np.ceil(np.log10(10 * years))
        periods = np.geomspace(1.02 / rate / per_year, longest, 32)
    periods = np.sort(np.asarray(periods).ravel())
    found = fit.return_level(periods, per_year, **options)
    value, lower, upper = (np.reshape(part, (len(periods), -1))[:, position] for part in found)
    ax = axes(ax)
    ax.plot(periods, value, color=BLUE, label="fitted")
    if data is not None:
        values, size = _largest_first(fit, data, position, threshold)
        seen = (size + 1) / np.arange(1, len(values) + 1) / per_year
        ax.plot(seen, values, "o", color=INK, markersize=3, label="observed", zorder=3)
    bottom, top = ax.get_ylim()
    # A heavy tail's interval would flatten the curve, so it may run off the edge.
    reach = bottom - (top - bottom) / 2, top + (top - bottom) / 2
    ends = np.clip([lower, upper], *reach)
    # The axes cut the band, so that it has no false plateau if they are widened later.
    drawn = np.clip([lower, upper], bottom - 100 * (top - bottom), top + 100 * (top - bottom))
    band(ax, periods, drawn[0], drawn[1], BLUE, f"{100 * options.get('confidence', 0.95):g}% interval")
    ax.set(xscale="log", xlabel="Return period (years)", ylabel=_named("Return level", fit, position))
    ax.set_ylim(np.nanmin([bottom, *ends[0]]), np.nanmax([top, *ends[1]]))
    ax.xaxis.set_major_locator(LogLocator(subs=(1,) if periods[-1] > 50 * periods[0] else (1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:,.10g}")
    ax.xaxis.set_minor_formatter("")
    legend(ax, loc="upper left")
    return ax
