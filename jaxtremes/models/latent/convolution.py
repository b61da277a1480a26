"""Rates that are sums of independent Gamma factors (Bacro et al. 2023, §3.1)."""

import abc
import itertools
from collections.abc import Mapping, Sequence
from typing import Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp
from jax.scipy.special import gammaln
from jaxtyping import Float, Int
from numpyro.distributions import constraints

from jaxtremes.core.arrays import as_float, float_info, is_concrete, on_host
from jaxtremes.core.types import AnyArray, Numbers
from jaxtremes.models.base import of_columns
from jaxtremes.models.events import subsets
from jaxtremes.models.latent.gamma import GammaDriven, GammaPair, Point
from jaxtremes.numerics.derivatives import log_partition_sums
from jaxtremes.numerics.distributions.sampling import log_gamma
from jaxtremes.numerics.special import safe_log, softplus
from jaxtremes.parameters.coordinates import Cone, Coordinate
from jaxtremes.parameters.declared import Path, parameter, replace

# Columns in nested lists.
Branches: TypeAlias = Sequence["int | Branches"]
_Triple: TypeAlias = tuple[Array, Array, Array]


@jax.custom_jvp
def softplus_and_shares(x: Array) -> _Triple:
    """softplus(x), sigmoid(x) and sigmoid(−x) from one exponential, with derivatives that do not branch."""
    small = jnp.exp(-jnp.abs(x))
    shares = (jnp.where(larger, 1, small) / (1 + small) for larger in (x > 0, x <= 0))
    return jnp.maximum(x, 0) + jnp.log1p(small), next(shares), next(shares)


@softplus_and_shares.defjvp
def _softplus_and_shares_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[_Triple, _Triple]:
    growth, share, rest = softplus_and_shares(*primals)
    change = share * rest * tangents[0]
    return (growth, share, rest), (share * tangents[0], change, -change)


class ConvolutionPair(GammaPair):
    """P(X > x, Y > y) = (1 + x + y)^−shared (1 + x)^−first (1 + y)^−second."""

    shared: Array
    first: Array
    second: Array

    def shapes(self) -> tuple[Array, Array]:
        return self.shared + self.first, self.shared + self.second

    def log_transform(self, x: Point, y: Point) -> Array:
        return -self.shared * softplus(y.log - x.log1p) - self.shapes()[0] * x.log1p - self.second * y.log1p

    def conditional(self, x: Point, y: Point) -> Array:
        growth, share, _ = softplus_and_shares(y.log - x.log1p)
        below = -jnp.expm1(-(self.shared * growth + self.second * y.log1p))
        return below + (1 - below) * (self.shared / self.shapes()[0] * share)

    def log_copula(self, x: Point, y: Point) -> Array:
        x_larger = x.log > y.log
        high, low = (jax.tree.map(lambda p, q: jnp.where(x_larger, p, q), *order) for order in ((x, y), (y, x)))
        own_high, own_low = jnp.where(x_larger, self.first, self.second), jnp.where(x_larger, self.second, self.first)
        ratio = jnp.exp(low.log - high.log1p)
        log_growth = jnp.log1p(ratio)
        log_low_share = low.log1p - high.log1p - log_growth
        high_hazard = self.shared / (1 + ratio) + own_high
        per_share = self.shared * (high_hazard + 1 / (1 + ratio))
        density = jnp.exp(log_low_share) * per_share + own_low * high_hazard
        # With no factor of its own, the lower column's share can underflow; it then comes out of the logarithm.
        vanishing = density < float_info().tiny ** 0.25
        log_density = jnp.log(jnp.where(vanishing, per_share, density)) + jnp.where(vanishing, log_low_share, 0)
        first, second = self.shapes()
        return self.shared * (low.log1p - log_growth) + log_density - jnp.log(first * second)

    def swapped(self) -> "ConvolutionPair":
        return ConvolutionPair(self.shared, self.second, self.first)

    def limits(self) -> tuple[Array, Array]:
        own = jnp.maximum(self.first, self.second)
        return jnp.where(own == 0, 2**-self.shared, 0), (self.shared + own) / (self.shared + 2 * own)


