"""Draws of a row's missing cells from any model with a likelihood, by its conditional law."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtremes.models.base import DependenceModel
from jaxtremes.numerics.special import softplus

# A level is sought as the softplus of a number from the lowest, up to so far above the row's highest level.
_LOWEST, _BEYOND, _HALVINGS = -14.0, 16.0, 12


class _Bracket(NamedTuple):
    ends: Array
    chances: Array


def completed_levels(key: Array, model: DependenceModel, levels: Array, exact: Array, seen: Array) -> Array:
    """A row's exponential levels (d,), with each one that is not ``seen`` drawn given the others.

    The likelihood with a cell censored at a level, over that without the cell, is its chance to be below the level.
    That is inverted by bisection, and the cell is then exact for those that follow.
    """
    shares, model = jax.random.uniform(key, levels.shape), model._for_search()

    def fill(row: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        levels, exact, seen = row
        column = jnp.argmin(seen)

        def halve(step: Array, state: tuple[_Bracket, Array]) -> tuple[_Bracket, Array]:
            # The first step leaves the cell out, so that the likelihood is compiled once.
            (ends, chances), given = state
            middle, used = ends.mean(), seen.at[column].set(step > 0)
            value = jnp.where(used.any(), model._log_censored(levels.at[column].set(softplus(middle)), exact, used), 0)
            chance = jnp.minimum(jnp.exp(value - given), 1)
            moves = (step > 0) & (jnp.arange(2) == (chance > shares[column]))
            bracket = _Bracket(jnp.where(moves, middle, ends), jnp.where(moves, chance, chances))
            return bracket, jnp.where(step > 0, given, value)

        start = _Bracket(jnp.array([_LOWEST, jnp.where(seen, levels, 0).max() + _BEYOND]), jnp.array([0.0, 1.0]))
        ends, chances = jax.lax.fori_loop(0, _HALVINGS + 1, halve, (start, jnp.zeros(())))[0]
        found = softplus(ends[0] + (ends[1] - ends[0]) * (shares[column] - chances[0]) / (chances[1] - chances[0]))
        return levels.at[column].set(found), exact.at[column].set(True), seen.at[column].set(True)

    return jax.lax.while_loop(lambda row: ~row[2].all(), fill, (levels, exact, seen))[0]
