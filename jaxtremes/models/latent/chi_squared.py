"""Rates that are sums of squared Gaussian vectors (Bacro et al. 2023, §3.2)."""

from collections.abc import Mapping
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp
from jaxtyping import Float
from numpyro.distributions import constraints

from jaxtremes.core.arrays import as_float, is_concrete, map_in_chunks
from jaxtremes.models.base import of_columns
from jaxtremes.models.events import subsets
from jaxtremes.models.latent.gamma import GammaDriven, GammaPair, Point
from jaxtremes.numerics.derivatives import MAX_DERIVATIVE_DIM
from jaxtremes.numerics.distributions.sampling import log_gamma
from jaxtremes.numerics.special import softplus
from jaxtremes.parameters.coordinates import Coordinate
from jaxtremes.parameters.declared import Path, parameter, replace
from jaxtremes.parameters.matrix_coordinates import SquaredCorrelation


class ChiSquaredPair(GammaPair):
    """P(X > x, Y > y) = ((1 + x)(1 + y)(1 − ρ²uv))^−shape, with u = x/(1 + x) and v = y/(1 + y)."""

    shape: Array
    squared: Array

    def shapes(self) -> tuple[Array, Array]:
        return self.shape, self.shape

    def _log_gap(self, x: Point, y: Point) -> Array:
        return jnp.log1p(-self.squared * jnp.exp(x.log - x.log1p) * jnp.exp(y.log - y.log1p))

    def log_transform(self, x: Point, y: Point) -> Array:
        return -self.shape * (x.log1p + y.log1p + self._log_gap(x, y))

    def conditional(self, x: Point, y: Point) -> Array:
        log_slope = jnp.log1p(-self.squared * jnp.exp(y.log - y.log1p))
        return jnp.maximum(-jnp.expm1(log_slope - self.shape * y.log1p - (self.shape + 1) * self._log_gap(x, y)), 0)

    def log_copula(self, x: Point, y: Point) -> Array:
        log_gap = self._log_gap(x, y)
        near = (1 + 1 / self.shape) * self.squared * jnp.exp(-x.log1p - y.log1p)
        return jnp.log((1 - self.squared) * jnp.exp(log_gap) + near) - (self.shape + 2) * log_gap

    def swapped(self) -> "ChiSquaredPair":
        return self

    def limits(self) -> tuple[Array, Array]:
        return jnp.zeros(()), jnp.full((), 0.5)


