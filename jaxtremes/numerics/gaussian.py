"""Multivariate normal probabilities that are differentiable and keep their relative accuracy."""

import math
from functools import partial

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp
from jax.typing import ArrayLike

from jaxtremes.numerics.arrays import as_float, by_precision, float_info, is_concrete, map_in_chunks
from jaxtremes.numerics.bivariate_normal import bivariate_log_cdf
from jaxtremes.numerics.compiling import compiled
from jaxtremes.numerics.constraints import check_covariance
from jaxtremes.numerics.quadrature import sobol_points
from jaxtremes.numerics.special import log_ndtr, mills, ndtri_exp

POINTS = 4096
_FAR = 1e3
_TILT_STEPS = 12


def mvn_cdf(upper: ArrayLike, covariance: ArrayLike, *, points: int = POINTS) -> Array:
    """P(X ≤ upper) for X ~ N(0, covariance), differentiable in both.

    ``upper`` is (..., d) and may hold ±∞; ``covariance`` is (d, d), of any rank. Up to d = 3 this is quadrature.
    Beyond, it is Genz's separation of variables with Botev's tilting, on ``points`` (a power of 2) Sobol points.
    """
    upper, covariance = as_float(upper), as_float(covariance)
    if covariance.ndim != 2 or upper.ndim == 0 or covariance.shape != upper.shape[-1:] * 2:
        raise ValueError(f"upper must be (..., d) and covariance (d, d); got {upper.shape} and {covariance.shape}")
    if points < 2 or points & (points - 1):
        raise ValueError(f"points must be a power of 2; got {points}")
    if is_concrete(covariance):
        check_covariance("covariance", np.asarray(covariance))
    return _cdf_of_rows(upper.reshape(-1, upper.shape[-1]), covariance, points).reshape(upper.shape[:-1])


@compiled
def _cdf_of_rows(upper: Array, covariance: Array, points: int) -> Array:
    chunk = 1024 if upper.shape[1] < 3 else 1
    return jnp.exp(map_in_chunks(lambda row: mvn_log_cdf(row, covariance, points), upper, chunk))


@partial(jax.jit, static_argnums=2)
def mvn_log_cdf(upper: Array, covariance: Array, points: int = POINTS) -> Array:
    """log P(X ≤ upper) at one point, for any d ≥ 0."""
    chex.assert_shape(covariance, upper.shape * 2)
    dim = upper.shape[0]
    if dim == 0:
        return jnp.zeros(())
    spread = jnp.sqrt(jnp.maximum(jnp.diagonal(covariance), float_info().tiny ** 0.5))
    infinite = jnp.isinf(upper)
    limit = jnp.clip(jnp.where(infinite, upper, jnp.where(infinite, 0, upper) / spread), -_FAR, _FAR)
    correlation = covariance / spread[:, None] / spread
    if dim == 1:
        return log_ndtr(limit[0])
    if dim == 2:
        return bivariate_log_cdf(limit[0], limit[1], _inside(correlation[0, 1]))
    if dim == 3:
        return _trivariate(limit, correlation)
    return _separated(limit, correlation, points)


def _inside(correlation: Array) -> Array:
    edge = 1 - 2 * float_info().eps
    return jnp.clip(correlation, -edge, edge)


def _trivariate(limit: Array, correlation: Array) -> Array:
    """Tanh–sinh quadrature of the bivariate probability over the quantiles of the most binding variable."""
    order = jnp.argsort(limit)
    limit, correlation = limit[order], correlation[order][:, order]
    t, step = np.linspace(-3.3, 3.3, 96, retstep=True)
    logit = np.pi * np.sinh(t)
    log_u = -np.logaddexp(0, -logit)
    log_weights = np.log(step * np.pi * np.cosh(t)) + 2 * log_u - logit
    first = ndtri_exp(log_ndtr(limit[0]) + as_float(log_u))
    loading = _inside(correlation[0, 1:])
    spread = jnp.sqrt((1 - loading) * (1 + loading))
    rest = jnp.clip((limit[1:] - first[:, None] * loading) / spread, -_FAR, _FAR)
    partial_correlation = _inside((correlation[1, 2] - loading.prod()) / spread.prod())
    inner = jax.vmap(bivariate_log_cdf, (0, 0, None))(rest[:, 0], rest[:, 1], partial_correlation)
    return log_ndtr(limit[0]) + logsumexp(inner + as_float(log_weights))


