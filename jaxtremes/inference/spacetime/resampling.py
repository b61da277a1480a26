"""Resamples for the bootstrap, in which rows that were not neighbours in time do not become so."""

import numpy as np
from jax import Array
from jaxtyping import Int

from jaxtremes.core.blocks import resample_rows
from jaxtremes.core.data import Table
from jaxtremes.core.types import Blocks
from jaxtremes.inference.solution import Fitted
from jaxtremes.inference.spacetime.clock import ticks_of
from jaxtremes.inference.spacetime.plan import is_timeless, lag_and_block


def spaced_rows(
    key: Array, fitted: Fitted, table: Table, replicates: int, block: Blocks | None
) -> Int[np.ndarray, "replicates m"]:
    """``resample_rows``, with the number n for an empty row wherever time jumps. Blocks are the fit's by default."""
    rows = len(table.values)
    if is_timeless(fitted.model):
        return resample_rows(key, rows, replicates, block)
    ticks = ticks_of(table)
    lag, length = lag_and_block(fitted.model, table.values, getattr(fitted.margins, "threshold", None), ticks)
    picks = resample_rows(key, rows, replicates, length if block is None else block)
    follows = (np.diff(picks) == 1) & (picks[:, 1:] < rows)
    if 2 * follows.sum() < (picks < rows).sum():
        raise ValueError("blocks this short leave few rows that follow each other; use longer ones, or leave block out")
    steps = np.where(follows, np.minimum(np.diff(np.append(ticks, 0)[picks]), lag + 1), lag + 1)
    places = np.pad(np.where(picks[:, 1:] < rows, steps, 1), ((0, 0), (1, 0))).cumsum(axis=1)
    spaced = np.full((replicates, places.max() + 1), rows)
    np.put_along_axis(spaced, places, picks, axis=1)
    return spaced
