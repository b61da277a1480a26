"""The shell around every function that takes data: conversion, column names and plain errors."""

import sys
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeGuard

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxtremes.core.arrays import as_float, backend, is_concrete
from jaxtremes.core.frames import as_pandas, is_data_array
from jaxtremes.core.refusals import infinite_value, raise_first, value_refusals
from jaxtremes.core.types import AnyArray, ByCell, ByColumn, ByPair, Data, Names, Numbers, PerColumn, Points
from jaxtremes.core.warn import warn

if TYPE_CHECKING:
    import pandas as pd

# Values that span fewer steps of their float type than this are rounded by over 1% of their scale.
_FEWEST_STEPS, _SAMPLED_ROWS = 500, 64


class Table(NamedTuple):
    """Values (n, d), in NumPy unless traced, with the labels of the pandas object that they came from.

    A DataArray's results are plain arrays, so it gives no labels, but only ``dates``.
    """

    values: Any
    names: Names
    row_labels: Any
    is_series: bool
    dates: Any = None

    def column(self, j: int | np.integer) -> str:
        """How an error message refers to column j."""
        if self.names is not None:
            return f"column {self.names[j]!r}"
        return "the data" if self.is_series else f"column {j}"

    def like_rows(self, values: AnyArray, columns: Sequence[Hashable] | None = None) -> ByCell:
        """Values with one row for each of this table's, in the form in which it was given."""
        if self.row_labels is None or not is_concrete(values):
            return jnp.asarray(values[:, 0] if self.is_series else values)
        pandas = sys.modules["pandas"]
        if self.is_series:
            return pandas.Series(np.asarray(values[:, 0]), self.row_labels, name=self.names and self.names[0])
        return pandas.DataFrame(np.asarray(values), self.row_labels, self.names if columns is None else columns)

    def like_columns(self, values: AnyArray) -> ByColumn:
        """One value a column: a scalar for a series, and labelled if this table is."""
        if self.is_series or self.names is None or not is_concrete(values):
            return as_float(values[0] if self.is_series else values)
        return sys.modules["pandas"].Series(np.asarray(values), self.names)

    def like_pairs(self, matrix: AnyArray, other: "Table | None" = None) -> ByPair:
        """A matrix with a row for each column, and a column for each of ``other``; labelled if this table is."""
        if self.names is None or not is_concrete(matrix):
            return jnp.asarray(matrix)
        return sys.modules["pandas"].DataFrame(np.asarray(matrix), self.names, (other or self).names)


def is_pandas(data: object) -> TypeGuard["pd.DataFrame | pd.Series"]:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, pandas.DataFrame | pandas.Series)


def as_numbers(data: Any, what: str) -> Any:
    """Floats in JAX's precision, with masked and pandas' missing values as NaN."""
    return _unrounded(data, what).astype(jnp.result_type(float), copy=False)


def _unrounded(data: Any, what: str) -> Any:
    if not is_concrete(data):
        return as_float(data)
    if is_pandas(data):
        if data.ndim == 1 and data.dtype.kind == "M":
            raise ValueError(f"{what} holds dates; make them the index with set_index, or leave it out")
        data = data.to_numpy() if np.all(data.dtypes == np.float64) else data.to_numpy(object, na_value=np.nan)
    try:
        values = np.asanyarray(data)
    except ValueError:
        raise ValueError(f"{what} has rows of different lengths; mark missing values with NaN") from None
    if values.dtype.kind in "cmM":
        raise TypeError(f"{what} must hold real numbers, not {values.dtype}")
    try:
        return np.ma.filled(values if values.dtype == np.float32 else values.astype(float, copy=False), np.nan)
    except (TypeError, ValueError):
        position, text = next((i, cell) for i, cell in np.ndenumerate(values) if not _is_number(cell))
        place = f" in row {position[0]}" if position else ""
        raise ValueError(
            f"{what} holds text, {str(text)!r}{place}; leave it out, or mark missing values with NaN"
        ) from None


def _is_number(cell: Any) -> bool:
    try:
        float(np.nan if cell is None else cell)
    except (TypeError, ValueError):
        return False
    return True


