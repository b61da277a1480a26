"""Max-stable models: everything follows from the exponent function."""

import abc
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxtremes.models.base import DependenceModel, over_pairs, over_points
from jaxtremes.models.events import at_least_from_any
from jaxtremes.models.pair import Pair
from jaxtremes.numerics.arrays import as_float, by_precision
from jaxtremes.numerics.compiling import compiled
from jaxtremes.numerics.derivatives import log_partition_sums, mixed_derivatives
from jaxtremes.numerics.quadrature import gauss_legendre
from jaxtremes.numerics.special import log1mexp, log_hit, log_hit_rate, safe_log


class UnitFrechet(eqx.Module):
    """P(Z ≤ z) = exp(−1/z)."""

    def _to_exponential(self, z: Array) -> Array:
        outside = (z <= 0) | (z == jnp.inf)
        return jnp.where(outside, jnp.maximum(z, 0), -log_hit(-jnp.log(jnp.where(outside, 1, z))))

    def _from_exponential(self, level: Array) -> Array:
        return jnp.exp(-log_hit_rate(level))

    def level_and_log_density(self, z: Array) -> tuple[Array, Array]:
        safe = jnp.where(z > 0, z, 1)
        return -log1mexp(1 / safe), jnp.where(z > 0, -1 / safe - 2 * jnp.log(safe), -jnp.inf)


class MaxStablePair(Pair):
    """A bivariate extreme-value copula, exp(−ℓ(x, y)) with x = 1/z_1 and y = 1/z_2, given in s = log x, t = log y."""

    @abc.abstractmethod
    def overlap(self, s: Array, t: Array) -> Array:
        """(x + y − ℓ)/(x + y): the share of the two rates that comes from storms that hit both."""

    @abc.abstractmethod
    def first_order(self, s: Array, t: Array) -> tuple[Array, Array]:
        """ℓ and log ∂ℓ/∂x."""

    @abc.abstractmethod
    def second_order(self, s: Array, t: Array) -> tuple[Array, Array]:
        """ℓ and log(∂ℓ/∂x · ∂ℓ/∂y − ∂²ℓ/∂x∂y)."""

    def tpdm(self) -> Array:
        """σ = E√(W_1 W_2) over the spectral vector, which is ∫ overlap(t, −t) cosh t dt / 2."""
        unit, weights = map(as_float, gauss_legendre(128))
        t = 30 * unit**2

        def both_sides(t: Array) -> Array:
            return self.overlap(t, -t) + self.overlap(-t, t)

        return (60 * unit * weights) @ (jax.vmap(both_sides)(t) * jnp.cosh(t))

    def log_survival(self, a: Array, b: Array) -> Array:
        s, t = log_hit_rate(a), log_hit_rate(b)
        overlap = self.overlap(s, t)
        log_shared = jnp.logaddexp(s, t) + safe_log(overlap)
        joint = log_hit(log_shared) + jnp.exp(log_shared) - jnp.exp(s) - jnp.exp(t)
        return jnp.logaddexp(-a - b, jnp.where(overlap > 0, joint, -jnp.inf))

    def log_cdf(self, a: Array, b: Array) -> Array:
        return -self.first_order(log_hit_rate(a), log_hit_rate(b))[0]

    def log_conditional(self, a: Array, b: Array) -> Array:
        s = log_hit_rate(a)
        total, log_slope = self.first_order(s, log_hit_rate(b))
        return jnp.exp(s) - total + log_slope

    def log_density(self, a: Array, b: Array) -> Array:
        s, t = log_hit_rate(a), log_hit_rate(b)
        total, log_curvature = self.second_order(s, t)
        return jnp.exp(s) + jnp.exp(t) - total + log_curvature

    def limits(self) -> tuple[Array, Array]:
        chi = 2 * self.overlap(jnp.zeros(()), jnp.zeros(()))
        return chi, jnp.where(chi > 0, 1.0, 0.5)


