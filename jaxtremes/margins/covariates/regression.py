"""A model whose parameters follow covariates, and those covariates as the user gives them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxtremes.core.arrays import backend, is_concrete
from jaxtremes.core.types import AnyArray
from jaxtremes.core.warn import warn
from jaxtremes.margins.covariates.bases import THRESHOLD, THRESHOLD_RATE, Terms
from jaxtremes.margins.covariates.columns import (
    Categories,
    aligned,
    as_floats,
    categories_of,
    column_values,
    indicators,
    named_columns,
    sources_of,
    warn_if_apart,
    warn_if_far,
    warn_if_unused,
)
from jaxtremes.margins.covariates.trends import Thresholds, Trends
from jaxtremes.parameters.declared import Parametric, added

if TYPE_CHECKING:
    import pandas as pd

DEPENDENCE = "dependence"
TARGETS = ("loc", "rate", "scale", "shape", THRESHOLD, DEPENDENCE)
# What is linear in the covariates, and which of a margin's three predictors it is.
LINKS = {"loc": "loc", THRESHOLD_RATE: "logit_rate", "rate": "logit_rate", "scale": "log_scale", "shape": "shape"}
PREDICTORS = {"loc": 0, THRESHOLD_RATE: 0, "rate": 0, "scale": 1, "shape": 2}


class _Based(Parametric):
    """It puts ``base`` first among a regression's fields."""

    base: Any


class Regression(Trends, _Based):
    """The model is ``base`` where the covariates are at their ``centre``.

    Each of ``terms`` names a parameter and a covariate, and has an entry in ``slopes`` and in ``centre``. The location,
    the log of the scale, the shape and the logit of a GPD's exceedance rate are linear in the covariates. So are the
    free ``coordinates`` of a dependence model, each with a column of ``slopes``; those of its columns' tails are in
    ``margins``. ``thresholds`` has the slopes of any that vary.
    """

    margins: Trends | None = added()
    thresholds: Thresholds | None = added()
    coordinates: tuple[str, ...] = added((), static=True)
    # The dependence parameters that were not estimated, and what the covariates were like in the fit.
    _held: tuple[str, ...] = added((), static=True)
    _categories: Categories = added((), static=True)
    _span: Float[Array, "2 columns"] | None = added()

    def _parts(self) -> list[Trends]:
        return [part for part in (self.margins, self.thresholds, self) if part is not None]

    def _names(self) -> tuple[str, ...]:
        return column_names(tuple(term for part in self._parts() for term in part.terms))

    def _sources(self) -> dict[str, str]:
        return sources_of(self._names(), self._categories)

    def _values(self, given: Any, warns: bool = True) -> Float[np.ndarray, "*points columns"]:
        """The columns of ``_names`` for a user's values of the covariates."""
        names = self._names()
        values = column_values(names, self._categories, given)
        if warns:
            warn_if_unused(names, self._categories, given)
        if warns and self._span is not None and self._span.size and is_concrete(self._span):
            warn_if_far(names, self._categories, np.asarray(self._span).reshape(-1, 2, len(names))[0], values)
        return values


class Mixture(Parametric):
    """Points (m, columns) among a regression's covariates, each with its share of the time.

    ``in_turn`` says that an event's probability is to be the one that, in every row, gives the same chance of none.
    """

    values: Float[Array, "m columns"]
    shares: Float[Array, " m"]
    in_turn: bool = eqx.field(static=True, default=False)


def column_names(terms: Terms) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for _, name in terms))


class Covariates(NamedTuple):
    """A column of ``values`` (n, terms) for each term. Each fit of a batch of resamples has its ``rows`` of them."""

    terms: Terms
    values: np.ndarray
    categories: Categories = ()
    rows: Int[np.ndarray, "batch m"] | None = None

    def of_slab(self, slab: slice) -> "Covariates":
        return self if self.rows is None else self._replace(rows=self.rows[slab])

    def masked(self, x: Float[AnyArray, "*batch n d"]) -> Any:
        """The data with NaN in each row that lacks a covariate."""
        missing = np.isnan(self.values).any(axis=1, keepdims=True)
        return backend(x).where(missing, np.nan, x) if self.rows is None and missing.any() else x


