"""One-dimensional integrals whose integrand is dear, and has its mass in a place that is not known beforehand."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp

from jaxtremes.core.arrays import as_float
from jaxtremes.numerics.quadrature import gauss_legendre


class _Span(NamedTuple):
    start: Array
    length: Array


def zoomed_log_integral(log_integrand: Callable[[Array], Array], nodes: int, drop: float) -> Array:
    """log ∫ exp(``log_integrand``) over (0, 1). A first Gauss–Legendre rule finds where it is within ``drop`` of its
    peak, and a second integrates there. Both are one loop, so that the integrand is compiled once."""
    unit, weights = gauss_legendre(nodes)
    edges = as_float(np.concatenate([[0], unit, [1]]))

    def one_rule(span: _Span, _: None) -> tuple[_Span, Array]:
        start, length = span
        values = log_integrand(start + length * edges[1:-1])
        high = values >= values.max() - drop
        first, last = edges[jnp.argmax(high)], edges[nodes + 1 - jnp.argmax(high[::-1])]
        return _Span(first, last - first), logsumexp(values + as_float(np.log(weights))) + jnp.log(length)

    return jax.lax.scan(one_rule, _Span(edges[0], edges[-1]), length=2)[1][-1]
