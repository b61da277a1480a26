"""A table's way to the Laplace scale, with or without covariates, and the error of its margins."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from jaxtyping import Float

from jaxtremes.core.arrays import as_float
from jaxtremes.core.status import Status
from jaxtremes.inference.covariates.design import Design, Varied
from jaxtremes.inference.covariates.margins import fit_margins
from jaxtremes.inference.likelihood.sample import Sample
from jaxtremes.inference.results.region import tail_region
from jaxtremes.inference.solution import Fitted, Solution, outer_sum
from jaxtremes.inference.treatments.base import MarginTreatment
from jaxtremes.margins.covariates.regression import DEPENDENCE, Regression
from jaxtremes.margins.ranks import rank_bounds
from jaxtremes.margins.semiparametric import Margins
from jaxtremes.models.conditional.base import ConditionalModel
from jaxtremes.models.conditional.heaps import heaps_spread
from jaxtremes.models.conditional.laplace import to_laplace
from jaxtremes.numerics.linalg import psd_sqrt
from jaxtremes.parameters.chart import Chart

# The confidence whose region the replicates' margins are drawn from. Others differ only in a small correction.
_CONFIDENCE = 0.95


class Transformed(NamedTuple):
    """Laplace ``rows`` with their ranks' ``bounds``, and the ``margins`` that gave them, with the ``tails``' statuses
    and the covariance of their entries. With covariates, a ``regression`` awaits its base."""

    rows: Float[Array, "n d"]
    bounds: tuple[Array, Array]
    margins: Margins
    tails: Any
    covariance: Array
    regression: Regression | None = None
    run_inflation: Array | None = None

    def fitted(self, model: ConditionalModel) -> Fitted:
        return Fitted(
            model if self.regression is None else dataclasses.replace(self.regression, base=model), self.margins
        )


def stationary(treatment: MarginTreatment, sample: Sample, capacity: int, labels: Array | None) -> Transformed:
    assert sample.bounds is not None
    margins, tails = treatment.fit(sample, capacity)
    rows = jnp.where(jnp.isnan(sample.x), jnp.nan, to_laplace(treatment.cells(sample, margins).levels[:-1]))
    effects = jnp.hstack(treatment.effects(sample, tails).on_entries)
    return Transformed(heaps_spread(rows, sample.bounds), sample.bounds, margins, tails, outer_sum(effects, labels))


def varying(sample: Sample, whole: Design, varied: Varied, labels: Array | None) -> Transformed:
    design, none = whole.resampled(varied.rows), jnp.zeros((0, 0))
    found = fit_margins(sample, varied, design, labels, maxima=False)
    assert isinstance(found.margins.base, Margins)
    levels = found.margins.to_exponential(sample.x if varied.original is None else varied.original, design.by_name())
    rows = jnp.where(jnp.isnan(sample.x), jnp.nan, to_laplace(levels))
    cross, bounds = jnp.zeros((0, len(found.chart().indices()))), rank_bounds(rows)
    return Transformed(
        heaps_spread(rows, bounds),
        bounds,
        found.margins.base,
        found.columns._replace(
            status=jnp.maximum(found.columns.status, (found.status >= Status.NOT_CONVERGED) * found.status)
        ),
        found.joint_covariance(jnp.zeros((len(rows), 0)), none, none, cross, labels),
        Regression(
            None,
            none,
            whole.part([DEPENDENCE]).centre,
            (),
            margins=found.margins.trends,
            thresholds=varied.thresholds,
            **whole.known(),
        ),
        found.run_inflation(labels),
    )


def margin_replicates(solution: Solution, chart: Chart, count: int) -> Float[Array, "count q"]:
    """Draws of the margins' entries over the region that other fits' intervals search, which allows for how few values
    a tail has. The solution's covariance is that of the ``chart``.

    A joint probability follows its rarest column, so noise between the columns' tails lowers the estimate, and would
    lower its replicates again. In every second one, therefore, all columns err alike.
    """
    region = tail_region(solution, chart, as_float(_CONFIDENCE), borrowing=False)
    errors = jnp.sqrt(jnp.maximum(jnp.diagonal(region.covariance), 0))
    correlation = jnp.nan_to_num(region.covariance / jnp.outer(errors, errors), posinf=0, neginf=0)
    half = np.random.default_rng(0).normal(size=(-(-count // 2), len(errors)))
    normals = as_float(np.vstack([half, -half])[:count] / np.sqrt((half**2).mean(axis=0)))
    kind, column = np.divmod(np.arange(len(errors)), solution.observed.size)
    together = normals[:, kind] @ psd_sqrt(correlation * (column[:, None] == column))
    steps = jnp.where(np.arange(count)[:, None] % 2, together, normals @ psd_sqrt(correlation))
    steps *= errors * region.radius / ndtri((1 + _CONFIDENCE) / 2)
    points = jnp.clip(chart.to_regular(chart.template) + region.shift + steps, *chart.box())
    return jax.vmap(lambda point: chart.entries(chart.from_regular(point)))(points)
