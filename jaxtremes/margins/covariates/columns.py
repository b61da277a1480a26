"""From what a user gives to named columns of numbers: for the rows of a fit, and later for the values to ask it at."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from jaxtremes.core.arrays import is_concrete, shape_of
from jaxtremes.core.data import as_numbers, is_pandas
from jaxtremes.core.types import Data
from jaxtremes.core.warn import warn
from jaxtremes.margins.covariates.bases import DATE, POSITION, UNNAMED, Harmonic, SplineColumn, decimal_years, recipe_of

if TYPE_CHECKING:
    import pandas as pd

# Each categorical covariate with its categories. The first has no column: it is what the intercept stands for.
Categories = tuple[tuple[str, tuple[str, ...]], ...]
_MOST_CATEGORIES = 60
# A value is far outside once it lies this share of the fitted range beyond an end.
_FAR = 0.5
# An end that lies so many times the range of the other values from them is taken for a slip.
_APART, _FEWEST_DISTINCT = 20, 10


def as_floats(values: Data, name: str) -> np.ndarray:
    """In float64 where they were given so, since a raw year and its square differ only in their last digits."""
    if not is_concrete(values):
        raise TypeError(f"the covariate {name!r} is traced; covariates must be known outside jit")
    if (years := decimal_years(values, text=name == DATE)) is not None:
        return years
    numbers = as_numbers(values, f"the covariate {name!r}")
    exact = np.asarray(values if getattr(values, "dtype", None) == np.dtype(float) else numbers, float)
    return np.where(np.isnan(numbers), np.nan, exact)


def named_columns(given: Any) -> list[tuple[Hashable, Data]]:
    """Of one column, a table, {name: columns}, or a list of tables and Series."""
    if isinstance(given, Mapping):
        return [column for key, values in given.items() for column in _under(key, values)]
    if is_pandas(given) and given.ndim == 2:
        return list(given.items())
    if isinstance(given, list | tuple) and any(is_pandas(item) or isinstance(item, Mapping) for item in given):
        return [column for item in given for column in named_columns(item)]
    is_few = isinstance(given, list | tuple) and len(set(map(str, given))) == len(given)
    if isinstance(given, str) or (is_few and any(isinstance(item, str) for item in given)):
        raise TypeError(f"covariates takes the columns themselves, such as table['year'], not names; got {given!r}")
    if np.ndim(given) == 2:
        return [(None, column) for column in np.transpose(given)]
    return [(getattr(given, "name", None), given)]


def _under(key: Hashable, values: Data) -> list[tuple[Hashable, Data]]:
    """A table keeps its columns' names, but a spline of unnamed values takes the key for theirs."""
    if not (is_pandas(values) and values.ndim == 2):
        return [(key, values)]

    def renamed(name: Hashable) -> Hashable:
        recipe = recipe_of(str(name))
        if isinstance(recipe, SplineColumn) and recipe.source == UNNAMED:
            return str(replace(recipe, spline=replace(recipe.spline, source=str(key))))
        return name

    return [(renamed(name), column) for name, column in values.items()]


def aligned(values: Data, name: str, row_labels: "pd.Index | None", rows: int) -> Data:
    """A value for each row: by label where both sides have labels, and else by position."""
    if is_pandas(values) and row_labels is not None and values.index.name != POSITION:
        from jaxtremes.margins.covariates.matching import at_rows, calendar_years  # it needs pandas

        labels = values.index
        if labels.equals(row_labels):
            return values
        if not labels.has_duplicates and row_labels.isin(labels).all():
            return values.reindex(row_labels)
        # A season has its dates as labels, whether the data do or not.
        if recipe_of(name) is None or labels.dtype.kind in "iu" or row_labels.dtype.kind not in "iu":
            # The numbers of rows must not pass for years.
            if (calendar_years(labels) is None) != (calendar_years(row_labels) is None):
                raise ValueError(
                    f"the index of the covariate {name!r} does not match that of the data; index both by date or year, "
                    "or match by position with .to_numpy()"
                )
            return at_rows(values, row_labels, name)
    if shape_of(values) != (rows,):
        raise ValueError(
            f"the covariate {name!r} must have a value for each of the {rows} rows; got shape {shape_of(values)}. Give "
            "several as {name: values}, or as the columns of a table"
        )
    return values


