"""Neighbourhood selection: a lasso of each column on the others, among the rows where one root column is extreme."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxtremes.core.arrays import as_float, by_precision
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.core.types import AnyArray
from jaxtremes.numerics.linalg import clip_eigenvalues


class Path(NamedTuple):
    """For each of l penalties, up to s predictors and their coefficients. Empty places have the coefficient 0.
    They are right for penalties from ``reached`` up."""

    predictors: Int[Array, "l s"]
    coefficients: Float[Array, "l s"]
    reached: Array


class _Knot(NamedTuple):
    """The lasso at the penalty ``path.reached``. ``inverse`` is that of the active predictors' correlations, and
    ``pulls`` holds each column's covariance with the residual."""

    predictors: Array
    signs: Array
    coefficients: Array
    inverse: Array
    pulls: Array
    free: Array
    path: Path
    full: Array
    steps: Array


def lasso_path(correlation: Float[Array, "d d"], penalties: Float[Array, " l"], room: int, response: Array) -> Path:
    """The β that minimise ½βᵀRβ − βᵀR[response] + penalty·‖β‖₁, with no coefficient on the response itself.

    β is linear in the penalty between the knots where a predictor enters or leaves, so following those is exact (Efron,
    Hastie, Johnstone and Tibshirani 2004). It stops where more than ``room`` predictors would be active.
    """
    columns, places, lowest = jnp.arange(len(correlation)), jnp.arange(room), penalties.min()

    def advance(knot: _Knot) -> _Knot:
        level, direction = knot.path.reached, (knot.inverse * knot.signs).sum(axis=1)
        slopes = jnp.zeros(len(columns)).at[knot.predictors].add(direction) @ correlation
        rising, falling = (
            jnp.where(knot.free & (speed > by_precision(1e-5, 1e-11)), jnp.maximum(distance, 0) / speed, jnp.inf)
            for distance, speed in ((level - knot.pulls, 1 - slopes), (level + knot.pulls, 1 + slopes))
        )
        entries = jnp.minimum(rising, falling)
        exits = jnp.where(knot.signs * direction < 0, jnp.abs(knot.coefficients / direction), jnp.inf)
        entrant, leaver = jnp.argmin(entries), jnp.argmin(exits)
        length = jnp.minimum(jnp.minimum(entries[entrant], exits[leaver]), level)
        enters, pulls = entries[entrant] < exits[leaver], knot.pulls - length * slopes

        below = (penalties <= level)[:, None]
        path = Path(
            jnp.where(below, knot.predictors, knot.path.predictors),
            jnp.where(below, knot.coefficients + (level - penalties[:, None]) * direction, knot.path.coefficients),
            level - length,
        )
        # Entering and leaving each change the inverse by one outer product.
        place = places == jnp.where(enters, jnp.argmin(jnp.abs(knot.signs)), leaver)
        probe = jnp.where(enters, correlation[entrant, knot.predictors] * jnp.abs(knot.signs), place)
        image = (knot.inverse * probe).sum(axis=1)
        vector, pivot = image - enters * place, enters - probe @ image
        signs = jnp.where(place, enters * jnp.sign(pulls[entrant]), knot.signs)
        return _Knot(
            jnp.where(place & enters, entrant, knot.predictors),
            signs,
            jnp.where(place, 0, knot.coefficients + length * direction),
            (knot.inverse + vector[:, None] * (vector / pivot)) * jnp.abs(signs[:, None] * signs),
            pulls,
            knot.free ^ (columns == jnp.where(enters, entrant, knot.predictors[leaver])),
            path,
            enters & (knot.signs != 0).all(),
            knot.steps + 1,
        )

    zeros, shape, free = jnp.zeros(room), (len(penalties), room), columns != response
    path, inverse = Path(jnp.zeros(shape, int), jnp.zeros(shape), as_float(1)), jnp.zeros((room, room))
    start = _Knot(0 * places, zeros, zeros, inverse, correlation[response], free, path, jnp.array(False), jnp.array(0))
    return jax.lax.while_loop(
        lambda k: (k.path.reached > lowest) & ~k.full & (k.steps < 20 * room), advance, start
    ).path


