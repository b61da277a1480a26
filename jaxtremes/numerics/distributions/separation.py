"""Normal and t probabilities in many dimensions: Genz's separation of variables, with Botev's tilting."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp

from jaxtremes.core.arrays import as_float, by_precision
from jaxtremes.numerics.quadrature import sobol_normals, sobol_points
from jaxtremes.numerics.special import log_ndtr, mills, ndtri_exp

FAR = 1e3
_TILT_STEPS = 12


class _Ordering(NamedTuple):
    slack: Array
    residual: Array
    taken: Array


def _binding_order(limit: Array, correlation: Array) -> Array:
    """At each step, the variable least likely to meet its limit given the expected values of those before."""

    def step(state: _Ordering, _: None) -> tuple[_Ordering, Array]:
        slack, residual, taken = state
        spread = jnp.sqrt(jnp.maximum(jnp.diagonal(residual), _ridge()))
        pivot = jnp.argmin(jnp.where(taken, jnp.inf, jnp.nan_to_num(slack / spread)))
        column = residual[pivot] / spread[pivot]
        slack += column * mills(jnp.maximum(slack[pivot] / spread[pivot], -FAR))
        return _Ordering(slack, residual - jnp.outer(column, column), taken.at[pivot].set(True)), pivot

    return jax.lax.scan(step, _Ordering(limit, correlation, jnp.zeros(len(limit), bool)), length=len(limit))[1]


def _ridge() -> float:
    return by_precision(1e-5, 1e-10)


class _Saddle(NamedTuple):
    slack: Array
    change: Array
    steps: Array


def _tilt(limit: Array, loadings: Array) -> tuple[Array, Array]:
    """The means that minimise the largest importance weight (Botev 2017), and about the slope of the log probability
    in each limit; zeros where Newton finds none."""
    dim = len(limit)
    coupling = (loadings + jnp.eye(dim)) @ (loadings + jnp.eye(dim)).T - jnp.eye(dim)

    # At the saddle point m = mills(limit − loadings·x − tilt), with tilt = −loadingsᵀm and x = tilt − m.
    def residual(slack: Array) -> Array:
        return slack - limit - coupling @ mills(slack)

    def newton(slack: Array) -> Array:
        m = mills(jax.lax.stop_gradient(slack))
        jacobian = jnp.eye(dim) + coupling * (m * (slack + m))
        return slack - jnp.linalg.solve(jax.lax.stop_gradient(jacobian), residual(slack))

    def advance(state: _Saddle) -> _Saddle:
        slack = jax.lax.stop_gradient(newton(state.slack))
        return _Saddle(slack, jnp.abs(slack - state.slack).max(), state.steps + 1)

    start = _Saddle(jax.lax.stop_gradient(limit), as_float(1), jnp.array(0))
    slack = jax.lax.while_loop(lambda state: (state.change > 1e-4) & (state.steps < _TILT_STEPS), advance, start).slack
    slack = jax.lax.stop_gradient(slack)
    found = jnp.all(jnp.abs(residual(slack)) < 1e-2 * (1 + jnp.abs(slack)))
    # One more step from the root carries its derivative.
    slack = newton(jnp.where(found, slack, FAR))
    slopes = jnp.where(found, mills(jnp.where(found, slack, 0)), 0)
    return -loadings.T @ slopes, slopes


def _typical_scale(limit: Array, loadings: Array, df: Array) -> Array:
    """The t's scale √(χ²/df) given the event, which in a far tail is well below 1."""

    def update(_: int, scale: Array) -> Array:
        pull = -limit @ _tilt(jnp.clip(scale * limit, -FAR, FAR), loadings)[1] / scale
        return jnp.sqrt(df / (df + jnp.maximum(pull, 0)))

    return jax.lax.fori_loop(0, 3, update, jnp.sqrt(df / (df + jnp.minimum(limit.min(), 0) ** 2)))


def _scales(normals: Array, df: Array, typical: Array) -> tuple[Array, Array]:
    """Draws of √(χ²/df) about a typical value, as a smooth function of normal ones, with their log weights."""
    k = df / 2

    def log_ratio(z: Array) -> Array:
        """Close to the root y of k(e^y − 1 − y) = z²/2, which makes the weights nearly equal."""
        eta = z / jnp.sqrt(k)
        y = jnp.where(eta > 1, jnp.log1p(jnp.abs(eta) + eta**2 / 2) + 0.2, eta - eta**2 / 6)
        near = jnp.abs(eta) < by_precision(0.05, 1e-3)
        for _ in range(3):
            y -= jnp.where(near, 0, jnp.expm1(y) - y - eta**2 / 2) / jnp.where(near, 1, jnp.expm1(y))
        return y

    y, slope = jax.jvp(log_ratio, (normals,), (jnp.ones_like(normals),))

    def log_weights(y: Array) -> Array:
        return k * (y - jnp.expm1(y)) + jnp.log(slope) + normals**2 / 2

    shifted = y + 2 * jnp.log(typical)
    return jnp.exp(shifted / 2), log_weights(shifted) - logsumexp(log_weights(y)) + math.log(len(y))


class _Paths(NamedTuple):
    draws: Array
    log_weight: Array


def separated_log_cdf(limit: Array, correlation: Array, df: Array | None, points: int, smooth: bool) -> Array:
    """log P(X ≤ limit) for unit variances. ``smooth`` keeps the variables in their order, and does not tilt."""
    dim = len(limit)
    correlation += _ridge() * jnp.eye(dim)
    if not smooth:
        order = _binding_order(*jax.lax.stop_gradient((jnp.clip(limit, -FAR, FAR), correlation)))
        limit, correlation = limit[order], correlation[order][:, order]
    factor = jnp.linalg.cholesky(correlation)
    pivots = jnp.diagonal(factor)
    limit, loadings = limit / pivots, jnp.tril(factor / pivots[:, None], -1)
    scales, typical, log_weight = jnp.ones(()), jnp.ones(()), jnp.zeros(points)
    if df is not None:
        typical = typical if smooth else _typical_scale(*jax.lax.stop_gradient((limit, loadings, df)))
        scales, log_weight = _scales(as_float(sobol_normals(points, dim + 1)[:, 0]), df, typical)
    reach = FAR / pivots
    tilts = jnp.zeros(dim) if smooth else _tilt(jnp.clip(typical * limit, -reach, reach), loadings)[0]

    @jax.checkpoint
    def step(state: _Paths, inputs: tuple[Array, ...]) -> tuple[_Paths, None]:
        draws, log_weight = state
        index, bound, reach, loading, tilt, log_u = inputs
        log_mass = log_ndtr(jnp.clip(bound * scales, -reach, reach) - loading @ draws - tilt)
        noise = ndtri_exp(log_mass + log_u)
        return _Paths(draws.at[index].set(tilt + noise), log_weight + log_mass - tilt * (noise + tilt / 2)), None

    log_uniforms = as_float(np.log(sobol_points(points, dim + (df is not None)).T[-dim:]))
    inputs = (jnp.arange(dim), limit, reach, loadings, tilts, log_uniforms)
    paths, _ = jax.lax.scan(step, _Paths(jnp.zeros((dim, points)), log_weight), inputs)
    return jnp.minimum(logsumexp(paths.log_weight) - math.log(points), 0)
