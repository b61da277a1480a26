"""Before a fit: which pairs it takes, how much room they need, and the blocks for its errors."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.spatial.distance import pdist, squareform

from jaxtremes.core.arrays import as_float, bucket, is_concrete
from jaxtremes.core.runtime.memory import check_memory
from jaxtremes.core.types import Names
from jaxtremes.inference.likelihood.sample import Sample
from jaxtremes.inference.methods.base import capacity_for
from jaxtremes.inference.options import Request, pair_weights
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.spacetime import clock
from jaxtremes.inference.spacetime.terms import OTHER_TERMS, Links
from jaxtremes.models.sites import in_plane
from jaxtremes.models.spacetime.space_time_gamma import SpaceTimeGamma

_NEIGHBOURS = 24
# The default lag lies in this range. It is the least for traced data, which cannot be looked at.
_LEAST_LAG, _MOST_LAG = 2, 8
_CHUNK_TERMS, _CHUNK_ROWS, _SCALED_COST = 2**12, 2**18, 16


class Plan(NamedTuple):
    """What the fits of a batch share. ``capacity`` bounds the exceedances of a site. Unless the blocks were given,
    errors come from all blocks of the length ``window``, and ``labels`` holds one set of those."""

    model: SpaceTimeGamma
    settings: Settings
    links: tuple[Links, ...]
    capacity: int
    labels: Array | None
    window: Array | None

    def cells(self) -> int:
        cost = 1 if self.model.index is None else _SCALED_COST
        return cost * sum(links.lags.size * (links.room + OTHER_TERMS + self.capacity) for links in self.links)

    def pair_weights(self) -> Array:
        """A matrix (d, d) for each lag. At lag 0 it is that of any other pairwise fit, which makes them comparable."""
        weights = jnp.zeros((1 + (self.model.max_lag or 0), self.model.dim, self.model.dim))
        for links in self.links:
            weights = weights.at[links.lags, links.sites[..., 0], links.sites[..., 1]].add(links.weights)
        return weights.at[0].add(weights[0].T)


def _plane(model: SpaceTimeGamma) -> np.ndarray:
    if not is_concrete(model.coordinates, model.origin):
        raise TypeError("a fit chooses its pairs by the coordinates, so they cannot be traced; keep them out of jit")
    return np.asarray(in_plane(model.coordinates, model.origin), float)


def chosen_distance(model: SpaceTimeGamma) -> float:
    """The model's own, or that within which a site has about ``_NEIGHBOURS`` others."""
    if model.max_distance is not None or model.dim == 1:
        return model.max_distance or 0.0
    return float(np.sort(pdist(_plane(model)))[: _NEIGHBOURS * model.dim // 2][-1])


def _site_weights(model: SpaceTimeGamma, names: Names, request: Request) -> np.ndarray:
    """Of each pair of sites (d, d), at every lag. A site with itself has 1."""
    # Pairs that are equally far apart but for rounding stay together.
    distances, given = squareform(pdist(_plane(model))), pair_weights(request.pairs, request.weights, names, model.dim)
    is_near = (
        distances <= (np.inf if given is not None and model.max_distance is None else chosen_distance(model)) * 1.00001
    )
    weights = is_near * (1.0 if given is None else given + np.eye(model.dim))
    if model.dim > 1 and not np.triu(weights, 1).any():
        raise ValueError(
            f"max_distance={model.max_distance:g} leaves no pair of sites; the closest are "
            f"{distances[distances > 0].min():.4g} apart"
        )
    return weights


def _links(weights: np.ndarray, lags: range, room: int, cost: int, rows: int) -> Links:
    """From the pairs' ``weights`` (lags, d, d)."""
    lag, *sites = np.nonzero(weights[lags])
    count, size = len(lag), max(min(_CHUNK_TERMS // (cost * (room + OTHER_TERMS)), _CHUNK_ROWS // rows), 1)
    chunks = -(-count // size)
    places = np.arange(chunks * -(-count // chunks)).reshape(chunks, -1)
    lag, first, second = np.stack([lag + lags[0], *sites]).astype(np.int32)[:, np.minimum(places, count - 1)]
    kept = as_float(weights[lag, first, second] * (places < count))
    return Links(jnp.asarray(np.stack([first, second], axis=-1)), jnp.asarray(lag), kept, room, lags[0] > 0)


def _check(model: SpaceTimeGamma, settings: Settings) -> None:
    if model.dim == 1 and {("range",), ("velocity",)} & set(settings.free):
        raise ValueError("one site says nothing of a range or a velocity; for one series fit SpaceTimeGamma(None)")
    if model.max_lag == 0 and ({("duration",), ("velocity",)} & set(settings.free) or model.dim == 1):
        raise ValueError("max_lag=0 says nothing of a duration or a velocity; raise it, or give duration=None")


def lag_and_block(model: SpaceTimeGamma, x: Any, thresholds: Any, ticks: np.ndarray) -> tuple[int, int]:
    """The model's ``max_lag`` or its default, and the default length of a block."""
    if not is_concrete(x, thresholds):
        lags, rows = _LEAST_LAG, x.shape[-2]
    else:
        lags = clock.memory(np.asarray(x), np.asarray(thresholds), ticks, _plane(model))
        rows = int((~np.isnan(x).all(axis=-1)).sum(axis=-1).max())
    lag = min(max(lags, _LEAST_LAG), _MOST_LAG) if model.max_lag is None else model.max_lag
    return lag, clock.block_length(max(lags, lag), rows)


def is_timeless(model: SpaceTimeGamma) -> bool:
    """Whether a fit takes no lagged pair, so that the rows may come in any order."""
    return model.max_lag == 0 or (model.max_lag is None and model.duration is None)


def make_plan(
    model: SpaceTimeGamma, sample: Sample, settings: Settings, names: Names, request: Request, labels: Any
) -> tuple[Plan, np.ndarray]:
    """With the rows (..., 2, lags, n) that are each lag after and before each row."""
    _check(model, settings)
    x, rows, lag, window = sample.x, sample.x.shape[-2], 0, None
    ticks = clock.padded_ticks(None if is_timeless(model) else request.records, rows)
    if not is_timeless(model):
        lag, length = lag_and_block(model, x, sample.thresholds, ticks)
        if lag >= rows // 8:
            raise ValueError(f"max_lag={lag} is too long for this record; use a smaller one, or a longer record")
        if labels is None:
            labels, window = (np.arange(rows) // length).astype(np.int32), jnp.asarray(length, jnp.int32)
    steps = np.stack([clock.rows_after(ticks, sign * np.arange(lag + 1)) for sign in (1, -1)], axis=-3)
    near, capacity = _site_weights(model, names, request), capacity_for(x, sample.thresholds)
    weights = np.stack([np.triu(near, 1), *[near] * lag])

    def room(lags: range) -> int:
        if not is_concrete(x, sample.thresholds):
            return capacity
        above = np.asarray(x > sample.thresholds[..., None, :])
        return bucket(max(int((clock.joint_counts(above, steps[..., 0, k, :]) * (weights[k] > 0)).max()) for k in lags))

    # Lagged pairs need less room, and under Beta-scaling another formula; but a second group takes seconds to compile.
    is_split = lag > 0 and model.dim > 1 and not (request.alone and model.index is None)
    kinds = [range(1), range(1, lag + 1)] if is_split else [range(int(model.dim == 1), lag + 1)]
    links = tuple(_links(weights, lags, room(lags), 1 if model.index is None else _SCALED_COST, rows) for lags in kinds)
    pairs = sum(group.lags.size for group in links)
    held = 3 * sum(group.lags.size * (group.room + OTHER_TERMS) for group in links)
    check_memory(held, f"a fit of {pairs:,} pairs", "lower max_distance or max_lag, or raise the threshold")
    plan = Plan(model._with(max_lag=lag, _names=None), settings, links, capacity, labels, window)
    return plan, np.broadcast_to(steps, (*x.shape[:-2], *steps.shape[-3:]))
