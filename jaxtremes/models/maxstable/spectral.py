"""The limit measure of R^(1/α)·Z by numerical integration, for any NumPyro distribution of Z."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp
from numpyro.distributions import Distribution

from jaxtremes.core.arrays import as_float, is_concrete
from jaxtremes.numerics.quadrature import gauss_legendre, graded_rule
from jaxtremes.numerics.search import bisect
from jaxtremes.numerics.special import largest, safe_log

DRAWS = 2**18
_DROP, _PANELS = 36.0, 16


def fixed_draws(spectral: Distribution, count: int) -> Array:
    return as_float(spectral.sample(jax.random.key(0), (count,)))


def log_intensity(spectral: Distribution, alpha: Array, z: Array) -> Array:
    """log ∫ f(z·u^(1/α)) u^(Σ1/α_j) du (Ho and Dombry, eq. 2.6 and 2.11), for an f with one peak along that ray."""

    def log_integrand(log_u: Array, point: Array = z) -> Array:
        at = point * jnp.exp(log_u / alpha)
        value = spectral.log_prob(at).sum() + log_u * (1 + (1 / alpha).sum())
        return jnp.where(jnp.all(spectral.support(at)) & jnp.isfinite(value), value, -jnp.inf)

    # The peak is sought where the ray passes typical draws, and then bracketed; the support may end abruptly.
    sizes = alpha * (safe_log(jnp.abs(fixed_draws(spectral, 256))) - safe_log(jnp.abs(z)))
    starts = jnp.clip(jax.lax.stop_gradient(jnp.concatenate([sizes.min(axis=1), jnp.median(sizes, axis=1)])), -60, 60)
    starts = jnp.append(starts, jnp.median(starts) + jnp.linspace(-60, 60, 241))
    heights = jax.lax.stop_gradient(jax.vmap(log_integrand)(starts))
    peak, floor = starts[jnp.argmax(heights)], heights.max() - _DROP

    def outside(log_u: Array) -> Array:
        return ~(jax.vmap(log_integrand)(log_u) > floor)

    low, high = jax.lax.stop_gradient(bisect(outside, jnp.full(2, peak), peak + jnp.array([-200, 200]), 56).before)
    unit, weights = map(as_float, gauss_legendre(16))
    points = low + (high - low) * ((jnp.arange(_PANELS)[:, None] + unit) / _PANELS).ravel()
    value = logsumexp(jax.vmap(log_integrand)(points), b=jnp.tile(weights, _PANELS)) + jnp.log((high - low) / _PANELS)
    return jnp.where(floor > -jnp.inf, value, -jnp.inf)


def _has_marginal_cdfs(spectral: Distribution) -> bool:
    if spectral.event_shape or spectral.support.is_discrete:
        return False
    try:
        jax.eval_shape(spectral.cdf, jnp.ones(spectral.batch_shape))
    except (NotImplementedError, ImportError):
        return False
    return True


def exponent(spectral: Distribution, alpha: Array, log_x: Array) -> Array:
    """E max_j x_j (Z_j⁺)^α_j: by quadrature if the columns are independent with known cdfs, or over fixed draws."""
    if not _has_marginal_cdfs(spectral):
        return jnp.exp(largest(log_powers(spectral, alpha, DRAWS) + log_x, 1)).mean()
    draws = jax.lax.stop_gradient(fixed_draws(spectral, 4096))
    places = jnp.quantile(alpha * jnp.log(jnp.maximum(draws, 1e-6 * draws.max(axis=0))), jnp.array([0, 0.5, 1]), axis=0)
    widths = jnp.tile(jnp.minimum((places[2] - places[1]) / 4, 1), 3)
    places += log_x
    log_u, log_weights = graded_rule(places.ravel(), widths, places[1].max() - _DROP, places[2].max() + 40, 32)
    at = jnp.exp(jnp.clip((log_u[:, None] - log_x) / alpha, -80, 80))
    inside, middle = spectral.support(at), jnp.median(draws, axis=0)
    below = jnp.where(inside, spectral.cdf(jnp.where(inside, at, middle)), at > middle)
    return jnp.exp(log_weights + log_u) @ (1 - below.prod(axis=1))


def log_powers(spectral: Distribution, alpha: Array, count: int) -> Array:
    draws = fixed_draws(spectral, count)
    return jnp.where(draws > 0, alpha * jnp.log(jnp.where(draws > 0, draws, 1)), -1e4)


def check_moments(spectral: Distribution, alpha: Array) -> None:
    """Refuse a Z whose αth moment is 0, or by Hill's estimate infinite or nearly so."""
    if is_concrete(spectral, alpha) and is_concrete(powers := log_powers(spectral, alpha, 2**15)):
        top = np.sort(np.asarray(powers), axis=0)[-400:]
        for j in np.flatnonzero((top[0] < -1e3) | ((top - top[0]).mean(axis=0) > 0.8)):
            fault = "is hardly ever positive" if top[0, j] < -1e3 else "has too heavy a tail"
            raise ValueError(f"column {j} of spectral {fault}: Breiman's lemma needs 0 < E (Z⁺)^alpha < ∞")
