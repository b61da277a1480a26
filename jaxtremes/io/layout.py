"""Finding the table among titles, comments, units, footers and other tables."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtremes.io.options import Request, counted, listed, option
from jaxtremes.io.sheet import EMPTY, SUMMARY, WORD, Rows, Sheet
from jaxtremes.io.spelling import CLOCK, text

_USGS_FORMAT = re.compile(r"\d+[sdn]")


class _Block(NamedTuple):
    top: int
    header: int | None
    first: int
    last: int


def _blocks(sheet: Sheet) -> list[_Block]:
    """The tables of a sheet. A new one starts at a header under a gap or a title."""
    records = np.flatnonzero(sheet.record)
    blocks = [_Block(0, sheet.header_above(records[0], 0), records[0], records[-1])]
    wordy = np.cumsum(~sheet.record & ~sheet.gap)
    for at in np.flatnonzero(np.diff(wordy[records])):
        end, first, above = records[at], records[at + 1], blocks[-1]
        header = sheet.header_above(first, end + 1) if sheet.widths[first] > 1 else None
        if header is None or sheet.comment[header]:
            continue
        repeats = above.header is not None and sheet.words(header) == sheet.words(above.header)
        if sheet.valued[header] and not repeats and not sheet.is_dated(first):
            continue
        is_titled = any(not sheet.gap[row] and not sheet.valued[row] for row in range(end + 1, header))
        # Lines such as "Latitude, 47.3" look like a small table.
        is_preamble = (
            len(blocks) == 1
            and at < min(30, len(records) / 2)
            and (above.header is None or (sheet.kinds[end, 0] == WORD and sheet.filled[end] < sheet.filled[header]))
            and not sheet.valued[header]
        )
        if is_preamble:
            blocks = [_Block(0, header, first, records[-1])]
        elif is_titled or (sheet.gap[end + 1 : header].any() and not repeats):
            blocks[-1:] = [above._replace(last=end), _Block(end + 1, header, first, records[-1])]
    return blocks


def _choose(sheet: Sheet, request: Request) -> tuple[_Block, int]:
    """The table to read, and the row at which the next one's titles start."""
    named = np.flatnonzero((sheet.lines == request.header) & (sheet.filled > 0))
    if request.header and not len(named):
        raise ValueError(f"{option('header', request.header)} is an empty line, or is past the end of {request.name}")
    for row in named:
        sheet.record[: row + 1] = False
    if not sheet.record.any():
        raise ValueError(
            f"{request.name} has no rows of data under a header; if it has, give its {option('separator')}"
        )
    blocks, number = _blocks(sheet), request.table or 1
    if request.header is not None:
        blocks[0] = blocks[0]._replace(header=named[0] if request.header else None)
    if number > len(blocks):
        raise ValueError(f"{option('table', number)} is too large: {request.name} has {counted(len(blocks), 'table')}")
    if len(blocks) > 1:
        titles = [
            " ".join(sheet.words(row - 1) if row > top else []) or f"line {sheet.lines[row]}"
            for top, row in ((block.top, block.header or block.first) for block in blocks)
        ]
        (request.decisions if request.table else request.doubts).append(
            f"table {number} of {len(blocks)} is read, and {option('table')} chooses another: "
            + "; ".join(f"{index} {title[:60]!r}" for index, title in enumerate(titles[:12], 1))
        )
    return blocks[number - 1], blocks[number].top if number < len(blocks) else len(sheet.lines)


def _extent(sheet: Sheet, block: _Block, end: int) -> tuple[int, int]:
    """The first and the last row of data."""
    first, last = block.first, block.last
    while first - 1 > (-1 if block.header is None else block.header) and sheet.is_stray(first - 1, block.first):
        first -= 1
    while last + 1 < end and sheet.is_stray(last + 1, block.last):
        last += 1
    # The word "Total" may stand in a column of labels; a station called "Max" would stand there often.
    while last > first and (
        sheet.gap[last]
        or any(
            SUMMARY.fullmatch(text(cell)) and cell not in sheet.cells[first:last, column]
            for column, cell in enumerate(sheet.cells[last])
        )
    ):
        last -= 1
    return first, last


