"""The max-linear model."""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp
from numpyro.distributions import constraints

from jaxtremes.models.maxstable.base import UnitFrechet, finite_log
from jaxtremes.models.maxstable.mixtures import choose_groups, log_weights
from jaxtremes.models.maxstable.pairs import MaxStablePair
from jaxtremes.models.maxstable.storm_model import StormModel
from jaxtremes.numerics.arrays import is_concrete, map_in_chunks
from jaxtremes.numerics.parameters import parameter

_NO_DENSITY = 'a max-linear model has no density, and so no likelihood; fit it with method="tpdm"'


class Frechet(eqx.Module):
    """P(X ≤ x) = exp(−mass·x^−α)."""

    mass: Array
    alpha: Array

    def to_unit(self, x: Array) -> Array:
        inside = (x > 0) & (x < jnp.inf)
        return jnp.where(inside, jnp.where(inside, x, 1) ** self.alpha / self.mass, x)

    def _to_exponential(self, x: Array) -> Array:
        return UnitFrechet()._to_exponential(self.to_unit(x))

    def _from_exponential(self, level: Array) -> Array:
        return (self.mass * UnitFrechet()._from_exponential(level)) ** (1 / self.alpha)


class MaxLinear(StormModel):
    """X_j = max_l a_jl Z_l, with ``coefficients`` a (d, q) and independent α-Fréchet Z_l (Pawley, §2.2.4.3).

    Column j is α-Fréchet with scale (Σ_l a_jl^α)^(1/α), and V(x) = Σ_l max_j (a_jl/x_j)^α. It has no density.
    """

    coefficients: Array = parameter(constraints.nonnegative)
    alpha: Array = parameter(constraints.positive, marginal=True, default=1.0)
    _summary_methods = ("tpdm",)

    def __check_init__(self) -> None:
        self._check_scalars("alpha")
        if self.coefficients.ndim != 2:
            raise ValueError(f"coefficients must be (d, q), with a row a column; got shape {self.coefficients.shape}")
        if is_concrete(self.coefficients):
            for j in np.flatnonzero(~np.asarray(self.coefficients).any(axis=1)):
                raise ValueError(f"coefficients has only zeros in row {j}, so that column would always be 0")

    @property
    def dim(self) -> int:
        return self.coefficients.shape[-2]

    @classmethod
    def _prototype(cls, dim: int) -> Self:
        return cls(jnp.eye(dim), jnp.array(2.0))

    def _powers(self, power: Any) -> Array:
        positive = self.coefficients > 0
        return jnp.where(positive, jnp.where(positive, self.coefficients, 1) ** power, 0)

    def _weights(self) -> Array:
        """Each factor's share (q, d) of each column."""
        return self._powers(self.alpha).T / self._powers(self.alpha).sum(axis=1)

    def _margin(self, column: Any) -> Frechet:  # type: ignore[override]
        return Frechet(self._powers(self.alpha).sum(axis=1)[column], self.alpha)

    def _to_unit(self, z: Array) -> Array:
        return self._margin(slice(None)).to_unit(z)

    def tpdm(self) -> Array:
        """A^(α/2) (A^(α/2))ᵀ, with powers taken entry by entry; its diagonal holds the margins' scales to the α."""
        return self._powers(self.alpha / 2) @ self._powers(self.alpha / 2).T

    def _check_density(self) -> None:
        raise ValueError(_NO_DENSITY)

    @classmethod
    def _check_fit(cls, method: str) -> None:
        if method != "tpdm":
            raise ValueError(_NO_DENSITY)

    def _exponent(self, z: Array) -> Array:
        return jnp.exp(self._log_single(-finite_log(z), 1))

    def _log_single(self, log_x: Array, count: int) -> Array:
        rates = log_weights(self._weights()) + log_x
        return logsumexp(rates.max(axis=1) if count == 1 else jnp.sort(rates, axis=1)[:, -count])

    def _pair(self, first: Array, second: Array) -> "MaxLinearPair":
        return MaxLinearPair(self._weights()[:, first], self._weights()[:, second])

    def _subset(self, columns: tuple[int, ...]) -> "MaxLinear":
        return MaxLinear(self.coefficients[np.array(columns)], self.alpha)

    def _log_profiles(self, key: Array, columns: Array) -> tuple[Array, Array]:
        return choose_groups(key, self._weights(), columns)[1:]

    def _log_frechet(self, key: Array, n: int) -> Array:
        logged = log_weights(self._weights())
        factors = jax.random.gumbel(key, (n, len(logged), 1))
        return map_in_chunks(lambda row: (logged + row).max(axis=0), factors, max(2**20 // logged.size, 1))

    def _sample(self, key: Array, n: int) -> Array:
        return jnp.exp((self._log_frechet(key, n) + jnp.log(self._margin(slice(None)).mass)) / self.alpha)


class MaxLinearPair(MaxStablePair):
    first: Array
    second: Array

    def overlap(self, s: Array, t: Array) -> Array:
        return jnp.minimum(jax.nn.sigmoid(s - t) * self.first, jax.nn.sigmoid(t - s) * self.second).sum()

    def first_order(self, s: Array, t: Array) -> tuple[Array, Array]:
        raise ValueError(_NO_DENSITY)

    second_order = first_order

    def swapped(self) -> "MaxLinearPair":
        return MaxLinearPair(self.second, self.first)
