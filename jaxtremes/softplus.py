"""The vector space that the softplus function makes of the positive orthant (Cooley and Thibaud 2019, §2).

Each operation is the ordinary one on the preimages t⁻¹(x), with t(y) = log(1 + eʸ). The zero vector is ``ZERO``,
log 2, and t leaves large values as they are, so linear algebra here preserves regular variation.
"""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Real

from jaxtremes.core.arrays import as_float, is_concrete
from jaxtremes.core.data import as_numbers
from jaxtremes.core.runtime.jax_settings import entry_point
from jaxtremes.core.types import Numbers, Points
from jaxtremes.numerics.special import log_expm1, softplus

__all__ = ["ZERO", "add", "inner", "inverse", "matmul", "norm", "scale", "transform"]

ZERO = math.log(2)
"""t(0) = log 2, each entry of the zero vector."""


def _array(value: Numbers, argument: str) -> Array:
    return as_float(as_numbers(value, argument))


def transform(y: Numbers) -> Float[Array, "*shape"]:
    """t(y) = log(1 + eʸ), from [−∞, ∞] to [0, ∞]."""
    return softplus(_array(y, "y"))


def inverse(x: Numbers) -> Float[Array, "*shape"]:
    """t⁻¹(x) = log(eˣ − 1), for x ≥ 0."""
    values = _array(x, "x")
    if is_concrete(values) and (np.asarray(values) < 0).any():
        raise ValueError(f"x must not be negative in the softplus space; got {np.nanmin(values):g}")
    return log_expm1(values)


def add(x: Numbers, y: Numbers) -> Float[Array, "*shape"]:
    """x ⊕ y = t(t⁻¹(x) + t⁻¹(y))."""
    return softplus(inverse(x) + inverse(y))


def scale(a: Numbers, x: Numbers) -> Float[Array, "*shape"]:
    """a ∘ x = t(a·t⁻¹(x)), for real a; −1 ∘ x is the additive inverse."""
    factor, preimage = _array(a, "a"), inverse(x)
    return softplus(factor * jnp.where((factor == 0) & jnp.isinf(preimage), 0, preimage))


@entry_point
def matmul(
    matrix: Real[ArrayLike, "d q"] | Sequence[Numbers], x: Real[ArrayLike, "*batch q"] | Sequence[Numbers]
) -> Float[Array, "*batch d"]:
    """A ∘ x = t(A t⁻¹(x)), for a real ``matrix`` (d, q) and vectors (..., q)."""
    a, preimage = _array(matrix, "matrix"), inverse(x)
    if a.ndim != 2 or preimage.shape[-1:] != a.shape[1:]:
        raise ValueError(f"matrix must be (d, q) and x (..., q); got {a.shape} and {preimage.shape}")
    # An infinite entry counts only where its coefficient is not 0.
    ends = jnp.where(jnp.isinf(preimage), jnp.sign(preimage), 0)
    total, signed = jnp.abs(ends) @ jnp.abs(jnp.sign(a.T)), ends @ jnp.sign(a.T)
    infinite = jnp.where(total + signed > 0, jnp.inf, 0) - jnp.where(total - signed > 0, jnp.inf, 0)
    return softplus(jnp.where(ends == 0, preimage, 0) @ a.T + infinite)


def inner(x: Points, y: Points) -> Float[Array, "*batch"]:
    """⟨x, y⟩ = Σ_j t⁻¹(x_j) t⁻¹(y_j), over the last axis."""
    return (inverse(x) * inverse(y)).sum(axis=-1)


def norm(x: Points) -> Float[Array, "*batch"]:
    """√⟨x, x⟩."""
    return jnp.linalg.norm(inverse(x), axis=-1)
