"""Inverted max-stable models."""

from typing import Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.nn import logsumexp

from jaxtremes.core.arrays import as_float, by_precision, map_in_chunks
from jaxtremes.models.advice import Advice
from jaxtremes.models.base import DependenceModel, bounded_levels
from jaxtremes.models.copulas.margin import UnitExponential
from jaxtremes.models.events import MAX_SUBSET_DIM, at_least_from_survival, independent_at_least, log_crossings, subsets
from jaxtremes.models.maxstable.base import ABSENT, MaxStableModel
from jaxtremes.models.maxstable.logistic import Logistic
from jaxtremes.models.maxstable.pairs import MaxStablePair
from jaxtremes.models.maxstable.storm_model import StormModel
from jaxtremes.models.pair import Pair
from jaxtremes.numerics.distributions.stable import log_stable_mode
from jaxtremes.numerics.distributions.stable_cdf import stable_log_cdf
from jaxtremes.numerics.quadrature import graded_rule
from jaxtremes.numerics.special import log1mexp, safe_log
from jaxtremes.parameters.declared import replace

# An exponent that is itself simulated has too few digits for a longer alternating sum.
_MAX_STORM_DIM = 8
# A level so high that a family takes the χ found there for its limit.
_LIMIT = 30.0


class Inverted(DependenceModel):
    """X = 1/Z for a max-stable Z, so P(X > x) = exp(−V(1/x)) on unit exponential margins (Wadsworth and Tawn 2012).

    Extremes part ways as the level rises: χ = 0, and η = 1/V(1, …, 1) at every level. "All" is exact in any dimension,
    and so is every event of an inverted ``Logistic``. For other models, "any" and "at least r" sum over the subsets
    of up to 14 columns, or 8 where V is simulated. The bare class is fitted as an inverted logistic model.

    Args:
        model: Any max-stable model, your own included. A fit finds its own start.

    Example:
        >>> jx.Inverted(jx.Logistic(0.5, 3)).exceedance_probability(0.01, 2)
    """

    model: MaxStableModel

    def __check_init__(self) -> None:
        if not isinstance(self.model, MaxStableModel):
            given = f"the class {self.model.__name__}" if isinstance(self.model, type) else type(self.model).__name__
            raise TypeError(
                f"Inverted takes an instance of a max-stable model, such as jx.Logistic(0.5, 3); got {given}"
            )

    @property
    def dim(self) -> int:
        return self.model.dim

    @property
    def _cost(self) -> int:  # type: ignore[override]
        return self.model._cost

    @classmethod
    def _prototype(cls, dim: int) -> Self:
        return cls(Logistic._prototype(dim))

    def _advice(self) -> Advice:
        advice = Advice(always_starts=True, refusals=self.model._advice().refusals)
        if "pairwise" in advice.refusals:
            return advice.refusing(f"an inverted {type(self.model).__name__} has no likelihood, so it cannot be fitted")
        return advice

    def _started(self, chi: Array, level: Array) -> Self:
        # Both columns pass with the probability exp(−θ·level), and the max-stable χ is 2 − θ.
        stable_chi = jnp.clip(1 + safe_log(chi) / level, 0.02, 1)
        return replace(self, {("model",): self.model._started(stable_chi, as_float(_LIMIT))})

    def _check_density(self) -> None:
        self.model._check_density()

    def _check_sampler(self) -> None:
        self.model._check_sampler()

    def _caveats(self) -> list[str]:
        return self.model._caveats()

    def _row_cost(self) -> int:
        return self.model._row_cost() * 2 ** min(self.dim, 6)

    def _margin(self, column: Array) -> UnitExponential:
        return UnitExponential()

    def _pair(self, first: Array, second: Array) -> "InvertedPair":
        return InvertedPair(self.model._pair(first, second))

    def _subset(self, columns: tuple[int, ...]) -> "Inverted":
        return Inverted(self.model._subset(columns))

    def _check_subsets(self, what: str, limit: int) -> None:
        if self.dim > limit:
            raise ValueError(
                f"{what} of an inverted {type(self.model).__name__} sums over all 2^d subsets of the columns, which is "
                f"limited to d = {limit}; got d = {self.dim}. Use fewer columns, or a GaussianCopula or ScaleMixture"
            )

    def _log_event(self, levels: Array, count: int) -> Array:
        log_x = jnp.log(levels)
        if count == self.dim:
            return -self.model._rate(log_x)
        if isinstance(self.model, Logistic):
            return _by_frailty(self.model.dependence, levels, count)
        limit = _MAX_STORM_DIM if isinstance(self.model, StormModel) else MAX_SUBSET_DIM
        self._check_subsets('every event but "all"', limit)
        return at_least_from_survival(lambda mask: -self.model._rate(jnp.where(mask, log_x, ABSENT)), self.dim, count)

    def _log_censored(self, levels: Array, exact: Array, seen: Array) -> Array:
        """Being below a level is the complement of Z's being below its own, so the signs alternate."""
        self._check_subsets("the joint density", MAX_SUBSET_DIM)
        turned, free = bounded_levels(-log1mexp(levels)), seen & ~exact

        def term(chosen: Array) -> Array:
            used = exact | (chosen & free)
            return jnp.where(used.any(), self.model._log_censored(turned, exact, used | ~used.any()), 0)

        def alternating() -> Array:
            masks = jnp.asarray(subsets(self.dim, "the joint density"))
            terms, signs = (
                map_in_chunks(term, masks, 64),
                (1 - 2 * (masks.sum(axis=1) % 2)) * (masks <= free).all(axis=1),
            )
            return terms[0] + safe_log(
                jnp.maximum(jnp.exp(terms - terms[0]) @ as_float(signs), by_precision(1e-7, 1e-15))
            )

        return jax.lax.cond(free.any(), alternating, lambda: term(free))

    def _tail(self, log_x: Array) -> tuple[Array, Array]:
        theta = self.model._rate(jnp.zeros(self.dim))
        return jnp.where(theta > 1, -jnp.inf, -log_x.max()), 1 / theta

    def _sample_levels(self, key: Array, n: int) -> Array:
        return jnp.exp(-self.model._log_frechet(key, n))


