"""The terms of the pairwise likelihood in space and time, at fixed margins.

For each pair of sites and lag, the rows with both cells censored are one term with a count. Those with one cell
censored are a smooth function of the other's level, so they are weights on a few Chebyshev nodes. Only the joint
exceedances are a term each. Pairs go through in chunks, which bounds the memory.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxtremes.core.arrays import as_float
from jaxtremes.inference.likelihood.sample import Cells, Sample
from jaxtremes.margins.ranks import running_count
from jaxtremes.models.spacetime.space_time_gamma import SpaceTimeGamma, overlap_pair
from jaxtremes.numerics.jets import Jet, term_jet, unpacked

_NODES = 16
# The nodes are dense within this distance of the censored cell's level, where a small shape makes a sharp bend.
_GRADING = 0.15
_ANGLES = np.pi * (np.arange(_NODES) + 0.5) / _NODES
_TO_CHEBYSHEV = np.cos(np.arange(_NODES)[:, None] * _ANGLES) * np.append(1, np.full(_NODES - 1, 2))[:, None] / _NODES
OTHER_TERMS = 2 * _NODES + 1
# The corners of the overlap are rounded over this share of a diameter or of a step, since a maximum can lie on one.
# Only lagged pairs have any that matter.
ROUNDING, _SHARP = 0.02, 1e-4
# The parameters that every pair has: the shape, and any index.
Shapes = tuple[Array, Array | None]


class Links(NamedTuple):
    """Pairs in chunks: ``sites`` (chunks, size, 2), of which the second is ``lags`` later. Padding has no weight.
    There is ``room`` for so many joint exceedances of each. Under Beta-scaling, either all are lagged or none."""

    sites: Int[Array, "*pairs 2"]
    lags: Int[Array, "*pairs"]
    weights: Float[Array, "*pairs"]
    room: int
    is_lagged: bool

    def offsets(self, model: SpaceTimeGamma) -> Float[Array, "*pairs p"]:
        return model._plane()[self.sites[..., 1]] - model._plane()[self.sites[..., 0]]

    def shares(self, model: SpaceTimeGamma, rounding: float = ROUNDING) -> Float[Array, "*pairs"]:
        return model._overlap(self.offsets(model), as_float(self.lags), jnp.where(self.lags > 0, rounding, _SHARP))


class Record(NamedTuple):
    """A table by its exceedances. Each site's have ``rows``, where n is spare room, and ``levels``, whose last is the
    threshold's. ``slots`` is each cell's place among them: the last for a censored cell, and −1 for a missing one, as
    all of row n are. ``steps`` holds the row that is each lag after a row, and then the one before it."""

    rows: Int[Array, "d m"]
    levels: Float[Array, "d m+1"]
    slots: Int[Array, "d n+1"]
    steps: Int[Array, "2 lags n+1"]

    @classmethod
    def of(cls, sample: Sample, cells: Cells, steps: Array, capacity: int) -> "Record":
        (n, dim), above = sample.x.shape, (sample.x > sample.thresholds).T
        places, sites = running_count(above) - 1, np.arange(dim)[:, None]
        rows = jnp.full((dim, capacity), n, jnp.int32)
        rows = rows.at[sites, jnp.where(above, places, capacity)].set(jnp.arange(n, dtype=jnp.int32), mode="drop")
        slots = jnp.where(above, places, jnp.where(jnp.isnan(sample.x.T), -1, capacity))
        return cls(
            rows,
            cells.levels[jnp.pad(rows, ((0, 0), (0, 1)), constant_values=n), sites],
            jnp.pad(slots, ((0, 0), (0, 1)), constant_values=-1),
            jnp.pad(steps, ((0, 0), (0, 0), (0, 1)), constant_values=n),
        )


def _chebyshev(x: Array, factor: Array) -> Array:
    """The polynomials times a factor, along a new first axis. Their recurrence is far quicker than cosines."""
    return jax.lax.scan(
        lambda last, _: ((last[1], 2 * x * last[1] - last[0]), last[0]), (factor, factor * x), length=_NODES
    )[1]


class Meeting(NamedTuple):
    """How the exceedances of one pair's two sites meet the other site's cells.

    Each ``is_lone`` if that cell is censored, and has its pair start in the row ``starts``. The ``basis`` of Chebyshev
    polynomials interpolates from the ``nodes`` to it. ``joint`` holds both slots of each joint exceedance, and the
    threshold's as padding.
    """

    is_lone: Bool[Array, "2 m"]
    starts: Int[Array, "2 m"]
    nodes: Float[Array, "2 nodes"]
    basis: Float[Array, "nodes 2 m"]
    joint: Int[Array, "2 room"]
    is_neither: Bool[Array, " n"]

    @classmethod
    def of(cls, record: Record, sites: Array, lag: Array, room: int) -> "Meeting":
        rows, levels, last = record.rows[sites], record.levels[sites], record.rows.shape[1]
        partners = jnp.take_along_axis(record.steps[:, lag], rows, axis=1)
        met = record.slots[sites[::-1, None], partners]
        is_joint = (met[0] >= 0) & (met[0] < last)
        places = jnp.where(is_joint, running_count(is_joint) - 1, room)
        joint = jnp.full((2, room), last, jnp.int32)
        joint = joint.at[:, places].set(jnp.stack([jnp.arange(last, dtype=jnp.int32), met[0]]), mode="drop")

        censored = levels[::-1, -1:]
        graded = jnp.arcsinh((levels - censored) / _GRADING)
        low = graded.min(axis=1, keepdims=True)
        half = jnp.maximum(graded.max(axis=1, keepdims=True) - low, 1e-3) / 2
        nodes = censored + _GRADING * jnp.sinh(low + half * as_float(1 + np.cos(_ANGLES)))
        basis = _chebyshev((graded[:, :-1] - low) / half - 1, as_float(met == last))
        is_neither = (record.slots[sites[0]] == last) & (record.slots[sites[1], record.steps[0, lag]] == last)
        return cls(met == last, jnp.stack([rows[0], partners[1]]), nodes, basis, joint, is_neither[:-1])

    def at_lone(self, values: Float[Array, "... 2 nodes"]) -> Float[Array, "... 2 m"]:
        """From the nodes to each lone exceedance; 0 for the others."""
        return jnp.einsum("...sk,ksm->...sm", values @ as_float(_TO_CHEBYSHEV.T), self.basis)


class Terms(NamedTuple):
    """A pair's levels: its thresholds', its nodes' and its joint exceedances'. ``weights`` are in the order of
    ``log_terms``, and ``seen`` counts the rows with both cells."""

    thresholds: Float[Array, "*pairs 2"]
    nodes: Float[Array, "*pairs 2 nodes"]
    joint: Float[Array, "*pairs 2 room"]
    weights: Float[Array, "*pairs terms"]
    seen: Float[Array, "*pairs"]

    def parts(self, values: Array) -> tuple[Array, Array, Array]:
        """Something of each term (..., terms), for the censored one, the nodes and the joint exceedances."""
        lone = values[..., 1:OTHER_TERMS].reshape(*values.shape[:-1], 2, _NODES)
        return values[..., 0], lone, values[..., OTHER_TERMS:]


def gather(record: Record, links: Links) -> Terms:
    def of_pair(sites: Array, lag: Array, weight: Array) -> Terms:
        meeting, levels = Meeting.of(record, sites, lag, links.room), record.levels[sites]
        neither, is_joint = meeting.is_neither.sum(), meeting.joint[0] < record.rows.shape[1]
        lone = meeting.basis.sum(axis=-1).T @ as_float(_TO_CHEBYSHEV)
        weights = weight * jnp.concatenate([as_float(neither)[None], lone.ravel(), as_float(is_joint)])
        seen = weight * (neither + meeting.is_lone.sum() + is_joint.sum())
        return Terms(levels[:, -1], meeting.nodes, jnp.take_along_axis(levels, meeting.joint, axis=1), weights, seen)

    return jax.lax.map(lambda chunk: jax.vmap(of_pair)(*chunk), links[:3])


def log_terms(shapes: Shapes, share: Array, terms: Terms, is_lagged: bool, shift: Array | None = None) -> Array:
    """Each term of one pair, with the levels of its two sites moved by ``shift``."""
    pair = overlap_pair(share, *shapes, is_lagged=is_lagged)._for_search()
    thresholds, nodes, joint = terms[:3]
    if shift is not None:
        thresholds, nodes, joint = thresholds + shift, nodes + shift[:, None], joint + shift[:, None]
    lone = jax.vmap(jax.vmap(pair.log_conditional, (0, None)))(nodes, thresholds[::-1])
    return jnp.concatenate([pair.log_cdf(*thresholds)[None], lone.ravel(), jax.vmap(pair.log_density)(*joint)])


def pair_sums(model: SpaceTimeGamma, links: Links, terms: Terms, order: int) -> Jet:
    """Each pair's log likelihood, and at order 2 its gradient (..., k) and Hessian (..., k, k) in its own parameters:
    the shapes, and then its share."""
    shapes = model.shape, model.index

    def total(shapes: Shapes, share: Array, *parts: Array) -> Array:
        return (Terms(*parts).weights * log_terms(shapes, share, Terms(*parts), links.is_lagged)).sum()

    @jax.checkpoint
    def of_chunk(chunk: tuple[Array, Terms]) -> Jet:
        jet = term_jet(total, shapes, chunk[0], tuple(chunk[1]), order)
        return Jet(jet.value, jet.first.T, unpacked(jet.second, shapes, len(jet.first)).T) if order else jet

    return jax.lax.map(of_chunk, (links.shares(model), terms))


def local_parameters(model: SpaceTimeGamma, links: Links, rounding: float = ROUNDING) -> Float[Array, "*pairs k"]:
    """Those in which ``pair_sums`` differentiates."""
    shapes = [model.shape] if model.index is None else [model.shape, model.index]
    return jnp.stack(jnp.broadcast_arrays(*shapes, links.shares(model, rounding)), axis=-1)
