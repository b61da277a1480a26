"""xarray and polars objects as pandas ones, so that they keep their dates. Neither library is imported."""

import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def _is_a(data: object, library: str, *classes: str) -> bool:
    return library in sys.modules and isinstance(data, tuple(getattr(sys.modules[library], name) for name in classes))


def is_data_array(data: object) -> bool:
    return _is_a(data, "xarray", "DataArray")


def _from_xarray(data: Any, dated_only: bool) -> "pd.Series | pd.DataFrame | None":
    times = [
        name
        for name, coordinate in data.coords.items()
        if coordinate.ndim == 1
        and coordinate.size
        and (coordinate.dtype.kind == "M" or hasattr(coordinate.values[0], "calendar"))
    ]
    is_dataset = _is_a(data, "xarray", "Dataset")
    if not 0 < len(data.dims) <= (1 if is_dataset else 2):
        return None
    # Of a table's other dimension, a date that is no index only describes the columns.
    times = [name for name in times if name in data.dims or data[name].dims[0] == next(iter(data.dims))]
    if times:
        time = min(times, key=lambda name: name not in data.dims)
        data = data.swap_dims({data[time].dims[0]: time}).transpose(time, ...)
    elif dated_only:
        return None
    return data.reset_coords(drop=True).to_pandas()


def _from_polars(data: Any, dated_only: bool) -> "pd.DataFrame | None":
    import pandas as pd

    polars = sys.modules["polars"]
    time = next((column for column in data if column.dtype in (polars.Date, polars.Datetime)), None)
    if time is None and dated_only:
        return None
    frame = pd.DataFrame({column.name: column.to_numpy() for column in data})
    if time is None:
        return frame
    frame, zone = frame.set_index(time.name), getattr(time.dtype, "time_zone", None)
    return frame.tz_localize("UTC").tz_convert(zone) if zone else frame


def as_pandas(data: Any, *, dated_only: bool = True) -> Any:
    """A Series or DataFrame indexed by the object's dates. Anything else comes back as it is."""
    found = None
    if _is_a(data, "xarray", "DataArray", "Dataset"):
        found = _from_xarray(data, dated_only)
    elif _is_a(data, "polars", "DataFrame"):
        found = _from_polars(data, dated_only)
    return data if found is None else found
