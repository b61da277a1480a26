"""A yearbook's tables: a day a row, a month a column, and a block for each year, which only its title names."""

import calendar
import re

import numpy as np
import pandas as pd

from jaxtremes.core.wording import counted
from jaxtremes.io.cells.sheet import EMPTY, SUMMARY, VALUE, WORD, Sheet
from jaxtremes.io.options import Request, listed, option
from jaxtremes.io.spelling import MONTH, ROMAN_MONTHS, plain_name, text
from jaxtremes.io.stamps import PART_NAMES

_YEAR = re.compile(r"(?<![\d.,])((?:1[6-9]|2[01])\d\d)([-/–]\d\d)?(?![.,]?\d)")
_FORM = "has a day a row and a month a column"


def _months(sheet: Sheet, row: int) -> dict[str, int]:
    """The twelve months that a row names after its first cell, or none."""
    # Between spaces, a column of days without a name has no cell.
    start = 0 if sheet.is_spaced and sheet.filled[row] == 12 else 1
    names = [text(cell) for cell in sheet.cells[row, start : start + 12]]
    months = {
        name: (month.lastindex or 0) if (month := MONTH.fullmatch(name)) else ROMAN_MONTHS.get(name.rstrip("."), 0)
        for name in names
    }
    has_years = any(re.fullmatch(PART_NAMES["year"], plain_name(word)) for word in sheet.words(row))
    return months if sorted(months.values()) == list(range(1, 13)) and not has_years else {}


def _refusal(fault: str, request: Request) -> ValueError:
    return ValueError(f"{request.name} {_FORM}, but {fault}")


def _title(sheet: Sheet, rows: range, starts_in_january: bool) -> tuple[int, str] | None:
    """The year in the last of the lines that has one, and that line's other words. Monthly totals are no titles."""
    for row in reversed(rows):
        line = " ".join(words := sheet.words(row))
        if not words or SUMMARY.fullmatch(words[0]) or (sheet.kinds[row] == VALUE).sum() > 6:
            continue
        if years := {int(year) + step for year, span in _YEAR.findall(line) for step in range(1 + bool(span))}:
            # A water year is called after its end.
            return (max(years), _YEAR.sub("", line)) if max(years) - min(years) <= (not starts_in_january) else None
    return None


def _values(sheet: Sheet, block: np.ndarray, year: int, months: list[int], width: int, request: Request) -> np.ndarray:
    """Between spaces, the days that a month lacks may have no cell."""
    values = sheet.cells[block, 1:13].copy()
    lengths = np.array([calendar.monthrange(year - (month > months[-1]), month)[1] for month in months])
    for at, row in enumerate(block):
        is_short = sheet.is_spaced and sheet.widths[row] < 13
        if (sheet.kinds[row, width:] != EMPTY).any() or (is_short and sheet.widths[row] - 1 != (lengths > at).sum()):
            raise _refusal(f"line {sheet.lines[row]} has not one cell for each month; mend that line", request)
        if is_short:
            values[at] = ""
            values[at, lengths > at] = sheet.cells[row, 1 : sheet.widths[row]]
    return values


def yearbook(sheet: Sheet, request: Request) -> pd.DataFrame | None:
    """The blocks as one table with a column of years, if the file is such and a series is asked for or chosen."""
    is_asked = request.layout == "series"
    is_placed = request.table or request.first_line or request.header is not None
    if request.layout == "table" or is_placed or (request.columns and not is_asked):
        return None
    wordy = np.flatnonzero((sheet.kinds[:, :13] == WORD).sum(axis=1) >= 12)
    if not any(_months(sheet, row) for row in wordy[:20]):
        return None
    headers = {row: months for row in wordy.tolist() if (months := _months(sheet, row))}
    header, months = next(iter(headers.items()))
    firsts = pd.Series([text(cell) for cell in sheet.cells[:, 0]]).str.extract(r"^(\d\d?)\.?$")[0].astype(float)
    rows = np.flatnonzero(firsts.between(1, 31) & ~sheet.comment & (firsts.index > header))
    days = firsts.to_numpy()[rows].astype(int)
    is_named = re.fullmatch(PART_NAMES["day"], plain_name(text(sheet.cells[header, 0])))
    if len(rows) < 31 or days[0] != 1 or days.max() != 31 or not (is_named or len(rows) > 0.6 * (firsts >= 0).sum()):
        return None
    if firsts.max() > 31 and not is_named:  # years of two digits
        return None
    if not is_asked and not request.chooses:
        advice = f"the table {_FORM}; {option('layout', 'series')} dates it, by the year above each block"
        request.doubts.append(advice)
        request.last_advice += f"; {advice}"
        return None

    for row in (row for row, own in headers.items() if list(own.values()) != list(months.values())):
        raise _refusal(f"line {sheet.lines[row]} has the months in another order; give all blocks one order", request)
    parts, titles, top, order = [], {}, 0, list(months.values())
    for block in np.split(rows, np.flatnonzero(np.diff(days) < 0) + 1):
        line = sheet.lines[block[0]]
        if not np.array_equal(firsts[block], np.arange(1, 32)):
            raise _refusal(f"the days from line {line} do not run from 1 to 31; give each day one line", request)
        title = _title(sheet, range(top, block[0]), order[0] == 1)
        if title is None or title[0] in titles:
            fault = f"the block from line {line} has no year of its own; write that year alone on the line above it"
            undated = f", or give {option('layout', 'table')} to read it without dates" * (len(rows) == 31)
            raise _refusal(fault + undated, request)
        year, titles[year], top = *title, block[-1] + 1
        values = _values(sheet, block, year, order, max(13, sheet.widths[header]), request)
        part = pd.DataFrame(values, sheet.lines[block], list(months), dtype=object)
        parts.append(part.assign(year=str(year), day=np.arange(1, 32).astype(str)).astype(object))
    if len(set(titles.values())) > 1:
        request.doubts.append(
            f"the blocks are read as one record, but their titles differ: {listed(dict.fromkeys(titles.values()), 3)}"
        )
    request.preamble = [" ".join(sheet.words(row)) for row in range(min(header, 200))]
    request.decisions.append(
        f"{counted(len(parts), 'block')} of 31 days, with the years {listed(titles)} from their titles; all other "
        "lines are skipped"
    )
    return pd.concat(parts)
