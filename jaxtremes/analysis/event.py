"""The event that an analysis is about."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jaxtremes.core.data import column_positions
from jaxtremes.core.wording import option

# Levels by column, one level for every column, or text such as "A>30,B>25".
EventLike: TypeAlias = Mapping[Any, float] | pd.Series | float | str

DEFAULT_QUANTILE = 0.99
_CONDITION = re.compile(r"\s*(?P<name>.+?)\s*(?P<sign>[<>])\s*(?P<level>[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)\s*(,|$)")


@dataclass(frozen=True)
class Event:
    """At least ``count`` columns pass their ``levels``, in the data's units: from above if ``lower``. The
    ``default`` levels are each column's 1-in-100 value."""

    levels: dict[str, float]
    count: int
    lower: bool
    default: bool = False

    @property
    def sign(self) -> int:
        return -1 if self.lower else 1

    def quantile(self, p: float) -> float:
        """In the data's own order, the quantile with 1 − p of a column beyond it."""
        return 1 - p if self.lower else p

    def signed_levels(self) -> dict[str, float]:
        """The levels of the data times ``sign``, whose large values are the extremes."""
        return {name: self.sign * level for name, level in self.levels.items()}

    def rows(self, table: pd.DataFrame) -> np.ndarray:
        """Whether each row of a table, in the data's units, is seen to hold the event."""
        beyond = self.sign * table[list(self.levels)].to_numpy() > list(self.signed_levels().values())
        return beyond.sum(axis=1) >= self.count

    def chances(self, table: pd.DataFrame) -> int:
        """How many rows have enough values to show the event."""
        return int((table[list(self.levels)].count(axis=1) >= self.count).sum())


def column_name(label: object) -> str:
    """A label of any kind as the text that an analysis knows its column by."""
    return " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label).strip()


def _written(text: str, names: list[str], lower: bool) -> dict[str, float]:
    sign, position = "<" if lower else ">", 0
    levels: dict[str, float] = {}
    named: list[str] = []
    while position < len(text) or not levels:
        found = _CONDITION.match(text, position)
        if found is None or not np.isfinite(float(found["level"])):
            raise ValueError(
                f'cannot read the event at {text[position:]!r}; write it like "A{sign}30,B{sign}25" or "*{sign}30"'
            )
        if found["sign"] != sign:
            raise ValueError(
                f'with {option("lower", True)}, write the event in the data\'s units with "<", like "*<-3"'
                if lower
                else f'an event with "<" is about low values, and needs {option("lower", True)}'
            )
        if found["name"] == "*":
            levels = dict.fromkeys(names, float(found["level"])) | {name: levels[name] for name in named}
        else:
            named.append(found["name"])
            column_positions(named, names, len(names), "the event")
            levels[found["name"]] = float(found["level"])
        position = found.end()
    return levels


def _level(given: Any) -> float:
    if not np.isscalar(given) and getattr(given, "shape", None) != ():
        raise TypeError(
            f'the event must be {{name: level}}, one number, or text such as "A>30,B>25"; got a {type(given).__name__}'
        )
    if np.asarray(given).dtype.kind not in "iuf" or not np.isfinite(given):
        raise ValueError(f"the event's levels must be finite numbers; got {given!r}")
    return float(given)


def plain_event(given: EventLike | None) -> dict[str, float] | float | str | None:
    """The same event in Python's own types."""
    if given is None or isinstance(given, str):
        return given
    if not isinstance(given, Mapping | pd.Series):
        return _level(given)
    levels = {column_name(label): _level(level) for label, level in given.items()}
    if len(levels) < len(given):
        raise ValueError(f"the event must name each column only once; got {list(given.keys())}")
    return levels


def parse_event(given: EventLike | None, table: pd.DataFrame, at_least: int | None, lower: bool) -> Event:
    """Without any, every column is at its own 1-in-100 level."""
    names, levels = list(table.columns), plain_event(given)
    if levels is None:
        levels = (-(-table).quantile(DEFAULT_QUANTILE) if lower else table.quantile(DEFAULT_QUANTILE)).to_dict()
    elif isinstance(levels, str):
        levels = _written(levels, names, lower)
    elif isinstance(levels, dict):
        column_positions(list(levels), names, len(names), "the event")
    else:
        levels = dict.fromkeys(names, levels)
    if at_least is not None and not (type(at_least) is int and 1 <= at_least <= len(levels)):
        raise ValueError(
            f"{option('at_least')} must be from 1 to {len(levels)}, the number of columns in the event; "
            f"got {at_least!r}"
        )
    return Event(
        {name: levels[name] for name in names if name in levels}, at_least or len(levels), lower, given is None
    )
