"""An xarray object as its user opened it, made ready to fit: its dates found, and what is no measurement missing."""

import re
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxtremes.core.extras import import_extra
from jaxtremes.core.warn import warn
from jaxtremes.core.wording import option, spelled
from jaxtremes.io.codes import find_codes
from jaxtremes.io.netcdf import LIMITS, check_whole, masked
from jaxtremes.io.netcdf_time import Labelled, dates_of, is_time, variables_along

if TYPE_CHECKING:
    import xarray

_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset"}
_SHORT_UNITS = re.compile(r"(second|minute|hour|day|week|month)s?\b", re.I)
_LONGEST_RECORD_YEARS = 2000


def time_dimension(data: Labelled, dim: Hashable) -> Hashable:
    """``dim`` may also name a coordinate, as in ``time(obs)``. "time" stands for the only dimension of time."""
    if dim in data.dims:
        return dim
    along = {other: variables_along(data, other) for other in data.dims}
    found = [other for other in along if dim in along[other]]
    if not found and dim == "time":
        found = [other for other in along if any(is_time(*item) for item in along[other].items())]
    if len(found) != 1:
        raise ValueError(f"the data have no dimension {dim!r}; the dimensions are {', '.join(map(str, data.dims))}")
    return found[0]


def dates_along(data: Labelled, dim: Hashable) -> pd.Index | None:
    for name, variable in variables_along(data, dim).items():
        if (dates := dates_of(name, variable)) is not None:
            # Beside annual maxima may stand the day of each, which is not their axis.
            is_yearly = len(dates) > 1 and (dates[-1] - dates[0]).days > 300 * (len(dates) - 1)
            return None if name != dim and is_yearly else dates
    return None


def check_rows_are_years(data: Labelled, dim: Hashable) -> None:
    """Rows with no dates are taken for annual maxima, unless something says that they are not."""
    cure = f"give the dimension dates, or give {option('per_year')}: the rows in a year, or 1 for annual maxima"
    for name, variable in variables_along(data, dim).items():
        units, is_number = str(variable.attrs.get("units", "")), variable.dtype.kind in "fiu"
        if not (name == dim or is_time(name, variable)) or variable.size < 2 or dates_of(name, variable) is not None:
            continue
        is_within_years = is_number and 0 < np.median(np.diff(variable.values)) < 0.9
        if is_within_years or variable.dtype.kind == "m" or _SHORT_UNITS.match(units):
            fault = f"the times in {name!r}{f' ({units})' * bool(units)} are neither dates nor whole years"
            raise ValueError(spelled(f"{fault}; {cure}"))
    if data.sizes[dim] > _LONGEST_RECORD_YEARS:
        warn(spelled(f"the {data.sizes[dim]:,} rows along {dim!r} have no dates, so each is taken as a year; {cure}"))


def measurements(data: "xarray.DataArray") -> "xarray.DataArray":
    """With NaN wherever the CF rules have a value missing."""
    if (source := Path(str(data.encoding.get("source", "")))).is_file():
        check_whole(source)
    if _PACKING & data.attrs.keys():
        decoded = import_extra("xarray", "grid").decode_cf(
            import_extra("xarray", "grid").Dataset({"values": data.variable}), decode_times=False, decode_coords=False
        )["values"]
        data = data.copy(deep=False, data=decoded.data)
        data.attrs, data.encoding = decoded.attrs, decoded.encoding
    found = data.copy(deep=False, data=masked(data.variable).data)
    # Arithmetic keeps attributes and drops the encoding, so these limits may be in units that the data have left.
    stated = [name for name in LIMITS if name in data.attrs]
    if stated and "dtype" not in data.encoding and (data.chunks or found.count() < data.count()):
        warn(
            f"values beyond the {' and '.join(stated)} of {data.name or 'the data'} are taken as missing; if it has "
            "been unpacked or its units have changed, delete that attribute"
        )
    return found


def blank_cell_codes(x: np.ndarray, keep: Sequence[float]) -> np.ndarray:
    """Make undeclared codes in the series x (cells, n) NaN, as a table's reader would. Gives each cell's count."""
    # A code lies beyond the real values, so only a cell whose extreme would pass for one needs a closer look.
    ends = np.array([np.fmin.reduce(x, axis=1), np.fmax.reduce(x, axis=1)])
    alone = [code.value for code in find_codes(np.tile(np.unique(ends), (3, 1)), keep)]
    cells = np.flatnonzero(np.isin(ends, alone).any(axis=0) | ((ends[0] < 0) & (ends[0] == np.round(ends[0]))))
    counts = np.zeros(len(x), int)
    for value, verdict, columns in find_codes(x[cells].T, keep) if len(cells) else ():
        own, real = cells[columns], option("keep", [float(f"{value:.7g}")])
        if verdict == "missing":
            found = x[own] == value
            x[own] = np.where(found, np.nan, x[own])
            counts[own] += found.sum(axis=1)
            warn(spelled(f"{value:.7g} looks like a missing-value code, and is taken as missing; if real, give {real}"))
        elif verdict == "odd" and value < 0:
            warn(spelled(f"{value:.7g} may be a missing-value code, but is fitted; mask it, or confirm it with {real}"))
    return counts
