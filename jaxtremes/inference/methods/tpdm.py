"""Estimators of a dependence model from a summary of weighted extreme rows. Each returns the model and a status."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtremes.core.arrays import as_float
from jaxtremes.core.status import Status, worst
from jaxtremes.empirical.angles import top_weights
from jaxtremes.empirical.corrections import far_level, shrunk
from jaxtremes.empirical.hyperplane import profile_moments, score_matching
from jaxtremes.empirical.tpdm import weighted_tpdm
from jaxtremes.inference.settings import Settings
from jaxtremes.margins.thresholds import MIN_SAMPLE
from jaxtremes.models.maxstable.autoregression import SpatialAutoregression
from jaxtremes.models.maxstable.max_linear import MaxLinear
from jaxtremes.numerics.implicit import at_minimum, constant
from jaxtremes.numerics.linalg import hyperplane_inverse, variogram_of
from jaxtremes.numerics.optimizer import Expansion, minimize, value_gradient_hessian
from jaxtremes.numerics.special import log_hit_rate
from jaxtremes.parameters.chart import Chart
from jaxtremes.parameters.declared import get, replace
from jaxtremes.structure.cp import is_exact, projected_factor

_FACTOR_STEPS = 1000


class Rows(NamedTuple):
    """Complete rows on exponential margins (n, d), the thresholds there, the rows' weights, and which rows pass a
    threshold. ``extreme`` is the mean weight above a threshold."""

    levels: Array
    cuts: Array
    weights: Array
    passing: Array
    extreme: Array


def _by_hyperplane(keys: Array, model: Any, settings: Settings, rows: Rows) -> tuple[Any, Array]:
    weights = top_weights(rows.levels.mean(axis=1), rows.extreme, rows.weights)
    variogram = variogram_of(profile_moments(rows.levels, weights)[1])
    return replace(model, {("variogram",): variogram}), worst((rows.extreme < MIN_SAMPLE, Status.TOO_FEW))


def _by_score(keys: Array, model: Any, settings: Settings, rows: Rows) -> tuple[Any, Array]:
    weights = rows.weights * rows.passing
    precision, _, status = score_matching(rows.levels - rows.cuts, weights / weights.sum())
    return replace(model, {("variogram",): variogram_of(hyperplane_inverse(precision)[0])}), status


def _tpdm(rows: Rows) -> Array:
    """The joint TPDM, from the rows on unit Fréchet margins."""
    unit = jnp.exp(-log_hit_rate(jnp.where(rows.levels > 0, rows.levels, 1))) * (rows.levels > 0)
    radius = unit.sum(axis=1)
    angles = unit / jnp.where(radius > 0, radius, 1)[:, None]
    return unit.shape[1] * weighted_tpdm(angles, top_weights(radius, rows.extreme, rows.weights), 1.0)


def _by_factor(keys: Array, model: MaxLinear, matrix: Array) -> tuple[Any, Array]:
    """Of the exact factors, the middle one by the rate of storms that hit every column."""
    matrix /= jnp.sqrt(jnp.outer(jnp.diagonal(matrix), jnp.diagonal(matrix)))
    factors = jax.lax.map(lambda key: projected_factor(key, matrix, model.coefficients.shape[1], _FACTOR_STEPS), keys)
    exact = jax.vmap(is_exact, (0, None))(factors, matrix)[0]
    middle = jnp.argsort(jnp.where(exact, (factors**2).min(axis=1).sum(axis=1), jnp.inf))[exact.sum() // 2]
    return replace(model, {("coefficients",): factors[middle] ** (2 / model.alpha)}), worst(
        (~exact.any(), Status.NOT_CONVERGED)
    )


def _by_tpdm(keys: Array, model: Any, settings: Settings, rows: Rows) -> tuple[Any, Array]:
    matrix = _tpdm(rows)
    if isinstance(model, MaxLinear):
        return _by_factor(keys, model, matrix)
    if isinstance(model, SpatialAutoregression) and model.coordinates is not None:
        matrix = shrunk(matrix, far_level(matrix, model.coordinates), "soft")
    if settings.find_start:
        # The χ of the Hüsler–Reiss model with this TPDM.
        chi = jax.scipy.special.erfc(jnp.sqrt(-jnp.log(jnp.clip(matrix, 1e-6, 1))))
        model = replace(model, {path: get(model._started(constant(chi), as_float(50)), path) for path in settings.free})
    chart, upper = Chart.of(model, settings.free), np.triu_indices(model.dim, 1)

    def distance(point: Array) -> Array:
        return ((chart.from_search(point).tpdm() - matrix)[upper] ** 2).mean()

    start = constant(chart.to_search(model))
    loss = eqx.filter_closure_convert(distance, start)

    def expand(point: Array) -> Expansion:
        return Expansion(*value_gradient_hessian(constant(loss), point), None)

    minimum = minimize(expand, None, start, jnp.isnan(matrix).any(), as_float(1e-3))
    return chart.from_search(at_minimum(loss, minimum.point)[0]), worst((~minimum.converged, Status.NOT_CONVERGED))


ESTIMATORS: dict[str, Callable[[Array, Any, Settings, Rows], tuple[Any, Array]]] = {
    "hyperplane": _by_hyperplane,
    "score": _by_score,
    "tpdm": _by_tpdm,
}
