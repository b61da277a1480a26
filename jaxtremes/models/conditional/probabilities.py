"""Joint probabilities under a conditional model, by quadrature over the given column.

The models given different columns need not agree. That all columns meet their conditions is asked of the one with the
highest level, in a blend where several are about as high. Any other event is split by which column is largest. What
lies below the thresholds is counted in the record.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.ndimage import map_coordinates

from jaxtremes.core.arrays import as_float, float_info
from jaxtremes.core.types import AnyArray
from jaxtremes.models.conditional.base import ConditionalModel, Given, are_given, check_all_given
from jaxtremes.models.conditional.counting import Bound, Cloud, Conditions, chance
from jaxtremes.models.conditional.laplace import FAR, from_laplace, laplace_score, normal_score, to_laplace
from jaxtremes.models.conditional.record import ConditionalRecord
from jaxtremes.numerics.quadrature import gauss_legendre

_ROUNDING = 1e-5
_NODES, _FEW_NODES, _REACH = 32, 10, 25.0
# A model's weight in the blend falls by e for each so much that its level is lower.
_BLENDING = 0.5
# The Laplace values over which a pair's record is tabulated, and the cells of the given column and the other.
_TABLE_FROM, _TABLE_TO, _TABLE_CELLS = -8.0, 12.0, (32, 80)
# The copula only smooths the record's counts, so its correlations need no more rows than this.
_SCORED_ROWS = 2048


def _nodes(start: Array, end: Array | float = np.inf, count: int = _NODES) -> tuple[Array, Array]:
    """Values of a Laplace variable between two positive ends, and their probabilities."""
    unit, weights = map(as_float, gauss_legendre(count))
    excess = jnp.minimum(end - start, _REACH) * unit**2
    weights *= unit * jnp.exp(-excess)
    return start + excess, weights / weights.sum() * jnp.exp(-start) * -jnp.expm1(start - end) / 2


def _bound(given: Given, y: Array, x: Array) -> Bound:
    residual = given.residual(y, x)
    return Bound(residual, normal_score(*given.tails(residual)))


def _if(condition: Array, part: Callable[[], Array]) -> Array:
    return jax.lax.cond(condition, part, lambda: jnp.zeros(()))


def _in_record(
    record: ConditionalRecord, columns: np.ndarray, y: Array, ceiling: Array, below: np.ndarray, count: int
) -> Array:
    rows = record.rows[:, columns]
    weights = record.weights()
    some = jnp.argsort(jnp.isnan(record.rows[:, 0]), stable=True)[:: -(-len(rows) // _SCORED_ROWS)]
    cloud = Cloud.of(rows[some], laplace_score(rows[some]), weights[some], record.number)
    cloud = cloud._replace(rows=rows, weights=weights)
    level, top = (Bound(values[None], laplace_score(values)[None]) for values in (y, ceiling))
    needed = None if count == len(columns) else jnp.array([count])
    return chance(cloud, Conditions(level, top, below, jnp.ones(len(columns), bool), needed), count)[0]


def _blend(parts: Array, levels: Array, is_given: Array | bool = True) -> Array:
    return jax.nn.softmax(jnp.where(is_given, jnp.minimum(levels, FAR) / _BLENDING, -jnp.inf)) @ parts


def is_out_of_reach(excess: AnyArray, is_given: AnyArray, rounding: float = 0.0) -> Array | np.bool_:
    """Whether some of an event's levels pass their thresholds, while those of its given columns fall short."""
    return (excess > rounding).any() & ~((excess >= -rounding) & is_given).any()


def _if_reached(value: Array, record: ConditionalRecord, excess: Array, is_given: AnyArray) -> Array:
    """A replicate's margins move a level a little, so it answers whatever the estimate does."""
    return jnp.where(is_out_of_reach(excess, is_given, _ROUNDING) & (record.number == 0), jnp.nan, value)


def _rows_of(model: ConditionalModel, columns: np.ndarray) -> np.ndarray:
    return np.array([model._places.index(j) for j in columns])


def _all_given_each(
    model: ConditionalModel, y: Array, columns: np.ndarray, below: np.ndarray, own: np.ndarray
) -> Array:
    """By the model of each of the event's ``own`` columns."""
    record = model._kept

    def given_one(task: tuple[Array, Array]) -> Array:
        row, place = task
        given, start = model._given(row, jnp.asarray(columns)), record.start[columns][place]
        (x, masses), others = _nodes(jnp.maximum(y[place], start)), np.arange(len(columns)) != place
        if len(columns) == 2:
            under, over = given.tails(given.residual(y, x))
            chances = jnp.where(below, under, over)[:, 1 - place]
        else:
            chances = chance(given.cloud(), Conditions(_bound(given, y, x), None, below, others, None))
        ceiling = jnp.where(others, FAR, start)
        return masses @ chances + _if(y[place] < start, lambda: _in_record(record, columns, y, ceiling, below, len(y)))

    return jax.lax.map(given_one, (_rows_of(model, columns[own]), own))


