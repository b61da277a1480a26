"""What a fit can be asked: the checks on each question, and the function of the fit that answers it."""

from collections.abc import Callable, Mapping
from itertools import compress
from typing import Any, Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtremes.core.arrays import as_float, backend, is_concrete
from jaxtremes.core.data import as_numbers, check_choice, check_positive, column_positions, is_pandas, per_column
from jaxtremes.core.event_text import has_sum, parse_conditions
from jaxtremes.core.results import Estimate
from jaxtremes.core.status import Status
from jaxtremes.core.types import EventKind, Names
from jaxtremes.core.warn import warn
from jaxtremes.inference.likelihood.censoring import censoring_of
from jaxtremes.inference.results.laws import Below, law_of
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.short_records.answers import check_per_year
from jaxtremes.inference.solution import Fitted, Solution
from jaxtremes.models.events import required_count
from jaxtremes.numerics.special import log_hit

Definition = Literal["recurrence", "annual"]
Answer = Callable[[Fitted, Array], Any]
# How far into a bounded tail, on the exponential scale, a level beyond its end borrows a slope.
_STEERING_LEVEL = 14.0


class Event(NamedTuple):
    """Levels for every column, the columns that take part, how many must meet their condition, and its direction."""

    x: Array
    columns: tuple[int, ...]
    required: int
    below: Below


def _single(solution: Solution, *others: Any) -> bool:
    return solution.status.ndim == 0 and is_concrete(solution, others)


def is_sum(solution: Solution, names: Names, levels: object) -> bool:
    """Whether an event is text that adds columns up, which only draws can answer."""
    return isinstance(levels, str) and has_sum(levels, range(solution.observed.shape[-1]) if names is None else names)


def event(solution: Solution, names: Names, levels: Any, kind: EventKind) -> Event:
    law, dim = law_of(solution.fitted), solution.observed.shape[-1]
    columns = tuple(range(dim))
    below: Below = ()
    if isinstance(levels, str):
        conditions = parse_conditions(levels, columns if names is None else names)
        levels = {name: condition.level for name, condition in conditions.items()}
        if any(condition.below for condition in conditions.values()):
            law.check_body()
            below = tuple(condition.below for condition in conditions.values())
    if is_pandas(levels) and names is not None and dim > 1:
        levels = levels.to_dict()
    if isinstance(levels, Mapping) and (law.is_joint or dim == 1):
        columns = column_positions(list(levels), names, dim, "levels")
        given = dict(zip(columns, levels.values(), strict=True))
        columns, levels = tuple(sorted(columns)), [given.get(j, 0.0) for j in range(dim)] if dim > 1 else given[0]
    x = per_column(levels, names, dim, "levels") if dim > 1 or law.is_joint else as_numbers(levels, "levels")
    if _single(solution, x):
        if np.isnan(x).any():
            raise ValueError("levels must not be NaN")
        law.check_levels(x, columns, names)
        law.check_low_levels(x, tuple(compress(columns, below)), names)
    return Event(as_float(x), columns, required_count(kind, len(columns)), below)


def checked_probability(solution: Solution, asked: Event, found: Estimate) -> Estimate:
    """Say why an event with "<" has no value or no interval, where there is one concrete fit to speak of."""
    if not (asked.below and _single(solution, found) and solution.status < Status.NOT_CONVERGED):
        return found
    reason = "is a difference of nearly equal probabilities, of which too few digits are left"
    if np.isnan(found.value):
        raise ValueError(
            f'under this family the event with "<" {reason}. Use milder levels or fewer columns, count it in '
            "sample(key, n), or fit a copula family"
        )
    if np.isnan([found.lower, found.upper]).any() and np.isfinite(solution.covariance).all():
        warn(f'the interval is NaN: near the estimate, the event with "<" {reason}, or a level leaves the record')
    return found


def log_probability(estimate: Fitted, x: Array, columns: tuple[int, ...], count: int, below: Below = ()) -> Answer:
    law = law_of(estimate)
    levels = law.to_exponential(x)
    deep = jnp.full((1, *levels.shape), _STEERING_LEVEL)
    within = jnp.where(jnp.isinf(levels) & jnp.isfinite(x), law.from_exponential(deep)[0], x)

    def answer(fitted: Fitted, steering: Array) -> Array:
        return law_of(fitted).log_probability(jnp.where(steering, within, x), columns, count, below)

    return answer


def _annual_rows(period: Any, per_year: float, maxima: bool) -> Any:
    """The rows between exceedances of the level that a year passes with probability 1/period."""
    if is_concrete(period) and np.any(period <= 1):
        raise ValueError(f'with definition="annual", period must be more than 1 year; got {np.min(period):g}')
    xp = backend(period, per_year)
    # Exceedances come as a Poisson process. A row that is a block's maximum may hide several of them.
    rate = -xp.log1p(-1 / period) / per_year
    return -1 / xp.expm1(-rate) if maxima else 1 / rate


def check_yearly_rows(settings: Settings, per_year: float) -> None:
    if per_year is None:
        raise ValueError("per_year is None, as it is for peaks without dates; give decluster the years= observed")
    check_positive("per_year", per_year)
    check_per_year(settings, per_year)


def _of_maxima(solution: Solution, settings: Settings) -> bool:
    return law_of(solution.fitted).of_maxima or not censoring_of(settings).has_threshold


def yearly_events(solution: Solution, settings: Settings, per_year: float) -> tuple[float, bool]:
    """How many simulated rows make a year, and whether each is a block's maximum."""
    check_yearly_rows(settings, per_year)
    return float(per_year) * law_of(solution.fitted).sampled_share(), _of_maxima(solution, settings)


def return_rows(solution: Solution, settings: Settings, period: Any, per_year: float, definition: Definition) -> Array:
    """The mean number of rows between exceedances."""
    law = law_of(solution.fitted)
    check_choice("definition", definition, get_args(Definition))
    check_yearly_rows(settings, per_year)
    check_positive("period", period)
    years, maxima = as_numbers(period, "period"), _of_maxima(solution, settings)
    rows = _annual_rows(years, per_year, maxima) if definition == "annual" else years * per_year
    if is_concrete(rows) and np.any(rows <= 1):
        raise ValueError(f"period × per_year must be more than one row; got {np.min(rows):g}")
    if _single(solution, rows):
        law.check_rows(rows, per_year)
    return as_float(rows)


def return_level(estimate: Fitted, rows: Array) -> Answer:
    return lambda fitted, steering: law_of(fitted).return_level(rows)


def failure(estimate: Fitted, function: Callable[[Array], Array], level: Array) -> Answer:
    def answer(fitted: Fitted, steering: Array) -> Array:
        def in_units(log_unit: Array) -> Array:
            return function(law_of(fitted).from_exponential(-log_hit(-log_unit)[None])[0])

        return -jnp.expm1(-fitted.model._failure_rate(in_units, level))

    return answer


def of_model(estimate: Fitted, function: Callable[[Any], Any]) -> Answer:
    return lambda fitted, steering: jax.tree.map(as_float, function(fitted.model))


def at_estimate(fitted: Fitted, question: Callable[..., Answer], arguments: tuple[Any, ...]) -> Any:
    """A question's answer, with no interval."""
    return question(fitted, *arguments)(fitted, jnp.array(False))
