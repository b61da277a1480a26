"""Peaks of one column, each with what the others reached a little before or after."""

from collections.abc import Hashable
from datetime import timedelta

import numpy as np
import pandas as pd

from jaxtremes.core.data import check_count, column_positions
from jaxtremes.core.types import Data
from jaxtremes.core.warn import warn
from jaxtremes.margins.dated.declustering import Declustered, Run, decluster
from jaxtremes.margins.dated.timeline import Timeline, as_timeline, instants

# A larger share of gaps in the peaks' windows is spoken of.
_MOST_GAPS = 0.1


def _edge(timeline: Timeline, rows: np.ndarray, lag: Run, sign: int) -> np.ndarray:
    """The first row within a lag before each of these, or the first beyond a lag after."""
    if not isinstance(lag, str | timedelta | np.timedelta64):
        check_count("window", lag, 0)
        if timeline.ticks is None:
            raise ValueError(f'{timeline.irregularity()}, so give window as a duration, such as "2D"')
        clock, reach = timeline.ticks, lag
    elif timeline.dates is None:
        raise ValueError(f"window={lag!r} is a duration, but data has no dates; give a number of rows")
    else:
        duration = pd.NaT if str(lag).isdigit() else pd.to_timedelta(lag, errors="coerce")
        if not duration >= pd.Timedelta(0):
            raise ValueError(f'window must be a number of rows or a duration, such as "36h" or "2D"; got {lag!r}')
        clock = instants(timeline.dates.tz_localize(None) if (timeline.step or 0) >= 1 else timeline.dates)
        reach = duration.to_timedelta64()
    return np.searchsorted(clock, clock[rows] + sign * reach, "left" if sign < 0 else "right")


def _edges(timeline: Timeline, rows: np.ndarray, window: Run | tuple[Run, Run]) -> np.ndarray:
    """Where the window around each of some rows starts and stops, (rows, 2)."""
    lags = window if isinstance(window, tuple | list) else (window, window)
    if len(lags) != 2:
        raise ValueError(f"window must be one lag, or (before, after); got {window!r}")
    return np.column_stack([_edge(timeline, rows, lags[0], -1), _edge(timeline, rows, lags[1], 1)])


def _window_counts(marks: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """How many of each column's marks (n, d) lie in each window."""
    return np.diff(np.pad(marks.cumsum(axis=0), ((1, 0), (0, 0)))[edges], axis=1)[:, 0]


def window_maxima(
    timeline: Timeline, values: np.ndarray, rows: np.ndarray, window: Run | tuple[Run, Run]
) -> np.ndarray:
    """Each column's largest of the ``values`` (n, d), in the window around each of some rows."""
    # Every second stretch lies between two windows.
    return np.fmax.reduceat(np.pad(values, ((0, 1), (0, 0))), _edges(timeline, rows, window).ravel())[::2]


def pair_peaks(
    data: Data,
    given: Hashable,
    *,
    threshold: float | None = None,
    quantile: float | None = None,
    run: Run = 1,
    window: Run | tuple[Run, Run] = 3,
    years: float | None = None,
) -> Declustered:
    """Each peak of one column, with the other columns' maxima in a window of time around it (Jane et al. 2020).

    This is for drivers that peak a few days apart, such as rain and surge. The maxima need not be simultaneous. A peak
    with nothing else observed in its window is left out, with a warning.

    Args:
        data: A table (n, d), indexed by date or in order of time.
        given: The column whose peaks are found, as by ``decluster``.
        threshold: Its threshold, in the data's units.
        quantile: The threshold as a probability instead.
        run: A cluster ends after so many steps with no exceedance, or after a duration such as "36h".
        window: The steps or the duration on either side of a peak, or (before, after). Absent dates count as steps.
        years: The time observed, where the dates do not tell it.

    Returns:
        ``peaks``, with a row at the time of each; the ``threshold``; and the ``years`` in which the given column was
        observed with another in its window, with the peaks ``per_year``.

    Example:
        ``jx.pair_peaks(table, "rain", quantile=0.98, run=3, window=(1, 2)).peaks``
    """
    timeline = as_timeline(data)
    table = timeline.table
    if (dim := table.values.shape[1]) < 2:
        raise ValueError("pair_peaks needs two or more columns; for a single series, use decluster")
    (column,) = column_positions([given], table.names, dim, "given")

    # A model's calendar is known only to its own labels.
    index = timeline.dates if timeline.dates is None or table.row_labels is None else table.row_labels
    series = pd.Series(table.values[:, column], index, name=given)
    alone = decluster(series, threshold=threshold, quantile=quantile, run=run, years=years)
    rows = series.index.get_indexer(pd.Series(alone.peaks).index)
    peaks = window_maxima(timeline, table.values, rows, window)
    peaks[:, column] = table.values[rows, column]

    if not (kept := (~np.isnan(peaks)).sum(axis=1) > 1).any():
        raise ValueError(f"no other column is observed near any peak of {table.column(column)}; widen the window")
    if not kept.all():
        warn(f"{(~kept).sum()} of {len(kept)} peaks are left out, since no other column is observed in their windows")
    observed, others = alone.years, ~np.isnan(np.delete(table.values, column, axis=1))
    edges = _edges(timeline, rows[kept], window)
    seen = _window_counts(others, edges)
    if (share := 1 - seen.sum() / (np.diff(edges) * (seen > 0)).sum()) > _MOST_GAPS:
        warn(f"{share:.0%} of the other values in the peaks' windows are missing, so their maxima are too low")
    if years is None and observed is not None:
        # The time in which a peak would have been kept.
        edges = _edges(timeline, np.flatnonzero(series.notna()), window)
        observed *= float(_window_counts(others, edges).any(axis=1).mean())
    form = table if table.row_labels is None else table._replace(row_labels=table.row_labels[rows[kept]])
    return Declustered(form.like_rows(peaks[kept]), alone.threshold, observed)
