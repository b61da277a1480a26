"""Covariates that the cells share, matched to the rows that are fitted, and the values at which maps are made."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtremes.core.extras import import_extra
from jaxtremes.core.wording import option, spelled
from jaxtremes.grid.dataset import Axes, Coordinate
from jaxtremes.grid.preparing import dates_along
from jaxtremes.grid.years import Years
from jaxtremes.margins.covariates.matching import at_rows

if TYPE_CHECKING:
    import xarray

Columns = dict[str, np.ndarray]
AT_ATTRIBUTES = {"long_name": "the covariate's value at which the parameters and levels hold"}


class Trend(NamedTuple):
    """``covariates`` for ``fit_batch``, and each covariate's value, or values (points,), ``at`` which to answer."""

    covariates: dict[str, Any]
    at: Columns

    @property
    def moves_threshold(self) -> bool:
        return "threshold" in self.covariates

    def dims(self) -> tuple[str, ...]:
        """Several points lie along the only covariate, or else along "at"."""
        first = next(iter(self.at))
        return () if self.at[first].ndim == 0 else (first if len(self.at) == 1 else "at",)

    def axes(self) -> Axes:
        return {name: Coordinate(self.dims(), values, dict(AT_ATTRIBUTES)) for name, values in self.at.items()}

    def points(self) -> list[dict[str, float]]:
        return [dict(zip(self.at, point, strict=True)) for point in zip(*map(np.ravel, self.at.values()), strict=True)]


class Matcher(NamedTuple):
    """Finds covariates for the rows of ``data`` or, given ``maxima``, their mean in each of those years."""

    data: "xarray.DataArray | xarray.Dataset"
    dim: Hashable
    maxima: Years | None

    def columns(self, given: Any, known: Columns) -> Columns | None:
        """By name; None for a form that only ``fit_batch`` knows. One without a name is named apart from ``known``."""
        xarray = import_extra("xarray", "grid")
        labelled = str | xarray.DataArray | pd.Series | pd.DataFrame
        if isinstance(given, list | tuple) and given and all(isinstance(column, labelled) for column in given):
            found: Columns = {}
            for column in given:
                found |= self.columns(column, known | found) or {}
            return found
        if isinstance(given, Mapping | pd.DataFrame):
            if any(isinstance(values, pd.DataFrame) for _, values in given.items()):
                return None
            return {str(name): self._column(values, str(name)) for name, values in given.items()}
        if not isinstance(given, str | xarray.DataArray) and np.ndim(given) != 1:
            return None
        if (name := given if isinstance(given, str) else getattr(given, "name", None)) is not None:
            return {str(name): self._column(given, str(name))}
        values = self._column(given, unnamed := f"x{len(known)}")
        return {next((name for name in known if np.array_equal(known[name], values)), unnamed): values}

    def _labels(self) -> pd.Index | None:
        dates = dates_along(self.data, self.dim)
        return self.data.indexes.get(self.dim) if dates is None else dates

    def _named(self, name: str) -> "xarray.DataArray | np.ndarray":
        if name in getattr(self.data, "variables", self.data.coords):
            return self.data[name]
        if name == "year" and (dates := dates_along(self.data, self.dim)) is not None:
            return np.asarray(dates.year)
        raise ValueError(f'the data have no variable {name!r} to be a covariate; "year" is that of their dates, if any')

    def _column(self, given: Any, name: str) -> np.ndarray:
        given, labels = self._named(given) if isinstance(given, str) else given, None
        if isinstance(given, import_extra("xarray", "grid").DataArray):
            if given.ndim != 1 or (given.dims[0] != self.dim and given.dims[0] in self.data.dims):
                raise ValueError(
                    f"the covariate {name!r} runs along {given.dims}, but the cells share their covariates, which "
                    f"run along {self.dim!r} alone; take its mean over the rest"
                )
            labels = dates_along(given, given.dims[0])
            labels = given.indexes.get(given.dims[0]) if labels is None else labels
        elif isinstance(given, pd.Series) and not given.index.equals(pd.RangeIndex(len(given))):
            labels = given.index
        # A Series' values keep their categories.
        values, own = given.values if isinstance(given, pd.Series) else np.asarray(given), self._labels()
        if labels is not None and own is not None and not labels.equals(own):
            values = at_rows(pd.Series(values, labels), own, name)
        if self.maxima is None or len(values) != len(self.maxima.year):
            return values
        if values.dtype.kind not in "fiub":
            raise ValueError(f"the covariate {name!r} must hold numbers, whose mean in each year goes with its maximum")
        return self.maxima.means(values.astype(float))


def trend_of(covariates: Mapping[str, Any] | None, at: Any, matcher: Matcher, years: Years | None) -> Trend | None:
    if covariates is None:
        if at is not None:
            raise ValueError(spelled(f"{option('at')} gives values of covariates, so it needs {option('covariates')}"))
        return None
    if not isinstance(covariates, Mapping) or not covariates:
        raise ValueError('covariates must map parameters to their columns, as in {"loc": "year"}')
    matched, known = dict(covariates), Columns()
    for target, given in covariates.items():
        if (columns := matcher.columns(given, known)) is not None:
            known, matched[target] = known | columns, columns
    if at is None:
        at = _latest(known, None if matcher.maxima or not (years and years.has_several_rows()) else years)
    return Trend(matched, _checked_points(at, known))


def _latest(known: Columns, years: Years | None) -> dict[str, float]:
    """The last value of each, unless within ``years`` it goes round with the seasons."""
    if not known:
        raise ValueError(spelled(f"give {option('at')}: the covariates' values at which to make the maps"))
    for name, values in known.items():
        if years and values.dtype.kind in "fiu" and len(values) == len(years.year):
            within = np.nanvar(values - years.means(values.astype(float))[years.year])
            if within > np.nanvar(values) / 4:
                fault = f"the covariate {name!r} varies within the year, so its last value stands for no year"
                raise ValueError(spelled(f"{fault}; give {option('at')}"))
    return {name: pd.Series(values).ffill().iloc[-1] for name, values in known.items()}


def _checked_points(at: Any, known: Columns) -> Columns:
    if not isinstance(at, Mapping | pd.DataFrame):
        if len(known) != 1:
            raise ValueError(f"give at as {{name: value}}, for each of {', '.join(known) or 'the covariates'}")
        at = dict.fromkeys(known, at)
    points = {str(name): np.asarray(values) for name, values in at.items()}
    shapes = {values.shape for values in points.values()} - {()}
    if not points or len(shapes) > 1 or any(len(shape) > 1 or 0 in shape for shape in shapes):
        raise ValueError(f"at must give each covariate a number, or a list as long as the others; got {at}")
    return {name: np.broadcast_to(values, max(shapes, default=())).copy() for name, values in points.items()}
