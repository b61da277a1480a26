"""Quadrature rules. Nodes and weights are constants to differentiation: a derivative is the integral of one."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from scipy import special

from jaxtremes.core.arrays import as_float
from jaxtremes.numerics.special import safe_log, softplus


@cache
def gauss_legendre(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1)."""
    x, weights = np.polynomial.legendre.leggauss(nodes)
    return (x + 1) / 2, weights / 2


@cache
def sobol_points(count: int, dim: int) -> np.ndarray:
    """A fixed scrambled Sobol sample strictly inside the unit cube, even in float32."""
    from scipy.stats import qmc  # slow to import, and most programs never get here

    return qmc.Sobol(dim, bits=23, rng=0).random(count) + 2.0**-24


@cache
def sobol_normals(count: int, dim: int) -> np.ndarray:
    return special.ndtri(sobol_points(count, dim))


def graded_rule(centres: Array, widths: Array, lower: Array, upper: Array, nodes: int) -> tuple[Array, Array]:
    """Points and log weights on (lower, upper) for an integrand that changes within ``widths`` of ``centres``.

    Each side of each centre gets ``nodes`` Gauss–Legendre points in asinh(distance / width), so the cost hardly
    depends on how far apart the centres lie.
    """
    centres, widths, lower, upper = jax.lax.stop_gradient((centres, widths, lower, upper))
    order = jnp.argsort(centres)
    widths = jnp.broadcast_to(widths, centres.shape)[order]
    centres = jnp.clip(centres[order], lower, upper)
    widths = jnp.min(widths + jnp.abs(centres[:, None] - centres), axis=1)
    edges = jnp.concatenate([lower[None], (centres[1:] + centres[:-1]) / 2, upper[None]])
    reach = jnp.arcsinh(jnp.stack([edges[:-1] - centres, edges[1:] - centres]) / widths)[..., None]
    unit, weights = map(as_float, gauss_legendre(nodes))
    # One exp gives both, in a fifth of the time of XLA's sinh and cosh.
    growth = jnp.exp(reach * unit)
    sinh, cosh = (growth - 1 / growth) / 2, (growth + 1 / growth) / 2
    points = centres[:, None] + widths[:, None] * sinh
    return points.ravel(), safe_log(weights * jnp.abs(reach) * widths[:, None] * cosh).ravel()


def _reach(shape: Array, drop: float) -> Array:
    """How far left of its mode the log density of log Gamma(1 + shape) has fallen by at least ``drop``."""
    return drop / (1 + shape) + jnp.sqrt(2 * drop / (1 + shape)) * shape / (1 + shape) + 1 / (1 + shape)


def _reach_right(shape: Array, drop: float) -> Array:
    """The same on its right, where it falls doubly exponentially."""
    return jnp.log1p(drop / (1 + shape) + jnp.sqrt(2 * drop / (1 + shape)))


def gamma_rule(shape: Array, log_rates: Array, nodes: int) -> tuple[Array, Array]:
    """log V and log weights for E f(V), V ~ Gamma(shape ≥ 0), where f is built from exp(−V·(rate − 1)), rate ≥ 1."""
    width = 2 / jnp.sqrt(2 + shape)
    centres = jnp.log1p(shape) - jnp.append(log_rates, 0)
    lower = jax.lax.stop_gradient(centres.min() - _reach(shape, 28))
    upper = jnp.log(jnp.exp(centres.max()) + 7.5 * jnp.exp(centres.max() / 2) + 20)
    log_v, log_weights = graded_rule(centres, width, lower, upper, nodes)
    log_weights += safe_log(shape) + shape * log_v - jnp.exp(log_v)
    # f is constant below the rule, where a small shape keeps nearly all of its mass.
    log_weights = jnp.append(log_weights, shape * lower - jnp.exp(lower))
    return jnp.append(log_v, lower), log_weights - gammaln(shape + 1)


def beta_rule(index: Array, shape: Array, log_points: Array, nodes: int) -> tuple[Array, Array]:
    """log B and unnormalised log weights for E f(B), B ~ Beta(index, shape − index), in the variable logit B.

    f changes where B·t ≈ 1/shape for each t in exp(``log_points``), which for a large t is far out in B's lower tail.
    """
    rest = shape - index
    spread = jax.lax.rsqrt(1 + jnp.stack([index, rest]))
    centre = jnp.log1p(index) - jnp.log1p(rest)
    centres = centre - jnp.append(softplus(log_points + jnp.log(shape / (1 + rest))), 0)
    # logit B is the difference of two log Gamma variables.
    left, right = _reach(index, 20) + _reach_right(rest, 20), _reach(rest, 20) + _reach_right(index, 20)
    lower, upper = jax.lax.stop_gradient((centres.min() - left, centre + right))
    logit, log_weights = graded_rule(centres, 1.5 * jnp.linalg.norm(spread), lower, upper, nodes)
    # Beyond each end f is constant and the density exponential, however slowly it decays.
    logit = jnp.append(logit, jnp.stack([lower, upper]))
    log_weights = jnp.append(log_weights, -jnp.log(jnp.stack([index, rest])))
    log_b = -softplus(-logit)
    return log_b, log_weights + shape * log_b - rest * logit
