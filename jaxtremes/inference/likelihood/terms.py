"""The terms of a censored likelihood, gathered by censoring pattern so that no branch is computed and thrown away.

A *group* is a set of columns with its share of the rows: a pair, or all columns and a slice of the rows. Within it,
the rows below every threshold collapse into one term with a count.
"""

from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtremes.core.arrays import as_float, bucket, common_exceedances, is_concrete, map_in_chunks, roomy, select
from jaxtremes.empirical.coefficients import pair_counts
from jaxtremes.inference.likelihood.censoring import Censoring
from jaxtremes.inference.likelihood.limit import LimitCopula
from jaxtremes.margins.ranks import running_count
from jaxtremes.models.base import DependenceModel
from jaxtremes.parameters.declared import parameters, replace

# "sided" terms are conditional ones in two halves: those whose first cell is exact, then those whose second is.
Kind = Literal["density", "conditional", "sided", "cdf", "full", "censored", "exceeding", "below"]
_CHUNK_BUDGET, _SMALL_FIT = 2**13, 3 * 1408


class Layout(NamedTuple):
    """The static shape of a likelihood: each kind of term, with room for so many rows a group."""

    kinds: tuple[Kind, ...]
    capacities: tuple[int, ...]
    censoring: Censoring
    cost: int

    def slices(self) -> list[tuple[Kind, slice]]:
        ends = np.cumsum(self.capacities).tolist()
        parts = zip(self.kinds, self.capacities, ends, strict=True)
        return [(kind, slice(end - size, end)) for kind, size, end in parts if size]

    @property
    def chunk(self) -> int:
        """How many groups to evaluate at once, so that the work stays in the cache."""
        return max(_CHUNK_BUDGET // (sum(self.capacities) * self.cost), 1)


class Groups(NamedTuple):
    """Columns (G, w), weights (G,), and each group's place among those that share its columns."""

    columns: Any
    weights: Any
    part: Any


class Places(NamedTuple):
    """The row of each group's terms (G, m), which is n for spare room, and its count of fully censored rows (G,)."""

    rows: Array
    censored: Array


class Terms(NamedTuple):
    """Each group's m terms, kind after kind: their rows and counts (G, m), and how each cell (G, w, m) enters.

    ``cells`` is the row that holds a cell's value: its own if it is exact, and row n, of thresholds, if censored.
    The last term is the fully censored one. Spare room has row n and a count of 0.
    """

    rows: Array
    counts: Array
    cells: Array
    seen: Array


def plan_rows(model: Any, x: Any, thresholds: Any, censoring: Censoring, *, exact: bool) -> tuple[Layout, Groups]:
    """Lay out the ``exact`` likelihood of whole rows (..., n, d), or else that of the Pareto limit."""
    (n, dim), seen = x.shape[-2:], x == x
    above = x > censoring.cutoffs(thresholds)[..., None, :]
    exceeding = above.any(axis=-1) | (seen.any(axis=-1) & ~seen.all(axis=-1) & exact)
    rows = bucket(exceeding.sum(axis=-1).max()) if is_concrete(x, thresholds) else n
    cost = model._row_cost() if exact else model._block_cost
    parts = min(-(-rows * cost // (8 * _CHUNK_BUDGET)), rows)
    layout = Layout(("full", "censored") if exact else ("exceeding", "below"), (-(-rows // parts), 1), censoring, cost)
    return layout, Groups(np.tile(np.arange(dim), (parts, 1)), np.ones(parts), np.arange(parts))


def plan_pairs(
    model: DependenceModel, x: Any, thresholds: Any, censoring: Censoring, weights: np.ndarray | None
) -> tuple[Layout, Groups]:
    """Lay out the pairs of data (..., n, d): tightly if they are concrete, and for the worst case if traced."""
    (n, dim), concrete = x.shape[-2:], is_concrete(x, thresholds)
    above = x > censoring.cutoffs(thresholds)[..., None, :]
    weights = np.ones((dim, dim)) if weights is None else weights
    first, second = np.nonzero(np.triu(weights, 1))
    groups = Groups(np.stack([first, second], axis=1), weights[first, second], np.zeros(len(first), int))
    _, one, both = pair_counts(x, above)
    both = both[..., first, second]
    alone = one[..., first, second] - both, one[..., second, first] - both

    most = roomy(common_exceedances(one.max(), n)) if concrete else n
    # A small fit has room for any overlap of its columns' exceedances, so that other data reuse its code.
    small = x.ndim == 2 and model._cost == 1 and len(first) * most <= _SMALL_FIT

    def room(counts: Any, columns: int) -> int:
        return n if not concrete else min(columns * most, n) if small else bucket(counts.max())

    if censoring.uses_body:
        return Layout(("density", "cdf"), (room(both + sum(alone), 2), 1), censoring, model._cost), groups
    if concrete and model._cost == 1:
        capacities = (room(both, 1), 2 * room(np.maximum(*alone), 1), 1)
        return Layout(("density", "sided", "cdf"), capacities, censoring, model._cost), groups
    capacities = (room(both, 1), room(sum(alone), 2), 1)
    return Layout(("density", "conditional", "cdf"), capacities, censoring, model._cost), groups


def censored_rows(x: Array, thresholds: Array, group: Groups) -> Array:
    """Which rows make up a group's fully censored term."""
    return (x.T[group.columns] <= thresholds[group.columns, None]).all(axis=0) & (group.part == 0)


def _seen_and_exact(censoring: Censoring, values: Array, thresholds: Array) -> tuple[Array, Array]:
    """Of a group's values (w, m), with its thresholds (w,)."""
    seen, above = ~jnp.isnan(values), values > censoring.cutoffs(thresholds)[:, None]
    return seen, seen & above.any(axis=0) if censoring.uses_body else above


def place_terms(layout: Layout, groups: Groups, x: Array, thresholds: Array) -> Places:
    n, size = len(x), sum(layout.capacities)

    def of_group(group: Groups) -> Places:
        seen, exact = _seen_and_exact(layout.censoring, x.T[group.columns], thresholds[group.columns])
        complete, some, every = seen.all(axis=0), exact.any(axis=0), exact.all(axis=0)
        lists = {
            "density": [every],
            "conditional": [complete & some & ~every],
            "sided": [complete & exact[0] & ~every, complete & exact[-1] & ~every],
            "full": [some | (seen.any(axis=0) & ~complete)],
            "exceeding": [complete & some],
        }
        members = jnp.stack([member for kind in layout.kinds[:-1] for member in lists[kind]])
        shares = [len(lists[kind]) for kind in layout.kinds[:-1]]
        rooms = np.repeat(np.array(layout.capacities[:-1]) // shares, shares).tolist()
        slots, start = jnp.full(n, size, jnp.int32), 0
        for member, count, room in zip(members, running_count(members), rooms, strict=True):
            place = count - 1 - group.part.astype(jnp.int32) * room
            slots, start = jnp.where(member & (place >= 0) & (place < room), start + place, slots), start + room
        rows = jnp.full(size, n, jnp.int32).at[slots].set(jnp.arange(n, dtype=jnp.int32), mode="drop")
        return Places(rows, censored_rows(x, layout.censoring.cutoffs(thresholds), group).sum(dtype=jnp.int32))

    return map_in_chunks(of_group, groups, max(2**16 // n, 1))


def gather_terms(layout: Layout, groups: Groups, x: Array, thresholds: Array, places: Places) -> Terms:
    n, in_use = len(x), np.arange(sum(layout.capacities)) < sum(layout.capacities[:-1])

    def of_group(group: Groups, rows: Array, censored: Array) -> Terms:
        values = jnp.where(rows < n, x[jnp.minimum(rows, n - 1), group.columns[:, None]], jnp.nan)
        seen, exact = _seen_and_exact(layout.censoring, values, thresholds[group.columns])
        counts = group.weights * jnp.where(in_use, rows < n, censored)
        return Terms(rows, as_float(counts), jnp.where(exact, rows, n), seen | (rows == n))

    return jax.vmap(of_group)(groups, *places)


def copula_of(layout: Layout, model: DependenceModel, columns: Array) -> Any:
    """The part of the model that a group's terms depend on."""
    # The copula is free of the margins' scales; as integers they are not differentiated.
    model = replace(model, {p.path: jnp.ones(p.value.shape, int) for p in parameters(model) if p.marginal})
    if layout.kinds[0] == "exceeding":
        return LimitCopula.of(model)
    return model if layout.kinds[0] == "full" else model._pair(columns[0], columns[1])


def log_copula_term(kind: Kind, copula: Any, levels: Any, exact: Array, seen: Array) -> Array:
    """One term, at the exponential levels of its cells."""
    if kind == "full":
        return copula._log_censored(levels, exact, seen)
    if kind == "censored":
        return copula._log_all_censored(levels)
    if kind in ("exceeding", "below"):
        return copula.log_exceeding(levels, exact) if kind == "exceeding" else copula.log_below(levels)
    first, second = levels
    if kind in ("conditional", "sided"):
        copula, given, other = select(exact[0], (copula, first, second), (copula.swapped(), second, first))
        return copula.log_conditional(given, other)
    return copula.log_density(first, second) if kind == "density" else copula.log_cdf(first, second)


def log_sided_terms(copula: Any, levels: tuple[Array, Array]) -> Array:
    """The two halves of the "sided" terms. In each the censored level is one number, which spares much work."""

    def of_half(first_is_exact: Array, first: Array, second: Array) -> Array:
        pair, given, other = select(first_is_exact, (copula, first, second[0]), (copula.swapped(), second, first[0]))
        return jax.vmap(pair.log_conditional, (0, None))(given, other)

    return jax.vmap(of_half)(jnp.array([True, False]), *(level.reshape(2, -1) for level in levels))


def as_arrays(groups: Groups) -> Groups:
    return jax.tree.map(jnp.asarray, groups)
