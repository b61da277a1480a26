"""Finding the table among titles, comments, units, footers and other tables."""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtremes.core.wording import counted
from jaxtremes.io.cells.body import body_top
from jaxtremes.io.cells.ragged import even_rows
from jaxtremes.io.cells.sheet import EMPTY, SUMMARY, VALUE, WORD, Rows, Sheet
from jaxtremes.io.cells.yearbook import yearbook
from jaxtremes.io.labels import is_station_name
from jaxtremes.io.options import Request, listed, option
from jaxtremes.io.spelling import CLOCK, DATE, text

_USGS_FORMAT = re.compile(r"\d+[sdn]")
_USGS_SERIES = re.compile(r"^\d+_(?=\d{5}(_|$))")
_SITE_TITLE = re.compile(r"\b(station|site|gauge|gage|pegel|messstelle|estaci[oó]n)\b", re.I)


class _Block(NamedTuple):
    top: int
    header: int | None
    first: int
    last: int


def _renames(sheet: Sheet, row: int, header: int | None) -> bool:
    """Whether a row is the header again, but with other names, or with the same in another order."""
    if header is None or sheet.valued[row] or sheet.filled[row] != sheet.filled[header]:
        return False
    own, names = ([word.casefold() for word in sheet.words(at)] for at in (row, header))
    return own != names and (own[0] == names[0] or sorted(own) == sorted(names))


def _blocks(sheet: Sheet, top: int = 0) -> list[_Block]:
    """The tables of a sheet. A new one starts at a header under a gap or a title."""
    records = top + np.flatnonzero(sheet.record[top:])
    blocks = [_Block(0, sheet.header_above(records[0], top), records[0], records[-1])]
    wordy = np.cumsum(~sheet.record & ~sheet.gap)
    comments = np.cumsum(sheet.comment & (sheet.filled == sheet.filled[blocks[0].header or 0]))
    for at in np.flatnonzero(np.diff((wordy + comments)[records])):
        end, first, above = records[at], records[at + 1], blocks[-1]
        header = sheet.header_above(first, end + 1) if sheet.widths[first] > 1 else None
        if header is None:
            continue
        if sheet.comment[header]:
            # A comment starts a table only if it puts the same names in another order.
            if _renames(sheet, header, above.header) and {*sheet.words(header)} == {*sheet.words(above.header or 0)}:
                blocks[-1:] = [above._replace(last=end), _Block(end + 1, header, first, records[-1])]
            continue
        repeats = above.header is not None and sheet.words(header) == sheet.words(above.header)
        if sheet.valued[header] and not repeats and not sheet.is_dated(first):
            continue
        is_titled = any(not sheet.gap[row] and not sheet.valued[row] for row in range(end + 1, header))
        # Lines such as "Latitude, 47.3" look like a small table.
        is_alike = at >= 3 and sheet.filled[header] < sheet.filled[end] and sheet.kinds[end, 0] == VALUE
        is_preamble = (
            len(blocks) == 1
            and not (is_alike and sheet.filled[header] < sheet.filled[first])
            and at < min(30, len(records) / 2)
            and (above.header is None or (sheet.kinds[end, 0] == WORD and sheet.filled[end] < sheet.filled[header]))
            and not sheet.valued[header]
        )
        if is_preamble:
            blocks = [_Block(0, header, first, records[-1])]
        elif is_titled or (sheet.gap[end + 1 : header].any() and not repeats) or _renames(sheet, header, above.header):
            blocks[-1:] = [above._replace(last=end), _Block(end + 1, header, first, records[-1])]
    return blocks


def _title(sheet: Sheet, block: _Block) -> str:
    row = block.first if block.header is None else block.header
    return " ".join(sheet.words(row - 1) if row > block.top else []) or f"line {sheet.lines[row]}"


def _row_of(sheet: Sheet, line: int, name: str, request: Request) -> int:
    for row in np.flatnonzero((sheet.lines == line) & (sheet.filled > 0)):
        return int(row)
    raise ValueError(f"{option(name, line)} is an empty line, or is past the end of {request.name}")