def _names(sheet: Sheet, header: int | None, body: np.ndarray, request: Request) -> list[str]:
    """A name for each column, after checking that the rows are as long as the header."""
    width = int(sheet.widths[body[0] if header is None else header])
    names = [""] * width if header is None else [" ".join(text(cell).split()) for cell in sheet.cells[header, :width]]
    widths, first_cells = sheet.widths[body], sheet.cells[body, 0]
    # R's write.table gives the column of row names no field in the header.
    if (widths == width + 1).all() and sheet.kinds[body, width].any() and len(set(first_cells)) == len(body):
        counts = [text(cell) for cell in first_cells] == [str(row + 1) for row in range(len(body))]
        if counts or request.separator not in (",", ";"):
            names, width = ["", *names], width + 1
    # A space between the date and the time leaves the time without a name.
    clocks = [index for index, cell in enumerate(sheet.cells[body[0]]) if index and re.fullmatch(CLOCK, text(cell))]
    if clocks and (widths == width + 1).all() and sheet.kinds[body, width].any():
        names, width = [*names[: clocks[0]], "time", *names[clocks[0] :]], width + 1
    needed = max((index + 1 for index, name in enumerate(names) if name), default=width)
    short = (sheet.filled[body] > 0) & (widths < needed)
    # Editors, and the US Geological Survey, trim the tabs from the end of a line.
    if request.separator == "\t" and 0 < short.mean() < 1:
        request.doubts.append(
            f"the last cells are absent from {counted(short.sum(), 'line')}, first line {sheet.lines[body[short][0]]}, "
            "and are read as missing"
        )
        short[:] = False
    for row in body[short | sheet.kinds[body, width:].any(axis=1)][:1]:
        raise ValueError(
            f"line {sheet.lines[row]} of {request.name} has {counted(sheet.widths[row], 'field')}, but the header has "
            f"{width}; mend that line, or give the {option('separator')} or the line of the {option('header')}"
        )
    return names if header is not None else [f"x{index + 1}" for index in range(width)]


def _note_skipped(sheet: Sheet, rows: Iterable[int], what: str, request: Request, beside: int | None = None) -> None:
    """A doubt if the rows hold numbers, or if one is as full as the row that it stands ``beside``."""
    if skipped := [row for row in rows if sheet.filled[row]]:
        start, stop = sheet.lines[[skipped[0], skipped[-1]]]
        where = f"line {start} is" if len(skipped) == 1 else f"{len(skipped):,} lines from {start} to {stop} are"
        note = f"{where} skipped as {what}: {listed([' '.join(sheet.words(skipped[0]))])}"
        may_be_data = sheet.valued[skipped].sum() > (20 if what == "a preamble" else 0)
        if beside is not None:
            rivals = [row for row in skipped if abs(row - beside) == 1 and sheet.filled[row] >= sheet.filled[beside]]
            may_be_data |= any(not (sheet.gap[row] or sheet.valued[row] or sheet.is_units(row)) for row in rivals)
        (request.doubts if may_be_data else request.decisions).append(note)


def find_table(stretches: Iterable[Rows], request: Request) -> pd.DataFrame:
    """The cells of the table under their names, indexed by line number."""
    sheet = Sheet(stretches, request)
    block, end = _choose(sheet, request)
    header = block.header
    if header is None and request.header is None:
        start, line = block.first, int(sheet.lines[block.first])
        if sheet.kinds[start, sheet.key] == EMPTY and start < block.last and sheet.kinds[start + 1, sheet.key]:
            header, block = start, block._replace(first=start + 1)
        elif sheet.could_be_names(start):
            raise ValueError(
                f"line {line} of {request.name} could be names or data; give {option('header', line)} if it names the "
                f"columns, or {option('header', 0)} if nothing does"
            )
        else:
            request.doubts.append(f"no header is found, so the columns are x1, x2, ...; see {option('header')}")
    first, last = _extent(sheet, block._replace(header=header), end)
    body = np.arange(first, last + 1)

    request.preamble = [" ".join(sheet.words(row)) for row in range(min(first, 200)) if not sheet.record[row]]
    guessed = header if request.header is None else None
    _note_skipped(sheet, range(block.top, first if header is None else header), "a preamble", request, guessed)
    if header is not None:
        request.decisions.append(f"line {sheet.lines[header]} names the columns")
        _note_skipped(sheet, range(header + 1, first), "units or notes", request, header)
        request.is_usgs = header + 1 < first and all(map(_USGS_FORMAT.fullmatch, sheet.words(header + 1) or [""]))
        repeats = body[~sheet.record[body]]
        repeats = repeats[(sheet.cells[repeats] == sheet.cells[header]).all(axis=1)]
        _note_skipped(sheet, repeats, "the header again", request)
        body = np.setdiff1d(body, repeats, assume_unique=True)
    _note_skipped(sheet, body[sheet.comment[body]], "comments", request)
    _note_skipped(sheet, range(last + 1, end), "a footer", request, last)
    body = body[~sheet.comment[body]]

    names = _names(sheet, header, body, request)
    used = [index for index, name in enumerate(names) if name or sheet.kinds[body, index].any()]
    if empty := int((sheet.filled[body] == 0).sum()):
        # With one column, an empty line is the only way to write a missing value.
        request.decisions.append(f"{counted(empty, 'empty row')}: {'skipped' if used[1:] else 'read as missing'}")
        body = body[sheet.filled[body] > 0] if used[1:] else body
    return pd.DataFrame(sheet.cells[np.ix_(body, used)], sheet.lines[body], [names[i] for i in used], dtype=object)
