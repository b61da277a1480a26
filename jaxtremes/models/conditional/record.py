"""The rows that a conditional model keeps, for all that lies below its thresholds."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr
from jaxtyping import Float, Int

from jaxtremes.core.arrays import as_float, map_in_chunks
from jaxtremes.margins.ranks import column_quantiles, rank_survival
from jaxtremes.numerics.linalg import clip_eigenvalues
from jaxtremes.numerics.special import normal_quantile
from jaxtremes.parameters.declared import Parametric

_LEAST_EIGENVALUE, _CHUNK = 0.01, 256
_POISSON_CDF = np.cumsum(1 / np.cumprod([1, *range(1, 8)])) / np.e


def uniforms(number: Array, labels: Array) -> Array:
    """One for each block in replicate ``number``.

    They come from MurmurHash3's finaliser, so that any few can be had again without the rest, in any version of JAX.
    """

    def mixed(bits: Array) -> Array:
        for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
            bits = (bits ^ (bits >> shift)) * np.uint32(factor)
        return bits ^ (bits >> 16)

    bits = mixed(mixed(number.astype(jnp.uint32)) + labels.astype(jnp.uint32) * np.uint32(0x9E3779B9))
    return (as_float(bits >> 9) + 0.5) / 2**23


def block_weights(number: Array, labels: Array) -> Array:
    """How often replicate ``number`` holds each block: a Poisson count with mean 1, and 1 in number 0, the record.

    Smooth weights never drop a row, and so understate the error of b, which leans on a few.
    """
    counts = (uniforms(number, labels)[..., None] > as_float(_POISSON_CDF)).sum(axis=-1)
    return as_float(jnp.where(number > 0, counts, 1))


def filled(values: Float[Array, "n d"]) -> Float[Array, "n d"]:
    """With each gap drawn given its row's other cells, under a Gaussian copula (Keef, Tawn and Svensson 2009).

    The correlations come from the rows in which both columns are seen. Empty rows stay empty.
    """
    seen, identity = values == values, jnp.eye(values.shape[1])
    scores = jnp.where(seen, -normal_quantile(rank_survival(values)), 0)
    squares = (scores**2).T @ seen
    correlation = jnp.where(identity > 0, 1, jnp.nan_to_num(scores.T @ scores / jnp.sqrt(squares * squares.T)))
    repaired = clip_eigenvalues(correlation, _LEAST_EIGENVALUE)
    correlation = repaired * jax.lax.rsqrt(jnp.outer(jnp.diagonal(repaired), jnp.diagonal(repaired)))
    noise = jax.random.normal(jax.random.key(0), values.shape) @ jnp.linalg.cholesky(correlation).T

    def complete(row: tuple[Array, Array, Array]) -> Array:
        own, known, draw = row
        gap = jnp.linalg.solve(jnp.where(known[:, None] & known, correlation, identity), known * (own - draw))
        return draw + correlation @ gap

    shares = ndtr(map_in_chunks(complete, (scores, seen, noise), _CHUNK))
    drawn = jax.vmap(column_quantiles, (None, 0))(jnp.sort(values, axis=0), shares)
    return jnp.where(seen | ~seen.any(axis=1, keepdims=True), values, drawn)


class Tails(NamedTuple):
    """For each given column, the rows in which it passes its threshold: their places in the record, their blocks, and
    their Laplace values, which are NaN in gaps and in padding."""

    given: Int[Array, " g"]
    places: Int[Array, "g k"]
    labels: Int[Array, "g k"]
    values: Float[Array, "g k d"]

    @property
    def own(self) -> Float[Array, "g k"]:
        return self.values[jnp.arange(len(self.given)), :, self.given]


class ConditionalRecord(Parametric):
    """Laplace ``rows`` with their gaps filled, and each one's block. ``order`` sorts them by each given column,
    from its largest value to the last that was ``seen``. ``start`` has every column's threshold. ``number`` says which
    replicate's weights the blocks have."""

    rows: Float[Array, "n d"]
    labels: Int[Array, " n"]
    order: Int[Array, "g n"]
    seen: Int[Array, " d"]
    start: Float[Array, " d"]
    number: Int[Array, ""]

    def weights(self) -> Float[Array, " n"]:
        return jnp.where(jnp.isnan(self.rows[:, 0]), 0, block_weights(self.number, self.labels))
