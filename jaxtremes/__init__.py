"""Multivariate extreme-value statistics in JAX. The public names are listed in ``__init__.pyi``."""

import time as _time

import lazy_loader

# Compiled code is kept only while the files are older than this.
_IMPORTED = _time.time()

# Names load on first use, so that the command line starts without importing JAX.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    value = _load(name)
    # Reading a file needs no JAX.
    if callable(value) and not isinstance(value, type) and not value.__module__.startswith("jaxtremes.io."):
        from jaxtremes.core.runtime.jax_settings import entry_point

        value = entry_point(value)
        value.__module__ = __name__  # where pickle finds it
    globals()[name] = value
    return value
