"""Transformed-linear prediction of one column from the others (Lee and Cooley 2021)."""

from collections.abc import Hashable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Float

from jaxtremes.core.arrays import as_float, by_precision, on_host, shape_of
from jaxtremes.core.data import (
    Table,
    check_choice,
    check_positive,
    check_probability,
    checked_table,
    column_positions,
)
from jaxtremes.core.results import Estimate
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.core.runtime.jax_settings import PublicModule
from jaxtremes.core.types import AnyArray, ByRow, Points, Standardizing, TableLike
from jaxtremes.empirical.angles import heavy_tailed
from jaxtremes.empirical.corrections import repair
from jaxtremes.empirical.tpdm import check_pairs_seen, scaled_tpdm
from jaxtremes.margins.scales import Standardizer
from jaxtremes.numerics.special import log_expm1, softplus
from jaxtremes.structure.cp import projected_factor

# Taking this from a Pareto variable of index 2 gives its softplus preimage the mean 0.
SHIFT = 0.9352074
DEFAULT_BANDWIDTH = 0.35
_FACTORS, _COLUMNS = 80, 9
_BANDWIDTHS = np.geomspace(0.05, 1.5, 40)


def to_shifted(standardizer: Standardizer, values: AnyArray) -> Array:
    return standardizer.forward(values, "pareto", 2.0) - SHIFT * (standardizer.margins is not None)


def from_shifted(standardizer: Standardizer, values: Array) -> Array:
    return standardizer.backward(values + SHIFT * (standardizer.margins is not None), "pareto", 2.0)


def shifted_table(table: Table, margins: str | None) -> tuple[Standardizer, Array]:
    """The data on shifted Pareto margins, or as they are for ``margins=None``."""
    check_choice("margins", margins, ["ranks", "gpd", None])
    if margins is None:
        heavy_tailed(table, 2.0, None)
    standardizer = Standardizer.of(table, margins)
    return standardizer, to_shifted(standardizer, table.values)


class Cone(NamedTuple):
    """The angular measure of (prediction, truth), as atoms at w = prediction/norm."""

    angles: Array
    masses: Array


@compiled
def prediction_cone(explained: Array, scale: Array) -> Cone:
    """Pool many completely positive factors of the pair's TPDM, [[c, c], [c, σ]]."""
    explained = jnp.clip(explained, 1e-9 * scale, scale)
    matrix = jnp.array([[explained, explained], [explained, scale]])
    factors = jax.lax.map(
        lambda key: projected_factor(key, matrix, _COLUMNS), jax.random.split(jax.random.key(0), _FACTORS)
    )
    masses = (factors**2).sum(axis=1).ravel()
    return Cone(factors[:, 0].ravel() / jnp.sqrt(jnp.where(masses > 0, masses, 1)), masses / _FACTORS)


def _ratios(angles: Array) -> Array:
    return jnp.sqrt((1 - angles) * (1 + angles)) / angles


@compiled
def conditional_ratios(cone: Cone, bandwidth: Array, confidence: Array) -> Array:
    """The interval of truth/prediction given a large prediction, whose angle has the density ∝ w² h(w)."""
    grid, edge = jnp.linspace(-8, 8, 1601), by_precision(1e-6, 1e-9)
    atoms = ndtri(jnp.clip(cone.angles, edge, 1 - edge))
    log_density = logsumexp(-(((grid[:, None] - atoms) / bandwidth) ** 2) / 2, axis=1, b=cone.masses)
    density = jax.nn.softmax(log_density + 2 * jnp.log(ndtr(grid)))
    ends = jnp.interp(jnp.stack([1 + confidence, 1 - confidence]) / 2, jnp.cumsum(density) - density / 2, grid)
    return jnp.sqrt(ndtr(-ends) * (1 + ndtr(ends))) / ndtr(ends)