def _binding_order(limit: Array, correlation: Array) -> Array:
    """At each step, the variable least likely to meet its limit given the expected values of those before."""

    def step(state: tuple[Array, Array, Array], _: None) -> tuple[tuple[Array, Array, Array], Array]:
        slack, residual, taken = state
        spread = jnp.sqrt(jnp.maximum(jnp.diagonal(residual), _ridge()))
        pivot = jnp.argmin(jnp.where(taken, jnp.inf, jnp.nan_to_num(slack / spread)))
        column = residual[pivot] / spread[pivot]
        slack += column * mills(jnp.maximum(slack[pivot] / spread[pivot], -_FAR))
        return (slack, residual - jnp.outer(column, column), taken.at[pivot].set(True)), pivot

    return jax.lax.scan(step, (limit, correlation, jnp.zeros(len(limit), bool)), length=len(limit))[1]


def _ridge() -> float:
    return by_precision(1e-5, 1e-10)


def _tilt(limit: Array, loadings: Array) -> Array:
    """The means that minimise the largest importance weight (Botev 2017), or zeros where Newton finds none."""
    dim = len(limit)
    triangle = loadings + jnp.eye(dim)

    # At the saddle point m = mills(limit − loadings·x − tilt), with tilt = −loadingsᵀm and x = tilt − m.
    def residual(slack: Array) -> Array:
        m = mills(slack)
        return slack - limit - triangle @ (triangle.T @ m) + m

    def newton(slack: Array) -> Array:
        m = mills(jax.lax.stop_gradient(slack))
        jacobian = jnp.eye(dim) + (triangle @ triangle.T - jnp.eye(dim)) * (m * (slack + m))
        return slack - jnp.linalg.solve(jax.lax.stop_gradient(jacobian), residual(slack))

    slack = jax.lax.stop_gradient(jax.lax.fori_loop(0, _TILT_STEPS, lambda _, s: newton(s), limit))
    found = jnp.all(jnp.abs(residual(slack)) < 1e-2 * (1 + jnp.abs(slack)))
    # One more step from the root carries its derivative.
    slack = newton(jnp.where(found, slack, _FAR))
    return jnp.where(found, -loadings.T @ mills(jnp.where(found, slack, 0)), 0)


def _separated(limit: Array, correlation: Array, points: int) -> Array:
    dim = len(limit)
    correlation += _ridge() * jnp.eye(dim)
    order = _binding_order(*jax.lax.stop_gradient((limit, correlation)))
    factor = jnp.linalg.cholesky(correlation[order][:, order])
    pivots = jnp.diagonal(factor)
    limit, loadings = limit[order] / pivots, jnp.tril(factor / pivots[:, None], -1)

    @jax.checkpoint
    def step(state: tuple[Array, Array], inputs: tuple[Array, ...]) -> tuple[tuple[Array, Array], None]:
        draws, log_weight = state
        index, bound, loading, tilt, log_u = inputs
        log_mass = log_ndtr(bound - loading @ draws - tilt)
        noise = ndtri_exp(log_mass + log_u)
        return (draws.at[index].set(tilt + noise), log_weight + log_mass - tilt * (noise + tilt / 2)), None

    log_uniforms = as_float(np.log(sobol_points(points, dim).T))
    inputs = (jnp.arange(dim), limit, loadings, _tilt(limit, loadings), log_uniforms)
    (_, log_weight), _ = jax.lax.scan(step, (jnp.zeros((dim, points)), jnp.zeros(points)), inputs)
    return jnp.minimum(logsumexp(log_weight) - math.log(points), 0)
