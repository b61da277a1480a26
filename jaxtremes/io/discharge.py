"""Which column of a gauge's record is the flow."""

import re

import numpy as np
import pandas as pd

from jaxtremes.io.spelling import plain_name

_FLOW = re.compile(
    r"(.*_)?((peak|stream|max)?_?flows?|discharge|d[ée]bit|abfluss|durchfluss|caudal|vaz[aã]o|portata|afvoer|vannf[oø]ring"
    r"|peak_va|h?q(max|peak|p)?|cfs|cms|cumecs|m[3³]_?s)(_.*|\d+)?"
)
_STAGE = re.compile(
    r"(.*_)?(stage|level|height|ht|depth|hauteur|cot[ae]|niveau|nivel|pegel|wasserstand|[hw](max)?)(_.*|\d+)?"
)
_UNNAMED = re.compile(r"x?\d+")
# A rating curve that was revised, or a backwater, leaves the two a little out of step.
_LEAST_RANK_CORRELATION = 0.9


def discharge_column(table: pd.DataFrame) -> tuple[str, str] | None:
    """The column and the reason, or None if there is no telling."""
    names = {name: plain_name(name) for name in table}
    others = [name for name, plain in names.items() if not _STAGE.fullmatch(plain)]
    flows = [name for name in others if _FLOW.fullmatch(names[name])]
    if len(flows) == 1:
        return flows[0], "its name is that of a flow"
    if len(others) == 1:
        return others[0], "the rest are named as stages"
    if len(names) == 2 and all(map(_UNNAMED.fullmatch, names.values())):
        return _by_rating_curve(table.dropna())
    return None


def _by_rating_curve(pair: pd.DataFrame) -> tuple[str, str] | None:
    """A flow is about a power of its stage, and that power is well above 1."""
    if len(pair) < 5 or pair.min().min() <= 0 or not pair.corr("spearman").iloc[0, 1] >= _LEAST_RANK_CORRELATION:
        return None
    spreads = np.log(pair).std()
    if spreads.max() < 1.25 * spreads.min():
        return None
    return spreads.idxmax(), f"it rises with {spreads.idxmin()!r} as a flow does with its stage"
