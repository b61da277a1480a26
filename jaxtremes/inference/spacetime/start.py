"""A start for the search, from the counts of joint exceedances by pair and lag.

The likelihood is flat wherever no sets overlap, and can have a peak for each site that a storm might move to. So many
candidates are drawn from what the record shows, and the best are bred for some generations. That needs no slope.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxtremes.core.arrays import as_float, map_in_chunks
from jaxtremes.inference.spacetime.terms import OTHER_TERMS, Links, Terms
from jaxtremes.models.spacetime.space_time_gamma import SpaceTimeGamma, overlap_pair
from jaxtremes.parameters.chart import Chart
from jaxtremes.parameters.declared import replace

_PARENTS, _CANDIDATES, _GENERATIONS = 16, 192, 12
# Joint exceedances are counted at the thresholds, and so much higher: how fast they thin out tells the shape.
_HEIGHTS = np.array([0.0, 1.2])
_SHARES = 9
_CELLS = 2**16


def _counts(terms: Terms) -> tuple[Float[Array, "2 chunks size"], Float[Array, "2 chunks size"]]:
    """At each height: each pair's joint exceedances, and those that it would have at χ = 1."""
    heights = as_float(_HEIGHTS)[:, None, None]
    passed = (terms.joint - terms.thresholds[..., None]).min(axis=-2) >= heights[..., None]
    joint = (passed * terms.weights[..., OTHER_TERMS:]).sum(axis=-1)
    return joint, terms.seen * jnp.exp(-terms.thresholds.mean(axis=-1) - heights)


def _drawn(chart: Chart, groups: Sequence[tuple[Links, Terms]]) -> Float[Array, "candidates p"]:
    """The given values, and others that span the pairs' distances and lags. Their velocities are those of the lagged
    pairs that exceed together most often, slowed at random."""
    model, (links, terms) = chart.template, groups[-1]
    offsets, lags = links.offsets(model).reshape(-1, model.coordinates.shape[1]), links.lags.ravel()
    lengths = jnp.linalg.norm(offsets, axis=1)
    shortest, longest = lengths.min(where=lengths > 0, initial=np.inf), lengths.max()
    joint, most = _counts(terms)
    closest = jax.lax.top_k((joint[0] / jnp.maximum(most[0], 1)).ravel() * (lags > 0), max(len(lags) // 8, 1))[1]

    def candidate(draws: Array) -> Array:
        pick = closest[(draws[0] ** 2 * len(closest)).astype(int)]
        least = 0 if model.index is None or ("index",) in chart.free else model.index
        shape = least + 0.08 * 40 ** draws[1] if ("shape",) in chart.free else model.shape
        values = {
            "range": shortest / 2 * (8 * longest / shortest) ** draws[2],
            "duration": 1 + 0.1 * (30.0 * jnp.maximum(lags.max(), 1)) ** draws[3],
            "velocity": offsets[pick] / jnp.maximum(lags[pick], 1) * jnp.minimum(1.5 * draws[4], 1),
            "shape": shape,
            "index": shape * (0.3 + 0.65 * draws[5]),
            "anisotropy": 1 + 2 * draws[6] ** 2,
            "angle": np.pi * (draws[7] - 0.5),
        }
        return chart.to_search(replace(model, {path: as_float(values[path[0]]) for path in chart.free}))

    draws = as_float(np.random.default_rng(0).uniform(0, 0.999, (_CANDIDATES + _PARENTS - 1, 8)))
    return jnp.vstack([chart.to_search(model), jax.vmap(candidate)(draws)])


def find_start(chart: Chart, groups: Sequence[tuple[Links, Terms]]) -> Float[Array, " p"]:
    """In the search coordinates of the model's ``chart``."""
    counts = [_counts(terms) for _, terms in groups]
    levels, shares = groups[0][1].thresholds.mean() + as_float(_HEIGHTS), as_float(np.linspace(0, 1, _SHARES))

    def loss(point: Array) -> Array:
        """Poisson's, with log χ interpolated in the share that the sets have in common."""
        model: SpaceTimeGamma = chart.from_search(point)
        total = jnp.zeros(())
        for (links, _), (joint, most) in zip(groups, counts, strict=True):

            def log_chi(share: Array, level: Array, is_lagged: bool = links.is_lagged) -> Array:
                pair = overlap_pair(share, model.shape, model.index, is_lagged=is_lagged)._for_search()
                return pair.log_survival(level, level) + level

            table = jax.vmap(jax.vmap(log_chi, (0, None)), (None, 0))(shares, levels)
            place = links.shares(model) * (_SHARES - 1)
            below = jnp.clip(place.astype(int), 0, _SHARES - 2)
            found = table[:, below] + (place - below) * jnp.diff(table)[:, below]
            total += (most * jnp.exp(found) - joint * found).sum()
        return jnp.where(jnp.isnan(total), jnp.inf, total)

    def generation(points: Array, steps: Array) -> tuple[Array, None]:
        losses = map_in_chunks(loss, points, _CELLS // (sum(links.lags.size for links, _ in groups) + 1024))
        parents = points[jnp.argsort(losses)[:_PARENTS]]
        return jnp.vstack([parents, jnp.tile(parents, (_CANDIDATES // _PARENTS, 1)) + steps]), None

    points, rng = _drawn(chart, groups), np.random.default_rng(1)
    shape = (_GENERATIONS, _CANDIDATES, points.shape[1])
    steps = rng.normal(size=shape) * 0.01 * 50 ** rng.random(shape)
    best = jax.lax.scan(generation, points, as_float(steps))[0][0]
    return chart.to_search(chart.from_search(best))
