"""The best precision with no negative edge weight (Röttger, Engelke and Zwiernik 2023)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxtremes.core.arrays import as_float, by_precision, float_info, is_concrete
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.core.types import AnyArray
from jaxtremes.core.warn import warn
from jaxtremes.graphs.tree import spanning_tree
from jaxtremes.models.graphical.completion import laplacian
from jaxtremes.numerics.linalg import hyperplane_inverse, variogram_of

_SWEEPS = 20_000


class _Sweep(NamedTuple):
    weights: Array
    converged: Array
    sweeps: Array


@compiled
def _ascend(variogram: Array) -> tuple[Array, Array]:
    """One weight at a time, each moved to its exact optimum. A sweep visits only the pairs that can move."""
    dim = len(variogram)
    first, second = map(jnp.asarray, np.triu_indices(dim, 1))
    ends, target = jnp.stack([first, second], axis=1), variogram[first, second]

    def sweep(state: _Sweep) -> _Sweep:
        covariance = hyperplane_inverse(laplacian(state.weights, ends, dim))[0]
        fitted = variogram_of(covariance)[first, second]
        allowed = by_precision(1e-5, 1e-10) * fitted + 16 * float_info().eps * fitted.max()
        loose = (state.weights > 0) | (fitted > target + allowed)
        order = jnp.flatnonzero(loose, size=len(loose))

        def move(turn: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
            (covariance, weights), pair = carried, order[turn]
            across = covariance[first[pair]] - covariance[second[pair]]
            own = across[first[pair]] - across[second[pair]]
            change = jnp.maximum(1 / target[pair] - 1 / own, -weights[pair])
            return covariance - across[:, None] * (across * change / (1 + change * own)), weights.at[pair].add(change)

        converged = (~loose | (jnp.abs(fitted - target) <= allowed)).all()
        weights = jax.lax.fori_loop(0, jnp.where(converged, 0, loose.sum()), move, (covariance, state.weights))[1]
        return _Sweep(weights, converged, state.sweeps + 1)

    start = _Sweep(spanning_tree(variogram)[first, second] / target, jnp.array(False), jnp.array(0))
    end = jax.lax.while_loop(lambda state: ~state.converged & (state.sweeps < _SWEEPS), sweep, start)
    return laplacian(end.weights, ends, dim), end.converged


def positive_precision(variogram: Float[AnyArray, "d d"]) -> Float[Array, "d d"]:
    """The Θ that maximises log det Θ − Σ w_ij Γ_ij over weights w = −Θ ≥ 0. An infinite Γ_ij bars that edge."""
    precision, converged = _ascend(as_float(variogram))
    if is_concrete(converged) and not converged:
        warn(f"the edge weights had not converged in {_SWEEPS} sweeps; leave out columns that are nearly copies")
    return precision
