"""Max-stable models whose storms are powers of independent Gamma variables: negative logistic and Dirichlet."""

import abc
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp
from jax.scipy.special import gammaln
from jax.typing import ArrayLike
from jaxtyping import Float, Real
from numpyro.distributions import constraints

from jaxtremes.core.arrays import as_float
from jaxtremes.core.types import Numbers
from jaxtremes.models.advice import Advice
from jaxtremes.models.base import limiting_chi, mean_of_pairs
from jaxtremes.models.events import independent_at_least
from jaxtremes.models.maxstable.base import finite_log
from jaxtremes.models.maxstable.pairs import Share, SharePair
from jaxtremes.models.maxstable.storm_model import StormModel
from jaxtremes.numerics.distributions.incomplete import beta_log_tails, gamma_log_tail
from jaxtremes.numerics.distributions.sampling import log_gamma
from jaxtremes.numerics.quadrature import graded_rule
from jaxtremes.numerics.special import log1mexp, log_hit, softplus
from jaxtremes.parameters.declared import parameter, replace


def _log_moment(shapes: Array, power: Array) -> Array:
    return gammaln(shapes + power) - gammaln(shapes)


class GammaStorms(StormModel):
    """Storms W_j = G_j^ρ / E G_j^ρ with independent G_j ~ Gamma(a_j). Given a storm's size its columns are
    independent, so every rate is one integral, free of cancellation in any dimension."""

    @abc.abstractmethod
    def _shapes_and_power(self) -> tuple[Array, Array]:
        """a (d,) and ρ."""

    def _log_tail(self, log_g: Array, upper: bool) -> Array:
        return gamma_log_tail(self._shapes_and_power()[0], log_g, upper)

    def _exponent(self, z: Array) -> Array:
        if self.dim == 2:
            return self._pair(jnp.array(0), jnp.array(1)).first_order(*-finite_log(z))[0]
        return jnp.exp(self._log_single(-finite_log(z), 1))

    def _log_single(self, log_x: Array, count: int) -> Array:
        """∫ P(at least ``count`` of the x_j W_j exceed r) dr, in log r."""
        shapes, power = self._shapes_and_power()
        offsets, tilted = log_x - _log_moment(shapes, power), shapes + power
        centres = offsets + power * jnp.log(tilted)
        lower = jnp.sort(centres)[-count] - 36 - (power * (jnp.log1p(power / shapes) + 2 / jnp.sqrt(tilted))).max()
        upper = jnp.sort(offsets + power * jnp.log(tilted + 9 * jnp.sqrt(tilted) + 36))[-count]
        log_r, log_weights = graded_rule(centres, power / jnp.sqrt(tilted + power**2 / 16), lower, upper, 40)

        def log_chance(log_r: Array) -> Array:
            return independent_at_least(self._log_tail((log_r - offsets) / power, True), count)

        return logsumexp(log_weights + log_r + jax.vmap(log_chance)(log_r))

    def _closed_part(self, log_z: Array, exact: Array) -> tuple[Array, Array, Array]:
        """A block is exp(first) ∫ v^(k−1) e^(−v) Π P(G_j ≤ v·ratio_j) dv over the censored columns: first, k, and
        the log ratios."""
        shapes, power = self._shapes_and_power()
        log_g = (log_z + _log_moment(shapes, power)) / power
        log_sum = logsumexp(log_g, where=exact)
        own = jnp.where(exact, shapes * (log_g - log_sum) - gammaln(shapes) - jnp.log(power), 0).sum()
        return own + jnp.log(power) - power * log_sum, jnp.where(exact, shapes, 0).sum() + power, log_g - log_sum

    def _log_intensity(self, z: Array) -> Array:
        first, k, _ = self._closed_part(jnp.log(z), jnp.ones(self.dim, bool))
        return first + gammaln(k) - jnp.log(z).sum()

    def _log_block(self, log_z: Array, exact: Array, seen: Array, search: bool = False) -> Array:
        (first, k, log_ratios), shapes, free = (
            self._closed_part(log_z, exact),
            self._shapes_and_power()[0],
            seen & ~exact,
        )
        total = k + jnp.where(free, shapes, 0).sum()

        def log_integrand(log_v: Array) -> Array:
            return k * log_v - jnp.exp(log_v) + jnp.where(free, self._log_tail(log_v + log_ratios, False), 0).sum()

        # The integrand is log-concave, with its mode between those of Gamma(k) and Gamma(total).
        grid = jnp.linspace(jnp.log(k), jnp.log(total), 16)
        mode = grid[jnp.argmax(jax.vmap(log_integrand)(grid))]
        step = jnp.where(free, jnp.log1p(shapes) - log_ratios, -jnp.inf).max()
        log_v, log_weights = graded_rule(
            jnp.stack([mode, step]),
            1 / jnp.sqrt(1 + total),
            mode - 36 / k - 9 / jnp.sqrt(k),
            jnp.log(total + 9 * jnp.sqrt(total) + 36),
            16 if search else 40,
        )
        return first + logsumexp(log_weights + jax.vmap(log_integrand)(log_v))

    def _log_gammas(self, key: Array, tilted: Array) -> Array:
        """log G, weighted by G^ρ where ``tilted``."""
        shapes, power = self._shapes_and_power()
        return log_gamma(key, shapes + power * tilted)

    def _log_profiles(self, key: Array, columns: Array) -> tuple[Array, Array]:
        shapes, power = self._shapes_and_power()
        storms = power * self._log_gammas(key, columns[:, None] == jnp.arange(self.dim)) - _log_moment(shapes, power)
        return storms - jnp.take_along_axis(storms, columns[:, None], axis=1), jnp.zeros(())

    def tpdm(self) -> Float[Array, "d d"]:
        """The tail pairwise dependence matrix, (d, d), with a unit diagonal."""
        shapes, power = self._shapes_and_power()
        roots = jnp.exp(_log_moment(shapes, power / 2) - _log_moment(shapes, power) / 2)
        return jnp.where(np.eye(self.dim, dtype=bool), 1, roots[:, None] * roots)


