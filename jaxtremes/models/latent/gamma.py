"""Latent models whose rates have Gamma margins, so that each column is generalised Pareto."""

import abc
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxtremes.models.base import of_columns
from jaxtremes.models.latent.base import LatentModel
from jaxtremes.models.pair import Pair
from jaxtremes.numerics.special import log_expm1, safe_log, softplus
from jaxtremes.parameters.coordinates import Coordinate
from jaxtremes.parameters.declared import Path, replace


class Point(NamedTuple):
    """t = x / scale, as log t and log(1 + t)."""

    log: Array
    log1p: Array

    @classmethod
    def at_level(cls, level: Array, shape: Array) -> "Point":
        log1p = level * (1 / shape)
        return cls(log_expm1(log1p), log1p)

    @classmethod
    def at_log(cls, log_t: Array) -> "Point":
        return cls(log_t, softplus(log_t))

    def log_density(self, shape: Array) -> Array:
        """The log density of log t, for a rate of this Gamma shape."""
        return jnp.log(shape) + self.log - (shape + 1) * self.log1p


class GammaMargin(eqx.Module):
    """P(X > x) = (1 + x/scale)^−shape."""

    shape: Array
    scale: Array

    def _to_exponential(self, x: Array) -> Array:
        infinite = x == jnp.inf
        return jnp.where(infinite, x, self.shape * jnp.log1p(jnp.where(infinite | (x < 0), 0, x) / self.scale))

    def _from_exponential(self, level: Array) -> Array:
        return self.scale * jnp.expm1(level / self.shape)

    def level_and_log_density(self, x: Array) -> tuple[Array, Array]:
        growth = jnp.log1p(x * (1 / self.scale))
        return self.shape * growth, jnp.log(self.shape / self.scale) - (self.shape + 1) * growth


class GammaPair(Pair):
    """A pair of a Gamma-driven model, written at points of its own scale."""

    @abc.abstractmethod
    def shapes(self) -> tuple[Array, Array]:
        """The Gamma shapes of the two rates."""

    @abc.abstractmethod
    def log_transform(self, x: Point, y: Point) -> Array:
        """log P(X > x, Y > y)."""

    @abc.abstractmethod
    def conditional(self, x: Point, y: Point) -> Array:
        """P(Y ≤ y | X = x)."""

    @abc.abstractmethod
    def log_copula(self, x: Point, y: Point) -> Array:
        """The log copula density."""

    def _at(self, a: Array, b: Array) -> tuple[Point, Point]:
        first, second = self.shapes()
        return Point.at_level(a, first), Point.at_level(b, second)

    def log_survival(self, a: Array, b: Array) -> Array:
        return self.log_transform(*self._at(a, b))

    def log_conditional(self, a: Array, b: Array) -> Array:
        return safe_log(self.conditional(*self._at(a, b)))

    def log_density(self, a: Array, b: Array) -> Array:
        return self.log_copula(*self._at(a, b))


class GammaDriven(LatentModel):
    """Rates G_j ~ Gamma(α_j, rate ``scale``_j). Column j is a GPD with shape 1/α_j and scale scale_j/α_j.

    The private methods that take log t leave the scale out: t = x / scale.
    """

    if TYPE_CHECKING:  # a field or a property, and no argument of the constructor

        @property
        def scale(self) -> Array: ...

    else:
        scale: eqx.AbstractVar[Array]
    _cost = 1

    @abc.abstractmethod
    def _shapes(self) -> Array:
        """The Gamma shapes α (d,) of the rates."""

    @abc.abstractmethod
    def _log_rates(self, key: Array, n: int) -> Array:
        """Draws (n, d) of log G at unit scale; small shapes underflow outside the logarithm."""

    @abc.abstractmethod
    def _pair(self, first: Array, second: Array) -> GammaPair: ...

    @abc.abstractmethod
    def _subset(self, columns: tuple[int, ...]) -> "GammaDriven": ...

    @abc.abstractmethod
    def _with_shapes(self, shapes: Array) -> Self:
        """A start with about the same dependence, whose rates have about these shapes."""

    @abc.abstractmethod
    def _tied(self, columns: tuple[int, ...]) -> Mapping[Path, Coordinate]:
        """Coordinates under which these columns keep one shape during a fit."""

    def _margin(self, column: Array) -> GammaMargin:
        return GammaMargin(self._shapes()[column], of_columns(self.scale, column))

    def _log_points(self, levels: Array) -> Array:
        return Point.at_level(levels, self._shapes()).log

    def _log_margin_densities(self, log_t: Array) -> Array:
        return Point.at_log(log_t).log_density(self._shapes())

    def _sample_levels(self, key: Array, n: int) -> Array:
        return self._shapes() * softplus(self._log_draws(key, n))

    def _sample(self, key: Array, n: int) -> Array:
        return self.scale * jnp.exp(self._log_draws(key, n))

    def _log_draws(self, key: Array, n: int) -> Array:
        rate_key, noise_key = jax.random.split(key)
        return -jax.random.gumbel(noise_key, (n, self.dim)) - self._log_rates(rate_key, n)

    def _scale_path(self) -> Path:
        return ("scale",)

    def _units(self) -> Mapping[Path, Array]:
        # Light tails send shape and scale to infinity together; their ratio, the GPD's scale, stays put.
        shapes = self._shapes()
        return {self._scale_path(): shapes if self.scale.ndim else shapes.mean()}

    def _started_margins(self, thresholds: Array, levels: Array, shapes: Array) -> Self:
        start = self._with_shapes(1 / jnp.clip(shapes, 0.05, 50))
        return replace(start, {self._scale_path(): thresholds / jnp.expm1(levels / start._shapes())})
