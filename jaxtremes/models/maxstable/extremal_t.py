"""The extremal-t model."""

from collections.abc import Mapping
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpyro.distributions import constraints
from scipy import special

from jaxtremes.core.arrays import as_float, by_precision
from jaxtremes.models.base import limiting_chi
from jaxtremes.models.maxstable.base import ABSENT
from jaxtremes.models.maxstable.elliptical import Anchored, EllipticalStorms
from jaxtremes.models.maxstable.pairs import Share, SharePair
from jaxtremes.numerics.distributions.incomplete import student_log_tails
from jaxtremes.numerics.distributions.sampling import log_gamma
from jaxtremes.parameters.coordinates import Coordinate
from jaxtremes.parameters.declared import Path, parameter, replace
from jaxtremes.parameters.matrix_coordinates import Correlation

_START_DF = 4.0


def _log_root(log_ratio: Array, df: Array) -> Array:
    """log ratio^(1/df), short of where its square would overflow."""
    return jnp.minimum(log_ratio / df, by_precision(14, 70))


class ExtremalT(EllipticalStorms):
    """V(z) = E max_j (W_j⁺)^ν/z_j / E (W_1⁺)^ν, with W ~ N(0, ``correlation``) and any real ν = ``df`` > 0.

    χ_ij = 2 T_(ν+1)(−√((ν + 1)(1 − ρ_ij)/(1 + ρ_ij))); ν = 1 is Schlather's model, and a large ν approaches
    Hüsler–Reiss (Nikoloulopoulos, Joe and Li 2009).
    """

    correlation: Float[Array, "d d"] = parameter(constraints.corr_matrix)
    df: Float[Array, ""] = parameter(constraints.positive)
    _cost = 8
    _exact_fit_dim = 2
    _has_faces = True

    def __check_init__(self) -> None:
        self._check_scalars("df")

    @property
    def dim(self) -> int:
        return self.correlation.shape[-1]

    @classmethod
    def _prototype(cls, dim: int) -> Self:
        return cls(as_float(0.5 + 0.5 * np.eye(dim)), as_float(_START_DF))

    def _started(self, chi: Array, level: Array) -> Self:
        rho = np.linspace(-0.9, 0.9999, 200)
        table = 2 * special.stdtr(_START_DF + 1, -np.sqrt((_START_DF + 1) * (1 - rho) / (1 + rho)))
        entries = Correlation().entries(jnp.interp(limiting_chi(chi, level), as_float(table), as_float(rho)))
        return replace(self, {("correlation",): Correlation().from_regular(entries, chi.shape)})

    def _coordinates(self) -> Mapping[Path, Coordinate]:
        return {("correlation",): Correlation()}

    def _pair(self, first: Array, second: Array) -> "ExtremalTPair":
        return ExtremalTPair(self.correlation[first, second], self.df)

    def _subset(self, columns: tuple[int, ...]) -> "ExtremalT":
        return ExtremalT(self.correlation[np.ix_(columns, columns)], self.df)

    def _anchored(self, log_z: Array, order: Array) -> Anchored:
        correlation, log_z = self.correlation[order][:, order], log_z[order]
        rho, log_root = correlation[0, 1:], _log_root(log_z[1:] - log_z[0], self.df)
        covariance = (correlation[1:, 1:] - rho[:, None] * rho) / (self.df + 1)
        return Anchored(jnp.exp(log_root) - rho, covariance, self.df + 1, log_root - jnp.log(self.df))

    def _log_single(self, log_x: Array, count: int) -> Array | None:
        return self._log_rate(-log_x, -1) if count == self.dim else None

    def _log_profiles(self, key: Array, columns: Array) -> tuple[Array, Array]:
        field_key, own_key = jax.random.split(key)
        fields = jax.random.normal(field_key, (len(columns), self.dim)) @ jnp.linalg.cholesky(self.correlation).T
        rho = self.correlation[columns]
        # Weighted by its νth power, the column's own normal value becomes a χ with ν + 1 degrees of freedom.
        own = jnp.sqrt(2 * jnp.exp(log_gamma(own_key, jnp.full((len(columns), 1), (self.df + 1) / 2))))
        ratios = rho + (fields - rho * jnp.take_along_axis(fields, columns[:, None], axis=1)) / own
        return jnp.where(ratios > 0, self.df * jnp.log(jnp.where(ratios > 0, ratios, 1)), ABSENT), jnp.zeros(())


class ExtremalTPair(SharePair):
    correlation: Array
    df: Array

    def share(self, gap: Array) -> Share:
        rho, log_root = self.correlation, _log_root(gap, self.df)
        stretch = jnp.sqrt((self.df + 1) / ((1 - rho) * (1 + rho)))
        log, log_rest, log_density = student_log_tails(stretch * (jnp.expm1(log_root) + (1 - rho)), self.df + 1)
        return Share(log, jnp.exp(log_rest), log_density + log_root + jnp.log(stretch / self.df))

    def swapped(self) -> "ExtremalTPair":
        return self

    def limits(self) -> tuple[Array, Array]:
        return super().limits()[0], jnp.ones(())
