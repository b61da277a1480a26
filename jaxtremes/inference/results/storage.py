"""Saved results: a zip of NumPy arrays with a JSON description. Reading one never imports or runs anything.

The description names classes and their fields, so those names are part of the format: renaming one needs a new
``VERSION`` and a migration in ``read``.
"""

import dataclasses
import json
import os
import re
import zipfile
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxtremes.core.arrays import float_info
from jaxtremes.core.warn import warn
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.solution import Solution
from jaxtremes.models import families

FORMAT, VERSION = "jaxtremes", 1


def _name(cls: type) -> str:
    """Our own classes go by bare name, so that they can move between modules."""
    return cls.__name__ if cls.__module__.startswith("jaxtremes.") else f"{cls.__module__}:{cls.__qualname__}"


def _encode(node: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(node, jax.Array | np.ndarray):
        arrays[key := f"array{len(arrays)}"] = np.asarray(node)
        return {"array": key}
    if isinstance(node, eqx.Module | Solution | Settings):
        names = node._fields if isinstance(node, tuple) else [field.name for field in dataclasses.fields(node)]
        return {"class": _name(type(node)), "fields": {name: _encode(getattr(node, name), arrays) for name in names}}
    if isinstance(node, tuple | list):
        return {"tuple" if isinstance(node, tuple) else "list": [_encode(item, arrays) for item in node]}
    if isinstance(node, np.generic):
        node = node.item()
    if node is None or isinstance(node, bool | int | float | str):
        return node
    raise TypeError(f"cannot save {node!r}: names and model fields must be numbers, text, arrays or tuples of them")


def write(path: str | os.PathLike[str], result: Any) -> None:
    arrays: dict[str, Any] = {}
    header = json.dumps({"format": FORMAT, "version": VERSION, "content": _encode(result, arrays)})
    # Written beside its target and then renamed, so that a failure never spoils an earlier file.
    partial = Path(path).with_name(f".{Path(path).name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            np.savez_compressed(file, header=np.frombuffer(header.encode(), np.uint8), **arrays)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _find(name: str, results: tuple[type, ...]) -> type:
    known = {_name(cls): cls for cls in (*families.defined(), Solution, Settings, *results)}
    # A user's class may have moved, as from a script to a module.
    moved = [cls for key, cls in known.items() if ":" in name and key.endswith(":" + name.split(":")[1])]
    if name not in known and len(moved) != 1:
        raise ValueError(f"the file holds a model of class {name}; define or import that class before loading it")
    return known.get(name) or moved[0]


def _decode(node: Any, arrays: Any, results: tuple[type, ...]) -> Any:
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return jnp.asarray(arrays[node["array"]])
    if "class" not in node:
        items = [_decode(item, arrays, results) for item in node["tuple" if "tuple" in node else "list"]]
        return tuple(items) if "tuple" in node else items
    cls: Any = _find(node["class"], results)
    fields = {name: _decode(value, arrays, results) for name, value in node["fields"].items()}
    if hasattr(cls, "_fields"):
        return cls(**fields)
    for name in (field.name for field in dataclasses.fields(cls) if "on_host" in field.metadata):
        if fields.get(name) is not None:
            fields[name] = arrays[node["fields"][name]["array"]]
    # A field that is marked as added is absent from older files.
    fields = {field.name: field.default for field in dataclasses.fields(cls) if "added" in field.metadata} | fields
    if set(fields) != (expected := {field.name for field in dataclasses.fields(cls)}):
        raise ValueError(
            f"the saved {cls.__name__} has the fields {sorted(fields)}, but the class has {sorted(expected)}"
        )
    # Not through the constructor: a batch, or a fit that failed, is no valid single model.
    module: Any = object.__new__(cls)
    for name, value in fields.items():
        object.__setattr__(module, name, value)
    return module


def read(path: str | os.PathLike[str], results: tuple[type, ...]) -> Any:
    with open(path, "rb") as file:
        try:
            # NumPy trusts an array's header before the checksum is reached, so the checksums come first.
            if zipfile.ZipFile(file).testzip() is not None:
                raise zipfile.BadZipFile
            arrays = dict(np.lib.npyio.NpzFile(file, allow_pickle=False))
            header = json.loads(arrays["header"].tobytes())
            version = header["version"] if header["format"] == FORMAT else None
            if not set(re.findall(r'"array": "(array\d+)"', json.dumps(header))) <= arrays.keys():
                version = None
        except MemoryError:
            raise
        except Exception:  # zipfile, zlib and NumPy each have their own for a broken file
            version = None
    if not isinstance(version, int):
        raise ValueError(f"{path} is not a file saved by jaxtremes, or it is damaged")
    if version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, but this release reads up to {VERSION}; upgrade jaxtremes"
        )
    if float_info().bits < 64 and any(array.dtype == np.float64 and array.ndim for array in arrays.values()):
        warn(
            f"{path} was fitted in float64, and is rounded to float32, which can change its answers; to keep them, "
            'call jax.config.update("jax_enable_x64", True) before loading'
        )
    return _decode(header["content"], arrays, results)
