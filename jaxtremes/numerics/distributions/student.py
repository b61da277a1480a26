"""Student's quantiles, and the t distribution function in two and three dimensions, for any real degrees of freedom."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp

from jaxtremes.core.arrays import as_float, by_precision, float_info
from jaxtremes.numerics.distributions.incomplete import student_log_tails
from jaxtremes.numerics.quadrature import graded_rule
from jaxtremes.numerics.roots import newton_root
from jaxtremes.numerics.special import log1mexp, softplus


def student_score(level: Array, df: Array) -> Array:
    """The t with P(T > t) = exp(−level), short of where its square would overflow."""
    low = level < math.log(2)
    tail = jnp.where(low, -log1mexp(level), level)
    tail = jnp.minimum(tail, math.log(2) + by_precision(18, 160) * df)

    # The tail is below cosh(w)^−ν / 2, which gives a start on the safe side.
    log_cosh = jnp.maximum(tail - math.log(2), 0) / df
    start = jnp.sqrt(df) * (log_cosh + jnp.log1p(jnp.sqrt(-jnp.expm1(-2 * log_cosh))))
    return jnp.where(low, -1, 1) * _unbent(newton_root(_level, tail, df, jax.lax.stop_gradient(start)), df)


def _unbent(x: Array, df: Array) -> Array:
    """√ν sinh w at w = x/√ν. The density of w is cosh(w)^−ν up to a constant, so its level is convex."""
    rise = jnp.expm1(x / jnp.sqrt(df))
    return jnp.sqrt(df) * rise * (1 + 1 / (1 + rise)) / 2


def _level(x: Array, df: Array) -> tuple[Array, Array]:
    t = _unbent(x, df)
    _, log_tail, log_density = student_log_tails(t, df)
    return -log_tail, jnp.exp(log_density - log_tail) * jnp.sqrt(1 + t**2 / df)


def bivariate_student_log_cdf(h: Array, k: Array, rho: Array, df: Array, log_h: Array, log_k: Array) -> Array:
    """log P(T_1 ≤ h, T_2 ≤ k), given ``log_h`` = log P(T_1 ≤ h) and ``log_k`` likewise.

    It is the value at ρ = −1 plus a positive integral. With ρ = tanh t, the slope in t is
    (1 + q/ν)^(−ν/2) / (2π cosh t), for the quadratic form q at that correlation.
    """
    tiny, drop = float_info().tiny ** 0.5, by_precision(14, 32)
    a, b, end = (h + k) ** 2 / 4 + tiny, (h - k) ** 2 / 4 + tiny, jnp.arctanh(rho)

    def log_slope(t: Array) -> Array:
        form = a * (1 + jnp.exp(-2 * t)) + b * (1 + jnp.exp(2 * t))
        return t - softplus(2 * t) - df / 2 * jnp.log1p(form / df)

    # The slope turns where each of the form's two exponentials starts to count, and at t = 0.
    reach = jnp.log((df + a + b) / (1 + df))
    rise, fall, peak = (jnp.log(a) - reach) / 2, (reach - jnp.log(b)) / 2, jnp.log(a / b) / 4
    centres = jnp.stack([jnp.minimum(rise, peak), jnp.clip(0, jnp.minimum(rise, peak), jnp.maximum(fall, peak)), end])
    steepness = jnp.minimum(df * a * jnp.exp(-2 * end) / (df + a + b), df)
    widths = jnp.append(jnp.full(2, 0.5), 1 / (1 + steepness))
    lower = jnp.maximum(jnp.minimum(end, 0) - drop, jnp.minimum(centres[0], end) - drop / (1 + df) - 2)
    t, log_weights = graded_rule(centres, widths, lower, end, 20)
    gain = logsumexp(log_weights + log_slope(t + (end - jax.lax.stop_gradient(end)))) - math.log(math.pi)
    opposed = jnp.exp(jnp.where(h < k, log_h, log_k)) + jnp.expm1(jnp.where(h < k, log_k, log_h))
    return jnp.where(opposed > 0, jnp.logaddexp(gain, jnp.log(jnp.where(opposed > 0, opposed, 1))), gain)


def trivariate_student_log_cdf(limit: Array, correlation: Array, df: Array) -> Array:
    """log P(T ≤ ``limit``), by tanh–sinh quadrature over the quantiles of the most binding variable."""
    order, edge = jnp.argsort(limit), 1 - 2 * float_info().eps
    limit, correlation = limit[order], jnp.clip(correlation[order][:, order], -edge, edge)
    t, step = np.linspace(-3.1, 3.1, 96, retstep=True)
    logit = np.pi * np.sinh(t)
    log_u = -np.logaddexp(0, -logit)
    log_weights = as_float(np.log(step * np.pi * np.cosh(t)) + 2 * log_u - logit)
    log_first = student_log_tails(limit[0], df)[0]
    first = -student_score(-log_first - as_float(log_u), df)
    loading = correlation[0, 1:, None]
    spread = jnp.sqrt((1 - loading) * (1 + loading))
    far = by_precision(1e9, 1e70)
    rest = jnp.clip((limit[1:, None] - loading * first) / spread * jnp.sqrt((df + 1) / (df + first**2)), -far, far)
    rho = jnp.clip((correlation[1, 2] - loading.prod()) / spread.prod(), -edge, edge)
    inner = jax.vmap(bivariate_student_log_cdf, (0, 0, None, None, 0, 0))
    alone = student_log_tails(rest, df + 1)[0]
    return log_first + logsumexp(log_weights + inner(rest[0], rest[1], rho, df + 1, alone[0], alone[1]))