class Extremes(NamedTuple):
    """Rows on exponential margins, the numbers of those where each column is extreme, and the empirical variogram.
    Numbers past the last row are padding."""

    levels: Float[Array, "n d"]
    rows: Int[Array, "d m"]
    variogram: Float[Array, "d d"]
    has_gaps: bool


def _correlation(extremes: Extremes, root: Array) -> Array:
    """Of log(y_i/y_root). The root itself, and any other constant, is uncorrelated with the rest."""
    rows = extremes.levels.at[extremes.rows[root]].get(mode="fill")
    rows -= rows[:, root, None]
    seen, rows = as_float(~jnp.isnan(rows)), jnp.nan_to_num(rows - jnp.nanmean(rows, axis=0))
    covariance = rows.T @ rows
    if extremes.has_gaps:
        # Through each pair's own variogram, since covariances from unlike rows would swamp a small difference.
        count, squares = seen.T @ seen, (rows**2).T @ seen
        variogram = jnp.where(count > 2, (squares + squares.T - 2 * covariance) / (count - 1), extremes.variogram)
        others = jnp.arange(len(count)) != root
        covariance = clip_eigenvalues(variogram[root] + variogram[root, :, None] - variogram) * others * others[:, None]
    variances = jnp.diagonal(covariance)
    scale = jnp.where(variances > by_precision(1e-7, 1e-14) * variances.max(), jax.lax.rsqrt(variances), 0)
    return jnp.where(jnp.eye(len(scale), dtype=bool), 1, covariance * scale * scale[:, None])


class _Ballot(NamedTuple):
    root: Array
    votes: Array
    reached: Array


@compiled
def neighbourhood_votes(
    extremes: Extremes,
    penalties: Float[Array, " l"],
    costs: Float[Array, " d"],
    room: int,
    roots: Int[AnyArray, " 2"],
) -> tuple[Int[Array, "l+1 d d"], Array]:
    """How many of a range of ``roots`` join each pair at each penalty, and the least for which ``room`` sufficed.

    In the last matrix every regression takes its own best penalty, by its root's cost of a coefficient.
    """
    dim = len(extremes.variogram)
    columns = jnp.arange(dim)

    def vote(state: _Ballot) -> _Ballot:
        root, votes, reached = state
        correlation, count = _correlation(extremes, root), (extremes.rows[root] < len(extremes.levels)).sum()
        stretch = jnp.sqrt(count / (count - 1))
        scaled = stretch * jnp.maximum(penalties, reached)
        path = jax.vmap(partial(lasso_path, correlation, scaled, room))(columns)
        predictors, coefficients, responses = path.predictors, path.coefficients, columns[:, None, None]
        active = jnp.abs(coefficients) > 1e-10
        explained = coefficients * correlation[responses, predictors] + scaled[:, None] * jnp.abs(coefficients)
        best = (costs[root] * active - (count - 1) * explained).sum(axis=2, keepdims=True).argmin(1, keepdims=True)
        predictors, active = (jnp.hstack([part, jnp.take_along_axis(part, best, 1)]) for part in (predictors, active))
        joined = jnp.zeros(votes.shape, bool).at[jnp.arange(len(votes))[:, None], responses, predictors].max(active)
        reached = jnp.where(path.reached.max() <= scaled.min(), reached, path.reached.max() / stretch)
        return _Ballot(root + 1, votes + (joined | joined.mT), reached)

    start = _Ballot(roots[0], jnp.zeros((len(penalties) + 1, dim, dim), np.int32), as_float(0))
    end = jax.lax.while_loop(lambda state: (state.root < roots[1]) & (state.reached < penalties.max()), vote, start)
    return end.votes, end.reached
