"""A name for a program that is the same in another process only if its machine code would be."""

import hashlib
import io
import os
import pickle
import platform
import sys
import time
import types
from contextlib import suppress
from functools import cache
from importlib import util
from pathlib import Path
from typing import Any

_PACKAGE, _IMPORTED = Path(__file__).parent.parent, time.time()
_LIBRARIES = ("jax", "jaxlib", "equinox", "numpyro", "optax", "numpy", "scipy")
_TRUSTED = {"jaxtremes", "builtins", "copyreg", "functools", "collections", *_LIBRARIES}
_PROCESSOR_FACTS = ("vendor_id", "model name", "flags", "Features", "CPU implementer", "CPU part", "isa", "cpu")


class _ForeignCode(Exception):
    """Code that could change while its name stays."""


def _name(code: Any) -> str:
    name = f"{code.__module__}:{code.__qualname__}"
    if str(code.__module__).partition(".")[0] not in _TRUSTED or "<" in name:
        raise _ForeignCode(name)
    return name


def _check_methods(cls: type) -> None:
    """A user may have replaced a method of one of our classes."""
    for base in (base for base in cls.__mro__ if base.__module__.startswith("jaxtremes.")):
        for name, member in vars(base).items():
            for wrapped in ("method", "fget", "__func__"):
                member = getattr(member, wrapped, member)
            if isinstance(member, types.FunctionType) and not name.startswith("__"):
                _name(member)


class _Describer(pickle.Pickler):
    def persistent_id(self, part: Any) -> str | None:
        if isinstance(part, type):
            _check_methods(part)
        return _name(part) if isinstance(part, type | types.FunctionType) else None


def _processor() -> str:
    with suppress(OSError), open("/proc/cpuinfo", encoding="utf-8", errors="replace") as file:
        first = file.read(2**14).partition("\n\n")[0].splitlines()
        return "\n".join(line for line in first if line.partition(":")[0].strip() in _PROCESSOR_FACTS)
    # Elsewhere the instruction set is not told, so code stays on the machine that made it.
    return f"{platform.processor()} {platform.node()}"


def _installed(library: str) -> list[str]:
    """Its version, without importing it or reading every package's metadata."""
    origin = Path(getattr(util.find_spec(library), "origin", None) or library)
    with suppress(OSError):
        return [*(path.name for path in origin.parent.parent.glob(f"{library}-*-info")), str(origin.stat().st_size)]
    return []


def source_is_as_imported() -> bool:
    """An edit while Python runs leaves the files and the code in memory apart."""
    try:
        return max((path.stat().st_mtime for path in _PACKAGE.rglob("*.py")), default=_IMPORTED) < _IMPORTED
    except OSError:
        return False


@cache
def _surroundings() -> bytes | None:
    if not source_is_as_imported():
        return None
    versions = list(map(_installed, _LIBRARIES))
    digest = hashlib.sha256(
        repr((sys.version, platform.machine(), _processor(), versions, os.environ.get("XLA_FLAGS"))).encode()
    )
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.relative_to(_PACKAGE).as_posix().encode() + path.read_bytes())
    return digest.digest()


def fingerprint(description: object) -> str | None:
    """None if it holds anything but plain values and the named functions and classes of jaxtremes and its libraries."""
    describer = _Describer(buffer := io.BytesIO(), protocol=5)
    describer.fast = True  # so that it does not matter which equal parts are one object
    try:
        describer.dump(description)
        surroundings = _surroundings()
    except (_ForeignCode, pickle.PicklingError, TypeError, AttributeError, ValueError, RecursionError, OSError):
        return None
    return None if surroundings is None else hashlib.sha256(surroundings + buffer.getvalue()).hexdigest()
