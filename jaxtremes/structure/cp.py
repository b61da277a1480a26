"""Completely positive factors: Σ = BBᵀ with B ≥ 0."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, PRNGKeyArray

from jaxtremes.core.arrays import as_float, by_precision, float_info, is_concrete
from jaxtremes.core.data import check_choice, check_count, check_positive
from jaxtremes.core.matrices import checked_matrix
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.core.runtime.jax_settings import PublicModule
from jaxtremes.core.types import Integers, MatrixLike
from jaxtremes.core.warn import warn
from jaxtremes.models.maxstable.max_linear import MaxLinear, default_factor_count
from jaxtremes.structure.cp_paths import path_factor

_FLOOR, _FLOORED_STEPS = 1e-3, 100


class CPFactor(PublicModule):
    """``factors`` (starts, d, q) ≥ 0, each with its entry of ``residuals``, ‖BBᵀ − Σ‖_F, and of ``exact``.

    ``factor``, ``residual`` and ``converged`` belong to the first exact start, or else to the closest.
    """

    factors: Float[Array, "starts d q"]
    residuals: Float[Array, " starts"]
    exact: Bool[Array, " starts"]

    def _best(self) -> Array:
        return jnp.argmin(jnp.where(self.exact, 0, self.residuals))

    @property
    def factor(self) -> Float[Array, "d q"]:
        """B, (d, q)."""
        return self.factors[self._best()]

    @property
    def residual(self) -> Float[Array, ""]:
        """‖BBᵀ − Σ‖_F of ``factor``."""
        return self.residuals[self._best()]

    @property
    def converged(self) -> Bool[Array, ""]:
        """Whether ``factor`` reproduces the matrix to rounding."""
        return self.exact.any()

    def max_linear(self, alpha: float = 2.0) -> MaxLinear:
        """The model with coefficients B^(2/α), whose TPDM is BBᵀ."""
        check_positive("alpha", alpha)
        return MaxLinear(self.factor ** (2 / alpha), as_float(alpha))


def is_exact(factor: Array, matrix: Array) -> tuple[Array, Array]:
    """Whether a factor reproduces the matrix to rounding, and its residual."""
    residual = jnp.linalg.norm(factor @ factor.T - matrix)
    residual = jnp.where(jnp.isnan(residual), jnp.inf, residual)
    return residual <= by_precision(2e-5, 1e-12) * jnp.trace(matrix), residual


class _Projection(NamedTuple):
    factor: Array
    steps: Array


def projected_factor(key: Array, matrix: Array, columns: int, steps: int = 5000) -> Array:
    """Every factor is a fixed root times a matrix with orthonormal rows, so alternate between those and the orthant.

    Aiming at a small positive floor reaches the orthant in tens of steps. A zero in the matrix forces zeros in the
    factor, so the floor is lowered if that takes longer.
    """
    scale = jnp.sqrt(jnp.diagonal(matrix))
    divisor = jnp.where(scale > 0, scale, 1)
    eigenvalues, vectors = jnp.linalg.eigh(matrix / divisor / divisor[:, None])
    eigenvalues = jnp.where(eigenvalues > 16 * float_info().eps * eigenvalues[-1], eigenvalues, 0)
    root = (vectors * jnp.sqrt(eigenvalues))[:, -columns:]

    def rotated(target: Array) -> Array:
        left, _, right = jnp.linalg.svd(target, full_matrices=False)
        return root @ left @ right

    def step(state: _Projection) -> _Projection:
        factor, count = state
        floor = _FLOOR * 0.9 ** as_float(jnp.maximum(count - _FLOORED_STEPS, 0))
        return _Projection(rotated(root.T @ jnp.maximum(factor, floor)), count + 1)

    state = _Projection(rotated(jax.random.normal(key, (root.shape[1], columns))), jnp.array(0))
    state = jax.lax.while_loop(lambda s: (s.factor.min() < -32 * float_info().eps) & (s.steps < steps), step, state)
    return scale[:, None] * jnp.maximum(state.factor, 0)


@compiled
def _factorize(keys: Array, matrix: Array, columns: int, paths: Array | None) -> CPFactor:
    if paths is None:
        factors = jax.lax.map(lambda key: projected_factor(key, matrix, columns), keys)
    else:
        greedy = jnp.arange(len(keys)) == 0
        factors = jax.lax.map(lambda start: path_factor(matrix, *start), (keys, paths, greedy))
    exact, residuals = jax.vmap(is_exact, (0, None))(factors, matrix)
    return CPFactor(factors, residuals, exact)


def cp_factorize(
    key: PRNGKeyArray,
    matrix: MatrixLike,
    columns: int | None = None,
    *,
    method: Literal["projections", "paths"] = "projections",
    starts: int | None = None,
    paths: Integers | Sequence[Sequence[int]] | None = None,
) -> CPFactor:
    """Find B ≥ 0 with BBᵀ = ``matrix``, a TPDM (d, d). It warns if no start finds one.

    Factors are far from unique: the spread of a probability over ``factors`` shows what the matrix leaves open.

    Args:
        columns: The columns of B; by default a few more than d, which makes a factor easier to find.
        method: "projections" alternates from 8 random ``starts``. "paths" is Kiriliouk and Zhou's elimination, which
            gives d columns and is exact only on some orders of the variables: the greedy order, and then random ones,
            100 in all. The others match every entry but the diagonal, or fail with NaN.
        paths: Orders (d,) or (m, d) to follow, instead of searching.
    """
    check_choice("method", method, ["projections", "paths"])
    values = checked_matrix(matrix, nonnegative=True, semidefinite=True).values
    dim, by_paths = len(values), method == "paths" or paths is not None
    starts = (100 if by_paths else 8) if starts is None else starts
    check_count("starts", starts, 1)
    if columns is not None:
        check_count(
            "columns", columns, int(np.linalg.matrix_rank(values, hermitian=True)) if is_concrete(values) else 1
        )
        if by_paths and columns != dim:
            raise ValueError(f"a path gives a factor of exactly {dim} columns; got columns={columns}")
    orders = np.full((starts, dim), -1) if paths is None else np.atleast_2d(paths)
    if paths is not None and (orders.shape[1:] != (dim,) or (np.sort(orders) != np.arange(dim)).any()):
        raise ValueError(f"paths must be orders of the numbers 0 to {dim - 1}")
    width = default_factor_count(dim) if columns is None else int(columns)
    found = _factorize(
        jax.random.split(key, len(orders)), as_float(values), width, jnp.asarray(orders) if by_paths else None
    )
    if is_concrete(found) and not found.converged:
        warn(
            f"no exact factor was found: the best has the residual {found.residual:.3g}. Try more columns or starts; "
            "the matrix may not be completely positive"
        )
    return found
