"""A fit with covariates at given values of them, as pure functions."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxtremes.core.status import Status, worst
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.solution import Fitted, Solution
from jaxtremes.margins.covariates.regression import DEPENDENCE, Mixture, Regression
from jaxtremes.margins.covariates.trends import Values, VaryingMargins, moved
from jaxtremes.parameters.chart import Chart
from jaxtremes.parameters.declared import Path
from jaxtremes.parameters.unconstraining import unconstrain

AT_COVARIATES = "conditional"


def base_paths(settings: Settings) -> tuple[Path, ...]:
    return tuple(path[1:] for path in settings.free if path[0] == "base")


def conditional_settings(settings: Settings) -> Settings:
    return settings._replace(method=AT_COVARIATES, free=base_paths(settings))


def by_name(model: Regression, values: Float[Array, "... columns"]) -> Values:
    return {name: values[..., j] for j, name in enumerate(model._names())}


def varying_margins(fitted: Fitted) -> VaryingMargins:
    """Of a table."""
    assert fitted.margins is not None
    return VaryingMargins(fitted.margins, fitted.model.margins, fitted.model.thresholds)


def dependence_at(model: Regression, values: Values) -> Any:
    if not model.terms:
        return model.base
    free, build = unconstrain(model.base, model._held)
    return build(free + model._moves(values)[DEPENDENCE])


def dependence_rows(model: Regression, free: tuple[Path, ...], values: Values) -> Float[Array, "n k"]:
    """The reported entries of the dependence parameters in each row."""
    return jax.vmap(lambda row: Chart.of(model.base, free).entries(dependence_at(model, row)))(values)


def fitted_at(fitted: Fitted, values: Values) -> Fitted:
    """For a series, ``values`` may have an entry for each row."""
    model = fitted.model
    if fitted.series_model() is None:
        return Fitted(dependence_at(model, values), varying_margins(fitted).at(values))
    rates = None if fitted.margins is None else moved(fitted.margins, values, model, model.thresholds)
    return Fitted(moved(model.base, values, model), rates, zeros=fitted.zeros)


class MarginsAt(NamedTuple):
    """A table's margins at one point, which answer as plain ones do without a record of their own."""

    margins: VaryingMargins
    values: Values

    def _to_exponential(self, x: Array) -> Array:
        return self.margins.to_exponential(x, self.values)

    def _from_exponential(self, levels: Array) -> Array:
        return self.margins.from_exponential(levels, self.values)


def solution_at(solution: Solution, settings: Settings, values: Float[Array, "*points columns"]) -> Solution:
    """The plain fit there, with its covariance by the delta method, or with each of a posterior's draws."""
    if values.ndim == 2:
        return jax.vmap(lambda one: solution_at(solution, settings, one))(values)
    fitted, named = solution.fitted, by_name(solution.fitted.model, values)
    plain = fitted_at(fitted, named)
    chart, plain_chart = fitted.chart(settings), plain.chart(conditional_settings(settings))

    def plain_entries(entries: Array) -> Array:
        return plain_chart.entries(fitted_at(chart.fill(entries, fitted), named))

    own = np.flatnonzero([path[-1] != "slopes" for path, _ in chart.indices()])
    found = solution._replace(fitted=plain, flags=solution.flags[own], log_likelihood=jnp.nan * solution.log_likelihood)
    if solution.replicates is not None:
        draws = jax.vmap(plain_entries)(solution.replicates)
        return found._replace(covariance=draws.var(axis=0), replicates=draws)
    jacobian = jax.jacfwd(plain_entries)(chart.entries(fitted))
    covariance, tails = jacobian @ solution.covariance @ jacobian.T, plain.series_model() or plain.margins
    status = worst((jnp.array(True), solution.status), (getattr(tails, "shape", 0) < -0.5, Status.IRREGULAR))
    if fitted.series_model() is None:
        return found._replace(covariance=covariance, status=status)
    covariance = jnp.where(status == Status.CONVERGED, covariance, jnp.nan)
    return found._replace(covariance=covariance, flags=jnp.full(len(own), status), status=status)


def fitted_over(fitted: Fitted, mixture: Mixture | None) -> Fitted:
    return eqx.tree_at(lambda node: node.mixture, fitted, mixture, is_leaf=lambda leaf: leaf is None)
