"""The pairwise likelihood over the pairs of sites within a distance and a lag (Bacro et al. 2020)."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtremes.core.arrays import as_float, select
from jaxtremes.core.refusals import Refusal, value_refusals
from jaxtremes.core.status import Status, worst
from jaxtremes.core.types import Names
from jaxtremes.inference.likelihood.censoring import Censoring
from jaxtremes.inference.likelihood.sample import Cells, Sample
from jaxtremes.inference.methods.base import Job
from jaxtremes.inference.methods.censored import entry_flags
from jaxtremes.inference.methods.dependence import DependenceMethod
from jaxtremes.inference.options import Request
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.solution import Fitted, Solution, block_sums, outer_sum, signature
from jaxtremes.inference.spacetime.plan import Plan, chosen_distance, make_plan
from jaxtremes.inference.spacetime.sandwich import Shares, add_shares, through_margins, window_sum
from jaxtremes.inference.spacetime.start import find_start
from jaxtremes.inference.spacetime.terms import (
    OTHER_TERMS,
    ROUNDING,
    Links,
    Record,
    Terms,
    gather,
    local_parameters,
    pair_sums,
)
from jaxtremes.inference.treatments.base import MarginTreatment
from jaxtremes.inference.treatments.choice import treatment_of
from jaxtremes.margins.likelihood import TailFit
from jaxtremes.margins.semiparametric import Margins
from jaxtremes.margins.thresholds import exceedance_refusals
from jaxtremes.models.spacetime.space_time_gamma import SpaceTimeGamma
from jaxtremes.numerics.implicit import constant
from jaxtremes.numerics.jets import Jet
from jaxtremes.numerics.linalg import pseudo_inverse
from jaxtremes.numerics.optimizer import Expansion, Minimum, minimize, value_gradient_hessian
from jaxtremes.parameters.chart import Chart
from jaxtremes.parameters.declared import get, replace

Groups = list[tuple[Links, Terms]]
# For standard errors, the overlap's corners bend over about the distance that an estimate errs by.
_WIDE_ROUNDING = 0.2


class Prepared(NamedTuple):
    """A table's margins, its terms, and the ``refusal``: why it cannot be fitted, or 0."""

    margins: Margins
    tails: TailFit | None
    refusal: Array
    cells: Cells
    record: Record
    groups: Groups


@dataclass(frozen=True)
class SpaceTimePairwise(DependenceMethod):
    name = "pairwise"
    title = "pairwise likelihood in space and time"
    takes_pairs = True
    whole_rows = False

    def check_options(self, request: Request, censoring: Censoring, treatment: MarginTreatment) -> None:
        if request.method not in (None, self.name) or censoring.uses_body:
            raise ValueError('SpaceTimeGamma has only method="pairwise" with censoring="partial"; leave them out')
        if treatment.searched or treatment.own_scale:
            raise ValueError('SpaceTimeGamma takes margins="gpd" or "ranks"')

    def job(self, model: Any, sample: Sample, settings: Settings, names: Names, request: Request, labels: Any) -> Job:
        plan, steps = make_plan(model, sample, settings, names, request, labels)
        return Job(self, plan, (sample, steps), settings, sample.thresholds, plan.cells())

    def refusals(self, x: Any, thresholds: Any, settings: Settings) -> list[Refusal]:
        few, equal = exceedance_refusals(x, thresholds)
        return [*value_refusals(x), few, *[equal] * treatment_of(settings).has_tail]

    def notes(self, solution: Solution) -> list[str]:
        model, blocks = solution.fitted.model, np.count_nonzero(np.asarray(solution.block_log_likelihood))
        within = [f"{chosen_distance(model):.4g}{' km' * (model.origin is not None)}"] if model.dim > 1 else []
        within += [f"{model.max_lag} step{'s' * (model.max_lag != 1)}"] if model.max_lag else []
        return [f"pairs within {' and '.join(within)}" + f"; errors from {blocks} blocks" * bool(solution.signature[1])]

    def prepared(self, plan: Plan, sample: Sample, steps: Array) -> Prepared:
        treatment = treatment_of(plan.settings)
        margins, tails = treatment.fit(sample, plan.capacity)
        cells = treatment.cells(sample, margins)
        record = Record.of(sample, cells, steps, plan.capacity)
        groups = [(links, gather(record, links)) for links in plan.links]
        refusal = self.status(sample, plan.settings, tails)
        is_unpaired = sum((terms.seen.sum() for _, terms in groups), jnp.zeros(())) == 0
        refusal = worst((refusal > 0, refusal), (is_unpaired, Status.TOO_FEW))
        return Prepared(margins, tails, refusal, cells, record, groups)

    def solve(self, shared: Plan, data: tuple[Sample, Array]) -> Solution:
        return _solve(self, *constant((shared, *data)))


def _maximize(chart: Chart, groups: Groups, skip: Array) -> Minimum:
    def expand(point: Array) -> Expansion:
        model = chart.from_search(point)
        jets = [pair_sums(model, links, terms, 2) for links, terms in groups]

        def change(moved: Array) -> Array:
            """To second order in each pair's own parameters."""
            total, there = jnp.zeros(()), chart.from_search(moved)
            for (links, _), jet in zip(groups, jets, strict=True):
                local = local_parameters(there, links)
                step = local - jax.lax.stop_gradient(local)
                total -= (step * (jet.first + (jet.second * step[..., None, :]).sum(axis=-1) / 2)).sum()
            return total

        loss = -as_float(sum(jet.value.sum() for jet in jets))
        return Expansion(loss, *value_gradient_hessian(change, point)[1:], jets)

    # Each value enters about this many terms, and so inflates the log likelihood by that factor.
    repeats = 2 * sum(links.weights.sum() for links, _ in groups) / chart.template.dim
    return minimize(expand, None, find_start(chart, groups), skip, as_float(repeats))