def by_largest(
    model: ConditionalModel, y: Array, columns: np.ndarray, below: np.ndarray, count: int
) -> tuple[Array, Array]:
    """The chance of the event with each high column as the largest of them; and that with none above the thresholds."""
    record, high, rare = model._kept, np.flatnonzero(~below), count - below.sum()
    # Under this, the largest leaves too few conditions met.
    least = jnp.sort(y[high])[rare - 1] if rare > 0 else -FAR
    threshold = record.start[columns[high]].max()
    start = jnp.maximum(least, threshold)

    def given_one(task: tuple[Array, Array]) -> Array:
        row, place = task
        given, passing = model._given(row, jnp.asarray(columns)), jnp.maximum(y[place], start)
        x, masses = map(jnp.concatenate, zip(_nodes(start, passing, _FEW_NODES), _nodes(passing), strict=True))
        needed = jnp.asarray(count - (np.arange(len(x)) >= _FEW_NODES))
        bounds = _bound(given, y, x), _bound(given, x[:, None], x)
        return masses @ chance(given.cloud(), Conditions(*bounds, below, np.arange(len(y)) != place, needed), count)

    body = _if(least < threshold, lambda: _in_record(record, columns, y, jnp.full(len(y), threshold), below, count))
    return jax.lax.map(given_one, (_rows_of(model, columns[high]), high)), body


def _log_within_bounds(value: Array, alone: Array, count: int) -> Array:
    """Within what the columns' own chances allow. It is 0 only if they make it so."""
    lowest = alone.max() if count == 1 else (alone.sum() - count + 1) / (len(alone) - count + 1)
    highest = jnp.minimum(jnp.sort(alone)[: len(alone) - count + 1].sum(), alone.sum() / count)
    return jnp.log(jnp.minimum(jnp.maximum(value, jnp.maximum(lowest, float_info().tiny)), jnp.minimum(highest, 1)))


def log_event(model: ConditionalModel, levels: Array, columns: np.ndarray, below: np.ndarray, count: int) -> Array:
    """log P(at least ``count`` of the columns pass their exponential levels, or stay ``below`` them)."""
    record, y = model._kept, to_laplace(levels)
    alone = jnp.where(below, -jnp.expm1(-levels), jnp.exp(-levels))
    is_given = are_given(model, columns) & ~below
    if len(columns) == 1:
        return jnp.log(alone[0])
    if count < len(columns) and not (is_given | below).all():
        check_all_given(model, '"any" and "at least" need')
    if not is_given.any():
        value = _in_record(record, columns, y, jnp.full(len(y), FAR), below, count)
    elif count == len(columns):
        value = _blend(_all_given_each(model, y, columns, below, np.flatnonzero(is_given)), levels[is_given])
    else:
        parts, body = by_largest(model, y, columns, below, count)
        value = parts.sum() + body
    excess = jnp.where(below, -FAR, y - record.start[columns])
    return _if_reached(_log_within_bounds(value, alone, count), record, excess, is_given)


def _in_table(record: ConditionalRecord, pair: Array, y: Array) -> Array:
    """P(both pass, the first not its threshold), from a table of the record that many points can share."""
    start, cells = record.start[pair[0]], np.array(_TABLE_CELLS)

    def position(values: Array) -> Array:
        return jnp.clip((values - _TABLE_FROM) / (jnp.array([start, _TABLE_TO]) - _TABLE_FROM), 0, 1) * cells

    rows = record.rows[:, pair]
    places = jnp.minimum(position(jnp.nan_to_num(rows)).astype(jnp.int32), cells - 1)
    table = jnp.zeros(tuple(cells + 1)).at[tuple(places.T)].add(jnp.where(rows[:, 0] <= start, record.weights(), 0))
    table = jax.lax.cumsum(jax.lax.cumsum(table, 0, reverse=True), 1, reverse=True)
    first, second = position(y)
    both, alone = (map_coordinates(table, [first, place], 1, "nearest") for place in (second, 0 * second))
    survival = jnp.exp(-from_laplace(jnp.append(y, start)))
    # One more row, in which the two are independent, keeps it above 0.
    return jnp.maximum(survival[0] - survival[2], 0) * (both + survival[1]) / (alone + 1)


def log_pair(model: ConditionalModel, levels: Array, pair: Array) -> Array:
    """``log_event`` for both of a traced pair of columns, in a form that is cheap to map over many levels."""
    record, y = model._kept, to_laplace(levels)
    matches = pair[:, None] == np.array(model._places)

    def given_first(row: Array, pair: Array, y: Array) -> Array:
        given, (x, masses) = model._given(row, pair[1:]), _nodes(jnp.maximum(y[0], record.start[pair[0]]))
        return masses @ given.tails(given.residual(y[1:], x))[1][:, 0] + _in_table(record, pair, y)

    turns = np.array([[0, 1], [1, 0]])
    parts = jax.lax.map(lambda task: given_first(*task), (matches.argmax(axis=1), pair[turns], y[turns]))
    value = _log_within_bounds(_blend(parts, levels, matches.any(axis=1)), jnp.exp(-levels), 2)
    return _if_reached(value, record, y - record.start[pair], matches.any(axis=1))
