"""The conditional extremes model of Heffernan and Tawn."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpyro.distributions import constraints

from jaxtremes.core.arrays import as_float
from jaxtremes.models.conditional.base import ConditionalModel, GivenColumns, as_given
from jaxtremes.models.conditional.counting import Cloud
from jaxtremes.models.conditional.record import Tails, block_weights, filled
from jaxtremes.models.conditional.regression import PairFit, fit_pair
from jaxtremes.models.conditional.residuals import ConditionalResiduals, ResidualLaw, ranked
from jaxtremes.numerics.logarithm import inline_log
from jaxtremes.numerics.special import normal_quantile
from jaxtremes.parameters.coordinates import Coordinate, Shape
from jaxtremes.parameters.declared import Path, parameter

_NAMES = ("a", "b", "residual_mean", "residual_sd")
_LEAST_SD = 1e-6


@dataclass(frozen=True)
class BesideGiven(Coordinate):
    """A row for each of the given columns, whose own entries are not estimated."""

    places: tuple[int, ...]

    def positions(self, shape: Shape) -> np.ndarray:
        return np.flatnonzero(np.arange(shape[-1]) != np.array(self.places)[:, None])

    def fill(self, entries: Array, like: Array) -> Array:
        return like.ravel().at[self.positions(like.shape)].set(entries).reshape(like.shape)


class ConditionalExtremes(ConditionalModel):
    """Y = a·x + xᵇ·Z on Laplace margins, given that one column has a value x above its threshold.

    Heffernan and Tawn (2004). The vector Z does not depend on x, and follows the fit's own rows of residuals. Extremes
    that stay together have a = 1 and b = 0, and independent columns a = b = 0. The model has no values until it is
    fitted. Then ``a``, ``b``, ``residual_mean`` and ``residual_sd`` have a row of d for each given column, in the
    order of ``given``; a column's own entries are a = 1, and 0 for the rest.

    Args:
        given: The column to condition on, or a list of them; by default each in turn. By name, or by number where the
            data have no names.
        constrained: Keep conditional quantiles between those of perfect negative and perfect positive dependence
            (Keef, Papastathopoulos and Tawn 2013).

    Example:
        ``jx.fit(jx.ConditionalExtremes(given="NO"), jx.datasets.leeds("winter"), quantile=0.7).model.a``
    """

    given: tuple[Hashable, ...] | None = eqx.field(static=True)
    constrained: bool = eqx.field(static=True)
    a: Float[Array, "g d"] = parameter(constraints.real)
    b: Float[Array, "g d"] = parameter(constraints.real)
    residual_mean: Float[Array, "g d"] = parameter(constraints.real)
    residual_sd: Float[Array, "g d"] = parameter(constraints.real)
    _residuals: ConditionalResiduals | None = eqx.field(repr=False)

    def __init__(self, given: GivenColumns = None, constrained: bool = True):
        if not isinstance(constrained, bool | np.bool_):
            raise TypeError(f"constrained must be True or False; got {constrained!r}")
        self.given, self.constrained = as_given(given), bool(constrained)
        for name in (*_NAMES, "_residuals"):
            setattr(self, name, None)

    def _coordinates(self) -> Mapping[Path, Coordinate]:
        return {(name,): BesideGiven(self._places) for name in _NAMES}

    def _unfitted(self, places: tuple[int, ...], dim: int) -> Self:
        zeros = np.zeros((len(places), dim), jnp.result_type(float))
        return self._with(_places=places, _record=None, _residuals=None, **dict.fromkeys(_NAMES, zeros))

    def _regressed(self, values: Float[Array, "g k d"], weights: Float[Array, "g k"], grids: int) -> Self:
        """With the parameters that fit each given column's rows."""
        coordinate, own = BesideGiven(self._places), np.array(self._places)
        rows, others = np.unravel_index(coordinate.positions(self.a.shape), self.a.shape)

        def of_pair(pair: tuple[Array, Array, Array]) -> PairFit:
            row, given, other = pair
            return fit_pair(values[row, :, given], values[row, :, other], weights[row], self.constrained, grids)

        found, ones = jax.lax.map(of_pair, (rows, own[rows], others)), jnp.eye(self.a.shape[1])[own]
        likes = ones, *[0 * ones] * 3
        return self._with(**{name: coordinate.fill(found[i], likes[i]) for i, name in enumerate(_NAMES)})

    def _with_residuals(self, tails: Tails, has_gaps: bool) -> Self:
        x, (a, b, mean, sd) = tails.own[..., None], (getattr(self, name)[:, None] for name in _NAMES)
        values = ((tails.values - a * x) * x**-b - mean) / jnp.maximum(sd, _LEAST_SD)
        values = jax.lax.map(filled, values) if has_gaps else values
        return self._with(_residuals=jax.vmap(ranked)(values, tails.labels))

    def _given(self, row: Array, columns: Array) -> "_Given":
        assert self._residuals is not None
        kept, number = self._residuals, self._kept.number
        values, ranks, knots = (table[row][:, columns] for table in (kept.values, kept.ranks, kept.knots))
        seen, values = values[:, 0] == values[:, 0], jnp.nan_to_num(values)
        weights = seen * block_weights(number, kept.labels[row])
        a, b, mean, sd = (getattr(self, name)[row][columns] for name in _NAMES)
        # A replicate's weights give its residuals their shape, and its parameters their mean and spread.
        centre = weights @ values / weights.sum()
        scale = jnp.maximum(sd, _LEAST_SD) * jax.lax.rsqrt(weights @ (values - centre) ** 2 / weights.sum() + _LEAST_SD)
        return _Given(
            a,
            b,
            mean - scale * centre,
            scale,
            values,
            ranks,
            ResidualLaw.of(values, knots, weights),
            seen,
            weights,
            number,
        )


