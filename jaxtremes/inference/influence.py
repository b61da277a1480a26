"""Each row's first-order effect on a fitted tail."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxtremes.core.status import Status
from jaxtremes.margins.likelihood import TailFit, loss_terms


def tail_influence(x: Array, used: Array, fit: TailFit, maxima: bool) -> Array:
    """Each value's first-order effect (n, 3) on (loc/scale, log scale, shape)."""
    scores = -jnp.stack(loss_terms(x, used, fit.estimate, maxima)[1], axis=1)
    return jnp.where(fit.status == Status.BOUNDARY, 0, scores @ fit.inverse_information)


def calibrated(effects: Array, covariance: Array) -> Array:
    """Rescale a tail's effects (n, k) to its inverse information. Their own squares fall short of it in most samples,
    because its scores are heavy-tailed."""
    own, wanted = jnp.linalg.cholesky(jnp.stack([effects.T @ effects, covariance]))
    return jnp.nan_to_num(effects @ jax.scipy.linalg.solve_triangular(own.T, wanted.T))


def rate_influence(above: Array, seen: Array) -> Array:
    """Each value's first-order effect on the log of the exceedance rate."""
    return above / above.sum(axis=0) - seen / seen.sum(axis=0)