def _by_frailty(dependence: Array, levels: Array, count: int) -> Array:
    """Given a positive stable S, the columns pass independently, with the chances exp(−S·level^(1/α)). So the
    probability is −∫ P(S ≤ s) dg(s), where g(s) is the event's probability given S = s."""
    alpha = dependence - jax.lax.stop_gradient(jnp.maximum(dependence - 1 + by_precision(1e-4, 1e-8), 0))
    log_t = jnp.log(levels) / alpha
    # The likeliest way is by the lowest levels, and that tilts S towards 0.
    log_total = logsumexp(jnp.sort(log_t)[:count])
    tilted = jnp.log(alpha) + (alpha - 1) * log_total
    centres = jnp.stack([tilted, log_stable_mode(alpha), log_crossings(log_t)[len(levels) - count]])
    spread = jnp.sqrt((1 - alpha) / alpha) * jnp.exp(-alpha * log_total / 2)
    widths = jnp.minimum(jnp.stack([spread, (1 - alpha) / alpha, as_float(0.3)]), 0.5)
    upper = jnp.logaddexp(tilted + 1, 4 - jnp.sort(log_t)[count - 1])
    lower = jnp.minimum(tilted, centres[1]) - 5 * (1 - alpha) / alpha
    log_s, log_weights = graded_rule(centres, widths, lower, upper, 32)

    def log_integrand(log_s: Array) -> Array:
        def given(log_s: Array) -> Array:
            return independent_at_least(-jnp.exp(jnp.minimum(log_s + log_t, 12)), count)

        log_g, slope = jax.jvp(given, (log_s,), (jnp.ones(()),))
        return stable_log_cdf(alpha, log_s) + log_g + safe_log(jnp.maximum(-slope, 0))

    return logsumexp(log_weights + jax.vmap(log_integrand)(log_s))


class InvertedPair(Pair):
    pair: MaxStablePair

    def log_survival(self, a: Array, b: Array) -> Array:
        return -self.pair.first_order(jnp.log(a), jnp.log(b))[0]

    def log_conditional(self, a: Array, b: Array) -> Array:
        total, log_slope = self.pair.first_order(jnp.log(a), jnp.log(b))
        return log1mexp(jnp.maximum(total - a - log_slope, by_precision(1e-7, 1e-15)))

    def log_density(self, a: Array, b: Array) -> Array:
        total, log_curvature = self.pair.second_order(jnp.log(a), jnp.log(b))
        return a + b - total + log_curvature

    def _for_search(self) -> "InvertedPair":
        return replace(self, {("pair",): self.pair._for_search()})

    def swapped(self) -> "InvertedPair":
        return replace(self, {("pair",): self.pair.swapped()})

    def limits(self) -> tuple[Array, Array]:
        theta = self.pair.first_order(jnp.zeros(()), jnp.zeros(()))[0]
        return jnp.where(theta > 1, 0.0, 1.0), 1 / theta
