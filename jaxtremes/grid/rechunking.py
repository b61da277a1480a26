"""Rechunking a Dask array (..., n) into whole series, in bounded memory.

If it is chunked along its last axis, the first whole series needs every chunk. A cluster spills those to disk, but a
local scheduler would hold them all. There each new chunk reads the input for itself, or from a copy on disk.
"""

import math
import os
from collections.abc import Iterator
from functools import partial
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from jaxtremes.core.extras import import_extra

if TYPE_CHECKING:
    import dask.array

_MOST_CELLS, _MOST_READINGS, _STRIP_VALUES = 2**15, 3, 2**22


def whole_series(x: "dask.array.Array") -> "dask.array.Array":
    """The array with its last axis in one chunk, and no chunk above Dask's ``array.chunk-size``."""
    on_cluster = import_extra("dask.config", "grid").get("scheduler", None) in ("dask.distributed", "distributed")
    if not on_cluster and _readings(x) > 1:
        x = _read_by_chunk(x, x)
    return x.rechunk(_whole_chunks(x, _MOST_CELLS))


def through_disk(x: "dask.array.Array", file: IO[bytes]) -> "dask.array.Array":
    """Where ``whole_series`` would read the input many times, copy it to a scratch file now, and read that instead."""
    if _readings(x) <= _MOST_READINGS:
        return x
    file.truncate(x.nbytes)
    if hasattr(os, "posix_fallocate"):  # so that a full disk is an error, and not a crash
        os.posix_fallocate(file.fileno(), 0, x.nbytes)
    scratch = _Scratch(file, x)
    x.store(scratch, lock=False)
    return _read_by_chunk(scratch, x)


class _Scratch:
    """An array in a file, last axis slowest. Each strip of it is mapped anew, so that few pages are ever resident."""

    def __init__(self, file: IO[bytes], like: "dask.array.Array") -> None:
        self._file, self._dtype, self._shape = file, like.dtype, like.shape

    def _strips(self, where: tuple[slice, ...]) -> Iterator[tuple[slice, np.ndarray]]:
        *cells, rows = self._shape
        step, (first, stop, _) = max(_STRIP_VALUES // math.prod(cells), 1), where[-1].indices(rows)
        for start in range(first, stop, step):
            mapped = np.moveaxis(np.memmap(self._file, self._dtype, "r+", shape=(rows, *cells)), 0, -1)
            yield slice(start - first, start - first + step), mapped[*where[:-1], start : min(start + step, stop)]

    def __getitem__(self, where: tuple[slice, ...]) -> np.ndarray:
        values = np.empty([part.stop - part.start for part in where], self._dtype)
        for rows, strip in self._strips(where):
            values[..., rows] = strip
        return values

    def __setitem__(self, where: tuple[slice, ...], values: np.ndarray) -> None:
        for rows, strip in self._strips(where):
            strip[...] = values[..., rows]


def _whole_chunks(x: "dask.array.Array", most_cells: float = math.inf) -> tuple[tuple[int, ...], ...]:
    """The chunks of x with the last axis whole, and the others split, from the first on, until small enough."""
    dask = import_extra("dask", "grid")
    limit = dask.utils.parse_bytes(dask.config.get("array.chunk-size"))
    chunks, cells = list(x.chunks[:-1]), int(min(limit // (x.shape[-1] * x.itemsize), most_cells))
    for axis in range(len(chunks)):
        most = max(cells // math.prod(max(sizes) for sizes in chunks[axis + 1 :]), 1)
        chunks[axis] = tuple(min(most, size - start) for size in chunks[axis] for start in range(0, size, most))
    return (*chunks, x.shape[-1:])


def _readings(x: "dask.array.Array") -> float:
    """Into how many chunks of whole series each chunk of x goes."""
    return 1 if x.numblocks[-1] == 1 else math.prod(map(len, _whole_chunks(x))) / math.prod(x.numblocks[:-1])


def _read_by_chunk(source: "dask.array.Array | _Scratch", like: "dask.array.Array") -> "dask.array.Array":
    array = import_extra("dask.array", "grid")
    meta = np.empty((0,) * like.ndim, like.dtype)
    name = f"whole-series-{type(source).__name__}-{like.name}-{hash(chunks := _whole_chunks(like))}"
    return array.map_blocks(partial(_read, source), name=name, chunks=chunks, dtype=like.dtype, meta=meta)


def _read(source: "dask.array.Array | _Scratch", block_info: Any) -> np.ndarray:
    part = source[tuple(slice(*ends) for ends in block_info[None]["array-location"])]
    return part if isinstance(part, np.ndarray) else part.compute(scheduler="synchronous")
