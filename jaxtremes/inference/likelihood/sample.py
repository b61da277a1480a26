"""A table as a likelihood takes it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class Sample(NamedTuple):
    """A table (n, d) with its thresholds and, where the margins need them, its sorted columns and rank bounds.

    Block maxima have their medians as thresholds, which censor nothing.
    """

    x: Array
    thresholds: Array
    ordered: Array | None
    bounds: tuple[Array, Array] | None


class Cells(NamedTuple):
    """Tables (n + 1, d) whose last row is for the thresholds.

    ``levels`` and ``values`` go to the likelihood, and ``log_densities`` are the margins' share of it where that is
    constant, or None. A level rests on the empirical ``survival`` at some value, its anchor, whose place in the
    column's order is ``anchors``. A row raises that survival wherever the anchor is below its own place, ``places``.
    """

    levels: Array
    values: Array
    log_densities: Array | None
    survival: Array
    anchors: Array
    places: Array
    tail_slopes: Array | None


def model_values(x: Array, thresholds: Array) -> Array:
    """The table of values for ``ModelLevel``. A threshold below the support censors nothing, so any value will do."""
    stand_in = jnp.where(thresholds > 0, thresholds, 1)
    return jnp.vstack([jnp.where(jnp.isnan(x), stand_in, x), stand_in])
