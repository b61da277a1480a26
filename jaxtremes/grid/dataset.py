"""The results of a grid's cells as a Dataset, with CF attributes."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxtremes.core.extras import import_extra
from jaxtremes.core.status import Status
from jaxtremes.grid.chunk_fits import LEVELS, Plan
from jaxtremes.inference.options import is_a
from jaxtremes.margins.distributions import GEV

if TYPE_CHECKING:
    import xarray

FIELD = "__field__"
_IN_DATA_UNITS = {
    "loc": "location",
    "scale": "scale",
    "loc_stderr": "standard error of the location",
    "scale_stderr": "standard error of the scale",
    "threshold": "threshold",
    "mean": "mean of the observed values",
    "return_level": "return level",
    "return_level_lower": "lower end of the return level's interval",
    "return_level_upper": "upper end of the return level's interval",
}
_RATIOS = {
    "shape": "shape, positive for a heavy tail",
    "shape_stderr": "standard error of the shape",
    "rate": "share of the observed values that exceed the threshold",
    "log_likelihood": "maximum of the log likelihood",
    "rows_per_year": "rows in a year, or in its season, without gaps",
}
_COUNTS = {
    "observed": "values observed",
    "missing": "values missing",
    "coded": "values taken as missing because they look like a code",
    "zeros": "maxima of 0, which are a point mass beside the fitted law",
    "exceedances": "values above the threshold",
    "years": "annual maxima fitted",
    "incomplete_years": "years left out as incomplete",
}
_GEV_LEVEL = "Exceeded by a block's maximum with probability 1/(period * blocks a year); a block is a year by default."
_GPD_LEVEL = (
    "Exceeded by one row a period, on average. Peaks are not declustered: an event that lasts several rows counts "
    "several times, so separate events above this level are rarer than one a period."
)


def as_dataset(found: "xarray.DataArray", data: "xarray.DataArray", plan: Plan) -> "xarray.Dataset":
    """Name the entries along ``FIELD`` of the results ``found`` for the DataArray ``data``."""
    xarray = import_extra("xarray", "grid")
    fields, periods = plan.fields(), len(plan.periods)
    for name in {*fields, *LEVELS, "period"} & {*found.coords, *found.dims}:
        raise ValueError(f"the data's coordinate {name!r} has the name of a result; rename it")
    variables = {name: found.variable.isel({FIELD: i}) for i, name in enumerate(fields)}
    for name, start in zip(LEVELS, range(len(fields), plan.width(), periods), strict=True):
        levels = found.variable.isel({FIELD: slice(start, start + periods)}).transpose(FIELD, ...)
        variables[name] = xarray.Variable(("period", *levels.dims[1:]), levels.data)

    for name, variable in variables.items():
        dtype = np.int8 if name == "status" else np.int32 if name in _COUNTS else float if plan.x64 else np.float32
        variables[name] = xarray.Variable(variable.dims, variable.data.astype(dtype), _attributes(name, data, plan))
    period = xarray.Variable("period", plan.periods, {"long_name": "return period", "units": "year"})
    return xarray.Dataset(variables, found.coords).assign_coords(period=period)


def _attributes(name: str, data: "xarray.DataArray", plan: Plan) -> dict[str, Any]:
    mapping = (data.encoding | data.attrs).get("grid_mapping")
    attributes = {"grid_mapping": mapping} if mapping else {}
    if name == "status":
        meanings = " ".join(status.name.lower() for status in Status)
        flags = {"flag_values": np.array(list(Status), np.int8), "flag_meanings": meanings}
        return attributes | {"long_name": "how the fit ended"} | flags
    attributes["long_name"] = (_IN_DATA_UNITS | _RATIOS | _COUNTS)[name]
    if units := data.attrs.get("units") if name in _IN_DATA_UNITS else "1":
        attributes["units"] = units
    if name == "return_level":
        attributes["comment"] = _GEV_LEVEL if is_a(plan.model, GEV) else _GPD_LEVEL
    return attributes
