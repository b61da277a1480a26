"""Errors of estimators that have no likelihood, by reweighting the rows: the Bayesian bootstrap, with fixed draws."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtremes.inference.solution import block_sums

# Past this many estimates only their variances are kept, by default from fewer replicates.
MAX_COVARIANCE_SIZE = 2400
REPLICATES, _FEWER_REPLICATES = 200, 50


class Resampling(NamedTuple):
    """Each row's block, and the number of replicates; None leaves either to the default."""

    labels: Array | None
    replicates: int | None


def _content_order(x: Array) -> Array:
    """A number for each row that follows its values and not its place, with padding last."""
    mixed = jnp.nan_to_num(x) @ jnp.sqrt(jnp.arange(x.shape[1]) + jnp.pi)
    return jnp.argsort(jnp.argsort(jnp.where(jnp.isnan(x).all(axis=1), jnp.inf, mixed)))


def reweighted(
    estimate: Callable[[Array, Array], Array], x: Array, resampling: Resampling, influence: Array | None = None
) -> tuple[Array, Array]:
    """Replicates of ``estimate(key, weights)``, and the changes in the estimates whose rows' ``influence`` is known."""
    influence = jnp.zeros((len(x), 0)) if influence is None else influence
    size = len(jax.eval_shape(estimate, jax.random.key(0), jnp.ones(len(x)))) + influence.shape[1]
    count = resampling.replicates or (REPLICATES if size <= MAX_COVARIANCE_SIZE else _FEWER_REPLICATES)
    labels = _content_order(jax.lax.stop_gradient(x)) if resampling.labels is None else resampling.labels

    def replicate(key: Array) -> tuple[Array, Array]:
        weight_key, own_key = jax.random.split(key)
        weights = jax.random.exponential(weight_key, (len(x),))[labels]
        return estimate(own_key, weights), (weights - 1) @ influence

    draws, linear = jax.lax.map(replicate, jax.random.split(jax.random.key(0), count))
    # The linear part's variances are known exactly; the draws give only its correlations.
    exact = (block_sums(influence, resampling.labels) ** 2).sum(axis=0)
    return draws, linear * jnp.nan_to_num(jnp.sqrt(exact / linear.var(axis=0, ddof=1)))


def covariance_of(*parts: Array) -> Array:
    """Of replicates (r, p), or only the variances if they are too many. A replicate that failed is left out."""
    draws = jnp.hstack(parts)
    kept = ~jnp.isnan(draws).any(axis=1, keepdims=True)
    deviations = jnp.where(kept, draws - draws.mean(axis=0, where=kept), 0) / jnp.sqrt(kept.sum() - 1.0)
    return deviations.T @ deviations if draws.shape[1] <= MAX_COVARIANCE_SIZE else (deviations**2).sum(axis=0)
