"""Student's quantiles, and the bivariate t distribution function, for any real degrees of freedom."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.nn import logsumexp

from jaxtremes.core.arrays import by_precision, float_info
from jaxtremes.numerics.incomplete import student_log_tails
from jaxtremes.numerics.quadrature import graded_rule
from jaxtremes.numerics.roots import newton_root
from jaxtremes.numerics.special import log1mexp, softplus


def student_score(level: Array, df: Array) -> Array:
    """The t with P(T > t) = exp(−level), short of where its square would overflow."""
    low = level < math.log(2)
    tail = jnp.where(low, -log1mexp(level), level)
    tail = jnp.minimum(tail, math.log(2) + by_precision(18, 160) * df)

    # In w = asinh(t/√ν) the density is cosh(w)^−ν, up to a constant. So the log tail is concave, and below
    # log(cosh(w)^−ν / 2), which gives a start on the safe side.
    def residual(w: Array) -> tuple[Array, Array]:
        _, log_tail, log_density = student_log_tails(jnp.sqrt(df) * jnp.sinh(w / jnp.sqrt(df)), df)
        return log_tail + tail, -jnp.exp(log_density - log_tail) * jnp.cosh(w / jnp.sqrt(df))

    log_cosh = jnp.maximum(tail - math.log(2), 0) / df
    root = newton_root(residual, jnp.sqrt(df) * (log_cosh + jnp.log1p(jnp.sqrt(-jnp.expm1(-2 * log_cosh)))))
    return jnp.where(low, -1, 1) * jnp.sqrt(df) * jnp.sinh(root / jnp.sqrt(df))


def bivariate_student_log_gain(h: Array, k: Array, rho: Array, df: Array) -> Array:
    """The log of what P(T_1 ≤ h, T_2 ≤ k), or P(T_1 > h, T_2 > k), gains as the correlation rises from −1 to ρ.

    With ρ = tanh t, the slope in t is (1 + q/ν)^(−ν/2) / (2π cosh t), for the quadratic form q at that correlation.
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
    return logsumexp(log_weights + log_slope(t + (end - jax.lax.stop_gradient(end)))) - math.log(math.pi)