def _reach(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The largest value of each column (..., n), and the steps of float32 from there to its least."""
    low, high = np.fmin.reduce(columns, axis=-1), np.fmax.reduce(columns, axis=-1)
    with np.errstate(invalid="ignore", over="ignore"):
        return high, (high - low) / np.spacing(np.abs(high).astype(np.float32))


def _rounded(values: Any, argument: str) -> Any:
    """Values (..., n, d) in JAX's precision, with a warning if that is too coarse for how little a column varies."""
    dtype = jnp.result_type(float)
    if dtype == np.float32 and is_concrete(values) and values.shape[-2] >= 10:
        # A few rows clear most columns. The others are judged unrounded, as float32 may leave them constant.
        columns = values.swapaxes(-1, -2)
        is_clear = _reach(columns[..., :: max(values.shape[-2] // _SAMPLED_ROWS, 1)])[1] >= _FEWEST_STEPS
        high, steps = _reach(columns[~is_clear])
        for centre in high[(steps > 0) & (steps < _FEWEST_STEPS)][:1]:
            warn(
                f"{argument} varies too little around {centre:.6g} for float32, whose rounding would spoil the "
                'answer; subtract a round number first, or call jax.config.update("jax_enable_x64", True)'
            )
    return values.astype(dtype, copy=False)


def as_table(data: Data, argument: str = "data", *, min_columns: int = 1) -> Table:
    """Convert a series (n,) or a table (n, d), without judging its values."""
    if is_data_array(data) and is_pandas(dated := as_pandas(data)):
        return as_table(dated.to_numpy(), argument, min_columns=min_columns)._replace(dates=dated.index)
    data, names, row_labels = as_pandas(data), None, None
    if is_pandas(data) and data.ndim == 2 and data.shape[1] > 0:
        names, row_labels = tuple(data.columns), data.index
        if data.columns.has_duplicates:
            raise ValueError(f"{argument} has two columns named {data.columns[data.columns.duplicated()][0]!r}")
        values = np.column_stack([_unrounded(data[name], f"column {name!r}") for name in names])
    else:
        if is_pandas(data) and data.ndim == 1:
            names, row_labels = None if data.name is None else (data.name,), data.index
        values = _unrounded(data, argument)
    if values.ndim not in (1, 2) or values.size == 0:
        raise ValueError(f"{argument} must have rows of observations and a column a variable; got shape {values.shape}")
    table = Table(values.reshape(len(values), -1), names, row_labels, values.ndim == 1)
    if table.values.shape[1] < min_columns:
        raise ValueError(f"{argument} needs at least {min_columns} columns; got shape {values.shape}")
    return table._replace(values=_rounded(table.values, argument))


def as_points(x: Points, dim: int, argument: str = "x") -> Float[Array, "*batch d"]:
    points = as_float(as_numbers(x, argument))
    if points.shape[-1:] != (dim,):
        raise ValueError(f"{argument} must have shape ({dim},) or (..., {dim}); got {points.shape}")
    return points


def finite_rows(data: Data, argument: str) -> Any:
    """A matrix with no missing or infinite entry."""
    values = as_numbers(data, argument)
    if values.ndim != 2 or values.size == 0 or (is_concrete(values) and not np.isfinite(values).all()):
        raise ValueError(f"{argument} must be a matrix of finite numbers; got shape {values.shape}")
    return values


def checked_weights(weights: Numbers | None, count: int) -> Any:
    """One weight a row, scaled to sum to 1; equal by default."""
    values = as_numbers(np.ones(count) if weights is None else weights, "weights")
    if values.shape != (count,) or (is_concrete(values) and not (values.min() >= 0 and 0 < values.sum() < np.inf)):
        raise ValueError(f"weights must be {count} finite numbers, not negative and not all 0")
    return values / values.sum()


def check_finite(table: Table) -> None:
    if is_concrete(table.values):
        raise_first([infinite_value(np.asarray(table.values))], table)


def check_values(table: Table) -> None:
    """Refuse infinities, and columns that are empty or constant."""
    if is_concrete(table.values):
        raise_first(value_refusals(np.asarray(table.values)), table)


def checked_table(data: Data, argument: str = "data", *, min_columns: int = 1) -> Table:
    table = as_table(data, argument, min_columns=min_columns)
    check_values(table)
    return table


def matching_rows(x: Points, names: Names, dim: int, argument: str, optional: int | None = None) -> Table:
    """Rows (n, d) or one row (d,) with the fitted columns; the column ``optional`` may be left out."""
    if not is_data_array(x) and is_pandas(x := as_pandas(x)) and names is not None:
        x = x.to_frame().T if x.ndim == 1 else x
        if absent := [name for j, name in enumerate(names) if name not in x.columns and j != optional]:
            raise ValueError(f"{argument} lacks the column {absent[0]!r}, which was among those fitted")
        x = x.reindex(columns=list(names))
    table = as_table(x, argument)
    if table.is_series:
        table = Table(table.values.T, names, None, False)
    if optional is not None and table.values.shape[1] == dim - 1:
        table = table._replace(values=jnp.insert(table.values, optional, jnp.nan, axis=1))
    if table.values.shape[1] != dim:
        raise ValueError(f"{argument} must have {dim} columns; got {table.values.shape[1]}")
    check_finite(table)
    return table


def checked_series(data: Data, argument: str = "x") -> Table:
    table = checked_table(data, argument)
    if table.values.shape[1] != 1:
        raise ValueError(f"{argument} must be one series; got shape {table.values.shape}")
    return table


def as_batch(data: Any, ndim: int) -> tuple[Any, Names]:
    """Series (``ndim`` 1) or tables (2) as one array (batch, n, d), with their column names; NaN pads short ones."""
    if isinstance(data, list | tuple) and len(data) and all(np.ndim(item) == ndim for item in data):
        tables = [as_table(item, f"data[{i}]") if len(item) else None for i, item in enumerate(data)]
        first = next((table for table in tables if table is not None), None)
        if first is None:
            raise ValueError("data holds only empty series")
        xp, rows, dim = backend(data), max(map(len, data)), first.values.shape[1]
        padded = []
        for i, table in enumerate(tables):
            values = first.values[:0] if table is None else table.values
            if table is not None and (values.shape[1] != dim or (ndim == 2 and table.names != first.names)):
                raise ValueError(f"data[{i}] does not have the same columns as the first table")
            padded.append(xp.pad(values, ((0, rows - len(values)), (0, 0)), constant_values=np.nan))
        return xp.stack(padded), first.names if ndim == 2 else None
    if is_pandas(data):
        raise TypeError(
            "a batch runs along the first axis; for a DataFrame with a series a column, pass data.to_numpy().T"
        )
    values = _unrounded(data, "data")
    if values.ndim not in (ndim + 1, 3) or values.size == 0:
        wanted = "(batch, n), with one series a row" if ndim == 1 else "(batch, n, d)"
        raise ValueError(f"data must have shape {wanted}; got {values.shape}")
    return _rounded(values.reshape(*values.shape[:2], -1), "data"), None


def check_choice(argument: str, value: object, choices: Sequence[object]) -> None:
    if not any(value is choice or (isinstance(value, str) and value == choice) for choice in choices):
        raise ValueError(f"{argument} must be one of {', '.join(map(repr, choices))}; got {value!r}")


def check_probability(argument: str, value: Data, *, closed: bool = False) -> None:
    if is_concrete(value):
        p = np.asarray(value, float)
        if not np.all(~((p < 0) | (p > 1)) if closed else (p > 0) & (p < 1)):
            raise ValueError(
                f"{argument} must be a probability {'' if closed else 'strictly '}between 0 and 1; got {p}"
            )


def check_positive(argument: str, value: Any) -> None:
    if is_concrete(value) and not np.all((np.asarray(value, float) > 0) & np.isfinite(value)):
        raise ValueError(f"{argument} must be positive and finite; got {value}")


def check_simplex(argument: str, value: Data, axis: int = -1) -> None:
    """Refuse weights that are negative, or do not sum to 1 along an axis."""
    if is_concrete(value):
        weights = np.asarray(value, float)
        sums = weights.sum(axis)
        if (weights < 0).any() or not np.all(np.abs(sums - 1) < 1e-5):
            fault = (
                f"the entry {weights.min():g}" if weights.min() < 0 else f"sums of {np.array2string(sums, threshold=8)}"
            )
            where = "in each column" if axis == 0 and weights.ndim == 2 else "over its last axis"
            raise ValueError(f"{argument} must not be negative, and must sum to 1 {where}; got {fault}")


def check_count(argument: str, value: Any, lowest: int, highest: int | None = None) -> None:
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if not whole or value < lowest or (highest is not None and value > highest):
        bounds = f"of at least {lowest}" if highest is None else f"from {lowest} to {highest}"
        raise ValueError(f"{argument} must be a whole number {bounds}; got {value!r}")


def column_positions(
    wanted: Sequence[Hashable], names: Sequence[Hashable] | None, dim: int, argument: str
) -> tuple[int, ...]:
    """Positions of columns given by name, or by number where there are no names."""
    known = list(range(dim) if names is None else names)
    for name in wanted:
        if name not in known:
            listed = ", ".join(map(str, known[:12])) + (", ..." if dim > 12 else "")
            raise ValueError(f"{argument} names the unknown column {name!r}; the columns are {listed}")
    if len(set(wanted)) != len(wanted) or len(wanted) == 0:
        raise ValueError(f"{argument} must name at least one column, and each only once; got {list(wanted)}")
    return tuple(known.index(name) for name in wanted)


def per_column(value: PerColumn, names: Sequence[Hashable] | None, dim: int, argument: str) -> Any:
    """One number a column, from a number, a sequence, or a mapping by name."""
    if is_pandas(value) and names is not None and value.ndim == 1:
        value = value.to_dict()
    if isinstance(value, dict):
        positions = column_positions(list(value), names, dim, argument)
        if len(positions) != dim:
            raise ValueError(f"{argument} must give a value for every column; got {len(positions)} of {dim}")
        value = [number for _, number in sorted(zip(positions, value.values(), strict=True), key=lambda p: p[0])]
    numbers = as_numbers(value, argument)
    if numbers.shape not in ((), (dim,)):
        raise ValueError(f"{argument} must be a number or one for each of the {dim} columns; got shape {numbers.shape}")
    if is_concrete(numbers) and np.isnan(numbers).any():
        raise ValueError(f"{argument} must not be NaN")
    return numbers + np.zeros(dim, numbers.dtype)
