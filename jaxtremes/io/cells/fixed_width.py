"""Text whose columns are told by their place on the line, so that a cell may be blank."""

import re
from itertools import groupby

import numpy as np
import pandas as pd

from jaxtremes.core.wording import counted
from jaxtremes.io.options import Request

_DATA = re.compile(r"\s*[-+.]?\d|.*\s[-+]?[\d.,]+\s*$")
_GHCN = re.compile(r"[A-Z]{2}[\w-]{9}[12]\d{3}[01]\d[A-Z][\w*]{3}(?:[ \d-]{4}\d.{3}){30}[ \d-]{4}\d.{0,3}\s*")
_SPAN_OF_YEARS = re.compile(r"\s*(1[6-9]|20)\d\d\s+(1[6-9]|20)\d\d\s*")
_WIDEST = 2000


def _spans(lines: list[str]) -> list[tuple[int, int]]:
    """The stretches of the line that are not blank in every one."""
    used = np.zeros(max(map(len, lines)) + 2, np.int8)
    for start in range(0, len(lines), 5000):
        letters = np.array(lines[start : start + 5000]).view(np.uint32).reshape(len(lines[start : start + 5000]), -1)
        used[1 : letters.shape[1] + 1] |= (letters > 32).any(axis=0)
    edges = np.flatnonzero(np.diff(used)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _joined(cells: list[str]) -> str:
    return "  ".join(f'"{cell}"' if " " in cell or not cell else cell for cell in cells)


def _place_names(line: str, spans: list[tuple[int, int]]) -> str:
    """A column of flags may have no name above it."""
    names, words = [""] * len(spans), list(re.finditer(r"\S+", line))
    for word in words:
        under = [at for at, (start, end) in enumerate(spans) if start < word.end() and word.start() < end]
        if len(under) != 1:
            return line
        names[under[0]] = f"{names[under[0]]} {word[0]}".strip()
    return line if len(words) == len(spans) else _joined(names)


def mark_blank_cells(lines: list[str], comments: set[int], request: Request) -> None:
    """Where aligned lines differ in their number of cells, write each blank cell as a pair of quotes."""
    filled = (at for at, line in enumerate(lines) if line and not line.isspace() and at not in comments)
    for is_data, group in groupby(filled, lambda at: len(lines[at]) < _WIDEST and bool(_DATA.match(lines[at]))):
        rows = list(group)
        if _SPAN_OF_YEARS.fullmatch(lines[rows[0]]) and len(lines[rows[-1]].split()) != 2:
            del rows[0]
        block = [lines[at] for at in rows]
        counts = {len(line.split()) for line in block} if is_data else set()
        if len(counts) < 2 or len(rows) < 3 or "  " not in (whole := "\n".join(block)) or re.search('[\t"]', whole):
            continue
        spans = _spans(block)
        table = [[line[start:end].strip() for start, end in spans] for line in block]
        # Two numbers in one stretch show that the lines are not aligned.
        if len(spans) < 2 or any(" " in cell and re.search(r"(^|\s)[-+.]?\d", cell) for row in table for cell in row):
            continue
        for at, row in zip(rows, table, strict=True):
            lines[at] = _joined(row)
        for at in range(max(rows[0] - 3, 0), rows[0]):
            if at not in comments and "  " in lines[at].strip() and not _DATA.match(lines[at]):
                lines[at] = _place_names(lines[at], spans)
        request.decisions.append(f"from line {rows[0] + 1}, columns are told by their place on the line")


def ghcn_daily(text: list[str], request: Request) -> pd.DataFrame | None:
    """GHCN-Daily's .dly files: a station, a month and an element on each line, then 31 values with three flags each."""
    if not _GHCN.fullmatch(next(filter(str.strip, text), "")):
        return None
    lines = {at: line for at, line in enumerate(text, 1) if line.strip()}
    for at in (at for at, line in lines.items() if not _GHCN.fullmatch(line)):
        raise ValueError(f"line {at} of {request.name} is not in the GHCN-Daily format of the first; mend that line")
    places = {"station": (0, 11), "year": (11, 15), "month": (15, 17), "element": (17, 21)}
    places |= {f"value{day + 1}": (21 + 8 * day, 26 + 8 * day) for day in range(31)}
    cells = {name: [line[start:end].strip() for line in lines.values()] for name, (start, end) in places.items()}
    request.decisions.append("a GHCN-Daily file, in its own units, such as tenths of a millimetre")
    request.preamble, request.layout = ["missing -9999"], request.layout or "series"
    asked = {name.upper() for name in request.columns or ()} & set(cells["element"]) or set(cells["element"])
    failed = {at: len(line[27::8].replace(" ", "")) for at, line in lines.items() if line[17:21] in asked}
    if count := sum(failed.values()):
        request.doubts.append(
            f"a quality check has failed for {counted(count, 'value')}, first on line "
            f"{next(at for at, own in failed.items() if own)}, and they are kept; write -9999 for those that are wrong"
        )
    return pd.DataFrame(cells, list(lines), dtype=object)
