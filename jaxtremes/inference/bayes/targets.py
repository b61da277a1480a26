"""The log likelihoods that a posterior samples, as functions of a fitted model."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlog1py

from jaxtremes.core.arrays import as_float
from jaxtremes.core.runtime.compiling import compiled_with
from jaxtremes.inference.likelihood.censoring import censoring_of
from jaxtremes.inference.likelihood.objective import Inputs, Objective
from jaxtremes.inference.likelihood.sample import Sample
from jaxtremes.inference.likelihood.terms import Groups, Layout, Terms
from jaxtremes.inference.methods.censored import CensoredLikelihood, Problem, start_model
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.solution import Fitted
from jaxtremes.inference.treatments.base import Column
from jaxtremes.inference.treatments.choice import treatment_of
from jaxtremes.margins.distributions import Univariate
from jaxtremes.models.latent.shared_rows import DistinctRows, Patterns, log_censored_rows
from jaxtremes.models.pointwise import censored_log_rows


def _binomial(rate: Array, above: Array, seen: Array) -> Array:
    return (above * jnp.log(rate) + xlog1py(seen - above, -rate)).sum()


class GroupedTerms(NamedTuple):
    """A fit's own objective."""

    layout: Layout
    groups: Groups
    terms: Terms
    inputs: Inputs

    def __call__(self, model: Any, margin: Callable[[Array], Column]) -> Array:
        objective = Objective(*self)
        return objective.log_likelihood(objective.localize(model, margin), for_search=True)


class SharedRows(NamedTuple):
    """The full likelihood of a one-factor model, whose rows share their quadrature. Cells are (d, m)."""

    counts: Array
    levels: Array
    values: Array
    patterns: Patterns

    def __call__(self, model: Any, margin: Callable[[Array], Column]) -> Array:
        def of_column(column: Array, levels: Array, values: Array) -> tuple[Array, Array]:
            return jax.vmap(margin(column))(levels, values)

        levels, log_densities = jax.vmap(of_column)(jnp.arange(model.dim), self.levels, self.values)
        marginal = jnp.where(self.patterns.exact, log_densities, 0).sum(axis=0)
        return self.counts @ (log_censored_rows(model, levels, self.patterns) + marginal)


class DependenceTarget(NamedTuple):
    """``above`` and ``seen`` count each column's values. In an ``exact`` likelihood the rates move the levels;
    otherwise they have a binomial likelihood of their own. ``cost`` is as a model's ``_cost``."""

    settings: Settings
    likelihood: GroupedTerms | SharedRows
    above: Array
    seen: Array
    exact: bool
    cost: int

    def __call__(self, fitted: Fitted) -> Array:
        base_rate = self.above / self.seen if self.exact else None
        treatment = treatment_of(self.settings)
        value = self.likelihood(fitted.model, lambda column: treatment.sampled_column(fitted, column, base_rate))
        margins: Any = fitted.margins
        return value + (
            _binomial(margins.rate, self.above, self.seen) if fitted.is_semiparametric() and not self.exact else 0
        )


@compiled_with(brief=lambda *arguments: True)
def dependence_target(
    method: CensoredLikelihood, problem: Problem, sample: Sample, exact: bool, distinct: DistinctRows | None
) -> tuple[DependenceTarget, Fitted, Array]:
    """The target, first estimates, and the reason if the data cannot be fitted."""
    margins, _, refusal, cells, objective = method.prepared(problem, sample)
    above, seen = ((flags * 1.0).sum(axis=0) for flags in (sample.x > sample.thresholds, ~jnp.isnan(sample.x)))
    likelihood: GroupedTerms | SharedRows
    if distinct is None:
        likelihood = GroupedTerms(problem.layout, problem.groups, objective.terms, objective.inputs)
        cost = problem.layout.cost
    else:
        levels, values = (jnp.take_along_axis(table.T, distinct.rows, axis=1) for table in (cells.levels, cells.values))
        likelihood = SharedRows(as_float(distinct.counts), levels, values, distinct.patterns)
        cost = problem.model._cost
    target = DependenceTarget(problem.settings, likelihood, above, seen, exact, cost)
    return target, Fitted(start_model(problem, sample), margins), refusal


class SeriesTarget(NamedTuple):
    """Maxima or excesses (m,) or (m, d), padded with NaN, and for excesses how many values were seen."""

    values: Array
    seen: Array | None

    def __call__(self, fitted: Fitted) -> Array:
        used = ~jnp.isnan(self.values)
        value = jnp.where(used, fitted.model.log_prob(self.values), 0).sum()
        margins: Any = fitted.margins
        return value if self.seen is None else value + _binomial(margins.rate, used.sum(axis=0) * 1.0, self.seen)


def row_log_likelihood(fitted: Fitted, settings: Settings, x: Array) -> Array:
    """The exact log likelihood of each row of x (n, d)."""
    margins, seen = fitted.margins, ~jnp.isnan(x)
    thresholds: Any = (
        -jnp.inf if margins is None or not censoring_of(settings).has_threshold else getattr(margins, "threshold", 0)
    )
    exact, rate = x > thresholds, getattr(margins, "rate", 1.0)
    if isinstance(fitted.model, Univariate):
        own = fitted.model.log_prob(x - (0 if margins is None else thresholds)) + jnp.log(rate)
        return jnp.where(exact, own, jnp.where(seen, jnp.log1p(-rate), 0)).sum(axis=1)
    values = jnp.where(exact, x, jnp.where(jnp.isfinite(thresholds), thresholds, jnp.nanmax(x, axis=0)))
    treatment = treatment_of(settings)

    def margin(column: Array, value: Array) -> tuple[Array, Array]:
        return treatment.sampled_column(fitted, column, None)(-jnp.log(rate * jnp.ones(x.shape[1]))[column], value)

    return censored_log_rows(fitted.model, margin, treatment.column_values(values, thresholds), exact, seen)
