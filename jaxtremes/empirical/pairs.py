"""Means over each pair of columns' own extreme rows, in memory that grows with the data and not with the pairs."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtremes.core.arrays import as_float, is_concrete, map_in_chunks
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.core.runtime.threads import on_all_cores
from jaxtremes.core.types import AnyArray
from jaxtremes.empirical.angles import top_weights
from jaxtremes.margins.hill import top_count

# A function of two columns' values and of the sum of their powers, between 0 and 1, on NumPy or JAX arrays.
Statistic = Callable[[AnyArray, AnyArray, AnyArray], Any]
_BLOCK_CELLS = 2**18


def pair_means(
    first: AnyArray,
    second: AnyArray | None,
    k: int | None,
    quantile: float,
    statistic: Statistic,
    gap: int | None = None,
    power: float = 1,
) -> tuple[Any, Any, Any, Any]:
    """For each column of ``first`` (n, p) with each of ``second`` (n, q), or with each other if that is None: the
    statistic's mean over the rows of largest sum, the smallest of those sums, their number, and that of all rows seen.

    The sums are of the values to this ``power``. With ``gap``, a run of such rows less than that far apart counts
    once, at its peak.
    """
    other = first if second is None else second
    if is_concrete(first, other) and not np.isnan(first.sum() + other.sum()):
        sizes: AnyArray = np.full((first.shape[1], other.shape[1]), len(first))
    else:
        sizes = ((first == first).astype(first.dtype).T @ (other == other).astype(first.dtype)).astype(int)
    counts = top_count(sizes + (sizes == 0) * len(first), k, quantile)
    if gap is None and is_concrete(first, other, counts, power):

        def of_powers(a: AnyArray, b: AnyArray, total: AnyArray) -> AnyArray:
            return statistic(a, b, total) if power == 1 else statistic(a ** (1 / power), b ** (1 / power), total)

        ours = np.asarray(first) ** power
        theirs = ours if second is None else np.asarray(second) ** power
        return *_pruned(ours, theirs, np.asarray(counts), of_powers, second is None), counts, sizes
    return *_by_sorting(as_float(first), as_float(other), jnp.asarray(counts), statistic, gap, power), counts, sizes


def _cluster_peaks(radius: Array, chosen: Array, gap: int) -> Array:
    time = jnp.arange(len(radius))
    previous = jnp.append(-gap, jax.lax.cummax(jnp.where(chosen, time, -gap))[:-1])
    cluster = jnp.cumsum(chosen & (time - previous >= gap))
    peak = chosen & (radius == jax.ops.segment_max(jnp.where(chosen, radius, 0), cluster, len(radius) + 1)[cluster])
    return as_float(peak) / jnp.maximum(jax.ops.segment_sum(as_float(peak), cluster, len(radius) + 1)[cluster], 1)


@compiled
def _by_sorting(
    first: Array, second: Array, counts: Array, statistic: Statistic, gap: int | None, power: float
) -> tuple[Array, Array]:
    def entry(pair: tuple[Array, Array]) -> tuple[Array, Array]:
        a, b = first[:, pair[0]], second[:, pair[1]]
        radius = jax.lax.stop_gradient(a**power + b**power)
        weights = top_weights(radius, counts[pair])
        # The other rows are replaced before any arithmetic, or their NaN would reach the gradient.
        a, b = jnp.where(weights > 0, a, 1), jnp.where(weights > 0, b, 1)
        total = a**power + b**power
        cut = jnp.where(weights > 0, total, jnp.inf).min()
        if gap is not None:
            weights = _cluster_peaks(radius, weights > 0, gap)
        return weights @ statistic(a, b, total) / weights.sum(), cut

    pairs = tuple(jnp.indices(counts.shape).reshape(2, -1))
    means, cuts = map_in_chunks(entry, pairs, max(_BLOCK_CELLS // len(first), 1))
    return means.reshape(counts.shape), cuts.reshape(counts.shape)


class _Columns:
    """Columns (p, n + 1) that end in a spare row, with each one's rows above its ``floor`` (p,), at most ``room``.

    A missing value is −∞, which keeps its row out of every pair that it is in.
    """

    def __init__(self, values: np.ndarray, room: int) -> None:
        size = len(values)
        self.values = np.full((values.shape[1], size + 1), -np.inf, values.dtype)
        np.fmax(values.T, -np.inf, out=self.values[:, :size])
        top = np.argpartition(self.values, size - room, axis=1)[:, size - room :]
        largest = np.take_along_axis(self.values, top, axis=1)
        self.floor = largest[:, 0]
        self.top = np.sort(np.where(largest > largest[:, :1], top, size)[:, 1:], axis=1)
        self.own = np.take_along_axis(self.values, self.top, axis=1)


def _block(
    ours: _Columns, theirs: _Columns, rows: slice, columns: slice, counts: np.ndarray, statistic: Statistic
) -> tuple[np.ndarray, np.ndarray]:
    """A row among a pair's largest sums is among the largest of one of its columns, so only those are looked at."""
    room, first_own, second_own = ours.top.shape[1], ours.own[rows, None], theirs.own[columns]
    second = theirs.values[columns].take(ours.top[rows], axis=1, mode="wrap").swapaxes(0, 1)
    first = ours.values[rows].take(theirs.top[columns], axis=1, mode="wrap")
    radius = np.empty((*counts.shape, 2, room), first.dtype)
    np.add(first_own, second, out=radius[:, :, 0])
    np.add(first, second_own, out=radius[:, :, 1])
    # A row among the largest of both columns must count once.
    radius[:, :, 1] *= first <= ours.floor[rows, None, None]
    flat, place = radius.reshape(*counts.shape, -1), 2 * room - counts[..., None]
    ordered = np.partition(flat, place.min(), axis=-1) if place.min() == place.max() else np.sort(flat, axis=-1)
    cuts = np.take_along_axis(ordered, place, axis=-1)
    floors = np.maximum(cuts, np.finfo(cuts.dtype).tiny)
    with np.errstate(invalid="ignore", divide="ignore"):
        halves = statistic(first_own, second, radius[:, :, 0]), statistic(first, second_own, radius[:, :, 1])

    def totals(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        chosen = chosen.reshape(radius.shape)
        sums = [np.einsum("ijm,ijm->ij", half, chosen[:, :, side]) for side, half in enumerate(halves)]
        return sums[0] + sums[1], np.bitwise_count(np.packbits(chosen.reshape(flat.shape), axis=-1)).sum(
            axis=-1, dtype=int
        )

    for half in halves:
        np.fmin(np.fmax(half, 0, out=half), 1, out=half)
    total, found = totals(flat >= floors)
    # Rows tied at the cut share what is left of the count.
    if (spare := np.maximum(found - counts, 0)).any():
        at_cut, ties = totals(flat == floors)
        total -= spare * at_cut / np.maximum(ties, 1)
    return total / np.where(found > 0, found - spare, np.nan), cuts[..., 0]


def _pruned(
    first: np.ndarray, second: np.ndarray, counts: np.ndarray, statistic: Statistic, symmetric: bool
) -> tuple[np.ndarray, np.ndarray]:
    means, cuts = np.zeros((2, *counts.shape), first.dtype)
    waiting = np.triu(np.ones(counts.shape, bool)) if symmetric else np.ones(counts.shape, bool)
    # On equal scales a pair's k-th largest sum is about twice a column's k-th value, so few more than k rows will do.
    room = int(1.1 * counts.max()) + 10
    while waiting.any():
        room = min(room, len(first))
        ours = _Columns(first, room)
        theirs = ours if symmetric else _Columns(second, room)
        side = max(int(np.sqrt(_BLOCK_CELLS / (2 * room))), 1)
        corners = np.unique(np.argwhere(waiting) // side, axis=0) * side

        def run(corner: np.ndarray, ours: _Columns = ours, theirs: _Columns = theirs, side: int = side) -> None:
            place = slice(corner[0], corner[0] + side), slice(corner[1], corner[1] + side)
            means[place], cuts[place] = _block(ours, theirs, *place, counts[place], statistic)

        on_all_cores(run, corners)
        # Where the rows left out could have reached the cut, look again at more of them.
        waiting &= (cuts <= ours.floor[:, None] + theirs.floor) & (room < len(first))
        room *= 3
    if symmetric:
        means, cuts = (np.where(np.tri(len(m), k=-1, dtype=bool), m.T, m) for m in (means, cuts))
    return means, cuts
