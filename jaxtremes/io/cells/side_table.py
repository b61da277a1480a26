"""A second table to the right of the data, whose rows have nothing to do with the dates beside them."""

import numpy as np
import pandas as pd

from jaxtremes.io.labels import is_label
from jaxtremes.io.options import Request, listed, option
from jaxtremes.io.spelling import DATE, is_value, texts
from jaxtremes.io.stamps import YEARS, as_floats


def _is_dates(column: pd.Series) -> bool:
    return all(DATE.fullmatch(cell) and not cell.isdecimal() for cell in texts(column.iloc[:10]))


def _is_key(column: pd.Series) -> bool:
    """Whether these cells name their rows: as words, dates or years, each once."""
    if not (typed := texts(column)).is_unique or (typed == "").any():
        return False
    numbers = as_floats(typed)
    is_years = len(typed) > 2 and numbers.between(*YEARS).all() and (numbers.diff().iloc[1:].abs() == 1).all()
    is_words = typed.iloc[0][0].isalpha()
    return bool(is_years or is_words or _is_dates(typed) or is_label(typed))


def _find(cells: pd.DataFrame, after_blank: list[int]) -> tuple[int, bool] | None:
    """The side table's first column, and whether that names its rows."""
    start, used = cells.shape[1], np.zeros(len(cells), bool)
    while start > 2 and cells.dtypes.iloc[start - 1] == np.dtype(object):
        filled = cells.iloc[:, start - 1].to_numpy() != ""
        if filled[len(cells) // 2 :].any():
            break
        start, used = start - 1, used | filled
    for at in range(start, cells.shape[1]) if used.any() else ():
        side = cells.iloc[used, at:]
        side = side[(side != "").any(axis=1)]
        if not any(map(is_value, side.iloc[:20, 1:].to_numpy().ravel())) and at not in after_blank:
            continue
        if side.shape[1] > 1 and len(side) >= (1 if at in after_blank else 3) and _is_key(side.iloc[:, 0]):
            return at, True
        if at in after_blank and len(side) <= len(cells) / 10 and any(map(is_value, side.to_numpy().ravel())):
            return at, False
    # Two records side by side, each with its own dates.
    for at in (at for at in after_blank if 1 < at < cells.shape[1] - 1):
        first, own = cells.iloc[:, 0], cells.iloc[:, at]
        if _is_dates(first) and _is_dates(own) and ((own != first) & (own != "")).any():
            return at, False
    return None


def without_side_table(cells: pd.DataFrame, request: Request) -> pd.DataFrame:
    """What may yet be a variable, or is asked for, stays with a doubt."""
    if (found := _find(cells, request.after_blank)) is None:
        return cells
    start, is_sure = found
    names = list(cells.columns[start:])
    is_asked = bool({name.casefold() for name in names} & {name.strip().casefold() for name in request.columns or ()})
    if is_sure and not is_asked:
        request.notes.append(f"left out, as a side table with rows of its own: {listed(names)}")
        return cells.iloc[:, :start]
    if is_asked or request.columns is None:
        request.doubts.append(
            f"a side table seems to be in {listed(names)}, whose values are read as part of the rows beside them; if "
            f"they are not, leave them out of {option('columns')}, or save them in a file of their own"
        )
    return cells
