"""Finding families by name. The one list of them is the package's own, in ``__init__.pyi``."""

import importlib
import pkgutil
from collections.abc import Iterator
from functools import cache

from jaxtremes import models
from jaxtremes.parameters.declared import Parametric


@cache
def _define_ours() -> None:
    for module in pkgutil.walk_packages(models.__path__, f"{models.__name__}."):
        importlib.import_module(module.name)


def _subclasses(cls: type[Parametric]) -> Iterator[type[Parametric]]:
    for child in cls.__subclasses__():
        yield child
        yield from _subclasses(child)


def defined() -> list[type[Parametric]]:
    """Every class with declared parameters: all of ours, and those of the user's that have been imported."""
    _define_ours()
    return list(_subclasses(Parametric))
