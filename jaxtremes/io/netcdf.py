"""NetCDF by the CF rules that xarray leaves out: valid ranges, default fills, and files that were cut short."""

import math
from os import PathLike
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from jaxtremes.core.extras import import_extra
from jaxtremes.io.netcdf_time import with_dates

if TYPE_CHECKING:
    import xarray

LIMITS = ("valid_range", "valid_min", "valid_max")
_FLOAT_FILL = 9.969209968386869e36
# What a cell holds until it is written. Bytes have none, since all their values may be needed.
_INTEGER_FILLS = {"i2": 1 - 2**15, "u2": 2**16 - 1, "i4": 1 - 2**31, "u4": 2**32 - 1, "i8": 2 - 2**63, "u8": 2**64 - 2}
_TYPE_BYTES = dict(enumerate([1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8], start=1))


def _classic_length(file: IO[bytes], version: int) -> int:
    """The bytes that the header of a NetCDF-3 file promises."""

    def number(size: int = 8 if version == 5 else 4) -> int:
        if len(raw := file.read(size)) < size:
            raise EOFError
        return int.from_bytes(raw)

    def entries() -> range:
        number(4)
        return range(number())

    def skip(item_bytes: int = 1) -> None:
        file.seek(-(-number() * item_bytes // 4) * 4, 1)

    def skip_attributes() -> None:
        for _ in entries():
            skip()
            skip(_TYPE_BYTES[number(4)])

    records, lengths, fixed, recorded = number(), [], [0], []
    for _ in entries():
        skip()
        lengths.append(number())
    skip_attributes()
    for _ in entries():
        skip()
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size = _TYPE_BYTES[number(4)] * math.prod(filter(None, shape))
        number()
        start = number(4 if version == 1 else 8)
        if shape[:1] == [0]:
            recorded.append((start, size))
        else:
            fixed.append(start + size)
    if records in (0, 2**32 - 1, 2**64 - 1):  # all ones: a stream, whose length is the file's
        return max(fixed)
    stride = recorded[0][1] if len(recorded) == 1 else sum(-(-size // 4) * 4 for _, size in recorded)
    return max(fixed + [start + (records - 1) * stride + size for start, size in recorded])


def check_whole(path: Path) -> None:
    """Refuse a NetCDF-3 file that was cut short, whose lost part the library would read as zeros."""
    with path.open("rb") as file:
        if (magic := file.read(4)) not in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
            return
        try:
            promised = _classic_length(file, magic[3])
        except (EOFError, LookupError, OSError, OverflowError, ValueError):
            raise ValueError(f"{path} cannot be read as NetCDF: its header is cut short or damaged") from None
    if (size := path.stat().st_size) < promised:
        raise ValueError(f"{path} is cut short: it has {size:,} of its {promised:,} bytes; copy or download it again")


def _unpacked(stored: Any, variable: "xarray.Variable") -> np.ndarray:
    """By xarray's own steps, so that a value equals its limit to the last bit."""
    values, encoding = np.array(stored, ndmin=1), variable.encoding
    if str(encoding.get("_Unsigned")).lower() == "true" and values.dtype.kind == "i":
        values = values.astype(f"u{np.dtype(encoding['dtype']).itemsize}")
    values = values.astype(variable.dtype if variable.dtype.kind == "f" else float)
    values *= encoding.get("scale_factor", 1)
    values += encoding.get("add_offset", 0)
    return values


def valid_limits(variable: "xarray.Variable") -> tuple[float, float]:
    """The least and the largest valid value, in the units of the unpacked data."""
    stored, limits = np.dtype(variable.encoding.get("dtype", variable.dtype)), [-np.inf, np.inf]
    for name, sides in zip(LIMITS, ([0, 1], [0], [1]), strict=True):
        given = np.ravel(variable.attrs.get(name, []))
        if given.dtype.kind not in "iuf" or len(given) != len(sides):
            continue
        # Limits are of the packed numbers, but many files give packed integers limits in floats, which are not.
        if stored.kind == "f" or given.dtype.kind != "f":
            given = _unpacked(given, variable)
            sides = [1 - side for side in sides] if variable.encoding.get("scale_factor", 1) < 0 else sides
        for side, limit in zip(sides, given, strict=True):
            limits[side] = limit
    return (limits[0], limits[1]) if limits[0] < limits[1] else (-np.inf, np.inf)


def masked(variable: "xarray.Variable") -> "xarray.Variable":
    """A decoded variable with NaN for what is outside its valid range or was never written; lazy if it is in Dask."""
    stored, (low, high) = np.dtype(variable.encoding.get("dtype", variable.dtype)), valid_limits(variable)
    fill = _FLOAT_FILL if stored.kind == "f" and stored.itemsize > 2 else _INTEGER_FILLS.get(stored.str[1:])
    faults = [variable.data < low, variable.data > high] if np.isfinite([low, high]).any() else []
    is_from_file = "dtype" in variable.encoding
    if fill is not None and is_from_file and not variable.encoding.keys() & {"_FillValue", "_Unsigned"}:
        with np.errstate(over="ignore"):
            faults.append(variable.data == _unpacked(fill, variable)[0])
    if not faults:
        return variable
    return variable.copy(deep=False, data=np.where(sum(faults[1:], faults[0]), np.nan, variable.data))


def _in_chunks(variable: "xarray.Variable") -> "xarray.Variable":
    """In Dask chunks that are made of its stored ones."""
    stored = tuple(variable.encoding.get("preferred_chunks", {}).get(dim, size) for dim, size in variable.sizes.items())
    chunks = import_extra("dask.array.core", "grid").normalize_chunks(
        "auto", variable.shape, dtype=variable.dtype, previous_chunks=stored
    )
    return variable.chunk(dict(zip(variable.dims, chunks, strict=True)))


def described_by(variable: "xarray.Variable") -> set[str]:
    """The names of a variable's cell bounds and map projection. CF's long form is "crs: x y"."""
    given = variable.encoding | variable.attrs
    words = [word for key in ("bounds", "climatology", "grid_mapping") for word in str(given.get(key, "")).split()]
    return {word.rstrip(":") for word in words}


def open_dataset(path: str | PathLike[str]) -> "xarray.Dataset":
    """A local NetCDF file, or a folder that is a Zarr store. Its measurements are lazy, and NaN where CF has them
    missing. A dimension of time is indexed by its dates, and durations stay numbers."""
    path = Path(path).expanduser().resolve()  # the library would fetch a URL
    engine, options = ("zarr", {"consolidated": False}) if path.is_dir() else ("netcdf4", {})
    if not path.is_dir():
        check_whole(path)
    for module in ("cftime", "zarr" if path.is_dir() else "netCDF4"):
        import_extra(module, "grid")
    xarray = import_extra("xarray", "grid")
    try:
        opened = xarray.open_dataset(path, engine=engine, decode_times=False, decode_timedelta=False, **options)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error).splitlines()[0]
        raise ValueError(f"{path} cannot be read as NetCDF or Zarr ({reason})") from None
    dataset = with_dates(opened)
    described = set().union(*map(described_by, dataset.variables.values()))
    measured = {
        name: masked(_in_chunks(array.variable))
        for name, array in dataset.data_vars.items()
        if array.dtype.kind in "fiu" and array.size > 1 and name not in described and "cf_role" not in array.attrs
    }
    dataset = dataset.assign(measured)
    dataset.set_close(opened.close)
    return dataset
