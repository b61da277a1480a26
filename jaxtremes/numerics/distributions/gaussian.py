"""Multivariate normal and t probabilities that are differentiable and keep their relative accuracy."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp
from jax.typing import ArrayLike
from jaxtyping import Float, Real

from jaxtremes.core.arrays import as_float, by_precision, float_info, is_concrete, map_in_chunks
from jaxtremes.core.data import check_positive
from jaxtremes.core.matrices import check_covariance
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.core.types import MatrixLike, Points
from jaxtremes.numerics.distributions.bivariate_normal import bivariate_log_cdf
from jaxtremes.numerics.distributions.incomplete import student_log_tails
from jaxtremes.numerics.distributions.separation import FAR, separated_log_cdf
from jaxtremes.numerics.quadrature import graded_rule
from jaxtremes.numerics.special import log_ndtr, ndtri_exp

POINTS = 4096


def mvn_cdf(upper: Points, covariance: MatrixLike, *, points: int = POINTS) -> Float[Array, "*batch"]:
    """P(X ≤ upper) for X ~ N(0, covariance), differentiable in both.

    ``upper`` is (..., d) and may hold ±∞; ``covariance`` is (d, d), of any rank. Up to d = 3 this is quadrature.
    Beyond, it is Genz's separation of variables with Botev's tilting, on ``points`` (a power of 2) Sobol points.
    """
    return _checked_cdf(upper, covariance, None, points)


def mvt_cdf(
    upper: Points, covariance: MatrixLike, df: Real[ArrayLike, ""], *, points: int = POINTS
) -> Float[Array, "*batch"]:
    """P(X ≤ upper) for X = N(0, covariance)/√(χ²_df/df), with any real df > 0; differentiable in all three.

    ``covariance`` is the scale matrix. The arguments and methods are those of ``mvn_cdf``, with one more variable.
    """
    check_positive("df", df)
    if np.ndim(df) != 0:
        raise ValueError(f"df must be one number; got shape {np.shape(df)}")
    return _checked_cdf(upper, covariance, as_float(df), points)


def _checked_cdf(upper: Points, covariance: MatrixLike, df: Array | None, points: int) -> Array:
    upper, covariance = as_float(upper), as_float(covariance)
    if covariance.ndim != 2 or upper.ndim == 0 or covariance.shape != upper.shape[-1:] * 2:
        raise ValueError(f"upper must be (..., d) and covariance (d, d); got {upper.shape} and {covariance.shape}")
    if points < 2 or points & (points - 1):
        raise ValueError(f"points must be a power of 2; got {points}")
    if is_concrete(covariance):
        check_covariance("covariance", np.asarray(covariance))
    return _cdf_of_rows(upper, covariance, df, points)


@compiled
def _cdf_of_rows(upper: Array, covariance: Array, df: Array | None, points: int) -> Array:
    rows = upper.reshape(-1, upper.shape[-1])
    chunk = 1024 if rows.shape[1] + (df is not None) < 3 else 1
    values = map_in_chunks(lambda row: elliptical_log_cdf(row, covariance, df, points), rows, chunk)
    return jnp.exp(values).reshape(upper.shape[:-1])


@partial(jax.jit, static_argnums=(3, 4))
def elliptical_log_cdf(
    upper: Array, covariance: Array, df: Array | None = None, points: int = POINTS, smooth: bool = False
) -> Array:
    """log P(X ≤ upper) at one point, for any d ≥ 0; normal without ``df``.

    ``smooth`` is for optimisers: it is cheaper and coarser, but never jumps as the arguments move.
    """
    assert covariance.shape == upper.shape * 2
    dim = upper.shape[0]
    if dim == 0:
        return jnp.zeros(())
    spread = jnp.sqrt(jnp.maximum(jnp.diagonal(covariance), float_info().tiny ** 0.5))
    infinite, far = jnp.isinf(upper), FAR if df is None else by_precision(1e12, 1e40)
    limit = jnp.clip(jnp.where(infinite, upper, jnp.where(infinite, 0, upper) / spread), -far, far)
    correlation = covariance / spread[:, None] / spread
    if dim == 1:
        return log_ndtr(limit[0]) if df is None else student_log_tails(limit[0], df)[0]
    if dim > 3 or (smooth and dim + (df is not None) > 2):
        return separated_log_cdf(limit, correlation, df, points, smooth)
    return _by_quadrature(limit, correlation) if df is None else _scale_mixture(limit, correlation, df)


def _by_quadrature(limit: Array, correlation: Array) -> Array:
    if len(limit) == 2:
        return bivariate_log_cdf(limit[0], limit[1], _inside(correlation[0, 1]))
    return _trivariate(limit, correlation)


def _scale_mixture(limit: Array, correlation: Array, df: Array) -> Array:
    """E Φ(limit·√(G/k)) over G ~ Gamma(k = df/2), in log G."""
    k, size = df / 2, df / 2 + 0.5
    centres = jnp.log(size) - jnp.append(jnp.log1p(limit**2 / df), 0)
    # A positive limit's change matters only if it lies within the mass that the others leave.
    lower = jnp.log(size) - jnp.log1p(jnp.minimum(limit.min(), 0) ** 2 / df) - 40 / size - 12 / jnp.sqrt(size)
    lower = jax.lax.stop_gradient(lower)
    log_g, log_weights = graded_rule(centres, 1 / jnp.sqrt(size), lower, jnp.log(size + 9 * jnp.sqrt(size) + 30), 28)
    # Below the rule Φ is constant, and a small k keeps much of its mass there.
    log_ratio, log_weights = jnp.append(log_g, lower) - jnp.log(k), jnp.append(log_weights, -jnp.log(k))
    log_weights += k * (log_ratio - jnp.expm1(log_ratio))
    limits = jnp.clip(limit * jnp.exp(log_ratio[:, None] / 2), -FAR, FAR)
    values = map_in_chunks(lambda row: _by_quadrature(row, correlation), limits, 256 if len(limit) == 2 else 8)
    return logsumexp(jax.nn.log_softmax(log_weights) + values)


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
    rest = jnp.clip((limit[1:] - first[:, None] * loading) / spread, -FAR, FAR)
    partial_correlation = _inside((correlation[1, 2] - loading.prod()) / spread.prod())
    inner = jax.vmap(bivariate_log_cdf, (0, 0, None))(rest[:, 0], rest[:, 1], partial_correlation)
    return log_ndtr(limit[0]) + logsumexp(inner + as_float(log_weights))
