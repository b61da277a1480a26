"""Events written as text, such as "A>30,B>25", "*>30" or "heat>35,rain<1"."""

import math
import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple, TypeVar

from jaxtremes.core.data import column_positions

_Name = TypeVar("_Name", bound=Hashable)
_CONDITION = re.compile(r"\s*(?P<name>.+?)\s*(?P<sign>[<>])\s*(?P<level>[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)\s*(,|$)")


class Condition(NamedTuple):
    """A value is strictly above ``level``, or strictly ``below`` it."""

    level: float
    below: bool


def column_name(label: object) -> str:
    """A label of any kind as the text that an event knows its column by."""
    return " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label).strip()


def parse_conditions(text: str, names: Sequence[_Name], *, example_sign: str = ">") -> dict[_Name, Condition]:
    """The condition on each column that takes part, in the order of ``names``; "*" is every column not named.

    Names match by their text, so columns without names are given as ``range(d)`` and written "0", "1", ...
    ``example_sign`` is the direction of the example in a refusal.
    """
    written = [column_name(name) for name in names]
    named: dict[str, Condition] = {}
    others, position = None, 0
    while position < len(text) or position == 0:
        found = _CONDITION.match(text, position)
        if found is None or not math.isfinite(level := float(found["level"])):
            raise ValueError(
                f"cannot read the event at {text[position:]!r}; "
                f'write it like "A{example_sign}30,B{example_sign}25" or "*{example_sign}30"'
            )
        name, condition, position = found["name"], Condition(level, found["sign"] == "<"), found.end()
        if name == "*":
            others = condition
            continue
        column_positions([*named, name], written, len(written), "the event")
        if written.count(name) > 1:
            raise ValueError(f"the event names {name!r}, and several columns are written so; rename them")
        named[name] = condition
    conditions = {name: named.get(label, others) for name, label in zip(names, written, strict=True)}
    return {name: condition for name, condition in conditions.items() if condition is not None}
