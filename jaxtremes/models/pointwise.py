"""The exact censored likelihood, row by row."""

import jax.numpy as jnp
from jax import Array

from jaxtremes.models.base import DependenceModel, bounded_levels
from jaxtremes.numerics.arrays import map_in_chunks


def censored_log_copula(model: DependenceModel, levels: Array, exact: Array, seen: Array) -> Array:
    """For rows (n, d) of exponential levels, at the threshold where a cell is not ``exact``; 0 for an empty row."""
    chunk = max(2**16 // model._row_cost(), 1)
    values = map_in_chunks(lambda row: model._log_censored(*row), (bounded_levels(levels), exact, seen), chunk)
    return jnp.where(seen.any(axis=1), values, 0)
