"""The log likelihoods that a posterior samples, as functions of a fitted model."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlog1py

from jaxtremes.core.compiling import compiled_with
from jaxtremes.inference.likelihood.objective import Inputs, KnownLevel, ModelLevel, Objective
from jaxtremes.inference.likelihood.terms import Groups, Layout, Terms
from jaxtremes.inference.methods.censored import Problem, start_model
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.solution import Fitted
from jaxtremes.inference.treatments.base import Sample, data_status, fit_margins
from jaxtremes.inference.treatments.levels import to_cells
from jaxtremes.margins.distributions import GEV, Univariate
from jaxtremes.models.base import bounded_levels
from jaxtremes.models.pointwise import censored_log_rows
from jaxtremes.numerics.special import generalized_log


class _RatedTail(eqx.Module):
    """A column whose ``value`` is an excess, or 0, and whose threshold's level has moved by ``shift``."""

    scale: Array
    shape: Array
    shift: Array

    def __call__(self, level: Array, value: Array) -> tuple[Array, Array]:
        beyond, level = generalized_log(value / self.scale, self.shape), level + self.shift
        return level + beyond, jnp.where(value > 0, -level - jnp.log(self.scale) - (1 + self.shape) * beyond, 0)


class _MaximaLevel(eqx.Module):
    margin: GEV

    def __call__(self, level: Array, value: Array) -> tuple[Array, Array]:
        return bounded_levels(self.margin._to_exponential(value)), self.margin.log_prob(value)


def _margin(fitted: Fitted, settings: Settings, column: Array, base_rate: Any) -> Any:
    """``base_rate`` is the rate at which the levels were worked out; None leaves them as they are."""
    margins: Any = fitted.margins
    if settings.margins == "model":
        return ModelLevel(fitted.model._margin(column))
    if settings.margins == "gev":
        return _MaximaLevel(jax.tree.map(lambda leaf: leaf[column], margins))
    if settings.margins == "ranks":
        return KnownLevel()
    shift = jnp.zeros(()) if base_rate is None else jnp.log(base_rate / margins.rate)[column]
    return _RatedTail(margins.scale[column], margins.shape[column], shift)


def _binomial(rate: Array, above: Array, seen: Array) -> Array:
    return (above * jnp.log(rate) + xlog1py(seen - above, -rate)).sum()


class DependenceTarget(NamedTuple):
    """``above`` and ``seen`` count each column's values. In an ``exact`` likelihood the rates move the levels;
    otherwise they have a binomial likelihood of their own."""

    settings: Settings
    layout: Layout
    groups: Groups
    terms: Terms
    inputs: Inputs
    above: Array
    seen: Array
    exact: bool

    def __call__(self, fitted: Fitted) -> Array:
        objective = Objective(self.layout, self.groups, self.terms, self.inputs)
        base_rate = self.above / self.seen if self.exact else None
        local = objective.localize(fitted.model, lambda column: _margin(fitted, self.settings, column, base_rate))
        value = objective.log_likelihood(local, for_search=True)
        margins: Any = fitted.margins
        return value + (
            _binomial(margins.rate, self.above, self.seen) if fitted.is_semiparametric() and not self.exact else 0
        )


@compiled_with(brief=lambda *arguments: True)
def dependence_target(problem: Problem, sample: Sample, exact: bool) -> tuple[DependenceTarget, Fitted, Array]:
    """The target, first estimates, and the reason if the data cannot be fitted."""
    settings = problem.settings
    margins, tails = fit_margins(sample, settings, problem.capacity)
    cells = to_cells(sample, settings, margins)
    objective = Objective.of(problem.layout, problem.groups, sample.x, sample.thresholds, cells.levels, cells.values)
    above, seen = ((flags * 1.0).sum(axis=0) for flags in (sample.x > sample.thresholds, ~jnp.isnan(sample.x)))
    target = DependenceTarget(
        settings, problem.layout, problem.groups, objective.terms, objective.inputs, above, seen, exact
    )
    return target, Fitted(start_model(problem, sample), margins), data_status(sample, settings, tails)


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
    thresholds: Any = -jnp.inf if margins is None or settings.censoring == "none" else getattr(margins, "threshold", 0)
    exact, rate = x > thresholds, getattr(margins, "rate", 1.0)
    if isinstance(fitted.model, Univariate):
        own = fitted.model.log_prob(x - (0 if margins is None else thresholds)) + jnp.log(rate)
        return jnp.where(exact, own, jnp.where(seen, jnp.log1p(-rate), 0)).sum(axis=1)
    values = jnp.where(exact, x, jnp.where(jnp.isfinite(thresholds), thresholds, jnp.nanmax(x, axis=0)))
    values = values - thresholds if settings.margins == "joint" else values

    def margin(column: Array, value: Array) -> tuple[Array, Array]:
        return _margin(fitted, settings, column, None)(-jnp.log(rate * jnp.ones(x.shape[1]))[column], value)

    return censored_log_rows(fitted.model, margin, values, exact, seen)
