"""Exact draws of the spectral vector S of a Hüsler–Reiss law, at a cost that hardly grows with the dependence."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.nn import logsumexp

from jaxtremes.core.arrays import float_info
from jaxtremes.numerics.distributions.sampling import by_rejection
from jaxtremes.numerics.linalg import psd_sqrt
from jaxtremes.numerics.special import log_ndtr, ndtri_exp


def sample_gaussian_spectral(key: Array, n: int, mean: Array, covariance: Array) -> Array:
    """Draws (n, d) of U − max U, where U ~ N(mean, covariance) is weighted by exp(max U).

    By rejection under exp(max U) ≤ e^c + Σ_k exp(U_k) 1{U_k > c}: a mixture of the Gaussian itself and, for each k,
    the Gaussian shifted towards column k and truncated there. The cut c is the one that wastes the fewest draws.
    """
    dim, root = len(mean), psd_sqrt(covariance)
    covariance = root @ root
    variance = jnp.diagonal(covariance) + float_info().eps ** 2
    spread, log_means, shifted = jnp.sqrt(variance), mean + variance / 2, mean + variance

    def log_masses(cut: Array) -> Array:
        return jnp.append(log_means + log_ndtr((shifted - cut) / spread), cut)

    cuts = jnp.linspace(mean.max() - 3 * spread.max(), logsumexp(log_means), 128)
    cut = cuts[jnp.argmin(logsumexp(jax.vmap(log_masses)(cuts), axis=1))]
    ends, log_beyond = jnp.cumsum(jax.nn.softmax(log_masses(cut))), log_ndtr((shifted - cut) / spread)

    def propose(key: Array, size: int) -> tuple[Array, Array]:
        field_key, pick_key, tail_key = jax.random.split(key, 3)
        fields = mean + jax.random.normal(field_key, (size, dim)) @ root
        picks = jnp.searchsorted(ends, ends[-1] * (1 - jax.random.uniform(pick_key, (size,))))
        k = jnp.minimum(picks, dim - 1)
        wanted = shifted[k] - spread[k] * ndtri_exp(log_beyond[k] - jax.random.exponential(tail_key, (size,)))
        pull = (wanted - jnp.take_along_axis(fields, k[:, None], axis=1)[:, 0]) / variance[k]
        fields += jnp.where(picks < dim, pull, 0)[:, None] * covariance[k]
        largest = fields.max(axis=1)
        spectral = fields - largest[:, None]
        return spectral, -jnp.log(jnp.exp(cut - largest) + jnp.where(fields > cut, jnp.exp(spectral), 0).sum(axis=1))

    return by_rejection(key, n, dim, propose)