class MaxStableModel(DependenceModel):
    """P(Z ≤ z) = exp(−V(z)) on unit Fréchet margins.

    A subclass declares ``dim`` and its parameters, and writes ``exponent(z)`` for one point (d,). Calls with
    (..., d) then work too. A column that plays no part is passed as a very large z.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "exponent" in vars(cls):
            cls._exponent = vars(cls)["exponent"]  # type: ignore[method-assign]
            cls.exponent = MaxStableModel.exponent  # type: ignore[method-assign]

    def exponent(self, z: ArrayLike) -> Array:
        """V(z), for z > 0."""
        return over_points(type(self)._exponent, self, self._points(z, "z"), self._event_chunk(1))

    def _exponent(self, z: Array) -> Array:
        raise NotImplementedError(f"{type(self).__name__} must define exponent(z)")

    def log_intensity(self, z: ArrayLike) -> Array:
        """log λ(z), where λ = −∂^d V/∂z_1…∂z_d is the density of the exponent measure."""
        self._check_density()
        return over_points(type(self)._log_intensity, self, self._points(z, "z"), 256)

    def extremal_coefficient(self) -> Array:
        """V(1, …, 1): from 1 under complete dependence to d under independence."""
        return self.exponent(jnp.ones(self.dim))

    def tpdm(self) -> Array:
        """The tail pairwise dependence matrix, (d, d), with a unit diagonal."""
        return compiled(over_pairs)(self, _pair_tpdm)

    def _log_partials(self, z: Array) -> Array:
        """log(−∂V/∂z_S · Π_S z_j) for every subset S, numbered by its bits."""
        return safe_log(jnp.maximum(-mixed_derivatives(self._exponent, z, z), 0))

    def _log_intensity(self, z: Array) -> Array:
        return self._log_partials(z)[-1] - jnp.log(z).sum()

    def _rate(self, log_x: Array) -> Array:
        """V at z = exp(−log_x), scaled by homogeneity so that nothing overflows."""
        largest = jax.lax.stop_gradient(log_x.max())
        return jnp.exp(largest) * self._exponent(bounded_z(log_x - largest))

    def _margin(self, column: Array) -> UnitFrechet:
        return UnitFrechet()

    def _pair(self, first: Array, second: Array) -> MaxStablePair:
        return _ExponentPair(self, jnp.stack([first, second]))

    def _subset(self, columns: tuple[int, ...]) -> "MaxStableModel":
        return MaxStableSubset(self, columns)

    def _log_cdf(self, levels: Array) -> Array:
        return -self._rate(log_hit_rate(levels))

    def _by_inclusion_exclusion(self, levels: Array, count: int) -> tuple[Array, Array]:
        log_x = log_hit_rate(levels)
        total, reliable = at_least_from_any(
            lambda mask: -jnp.expm1(-self._rate(jnp.where(mask, log_x, -1e4))), self.dim, count
        )
        return jnp.log(jnp.where(reliable, total, 1)), reliable

    def _log_event(self, levels: Array, count: int) -> Array:
        if count == 1:
            return log1mexp(self._rate(log_hit_rate(levels)))
        value, reliable = self._by_inclusion_exclusion(levels, count)
        return jnp.where(reliable, value, jnp.nan)

    def _log_censored(self, levels: Array, exact: Array, seen: Array) -> Array:
        log_x = jnp.where(seen, log_hit_rate(levels), -jnp.inf)
        z = bounded_z(log_x)
        blocks = log_partition_sums(self._log_partials(z))[exact @ (1 << np.arange(self.dim))]
        return blocks - self._exponent(z) + jnp.where(exact, 1 / z + jnp.log(z), 0).sum()

    def _tail(self, log_x: Array) -> tuple[Array, Array]:
        # So far out, only single storms matter, and their rate is homogeneous.
        level = by_precision(12.0, 40.0)
        log_rate = self._log_at_least(level + log_x - log_x.min(), self.dim) + level - log_x.min()
        dependent = log_rate + log_x.max() > 1 - level
        return jnp.where(dependent, log_rate, -jnp.inf), jnp.where(dependent, 1, level / (level - log_rate))

    def _log_frechet(self, key: Array, n: int) -> Array:
        """The logarithms of n exact draws."""
        if type(self).sample is DependenceModel.sample:
            raise ValueError(f"{type(self).__name__} cannot be simulated from its exponent; give it a sample(key, n)")
        return jnp.log(self.sample(key, n))

    def _sample_levels(self, key: Array, n: int) -> Array:
        return -log_hit(-self._log_frechet(key, n))

    def _sample(self, key: Array, n: int) -> Array:
        return jnp.exp(self._log_frechet(key, n))


def bounded_z(log_x: Array) -> Array:
    """z = 1/x, with a large finite value for a column that plays no part."""
    return jnp.exp(jnp.minimum(-log_x, by_precision(20, 60)))


def _pair_tpdm(pair: MaxStablePair) -> Array:
    return pair.tpdm()


def _exponent_of(model: MaxStableModel, columns: Any, z: Array) -> Array:
    absent = jax.lax.stop_gradient(z.min()) * bounded_z(jnp.full(model.dim, -jnp.inf))
    return model._exponent(absent.at[jnp.asarray(columns)].set(z))


class MaxStableSubset(MaxStableModel):
    """Some columns of a model that is known only by its exponent function."""

    model: MaxStableModel
    columns: tuple[int, ...] = eqx.field(static=True)

    @property
    def dim(self) -> int:
        return len(self.columns)

    def exponent(self, z: Array) -> Array:  # type: ignore[override]
        return _exponent_of(self.model, self.columns, z)

    def _log_frechet(self, key: Array, n: int) -> Array:
        return self.model._log_frechet(key, n)[:, list(self.columns)]


class _ExponentPair(MaxStablePair):
    """A pair of any model, by differentiating its exponent function."""

    model: MaxStableModel
    columns: Array

    def _partials(self, s: Array, t: Array) -> tuple[Array, Array]:
        """log(x + y), and ℓ with its derivatives in s, in t and in both, divided by x + y."""
        log_sum = jnp.logaddexp(s, t)

        def rate(log_x: Array) -> Array:
            return _exponent_of(self.model, self.columns, bounded_z(log_x))

        return log_sum, mixed_derivatives(rate, jnp.stack([s, t]) - log_sum, jnp.ones(2))

    def overlap(self, s: Array, t: Array) -> Array:
        overlap = 1 - self._partials(s, t)[1][0]
        return jnp.where(overlap > by_precision(1e-6, 1e-14), overlap, 0)

    def first_order(self, s: Array, t: Array) -> tuple[Array, Array]:
        log_sum, (total, first, _, _) = self._partials(s, t)
        return jnp.exp(log_sum) * total, safe_log(jnp.maximum(first, 0)) + log_sum - s

    def second_order(self, s: Array, t: Array) -> tuple[Array, Array]:
        log_sum, (total, first, second, mixed) = self._partials(s, t)
        curvature = jnp.exp(log_sum) * first * second - mixed
        return jnp.exp(log_sum) * total, safe_log(jnp.maximum(curvature, 0)) + log_sum - s - t

    def swapped(self) -> "_ExponentPair":
        return _ExponentPair(self.model, self.columns[::-1])
