"""Simulated rows of a conditional model, on the Laplace scale."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxtremes.models.conditional.base import ConditionalModel
from jaxtremes.models.conditional.laplace import from_laplace

_FEWEST_CANDIDATES, _MOST_ROUNDS = 16, 1000
# Below its threshold, a column's value is matched by a row from this share of the record on either side of it.
_NEIGHBOURS = 0.02


def _above(model: ConditionalModel, key: Array, row: Array, x: Array) -> Array:
    columns = jnp.arange(model.dim)
    return jnp.where(columns == jnp.array(model._places)[row], x[:, None], model._given(row, columns).draw(key, x))


def rows_given(model: ConditionalModel, key: Array, column: int, x: Float[Array, " n"]) -> Float[Array, "n d"]:
    """A row for each of a given column's values, however low."""
    record, row, (tail_key, body_key) = model._kept, model._places.index(column), jax.random.split(key)
    start, jitter = record.start[column], jax.random.uniform(body_key, x.shape, minval=-1) * _NEIGHBOURS
    share = 1 - jnp.abs(1 - jnp.abs(jnp.exp(-from_laplace(x)) + jitter))
    place = jnp.minimum((share * record.seen[column]).astype(jnp.int32), record.seen[column] - 1)
    body = record.rows[record.order[row, place]].at[:, column].set(x)
    return jnp.where(x[:, None] > start, _above(model, tail_key, jnp.array(row), jnp.maximum(x, start)), body)


class _Filling(NamedTuple):
    rows: Array
    made: Array
    rounds: Array


def sample_rows(model: ConditionalModel, key: Array, n: int) -> Float[Array, "n d"]:
    """Extreme rows are drawn given their largest column, and the others are the record's.

    Extreme rows come as often as the model says, not as often as in the record. Where the two differ, the record's
    share would scale the whole tail, and its margins with it.
    """
    record, (pick_key, kind_key, draw_key) = model._kept, jax.random.split(key, 3)
    dim, start = len(model._places), record.start.max()
    weights, size = record.weights() * (record.rows.max(axis=1) <= start), max(-(-n // dim), _FEWEST_CANDIDATES)
    rows = jax.random.choice(pick_key, record.rows, (n,), p=weights / weights.sum())
    # The mean number of a row's columns that are extreme. Each candidate stands for one such.
    passing, chances = dim * jnp.exp(-start) / 2, jax.random.uniform(kind_key, (n,))

    def is_extreme(state: _Filling) -> Array:
        return (chances * state.rounds * dim * size < passing * state.made) | (weights.sum() == 0)

    def is_short(state: _Filling) -> Array:
        is_rough = state.rounds * dim * size < n * passing
        return (is_rough | (state.made < is_extreme(state).sum())) & (state.rounds < _MOST_ROUNDS)

    def candidates(task: tuple[Array, Array]) -> tuple[Array, Array]:
        level_key, row_key = jax.random.split(task[1])
        x = start + jax.random.exponential(level_key, (size,))
        drawn = _above(model, row_key, task[0], x)
        return drawn, drawn.max(axis=1) <= x

    def fill(state: _Filling) -> _Filling:
        keys = jax.random.split(jax.random.fold_in(draw_key, state.rounds), dim + 1)
        drawn, is_kept = jax.lax.map(candidates, (jnp.arange(dim), keys[1:]))
        order = jax.random.permutation(keys[0], dim * size)
        drawn, is_kept = drawn.reshape(-1, dim)[order], is_kept.ravel()[order]
        places = jnp.where(is_kept, state.made + jnp.cumsum(is_kept) - 1, n)
        return _Filling(state.rows.at[places].set(drawn, mode="drop"), state.made + is_kept.sum(), state.rounds + 1)

    if not n:
        return rows
    none = jnp.zeros((), int)
    found = jax.lax.while_loop(is_short, fill, _Filling(jnp.full_like(rows, jnp.nan), none, none))
    return jnp.where(is_extreme(found)[:, None], found.rows[jnp.cumsum(is_extreme(found)) - 1], rows)
