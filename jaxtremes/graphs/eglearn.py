"""eglearn: each column in turn is the root, and votes for a graph of the others (Engelke, Lalancette and Volgushev)."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int

from jaxtremes.core.arrays import as_float, by_precision, roomy
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.core.runtime.threads import core_count, on_all_cores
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
# A thread is worth starting for about so many roots.
_FEWEST_ROOTS = 8


def _majority(count: Callable[[np.ndarray], tuple[Array, Array]], dim: int) -> tuple[np.ndarray, np.ndarray]:
    """The pairs that most of their roots vote for. Each core counts a range of roots, and reports how that went."""
    cuts = np.linspace(0, dim, min(core_count(), math.ceil(dim / _FEWEST_ROOTS)) + 1).astype(np.int32)
    counts = on_all_cores(lambda roots: jax.device_get(count(roots)), np.column_stack([cuts[:-1], cuts[1:]]))
    votes, reports = map(np.array, zip(*counts, strict=True))
    return 2 * votes.sum(axis=0) > dim - 2, reports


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
    room, each = min(_FIRST_ROOM, dim - 2), criterion in COSTS
    costs = as_float(COSTS[criterion](above.sum(axis=0), dim) if each else np.zeros(dim))
    while len(penalties):
        some = penalties if each else penalties[:_AT_ONCE]
        padded = as_float(np.pad(some, (0, -len(some) % _AT_ONCE), "edge"))
        graphs, reached = _majority(partial(neighbourhood_votes, extremes, padded, costs, room), dim)
        solved = int((np.asarray(padded)[: len(some)] > reached.max()).sum())
        if not each:
            yield from map(Candidate, some[:solved].tolist(), graphs)
            penalties = penalties[solved:]
        elif solved == len(some):
            yield Candidate(None, graphs[-1])
            return
        if solved < len(some):
            if room == dim - 2:
                raise ValueError(f"the lasso is degenerate at the penalty {some[solved]:g}; raise it")
            room = min(2 * room, dim - 2)


@compiled
def _lasso_votes(
    variogram: Array, penalty: Array, has_gaps: bool, roots: np.ndarray
) -> tuple[Int[Array, "d d"], Array]:
    columns, identity = jnp.arange(len(variogram) - 1), jnp.eye(len(variogram) - 1)

    def vote(root: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        others = columns + (columns >= root)
        distances = variogram[root, others]
        covariance = (distances[:, None] + distances - variogram[others][:, others]) / 2
        covariance = clip_eigenvalues(covariance) if has_gaps else covariance
        # The diagonal is positive, so its penalty is a ridge.
        precision, converged = graphical_lasso(
            covariance + penalty * identity, penalty * (1 - identity), by_precision(1e-4, 1e-6)
        )
        joined = (jnp.abs(precision) > 1e-5) & (identity == 0)
        votes, all_converged = state
        return votes.at[others[:, None], others].add(joined), all_converged & converged

    return jax.lax.fori_loop(roots[0], roots[1], vote, (jnp.zeros(variogram.shape, np.int32), jnp.array(True)))


def by_graphical_lasso(variogram: np.ndarray, penalties: np.ndarray, has_gaps: bool) -> Iterator[Candidate]:
    """The graph of each penalty. With gaps in the data, the variogram may be invalid, and is repaired."""
    for penalty in penalties.tolist():
        count = partial(_lasso_votes, as_float(variogram), as_float(penalty), has_gaps)
        graph, converged = _majority(count, len(variogram))
        if not converged.all():
            warn(f"the graphical lasso had not converged in {ROUNDS} rounds at the penalty {penalty:g}; raise it")
        yield Candidate(penalty, graph)
