"""Libraries that only an extra installs."""

from importlib import import_module
from typing import Any


def import_extra(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f'this needs {module}; in the folder of jaxtremes, run pip install ".[{extra}]"', name=module
        ) from error
