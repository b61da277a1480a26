"""Transformed-linear prediction of one column from the others (Lee and Cooley 2021)."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Float

from jaxtremes.core.arrays import as_float, by_precision, is_concrete, on_host, shape_of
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
from jaxtremes.core.warn import warn
from jaxtremes.empirical.angles import heavy_tailed
from jaxtremes.empirical.corrections import repair
from jaxtremes.empirical.tpdm import check_pairs_seen, scaled_tpdm
from jaxtremes.margins.scales import Standardizer
from jaxtremes.numerics.special import log_expm1, softplus
from jaxtremes.structure.beyond import backward_beyond, forward_beyond
from jaxtremes.structure.cp import projected_factor
from jaxtremes.structure.links import independent_groups, warn_if_fading
from jaxtremes.structure.prediction_errors import Errors

# Taking this from a Pareto variable of index 2 gives its softplus preimage the mean 0.
SHIFT = 0.9352074
DEFAULT_BANDWIDTH = 0.35
_FACTORS, _COLUMNS = 80, 9
_BANDWIDTHS = np.geomspace(0.05, 1.5, 40)
# A value whose return period is this many records long gets a warning.
_FAR_BEYOND = 100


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

    For large e, P(|t⁻¹(X) − t⁻¹(X̂)| > e) ≈ ``error_scale``/e² on the standard scale. ``bandwidth`` belongs to
    the published intervals.
    """

    coefficients: Float[Array, " d"]
    error_scale: Float[Array, ""]
    bandwidth: Float[Array, ""]
    _cone: Cone
    _standardizer: Standardizer
    _errors: Errors | None
    _target: int = eqx.field(static=True)
    _corrected: bool = eqx.field(static=True)

    def _predicted(self, standard: Array) -> Array:
        return softplus(log_expm1(standard.at[:, self._target].set(1)) @ self.coefficients)

    def _standard(self, table: Table) -> Array:
        scale = self._standardizer
        if not self._corrected or scale.margins is None:
            return to_shifted(scale, table.values)
        pareto = forward_beyond(scale, table.values, "pareto", 2.0)
        if is_concrete(pareto, self.coefficients):
            far = np.asarray(pareto) > np.sqrt(_FAR_BEYOND * len(scale.ordered))
            for row, j in np.argwhere(far & (np.asarray(self.coefficients) != 0))[:1]:
                warn(
                    f"{table.column(j)} is far beyond its record in row {row}; the prediction rests on fitted tails, "
                    "whose error its interval leaves out"
                )
        return pareto - SHIFT

    def _ends(self, predicted: Array, confidence: float) -> Float[Array, "2 n"]:
        if self._errors is None:
            return conditional_ratios(self._cone, self.bandwidth, as_float(confidence))[:, None] * predicted
        return self._errors.interval(predicted, confidence)

    def predict(self, x: Points, *, confidence: float = 0.95) -> Estimate[ByRow]:
        """The target in the data's units, for rows (n, d) or one row, with or without its own column.

        A row with a missing cell gets NaN.
        """
        check_probability("confidence", confidence)
        table = self._standardizer.rows(x, self._target)
        predicted = self._predicted(self._standard(table))
        standard = jnp.vstack([predicted, self._ends(predicted, confidence)]).reshape(-1, 1)
        columns, scale = jnp.broadcast_to(standard, (len(standard), len(self.coefficients))), self._standardizer
        beyond = self._corrected and scale.margins is not None
        values = backward_beyond(scale, columns + SHIFT, 2.0) if beyond else from_shifted(scale, columns)
        values = values[:, self._target].reshape(3, -1, 1)
        if len(shape_of(x)) == 1:
            return Estimate(*values[:, 0, 0])
        series = table._replace(names=table.names and table.names[self._target :][:1], is_series=True)
        return Estimate(*map(series.like_rows, values))

    def joint_region(self, *, confidence: float = 0.95) -> Float[Array, "2"]:
        """The least and greatest truth/prediction, on the standard scale, of a cone that holds this share of the rows
        in which either is large."""
        check_probability("confidence", confidence)
        if self._errors is not None:
            return self._errors.region(confidence)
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
    corrected: bool = True,
) -> Predictor:
    """The best transformed-linear predictor of the column ``target`` of x (n, d), from the pairwise TPDM: b = Σ₁₁⁻¹Σ₁₂.

    Columns go to Pareto margins of index 2, shifted so that their preimages have mean 0. The intervals are quantiles of
    the predictor's errors in the record, among as many rows of like prediction as ``k`` or ``quantile`` makes extreme.

    Args:
        bandwidth: If given, the intervals are Lee and Cooley's instead, from an angular measure smoothed by this much.
            They are meant for large predictions, and are often too wide.
        corrected: By default, ranks are carried on past the record by a tail no lighter than the exponential, and
            columns that 1,000 rows or more show to be unrelated to the target get no weight. False gives the published
            method with its intervals, at the smallest bandwidth at which they cover 95% of the largest predictions.

    Returns:
        A ``Predictor``.

    Example:
        >>> x = jx.Logistic(0.3, 3).sample(jax.random.key(0), 2000)
        >>> value, lower, upper = jx.linear_predictor(x, target=2).predict([50.0, 80.0])
    """
    table = checked_table(x, "x", min_columns=2)
    (position,), dim = column_positions([target], table.names, table.values.shape[1], "target"), table.values.shape[1]
    standardizer, standard = shifted_table(table, margins)
    matrix = scaled_tpdm(on_host(standard), k, quantile, 2.0, "pairwise")
    check_pairs_seen(matrix, table)
    if corrected:
        groups = independent_groups(on_host(standard))
        matrix = matrix * (groups[:, None] == groups)
        if is_concrete(groups):
            warn_if_fading(np.asarray(standard), np.outer(np.arange(dim) == position, groups == groups[position]))
    matrix, others = repair(as_float(matrix), True, True)[0], np.arange(dim) != position
    weights = jnp.linalg.lstsq(matrix[others][:, others], matrix[others, position], rcond=by_precision(1e-5, 1e-8))[0]
    weights = weights * (groups == groups[position])[others] if corrected else weights
    explained, scale = weights @ matrix[others, position], matrix[position, position]
    cone, coefficients = prediction_cone(explained, scale), jnp.zeros(dim).at[others].set(weights)
    predictor = Predictor(
        coefficients, scale - explained, as_float(DEFAULT_BANDWIDTH), cone, standardizer, None, position, corrected
    )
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
        if corrected:
            errors = Errors.of(predicted[seen], truth[seen], max(round(share * seen.sum()), 1))
            predictor = replace(predictor, _errors=errors)
    check_positive("bandwidth", bandwidth)
    return replace(predictor, bandwidth=as_float(bandwidth))
