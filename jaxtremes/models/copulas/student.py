"""The Student copula."""

from collections.abc import Mapping
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from jax.typing import ArrayLike
from jaxtyping import Float
from numpyro.distributions import constraints

from jaxtremes.core.arrays import as_float, by_precision
from jaxtremes.core.types import Numbers
from jaxtremes.models.copulas.base import FINAL, Conditioned, CorrelationCopula, Effort, prototype_correlation
from jaxtremes.models.copulas.forms import ByCoordinates, ByFactors, factor_fields, site_fields
from jaxtremes.models.maxstable.extremal_t import ExtremalT, ExtremalTPair
from jaxtremes.models.pair import Pair
from jaxtremes.numerics.distributions.gaussian import elliptical_log_cdf
from jaxtremes.numerics.distributions.incomplete import student_log_density, student_log_tails
from jaxtremes.numerics.distributions.normal_counts import normal_log_at_least
from jaxtremes.numerics.distributions.sampling import log_gamma
from jaxtremes.numerics.distributions.student import (
    bivariate_student_log_cdf,
    student_score,
    trivariate_student_log_cdf,
)
from jaxtremes.numerics.special import log1mexp
from jaxtremes.numerics.zooming import zoomed_log_integral
from jaxtremes.parameters.coordinates import Coordinate, HalfLine
from jaxtremes.parameters.declared import Path, parameter

_START_DF = 6.0
_NODES, _NODE_POINTS = 16, 512


class _Degrees(HalfLine):
    """In single precision, the likelihood's slope in a larger df is lost to rounding."""

    def box(self) -> tuple[float, float]:
        lowest, highest = super().box()
        return lowest, min(highest, by_precision(40 / 41, 1))


class StudentCopula(CorrelationCopula):
    """The dependence of a t vector, a normal one over a shared S = √(χ²_ν/ν), on unit exponential margins.

    Extremes stay together, whatever the correlation: χ = 2 T_(ν+1)(−√((ν + 1)(1 − ρ)/(1 + ρ))), and the limit of the
    maxima is ``ExtremalT`` (Nikoloulopoulos, Joe and Li 2009). A large ν approaches ``GaussianCopula``.

    Args:
        correlation: The normal vector's correlation matrix, (d, d). Entries may be negative.
        df: The degrees of freedom ν, any real number above 0.

    Example:
        >>> jx.StudentCopula([[1, 0.7], [0.7, 1]], 4.0).chi()
    """

    df: Float[Array, ""] = parameter(constraints.positive)
    _cost = 16

    def __check_init__(self) -> None:
        self._check_scalars("df")

    @staticmethod
    def from_factors(loadings: Numbers, df: ArrayLike) -> "StudentCopula":
        """The model with ρ_ij = Σ_m L_im L_jm. A fit estimates the ``loadings`` in place of the matrix.

        Args:
            loadings: L, (d,) or (d, k), of any signs. The squares in each row sum to less than 1.
            df: The degrees of freedom.

        Returns:
            A model that has ``loadings`` as well as ``correlation``.

        Example:
            >>> jx.StudentCopula.from_factors([0.9, 0.7, -0.5], df=4.0).correlation
        """
        return FactorStudentCopula(**factor_fields(loadings), df=as_float(df))

    @staticmethod
    def from_coordinates(
        coordinates: Numbers, range: ArrayLike, smoothness: ArrayLike, df: ArrayLike
    ) -> "StudentCopula":
        """The model with ρ = exp(−(h/``range``)^``smoothness``) at distance h. A fit estimates those two.

        Args:
            coordinates: Each column's place, (d,) or (d, p).
            range: The distance at which the correlation has fallen to 1/e.
            smoothness: Above 0 and at most 2.
            df: The degrees of freedom.

        Returns:
            A model that has ``coordinates``, ``range`` and ``smoothness`` as well as ``correlation``.

        Example:
            >>> jx.StudentCopula.from_coordinates([[0, 0], [3, 4], [9, 1]], 10.0, 1.0, df=4.0).correlation
        """
        return SpatialStudentCopula(**site_fields(coordinates, range, smoothness), df=as_float(df))

    @classmethod
    def _prototype(cls, dim: int) -> Self:
        return cls(prototype_correlation(dim), as_float(_START_DF))

    def _coordinates(self) -> Mapping[Path, Coordinate]:
        return {**super()._coordinates(), ("df",): _Degrees(closed=(False, False))}

    def _pair_with(self, rho: Array) -> "StudentPair":
        return StudentPair(rho, self.df)

    def _log_sided(self, levels: Array, signs: np.ndarray, count: int) -> Array:
        df, limits, correlation = self.df, signs * student_score(levels, self.df), self._signed(signs)
        if count == self.dim == 3:
            return trivariate_student_log_cdf(-limits, correlation, df)
        if count == self.dim:
            return elliptical_log_cdf(-limits, correlation, df)

        # Given the event, S is no larger than given the column that completes it, and not absurdly improbable.
        deciding = jnp.maximum(jnp.sort(limits)[count - 1], 0)
        rarity = 40 + df / 2 * jnp.log1p(deciding**2 / df)
        log_top = jnp.log((df + 7 * jnp.sqrt(df) + 25) / (df + deciding**2)) / 2
        log_top, log_bottom, power = jax.lax.stop_gradient(
            (log_top, -rarity / df - jnp.sqrt(rarity / df), jnp.minimum(df, 1))
        )
        length = -jnp.expm1(power * (log_bottom - log_top))

        def log_integrand(share: Array) -> Array:
            """In S^power, whose density is finite at 0."""
            below_top = jnp.log1p(-length * share)
            log_s, k = log_top + below_top / power, df / 2
            log_density = k * (2 * log_s - jnp.expm1(2 * log_s)) + k * jnp.log(k) - k - gammaln(k)
            given = normal_log_at_least(jnp.exp(log_s)[:, None] * limits, correlation, count, _NODE_POINTS)
            return given + log_density + jnp.log(2 * length / power) - below_top

        return zoomed_log_integral(log_integrand, _NODES, 8)

    def _log_censored(self, levels: Array, exact: Array, seen: Array, effort: Effort = FINAL) -> Array:
        df, count = self.df, exact.sum()
        t, given = student_score(levels, df), Conditioned.of(self.correlation, exact, seen)
        form, gaps = given.at(t)
        gaps *= jnp.sqrt((df + count) / (df + form))
        below = given.log_below(gaps, df + count, effort)
        margins = jnp.where(exact, student_log_density(t**2, df), 0).sum()
        return below + student_log_density(form, df, count) - given.log_spread() - margins

    def _tail(self, log_x: Array) -> tuple[Array, Array]:
        return ExtremalT(self.correlation, self.df)._log_rate(log_x, -1), jnp.ones(())

    def _sample_levels(self, key: Array, n: int) -> Array:
        normal_key, scale_key = jax.random.split(key)
        log_s = (log_gamma(scale_key, jnp.full((n, 1), self.df / 2)) - jnp.log(self.df / 2)) / 2
        t = self._normals(normal_key, n) * jnp.exp(jnp.minimum(-log_s, by_precision(40, 340)))
        return -student_log_tails(t, self.df)[1]


