"""eglearn: each column in turn is the root, and votes for a graph of the others (Engelke, Lalancette and Volgushev)."""

import math
from collections.abc import Callable, Iterator, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxtremes.core.arrays import as_float, by_precision, roomy
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.core.warn import warn
from jaxtremes.graphs.choice import Candidate
from jaxtremes.graphs.glasso import ROUNDS, graphical_lasso
from jaxtremes.graphs.neighbourhoods import Extremes, neighbourhood_votes
from jaxtremes.numerics.linalg import clip_eigenvalues

# What a coefficient costs in a regression on m rows of d columns.
COSTS: Mapping[str, Callable[[np.ndarray, int], np.ndarray]] = {
    "aic": lambda m, d: np.full(m.shape, 2.0),
    "bic": lambda m, d: np.log(m),
    "mbic": lambda m, d: np.log(m) * math.log(math.log(d - 1)),
}
# Penalties are solved so many at a time, since a search seldom needs the smallest, which cost the most.
_AT_ONCE, _FIRST_ROOM = 8, 16


def _majority(votes: Int[Array, "*batch d d"]) -> Bool[np.ndarray, "*batch d d"]:
    return 2 * np.asarray(votes) > votes.shape[-1] - 2


def _extremes(levels: np.ndarray, above: np.ndarray, variogram: np.ndarray) -> Extremes:
    levels, above = levels[above.any(axis=1)], above[above.any(axis=1)]
    size, (roots, rows) = roomy(len(levels)), np.nonzero(above.T)
    numbers = np.full((above.shape[1], roomy(above.sum(axis=0).max())), size, np.int32)
    numbers[roots, above.cumsum(axis=0)[rows, roots] - 1] = rows
    padded = np.pad(levels, ((0, size - len(levels)), (0, 0)))
    return Extremes(as_float(padded), jnp.asarray(numbers), as_float(variogram), bool(np.isnan(levels).any()))


def by_neighbourhoods(
    levels: np.ndarray, above: np.ndarray, variogram: np.ndarray, penalties: np.ndarray, criterion: str
) -> Iterator[Candidate]:
    """The graph of each penalty; or, for a ``criterion`` in ``COSTS``, the one graph of each regression's best."""
    dim, extremes = len(variogram), _extremes(levels, above, variogram)
    room = min(_FIRST_ROOM, dim - 2)

    def graphs(penalties: np.ndarray, costs: Array | None) -> np.ndarray:
        nonlocal room
        padded = as_float(np.pad(penalties, (0, -len(penalties) % _AT_ONCE), "edge"))
        while not (found := neighbourhood_votes(extremes, padded, costs, room))[1]:
            if room == dim - 2:
                raise ValueError(f"the lasso is degenerate at the penalty {penalties.min():g}; raise it")
            room = min(2 * room, dim - 2)
        return _majority(found[0])

    if criterion in COSTS:
        yield Candidate(None, graphs(penalties, as_float(COSTS[criterion](above.sum(axis=0), dim)))[0])
        return
    for start in range(0, len(penalties), _AT_ONCE):
        some = penalties[start : start + _AT_ONCE]
        yield from map(Candidate, some.tolist(), graphs(some, None))


@compiled
def _lasso_votes(variogram: Array, penalty: Array, has_gaps: bool) -> tuple[Int[Array, "d d"], Array]:
    columns, identity = jnp.arange(len(variogram) - 1), jnp.eye(len(variogram) - 1)

    def vote(votes: Array, root: Array) -> tuple[Array, Array]:
        others = columns + (columns >= root)
        distances = variogram[root, others]
        covariance = (distances[:, None] + distances - variogram[others][:, others]) / 2
        covariance = clip_eigenvalues(covariance) if has_gaps else covariance
        # The diagonal is positive, so its penalty is a ridge.
        precision, converged = graphical_lasso(
            covariance + penalty * identity, penalty * (1 - identity), by_precision(1e-4, 1e-6)
        )
        return votes.at[others[:, None], others].add((jnp.abs(precision) > 1e-5) & (identity == 0)), converged

    votes, converged = jax.lax.scan(vote, jnp.zeros(variogram.shape, np.int32), jnp.arange(len(variogram)))
    return votes, converged.all()


def by_graphical_lasso(variogram: np.ndarray, penalties: np.ndarray, has_gaps: bool) -> Iterator[Candidate]:
    """The graph of each penalty. With gaps in the data, the variogram may be invalid, and is repaired."""
    for penalty in penalties.tolist():
        votes, converged = _lasso_votes(as_float(variogram), as_float(penalty), has_gaps)
        if not converged:
            warn(f"the graphical lasso had not converged in {ROUNDS} rounds at the penalty {penalty:g}; raise it")
        yield Candidate(penalty, _majority(votes))
