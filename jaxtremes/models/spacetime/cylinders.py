"""The geometry of the sets. Seen from the moving storm, in units of its axes, each is a unit disc times an interval."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp
from jaxtyping import Bool, Float

from jaxtremes.core.arrays import as_float
from jaxtremes.models.latent.base import LOG_ZERO
from jaxtremes.numerics.special import softplus


def _positive_part(x: Array, rounding: Array | None) -> Array:
    """max(x, 0), with a parabola for its corner within ``rounding`` of it."""
    if rounding is None:
        return jnp.where(x > 0, x, 0)
    return jnp.where(x > rounding, x, jnp.where(x > -rounding, (x + rounding) ** 2 / (4 * rounding), 0))


def disc_share(offsets: Float[Array, "*batch 2"], rounding: Array | None = None) -> Float[Array, "*batch"]:
    """The share of a unit disc that another covers, whose centre is ``offsets`` away. Its gradient is finite."""
    square = (offsets**2).sum(axis=-1) / 4
    is_apart = square > (0 if rounding is None else rounding**2)
    tip = 0 if rounding is None else square / (2 * rounding) + rounding / 2
    depth = _positive_part(1 - jnp.where(is_apart, jnp.sqrt(jnp.where(is_apart, square, 1)), tip), rounding)
    angle = 4 * jnp.arcsin(jnp.sqrt(jnp.where(depth > 0, depth, 1) / 2))
    return jnp.where(depth > 0, jnp.minimum((angle - jnp.sin(angle)) / np.pi, 1), 0) + 0 * square


def interval_share(lag: Array, duration: Array, rounding: Array | None = None) -> Array:
    """The share of an interval that another covers, a whole ``lag`` later. A duration is at least 1."""
    left = duration - jnp.abs(lag)
    return jnp.where(jnp.abs(lag) <= 1, left, _positive_part(left, rounding)) / duration


class Arcs(NamedTuple):
    """The arcs into which N circles cut each other: which other discs cover each, and its term of Green's formula.

    A function that is constant between the circles has as its integral the sum of its jumps across the arcs, times
    their ``areas``. These are in units of one disc.
    """

    covered: Bool[Array, "N arcs N"]
    areas: Float[Array, "N arcs"]


def arcs_of(centres: Float[Array, "N 2"]) -> Arcs:
    centres = centres - centres.mean(axis=0)
    held = jax.lax.stop_gradient(centres)
    east, north = jnp.unstack(held - held[:, None], axis=-1)
    towards, reach = jnp.arctan2(north, east), jnp.hypot(east, north) / 2
    # Of discs that coincide, each counts as just inside those before it.
    reach = jnp.where(reach > 0, reach, np.where(np.tri(len(held), k=-1), -2, 2))
    half = jnp.arccos(jnp.clip(reach, -1, 1))
    starts = jnp.sort(jnp.hstack([towards - half, towards + half]) % (2 * np.pi), axis=1)
    ends = jnp.roll(starts, -1, axis=1).at[:, -1].add(2 * np.pi)
    middles, widths = (starts + ends) / 2, ends - starts
    cos, sin = jnp.cos(middles), jnp.sin(middles)
    covered = cos[..., None] * jnp.cos(towards)[:, None] + sin[..., None] * jnp.sin(towards)[:, None] > reach[:, None]
    # A disc that moves sweeps area along its normals: twice what Green's formula gives while the angles are held.
    x, y = (2 * centres - held).T[..., None]
    return Arcs(covered, (widths + 2 * jnp.sin(widths / 2) * (x * cos + y * sin)) / (2 * np.pi))


class Cylinders(NamedTuple):
    """The sets of d sites at m consecutive steps. Time falls into slices, in each of which some steps are ``active``.
    The slices' ``lengths`` are in units of the duration."""

    arcs: Arcs
    active: Bool[Array, "slices m"]
    lengths: Float[Array, " slices"]

    @classmethod
    def of(cls, sites: Float[Array, "d 2"], drift: Float[Array, " 2"], duration: Array, steps: int) -> "Cylinders":
        starts = as_float(np.arange(steps))
        times = jnp.append(starts, starts + duration)
        order = jnp.argsort(times)
        passed = jnp.argsort(order) <= np.arange(2 * steps - 1)[:, None]
        arcs = arcs_of((sites - starts[:, None, None] * drift).reshape(-1, 2))
        return cls(arcs, passed[:, :steps] & ~passed[:, steps:], jnp.diff(times[order]) / duration)

    def log_sums(self, log_t: Float[Array, "m d"]) -> Float[Array, "m 2 N arcs"]:
        """For each step, log Σ t over its discs that cover the inner and the outer side of each arc."""
        (steps, dim), covered = log_t.shape, self.arcs.covered
        outer = logsumexp(jnp.where(covered.reshape(*covered.shape[:2], steps, dim), log_t, LOG_ZERO), axis=-1)
        own = jnp.where(np.repeat(np.eye(steps, dtype=bool), dim, axis=1), log_t.ravel(), LOG_ZERO)
        outer = jnp.moveaxis(outer, -1, 0)
        return jnp.stack([jnp.logaddexp(outer, own[..., None]), outer], axis=1)

    def in_one_step(self, log_sums: Float[Array, "2 N arcs"]) -> Array:
        inner, outer = softplus(log_sums)
        return ((inner - outer) * self.arcs.areas).sum()

    def integral(self, log_sums: Float[Array, "m 2 N arcs"]) -> Array:
        """∫ log(1 + Σ_j t_j 1[set j]) in units of one set: minus the log Laplace transform at a shape of 1."""
        if len(log_sums) == 1:
            return self.in_one_step(log_sums[0])

        @jax.checkpoint
        def in_slice(active: Array) -> Array:
            return self.in_one_step(logsumexp(jnp.where(active[:, None, None, None], log_sums, LOG_ZERO), axis=0))

        return jax.lax.map(in_slice, self.active) @ self.lengths
