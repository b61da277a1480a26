"""Each row's share of the likelihood and of its score. A pair belongs to the earlier of its two rows."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxtremes.inference.likelihood.sample import Cells
from jaxtremes.inference.spacetime.terms import Links, Meeting, Record, Terms, local_parameters, log_terms
from jaxtremes.models.spacetime.space_time_gamma import SpaceTimeGamma


class Shares(NamedTuple):
    """Each row's log likelihood and then its score, with a spare last row. ``pulls`` is the derivative of the total
    score in the level of each of a site's exceedances, and last in that of its threshold."""

    rows: Float[Array, "n+1 1+p"]
    pulls: Float[Array, "d m+1 p"]

    @classmethod
    def zeros(cls, record: Record, size: int) -> "Shares":
        return cls(jnp.zeros((record.slots.shape[1], 1 + size)), jnp.zeros((*record.levels.shape, size)))


def _at_exceedances(record: Record, table: Array) -> Array:
    """A table (n + 1, d, ...) in the layout of the record's levels."""
    rows = jnp.pad(record.rows, ((0, 0), (0, 1)), constant_values=len(table) - 1)
    return table[rows, np.arange(len(rows))[:, None]]


def add_shares(
    total: Shares, model: SpaceTimeGamma, record: Record, cells: Cells, links: Links, terms: Terms, jacobian: Array
) -> Shares:
    """``jacobian`` (..., k, p) is that of each pair's own parameters."""
    last, spare = record.rows.shape[1], len(total.rows) - 1
    densities = jnp.zeros_like(cells.levels) if cells.log_densities is None else cells.log_densities
    densities = _at_exceedances(record, densities)

    def of_pair(sites: Array, lag: Array, weight: Array, terms: Terms, local: Array, chain: Array) -> tuple[Array, ...]:
        def values(local: Array, shift: Array) -> Array:
            shapes = local[0], None if model.index is None else local[1]
            return log_terms(shapes, local[-1], terms, links.is_lagged, shift)

        def with_scores(shift: Array) -> Array:
            along = jax.vmap(lambda axis: jax.jvp(lambda at: values(at, shift), (local,), (axis,)), out_axes=(None, 0))
            value, scores = along(jnp.eye(len(local)))
            return weight * jnp.vstack([value, chain.T @ scores])

        found, crosses = jax.vmap(lambda axis: jax.jvp(with_scores, (jnp.zeros(2),), (axis,)), out_axes=(None, 0))(
            jnp.eye(2)
        )
        meeting, (neither, lone, joint) = Meeting.of(record, sites, lag, links.room), terms.parts(found)
        own, is_joint = weight * densities[sites], meeting.joint[0] < last
        lone = meeting.at_lone(lone).at[0].add(meeting.is_lone * own[:, :-1])
        joint = joint.at[0].add(jnp.take_along_axis(own, meeting.joint, axis=1).sum(axis=0))
        lone = lone.at[:, 0, meeting.joint[0]].add(joint, mode="drop")

        cross_neither, cross_lone, cross_joint = terms.parts(crosses[:, 1:])
        cross_lone = meeting.at_lone(cross_lone)
        exact = jnp.stack([cross_lone[0, :, 0], cross_lone[1, :, 1]])
        censored = jnp.stack([cross_lone[0, :, 1], cross_lone[1, :, 0]]).sum(axis=-1)
        pulls = jnp.concatenate([exact, (censored + meeting.is_neither.sum() * cross_neither)[..., None]], axis=-1)
        pulls = pulls.mT.at[np.arange(2)[:, None], meeting.joint].add((cross_joint * is_joint).mT)
        return meeting.is_neither, neither, jnp.minimum(meeting.starts, spare), jnp.moveaxis(lone, 0, -1), pulls

    def add_chunk(total: Shares, chunk: tuple[Array, Array, Array, Terms, Array, Array]) -> tuple[Shares, None]:
        is_neither, neither, starts, others, pulls = jax.vmap(of_pair)(*chunk)
        rows = total.rows.at[:-1].add(is_neither.T.astype(neither.dtype) @ neither).at[starts].add(others)
        return Shares(rows, total.pulls.at[chunk[0]].add(pulls)), None

    return jax.lax.scan(add_chunk, total, (*links[:3], terms, local_parameters(model, links), jacobian))[0]


def through_margins(pulls: Array, record: Record, cells: Cells, tail_effects: Array | None) -> Float[Array, "n p"]:
    """Each row's effect on the total score through the margins, whose ``tail_effects`` (d, n, 2) are given."""

    def add_site(total: Array, site: tuple[Array, ...]) -> tuple[Array, None]:
        pulls, survival, anchors, places, seen = site
        # A row raises the survival at every anchor below it by 1/count, which lowers the levels that rest on it.
        by_anchor = jnp.zeros((len(seen) + 1, pulls.shape[1])).at[anchors + 1].add(-pulls / survival[:, None])
        effect = jnp.where(seen[:, None], jnp.cumsum(by_anchor, axis=0)[places], 0) / seen.sum()
        return total + seen[:, None] * (effect - effect.sum(axis=0) / seen.sum()), None

    anchored = (_at_exceedances(record, table) for table in (cells.survival, cells.anchors))
    sites = pulls, *anchored, cells.places[:-1].T, record.slots[:, :-1] >= 0
    total = jax.lax.scan(add_site, jnp.zeros((len(cells.places) - 1, pulls.shape[-1])), sites)[0]
    if tail_effects is None or cells.tail_slopes is None:
        return total
    on_tails = jnp.einsum("dmp,dmk->dkp", pulls, _at_exceedances(record, cells.tail_slopes))
    return total + jnp.einsum("dnk,dkp->np", tail_effects, on_tails)


def window_sum(influence: Float[Array, "n p"], length: Array) -> Float[Array, "p p"]:
    """Σ ψψᵀ over blocks of a ``length`` up to n/8, averaged over where the blocks start (Bartlett's window).

    Unlike that over one set of blocks, it has full rank however many parameters there are.
    """
    n = len(influence)
    totals, ends = jnp.pad(jnp.cumsum(influence, axis=0), ((1, 0), (0, 0))), jnp.arange(1, n + n // 8 + 1)
    sums = totals[jnp.minimum(ends, n)] - totals[jnp.clip(ends - length, 0, n)]
    return sums.T @ sums / length