class GammaFactors(GammaDriven):
    """G_j = Σ_i δ_ji V_i with independent V_i ~ Gamma(a_i), so P(X > x) = Π_i (1 + Σ_j δ_ji x_j)^−a_i."""

    @abc.abstractmethod
    def _factors(self) -> tuple[Array, np.ndarray]:
        """The shapes a (m,) and the boolean loadings δ (d, m)."""

    def _check_factors(self) -> None:
        # A negative shape is left to its constraint, whose message says more.
        if is_concrete(shapes := self._shapes()) and (np.asarray(self._factors()[0]) >= 0).all():
            for column in np.flatnonzero(np.asarray(shapes) <= 0):
                raise ValueError(f"column {column} has no factor with a positive shape, so its rate would be 0")

    def _conditions(self) -> list[AnyArray]:
        return [on_host(self._shapes()) > 0]

    def _shapes(self) -> Array:
        shapes, loadings = self._factors()
        return as_float(loadings) @ shapes

    def _log_laplace(self, t: Array) -> Array:
        shapes, loadings = self._factors()
        return -shapes @ jnp.log1p(jnp.where(loadings, (t / self.scale)[:, None], 0).sum(axis=0))

    def _log_sums(self, log_t: Array) -> Array:
        """log(1 + Σ_j δ_ji t_j) for each factor."""
        return softplus(logsumexp(jnp.where(self._factors()[1], log_t[:, None], -jnp.inf), axis=0))

    def _log_transform(self, log_t: Array) -> Array:
        return -self._factors()[0] @ self._log_sums(log_t)

    def _log_derivative(self, log_t: Array, exact: Array) -> Array:
        # The log transform's derivative in a block S is (|S| − 1)! Σ_i a_i Π_S δ_ji t_j / (1 + Σ δ t).
        shapes, loadings = self._factors()
        masks, log_sums = subsets(self.dim, "the density"), self._log_sums(log_t)
        sizes = masks.sum(axis=1)
        shares = (as_float(masks) @ log_t)[:, None] - as_float(sizes)[:, None] * log_sums
        log_blocks = logsumexp(jnp.where(masks @ ~loadings, -1e30, safe_log(shapes) + shares), axis=1)
        log_blocks += gammaln(as_float(np.maximum(sizes, 1)))
        return log_partition_sums(log_blocks)[exact @ (1 << np.arange(self.dim))] - shapes @ log_sums

    def _tail(self, log_x: Array) -> tuple[Array, Array]:
        shapes, loadings = self._factors()
        eta = 1 / (shapes @ jnp.where(loadings, 1 / self._shapes()[:, None], 0).max(axis=0))
        dependent = jnp.all((shapes == 0) | loadings.all(axis=0))
        total = shapes.sum()
        return jnp.where(dependent, -total * logsumexp(log_x / total), -jnp.inf), jnp.where(dependent, 1, eta)

    def _log_rates(self, key: Array, n: int) -> Array:
        shapes, loadings = self._factors()
        factors = log_gamma(key, jnp.broadcast_to(shapes, (n, len(shapes))))
        return jax.lax.map(lambda row: logsumexp(jnp.where(row, factors, -jnp.inf), axis=1), jnp.asarray(loadings)).T


def _as_loadings(loadings: Numbers) -> tuple[tuple[int, ...], ...]:
    matrix = np.asarray(loadings)
    if matrix.ndim != 2 or matrix.size == 0 or not np.isin(matrix, (0, 1)).all():
        raise ValueError("loadings must be a (d, m) matrix of 0 and 1, with a row a column and a column a factor")
    return tuple(map(tuple, matrix.astype(int).tolist()))


