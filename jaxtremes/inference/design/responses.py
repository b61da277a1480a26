"""The level that a function of a row passes with a given probability."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from typing import Any, Literal, get_args

import jax
import numpy as np
from jaxtyping import Float

from jaxtremes.core.data import check_choice
from jaxtremes.core.results import Estimate
from jaxtremes.core.warn import warn
from jaxtremes.inference.design.seam import COARSE, Columns, Effort, Laws, Source, measure
from jaxtremes.inference.design.tail_draws import Tail
from jaxtremes.inference.design.weighted import check_resolved, passed_with

NamedResponse = Literal["sum", "max", "min"]
Response = NamedResponse | Callable[[Any], Any]
OnRows = Callable[[np.ndarray], Any]
_TRIAL_ROWS, _FAILURES = 16, (TypeError, ValueError, LookupError, AttributeError)


def _ways_to_call(function: Callable[[Any], Any], labels: list[Hashable]) -> Iterator[OnRows]:
    """On a row in JAX; on a row whose entries are NumPy's whole columns; on a table; and on a table with names."""

    def by_row(rows: np.ndarray) -> Any:
        with suppress(TypeError, AttributeError):
            function(rows[0])  # an index past the last column raises here, where JAX would take the last
        return jax.vmap(function)(rows)

    yield by_row
    yield lambda rows: function(rows.T)
    yield function
    import pandas as pd

    yield lambda rows: function(pd.DataFrame(rows, columns=labels))


def _one_by_one(function: Callable[[Any], Any], labels: list[Hashable]) -> OnRows:
    places = {label: place for place, label in enumerate(labels)}

    class Row(np.ndarray):
        """It takes names, as a Series does, and is many times quicker."""

        def __getitem__(self, key: Any) -> Any:
            return super().__getitem__(places[key] if isinstance(key, str) else key)

    return lambda rows: np.array([function(row.view(Row)) for row in rows], float)


def _keeps_rows_apart(call: OnRows, rows: np.ndarray) -> bool:
    """A maximum or a mean that was meant for one row would be taken over them all, and may leave the right shape."""
    together = np.asarray(call(rows), float)
    if together.shape != (len(rows),):
        return False
    alone = np.concatenate([np.asarray(call(row[None]), float) for row in rows])
    return alone.shape == together.shape and np.allclose(together, alone, rtol=1e-4, atol=0, equal_nan=True)


def _on_rows(function: Callable[[Any], Any], labels: list[Hashable], draws: np.ndarray) -> OnRows:
    """The quickest way of calling that gives each row its own number, as tried on mild and extreme ``draws``."""
    spaced = np.linspace(0, len(draws) - 1, _TRIAL_ROWS).astype(int)
    rows = draws[np.concatenate([spaced, draws.argmin(axis=0), draws.argmax(axis=0)])]
    for call in _ways_to_call(function, labels):
        with suppress(*_FAILURES):
            if _keeps_rows_apart(call, rows):
                return call
    call, wanted = _one_by_one(function, labels), f"function must give one number for a row of {labels}"
    try:
        shape = call(rows).shape[1:]
    except KeyError as error:
        raise ValueError(f"function names the unknown column {error}; the columns are {labels}") from error
    except _FAILURES as error:
        raise ValueError(f"{wanted}, as lambda x: x[0] + 2 * x[1] does; it raised {error!r}") from error
    if shape:
        raise ValueError(f"{wanted}, as lambda x: x[0] + 2 * x[1] does; it gave the shape {shape}")
    warn("function is called on one row at a time, which is slow; write it with jax.numpy, and with where for if")
    return call


def _named(name: NamedResponse, signs: np.ndarray) -> tuple[OnRows, float]:
    """With the side of its extremes, which is that of the columns'."""
    check_choice("function", name, get_args(NamedResponse))
    if np.ptp(signs):
        raise ValueError(
            f"some columns have high extremes and some low ones, so their {name!r} has no side; give a function that "
            "is high where it is bad, as lambda x: x[0] - x[1]"
        )
    return lambda rows: signs[0] * getattr(np, name)(rows, axis=1), signs[0]


def _warn_if_unfitted(source: Source, levels: Float[np.ndarray, "n k"], weights: Float[np.ndarray, " n"]) -> None:
    """For the rows that pass the response's level."""
    if not source.is_whole and weights @ (levels.max(axis=1) < np.log(2)) > weights.sum() / 2:
        warn(
            "the response is highest where no column is near the extremes that were fitted, so its level rests on the "
            "record alone. The level is always a high one: for a low one, negate the function"
        )


def response_level(
    source: Source, columns: Columns, function: Response, depths: np.ndarray, confidence: float
) -> Estimate:
    tail, labels = Tail(source, columns, depths.max()), source.labels(columns)
    if callable(function):
        with np.errstate(all="ignore"):
            call, sign = _on_rows(function, labels, tail.draws(source.estimate, COARSE).values[0]), 1.0
    else:
        call, sign = _named(function, source.signs[list(columns)])

    def severity(levels: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.asarray(call(values), float)

    def levels(laws: Laws, effort: Effort) -> np.ndarray:
        drawn, values, weights = tail.draws(laws, effort)
        with np.errstate(all="ignore"):
            found = np.asarray(call(values.reshape(-1, len(columns))), float).reshape(weights.shape)
        for row in values[np.isnan(found) & np.isfinite(weights)][:1]:
            where = ", ".join(f"{label!r} is {value:.4g}" for label, value in zip(labels, row, strict=True))
            raise ValueError(
                f"the response is NaN where {where}; it must be a number for every row, however mild or rare"
            )
        shares = np.column_stack([source.events_a_row(laws, columns, severity, depth) for depth in depths.flat])
        passed = passed_with(found, weights, (np.exp(-depths.ravel()) / shares).T[..., None])
        for level in passed[0] if effort.is_fine else ():
            if np.isinf(level):
                raise ValueError(f"the response is not finite: its level is {level}. Bound it, or take its logarithm")
            check_resolved(weights[found >= level], "the response's level")
            _warn_if_unfitted(source, drawn[found >= level], weights[found >= level])
        return sign * passed.reshape(laws.size, *depths.shape)

    return measure(source, levels, confidence)
