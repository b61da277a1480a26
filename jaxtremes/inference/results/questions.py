"""What a fit can be asked: the checks on each question, and the function of the fit that answers it."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtremes.core.arrays import as_float, backend, is_concrete
from jaxtremes.core.data import as_numbers, check_choice, check_positive, column_positions, is_pandas, per_column
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.solution import Fitted, Solution
from jaxtremes.margins.distributions import GEV, GPD, Univariate
from jaxtremes.margins.regression import Regression
from jaxtremes.models.base import DependenceModel
from jaxtremes.models.events import required_count
from jaxtremes.numerics.special import log_hit
from jaxtremes.parameters.declared import get

Answer = Callable[[Fitted, Array], Any]
# How far into a bounded tail, on the exponential scale, a level beyond its end borrows a slope.
_STEERING_LEVEL = 14.0


def _single(solution: Solution, *others: Any) -> bool:
    return solution.status.ndim == 0 and is_concrete(solution, others)


def _only_ranks(fitted: Fitted) -> bool:
    return fitted.is_semiparametric() and get(fitted, ("margins", "scale")) is None


def check_no_covariates(fitted: Fitted) -> None:
    if isinstance(fitted.model, Regression):
        name = fitted.model.terms[0][1]
        raise ValueError(
            f"the answer depends on the covariates; ask fit.at({{{name!r}: ...}}), which gives their values"
        )


def event(
    solution: Solution, names: tuple[Any, ...] | None, levels: Any, kind: str | int
) -> tuple[Array, tuple[int, ...], int]:
    """Levels for every column, the columns that take part, and how many of them must exceed."""
    fitted, dim = solution.fitted, solution.observed.shape[-1]
    check_no_covariates(fitted)
    margins: Any = fitted.margins
    columns = tuple(range(dim))
    if is_pandas(levels) and names is not None and dim > 1:
        levels = levels.to_dict()
    if isinstance(levels, Mapping) and not (isinstance(fitted.model, Univariate) and dim > 1):
        columns = column_positions(list(levels), names, dim, "levels")
        given = dict(zip(columns, levels.values(), strict=True))
        columns, levels = tuple(sorted(columns)), [given.get(j, 0.0) for j in range(dim)] if dim > 1 else given[0]
    x = per_column(levels, names, dim, "levels") if dim > 1 else as_numbers(levels, "levels")
    if _single(solution, x):
        if np.isnan(x).any():
            raise ValueError("levels must not be NaN")
        if isinstance(fitted.model, GPD) and (x < margins.threshold).any():
            raise ValueError(f"levels must be at or above the threshold {margins.threshold}, where the GPD starts")
        if fitted.is_limit() and (x < fitted.model._box())[np.array(columns)].any():
            raise ValueError(f"levels must be at or above the model's threshold {fitted.model._box()}")
        if _only_ranks(fitted):
            largest = np.nanmax(margins.ordered, axis=0)
            for j in (j for j in columns if x[j] >= largest[j]):
                raise ValueError(
                    f"the level {x[j]:g} of column {j if names is None else names[j]!r} is not below its record "
                    f'{largest[j]:g}, and ranks cannot extrapolate; fit with margins="gpd"'
                )
    return as_float(x), columns, required_count(kind, len(columns))


def log_probability(estimate: Fitted, x: Array, columns: tuple[int, ...], count: int) -> Answer:
    levels = estimate.to_exponential(x)
    deep = jnp.full((1, *levels.shape), _STEERING_LEVEL)
    within = jnp.where(jnp.isinf(levels) & jnp.isfinite(x), estimate.from_exponential(deep)[0], x)
    # Ranks say nothing beyond the record. A single fit has refused such a level; a batch gets NaN.
    unknown = jnp.isinf(levels[jnp.array(columns)]).any() if _only_ranks(estimate) else False

    def answer(fitted: Fitted, steering: Array) -> Array:
        at = jnp.where(steering, within, x)
        if not isinstance(fitted.model, Univariate):
            return jnp.where(unknown, jnp.nan, fitted.log_probability(at, columns, count))
        return -fitted.to_exponential(at)

    return answer


def _annual_rows(period: Any, per_year: float, maxima: bool) -> Any:
    """The rows between exceedances of the level that a year passes with probability 1/period."""
    if is_concrete(period) and np.any(period <= 1):
        raise ValueError(f'with definition="annual", period must be more than 1 year; got {np.min(period):g}')
    xp = backend(period, per_year)
    # Exceedances come as a Poisson process. A row that is a block's maximum may hide several of them.
    rate = -xp.log1p(-1 / period) / per_year
    return -1 / xp.expm1(-rate) if maxima else 1 / rate


def return_rows(solution: Solution, settings: Settings, period: Any, per_year: float, definition: str) -> Array:
    """The mean number of rows between exceedances."""
    check_no_covariates(solution.fitted)
    check_choice("definition", definition, ["recurrence", "annual"])
    if per_year is None:
        raise ValueError("per_year is None, as it is for peaks without dates; give decluster the years= observed")
    check_positive("period", period)
    check_positive("per_year", per_year)
    years, maxima = as_numbers(period, "period"), isinstance(solution.fitted.model, GEV) or settings.censoring == "none"
    rows = _annual_rows(years, per_year, maxima) if definition == "annual" else years * per_year
    if is_concrete(rows) and np.any(rows <= 1):
        raise ValueError(f"period × per_year must be more than one row; got {np.min(rows):g}")
    if _single(solution, rows):
        margins: Any = solution.fitted.margins
        if isinstance(solution.fitted.model, GPD) and np.min(rows) * np.min(margins.rate) < 1:
            raise ValueError(
                f"the threshold is exceeded once in {1 / np.min(margins.rate) / per_year:.4g} years, so a shorter "
                "period's level lies below it; check per_year, the number of rows in a year"
            )
        if solution.fitted.is_limit() and np.log(np.min(rows)) < np.max(solution.fitted.model._tails()[1]):
            raise ValueError("the period is so short that a column's level lies below the model's threshold")
        if _only_ranks(solution.fitted) and np.max(rows) > solution.observed.min():
            raise ValueError(
                'the period is longer than the record, and ranks cannot extrapolate; fit with margins="gpd"'
            )
    return as_float(rows)


def return_level(estimate: Fitted, rows: Array) -> Answer:
    def answer(fitted: Fitted, steering: Array) -> Array:
        if isinstance(fitted.model, Univariate):
            return fitted.from_exponential(jnp.log(rows)[..., None] if fitted.model.scale.ndim else jnp.log(rows))
        levels = jnp.log(rows).reshape(-1, 1) * jnp.ones(fitted.model.dim)
        found = fitted.from_exponential(levels)
        if _only_ranks(fitted):
            margins: Any = fitted.margins
            found = jnp.where(rows.reshape(-1, 1) > (~jnp.isnan(margins.ordered)).sum(axis=0), jnp.nan, found)
        return found.reshape(*rows.shape, -1)

    return answer


def failure(estimate: Fitted, function: Callable[[Array], Array], level: Array) -> Answer:
    def answer(fitted: Fitted, steering: Array) -> Array:
        def in_units(log_unit: Array) -> Array:
            return function(fitted.from_exponential(-log_hit(-log_unit)[None])[0])

        return -jnp.expm1(-fitted.model._failure_rate(in_units, level))

    return answer


def of_model(estimate: Fitted, function: Callable[[Any], Any]) -> Answer:
    return lambda fitted, steering: jax.tree.map(as_float, function(fitted.model))


def check_sampler(model: Any) -> None:
    if isinstance(model, DependenceModel):
        model._check_sampler()