def fitted_rows(model: ConditionalExtremes, row: int, other: int) -> tuple[np.ndarray, np.ndarray]:
    """x and one other column's Z, where the given column of this ``row`` is extreme."""
    assert model._residuals is not None
    z, record = np.asarray(model._residuals.values)[row, :, other], model._kept
    z = float(model.residual_mean[row, other]) + float(model.residual_sd[row, other]) * z[z == z]
    return np.asarray(record.rows)[np.asarray(record.order)[row, : len(z)], model._places[row]], z


class _Given(NamedTuple):
    """Z is ``shift`` + ``scale`` × a row of ``values``."""

    a: Array
    b: Array
    shift: Array
    scale: Array
    values: Array
    ranks: Array
    law: ResidualLaw
    seen: Array
    weights: Array
    number: Array

    def residual(self, y: Array, x: Array) -> Array:
        return ((y - self.a * x[:, None]) * jnp.exp(-self.b * inline_log(x)[:, None]) - self.shift) / self.scale

    def tails(self, residual: Array) -> tuple[Array, Array]:
        return self.law.tails(residual)

    def cloud(self) -> Cloud:
        scores = normal_quantile((as_float(self.ranks) + 0.5) / self.seen.sum())
        return Cloud.of(self.values, scores, self.weights, self.number)

    def draw(self, key: Array, x: Array) -> Array:
        """A row, moved about within its ranks, which gives each column its exponential tails."""
        row_key, cell_key = jax.random.split(key)
        seen = as_float(self.seen)
        ranks = self.ranks[jax.random.choice(row_key, len(seen), x.shape, p=self.weights / self.weights.sum())]
        within, count = jax.random.uniform(cell_key, ranks.shape, minval=1e-7, maxval=1 - 1e-7), seen.sum()
        plain = ResidualLaw.of(self.values, self.law.knots, seen)
        z = self.shift + self.scale * plain.quantile((ranks + within) / count, (count - ranks - within) / count)
        return self.a * x[:, None] + x[:, None] ** self.b * z
