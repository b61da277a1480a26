"""Sorting and ranking of columns: by NumPy where the data are concrete, by JAX where they are traced."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtremes.core.arrays import backend, is_concrete
from jaxtremes.core.runtime.threads import on_all_cores
from jaxtremes.core.types import AnyArray

_BLOCK_CELLS = 2**17


def observed_count(x: AnyArray) -> Any:
    """The values that are not missing, in each column of (..., n, d)."""
    return (x == x).sum(axis=-2)


def running_count(mask: Array) -> Array:
    """``cumsum`` of booleans along the last axis. Counting bits in words is several times faster on a CPU."""
    size, bit = mask.shape[-1], np.arange(32, dtype=np.uint32)
    padded = jnp.pad(mask, [(0, 0)] * (mask.ndim - 1) + [(0, -size % 32)]).reshape(*mask.shape[:-1], -1, 32)
    words = (padded.astype(np.uint32) << bit).sum(axis=-1, dtype=np.uint32, keepdims=True)
    totals = jax.lax.population_count(words)
    counts = jnp.cumsum(totals, axis=-2, dtype=np.uint32) - totals + jax.lax.population_count(words << (31 - bit))
    return counts.reshape(*mask.shape[:-1], -1)[..., :size].astype(np.int32)


def sort_columns(x: AnyArray) -> Any:
    """Each column of (..., n, d) in ascending order, with NaN last."""
    xp = backend(x)
    return xp.swapaxes(xp.sort(xp.swapaxes(x, -1, -2).copy(), axis=-1), -1, -2)


def column_quantiles(ordered: AnyArray, p: AnyArray | float) -> Any:
    """Linearly interpolated quantiles of sorted columns (..., n, d), ignoring NaN; one p for all or for each."""
    xp = backend(ordered, p)
    last = xp.maximum(observed_count(ordered) - 1, 0)
    position = p * last
    below = xp.floor(position).astype(int)
    low, high = (
        xp.take_along_axis(ordered, index[..., None, :], axis=-2)[..., 0, :]
        for index in (below, xp.minimum(below + 1, last))
    )
    with np.errstate(invalid="ignore"):
        return xp.where(high > low, low + (position - below) * (high - low), low).astype(ordered.dtype)


def rank_bounds(x: AnyArray) -> tuple[Any, Any]:
    """For each cell of (..., n, d), how many values in its column are smaller, and how many are not larger."""
    xp = backend(x)
    columns = xp.swapaxes(x, -1, -2).copy()
    order = xp.argsort(columns, axis=-1)
    ordered = xp.take_along_axis(columns, order, axis=-1)
    position = xp.arange(columns.shape[-1], dtype=np.int32)
    changes = ordered[..., 1:] != ordered[..., :-1]
    edge = xp.ones((*changes.shape[:-1], 1), bool)
    starts = xp.where(xp.concatenate([edge, changes], axis=-1), position, 0)
    ends = xp.where(xp.concatenate([changes, edge], axis=-1), position + 1, len(position))
    if xp is np:
        bounds = np.maximum.accumulate(starts, axis=-1), np.minimum.accumulate(ends[..., ::-1], axis=-1)[..., ::-1]
        unsorted = np.empty((2, *order.shape), np.int32)
        for target, bound in zip(unsorted, bounds, strict=True):
            np.put_along_axis(target, order, bound, axis=-1)
        smaller, not_larger = unsorted
    else:
        last = order.ndim - 1
        smaller, not_larger = (
            jnp.put_along_axis(jnp.zeros_like(bound), order, bound, axis=-1, inplace=False)
            for bound in (jax.lax.cummax(starts, last), jax.lax.cummin(ends, last, reverse=True))
        )
    return xp.swapaxes(smaller, -1, -2), xp.swapaxes(not_larger, -1, -2)


def rank_survival(x: AnyArray, bounds: tuple[AnyArray, AnyArray] | None = None) -> Any:
    """1 − rank/(count + 1), with ranks averaged over ties and NaN kept."""
    smaller, not_larger = rank_bounds(x) if bounds is None else bounds
    twice = (2 * (observed_count(x)[..., None, :] + 1)).astype(x.dtype)
    return backend(x, bounds).where(x == x, (twice - (smaller + not_larger + 1).astype(x.dtype)) / twice, np.nan)


def weighted_survival(x: Array, bounds: tuple[Array, Array], weights: Array) -> Array:
    """``rank_survival`` of (n, d) where each row counts ``weights`` (n,) times; it needs no new sort."""

    def of_column(values: Array, smaller: Array, not_larger: Array) -> Array:
        at_rank = jnp.zeros(len(values) + 1).at[smaller].add(jnp.where(jnp.isnan(values), 0, weights))
        from_rank = jnp.cumsum(at_rank[::-1])[::-1]
        survival = (from_rank[smaller] + from_rank[not_larger] + 1) / (2 * from_rank[0] + 2)
        return jnp.where(jnp.isnan(values), jnp.nan, survival)

    return jax.vmap(of_column, 1, 1)(x, *bounds)


def of_rank_survival(function: Callable[[Any], Any], x: Any) -> Any:
    """``function(rank_survival(x))`` for a table (n, d). Without ties or gaps, all columns share one set of values."""
    if not is_concrete(x) or not is_concrete(
        values := function(np.arange(len(x), 0, -1, dtype=x.dtype) / (len(x) + 1))
    ):
        return function(rank_survival(x))
    result, width = np.empty(x.shape[::-1], x.dtype), max(_BLOCK_CELLS // len(x), 8)

    def fill(start: int) -> None:
        columns, target = np.ascontiguousarray(x[:, start : start + width].T), result[start : start + width]
        ordered = np.sort(columns, axis=1)
        if (ordered[:, 1:] > ordered[:, :-1]).all():
            np.put_along_axis(target, np.argsort(columns, axis=1), values, axis=1)
        else:
            target[:] = function(rank_survival(columns.T)).T

    on_all_cores(fill, range(0, x.shape[1], width))
    return result.T
