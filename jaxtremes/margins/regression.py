"""A GPD or GEV whose parameters follow covariates, and those covariates as the user gives them."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import numpy as np
from jax import Array
from jaxtyping import Float
from numpyro.distributions import constraints

from jaxtremes.core.arrays import is_concrete
from jaxtremes.core.data import as_numbers, is_pandas
from jaxtremes.core.types import Data
from jaxtremes.margins.distributions import GEV, GPD
from jaxtremes.parameters.declared import Parametric, parameter

if TYPE_CHECKING:
    import pandas as pd

# What is linear in the covariates, and which of a likelihood's three predictors it is.
LINKS = {"loc": "loc", "rate": "logit_rate", "scale": "log_scale", "shape": "shape"}
PREDICTORS = {"loc": 0, "rate": 0, "scale": 1, "shape": 2}
Terms = tuple[tuple[str, str], ...]


class Regression(Parametric):
    """The distribution is ``base`` where the covariates are at their ``centre``.

    Each of ``terms`` names a parameter and a covariate, and has an entry in ``slopes`` and in ``centre``. The location,
    the log of the scale, the shape and the logit of a GPD's exceedance rate are linear in the covariates.
    """

    base: GEV | GPD
    slopes: Float[Array, " terms"] = parameter(constraints.real)
    centre: Float[Array, " terms"]
    terms: Terms = eqx.field(static=True)


class Covariates(NamedTuple):
    """A column of ``values`` (n, terms) for each term."""

    terms: Terms
    values: np.ndarray


def _floats(values: Data, name: str) -> np.ndarray:
    """In float64 where they were given so, since a raw year and its square differ only in their last digits."""
    numbers = as_numbers(values, f"the covariate {name!r}")
    if not is_concrete(numbers):
        raise TypeError(f"the covariate {name!r} is traced; covariates must be known outside jit")
    return np.asarray(values if getattr(values, "dtype", None) == np.dtype(float) else numbers, float) + 0 * numbers


def _column(values: Data, name: str, row_labels: "pd.Index | None", rows: int) -> np.ndarray:
    if is_pandas(values) and row_labels is not None and not values.index.equals(row_labels):
        if values.index.has_duplicates or not row_labels.isin(values.index).all():
            raise ValueError(
                f"the index of the covariate {name!r} does not match that of the data; give it one value for each of "
                "their labels, or match by position with .to_numpy()"
            )
        values = values.reindex(row_labels)
    column = _floats(values, name)
    if column.shape != (rows,):
        raise ValueError(
            f"the covariate {name!r} must have a value for each of the {rows} rows; got shape {column.shape}. Give "
            "several as {name: values}, or as the columns of a table"
        )
    if np.isinf(column).any():
        raise ValueError(f"the covariate {name!r} is infinite in row {np.argmax(np.isinf(column))}")
    return column


def _named(given: Any) -> list[tuple[Hashable, Data]]:
    if isinstance(given, Mapping) or (is_pandas(given) and given.ndim == 2):
        return list(given.items())
    if isinstance(given, str) or (isinstance(given, list | tuple) and any(isinstance(item, str) for item in given)):
        raise TypeError(f"covariates takes the columns themselves, such as table['year'], not names; got {given!r}")
    if np.ndim(given) == 2:
        return [(None, column) for column in np.transpose(given)]
    return [(getattr(given, "name", None), given)]


def as_covariates(covariates: Any, row_labels: "pd.Index | None", rows: int) -> Covariates | None:
    """From {parameter: columns}. Columns with no name become x0, x1, ..., and equal ones share theirs."""
    if covariates is None:
        return None
    if not isinstance(covariates, Mapping) or not covariates or not set(covariates) <= set(LINKS):
        raise ValueError(f'covariates must map some of {", ".join(LINKS)} to their columns, as in {{"loc": year}}')
    terms, columns = [], dict[str, np.ndarray]()
    for target in (target for target in LINKS if target in covariates):
        if not (named := _named(covariates[target])):
            raise ValueError(f"covariates gives {target} no columns; leave it out")
        for given, values in named:
            name = f"x{len(columns)}" if given is None else str(given)
            column = _column(values, name, row_labels, rows)
            equal = [known for known, other in columns.items() if np.array_equal(other, column, equal_nan=True)]
            name = equal[0] if given is None and equal else name
            if name in columns and name not in equal:
                raise ValueError(f"two different covariates are named {name!r}; name them, as in {{name: values}}")
            columns[name] = column
            terms.append((target, name))
    return Covariates(tuple(terms), np.column_stack([columns[name] for _, name in terms]))


def whitened(covariates: Covariates) -> tuple[np.ndarray, np.ndarray]:
    """The centre, and the matrix that takes each parameter's centred covariates to uncorrelated ones of variance 1."""
    known = covariates.values[~np.isnan(covariates.values).any(axis=1)]
    size = len(covariates.terms)
    if len(known) <= size:
        raise ValueError(f"{size} covariates need more than the {len(known)} rows in which all are known")
    centre, matrix = known.mean(axis=0), np.zeros((size, size))
    for target in dict(covariates.terms):
        own = np.flatnonzero([term[0] == target for term in covariates.terms])
        factor = np.linalg.qr((known - centre)[:, own] / np.sqrt(len(known)), "r")
        for j in own[np.abs(np.diagonal(factor)) <= 1e-12 * np.abs(known[:, own]).max(axis=0)]:
            raise ValueError(
                f"the covariate {covariates.terms[j][1]!r} of {target} is constant, or follows from those before it; "
                "leave it out, since there is always an intercept"
            )
        matrix[np.ix_(own, own)] = np.linalg.inv(factor)
    return centre, matrix


def term_values(terms: Terms, given: Any) -> np.ndarray:
    """Each term's covariate, (terms,) or (points, terms), from values by name or from those of the only covariate."""
    names = list(dict.fromkeys(name for _, name in terms))
    by_name = isinstance(given, Mapping) or (is_pandas(given) and (given.ndim == 2 or len(names) > 1))
    found = {str(name): values for name, values in given.items()} if by_name else {names[0]: given}
    if not set(names) <= set(found):
        raise ValueError(f"give a value for each covariate, as in {{name: value}}; they are {', '.join(names)}")
    columns = [_floats(found[name], name) for _, name in terms]
    shapes = {column.shape for column in columns} - {()}
    if len(shapes) > 1 or any(len(shape) > 1 or 0 in shape for shape in shapes):
        raise ValueError(f"each covariate must be a number, or a list as long as the others; got shapes {shapes}")
    values = np.stack(np.broadcast_arrays(*columns), axis=-1)
    if not np.isfinite(values).all():
        raise ValueError("the covariates' values must be finite")
    return values