def _information(chart: Chart, groups: Groups, jets: list[Jet]) -> tuple[list[Array], Array]:
    """In regular coordinates: the Jacobians of the pairs' own parameters, and minus the likelihood's Hessian.

    The part of it that comes from the bends of the overlap has a mean of 0 if the model is right. It is left out where
    the information would not be positive with it, or is not without it.
    """
    point = chart.to_regular(chart.template)

    def localize(rounding: float, point: Array) -> list[Array]:
        return [local_parameters(chart.from_regular(point), links, rounding) for links, _ in groups]

    def pulled(point: Array) -> Array:
        return as_float(
            sum((jet.first * at).sum() for jet, at in zip(jets, localize(_WIDE_ROUNDING, point), strict=True))
        )

    jacobians = jax.jacfwd(partial(localize, ROUNDING))(point)
    plain = -as_float(
        sum(jnp.einsum("cgkp,cgkl,cglq->pq", J, jet.second, J) for J, jet in zip(jacobians, jets, strict=True))
    )
    bent = plain - value_gradient_hessian(pulled, point)[2]
    return jacobians, jnp.where(jax.vmap(pseudo_inverse)(jnp.stack([plain, bent]))[2].all(), bent, plain)


def _unsupported(chart: Chart, groups: Groups) -> Array:
    """Which parameters describe mere noise: all if the pairs whose sets overlap exceed together no more than by chance,
    and those of time if the lagged pairs do not.

    The search can lay the overlap on whichever pairs happen to stand out, so the bar rises with their number.
    """
    sums = jnp.zeros((2, 3))
    for links, terms in groups:
        shares, expected = links.shares(chart.template), terms.seen * jnp.exp(-terms.thresholds.sum(axis=-1))
        excess = terms.weights[..., OTHER_TERMS:].sum(axis=-1) - expected
        parts = jnp.stack([shares * excess, shares**2 * links.weights * expected, links.weights > 0], axis=-1)
        sums += jnp.stack([parts, parts * (links.lags > 0)[..., None]]).sum(axis=(1, 2))
    excess, variance, pairs = sums.T
    in_all, in_time = excess <= (1 + jnp.sqrt(2 * jnp.log(jnp.maximum(pairs, 2)))) * jnp.sqrt(variance)
    return jnp.where(
        np.array([path[0] in ("duration", "velocity") for path, _ in chart.indices()], bool), in_time, in_all
    )


def _solve(method: SpaceTimePairwise, plan: Plan, sample: Sample, steps: Array) -> Solution:
    settings, labels = plan.settings, plan.labels
    margins, tails, refusal, cells, record, groups = method.prepared(plan, sample, steps)
    search = Chart.of(plan.model, settings.free)
    minimum = _maximize(search, groups, refusal > 0)
    model: SpaceTimeGamma = search.from_search(minimum.point)

    chart = Chart.of(model, settings.free)
    jacobians, information = _information(chart, groups, minimum.expansion.details)
    shares = Shares.zeros(record, len(information))
    for (links, terms), jacobian in zip(groups, jacobians, strict=True):
        shares = add_shares(shares, model, record, cells, links, terms, jacobian)
    scores, (on_tails, on_margins) = shares.rows[:-1, 1:], treatment_of(settings).effects(sample, tails)
    # A parameter on a boundary costs nothing in the CLIC, and its score there is no noise.
    is_inside = ~chart.on_boundary(model)
    inverses, flats, _ = jax.vmap(pseudo_inverse)(
        jnp.stack([information, information * jnp.outer(is_inside, is_inside)])
    )
    seen = ~jnp.isnan(sample.x).all(axis=1, keepdims=True)
    scores -= seen * scores.sum(axis=0) / seen.sum()

    def variability(rows: Array) -> Array:
        return outer_sum(rows, labels) if plan.window is None else window_sum(rows, plan.window)

    to_entries = jax.jacfwd(lambda point: chart.entries(chart.from_regular(point)))(chart.to_regular(model))
    on_model = (scores + through_margins(shares.pulls, record, cells, on_tails)) @ (to_entries @ inverses[0]).T
    covariance = variability(jnp.hstack([on_model, *on_margins]))

    flags = entry_flags(Fitted(model, margins), settings, covariance, flats[0] | _unsupported(chart, groups), tails)
    status = worst((jnp.array(True), flags), (~minimum.converged, Status.NOT_CONVERGED), (refusal > 0, refusal))
    model, blank = select(minimum.converged, chart.settle(model), model), jnp.where(refusal > 0, jnp.nan, 0)
    rows = shares.rows[:-1, 0] + blank
    return Solution(
        Fitted(replace(model, {path: get(model, path) + blank for path in settings.free}), margins),
        jnp.where(status < Status.NOT_CONVERGED, covariance, jnp.nan),
        flags,
        rows.sum(),
        jnp.sum(inverses[1] * variability(scores)),
        status,
        (~jnp.isnan(sample.x)).sum(axis=0),
        block_sums(rows, labels),
        signature(sample.x, labels, plan.pair_weights()),
    )
