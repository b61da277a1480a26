"""Corrections for the TPDM's upward bias under weak dependence, and its repair."""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PRNGKeyArray

from jaxtremes.core.arrays import as_float, by_precision, is_concrete
from jaxtremes.core.data import check_choice, check_count, checked_table, finite_rows
from jaxtremes.core.matrices import checked_matrix
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.core.types import ByPair, HeavyStandardizing, MatrixLike, Sites, TableLike
from jaxtremes.core.warn import warn
from jaxtremes.empirical.angles import complete_rows, heavy_tailed, radii, top_weights
from jaxtremes.empirical.tpdm import weighted_tpdm
from jaxtremes.numerics.linalg import clip_eigenvalues
from jaxtremes.numerics.search import grid_minimum

_REPAIR_STEPS = 2000


def shrink_tpdm(
    matrix: MatrixLike,
    amount: float | Float[Array, ""],
    *,
    method: Literal["soft", "hard", "lasso", "linear"] = "soft",
    power: float = 1.0,
) -> ByPair:
    """Lower each entry σ off the diagonal, by λ = ``amount``.

    "soft" gives (σ − λ)₊, "hard" σ·1{σ > λ}, and the adaptive "lasso" (σ − λ^(η+1) σ^−η)₊ with η = ``power``; these
    can leave the matrix indefinite, which ``nearest_tpdm`` repairs. "linear" is Ledoit and Wolf's (1 − λ)σ, which
    cannot. ``distance_bias`` chooses λ for "soft", and ``shrinkage_amount`` for "linear".
    """
    check_choice("method", method, ["soft", "hard", "lasso", "linear"])
    table = checked_matrix(matrix, nonnegative=True)
    if is_concrete(amount, power) and not (0 <= amount <= (1 if method == "linear" else np.inf) and power >= 0):
        raise ValueError(
            f"amount and power must not be negative, nor amount above 1 for 'linear'; got {amount}, {power}"
        )
    return table.like_pairs(shrunk(as_float(table.values), amount, method, power))


def shrunk(matrix: Array, amount: float | Float[Array, ""], method: str, power: float = 1.0) -> Array:
    kept = matrix > (0 if method == "linear" else amount)
    losses = {"soft": amount, "hard": 0, "linear": amount * matrix}
    loss = losses[method] if method in losses else amount * (amount / jnp.where(kept, matrix, 1)) ** power
    return jnp.where(np.eye(len(matrix), dtype=bool), matrix, jnp.where(kept, matrix - loss, 0))


def distance_bias(matrix: MatrixLike, coordinates: Sites) -> Float[Array, ""]:
    """The level β₂ at which a TPDM's entries settle at long distances, as an estimate of their bias.

    σ = β₀ exp(−β₁h) + β₂ is fitted by least squares over the distances h between ``coordinates`` (d, p) (Fix, Cooley
    and Thibaud 2021). It assumes that the farthest sites are independent. A negative β₂ counts as 0.
    """
    values = checked_matrix(matrix, nonnegative=True).values
    sites = finite_rows(np.reshape(coordinates, (-1, 1)) if np.ndim(coordinates) == 1 else coordinates, "coordinates")  # type: ignore[arg-type]
    if len(sites) != len(values) or len(values) < 4:
        raise ValueError(
            f"coordinates must have a row for each column, and at least 4; got {len(sites)} for {len(values)}"
        )
    return far_level(as_float(values), as_float(sites))


@compiled
def far_level(matrix: Array, sites: Array) -> Array:
    rows, columns = np.triu_indices(len(matrix), 1)
    entries, distances = matrix[rows, columns], jnp.linalg.norm(sites[rows] - sites[columns], axis=1)

    def line(log_rate: Array) -> tuple[Array, Array]:
        """For a given β₁ the rest is linear: the squared error, and β₂."""
        decay = jnp.exp(-jnp.exp(log_rate) * (distances - distances.min()))
        slope = jnp.mean((decay - decay.mean()) * entries) / (decay.var() + 1e-30)
        intercept = entries.mean() - slope * decay.mean()
        return jnp.mean((entries - intercept - slope * decay) ** 2), intercept

    log_rate = grid_minimum(lambda t: line(t)[0], -jnp.log(distances.max()) - 4, -jnp.log(distances.mean()) + 6)
    return jnp.maximum(line(log_rate)[1], 0)


