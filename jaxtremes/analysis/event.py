"""The event that an analysis is about."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxtremes.core.data import column_positions
from jaxtremes.core.wording import number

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

    def who(self) -> str:
        size = len(self.levels)
        if self.count == size:
            return "the column" if size == 1 else "both columns" if size == 2 else f"all {size} columns"
        return f"at least {self.count} of {size} columns"

    def describe(self) -> str:
        side, values = "below" if self.lower else "above", set(self.levels.values())
        if len(self.levels) > (2 if len(values) == 1 or self.default else 4):
            own = "their 1-in-100 levels" if self.default else "their levels"
            return f"{self.who()} {side} {number(values.pop(), 8) if len(values) == 1 else own}"
        conditions = [f"{name} {side} {number(level, 4 if self.default else 8)}" for name, level in self.levels.items()]
        if self.count in (1, len(conditions)):
            return (" and " if self.count == len(conditions) else " or ").join(conditions)
        return f"at least {self.count} of: {', '.join(conditions)}"


def parse_event(text: str | None, table: pd.DataFrame, at_least: int | None, lower: bool) -> Event:
    """From text such as "A>30,B>25" or "*>30"; without any, every column at its own 1-in-100 level."""
    names, sign = list(table.columns), "<" if lower else ">"
    levels: dict[str, float] = {}
    if text is None:
        levels = (-(-table).quantile(DEFAULT_QUANTILE) if lower else table.quantile(DEFAULT_QUANTILE)).to_dict()
    position = 0
    named: list[str] = []
    while text is not None and (position < len(text) or not levels):
        found = _CONDITION.match(text, position)
        if found is None or not np.isfinite(float(found["level"])):
            raise ValueError(
                f'cannot read the event at {text[position:]!r}; write it like "A{sign}30,B{sign}25" or "*{sign}30"'
            )
        if found["sign"] != sign:
            raise ValueError(
                'with --lower, write the event in the data\'s units with "<", like "*<-3"'
                if lower
                else 'an event with "<" is about low values, and needs --lower'
            )
        if found["name"] == "*":
            levels = dict.fromkeys(names, float(found["level"])) | {name: levels[name] for name in named}
        else:
            named.append(found["name"])
            column_positions(named, names, len(names), "the event")
            levels[found["name"]] = float(found["level"])
        position = found.end()
    if at_least is not None and not 1 <= at_least <= len(levels):
        raise ValueError(
            f"--at-least must be from 1 to {len(levels)}, the number of columns in the event; got {at_least}"
        )
    return Event({name: levels[name] for name in names if name in levels}, at_least or len(levels), lower, text is None)
