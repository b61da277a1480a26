"""Where the data start: at the first long run of lines of one shape, whatever stands above it."""

import re

import numpy as np

from jaxtremes.io.cells.sheet import EMPTY, WORD, Sheet
from jaxtremes.io.options import Request, option
from jaxtremes.io.spelling import DATE, text


def _shape(sheet: Sheet, run: np.ndarray) -> tuple[int, bool, int]:
    """The usual number of values, whether one is a date, and how many numbers that has."""
    key, is_dated = text(sheet.cells[run[0], sheet.key]), sheet.is_dated(run[0])
    for word in [word for word in sheet.words(run[0]) if DATE.fullmatch(word) and not word.isdecimal()][:1]:
        key, is_dated = word, True
    values = (~np.isin(sheet.kinds[run[:200]], [EMPTY, WORD])).sum(axis=1)
    return int(np.median(values)), is_dated, len(re.findall(r"\d+", key)) * is_dated


def _is_earlier(sheet: Sheet, run: np.ndarray, main: np.ndarray) -> bool:
    """Whether a few rows have years of their own, above a record with many rows a year."""
    own, others = (
        [year for row in rows for year in re.findall(r"(?:1[6-9]|2[01])\d\d", text(sheet.cells[row, sheet.key]))[:1]]
        for rows in (run[:30], main[:30])
    )
    return 2 * len(set(own)) > len(run) and 4 * len(set(others)) <= len(others)


def body_top(sheet: Sheet, request: Request) -> int:
    """The row after the last of the small tables and stray numbers that stand above the data."""
    records = np.flatnonzero(sheet.record)
    wordy = np.cumsum(~sheet.record & ~sheet.gap)
    prose = np.cumsum(~sheet.valued & ~sheet.gap)
    runs = np.split(records, np.flatnonzero(np.diff(wordy[records])) + 1)
    # Numbers such as a station's place may stand right above the dates.
    for count in range(1, 6 if len(runs[0]) > 20 else 0):
        head, rest = runs[0][:count], runs[0][count:]
        is_other = (sheet.widths[head] != np.median(sheet.widths[rest])).all() and not any(map(sheet.is_dated, head))
        if is_other and all(map(sheet.is_dated, rest[:10])) and sheet.header_above(head[0], 0) is None:
            runs[:1] = head, rest
            break
    longest = max(map(len, runs))
    main = next(at for at, run in enumerate(runs) if len(run) > 30 or len(run) * (4 if len(run) < 10 else 50) > longest)
    shape, start = _shape(sheet, runs[main]), runs[main][0]
    for run in reversed(runs[:main]):
        own, between = _shape(sheet, run), range(run[-1] + 1, start)
        header = sheet.header_above(run[0], 0)
        repeats = header is not None and any(sheet.words(row) == sheet.words(header) for row in between)
        # One remark or repeated header in the midst of the data starts nothing new.
        is_apart = shape[1] and prose[start] - prose[run[-1]] >= 3
        if shape[1] and not is_apart and prose[start] > prose[run[-1]] and _is_earlier(sheet, run, runs[main]):
            # Dated details, such as a gauge's datum, end at a line like "Values:", or spell their dates otherwise.
            is_closed = any(sheet.words(row)[-1].endswith((":", "]")) for row in between if not sheet.gap[row])
            is_apart = own[2] != shape[2] or (is_closed and header is not None and not sheet.names_time(header))
            if not is_apart and not repeats and own[:2] == shape[:2]:
                request.doubts.append(
                    f"the few rows from line {sheet.lines[run[0]]} stand apart, but are read as data; if they are "
                    f"not, give {option('first_line', int(sheet.lines[start]))}"
                )
        if not repeats and (is_apart or own[1] != shape[1] or (own[0] != shape[0] and prose[start] > prose[run[-1]])):
            if own[1:] == shape[1:] and shape[1] and request.table is None:
                line = int(sheet.lines[run[0]])
                request.doubts.append(
                    f"the few rows from line {line} are taken for a side table; if they are data, remove the remarks "
                    f"under them, or give {option('first_line', line)}"
                )
            return int(run[-1]) + 1
        start = run[0]
    return 0
