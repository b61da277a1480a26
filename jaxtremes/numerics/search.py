"""Searches in one variable."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


def grid_minimum(function: Callable[[Array], Array], low: Array | float, high: Array | float) -> Array:
    """The best of a grid on [low, high], refined about itself until rounding."""

    def refine(_: int, ends: Array) -> Array:
        grid = jnp.linspace(ends[0], ends[1], 33)
        best = jnp.nanargmin(jax.vmap(function)(grid))
        return grid[jnp.clip(best + jnp.array([-1, 1]), 0, 32)]

    return jax.lax.fori_loop(0, 7, refine, jnp.array([low, high], float)).mean()


class Bracket(NamedTuple):
    """Points ``before`` and ``after`` the place at which a condition starts to hold."""

    before: Array
    after: Array


def bisect(holds: Callable[[Array], Array], before: Array, after: Array, steps: int) -> Bracket:
    """Halve each entry's bracket ``steps`` times."""

    def halve(_: int, bracket: Bracket) -> Bracket:
        middle = (bracket.before + bracket.after) / 2
        passed = holds(middle)
        return Bracket(jnp.where(passed, bracket.before, middle), jnp.where(passed, middle, bracket.after))

    return jax.lax.fori_loop(0, steps, halve, Bracket(before, after))