def _labels(values: Any) -> np.ndarray:
    """Categories as text, in which 1 and 1.0 are the same; "" is missing."""
    import pandas as pd

    codes, found = pd.factorize(np.ravel(np.asarray(values, object)))
    texts = [str(int(one) if isinstance(one, float) and one.is_integer() else one) for one in found]
    return np.array([*texts, ""])[codes].reshape(np.shape(values))


def categories_of(values: Any, name: str) -> tuple[str, ...] | None:
    """Those that occur in a column that is not all numbers or dates."""
    dtype = getattr(values, "dtype", None)
    declared = getattr(dtype, "categories", None)
    try:
        as_floats(values, name)
    except ValueError:
        pass
    else:
        if declared is not None:
            warn(f"the categories of {name!r} are numbers, and count as such; for a step each, name them by words")
        return None
    seen = set(np.unique(_labels(values)).tolist()) - {""}
    if len(seen) > _MOST_CATEGORIES or (declared is None and 2 * sum(map(_is_number, seen)) > len(seen)):
        if declared is None:
            as_floats(values, name)  # raises, and names the first text
        raise ValueError(f"the covariate {name!r} has {len(seen)} categories; merge them, or give it as numbers")
    if len(seen) < 2:
        raise ValueError(f"the covariate {name!r} is constant; leave it out, since there is always an intercept")
    return tuple(sorted(seen) if declared is None else (one for one in _labels(declared).tolist() if one in seen))


def _is_number(text: str) -> bool:
    return text.lstrip("+-").replace(".", "", 1).isdigit()


def indicators(values: Any, name: str, categories: Sequence[str]) -> dict[str, np.ndarray]:
    """A column "name=category" of 0 and 1 for each category but the first."""
    labels = _labels(values)
    for unseen in np.setdiff1d(labels, [*categories, ""])[:1].tolist():
        raise ValueError(f"the fit has not seen the category {unseen!r} of {name!r}; it knows {', '.join(categories)}")
    return {f"{name}={one}": np.where(labels == "", np.nan, labels == one) for one in categories[1:]}


def sources_of(names: Sequence[str], categories: Categories) -> dict[str, str]:
    """For each column, the covariate that it is made from."""
    made = {f"{name}={one}": name for name, known in categories for one in known[1:]}
    return {name: made.get(name, getattr(recipe_of(name), "source", name)) for name in names}


def _by_name(given: Any, sources: Mapping[str, str]) -> dict[str, Any]:
    wanted = list(dict.fromkeys(sources.values()))
    if is_pandas(given) and given.ndim == 1 and (len(wanted) > 1 or _is_row_of(given, sources)):
        given = given.to_dict()
    parts = given if isinstance(given, list | tuple) else [given]
    if not any(
        isinstance(part, Mapping) or (is_pandas(part) and (part.ndim == 2 or len(wanted) > 1)) for part in parts
    ):
        is_unnamed = len(wanted) > 1 and wanted == [f"x{j}" for j in range(len(wanted))]
        if is_unnamed and np.shape(given)[-1:] == (len(wanted),):
            return dict(zip(wanted, np.transpose(given), strict=True))
        return {wanted[0]: given}
    dated = [(DATE, part.index) for part in parts if is_pandas(part) and decimal_years(part.index) is not None]
    return {str(name): values for name, values in (*dated, *named_columns(given))}


def _is_row_of(given: "pd.Series", sources: Mapping[str, str]) -> bool:
    return set(sources) <= set(map(str, given.index))


