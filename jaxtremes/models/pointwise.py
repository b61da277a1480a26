"""The exact censored likelihood, row by row."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxtremes.core.arrays import map_in_chunks
from jaxtremes.models.base import DependenceModel, bounded_levels


def censored_log_rows(
    model: DependenceModel, margin: Callable[[Array, Array], tuple[Array, Array]], x: Array, exact: Array, seen: Array
) -> Array:
    """For rows (n, d) that hold the threshold where a cell is not ``exact``; 0 for an empty row.

    ``margin(column, value)`` gives a cell's exponential level and log density.
    """
    levels, log_densities = jax.vmap(jax.vmap(margin), (None, 0))(jnp.arange(model.dim), x)
    chunk = max(2**16 // model._row_cost(), 1)
    values = map_in_chunks(lambda row: model._log_censored(*row), (bounded_levels(levels), exact, seen), chunk)
    return jnp.where(seen.any(axis=1), values, 0) + jnp.where(exact, log_densities, 0).sum(axis=1)
