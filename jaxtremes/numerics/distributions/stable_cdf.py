"""The lower tail of the positive stable law, which its survival function would round away."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp

from jaxtremes.core.arrays import as_float, by_precision
from jaxtremes.numerics.distributions.stable import _log_kanter, log_stable_mode, stable_log_survival
from jaxtremes.numerics.quadrature import gauss_legendre
from jaxtremes.numerics.special import log1mexp


def stable_log_cdf(alpha: Array, log_s: Array) -> Array:
    """log P(S ≤ s) for α < 1. Below the mode it is Zolotarev's integral, whose integrand then peaks at the angle 0."""
    low = log_s < log_stable_mode(alpha)
    unit, weights = gauss_legendre(48)
    angle = 0.97 * unit**2
    log_rates = (_log_kanter(alpha, as_float(np.log(angle / (1 - angle)))) - alpha * log_s) / (1 - alpha)
    direct = logsumexp(
        as_float(np.log(2 * 0.97 * unit * weights)) - jnp.exp(jnp.minimum(log_rates, by_precision(20, 40)))
    )
    above = stable_log_survival(alpha, jnp.where(low, jax.lax.stop_gradient(log_stable_mode(alpha)), log_s))
    return jnp.where(low, direct, log1mexp(-above))