def _top_of_run(sheet: Sheet, row: int) -> int:
    """The first record of the run in which a row stands. A lone remark does not end a run."""
    filled = np.flatnonzero(~sheet.gap[:row])
    is_wordy = ~sheet.record[filled]
    is_remark = (sheet.filled[filled] < sheet.filled[row]) & np.append(False, ~is_wordy[:-1])[: len(filled)]
    ends = np.flatnonzero(is_wordy & ~is_remark)
    top = int(np.append(filled, row)[ends.max(initial=-1) + 1])
    # A few rows that stand apart are a side table.
    return top if sheet.record[top:row].all() or sheet.record[top:row].sum() >= 10 else row


def _header_next_to(sheet: Sheet, first: int, top: int | None) -> int | None:
    """Where the user says that the data start, only the two lines above them can be the header and its units; or
    more, if they all have the data's shape."""
    if top is None:
        above = np.flatnonzero(sheet.filled[:first])
        unlike = np.flatnonzero((sheet.widths[above] != sheet.widths[first]) | sheet.record[above]).max(initial=-1)
        top = int(min(above[max(min(unlike + 1, len(above) - 2), 0) :], default=0))
    header = sheet.header_above(first, top)
    if header is None or sheet.filled[header] <= min(1, sheet.filled[first] - 1):
        return None
    is_data = sheet.kinds[header, sheet.key] != WORD or sheet.filled[header] != sheet.filled[first]
    return None if sheet.valued[header] and is_data else header


def _tables(sheet: Sheet, request: Request) -> tuple[list[_Block], int]:
    """All tables, and how many of them are small ones above the data."""
    named = [_row_of(sheet, line, "header", request) for line in request.header_lines]
    sheet.record[: max(named, default=-1) + 1] = False
    if request.first_line:
        start = _row_of(sheet, request.first_line, "first_line", request)
        run_top = _top_of_run(sheet, start)
        far_header = _header_next_to(sheet, run_top, None) if run_top < start else None
        sheet.record[:start] = False
        # The line may be the header itself.
        sheet.record[start] |= sheet.valued[start] and bool(named)
    if not sheet.record.any():
        raise ValueError(
            f"{request.name} has no rows of data under a header; if it has, give its {option('separator')}"
        )
    blocks, side = _blocks(sheet), []
    if request.first_line:
        first = blocks[0].first
        header = _header_next_to(sheet, first, start if start < first else None)
        is_fitting = header is not None and sheet.widths[header] == sheet.widths[first]
        if far_header is not None and not is_fitting and sheet.widths[first] in sheet.widths[[far_header, run_top]]:
            header = far_header
        blocks = [_Block(0, header, first, np.flatnonzero(sheet.record)[-1])]
    elif not named and (top := body_top(sheet, request)):
        side, blocks = [block for block in blocks if block.last < top], _blocks(sheet, top)
        if request.table is None or request.table > len(side):
            sheet.record[:top], sheet.gap[:top] = False, True
    if request.header is not None:
        blocks[0] = blocks[0]._replace(header=max(named, default=None))
    return side + blocks, len(side)


def _are_sites(sheet: Sheet, blocks: list[_Block], request: Request) -> bool:
    """Whether tables under one another are one table, with a part for each site."""
    if len(blocks) < 2 or request.table or request.layout == "table" or any(b.header is None for b in blocks):
        return False
    headers = [[_USGS_SERIES.sub("", word) for word in sheet.words(block.header or 0)] for block in blocks]
    for name in filter(is_station_name, headers[0]):
        if all(header[:3] == headers[0][:3] and name in header for header in headers):
            sites = {sheet.cells[b.first, header.index(name)] for b, header in zip(blocks, headers, strict=True)}
            return len(sites) == len(blocks)
    titles = {_title(sheet, block) for block in blocks}
    if any(header != headers[0] for header in headers) or len(titles) < len(blocks):
        return False
    is_titled = all(map(_SITE_TITLE.search, titles))
    if is_titled and not request.chooses and request.layout is None:
        request.notes.append(f"each table seems to be a site; {option('layout', 'series')} reads them side by side")
    return request.layout == "series" or (request.chooses and is_titled)


def _extent(sheet: Sheet, block: _Block, start: int, end: int) -> tuple[int, int]:
    """The first and the last row of data."""
    first, last = block.first, block.last
    floor = -1 if block.header is None else block.header
    while first - 1 > floor and sheet.lines[first - 1] >= start and sheet.is_stray(first - 1, block.first):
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


