"""Why data cannot be fitted. A reason is written once: a single fit raises its words, and a batch gets its status."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtremes.core.data import Table, check_values
from jaxtremes.core.status import Status
from jaxtremes.margins.thresholds import MIN_SAMPLE, check_exceedances


class Refusal(NamedTuple):
    """``found`` marks the faulty rows, columns or cells, and ``words(table, *place)`` describes the first of them."""

    found: Any
    status: Status
    words: Callable[..., str]


def raise_first(refusals: Iterable[Refusal], table: Table) -> None:
    for refusal in refusals:
        for place in np.argwhere(refusal.found)[:1]:
            raise ValueError(refusal.words(table, *place))


def as_cases(refusals: Iterable[Refusal]) -> list[tuple[Array, Status]]:
    """For ``worst``."""
    return [(refusal.found, refusal.status) for refusal in refusals]


def value_cases(x: Array) -> list[tuple[Array, Status]]:
    """The statuses of what ``check_values`` refuses, for a series or a table."""
    seen = ~jnp.isnan(x)
    lowest, highest = jnp.where(seen, x, jnp.inf).min(axis=0), jnp.where(seen, x, -jnp.inf).max(axis=0)
    return [
        ((lowest == highest) & (seen.sum(axis=0) > 1), Status.CONSTANT),
        (~seen.any(axis=0), Status.EMPTY),
        (seen.any(axis=0) & (jnp.isinf(lowest) | jnp.isinf(highest)), Status.INVALID_DATA),
    ]


def inside_box(x: Any, corner: Any) -> Refusal:
    inside = (x <= corner).all(axis=1)
    return Refusal(
        inside,
        Status.INVALID_DATA,
        lambda table, row: (
            f"{inside.sum()} rows, the first of them row {row}, lie inside the threshold box, where the "
            "model has no mass; keep only the rows in which some column exceeds its threshold"
        ),
    )


def incomplete_row(x: Any) -> Refusal:
    missing = x != x
    return Refusal(
        missing & ~missing.all(axis=1, keepdims=True),
        Status.INVALID_DATA,
        lambda table, row, j: f"{table.column(j)} is missing in row {row}, but this likelihood needs complete rows",
    )


def pareto_refusals(x: Any, thresholds: Any) -> list[Refusal]:
    """For rows on a limit's own scale."""
    low = Refusal(
        thresholds < 1,
        Status.INVALID_DATA,
        lambda table, j: f"threshold must be at least 1 on the standard Pareto scale; got {thresholds.min():g}",
    )
    return [low, inside_box(x, 1)]


def check_series(table: Table, thresholds: Any) -> None:
    """For a GPD above each column's threshold or, without those, a GEV."""
    check_values(table)
    if thresholds is not None:
        return check_exceedances(table, thresholds)
    counts = (~np.isnan(table.values)).sum(axis=0)
    for j in np.flatnonzero(counts < MIN_SAMPLE):
        raise ValueError(f"{table.column(j)} has too few values: {counts[j]}, where a fit needs {MIN_SAMPLE}")
