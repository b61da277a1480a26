"""Derivatives of likelihood terms that each need a quadrature or an inversion."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtremes.core.arrays import as_float, by_precision
from jaxtremes.inference.likelihood.terms import Kind, log_copula_term
from jaxtremes.numerics.jets import Jet, chunked_jet

COSTLY = 16
_LANES = 2**9
_NODES = 24
_GRADING = 0.25
_ANGLES = np.pi * (np.arange(_NODES) + 0.5) / _NODES
_TO_CHEBYSHEV = np.cos(np.arange(_NODES)[:, None] * _ANGLES) * np.append(1, np.full(_NODES - 1, 2))[:, None] / _NODES


def costly_jet(kind: Kind, copula: Any, levels: Any, flags: tuple[Array, Array], counts: Array, cost: int) -> Jet:
    """The terms in use, a few at a time."""
    jet = partial(chunked_jet, partial(log_copula_term, kind), copula, chunk=max(_LANES // cost, 4))
    used = jnp.max(jnp.where(counts > 0, jnp.arange(len(counts)) + 1, 0))
    if kind != "conditional" or len(counts) < 3 * _NODES:
        return jet(levels, flags, wanted=lambda _: used)

    # With one column at its threshold, a term is a smooth function of the other's level alone. So for each column
    # it is evaluated at Chebyshev nodes and interpolated, unless the series has not converged.
    exact, stacked = flags[0].T, jnp.stack(levels)
    lowest = stacked.min(axis=1, keepdims=True)
    stretched = jnp.log1p((stacked - lowest) / _GRADING)
    span = jnp.maximum(stretched.max(axis=1, keepdims=True), 1e-3)
    own_turn = np.repeat(np.eye(2, dtype=bool), _NODES, axis=1)
    nodes = lowest + own_turn * _GRADING * jnp.expm1(span * as_float(np.tile(1 + np.cos(_ANGLES), 2) / 2))

    def converged(values: Array) -> Array:
        last = values[: 2 * _NODES].reshape(2, _NODES) @ as_float(_TO_CHEBYSHEV[-3:].T)
        return jnp.abs(last).max() < by_precision(1e-4, 1e-6)

    found = jet(
        tuple(jnp.hstack([nodes, stacked])),
        (jnp.vstack([own_turn.T, flags[0]]), jnp.ones((2 * _NODES + len(counts), 2), bool)),
        wanted=lambda values: 2 * _NODES + jnp.where(converged(values), 0, used),
    )
    polynomials = jnp.cos(jnp.arange(_NODES)[:, None] * jnp.arccos(jnp.clip(2 * stretched / span - 1, -1, 1))[:, None])
    weights = (as_float(_TO_CHEBYSHEV.T) @ polynomials * exact[:, None]).reshape(2 * _NODES, -1)
    smooth = converged(found.value)
    return jax.tree.map(
        lambda leaf: jnp.where(smooth, leaf[..., : 2 * _NODES] @ weights, leaf[..., 2 * _NODES :]), found
    )
