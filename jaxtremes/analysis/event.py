"""The event that an analysis is about."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jaxtremes.core.data import column_positions
from jaxtremes.core.event_text import column_name, parse_conditions
from jaxtremes.core.wording import option

# Levels by column, one level for every column, or text such as "A>30,B>25".
EventLike: TypeAlias = Mapping[Any, float] | pd.Series | float | str

DEFAULT_QUANTILE = 0.99


@dataclass(frozen=True)
class Event:
    """At least ``count`` columns pass their ``levels``, in the data's units: downwards for those in ``low``. The
    ``default`` levels are each column's 1-in-100 value."""

    levels: dict[str, float]
    count: int
    low: frozenset[str]
    default: bool = False

    @property
    def lower(self) -> bool:
        """Whether it is all about low values."""
        return len(self.low) == len(self.levels)

    @property
    def sign(self) -> int:
        return -1 if self.lower else 1

    def signs(self, names: Iterable[str]) -> pd.Series:
        """−1 for the columns whose low values are the extremes. Those outside the event follow ``sign``."""
        return pd.Series({name: -1 if name in self.low else self.sign for name in names})

    def quantile(self, p: float) -> float:
        """In the data's own order, the quantile with 1 − p of a column beyond it."""
        return 1 - p if self.lower else p

    def signed(self, table: pd.DataFrame) -> pd.DataFrame:
        """The event's columns, turned so that their large values are the extremes."""
        return self.signs(self.levels) * table[list(self.levels)]

    def signed_levels(self) -> dict[str, float]:
        return {name: -level if name in self.low else level for name, level in self.levels.items()}

    def rows(self, table: pd.DataFrame) -> np.ndarray:
        """Whether each row of a table, in the data's units, is seen to hold the event."""
        return (self.signed(table).to_numpy() > list(self.signed_levels().values())).sum(axis=1) >= self.count

    def chances(self, table: pd.DataFrame) -> int:
        """How many rows have enough values to show the event."""
        return int((table[list(self.levels)].count(axis=1) >= self.count).sum())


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
    """Without any, every column is at its 1-in-100 level. Text says each column's side; otherwise ``lower`` does."""
    names, levels = list(table.columns), plain_event(given)
    low = set(names if lower else ())
    if levels is None:
        levels = (-(-table).quantile(DEFAULT_QUANTILE) if lower else table.quantile(DEFAULT_QUANTILE)).to_dict()
    elif isinstance(levels, str):
        conditions = parse_conditions(levels, names)
        low = {name for name in names if name in conditions and conditions[name].below}
        levels = {name: conditions[name].level for name in names if name in conditions}
        if lower and not low:
            raise ValueError(
                f'with {option("lower", True)}, write the event in the data\'s units with "<", like "*<-3"'
            )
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
        {name: levels[name] for name in names if name in levels},
        at_least or len(levels),
        frozenset(low & levels.keys()),
        given is None,
    )
