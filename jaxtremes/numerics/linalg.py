"""Matrix functions that stay usable, and differentiable, at singular matrices."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxtremes.core.arrays import by_precision
from jaxtremes.core.runtime.jax_settings import exact_products


def centred(matrix: Any) -> Any:
    """PMP for a symmetric M, with P = I − 11ᵀ/d."""
    means = matrix.mean(axis=-1, keepdims=True)
    return matrix - (means + means.mT) + means.mean(axis=-2, keepdims=True)


def centred_covariance(variogram: Array) -> Array:
    """Σ = −½ PΓP."""
    return -0.5 * centred(variogram)


def hyperplane_inverse(matrix: Array) -> tuple[Array, Array]:
    """The inverse and log determinant, within the hyperplane Σv = 0, of a matrix that is positive definite there."""
    level = jax.lax.stop_gradient(jnp.trace(matrix)) / len(matrix)
    factor = jnp.linalg.cholesky(centred(matrix) + level / len(matrix))
    inverse = jax.scipy.linalg.cho_solve((factor, True), jnp.eye(len(matrix)))
    return centred((inverse + inverse.T) / 2), 2 * jnp.log(jnp.diagonal(factor)).sum() - jnp.log(level)


def variogram_of(covariance: Array) -> Array:
    """Γ_ij = Σ_ii + Σ_jj − 2Σ_ij."""
    variance = jnp.diagonal(covariance)
    return (variance[:, None] + variance) - (covariance + covariance.T)


def clip_eigenvalues(matrix: Array, floor: float | Array = 0.0) -> Array:
    values, vectors = jnp.linalg.eigh(matrix)
    return (vectors * jnp.maximum(values, floor)) @ vectors.T


def _root_eigenpairs(matrix: Array) -> tuple[Array, Array]:
    values, vectors = jnp.linalg.eigh(matrix)
    return jnp.sqrt(jnp.maximum(values, 0)), vectors


@jax.custom_jvp
def psd_sqrt(matrix: Array) -> Array:
    """The symmetric square root. Its derivative is taken among matrices of the same numerical rank."""
    roots, vectors = _root_eigenpairs(matrix)
    return (vectors * roots) @ vectors.T


@psd_sqrt.defjvp
@exact_products
def _psd_sqrt_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    roots, vectors = _root_eigenpairs(*primals)
    sums = roots[:, None] + roots
    inverse = jnp.where(sums > 2e-3 * roots[-1], 1 / sums, 0)
    return (vectors * roots) @ vectors.T, vectors @ (vectors.T @ tangents[0] @ vectors * inverse) @ vectors.T


def pseudo_inverse(information: Array) -> tuple[Array, Array, Array]:
    """Invert a symmetric matrix where it is clearly positive, whatever the units of its coordinates.

    Returns the inverse, which coordinates take part in the directions left out, and whether none was left out.
    """
    diagonal = jnp.abs(jnp.diagonal(information))
    live = diagonal > by_precision(1e-9, 1e-16) * diagonal.max()
    unit = jnp.where(live, jax.lax.rsqrt(diagonal), 0)
    values, vectors = jnp.linalg.eigh(information * unit[:, None] * unit)
    kept = values > by_precision(1e-5, 1e-9)
    inverse = (vectors * jnp.where(kept, 1 / values, 0)) @ vectors.T
    return inverse * unit[:, None] * unit, vectors**2 @ (~kept).astype(unit.dtype) > 1e-3, kept.all()


def leading_signs(vectors: Array) -> Array:
    """The sign of each column's entry of largest size; sizes equal up to rounding go to the first of them."""
    leading = jnp.argmax(jnp.abs(vectors) > (1 - by_precision(1e-4, 1e-9)) * jnp.abs(vectors).max(axis=0), axis=0)
    return jnp.sign(vectors[leading, jnp.arange(vectors.shape[1])])


@jax.custom_jvp
def signed_eigh(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues, largest first, and eigenvectors whose entry of largest size is positive.

    An eigenvector of a simple eigenvalue keeps its derivative when other eigenvalues repeat.
    """
    values, vectors = jnp.linalg.eigh(matrix)
    values, vectors = values[::-1], vectors[:, ::-1]
    return values, vectors * leading_signs(vectors)


@signed_eigh.defjvp
@exact_products
def _signed_eigh_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    values, vectors = signed_eigh(*primals)
    change = vectors.T @ (tangents[0] + tangents[0].T) @ vectors / 2
    gaps = values - values[:, None]
    distinct = jnp.abs(gaps) > by_precision(1e-5, 1e-12) * jnp.abs(values).max()
    inverse_gaps = jnp.where(distinct, 1 / jnp.where(distinct, gaps, 1), 0)
    return (values, vectors), (jnp.diagonal(change), vectors @ (change * inverse_gaps))