def _joined_names(sheet: Sheet, rows: list[int], width: int) -> list[str]:
    """A name in an upper row also stands over the blank cells to its right, as a merged cell does."""
    levels = [[" ".join(text(cell).split()) for cell in sheet.cells[row, :width]] for row in rows]
    for level in levels[:-1]:
        for at in range(2, width):
            level[at] = level[at] or (level[at - 1] if levels[-1][at] else "")
    return [" ".join(filter(None, parts)) for parts in zip(*levels, strict=True)]


def _header_rows(sheet: Sheet, header: int, first: int, request: Request) -> list[int]:
    """The header, with the row beside it if only both together tell the columns apart."""
    if request.header is not None:
        return [_row_of(sheet, line, "header", request) for line in sorted(request.header_lines)]
    width = int(sheet.widths[header])
    if len(set(words := sheet.words(header))) == len(words):
        return [header]
    for other in (row for row in (header - 1, header + 1) if 0 <= row < first and sheet.filled[row] > 1):
        rows = sorted([other, header])
        names = list(filter(None, _joined_names(sheet, rows, width)))
        if len(set(names)) == len(names) and sheet.widths[other] <= width and not sheet.is_units(other):
            if request.chooses:
                return rows
            request.notes.append(f"{option('header', sheet.lines[rows].tolist())} takes the names from two lines")
            break
    return [header]


def _names(sheet: Sheet, headers: list[int], body: np.ndarray, request: Request) -> list[str]:
    """A name for each column."""
    if not headers:
        # A flag after some rows is no column.
        last_value = np.flatnonzero((sheet.kinds[body] == VALUE).mean(axis=0) > 0.5).max(initial=0)
        usual = np.bincount(sheet.widths[body[sheet.filled[body] > 0]], minlength=1).argmax()
        return [f"x{index + 1}" for index in range(max(usual, last_value + 1))]
    width = int(sheet.widths[headers].max())
    names = _joined_names(sheet, headers, width)
    if len(headers) > 1 and headers[-1] + 1 < body[0] and sheet.filled[headers[-1] + 1] == 1:
        names[0] = text(sheet.cells[headers[-1] + 1, 0]) or names[0]  # pandas names the index on a line of its own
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
    return names


def _note_skipped(sheet: Sheet, rows: Iterable[int], what: str, request: Request, beside: int | None = None) -> None:
    """A doubt if the rows hold numbers, or if one is as full as the row that it stands ``beside``."""
    if skipped := [row for row in rows if sheet.filled[row]]:
        start, stop = sheet.lines[[skipped[0], skipped[-1]]]
        where = f"line {start} is" if len(skipped) == 1 else f"{len(skipped):,} lines from {start} to {stop} are"
        note = f"{where} skipped as {what}: {listed([' '.join(sheet.words(skipped[0]))])}"
        may_be_data = sheet.valued[skipped].sum() > (20 if what == "a preamble" else 0)
        if beside is not None:
            rivals = [
                row for row in skipped if abs(row - beside) == 1 and sheet.filled[row] - sheet.filled[beside] in (0, 1)
            ]
            may_be_data |= any(not (sheet.gap[row] or sheet.valued[row] or sheet.is_units(row)) for row in rivals)
        is_totals = (
            what == "a footer"
            and all(any(map(SUMMARY.fullmatch, sheet.words(row))) for row in skipped if sheet.valued[row])
            and sheet.valued[skipped].any()
        )
        is_settled = request.first_line is not None and sheet.lines[skipped[-1]] < request.first_line
        (request.decisions if is_settled or not may_be_data else request.notes if is_totals else request.doubts).append(
            note
        )


def _remarks(sheet: Sheet, body: np.ndarray) -> np.ndarray:
    """Lines of prose among rows that are dated, or too full to be taken for prose."""
    first = body[np.argmax(sheet.record[body])]
    if not sheet.is_dated(first) and sheet.filled[first] < 3:
        return body[:0]
    others = body[~sheet.record[body] & (sheet.filled[body] > 0)]
    is_prose = [not re.search(r"\d", sheet.words(row)[0]) for row in others]
    is_other_width = sheet.widths[others] != np.median(sheet.widths[body])
    is_unlike = (~sheet.valued[others] & (sheet.filled[others] < sheet.filled[first])) | (
        (is_other_width | ~sheet.valued[others]) & sheet.is_dated(first)
    )
    return others[np.array(is_prose, bool) & is_unlike & (sheet.kinds[others, 0] == WORD)]