class Predictor(PublicModule):
    """X̂ = t(bᵀ t⁻¹(x)), with ``coefficients`` b (d,), of which the target's own is 0.

    For large e, P(|t⁻¹(X) − t⁻¹(X̂)| > e) ≈ ``error_scale``/e² on the standard scale.
    """

    coefficients: Float[Array, " d"]
    error_scale: Float[Array, ""]
    bandwidth: Float[Array, ""]
    _cone: Cone
    _standardizer: Standardizer
    _target: int = eqx.field(static=True)

    def _predicted(self, standard: Array) -> Array:
        return softplus(log_expm1(standard.at[:, self._target].set(1)) @ self.coefficients)

    def predict(self, x: Points, *, confidence: float = 0.95) -> Estimate[ByRow]:
        """The target in the data's units, for rows (n, d) or one row, with or without its own column.

        The interval is an approximation for large predictions. A row with a missing cell gets NaN.
        """
        check_probability("confidence", confidence)
        table = self._standardizer.rows(x, self._target)
        predicted = self._predicted(to_shifted(self._standardizer, table.values))
        ratios = jnp.append(1, conditional_ratios(self._cone, self.bandwidth, as_float(confidence)))
        columns = jnp.broadcast_to(
            (ratios[:, None] * predicted).reshape(-1, 1), (3 * len(predicted), len(self.coefficients))
        )
        values = from_shifted(self._standardizer, columns)[:, self._target].reshape(3, -1, 1)
        if len(shape_of(x)) == 1:
            return Estimate(*values[:, 0, 0])
        series = table._replace(names=table.names and table.names[self._target :][:1], is_series=True)
        return Estimate(*map(series.like_rows, values))

    def joint_region(self, *, confidence: float = 0.95) -> Float[Array, "2"]:
        """The least and greatest truth/prediction, on the standard scale, of a cone that holds this share of the rows
        in which either is large."""
        check_probability("confidence", confidence)
        order = jnp.argsort(-self._cone.angles)
        shares = jnp.cumsum(self._cone.masses[order]) / self._cone.masses.sum()
        return _ratios(
            self._cone.angles[order][jnp.searchsorted(shares, jnp.array([1 - confidence, 1 + confidence]) / 2)]
        )


def linear_predictor(
    x: TableLike,
    target: Hashable,
    k: int | None = None,
    quantile: float = 0.95,
    *,
    margins: Standardizing = "ranks",
    bandwidth: float | None = None,
) -> Predictor:
    """The best transformed-linear predictor of the column ``target`` of x (n, d), from the pairwise TPDM: b = Σ₁₁⁻¹Σ₁₂.

    Columns go to Pareto margins of index 2, shifted so that their preimages have mean 0. ``bandwidth`` smooths the
    angular measure behind the intervals; by default it is the smallest at which 95% intervals cover 95% of the rows
    with the largest predictions.
    """
    table = checked_table(x, "x", min_columns=2)
    (position,), dim = column_positions([target], table.names, table.values.shape[1], "target"), table.values.shape[1]
    standardizer, standard = shifted_table(table, margins)
    matrix = scaled_tpdm(on_host(standard), k, quantile, 2.0, "pairwise")
    check_pairs_seen(matrix, table)
    matrix, others = repair(as_float(matrix), True, True)[0], np.arange(dim) != position
    weights = jnp.linalg.lstsq(matrix[others][:, others], matrix[others, position], rcond=by_precision(1e-5, 1e-8))[0]
    explained, scale = weights @ matrix[others, position], matrix[position, position]
    cone, coefficients = prediction_cone(explained, scale), jnp.zeros(dim).at[others].set(weights)
    predictor = Predictor(coefficients, scale - explained, as_float(DEFAULT_BANDWIDTH), cone, standardizer, position)
    if bandwidth is None:
        predicted, truth = np.asarray(predictor._predicted(standard)), np.asarray(standard[:, position])
        seen = ~np.isnan(predicted + truth)
        if seen.sum() < 20:
            raise ValueError("too few rows are complete to choose the bandwidth; give one, such as 0.35")
        share = 1 - quantile if k is None else min(k / seen.sum(), 1)
        ratios = (truth / predicted)[seen & (predicted >= np.quantile(predicted[seen], 1 - share))]
        ends = np.asarray(jax.vmap(conditional_ratios, (None, 0, None))(cone, as_float(_BANDWIDTHS), as_float(0.95)))
        coverage = ((ends[:, :1] <= ratios) & (ratios <= ends[:, 1:])).mean(axis=1)
        bandwidth = _BANDWIDTHS[np.argmax(np.minimum(coverage, 0.95))]
    check_positive("bandwidth", bandwidth)
    return eqx.tree_at(lambda found: found.bandwidth, predictor, as_float(bandwidth))
