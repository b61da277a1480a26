"""Standard errors for estimators in closed form, by reweighting the rows (the Bayesian bootstrap, with fixed draws)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxtremes.inference.fitted import block_sums

REPLICATES = 200
# Past this many estimates only their variances are kept, from fewer replicates.
MAX_COVARIANCE_SIZE, _FEWER_REPLICATES = 2400, 50


def row_weights(replicate: Array, rows: int, labels: Array | None) -> Array:
    weights = jax.random.exponential(jax.random.fold_in(jax.random.key(0), replicate), (rows,))
    return weights if labels is None else weights[labels]


def reweighted_covariance(
    estimate: Callable[[Array], Array], rows: int, labels: Array | None, influence: Array | None = None
) -> Array:
    """The covariance of ``estimate(weights)``, joined by that of the estimates whose rows' ``influence`` is known."""
    influence = jnp.zeros((rows, 0)) if influence is None else influence
    size = len(jax.eval_shape(estimate, jnp.ones(rows)))
    whole = size + influence.shape[1] <= MAX_COVARIANCE_SIZE

    def replicate(number: Array) -> tuple[Array, Array]:
        weights = row_weights(number, rows, labels)
        return estimate(weights), (weights - 1) @ influence

    draws, linear = jax.lax.map(replicate, jnp.arange(REPLICATES if whole else _FEWER_REPLICATES))
    # The linear part's variances are known exactly; the draws give only its correlations.
    linear *= jnp.nan_to_num(jnp.sqrt((block_sums(influence, labels) ** 2).sum(axis=0) / linear.var(axis=0, ddof=1)))
    draws = jnp.hstack([draws, linear])
    return jnp.atleast_2d(jnp.cov(draws, rowvar=False)) if whole else draws.var(axis=0, ddof=1)