def known_rows(x: Float[AnyArray, "*batch n d"], covariates: Covariates | None) -> tuple[Any, int]:
    """The data without the rows that lack a covariate, and how many of those held a value, which is said aloud."""
    if covariates is None or (kept := covariates.masked(x)) is x:
        return x, 0
    missing = np.isnan(covariates.values)
    if is_concrete(x):
        missing &= ~np.isnan(x).reshape(-1, *x.shape[-2:]).all(axis=(0, 2)).reshape(-1, 1)
    if count := int(missing.any(axis=1).sum()):
        sources = sources_of(column_names(covariates.terms), covariates.categories)
        names = dict.fromkeys(repr(sources[covariates.terms[j][1]]) for j in np.flatnonzero(missing.any(axis=0)))
        warn(f"the covariate {' or '.join(names)} is missing in {count} of the rows with data, which are left out")
    return kept, count


def as_covariates(covariates: Any, row_labels: "pd.Index | None", rows: int) -> Covariates | None:
    """From {parameter: columns}. Columns with no name become x0, x1, ..., and equal ones share theirs."""
    if covariates is None or isinstance(covariates, Covariates):
        return covariates
    if not isinstance(covariates, Mapping) or not covariates or not set(covariates) <= set(TARGETS):
        raise ValueError(f'covariates must map some of {", ".join(TARGETS)} to their columns, as in {{"loc": year}}')
    terms, known, columns, categories = (
        [],
        dict[str, np.ndarray](),
        dict[str, np.ndarray](),
        dict[str, tuple[str, ...]](),
    )
    for target in (target for target in TARGETS if target in covariates):
        if not (named := named_columns(covariates[target])):
            raise ValueError(f"covariates gives {target} no columns; leave it out")
        for given, values in named:
            name = f"x{len(known)}" if given is None else str(given)
            values = aligned(values, name, row_labels, rows)
            levels = categories_of(values, name)
            made = [as_floats(values, name)] if levels is None else list(indicators(values, name, levels).values())
            if np.isinf(made).any():
                raise ValueError(f"the covariate {name!r} is infinite in row {np.argmax(np.isinf(made[0]))}")
            if levels is None and name not in known:
                warn_if_apart(name, made[0])
            equal = [other for other, seen in known.items() if np.array_equal(seen, made, equal_nan=True)]
            name = equal[0] if given is None and equal else name
            if name in known and name not in equal:
                raise ValueError(f"two different covariates are named {name!r}; name them, as in {{name: values}}")
            known[name], names = np.array(made), [name]
            if levels is not None:
                names = [f"{name}={level}" for level in categories.setdefault(name, levels)[1:]]
            columns |= dict(zip(names, made, strict=True))
            terms += [(target, name) for name in names]
    # The rate follows a threshold's columns. Its slopes come out near 0, and their errors are the threshold's.
    implied = [name for target, name in terms if target == THRESHOLD]
    terms = [(THRESHOLD_RATE, name) for name in implied] + [t for t in terms if t[0] != "rate" or t[1] not in implied]
    return Covariates(tuple(terms), np.column_stack([columns[name] for _, name in terms]), tuple(categories.items()))


def whitened(covariates: Covariates, among: str = "") -> tuple[np.ndarray, np.ndarray]:
    """The centre, and the matrix that takes each parameter's centred covariates to uncorrelated ones of variance 1.

    ``among`` says which rows these are, if they are not all.
    """
    known = covariates.values[~np.isnan(covariates.values).any(axis=1)]
    size, groups = len(covariates.terms), np.array([LINKS.get(target, target) for target, _ in covariates.terms])
    if len(known) <= size:
        raise ValueError(f"{size} covariates need more than the {len(known)} rows in which all are known")
    centre, matrix = known.mean(axis=0), np.zeros((size, size))
    for group in dict.fromkeys(groups):
        own = np.flatnonzero(groups == group)
        factor = np.linalg.qr((known - centre)[:, own] / np.sqrt(len(known)), "r")
        for j in own[np.abs(np.diagonal(factor)) <= 1e-12 * np.abs(known[:, own]).max(axis=0)]:
            target, name = covariates.terms[j]
            raise ValueError(
                f"the covariate {name!r} of {THRESHOLD if target == THRESHOLD_RATE else target} is constant, or "
                f"follows from those before it{among}; leave it out, since there is always an intercept"
            )
        # Float32's rounding leaves this much of a column that follows from the others.
        for j in own[np.abs(np.diagonal(factor)) <= 1e-7 * np.abs(known[:, own]).max(axis=0)][:1]:
            warn(
                f"the covariate {covariates.terms[j][1]!r} follows from those before it{among} in all but its last "
                "digits, so their slopes may mean nothing; leave it out or, if it is a power, centre it first"
            )
        matrix[np.ix_(own, own)] = np.linalg.inv(factor)
    return centre, matrix
