"""Numbers, lists and options, as a sentence or a table shows them."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_MOST_LISTED = 6
_QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_VALUE = rf"(?:{_QUOTED}|[\w.,+-]+)"
_SEVERAL = rf"[\[{{]{_VALUE}(?:[,:]? {_VALUE})*[\]}}]"
_OPTION = re.compile(rf"\b([a-z_]+=(?:{_VALUE}|{_SEVERAL})?) \((--[a-z-]+(?:[ =]{_VALUE})?)\)")
_AS_FLAGS = ContextVar("as_flags", default=False)


def option(name: str, value: object = ...) -> str:
    """An option as both Python and the command spell it. Text is kept so, and `spelled` when someone reads it."""
    flag = "--" + name.replace("_", "-")
    if value is ... or value is True:
        return f"{name}={'True' * (value is True)} ({flag})"
    parts = [f"{key}={own}" for key, own in value.items()] if isinstance(value, dict) else value
    typed = ",".join(map(str, parts)) if isinstance(parts, list) else str(value)
    plain = typed and all(letter.isalnum() or letter in ".,-_" for letter in typed)
    return f"{name}={value!r} ({flag}{'=' if typed.startswith('-') else ' '}{typed if plain else repr(typed)})"


@contextmanager
def spelling_flags() -> Iterator[None]:
    """Within this, the reader is a user of the command."""
    token = _AS_FLAGS.set(True)
    try:
        yield
    finally:
        _AS_FLAGS.reset(token)


def spelled_parts(text: str) -> list[str]:
    """Prose and options in turn, with each `option` in its reader's spelling alone."""
    parts = _OPTION.split(text)
    del parts[1 if _AS_FLAGS.get() else 2 :: 3]
    return parts


def spelled(text: str) -> str:
    return "".join(spelled_parts(text))


@contextmanager
def spelled_errors() -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        error.args = tuple(spelled(part) if isinstance(part, str) else part for part in error.args)
        raise


def number(value: float | None, digits: int = 3) -> str:
    if value is None or math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    return f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e10 else f"{value:z,.{digits}g}"


def rounded(value: float) -> str:
    """Two digits, for what is known only roughly: 7,600, 7.6 million, or 7.6 × 10^15."""
    value = float(f"{value:.2g}")
    if not 1e6 <= value < math.inf:
        return number(value)
    power = math.floor(math.log10(value))
    if power >= 15:
        return f"{value / 10**power:.2g} × 10^{power}"
    return f"{value / 1000 ** (power // 3):.3g} {('million', 'billion', 'trillion')[power // 3 - 2]}"


def chance(p: float) -> str:
    return f"{p:.{2 - math.floor(math.log10(p))}f}" if 1e-6 <= p < 1e-4 else number(p)


def counted(count: float, noun: str) -> str:
    text = f"{count:,.0f}" if count >= 100 else number(count)
    return f"{text} {noun}{'s' * (text != '1')}"


def with_error(value: float, error: float) -> str:
    """To the second digit of the error."""
    if not 0 < error < math.inf:
        return number(value)
    places = 1 - math.floor(math.log10(error))
    if places > 6:
        return f"{number(value)} ± {number(error, 2)}"
    return " ± ".join(f"{round(part, places) + 0.0:,.{max(places, 0)}f}" for part in (value, error))


def level_writer(value: float, lower: float, upper: float) -> Callable[[float], str]:
    """Writes levels to the same place: three digits of this one, and at least two of its interval's width."""
    sizes = [(size, digits) for size, digits in ((abs(value), 3), (upper - lower, 2)) if 0 < size < math.inf]
    places = max([0, *(digits - 1 - math.floor(math.log10(size)) for size, digits in sizes)])
    return lambda level: f"{level:,.{places}f}" if places <= 8 and abs(level) < 1e12 else number(level)


def listing(names: Iterable[Any]) -> str:
    items = list(map(str, names))
    if len(items) > _MOST_LISTED:
        items = [*items[: _MOST_LISTED - 1], f"{len(items) - _MOST_LISTED + 1} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