def shrinkage_amount(
    key: PRNGKeyArray, x: TableLike, *, alpha: float = 2.0, margins: HeavyStandardizing = "ranks", replicates: int = 50
) -> Float[Array, ""]:
    """Pawley's λ for the "linear" method of ``shrink_tpdm``, on the joint TPDM with k = ⌊4√n⌋.

    Bootstrap samples of n and of 3n/4 rows have different biases, and λ makes their shrunken mean TPDMs agree best.
    """
    check_count("replicates", replicates, 1)
    scaled = heavy_tailed(complete_rows(checked_table(x, "x", min_columns=2)), alpha, margins)
    if is_concrete(scaled):
        scaled = np.asarray(scaled)[~np.isnan(scaled).any(axis=1)]
        scaled = scaled[np.lexsort(scaled.T)]
    if len(scaled) < 100:
        raise ValueError(f"the choice of shrinkage needs at least 100 complete rows; got {len(scaled)}")
    return _shrinkage_amount(key, as_float(scaled), alpha, replicates)


@compiled
def _shrinkage_amount(key: Array, scaled: Array, alpha: float, replicates: int) -> Array:
    (n, dim), radius = scaled.shape, radii(scaled, alpha)
    sizes = np.array([n, 3 * n // 4])
    counts = np.floor(4 * np.sqrt(sizes))

    def mean_tpdm(key: Array, size: Array, count: Array) -> Array:
        def weights(key: Array) -> Array:
            copies = jnp.zeros(n).at[jax.random.randint(key, (n,), 0, n)].add(jnp.arange(n) < size)
            return top_weights(radius, count, copies)

        mean = jax.lax.map(weights, jax.random.split(key, replicates)).mean(axis=0)
        return weighted_tpdm(scaled / jnp.where(radius > 0, radius, 1)[:, None], mean, alpha)[np.triu_indices(dim, 1)]

    whole, part = jax.vmap(mean_tpdm)(jax.random.split(key), jnp.asarray(sizes), as_float(counts))
    ratio = counts[0] * (whole @ whole) / (counts[1] * (part @ part))
    direction = whole - ratio * part
    return jnp.clip((whole - part) @ direction / (direction @ direction), 0, jnp.minimum(1, 1 / ratio))


def nearest_tpdm(matrix: MatrixLike, *, keep_diagonal: bool = True, nonnegative: bool = True) -> ByPair:
    """The nearest positive semidefinite matrix in the Frobenius norm, by default with the same diagonal and no
    negative entry (Higham 2002, with Dykstra's corrections). Past d = 4 it need not be completely positive."""
    table = checked_matrix(matrix)
    if keep_diagonal and is_concrete(table.values) and (np.diagonal(table.values) <= 0).any():
        raise ValueError("matrix must have a positive diagonal for that to be kept")
    repaired, converged = repair(as_float(table.values), keep_diagonal, nonnegative)
    if is_concrete(converged) and not converged:
        warn(f"the repair is valid, but had not reached the nearest matrix in {_REPAIR_STEPS} steps")
    return table.like_pairs(repaired)


class _Repair(NamedTuple):
    matrix: Array
    spectral_debt: Array
    entry_debt: Array
    change: Array
    steps: Array


@compiled
def repair(matrix: Array, keep_diagonal: bool, nonnegative: bool) -> tuple[Array, Array]:
    diagonal, tolerance = jnp.diagonal(matrix), by_precision(1e-5, 1e-10) * jnp.abs(matrix).max()

    def entrywise(values: Array) -> Array:
        values = jnp.maximum(values, 0) if nonnegative else values
        return jnp.fill_diagonal(values, diagonal, inplace=False) if keep_diagonal else values

    def step(state: _Repair) -> _Repair:
        current, spectral_debt, entry_debt, _, count = state
        definite = clip_eigenvalues(current + spectral_debt)
        following = entrywise((definite + definite.T) / 2 + entry_debt)
        change = jnp.maximum(jnp.abs(following - definite).max(), jnp.abs(following - current).max())
        return _Repair(
            following, spectral_debt + current - definite, entry_debt + definite - following, change, count + 1
        )

    start = _Repair(matrix, 0 * matrix, 0 * matrix, as_float(jnp.inf), jnp.array(0))
    end = jax.lax.while_loop(lambda s: (s.change > tolerance) & (s.steps < _REPAIR_STEPS), step, start)
    found = end.matrix
    # Moving a hair towards its own diagonal removes the last negative eigenvalue, and keeps the other conditions.
    own = jnp.diagonal(found)
    lack = jnp.maximum(-jnp.linalg.eigvalsh(found)[0], 0) / jnp.maximum(own.min(), tolerance)
    return (found + lack * jnp.diag(own)) / (1 + lack), end.change <= tolerance
