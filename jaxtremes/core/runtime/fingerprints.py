"""A name for a program that is the same in another process only if its machine code would be."""

import hashlib
import io
import os
import pickle
import platform
import sys
import types
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import util
from operator import attrgetter
from pathlib import Path
from typing import Any

import jax
import jaxlib

import jaxtremes

_PACKAGE, _IMPORTED = Path(jaxtremes.__file__).parent, vars(jaxtremes)["_IMPORTED"]
_LIBRARIES = ("jax", "jaxlib", "equinox", "numpyro", "optax", "numpy", "scipy")
_TRUSTED = {"jaxtremes", "builtins", "copyreg", "functools", "collections", *_LIBRARIES}
_WRAPPED = ("__func__", "fget", "method", "__wrapped__")
_MOST_LAYERS = 16
_MADE_AT_RUN_TIME = 1 << 9  # Py_TPFLAGS_HEAPTYPE
_PROCESSOR_FACTS = ("vendor_id", "model name", "flags", "Features", "CPU implementer", "CPU part", "isa", "cpu")


class _ForeignCode(Exception):
    """Code that could change while its name stays."""


def _check_module(module: object) -> None:
    if str(module).partition(".")[0] not in _TRUSTED:
        raise _ForeignCode(module)


def _layers(code: Any) -> Iterator[Any]:
    """It, and all that it wraps."""
    for _ in range(_MOST_LAYERS):
        yield code
        if (code := next((getattr(code, inner) for inner in _WRAPPED if hasattr(code, inner)), None)) is None:
            return
    raise _ForeignCode(code)  # a mock has every attribute


def _check_author(code: Any) -> None:
    """``functools.wraps`` copies a function's module and name, but not its globals."""
    for layer in _layers(code):
        if isinstance(layer, types.FunctionType):
            _check_module(layer.__globals__.get("__name__"))


def _name(code: Any) -> str:
    """Only a name that leads back to it will do: a class made by ``exec``, for one, claims to be of ``builtins``."""
    _check_module(code.__module__)
    is_built_in = isinstance(code, type) and not code.__flags__ & _MADE_AT_RUN_TIME
    if not is_built_in:
        named = attrgetter(code.__qualname__)(sys.modules[code.__module__])
        if not any(layer is code for layer in _layers(named)):
            raise _ForeignCode(code)
    _check_author(code)
    return f"{code.__module__}:{code.__qualname__}"


def _check_methods(cls: type) -> None:
    """A user may have replaced a method of one of our classes."""
    for base in (base for base in cls.__mro__ if base.__module__.startswith("jaxtremes.")):
        for name, member in vars(base).items():
            if not name.startswith("__"):
                _check_author(member)


class _Describer(pickle.Pickler):
    def persistent_id(self, part: Any) -> str | None:
        if isinstance(part, type):
            _check_methods(part)
        if isinstance(part, type | types.FunctionType):
            return _name(part)
        if callable(part) and (module := getattr(part, "__module__", None)):
            _check_module(module)  # pickle gives only the name of a cached or a Cython function
        return None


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
        # An installer or a copy may keep a file's old mtime, but cannot keep its ctime.
        files = map(Path.stat, _PACKAGE.rglob("*.py"))
        return max((max(file.st_mtime, file.st_ctime) for file in files), default=_IMPORTED) < _IMPORTED
    except OSError:
        return False


@cache
def _surroundings() -> bytes | None:
    if not source_is_as_imported():
        return None
    # After an upgrade while Python runs, the compiler in memory is not the one that is installed.
    versions = [*map(_installed, _LIBRARIES), jax.__version__, jaxlib.__version__]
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
    except Exception:  # a user's object may refuse to be pickled with any error
        return None
    return None if surroundings is None else hashlib.sha256(surroundings + buffer.getvalue()).hexdigest()
