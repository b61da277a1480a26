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
from jaxtremes.models.base import DependenceModel
from jaxtremes.parameters.declared import parameters, replace

Kind = Literal["density", "conditional", "cdf", "full", "exceeding", "below"]
_CHUNK_BUDGET, _SMALL_FIT = 2**13, 3 * 1408


class Layout(NamedTuple):
    """The static shape of a likelihood: each kind of term, with room for so many rows a group."""

    kinds: tuple[Kind, ...]
    capacities: tuple[int, ...]
    censoring: Censoring
    cost: int

    def slices(self) -> list[tuple[Kind, slice]]:
        ends = np.cumsum(self.capacities).tolist()
        return [
            (kind, slice(end - size, end)) for kind, size, end in zip(self.kinds, self.capacities, ends, strict=True)
        ]

    @property
    def chunk(self) -> int:
        """How many groups to evaluate at once, so that the work stays in the cache."""
        return max(_CHUNK_BUDGET // (sum(self.capacities) * self.cost), 1)


class Groups(NamedTuple):
    """Columns (G, w), weights (G,), and each group's place among those that share its columns."""

    columns: Any
    weights: Any
    part: Any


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
    layout = Layout(("full", "full") if exact else ("exceeding", "below"), (-(-rows // parts), 1), censoring, cost)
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
    both, either = both[..., first, second], one[..., first, second] + one[..., second, first]

    most = roomy(common_exceedances(one.max(), n)) if concrete else n
    # A small fit has room for any overlap of its columns' exceedances, so that other data reuse its code.
    small = x.ndim == 2 and model._cost == 1 and len(first) * most <= _SMALL_FIT

    def room(counts: Any, columns: int) -> int:
        return n if not concrete else min(columns * most, n) if small else bucket(counts.max())

    if censoring.uses_body:
        return Layout(("density", "cdf"), (room(either - both, 2), 1), censoring, model._cost), groups
    capacities = (room(both, 1), room(either - 2 * both, 2), 1)
    return Layout(("density", "conditional", "cdf"), capacities, censoring, model._cost), groups


def censored_rows(x: Array, thresholds: Array, group: Groups) -> Array:
    """Which rows make up a group's fully censored term."""
    return (x.T[group.columns] <= thresholds[group.columns, None]).all(axis=0) & (group.part == 0)


def gather_terms(layout: Layout, groups: Groups, x: Array, thresholds: Array) -> Terms:
    n, size, thresholds = len(x), sum(layout.capacities), layout.censoring.cutoffs(thresholds)
    capacities = np.array(layout.capacities[:-1], np.int32)[:, None]

    def of_group(group: Groups) -> Terms:
        values = x.T[group.columns]
        seen, above = ~jnp.isnan(values), values > thresholds[group.columns, None]
        complete, some = seen.all(axis=0), above.any(axis=0)
        exact = seen & some if layout.censoring.uses_body else above
        belongs = {
            "density": exact.all(axis=0),
            "conditional": complete & some & ~exact.all(axis=0),
            "full": some | (seen.any(axis=0) & ~complete),
            "exceeding": complete & some,
        }
        members = jnp.stack([belongs[kind] for kind in layout.kinds[:-1]])
        places = jnp.cumsum(members, axis=1, dtype=jnp.int32) - 1 - group.part * capacities
        members &= (places >= 0) & (places < capacities)
        slots = jnp.where(members, places + np.cumsum(capacities, axis=0) - capacities, size).min(axis=0)
        rows = jnp.full(size, n, jnp.int32).at[slots].set(jnp.arange(n, dtype=jnp.int32), mode="drop")
        counts = jnp.where(np.arange(size) < size - 1, rows < n, censored_rows(x, thresholds, group).sum())
        cells = jnp.where(exact.at[:, rows].get(mode="fill", fill_value=False), rows, n)
        return Terms(rows, as_float(group.weights * counts), cells, seen.at[:, rows].get(mode="fill", fill_value=True))

    return map_in_chunks(of_group, groups, max(2**16 // n, 1))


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
    if kind in ("exceeding", "below"):
        return copula.log_exceeding(levels, exact) if kind == "exceeding" else copula.log_below(levels)
    first, second = levels
    if kind == "conditional":
        copula, given, other = select(exact[0], (copula, first, second), (copula.swapped(), second, first))
        return copula.log_conditional(given, other)
    return copula.log_density(first, second) if kind == "density" else copula.log_cdf(first, second)


def as_arrays(groups: Groups) -> Groups:
    return jax.tree.map(jnp.asarray, groups)
