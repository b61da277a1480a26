"""The likelihood that a posterior of ``SpaceTimeGamma`` samples, before its curvature is adjusted."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtremes.core.arrays import as_float
from jaxtremes.core.data import Table
from jaxtremes.core.runtime.compiling import compiled_with
from jaxtremes.inference.bayes.setup import Setup
from jaxtremes.inference.bayes.targets import SeriesTarget
from jaxtremes.inference.likelihood.sample import Sample
from jaxtremes.inference.methods.choice import check_table, prepare
from jaxtremes.inference.options import Request
from jaxtremes.inference.solution import Fitted
from jaxtremes.inference.spacetime.method import Groups, SpaceTimePairwise
from jaxtremes.inference.spacetime.plan import Plan
from jaxtremes.inference.spacetime.terms import pair_sums


class SpaceTimeTarget(NamedTuple):
    """The fit's two steps side by side: the pairs' copula at the first estimates of the margins, and each margin's own
    likelihood. The adjustment to the fit's covariance then ties them together."""

    groups: Groups
    margins: SeriesTarget

    def __call__(self, fitted: Fitted) -> Array:
        margins: Any = fitted.margins
        own = self.margins(Fitted(margins._tail(), margins))
        return sum((pair_sums(fitted.model, links, terms, 0).value.sum() for links, terms in self.groups), own)


@compiled_with(brief=lambda *arguments: True)
def _target(plan: Plan, sample: Sample, steps: Array) -> SpaceTimeTarget:
    found = SpaceTimePairwise().prepared(plan, sample, steps)
    excesses = jnp.take_along_axis(sample.x - sample.thresholds, found.record.rows.T, axis=0, mode="fill")
    return SpaceTimeTarget(found.groups, SeriesTarget(excesses, as_float((~jnp.isnan(sample.x)).sum(axis=0))))


def space_time_setup(model: Any, table: Table, request: Request) -> Setup:
    job = prepare(model, table.values, table.names, request._replace(records=table))
    check_table(job, table)
    if request.margins != "gpd":
        raise ValueError('a posterior of SpaceTimeGamma samples the tails too, so it takes margins="gpd"')
    start, plan = job.solve_one().fitted, job.shared
    chart = start.chart(job.settings)
    if plan.window is None and plan.labels is not None and (blocks := plan.labels.max() + 1) <= len(chart.indices()):
        raise ValueError(
            f"{blocks} blocks cannot tell the covariance of {len(chart.indices())} parameters; use smaller blocks"
        )
    highest = as_float(np.nanmax(table.values, axis=0) - job.thresholds)
    target = _target(plan, *job.data)
    return Setup(target, "adjusted pairwise", job.settings, start, tuple(chart.free), None, highest, job)
