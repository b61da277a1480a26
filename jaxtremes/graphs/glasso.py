"""The graphical lasso."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxtremes.core.arrays import as_float, float_info

ROUNDS = 5000
# The shortcuts serve only so many rounds. Without them the method is certain to converge.
_QUICK_ROUNDS, _LINEAR_STEPS, _RELAXATION = 100, 10, 1.7


class _Splitting(NamedTuple):
    """``target`` is the sparse estimate plus its debt, which is the part that lies within ±penalty/stiffness."""

    target: Array
    stiffness: Array
    error: Array
    rounds: Array


def graphical_lasso(
    matrix: Float[Array, "d d"], penalties: Float[Array, "d d"], tolerance: float
) -> tuple[Float[Array, "d d"], Array]:
    """The P that minimises tr(ΣP) − log det P + Σ penalty_ij·|P_ij|, and whether it was found. A penalty may be ∞.

    By alternating directions (Boyd et al. 2011, §6.5): one step is exact in the eigenvalues, and the other in the
    entries. Eigenvectors are costly, so a round finds them once, and takes further steps with the first one linearised.
    """
    identity, variances = jnp.eye(len(matrix)), jnp.diagonal(matrix)
    # In units where P has a diagonal near 1, one stiffness suits every entry.
    ridge = jnp.clip(penalties.max(axis=1), 1e-3 * variances, variances)
    scale = jnp.sqrt(jnp.diagonal(jnp.linalg.inv(matrix + jnp.diag(ridge))))
    units = jax.lax.stop_gradient(scale[:, None] * scale)
    matrix, barred = matrix * units, jnp.isinf(penalties)
    penalties = jnp.where(barred, 0, penalties) * units

    def split(target: Array, stiffness: Array) -> tuple[Array, Array]:
        debt = jnp.where(barred, target, jnp.clip(target, -penalties / stiffness, penalties / stiffness))
        return target - debt, debt

    def one_round(state: _Splitting) -> _Splitting:
        stiffness, quick = state.stiffness, state.rounds < _QUICK_ROUNDS
        sparse, debt = split(state.target, stiffness)
        values, vectors = jnp.linalg.eigh(stiffness * (sparse - debt) - matrix)
        roots = jnp.sqrt(values**2 + 4 * stiffness)
        solved = jnp.where(values > 0, (roots + values) / (2 * stiffness), 2 / (roots + jnp.abs(values)))
        smooth = (vectors * solved) @ vectors.T
        slopes = stiffness * (solved[:, None] + solved) / (roots[:, None] + roots)

        def linear_step(_: int, target: Array) -> Array:
            now, owed = split(target, stiffness)
            change = vectors @ (vectors.T @ (now - owed - (sparse - debt)) @ vectors * slopes) @ vectors.T
            return target + _RELAXATION * (smooth + change - now)

        rounding = 2 * float_info().eps * (solved.max() + jnp.abs(values).max() * slopes.max() / stiffness)
        # It is measured against P, and also, as a change of P's inverse, against the matrix.
        error = (jnp.abs(smooth - sparse).max() - rounding) * jnp.maximum(1 / smooth.max(), stiffness / matrix.max())
        steps = jnp.where(quick & (error > tolerance), jnp.minimum(2 * state.rounds + 1, _LINEAR_STEPS), 0)
        target = jax.lax.fori_loop(0, steps, linear_step, state.target + _RELAXATION * (smooth - sparse))
        now, owed = split((target + target.T) / 2, stiffness)
        # It is quickest where the estimate and its debt move about as far.
        balance = (jnp.linalg.norm(owed - debt) + tolerance) / (jnp.linalg.norm(now - sparse) + tolerance)
        factor = jax.lax.stop_gradient(jnp.where(quick, jnp.clip(balance**0.75, 0.3, 3), 1))
        return _Splitting(now + owed / factor, stiffness * factor, error, state.rounds + 1)

    start = _Splitting(identity, as_float(2), as_float(jnp.inf), jnp.array(0))
    end = jax.lax.while_loop(lambda state: (state.error > tolerance) & (state.rounds < ROUNDS), one_round, start)
    return split(end.target, end.stiffness)[0] * units, end.error <= tolerance
