"""Lines with a flag more, or a field less, than the header has."""

import numpy as np

from jaxtremes.core.wording import counted
from jaxtremes.io.cells.sheet import VALUE, WORD, Sheet
from jaxtremes.io.options import Request, listed, option

_FEW = 0.1


def even_rows(sheet: Sheet, body: np.ndarray, names: list[str], header: int | None, request: Request) -> np.ndarray:
    """The rows of the body that can be read. Whatever could shift a number into another column is refused."""
    width, widths, kinds = len(names), sheet.widths[body], sheet.kinds[body]
    needed = max((index + 1 for index, name in enumerate(names) if name), default=width)
    short, long = (sheet.filled[body] > 0) & (widths < needed), kinds[:, width:].any(axis=1)

    def lines(chosen: np.ndarray) -> str:
        return f"{counted(chosen.sum(), 'line')}, first line {sheet.lines[body[chosen][0]]}"

    whole = kinds[~short & ~long, :width]
    numeric = (whole == VALUE).any(axis=0)
    is_shifted = ((kinds[:, :width] == VALUE) & ~numeric & (whole == WORD).any(axis=0)).any(axis=1)
    if (flagged := long & ~is_shifted & ~(kinds[:, width:] == VALUE).any(axis=1)).any() and len(whole):
        words = dict.fromkeys(filter(None, sheet.cells[body[flagged], width:].ravel()))
        request.notes.append(f"flags after the last column are dropped from {lines(flagged)}: {listed(words, 3)}")
        long &= ~flagged
    if len(whole) and numeric.any():
        # Only a remark or a flag is absent.
        short &= (
            is_shifted | (widths <= np.flatnonzero(numeric)[-1]) | (kinds[:, :width][:, numeric] == WORD).any(axis=1)
        )
    is_spaced = len(request.separator or "") > 1
    # Editors, and the US Geological Survey, trim the tabs from the end of a line.
    if 0 < short.mean() <= _FEW or (request.separator == "\t" and 0 < short.mean() < 1):
        if is_spaced:
            request.doubts.append(f"left out, as it is not clear which of their cells are absent: {lines(short)}")
            body, long, short = body[~short], long[~short], short[~short]
        else:
            request.doubts.append(f"the last cells are absent from {lines(short)}, and are read as missing")
            short[:] = False
    for row in body[short | long][:1]:
        cure = f"mend that line, or give the {option('separator')} or the line of the {option('header')}"
        faults = np.flatnonzero(short | long)
        if header is not None and len(faults) > len(body) / 2:
            cure += f"; if line {sheet.lines[header]} is no header, give {option('header', 0)}"
        elif faults[-1] < min(20, len(body) / 2):
            cure += f"; if the data start later, give {option('first_line', int(sheet.lines[body[faults[-1] + 1]]))}"
        raise ValueError(
            f"line {sheet.lines[row]} of {request.name} has {counted(sheet.widths[row], 'field')}, but "
            f"{'most have' if header is None else 'the header has'} {width}; {cure}"
        )
    return body
