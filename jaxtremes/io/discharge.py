"""Which column of a gauge's yearly record is the extreme flow."""

import re

import numpy as np
import pandas as pd

from jaxtremes.io.spelling import plain_name


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern.replace(" ", "|"))


_FLOW = _words(
    "(peak|stream|max|min)?flows? discharge d[ée]bit (scheitel)?abfluss durchfluss caudal vaz[aã]o portata afvoer "
    "[hn]?q(max|min|peak|p|ix)? va cfs cms cumecs m[3³]s?"
)
_HIGH = _words(r"peak\w* \w?max\w* máxim[oa] hq qp qix scheitel\w* spitze colmo flood inst\w*")
_LOW = _words(r"\w?min\w* mínim[oa] low\w* nq")
_NEUTRAL = _words(r"annual yearly value in of al [smlhd] ml sec ft[3³]?")
_STAGE = _words(r"stage level height ht depth hauteur cot[ae] niveau nivel livello altura \w*wasserstand [hw](max|w)?")
_UNNAMED = re.compile(r"x?\d")
# A rating curve that was revised, or a backwater, leaves the two a little out of step.
_LEAST_RANK_CORRELATION = 0.9


def _has(name: str, kind: re.Pattern[str]) -> bool:
    return any(map(kind.fullmatch, plain_name(name).split("_")))


def _is_extreme_flow(name: str, side: re.Pattern[str], other_side: re.Pattern[str]) -> bool:
    """Any further word, as in "base flow" or "flow duration", makes it something else."""
    is_plain = all(
        any(kind.fullmatch(word) for kind in (_FLOW, side, _NEUTRAL)) for word in plain_name(name).split("_")
    )
    return is_plain and _has(name, _FLOW) and not _has(name, other_side)


def discharge_column(table: pd.DataFrame, lower: bool) -> tuple[str, str] | None:
    """The column and the reason, or None if there is no telling."""
    side, other_side = (_LOW, _HIGH) if lower else (_HIGH, _LOW)
    measured = [name for name in table if table[name].nunique() > table[name].count() / 2]
    flows = [name for name in measured if _is_extreme_flow(name, side, other_side)]
    flows = [name for name in flows if _has(name, side)] or flows
    rivals = [name for name in table if name not in flows and _has(name, side) and not _has(name, _STAGE)]
    if len(flows) == 1 and (_has(flows[0], side) or not rivals):
        return flows[0], "its name is that of a flow"
    return _by_rating_curve(table.dropna(), other_side) if table.shape[1] == 2 else None


def _by_rating_curve(pair: pd.DataFrame, other_side: re.Pattern[str]) -> tuple[str, str] | None:
    """A flow is about a power of its stage, and that power is well above 1."""
    if len(pair) < 5 or pair.min().min() <= 0 or not pair.corr("spearman").iloc[0, 1] >= _LEAST_RANK_CORRELATION:
        return None
    spreads = np.log(pair).std().sort_values()
    stage, flow = spreads.index
    may_be_stage = _has(stage, _STAGE) or _UNNAMED.fullmatch(stage)
    if not may_be_stage or _has(flow, other_side) or spreads[flow] < 1.25 * spreads[stage]:
        return None
    return flow, f"it rises with {stage!r} as a flow does with its stage"
