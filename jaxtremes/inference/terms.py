"""The terms of a censored likelihood, gathered by censoring pattern so that no branch is computed and thrown away.

A *group* is a set of columns with its share of the rows: a pair, or all columns and a slice of the rows. Within it,
the rows below every threshold collapse into one term with a count.
"""

from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtremes.empirical.coefficients import pair_counts
from jaxtremes.models.base import DependenceModel
from jaxtremes.numerics.arrays import as_float, bucket, is_concrete, map_in_chunks, select

Kind = Literal["density", "conditional", "cdf", "full"]
_CHUNK_BUDGET = 2**13


class Layout(NamedTuple):
    """The static shape of a likelihood: each kind of term, with room for so many rows a group."""

    kinds: tuple[Kind, ...]
    capacities: tuple[int, ...]
    censoring: str
    cost: int

    @property
    def chunk(self) -> int:
        """How many groups to evaluate at once, so that the work stays in the cache."""
        return max(_CHUNK_BUDGET // (sum(self.capacities) * self.cost), 1)


class Groups(NamedTuple):
    """Columns (G, w), weights (G,), and each group's place among those that share its columns."""

    columns: Any
    weights: Any
    part: Any


class Block(NamedTuple):
    """Terms of one kind: their rows (G, m), counts (G, m), and for each cell (G, m, w) how it enters.

    ``cells`` is the row that holds a cell's value: its own if it is exact, and row n, of thresholds, if censored.
    """

    rows: Array
    counts: Array
    cells: Array
    seen: Array


def plan(
    model: DependenceModel, x: Any, thresholds: Any, method: str, censoring: str, weights: np.ndarray | None
) -> tuple[Layout, Groups]:
    """Lay out the likelihood of data (..., n, d): tightly if they are concrete, and for the worst case if traced."""
    n, dim = x.shape[-2:]
    concrete = is_concrete(x, thresholds)
    above = x > thresholds[..., None, :]
    if method == "full":
        seen = x == x
        exceeding = above.any(axis=-1) | (seen.any(axis=-1) & ~seen.all(axis=-1))
        rows = bucket(exceeding.sum(axis=-1).max()) if concrete else n
        parts = min(-(-rows * model._row_cost() // (8 * _CHUNK_BUDGET)), rows)
        layout = Layout(("full", "full"), (-(-rows // parts), 1), censoring, model._row_cost())
        return layout, Groups(np.tile(np.arange(dim), (parts, 1)), np.ones(parts), np.arange(parts))
    weights = np.ones((dim, dim)) if weights is None else weights
    first, second = np.nonzero(np.triu(weights, 1))
    groups = Groups(np.stack([first, second], axis=1), weights[first, second], np.zeros(len(first), int))
    _, one, both = pair_counts(x, above)
    both, either = both[..., first, second], one[..., first, second] + one[..., second, first]

    def room(counts: Any) -> int:
        return bucket(counts.max()) if concrete else n

    if censoring == "joint":
        return Layout(("density", "cdf"), (room(either - both), 1), censoring, model._cost), groups
    capacities = (room(both), room(either - 2 * both), 1)
    return Layout(("density", "conditional", "cdf"), capacities, censoring, model._cost), groups


def censored_rows(x: Array, thresholds: Array, group: Groups) -> Array:
    """Which rows make up a group's fully censored term."""
    return (x.T[group.columns] <= thresholds[group.columns, None]).all(axis=0) & (group.part == 0)


def gather_blocks(layout: Layout, groups: Groups, x: Array, thresholds: Array) -> tuple[Block, ...]:
    n = len(x)

    def of_group(group: Groups) -> tuple[Block, ...]:
        values = x.T[group.columns]
        seen, above = ~jnp.isnan(values), values > thresholds[group.columns, None]
        complete, some = seen.all(axis=0), above.any(axis=0)
        exact = seen & some if layout.censoring == "joint" else above
        members = {
            "density": exact.all(axis=0),
            "conditional": complete & some & ~exact.all(axis=0),
            "full": some | (seen.any(axis=0) & ~complete),
        }
        blocks = []
        for kind, capacity in zip(layout.kinds[:-1], layout.capacities, strict=False):
            slots = jnp.cumsum(members[kind], dtype=jnp.int32) - 1 - group.part * capacity
            slots = jnp.where(members[kind] & (slots >= 0), slots, capacity)
            rows = jnp.full(capacity, n, jnp.int32).at[slots].set(jnp.arange(n, dtype=jnp.int32), mode="drop")
            cells = jnp.where(exact.T.at[rows].get(mode="fill", fill_value=False), rows[:, None], n)
            counts = group.weights * (rows < n)
            blocks.append(Block(rows, as_float(counts), cells, seen.T.at[rows].get(mode="fill", fill_value=True)))
        count, width = group.weights * censored_rows(x, thresholds, group).sum(), (1, len(values))
        return (*blocks, Block(jnp.full(1, n), as_float(count)[None], jnp.full(width, n), jnp.ones(width, bool)))

    return map_in_chunks(of_group, groups, max(2**16 // n, 1))


def copula_of(layout: Layout, model: DependenceModel, columns: Array) -> Any:
    """The part of the model that a group's terms depend on."""
    return model if layout.kinds[0] == "full" else model._pair(columns[0], columns[1])


def log_copula_term(kind: Kind, copula: Any, levels: Any, exact: Array, seen: Array) -> Array:
    """One term, at the exponential levels of its cells."""
    if kind == "full":
        return copula._log_censored(jnp.asarray(levels), exact, seen)
    first, second = levels
    if kind == "conditional":
        copula, given, other = select(exact[0], (copula, first, second), (copula.swapped(), second, first))
        return copula.log_conditional(given, other)
    return copula.log_density(first, second) if kind == "density" else copula.log_cdf(first, second)


def take_cells(table: Array, block: Block, columns: Array) -> Array:
    """The entries (G, w, m) of a table (n + 1, d) for a block's cells."""
    return table[jnp.swapaxes(block.cells, 1, 2), columns[:, :, None]]


def as_arrays(groups: Groups) -> Groups:
    return jax.tree.map(jnp.asarray, groups)
