"""One Gamma factor common to all columns. Given it they are independent, so any event is one integral."""

from collections.abc import Mapping
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp
from jax.typing import ArrayLike
from jaxtyping import Float, Real
from numpyro.distributions import constraints

from jaxtremes.core.arrays import as_float, float_info
from jaxtremes.core.types import Numbers
from jaxtremes.models.advice import Advice
from jaxtremes.models.base import mean_of_pairs, of_columns
from jaxtremes.models.events import independent_at_least, log_crossings
from jaxtremes.models.latent.base import LOG_ZERO
from jaxtremes.models.latent.convolution import ConvolutionPair, GammaFactors
from jaxtremes.numerics.quadrature import gamma_rule
from jaxtremes.numerics.special import log1mexp, safe_log, softplus
from jaxtremes.parameters.coordinates import Cone, Coordinate
from jaxtremes.parameters.declared import Path, parameter, replace

# Up to here, inclusion–exclusion over the censored columns is cheaper than the integral and cancels little.
MAX_CLOSED_FORM_DIM = 3
_LARGEST_LOG = 40.0


class OneFactorGamma(GammaFactors):
    """Rates G_j = V_0 + V_j, with V_0 ~ Gamma(``common``) and V_j ~ Gamma(``own``_j) (Bacro et al., §3.1).

    P(X > x) = (1 + Σ_j t_j)^−common Π_j (1 + t_j)^−own_j with t = x / ``scale``. A shape may be 0. A pair is
    asymptotically independent unless both own shapes are 0. ``dim`` is needed when ``own`` and ``scale`` are scalars.
    """

    common: Float[Array, ""] = parameter(constraints.nonnegative)
    own: Float[Array, "*d"] = parameter(constraints.nonnegative)
    scale: Float[Array, "*d"] = parameter(constraints.positive, marginal=True)
    dim: int = eqx.field(static=True)

    def __init__(self, common: Real[ArrayLike, ""], own: Numbers, scale: Numbers = 1.0, dim: int | None = None) -> None:
        self.common, self.own, self.scale = as_float(common), as_float(own), as_float(scale)
        sizes = self.own.shape + self.scale.shape
        if dim is None and not sizes:
            raise ValueError("give dim, or one value of own or scale for each column")
        self.dim = sizes[0] if dim is None else dim

    def __check_init__(self) -> None:
        self._check_scalars("common")
        self._check_columns("own", "scale")
        self._check_factors()

    @classmethod
    def _prototype(cls, dim: int) -> Self:
        return cls(1.0, np.ones(dim), np.ones(dim))

    def _advice(self) -> Advice:
        return Advice(exact_posterior=True)

    def _started(self, chi: Array, level: Array) -> Self:
        # Along this path the dependence rises from none to complete; take the point with the observed mean χ.
        strength = jnp.linspace(0.04, 0.98, 48)
        common, own = jnp.minimum(strength, 1 - strength), 2 * (1 - strength) ** 3
        joint = jax.vmap(lambda a, b: ConvolutionPair(a, b, b).log_survival(level, level))(common, own)
        best = jnp.argmin(jnp.abs(jnp.exp(joint + level) - mean_of_pairs(chi)))
        return replace(self, {("common",): common[best], ("own",): jnp.full_like(self.own, own[best])})

    def _with_shapes(self, shapes: Array) -> Self:
        if self.own.ndim == 0:
            shapes = jnp.exp(jnp.log(shapes).mean())
        common = shapes.min() * jnp.clip(self.common / self._shapes().mean(), 0.3, 0.8)
        return replace(self, {("common",): common, ("own",): shapes - common})

    def _tied(self, columns: tuple[int, ...]) -> Mapping[Path, Coordinate]:
        picks = np.eye(self.dim)[list(columns)]
        return {("own",): Cone.where_zero(picks[1:] - picks[0])} if self.own.ndim else {}

    def _own(self) -> Array:
        return jnp.broadcast_to(self.own, self.dim)

    def _factors(self) -> tuple[Array, np.ndarray]:
        return jnp.append(self.common, self._own()), np.hstack([np.ones((self.dim, 1)), np.eye(self.dim)]) > 0

    def _shapes(self) -> Array:
        return self.common + self._own()

    def _pair(self, first: Array, second: Array) -> ConvolutionPair:
        return ConvolutionPair(self.common, of_columns(self.own, first), of_columns(self.own, second))

    def _subset(self, columns: tuple[int, ...]) -> "OneFactorGamma":
        return OneFactorGamma(self.common, of_columns(self.own, columns), of_columns(self.scale, columns), len(columns))

    def _log_sums(self, log_t: Array) -> Array:
        return softplus(jnp.append(logsumexp(log_t), log_t))

    def _hazards(self, log_v: Array, log_t: Array) -> Array:
        """−log P(X_j > x_j | V_0 = v)."""
        return jnp.exp(jnp.minimum(log_v + log_t, _LARGEST_LOG)) + self.own * softplus(log_t)

    def _log_latent_event(self, log_t: Array, count: int) -> Array:
        if count == self.dim:
            return self._log_transform(log_t)
        log_rates = softplus(-log_crossings(log_t))
        log_v, log_weights = gamma_rule(self.common, log_rates, 32 if self.dim <= 8 else 20)
        hazards = self._hazards(log_v[:, None], log_t)
        if count == 1:
            # The first column to exceed: a sum of positive terms, with no recursion.
            log_below = log1mexp(jnp.maximum(hazards, float_info().tiny ** 0.5))
            return logsumexp(log_weights[:, None] - hazards + log_below @ jnp.triu(jnp.ones((self.dim,) * 2), 1))
        return logsumexp(log_weights + jax.vmap(lambda row: independent_at_least(-row, count))(hazards))

    def _log_cdf(self, levels: Array) -> Array:
        return self._log_censored(levels, jnp.zeros(self.dim, bool), jnp.ones(self.dim, bool))

    def _log_derivative(self, log_t: Array, exact: Array) -> Array:
        # E Π_exact (W r_j + own_j t_j/(1 + t_j)) for W ~ Gamma(common); term k holds W^k's coefficient and moment.
        log_sums = self._log_sums(log_t)
        shared, private = jnp.exp(log_t - log_sums[0]), self._own() * jnp.exp(log_t - log_sums[1:])
        terms, zero = [jnp.ones(())], jnp.zeros(())
        for j in range(self.dim):
            keep, raise_ = jnp.where(exact[j], private[j], 1), jnp.where(exact[j], shared[j], 0)
            raised = [term * raise_ * (self.common + k) for k, term in enumerate(terms)]
            terms = [term * keep + lower for term, lower in zip([*terms, zero], [zero, *raised], strict=True)]
        return safe_log(sum(terms[1:], terms[0])) - self._factors()[0] @ log_sums

    def _log_pattern(self, log_t: Array, exact: Array, seen: Array) -> Array:
        if self.dim <= MAX_CLOSED_FORM_DIM:
            return super()._log_pattern(log_t, exact, seen)
        # Tilting by the exact columns leaves W = V_0·(1 + Σ_exact t) ~ Gamma(common).
        log_rate = softplus(logsumexp(jnp.where(exact, log_t, LOG_ZERO)))
        censored = seen & ~exact
        steps = jnp.sort(jax.lax.stop_gradient(jnp.where(censored, softplus(log_t - log_rate), 0)))
        ranks = self.dim - 1 - (jnp.arange(3) * jnp.maximum(censored.sum() - 1, 0)) // 2
        # Each column can raise the integrand's shape by up to 1, which moves its peak to the right.
        peaks = -jnp.log1p(jnp.array([self.dim / 4, self.dim]) / (1 + self.common))
        log_w, log_weights = gamma_rule(self.common, jnp.append(steps[ranks], peaks), 20)
        log_v = log_w[:, None] - log_rate
        growth, shares = jnp.exp(jnp.minimum(log_v + log_t, _LARGEST_LOG)), jax.nn.sigmoid(log_t)
        own_hazards = self.own * softplus(log_t)
        factors = jnp.where(exact, growth + self.own * shares, jnp.where(seen, -jnp.expm1(-growth - own_hazards), 1))
        constant = self.common * log_rate + jnp.where(exact, own_hazards, 0).sum()
        return logsumexp(log_weights + safe_log(factors).sum(axis=1)) - constant

    def _row_cost(self) -> int:
        return self.dim * (8 if self.dim <= MAX_CLOSED_FORM_DIM else 64)

    def _event_chunk(self, count: int) -> int:
        return 4096 if count == self.dim or self.dim == 2 else max(64 // self.dim, 1)
