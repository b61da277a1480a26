"""A labelled covariate's value in each of the data's rows, for fits, grids and analyses alike."""

from typing import Any

import numpy as np
import pandas as pd

_FIELDS = ("year", "month", "day", "hour", "minute", "second")
# In days: the length of each, and the least step that counts as a whole one.
_LENGTHS = np.array([365.25, 365.25 / 12, 1, 1 / 24, 1 / 1440, 1 / 86400])
_LEAST_STEPS = np.array([300, 27, 0.9, 0.04, 6e-4, 0])
# The ends of months are regular too, though they lie so many days apart in their months.
_MOST_SLIP = 3.1
_LEAST_COVERED = 0.8


def calendar_years(labels: pd.Index) -> np.ndarray | None:
    """Of each row, if its label is a date or looks like a year."""
    if _are_dates(labels):
        return np.asarray(labels.year)
    return labels.to_numpy().astype(int) if _are_whole(labels) and 1000 <= labels.min() <= labels.max() < 3000 else None


def _are_dates(labels: pd.Index) -> bool:
    return hasattr(labels, "month")


def _are_whole(labels: pd.Index) -> bool:
    return labels.dtype.kind in "iuf" and bool((labels % 1 == 0).all())


def _calendar(labels: pd.Index) -> np.ndarray:
    """The fields (k, n) of dates, on any calendar. Whole numbers are years, and other labels have none."""
    if _are_dates(labels):
        return np.array([getattr(labels, field) for field in _FIELDS], float)
    return np.array([labels], float) if _are_whole(labels) else np.empty((0, len(labels)))


def _spacing(calendar: np.ndarray) -> tuple[int, bool]:
    """How many fields name one step of the labels, and whether most steps are alike."""
    steps = np.diff(np.unique(_LENGTHS[: len(calendar)] @ calendar[:, ~np.isnan(calendar[0])]))
    if len(calendar) == 1 or not len(steps):
        return 1, True
    step = np.median(steps)
    return 1 + int(np.argmax(step >= _LEAST_STEPS)), np.mean(np.abs(steps - step) <= min(_MOST_SLIP, step / 8)) > 0.5


def _keys(labels: pd.Index, rows: pd.Index) -> tuple[pd.Index, pd.Index]:
    """What a covariate's label and a row's must share."""
    own, wanted = _calendar(labels), _calendar(rows)
    if not (len(own) and len(wanted) and (_are_dates(labels) or _are_dates(rows))):
        return labels, rows
    (depth, _), (row_depth, is_regular) = _spacing(own), _spacing(wanted)
    # Regular rows each stand for their step, and others, such as peaks, for a moment.
    if not is_regular and _are_dates(labels) and rows.isin(labels).all():
        return labels, rows
    depth = min(depth, row_depth) if is_regular else depth
    if _FIELDS[depth - 1] not in ("year", "month", "day") and getattr(labels, "tz", None) and getattr(rows, "tz", None):
        own = _calendar(labels.tz_convert(rows.tz))
    return pd.Index(_numbered(own[:depth])), pd.Index(_numbered(wanted[:depth]))


def _numbered(calendar: np.ndarray) -> np.ndarray:
    return 64.0 ** np.arange(len(calendar))[::-1] @ calendar


def whole_means(values: Any, periods: Any) -> Any:
    """Each period's mean, without a first or last one that is only partly covered: that would be a season's."""
    groups = values.groupby(periods)
    sizes = groups.size()
    is_part = (sizes < _LEAST_COVERED * sizes.median()) & sizes.index.isin(sizes.index[[0, -1]])
    return groups.mean()[~is_part]


def at_rows(covariate: pd.Series, rows: pd.Index, name: str, *, gaps: bool = False) -> Any:
    """Its value at each of the ``rows``' labels. A row that it does not cover is refused, or with ``gaps`` is NaN.

    Dates and years are matched by the year, month, day or hour, whichever is the longer of the two steps, and finer
    values are averaged. Other labels must be equal.
    """
    labels, rows = (
        index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index for index in (covariate.index, rows)
    )
    for label in labels[labels.duplicated()]:
        raise ValueError(f"the covariate {name!r} has two rows for {label}; keep one")
    own, wanted = _keys(labels, rows)
    covariate = covariate.set_axis(own)
    if own.has_duplicates:
        if covariate.dtype.kind not in "fiub":
            raise ValueError(f"the covariate {name!r} is finer than the data, so it must hold numbers to be averaged")
        covariate = whole_means(covariate, own)
    for row in () if gaps else rows[~wanted.isin(covariate.index)]:
        raise ValueError(
            f"the index of the covariate {name!r} does not match that of the data: {name!r} has no value for {row}, "
            f"and runs from {labels[0]} to {labels[-1]}. Give it one for each of the data's years, months or labels, "
            "select the data that it covers, or match by position with .to_numpy()"
        )
    return covariate.reindex(wanted).values