def column_values(names: Sequence[str], categories: Categories, given: Any) -> Float[np.ndarray, "*points columns"]:
    """The named columns, from covariates by name or from the values of the only one."""
    sources = sources_of(names, categories)
    found = _by_name(given, sources)
    if not all(name in found or source in found for name, source in sources.items()):
        known = ", ".join(dict.fromkeys(sources.values()))
        raise ValueError(f"give a value for each covariate, as in {{name: value}}; they are {known}")
    for name, known_categories in categories:
        found |= indicators(found[name], name, known_categories) if name in found else {}
    columns = [as_floats(found[name], name) if name in found else _rebuilt(name, found) for name in names]
    shapes = {column.shape for column in columns} - {()}
    if len(shapes) > 1 or any(len(shape) > 1 or 0 in shape for shape in shapes):
        raise ValueError(f"each covariate must be a number, or a list as long as the others; got shapes {shapes}")
    for name in (name for name, column in zip(names, columns, strict=True) if not np.isfinite(column).all()):
        raise ValueError(
            f"the values of the covariate {sources[name]!r} must be finite; leave out any that are missing"
        )
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def _rebuilt(name: str, found: Mapping[str, Any]) -> np.ndarray:
    recipe = recipe_of(name)
    assert recipe is not None
    values = found[recipe.source]
    if isinstance(recipe, Harmonic) and decimal_years(values, text=True) is None:
        raise TypeError(f'a season is asked at dates, such as "2030-07-15", and not at numbers; got {values!r}')
    return recipe(as_floats(values, recipe.source))


def warn_if_unused(names: Sequence[str], categories: Categories, given: Any) -> None:
    """A table of rows may hold other columns, but a name that was typed is meant to count."""
    sources = sources_of(names, categories)
    typed = [str(name) for name, values in given.items() if not is_pandas(values)] if isinstance(given, Mapping) else []
    for name in (name for name in typed if name not in {*sources, *sources.values()}):
        warn(f"the fit has no covariate {name!r}, so its value changes nothing")


def warn_if_far(
    names: Sequence[str], categories: Categories, span: Float[np.ndarray, "2 columns"], values: np.ndarray
) -> None:
    """``span`` holds each column's least and greatest value in the fit."""
    far: dict[str, str] = {}
    columns = dict(zip(names, values.reshape(-1, len(names)).T, strict=True))
    for (name, source), (low, high) in zip(sources_of(names, categories).items(), span.T, strict=True):
        column, recipe = columns[name], recipe_of(name)
        if isinstance(recipe, SplineColumn) and not recipe.spline.periodic:
            # A spline reproduces a straight line, and so gives back the values that it was made from.
            basis = recipe.spline
            parts = [columns.get(str(SplineColumn(basis, j)), 0 * column) for j in range(basis.df)]
            low, high, recipe = basis.low, basis.high, None
            column = low + np.linspace(0, high - low, basis.df + 1)[1:] @ parts
        beyond = np.maximum(low - column, column - high)
        if beyond.max() > _FAR * (high - low):
            plain = f"= {column[beyond.argmax()]:g} is far outside the range that was fitted, {low:g} to {high:g}"
            far.setdefault(source, plain if recipe is None else "is far from the part of its cycle that was fitted")
    for source, fault in far.items():
        warn(f"the covariate {source!r} {fault}; the answer rests on the model's form, which the data cannot check")


def warn_if_apart(name: str, values: np.ndarray) -> None:
    """A code for a missing value, such as −999, would decide the slope alone."""
    if len(distinct := np.unique(values[~np.isnan(values)])) < _FEWEST_DISTINCT:
        return
    for end, nearest in (distinct[:2], distinct[:-3:-1]):
        if abs(end - nearest) > _APART * (distinct[-2] - distinct[1]):
            warn(
                f"the covariate {name!r} holds {end:g}, far from all its other values, and the slope rests on it; if "
                "it marks a missing value, make it NaN"
            )
