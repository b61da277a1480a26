"""One record that is printed in several blocks side by side, as in Year, Flow, Year, Flow."""

import pandas as pd

from jaxtremes.io.measurements import is_time
from jaxtremes.io.options import Request, option
from jaxtremes.io.spelling import DATE, are_split_years, texts
from jaxtremes.io.stamps import as_floats


def _blocks(cells: pd.DataFrame) -> list[pd.DataFrame]:
    """None unless the names repeat, and each block goes on with times of its own."""
    names = list(cells.columns)
    width = names.index(names[0], 1) if names[0] and names[0] in names[1:] else 0
    if width < 2 or names != names[:width] * (len(names) // width):
        return []
    blocks = [cells.iloc[:, start : start + width] for start in range(0, len(names), width)]
    blocks = [block[(block.notna() & (block != "")).any(axis=1)] for block in blocks]
    times = texts(pd.concat([block.iloc[:, 0] for block in blocks], ignore_index=True))
    is_dated = all(map(DATE.fullmatch, times.iloc[:10])) or are_split_years(times.iloc[:50])
    return blocks if times.is_unique and (is_dated or is_time(names[0], as_floats(times).to_numpy())) else []


def unfolded(cells: pd.DataFrame, request: Request) -> pd.DataFrame:
    """The blocks one under another, if that is asked for or chosen; and otherwise as they are, with a doubt."""
    if request.layout == "table" or not (blocks := _blocks(cells)):
        return cells
    finding = f"the record is printed in {len(blocks)} blocks side by side"
    if not request.chooses and request.layout != "series":
        request.doubts.append(
            f"{finding}; {option('layout', 'series')} reads them as one, and {option('layout', 'table')} as they stand"
        )
        return cells
    request.decisions.append(f"{finding}, which are read as one")
    request.is_stacked = True
    return pd.concat(blocks)