class NegativeLogistic(GammaStorms):
    """V(z) = Σ_S (−1)^(|S|+1) (Σ_(j∈S) z_j^θ)^(−1/θ) over the non-empty subsets S, with θ = ``theta`` > 0.

    χ = 2^(−1/θ), so θ → 0 is independence (Galambos 1975). Its storms are independent Weibull variables.
    """

    theta: Float[Array, ""] = parameter(constraints.positive)
    dim: int = eqx.field(static=True)

    def __check_init__(self) -> None:
        self._check_scalars("theta")

    def _started(self, chi: Array, level: Array) -> Self:
        return replace(self, {("theta",): -1 / jnp.log2(mean_of_pairs(limiting_chi(chi, level)))})

    def _shapes_and_power(self) -> tuple[Array, Array]:
        return jnp.ones(self.dim), 1 / self.theta

    def _log_tail(self, log_g: Array, upper: bool) -> Array:
        return -jnp.exp(jnp.minimum(log_g, 30)) if upper else log_hit(jnp.minimum(log_g, 30))

    def _log_gammas(self, key: Array, tilted: Array) -> Array:
        own_key, other_key = jax.random.split(key)
        own = log_gamma(own_key, jnp.full((len(tilted), 1), 1 + 1 / self.theta))
        return jnp.where(tilted, own, -jax.random.gumbel(other_key, tilted.shape))

    def _pair(self, first: Array, second: Array) -> "NegativeLogisticPair":
        return NegativeLogisticPair(self.theta)

    def _subset(self, columns: tuple[int, ...]) -> "NegativeLogistic":
        return NegativeLogistic(self.theta, len(columns))


class NegativeLogisticPair(SharePair):
    theta: Array

    def share(self, gap: Array) -> Share:
        power, logit = 1 + 1 / self.theta, self.theta * gap
        hazard = power * softplus(logit)
        log = jnp.where(logit < -30, jnp.log(power) + logit, log1mexp(jnp.where(logit < -30, 1, hazard)))
        return Share(log, jnp.exp(-hazard), jnp.log1p(self.theta) - hazard - softplus(-logit))

    def swapped(self) -> "NegativeLogisticPair":
        return self

    def limits(self) -> tuple[Array, Array]:
        return 2 ** (-1 / self.theta), jnp.ones(())


class Dirichlet(GammaStorms):
    """V(z) = E max_j G_j/(a_j z_j), with independent G_j ~ Gamma(a_j = ``concentration``) (Coles and Tawn 1991).

    Dependence grows with the concentrations. ``dim`` is needed when they are one number. ``power`` gives the scaled
    Dirichlet model, with storms G_j^power, to which Gamma variables lead in Breiman's construction.
    """

    concentration: Float[Array, "*d"] = parameter(constraints.positive)
    dim: int = eqx.field(static=True)
    power: Float[Array, ""] | None = parameter(constraints.positive)
    _cost = 8

    def __init__(
        self, concentration: Numbers, dim: int | None = None, *, power: Real[ArrayLike, ""] | None = None
    ) -> None:
        self.concentration, self.power = as_float(concentration), None if power is None else as_float(power)
        if dim is None and self.concentration.ndim == 0:
            raise ValueError("give dim, or one concentration for each column")
        self.dim = len(self.concentration) if dim is None else dim

    def __check_init__(self) -> None:
        self._check_columns("concentration")
        self._check_scalars("power")

    @classmethod
    def _prototype(cls, dim: int) -> Self:
        return cls(np.ones(dim))

    def _started(self, chi: Array, level: Array) -> Self:
        # χ rises about as a/(1 + a) for equal concentrations a, and more slowly once a is large.
        mean = mean_of_pairs(limiting_chi(chi, level))
        return replace(self, {("concentration",): jnp.full_like(self.concentration, mean / (1 - mean) ** 2 / 2)})

    def _advice(self) -> Advice:
        reason = (
            "a Dirichlet model's full likelihood lacks the second derivatives that a fit needs; use "
            'method="pairwise", which for two columns is the same'
        )
        return super()._advice().refusing(reason, but="pairwise")

    def _shapes_and_power(self) -> tuple[Array, Array]:
        return jnp.broadcast_to(self.concentration, self.dim), jnp.ones(()) if self.power is None else self.power

    def _pair(self, first: Array, second: Array) -> "DirichletPair":
        shapes = self._shapes_and_power()[0]
        return DirichletPair(shapes[first], shapes[second], self.power)

    def _subset(self, columns: tuple[int, ...]) -> "Dirichlet":
        return Dirichlet(self._shapes_and_power()[0][np.array(columns)], power=self.power)


class DirichletPair(SharePair):
    first: Array
    second: Array
    power: Array | None

    def share(self, gap: Array) -> Share:
        if self.power is None:
            power, shift = jnp.ones(()), jnp.log(self.second / self.first)
        else:
            power, shift = self.power, _log_moment(self.second, self.power) - _log_moment(self.first, self.power)
        log, log_rest, log_density = beta_log_tails(self.second, self.first + power, (gap + shift) / power)
        return Share(log, jnp.exp(log_rest), log_density - jnp.log(power))

    def swapped(self) -> "DirichletPair":
        return DirichletPair(self.second, self.first, self.power)