class GammaConvolution(GammaFactors):
    """Rates G_j = Σ_i loadings[j, i] · V_i, with independent V_i ~ Gamma(shapes[i]) (Bacro et al., eq. 16).

    ``loadings`` (d, m) holds 0 and 1, and is structure: a fit estimates ``shapes``, which may be 0.
    """

    shapes: Float[Array, " m"] = parameter(constraints.nonnegative)
    _loadings: tuple[tuple[int, ...], ...] = eqx.field(static=True, converter=_as_loadings)
    scale: Float[Array, "*d"] = parameter(constraints.positive, marginal=True)

    def __init__(self, shapes: Numbers, loadings: Numbers, scale: Numbers = 1.0) -> None:
        self.shapes, self._loadings, self.scale = as_float(shapes), loadings, as_float(scale)  # type: ignore[assignment]

    def __check_init__(self) -> None:
        loadings = self.loadings
        if self.shapes.shape not in ((), loadings.shape[1:]):
            raise ValueError(f"shapes must be a number or one for each of the {loadings.shape[1]} factors")
        self._check_columns("scale")
        for column in np.flatnonzero(~loadings.any(axis=1)):
            raise ValueError(f"column {column} has no factor: row {column} of loadings is all 0")
        for factor in np.flatnonzero(~loadings.any(axis=0)):
            raise ValueError(f"factor {factor} enters no column: drop it from loadings and shapes")
        for first, second in itertools.combinations(range(loadings.shape[1]), 2):
            if (loadings[:, first] == loadings[:, second]).all():
                raise ValueError(
                    f"factors {first} and {second} are duplicates: they have the same loadings, so only the sum of "
                    "their shapes matters. Merge them"
                )
        self._check_factors()

    @property
    def loadings(self) -> Int[np.ndarray, "d m"]:
        """(d, m): 1 where a column takes a factor, and 0 elsewhere."""
        return np.array(self._loadings)

    @property
    def dim(self) -> int:
        return len(self._loadings)

    @classmethod
    def from_groups(cls, groups: Sequence[Sequence[int]], shapes: Numbers | None = None, scale: Numbers = 1.0) -> Self:
        """A factor for all columns, then one for each group of two or more, then one for each column.

        Groups may overlap; a set of columns that comes up twice has one factor. ``shapes`` is 1 for each by default.
        """
        members = [frozenset(group) for group in groups]
        columns = sorted(frozenset().union(*members))
        if not all(members) or not columns or columns != list(range(len(columns))):
            raise ValueError(f"groups must be non-empty and together hold the columns 0 to d − 1; got {columns}")
        shared = [group for group in members if len(group) > 1]
        factors = dict.fromkeys([frozenset(columns), *shared, *(frozenset([column]) for column in columns)])
        loadings = [[column in factor for factor in factors] for column in columns]
        return cls(np.ones(len(factors)) if shapes is None else shapes, loadings, scale)

    @classmethod
    def from_tree(cls, tree: Branches, shapes: Numbers | None = None, scale: Numbers = 1.0) -> Self:
        """A factor for each branch of a nested list of columns, such as ``[[0, 1], [[2, 3], 4]]``.

        The factors are the root, the inner branches depth first, and then the columns.
        """
        branches: list[list[int]] = []

        def leaves(node: int | Branches) -> list[int]:
            if isinstance(node, int | np.integer):
                return [int(node)]
            found: list[int] = []
            branches.append(found)
            found.extend(leaf for child in node for leaf in leaves(child))
            return found

        if len(columns := leaves(tree)) != len(set(columns)):
            raise ValueError(f"tree must hold each column once; got {columns}")
        return cls.from_groups(branches, shapes, scale)

    @classmethod
    def _prototype(cls, dim: int) -> Self:
        raise ValueError(
            "GammaConvolution needs its loadings: pass an instance, such as GammaConvolution.from_groups([[0, 1], [2]])"
        )

    def _factors(self) -> tuple[Array, np.ndarray]:
        return jnp.broadcast_to(self.shapes, len(self._loadings[0])), self.loadings.astype(bool)

    def _pair(self, first: Array, second: Array) -> ConvolutionPair:
        shapes, loadings = self._factors()
        one, other = as_float(loadings)[first], as_float(loadings)[second]
        return ConvolutionPair(*(mask @ shapes for mask in (one * other, one * (1 - other), (1 - one) * other)))

    def _subset(self, columns: tuple[int, ...]) -> "GammaConvolution":
        shapes, loadings = self._factors()
        patterns, merged = np.unique(loadings[list(columns)], axis=1, return_inverse=True)
        used = patterns.any(axis=0)
        summed = jnp.zeros(patterns.shape[1]).at[merged.ravel()].add(shapes)
        return GammaConvolution(summed[used], patterns[:, used], of_columns(self.scale, columns))

    def _tied(self, columns: tuple[int, ...]) -> Mapping[Path, Coordinate]:
        loadings = self.loadings[list(columns)]
        return {("shapes",): Cone.where_zero(loadings[1:] - loadings[0])} if self.shapes.ndim else {}

    def _with_shapes(self, shapes: Array) -> Self:
        return replace(self, {("shapes",): self.shapes * jnp.exp(jnp.log(shapes / self._shapes()).mean())})