def _is_sentence(sheet: Sheet, block: _Block, request: Request) -> bool:
    """Between spaces a title falls into words, but seldom into as many as the rows have cells."""
    header, body = block.header or 0, block.first + np.flatnonzero(sheet.record[block.first : block.last + 1])
    if len(request.separator or "") < 2 or len(body) < 5:
        return False
    is_apart = sheet.gap[header + 1 : block.first].any() or " ".join(sheet.words(header)).endswith((".", ":", ")"))
    return bool(is_apart and len(_names(sheet, [header], body, request)) not in sheet.widths[body])


def _doubt_comments(sheet: Sheet, header: int, body: np.ndarray, request: Request) -> None:
    """Comments that name the columns otherwise than a commented header does."""
    line, words = sheet.lines[header], sheet.words(header)
    if request.header is None and sheet.is_spaced and sheet.is_dated(body[0]) and not sheet.names_time(header):
        request.notes.append(
            f"line {line} is a comment, and is taken to name the columns: {listed(words)}; if it does not, give "
            f"{option('header', 0)}"
        )
    is_under_names = header and sheet.comment[header - 1] and sheet.filled[header - 1] > len(words)
    if is_under_names and request.header is None and sheet.share_of_units(header) > 0.8:
        request.doubts.append(
            f"line {line} names the columns, but looks like units: {listed(words)}; if line {sheet.lines[header - 1]} "
            "holds the names, leave one in it for each column"
        )
    for row in [row for row in body[sheet.comment[body]] if _renames(sheet, row, header)][:1]:
        request.doubts.append(
            f"line {sheet.lines[row]} names the columns otherwise than line {line}, but the rows under it are read "
            "under the first names; if they differ, save each table in a file of its own"
        )


def _cells(sheet: Sheet, block: _Block, end: int, request: Request) -> pd.DataFrame:
    header = block.header
    if header is not None and request.header is None and _is_sentence(sheet, block, request):
        header = None
    if header is None and request.header is None and request.first_line is None:
        start, line = block.first, int(sheet.lines[block.first])
        if sheet.kinds[start, sheet.key] == EMPTY and start < block.last and sheet.kinds[start + 1, sheet.key]:
            header, block = start, block._replace(first=start + 1)
        elif sheet.could_be_names(start):
            raise ValueError(
                f"line {line} of {request.name} could be names or data; give {option('header', line)} if it names the "
                f"columns, or {option('header', 0)} if nothing does"
            )
        else:
            request.notes.append(f"no header is found, so the columns are x1, x2, ...; see {option('header')}")
    first, last = _extent(sheet, block._replace(header=header), request.first_line or 0, end)
    body = np.arange(first, last + 1)

    request.preamble = [" ".join(sheet.words(row)) for row in range(min(first, 200)) if not sheet.record[row]]
    is_sure = request.header is not None or (header is not None and sheet.comment[header] and sheet.names_time(header))
    guessed = None if is_sure else header
    headers = [] if header is None else _header_rows(sheet, header, first, request)
    _note_skipped(sheet, range(block.top, min(headers, default=first)), "a preamble", request, guessed)
    if any(re.fullmatch(r"\[.*rejected\]", line, re.I) for line in request.preamble):
        request.doubts.append("the lines above the data list rejected periods, whose rows are kept; remove them")
    if header is not None:
        lines = " and ".join(map(str, sheet.lines[headers]))
        request.decisions.append(
            f"lines {lines} name the columns" if headers[1:] else f"line {lines} names the columns"
        )
        _note_skipped(
            sheet, range(headers[-1] + 1, first), "asked" if request.first_line else "units or notes", request, header
        )
        request.is_usgs = header + 1 < first and all(map(_USGS_FORMAT.fullmatch, sheet.words(header + 1) or [""]))
        if sheet.comment[header]:
            _doubt_comments(sheet, header, body, request)
        repeats = body[~sheet.record[body]]
        repeats = repeats[(sheet.cells[repeats] == sheet.cells[header]).all(axis=1)]
        _note_skipped(sheet, repeats, "the header again", request)
        body = np.setdiff1d(body, repeats, assume_unique=True)
    _note_skipped(sheet, body[sheet.comment[body]], "comments", request)
    _note_skipped(sheet, range(last + 1, end), "a footer", request, last)
    body = body[~sheet.comment[body]]

    if not len(body):
        raise ValueError(f"{request.name} has no rows of data")
    _note_skipped(sheet, remarks := _remarks(sheet, body), "remarks", request)
    body = np.setdiff1d(body, remarks, assume_unique=True)
    names = _names(sheet, headers, body, request)
    body = even_rows(sheet, body, names, header, request)
    used = [index for index, name in enumerate(names) if name or sheet.kinds[body, index].any()]
    request.after_blank = [at for at in range(1, len(used)) if used[at] > used[at - 1] + 1]
    if empty := int((sheet.filled[body] == 0).sum()):
        # With one column, an empty line is the only way to write a missing value.
        request.decisions.append(f"{counted(empty, 'empty row')}: {'skipped' if used[1:] else 'read as missing'}")
        body = body[sheet.filled[body] > 0] if used[1:] else body
    cells = pd.DataFrame(sheet.cells[body][:, used], sheet.lines[body], [names[i] for i in used], dtype=object)
    return _with_sites(cells, sheet, body, [*range(block.top, first), *remarks.tolist()], request)


