"""Which rows are neighbours in time, and how long the record's extremes are remembered. All in NumPy."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxtremes.core.data import Table, as_table
from jaxtremes.core.types import Data

_TRIED_LAGS = (1, 2, 3, 4, 5, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
_MOST_SITES, _FADED = 32, 0.2
_MEMORIES_A_BLOCK, _FEWEST_BLOCKS = 8, 30


def ticks_of(table: Table) -> Int[np.ndarray, " n"]:
    """Each row's time in steps, by its date or an increasing whole-number index. A gap skips numbers."""
    labels = table.row_labels if table.dates is None else table.dates
    if labels is None or len(labels) < 2:
        return np.arange(len(table.values))
    if labels.dtype.kind in "iu" and (steps := np.diff(labels.to_numpy().astype(np.int64))).min() > 0:
        return np.append(0, np.where(steps % steps.min(), len(labels), steps // steps.min()).cumsum())
    import pandas as pd

    from jaxtremes.margins.dated.timeline import as_timeline  # it needs pandas, which arrays do without

    timeline = as_timeline(pd.Series(0.0, labels))
    if timeline.dates is not None and not (labels.is_monotonic_increasing and labels.is_unique):
        raise ValueError("the rows must be in order of time, each date once; use data.sort_index(), and drop repeats")
    if timeline.ticks is None:
        raise ValueError(
            f"{timeline.irregularity()}, so rows have no lag; put them on a regular step with NaN for gaps, or fit "
            "SpaceTimeGamma(coordinates, duration=None)"
        )
    return timeline.ticks


def padded_ticks(records: Table | Data | None, rows: int) -> Int[np.ndarray, "*batch n"]:
    """For so many padded rows, of one table or of each in a list. Any other batch has consecutive rows."""
    if isinstance(records, Table):
        ticks = ticks_of(records)
        # No lag reaches across a gap as long as the record, so longer ones need not overflow the integers.
        steps = np.pad(
            np.minimum(np.diff(ticks), _TRIED_LAGS[-1] + rows // 8), (1, rows - len(ticks)), constant_values=1
        )
        return steps.cumsum()
    if isinstance(records, list | tuple):
        return np.stack([padded_ticks(as_table(item) if len(item) else None, rows) for item in records])
    return np.arange(rows)


def rows_after(ticks: Int[np.ndarray, "*batch n"], lags: Any) -> Int[np.ndarray, "*batch lags n"]:
    """The row that is each of the ``lags`` after each row, or n if there is none."""
    flat, rows = ticks.reshape(-1, ticks.shape[-1]), ticks.shape[-1]
    # Laid end to end, the tables of a batch need one search.
    line = flat + np.arange(len(flat))[:, None] * (flat.max() + np.abs(lags).max() + 1)
    wanted = line[:, None] + np.asarray(lags)[:, None]
    found = np.minimum(np.searchsorted(line.ravel(), wanted), line.size - 1)
    after = np.where(line.ravel()[found] == wanted, found % rows, rows).astype(np.int32)
    return after.reshape(*ticks.shape[:-1], -1, rows)


def joint_counts(flags: Bool[np.ndarray, "*batch n d"], after: Int[np.ndarray, "*batch n"]) -> Float[np.ndarray, "..."]:
    """How often each site is flagged in a row, and each site in the row ``after`` it: (..., d, d)."""
    values = np.concatenate([flags, np.zeros_like(flags[..., :1, :])], axis=-2).astype(np.float32)
    later = np.take_along_axis(values, np.broadcast_to(after, flags.shape[:-1])[..., None], axis=-2)
    return values[..., :-1, :].swapaxes(-1, -2) @ later


def memory(x: np.ndarray, thresholds: np.ndarray, ticks: np.ndarray, plane: np.ndarray) -> int:
    """The first lag at which extremal dependence is a fifth of that at lag 1, or is lost in noise.

    Storms move, so each site counts with the site that follows it most closely.
    """
    central = np.argsort(((plane - plane.mean(axis=0)) ** 2).sum(axis=1))[:_MOST_SITES]
    above, seen = (x > thresholds[..., None, :])[..., central], ~np.isnan(x[..., central])
    rates, first = above.sum(axis=-2) / np.maximum(seen.sum(axis=-2), 1), 0.0
    for lag in _TRIED_LAGS:
        after = rows_after(ticks, [lag])[..., 0, :]
        expected = joint_counts(seen, after) * rates[..., None] * rates[..., None, :]
        noise = np.sqrt(expected * (1 + 2 * np.log(len(central))))
        excess = (joint_counts(above, after) - expected - noise).max(axis=-1).mean()
        first = first or excess
        if excess <= _FADED * max(first, 0):
            break
    return lag


def block_length(lags: int, rows: int) -> int:
    """Rows for a block, if terms that are so many ``lags`` apart are still dependent."""
    return max(min(_MEMORIES_A_BLOCK * (lags + 1), rows // _FEWEST_BLOCKS), 1)
