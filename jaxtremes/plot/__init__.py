"""Diagnostic plots. Each draws on the matplotlib axes ``ax``, or on a new figure, and returns the axes."""

import lazy_loader

# Matplotlib loads when something is drawn. The two modules in the stub are for the report, and are not public.
__getattr__, _, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("dependence", "reporting")]


def __dir__() -> list[str]:
    return __all__