def _with_sites(
    cells: pd.DataFrame, sheet: Sheet, body: np.ndarray, others: list[int], request: Request
) -> pd.DataFrame:
    """Under one header, lines such as "Station B" may start each site's rows."""
    titles = {row: title for row in others if _SITE_TITLE.match(title := " ".join(sheet.words(row)))}
    if len(titles) < 2 or not len(body) or request.by is not None or any(map(is_station_name, cells)):
        return cells
    site, keys = np.searchsorted(list(titles), body) - 1, sheet.cells[body, sheet.key]
    # A remark such as "Gauge moved" splits a record that runs on, and repeats no dates.
    is_repeated = DATE.fullmatch(text(keys[0])) and len(set(keys[site == site[0]]) & set(keys[site != site[0]])) > 1
    if site[0] < 0 or not is_repeated:
        return cells
    return cells.assign(site=pd.Series(np.array(list(titles.values()), object)[site], cells.index, object))


def _stack_sites(sheet: Sheet, blocks: list[_Block], ends: list[int], request: Request) -> pd.DataFrame:
    parts: list[pd.DataFrame] = []
    for block, end in zip(blocks, ends, strict=True):
        said = len(request.decisions)
        part = _cells(sheet, block, end, request)
        if parts:
            del request.decisions[said:]
        if len(set(names := [_USGS_SERIES.sub("", name) for name in part])) == len(names):
            part.columns = names
        if part.columns.has_duplicates:
            raise ValueError(f"the tables of {request.name} repeat a name; read one, as with {option('table', 1)}")
        if not any(map(is_station_name, part)):
            part["site"] = pd.Series(_title(sheet, block), part.index, object)
        parts.append(part)
    request.is_stacked = True
    request.decisions.append(f"{len(parts)} tables, one for each site, are read together; {option('table')} reads one")
    cells = pd.concat(parts).astype(object)
    return cells.where(cells.notna(), "")


def find_table(stretches: Iterable[Rows], request: Request) -> pd.DataFrame:
    """The cells of the table under their names, indexed by line number."""
    sheet = Sheet(stretches, request)
    if (years := yearbook(sheet, request)) is not None:
        return years
    blocks, side = _tables(sheet, request)
    ends = [max(after.top, block.last + 1) for block, after in pairwise(blocks)] + [len(sheet.lines)]
    if _are_sites(sheet, blocks[side:], request):
        return _stack_sites(sheet, blocks[side:], ends[side:], request)
    if (number := request.table or side + 1) > len(blocks):
        raise ValueError(f"{option('table', number)} is too large: {request.name} has {counted(len(blocks), 'table')}")
    if len(blocks) > 1:
        sizes = [block.last - block.first + 1 for block in blocks[side:]]
        has_rival = any(size >= min(10, sizes[0] / 4) for size in sizes[1:])
        said = request.decisions if request.table else request.doubts if has_rival else request.notes
        said.append(
            f"table {number} of {len(blocks)} is read, and {option('table')} chooses another: "
            + "; ".join(f"{index} {_title(sheet, block)[:60]!r}" for index, block in enumerate(blocks[:12], 1))
        )
    return _cells(sheet, blocks[number - 1], ends[number - 1], request)
