"""Each row's share of a likelihood's value and gradient, for the sandwich covariance.

The scores of all of a row's pairs are added up before the outer product. Bacro et al. (§4) print the sum of each
pair's outer product, which treats the pairs of one row as independent and gives intervals that are too narrow.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtremes.inference.likelihood.objective import Derivatives, Objective, pull_back
from jaxtremes.inference.likelihood.sample import Cells, Sample
from jaxtremes.inference.likelihood.terms import Groups, Terms, censored_rows


class RowShares(NamedTuple):
    """Each row's log likelihood (n,) and score (n, p), and its effect on the total score through the margins (n, p)."""

    log_likelihood: Array
    score: Array
    through_margins: Array


def _of_group(
    sample: Sample, cells: Cells | None, tail_effects: Array | None, group: Groups, terms: Terms, found: Derivatives
) -> RowShares:
    """One group's shares, in its own k parameters."""
    n, size = len(sample.x), len(found.gradient)
    by_term = group.weights * jnp.vstack([found.values, found.scores]).T
    shares = jnp.where(censored_rows(sample.x, sample.thresholds, group)[:, None], by_term[-1], 0)
    shares = shares.at[terms.rows].set(by_term, mode="drop")
    if cells is None:
        return RowShares(shares[:, 0], shares[:, 1:], jnp.zeros((n, size)))

    def of_column(column: Array, rows: Array, cross: Array) -> Array:
        # A row raises the survival at every anchor below it by 1/count, which lowers the levels that rest on it.
        seen = ~jnp.isnan(sample.x[:, column])
        pulls = -cross / (cells.survival[rows, column] * seen.sum())
        if sample.bounds is None:
            effect = cells.places[:n, column, None] * pulls.sum(axis=1)
        else:
            by_anchor = jnp.zeros((n + 1, size)).at[cells.anchors[rows, column] + 1].add(pulls.T)
            effect = jnp.cumsum(by_anchor, axis=0)[cells.places[:n, column]]
        effect = jnp.where(seen[:, None], effect, 0)
        effect -= seen[:, None] * effect.sum(axis=0) / seen.sum()
        if tail_effects is not None and cells.tail_slopes is not None:
            effect += tail_effects[column] @ (cross @ cells.tail_slopes[rows, column]).T
        return effect

    effects = jax.vmap(of_column, (0, 0, 1))(group.columns, terms.cells, found.cross)
    return RowShares(shares[:, 0], shares[:, 1:], effects.sum(axis=0))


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

    def add(total: RowShares, start: Array) -> tuple[RowShares, None]:
        index = start + jnp.arange(chunk)
        part: Any = jax.tree.map(lambda leaf: leaf[jnp.minimum(index, count - 1)], (inputs, jacobian))
        shares = jax.vmap(lambda group: _of_group(sample, cells, tail_effects, *group))(part[0])
        counted = (index < count).astype(jacobian.dtype)
        chain = part[1] * counted[:, None, None]
        through = 0 if cells is None else jnp.einsum("gnk,gkp->np", shares.through_margins, chain)
        added = counted @ shares.log_likelihood, jnp.einsum("gnk,gkp->np", shares.score, chain), through
        return RowShares(*(old + new for old, new in zip(total, added, strict=True))), None

    zeros = RowShares(jnp.zeros(n), jnp.zeros((n, parameters)), jnp.zeros((n, parameters)))
    return jax.lax.scan(add, zeros, jnp.arange(0, count, chunk))[0]


def outer_information(objective: Objective, found: Derivatives, jacobian: Array) -> Array:
    """The sum of each term's squared score: it has the Hessian's expectation, and is never indefinite."""
    return pull_back(jacobian, jnp.einsum("gm,gkm,glm->gkl", objective.terms.counts, found.scores, found.scores))
