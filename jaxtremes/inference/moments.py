"""The pure solver for dependence models that are estimated from a summary of the extreme rows, with no likelihood."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxtremes.empirical.angles import top_weights
from jaxtremes.empirical.hyperplane import profile_moments, score_matching
from jaxtremes.inference.fitted import Fitted, Solution, signature
from jaxtremes.inference.marginal import Sample, data_status, fit_margins, margin_effects, with_tail_flags
from jaxtremes.inference.options import Settings
from jaxtremes.inference.resampling import reweighted_covariance
from jaxtremes.margins.ranks import weighted_survival
from jaxtremes.margins.thresholds import MIN_SAMPLE
from jaxtremes.models.base import DependenceModel
from jaxtremes.numerics.chart import Chart
from jaxtremes.numerics.linalg import hyperplane_inverse, variogram_of
from jaxtremes.numerics.parameters import get, replace
from jaxtremes.numerics.status import Status, worst


class Summarised(NamedTuple):
    """What the fits of a batch share. ``capacity`` bounds the exceedances of a column."""

    model: DependenceModel
    settings: Settings
    capacity: int
    labels: Array | None


class Rows(NamedTuple):
    """Complete rows on exponential margins (n, d), the thresholds there, the rows' weights, and which rows pass a
    threshold. ``count`` is the mean weight above a threshold."""

    levels: Array
    cuts: Array
    weights: Array
    passing: Array
    count: Array


def _by_hyperplane(model: Any, settings: Settings, rows: Rows) -> tuple[Any, Array]:
    weights = top_weights(rows.levels.mean(axis=1), rows.count, rows.weights)
    variogram = variogram_of(profile_moments(rows.levels, weights)[1])
    return replace(model, {("variogram",): variogram}), worst((rows.count < MIN_SAMPLE, Status.TOO_FEW))


def _by_score(model: Any, settings: Settings, rows: Rows) -> tuple[Any, Array]:
    weights = rows.weights * rows.passing
    precision, _, status = score_matching(rows.levels - rows.cuts, weights / weights.sum())
    return replace(model, {("variogram",): variogram_of(hyperplane_inverse(precision)[0])}), status


ESTIMATORS: dict[str, Callable[[Any, Settings, Rows], tuple[Any, Array]]] = {
    "hyperplane": _by_hyperplane,
    "score": _by_score,
}


def weighted_rows(problem: Summarised, sample: Sample, weights: Array) -> Rows:
    seen, above = ~jnp.isnan(sample.x), sample.x > sample.thresholds
    complete = seen.all(axis=1)
    rates = (weights @ above) / (weights @ seen)
    if sample.bounds is None:
        levels, cuts = problem.model._to_exponential(sample.x), problem.model._to_exponential(sample.thresholds)
    else:
        levels, cuts = -jnp.log(weighted_survival(sample.x, sample.bounds, weights)), -jnp.log(rates)
    weights *= complete
    return Rows(jnp.where(complete[:, None], levels, 0), cuts, weights, above.any(axis=1), rates.mean() * weights.sum())


def solve_moments(problem: Summarised, sample: Sample) -> Solution:
    settings, rows = problem.settings, len(sample.x)
    margins, tails = fit_margins(sample, settings, problem.capacity)

    def estimate(weights: Array) -> tuple[Any, Array]:
        return ESTIMATORS[settings.method](problem.model, settings, weighted_rows(problem, sample, weights))

    model, status = estimate(jnp.ones(rows))
    own, on_margins = Chart.of(model, settings.free), margin_effects(sample, settings, tails)[1]
    influence = jnp.hstack(on_margins) if on_margins else None
    covariance = reweighted_covariance(
        lambda weights: own.entries(estimate(weights)[0]), rows, problem.labels, influence
    )
    fitted = Fitted(model, margins)
    chart = fitted.chart(settings)
    flags = with_tail_flags(jnp.where(chart.on_boundary(fitted), Status.BOUNDARY, 0), fitted, settings, tails)
    status = worst(
        (jnp.array(True), jnp.maximum(status, data_status(sample, settings, tails))),
        (jnp.array(True), flags),
        (chart.is_degenerate(fitted), Status.BOUNDARY),
    )
    blank, unknown = jnp.where(status >= Status.NOT_CONVERGED, jnp.nan, 0), jnp.array(jnp.nan)
    return Solution(
        Fitted(replace(model, {path: get(model, path) + blank for path in settings.free}), margins),
        covariance + blank,
        flags,
        unknown,
        unknown,
        status,
        (~jnp.isnan(sample.x)).sum(axis=0),
        None,
        signature(sample.x, problem.labels, None),
    )
