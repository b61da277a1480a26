"""Each row's share of a likelihood's value and gradient, for the sandwich covariance.

The scores of all of a row's pairs are added up before the outer product. Bacro et al. (§4) print the sum of each
pair's outer product, which treats the pairs of one row as independent and gives intervals that are too narrow.
"""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtremes.inference.likelihood.objective import Derivatives, Objective, pull_back
from jaxtremes.inference.likelihood.sample import Cells, Sample
from jaxtremes.inference.likelihood.terms import Groups, Terms, censored_rows


class RowShares(NamedTuple):
    """Each row's log likelihood (n,) and score (p, n), and its effect on the total score through the margins (p, n).

    With the rows last, products are several times faster on a CPU.
    """

    log_likelihood: Array
    score: Array
    through_margins: Array


def _of_group(
    sample: Sample, cells: Cells | None, tail_effects: Array | None, group: Groups, terms: Terms, found: Derivatives
) -> RowShares:
    """One group's shares, in its own k parameters."""
    n, size = len(sample.x), len(found.gradient)
    by_term, count = group.weights * jnp.vstack([found.values, found.scores()]), len(terms.rows)
    own = jnp.where(censored_rows(sample.x, sample.thresholds, group), count - 1, count).astype(jnp.int32)
    own = own.at[terms.rows].set(jnp.arange(count, dtype=jnp.int32), mode="drop")
    shares = jnp.pad(by_term, ((0, 0), (0, 1))).at[:, own].get(mode="promise_in_bounds")
    if cells is None:
        return RowShares(shares[0], shares[1:], jnp.zeros((size, n)))

    def of_column(column: Array, rows: Array, cross: Array) -> Array:
        # A row raises the survival at every anchor below it by 1/count, which lowers the levels that rest on it.
        seen, places = ~jnp.isnan(sample.x[:, column]), cells.places[:n, column]
        pulls = -cross / (cells.survival[rows, column] * seen.sum())

        def centred(effect: Array) -> Array:
            return jnp.where(seen, effect - jnp.where(seen, effect, 0).sum(axis=-1, keepdims=True) / seen.sum(), 0)

        if sample.bounds is None:
            effect = pulls.sum(axis=1, keepdims=True) * centred(places.astype(pulls.dtype))
        else:
            by_anchor = jnp.zeros((n + 1, size)).at[cells.anchors[rows, column] + 1].add(pulls.T)
            effect = centred(jnp.cumsum(by_anchor, axis=0)[places].T)
        if tail_effects is not None and cells.tail_slopes is not None:
            effect += (cross @ cells.tail_slopes[rows, column]) @ tail_effects[column].T
        return effect

    effects = jax.vmap(of_column, (0, 0, 1))(group.columns, terms.cells, found.cross())
    # XLA's own sum over a short leading axis is ten times slower.
    return RowShares(shares[0], shares[1:], reduce(jnp.add, effects))


def row_shares(
    objective: Objective,
    found: Derivatives,
    jacobian: Array,
    sample: Sample,
    cells: Cells | None,
    tail_effects: Array | None,
) -> RowShares:
    """``cells`` is None where the margins are the model's own. ``tail_effects`` (d, n, k) is on the tails."""
    sample = sample._replace(thresholds=objective.layout.censoring.cutoffs(sample.thresholds))
    n, (count, size, parameters) = len(sample.x), jacobian.shape
    chunk = min(max(2**20 // (n * (size + 1) * objective.groups.columns.shape[1]), 1), count)
    inputs = objective.groups, objective.terms, found

    def summed(inputs: Any, jacobian: Array, counted: Array) -> RowShares:
        shares = jax.vmap(lambda group: _of_group(sample, cells, tail_effects, *group))(inputs)
        chain = (jacobian * counted[:, None, None]).reshape(-1, parameters).T
        through = jnp.zeros((parameters, n)) if cells is None else chain @ shares.through_margins.reshape(-1, n)
        return RowShares(counted @ shares.log_likelihood, chain @ shares.score.reshape(-1, n), through)

    if chunk == count:
        return summed(inputs, jacobian, jnp.ones(count))

    def add(total: RowShares, start: Array) -> tuple[RowShares, None]:
        index = start + jnp.arange(chunk)
        part = jax.tree.map(lambda leaf: leaf[jnp.minimum(index, count - 1)], (inputs, jacobian))
        return jax.tree.map(jnp.add, total, summed(part[0], part[1], (index < count).astype(jacobian.dtype))), None

    zeros = RowShares(jnp.zeros(n), jnp.zeros((parameters, n)), jnp.zeros((parameters, n)))
    return jax.lax.scan(add, zeros, jnp.arange(0, count, chunk))[0]


def outer_information(objective: Objective, found: Derivatives, jacobian: Array) -> Array:
    """The sum of each term's squared score: it has the Hessian's expectation, and is never indefinite."""
    scores = jax.vmap(Derivatives.scores)(found)
    return pull_back(jacobian, jnp.einsum("gm,gkm,glm->gkl", objective.terms.counts, scores, scores))