class ChiSquared(GammaDriven):
    """Rates G = ½ Σ_i Z_i² over 2α Gaussian vectors: P(X > x) = |I + diag(x/scale) Σ|^−α (Bacro et al., eq. 28).

    ``shape`` is α and ``correlation`` is Σ, positive definite. Every pair is asymptotically independent, and depends
    on its correlation only through the square. A pair is valid for any α > 0; d columns are sure to be valid, and
    can be sampled, where 2α is a whole number or above d − 1.
    """

    shape: Float[Array, ""] = parameter(constraints.positive)
    correlation: Float[Array, "d d"] = parameter(constraints.corr_matrix)
    scale: Float[Array, "*d"] = parameter(constraints.positive, marginal=True, default=1.0)

    def __check_init__(self) -> None:
        self._check_scalars("shape")
        self._check_columns("scale")

    @property
    def dim(self) -> int:
        return self.correlation.shape[-1]

    @classmethod
    def _prototype(cls, dim: int) -> Self:
        return cls(as_float(1.0), as_float((1 + np.eye(dim)) / 2), as_float(np.ones(dim)))

    def _started(self, chi: Array, level: Array) -> Self:
        # Here, 1 − ρ²u² = ((1 − u)^α / χ)^(1/α); take a shape at which the strongest pair is within reach.
        off_diagonal = ~np.eye(self.dim, dtype=bool)
        shape = jnp.clip(-jnp.log2(jnp.where(off_diagonal, chi, 0).max()), 0.5, 2)
        share = -jnp.expm1(-level / shape)
        squared = -jnp.expm1(-jnp.log(jnp.maximum(chi * jnp.exp(level), 1)) / shape) / share**2
        correlation = jnp.where(off_diagonal, jnp.sqrt(jnp.clip(squared, 0.04, 0.99)), 1)
        return replace(self, {("shape",): shape, ("correlation",): correlation})

    def _with_shapes(self, shapes: Array) -> Self:
        return replace(self, {("shape",): jnp.exp(jnp.log(shapes).mean())})

    def _coordinates(self) -> Mapping[Path, Coordinate]:
        return {("correlation",): SquaredCorrelation(jnp.where(self.correlation < 0, -1, 1))}

    def _tied(self, columns: tuple[int, ...]) -> Mapping[Path, Coordinate]:
        return {}

    def _shapes(self) -> Array:
        return jnp.broadcast_to(self.shape, self.dim)

    def _pair(self, first: Array, second: Array) -> ChiSquaredPair:
        return ChiSquaredPair(self.shape, self.correlation[first, second] ** 2)

    def _subset(self, columns: tuple[int, ...]) -> "ChiSquared":
        return ChiSquared(self.shape, self.correlation[np.ix_(columns, columns)], of_columns(self.scale, columns))

    def _log_laplace(self, t: Array) -> Array:
        return -self.shape * jnp.linalg.slogdet(jnp.eye(self.dim) + (t / self.scale)[:, None] * self.correlation)[1]

    def _log_transform(self, log_t: Array) -> Array:
        identity = jnp.eye(self.dim)
        if self.dim <= MAX_DERIVATIVE_DIM:
            # The determinant is Σ_S |Σ_S| Π_S t_j, whose repeated derivatives compile far faster than an LU's.
            masks = subsets(self.dim, "the transform")[1:]
            minors = jnp.linalg.cholesky(jnp.where(masks[:, :, None] & masks[:, None], self.correlation, identity))
            log_minors = 2 * jnp.log(jnp.diagonal(minors, axis1=1, axis2=2)).sum(axis=1)
            return -self.shape * softplus(logsumexp(as_float(masks) @ log_t + log_minors))
        coupling = identity + jax.nn.sigmoid(log_t)[:, None] * (self.correlation - identity)
        return -self.shape * (softplus(log_t).sum() + jnp.linalg.slogdet(coupling)[1])

    def _tail(self, log_x: Array) -> tuple[Array, Array]:
        return -log_x[0] if self.dim == 1 else jnp.array(-jnp.inf), jnp.array(1 / self.dim)

    def _is_wishart(self) -> Array:
        return (2 * self.shape > self.dim - 1) | (2 * self.shape == jnp.round(2 * self.shape))

    def _caveats(self) -> list[str]:
        if self.dim <= 2 or not is_concrete(valid := self._is_wishart()) or valid:
            return []
        return [
            f"the chi-squared shape {float(self.shape):.4g} is valid for each pair, but {self.dim} columns cannot be "
            f"sampled, and may have no joint law, unless twice the shape is a whole number or above {self.dim - 1}; "
            'refit from such a shape with fixed=("shape",)'
        ]

    def _check_sampler(self) -> None:
        for caveat in self._caveats():
            raise ValueError(caveat)

    def _log_rates(self, key: Array, n: int) -> Array:
        gamma_key, normal_key, pair_key = jax.random.split(key, 3)
        factor, shapes = jnp.linalg.cholesky(self.correlation), self.shape - jnp.arange(self.dim) / 2
        diagonals = jnp.exp(log_gamma(gamma_key, jnp.broadcast_to(jnp.maximum(shapes, 0), (n, self.dim))) / 2)

        def bartlett(inputs: tuple[Array, Array]) -> Array:
            below = jnp.tril(jax.random.normal(inputs[0], factor.shape), -1) * (shapes > 0) / np.sqrt(2)
            return jnp.log(((factor @ (below + jnp.diag(inputs[1]))) ** 2).sum(axis=1))

        wishart = map_in_chunks(bartlett, (jax.random.split(normal_key, n), diagonals), 2**20 // self.dim**2)
        other = self._log_pair_rates(pair_key, n) if self.dim == 2 else jnp.nan
        return jnp.where(self._is_wishart(), wishart, other)

    def _log_pair_rates(self, key: Array, n: int) -> Array:
        """Kibble's Poisson mixture, which holds for any shape."""
        first_key, count_key, second_key = jax.random.split(key, 3)
        squared, first = self.correlation[0, 1] ** 2, log_gamma(first_key, jnp.full(n, self.shape))
        counts = jax.random.poisson(count_key, squared / (1 - squared) * jnp.exp(first))
        return jnp.stack([first, jnp.log1p(-squared) + log_gamma(second_key, self.shape + counts)], axis=1)