class FactorStudentCopula(ByFactors, StudentCopula):
    """What ``StudentCopula.from_factors`` returns."""


class SpatialStudentCopula(ByCoordinates, StudentCopula):
    """What ``StudentCopula.from_coordinates`` returns."""


class StudentPair(Pair):
    correlation: Array
    df: Array

    def _standardized(self, a: Array, b: Array) -> tuple[Array, Array, Array]:
        """B's score, the same given A, and the spread that A leaves."""
        (x, y), rho = student_score(jnp.stack([a, b]), self.df), self.correlation
        spread = jnp.sqrt((1 - rho) * (1 + rho) * (self.df + x**2) / (self.df + 1))
        return y, (y - rho * x) / spread, spread

    def log_survival(self, a: Array, b: Array) -> Array:
        h, k = student_score(jnp.stack([a, b]), self.df)
        return bivariate_student_log_cdf(-h, -k, self.correlation, self.df, -a, -b)

    def log_cdf(self, a: Array, b: Array) -> Array:
        h, k = student_score(jnp.stack([a, b]), self.df)
        return bivariate_student_log_cdf(h, k, self.correlation, self.df, log1mexp(a), log1mexp(b))

    def log_conditional(self, a: Array, b: Array) -> Array:
        return student_log_tails(self._standardized(a, b)[1], self.df + 1)[0]

    def log_density(self, a: Array, b: Array) -> Array:
        y, given, spread = self._standardized(a, b)
        return student_log_density(given**2, self.df + 1) - jnp.log(spread) - student_log_density(y**2, self.df)

    def swapped(self) -> "StudentPair":
        return self

    def limits(self) -> tuple[Array, Array]:
        return ExtremalTPair(self.correlation, self.df).limits()
