"""The residuals of Heffernan and Tawn's model, and each column's law: empirical, with exponential tails."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxtremes.core.arrays import as_float
from jaxtremes.margins.ranks import column_quantiles
from jaxtremes.parameters.declared import Parametric

_KNOTS = 25
# Of k residuals, so many times √k make each tail.
_TAIL_ROOTS = 1.5
_LEAST_SCALE = 1e-4


class ConditionalResiduals(Parametric):
    """Whole rows of standardised ``values``, padded with NaN, with their ``ranks`` from 0 and their blocks. ``knots``
    are quantiles, evenly spaced between the two tails. A model has one such for each given column, stacked."""

    values: Float[Array, "*g k d"]
    ranks: Int[Array, "*g k d"]
    knots: Float[Array, "*g knots d"]
    labels: Int[Array, "*g k"]


def ranked(values: Float[Array, "k d"], labels: Int[Array, " k"]) -> ConditionalResiduals:
    order, count = jnp.argsort(values, axis=0), as_float((values[:, 0] == values[:, 0]).sum())
    places = jnp.broadcast_to(jnp.arange(len(values), dtype=jnp.int32)[:, None], values.shape)
    ranks = jnp.put_along_axis(jnp.zeros_like(places), order, places, axis=0, inplace=False)
    tail = jnp.minimum(_TAIL_ROOTS / jnp.sqrt(count), 0.25)
    shares = (tail + (1 - 2 * tail) * as_float(np.linspace(0, 1, _KNOTS)))[:, None] * jnp.ones(values.shape[1])
    knots = jax.vmap(column_quantiles, (None, 0))(jnp.take_along_axis(values, order, axis=0), shares)
    return ConditionalResiduals(values, ranks, knots, labels)


def _interpolated(x: Array, knots: Array, heights: Array) -> Array:
    """For points (n, m) and each column's rising knots; level beyond them. A sum of ramps needs no search."""
    ramps = jnp.clip((x - knots[:-1, None]) * (1 / (jnp.diff(knots, axis=0) + 1e-12))[:, None], 0, 1)
    return heights[0] + (ramps * jnp.diff(heights, axis=0)[:, None]).sum(axis=0)


class ResidualLaw(NamedTuple):
    """Each column's share that is not above each knot, and the mean excesses of its lower and upper tails."""

    knots: Float[Array, "knots m"]
    shares: Float[Array, "knots m"]
    scales: Float[Array, "2 m"]

    @classmethod
    def of(cls, values: Float[Array, "k m"], knots: Array, weights: Float[Array, " k"]) -> "ResidualLaw":
        least, weights = 0.5 / (weights > 0).sum(), weights / weights.sum()
        shares = jnp.clip(weights @ as_float(values <= knots[:, None]), least, 1 - least)
        excesses = weights @ jnp.maximum(jnp.stack([knots[0] - values, values - knots[-1]]), 0)
        return cls(knots, shares, jnp.maximum(excesses / jnp.stack([shares[0], 1 - shares[-1]]), _LEAST_SCALE))

    def tails(self, z: Float[Array, "n m"]) -> tuple[Array, Array]:
        """The chances of being below and above."""
        (first, last), middle = self.knots[np.array([0, -1])], _interpolated(z, self.knots, self.shares)
        below = middle * jnp.exp(jnp.minimum(z - first, 0) / self.scales[0])
        above = (1 - middle) * jnp.exp(jnp.minimum(last - z, 0) / self.scales[1])
        return jnp.where(z > last, 1 - above, below), jnp.where(z < first, 1 - below, above)

    def quantile(self, below: Float[Array, "n m"], above: Float[Array, "n m"]) -> Array:
        low, high = (jnp.log(jnp.minimum(p, 1)) for p in (below / self.shares[0], above / (1 - self.shares[-1])))
        return _interpolated(below, self.shares, self.knots) + self.scales[0] * low - self.scales[1] * high
