"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, islice
from typing import Any

from jaxtremes.io.cells.fixed_width import mark_blank_cells
from jaxtremes.io.cells.sheet import Rows
from jaxtremes.io.options import SEPARATORS, Request, option
from jaxtremes.io.spelling import DATE_RUN, MISSING, is_value

_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
}
_CODE_PAGES = [*(f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)), "gb18030", "euc_jp", "koi8_r"]
_BLANKS, _GAPS = "runs of spaces", "two or more spaces"
_SPELLED = {separator: f"{name}s" for name, separator in SEPARATORS.items()}
_COMMENT = re.compile(r"\s*#(?!N/A|NV\b|[A-Z/0]+[!?])#*\s*")


def _guess_code_page(data: bytes) -> str:
    from charset_normalizer import from_bytes

    sample = b" ".join(dict.fromkeys(re.findall(rb"[\x80-\xff][^\n\r,;\t]*", data)[:2000]))
    # Detectors go astray on a few accents among digits. Other scripts come in runs of such bytes.
    if re.search(rb"[\x80-\xff]{3}", sample) and (best := from_bytes(sample, cp_isolation=_CODE_PAGES).best()):
        return best.encoding
    return "cp1252"


def _decode(data: bytes, request: Request) -> tuple[str, str]:
    """The text, and the name of its encoding."""
    head = data[:4096]
    encoding = request.encoding or next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    for start, name in enumerate(["UTF-16BE", "UTF-16LE"]):
        if not encoding and head[start::2].count(0) > len(head) / 3 and 0 not in head[1 - start :: 2]:
            encoding = name
    if not encoding and len(re.findall(rb"[\0-\x08\x0e-\x19]", head)) > len(head) / 25:
        raise ValueError(f"{request.name} is not text, a workbook, Parquet or NetCDF; save it as CSV")
    try:
        return data.decode(encoding or "UTF-8"), encoding or "UTF-8"
    except (UnicodeError, LookupError):
        if encoding:
            raise ValueError(f"{request.name} is not {encoding} text; name its {option('encoding')}") from None
    text = data.decode("UTF-8", "surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if len(re.findall("[\x80-\ud7ff]", text)) > len(stray.findall(text)):
        encoding = "UTF-8 with stray cp1252 bytes"
        text = stray.sub(lambda byte: byte[0].encode("UTF-8", "surrogateescape").decode("cp1252", "replace"), text)
    else:
        text = data.decode(encoding := _guess_code_page(data), "replace")
    request.notes.append(f"the encoding is guessed to be {encoding}; if names look wrong, give {option('encoding')}")
    return text, encoding


def _split(lines: Iterable[str], separator: str) -> Any:
    if separator == _GAPS:
        lines, separator = (re.sub(r"\s\s+", "\t", line.strip()) for line in lines), "\t"
    elif separator == _BLANKS:
        return csv.reader((line.replace("\t", " ").strip() for line in lines), delimiter=" ", skipinitialspace=True)
    return csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")


def _fit(sample: list[str], separator: str) -> tuple[float, bool]:
    """How much of the sample falls into equal rows of values, and whether a line above them has as many names."""
    rows = [[cell.strip() for cell in next(_split([line], separator), [])] for line in sample]
    shares = [
        sum(len(cell) for cell in row if is_value(cell) or cell in MISSING or DATE_RUN.fullmatch(cell))
        / (len("".join(row)) or 1)
        if len(row) > 1
        else 0
        for row in rows
    ]
    by_width: Counter[int] = Counter()
    for row, share in zip(rows, shares, strict=True):
        by_width[len(row)] += share  # type: ignore[assignment]
    width, score = by_width.most_common(1)[0]
    named = any(len(row) == width and all(row[1:]) and not any(map(is_value, row)) for row in rows)
    # Spaces occur in all sorts of files, so they must fit clearly better.
    return score * (1.1 if named else 1) * (0.95 if separator in (" ", _BLANKS, _GAPS) else 1), named


def _detect_separator(lines: list[str]) -> str | None:
    """None for a single column."""
    # Long lines are few, so that a wide table is judged as quickly as a narrow one.
    count = max(5, min(100, 20_000 * len(lines) // (1 + sum(map(len, lines)))))
    sample = lines[:count] + lines[count :: len(lines) // count + 1]
    sample = [line[:50_000] for line in sample if line.strip()]
    present = [separator for separator in _SPELLED if any(separator in line for line in sample)]
    scores = {separator: _fit(sample, separator) for separator in present + [_BLANKS, _GAPS] * (" " in present)}
    if not scores:
        return None
    best = max(scores, key=scores.__getitem__)
    # Single spaces are as many in every row; those that align columns are not.
    spaces = {line.count(" ") for line in sample if line.lstrip()[0].isdigit()}
    if best == " " and not scores[best][1] and scores[_BLANKS][0] >= scores[best][0] and len(spaces) > 1:
        best = _BLANKS
    whole = [line for line in sample if is_value(line.strip().strip('"'))]
    # "1,5" is one number only under a header that has no comma.
    score, is_named = scores[best]
    splits = (is_named or len(whole) == len(sample)) and any(len(next(_split([line], best))) > 1 for line in whole)
    return best if splits or len(whole) < score else None


def _stretches(lines: list[str], separator: str, comments: set[int], request: Request) -> Iterator[Rows]:
    reader, start = _split((line + "\n" for line in lines), separator), 0
    try:
        while cells := list(islice(reader, 500)):
            starts: Sequence[int] = range(start, reader.line_num)
            if len(starts) > len(cells) or "\n" in "".join(cells[-1]):
                spans = [1 + "".join(row).count("\n") for row in cells]
                starts = list(accumulate(spans[:-1], initial=start))
                # Cells may hold line breaks, but a stray quote must not swallow the lines after it.
                for start, span in zip(starts, spans, strict=True):
                    record = lines[start : start + span] * (span > 1)
                    delimiter = separator if len(separator) == 1 else " "
                    list(csv.reader(record, delimiter=delimiter, skipinitialspace=True, strict=True))
            yield Rows([index + 1 for index in starts], cells, [index in comments for index in starts])
            start = reader.line_num
    except csv.Error:
        raise ValueError(f"{request.name} has an unclosed quote on line {start + 1}, or soon after it") from None


def read_lines(data: bytes, request: Request) -> tuple[list[str], str]:
    """The lines, and the name of their encoding."""
    text, encoding = _decode(data, request)
    text = text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\r\n", "\n").replace("\r\n", "\n")
    return text.replace("\r", "\n").split("\n"), encoding


def _join_brackets(lines: list[str], comments: set[int]) -> None:
    """In commented names over commented units, a remark in brackets belongs to the name before it."""
    for index in (index for index in comments if index + 1 in comments and index + 2 not in comments):
        names = re.findall(r"\S+(?: +[(\[][^()\[\]]*[)\]])?", lines[index])
        if len(lines[index].split()) > len(names) == len(lines[index + 1].split()):
            lines[index] = " ".join(f'"{name}"' for name in names)


def rows(lines: list[str], encoding: str, request: Request) -> Iterator[Rows]:
    comments = {index for index, line in enumerate(lines) if "#" in line and _COMMENT.match(line)}
    for index in comments:
        # A comment may be the header, but its quotes need not pair up.
        lines[index] = _COMMENT.sub("", lines[index], count=1).replace('"', "").replace("\xa0", " ")
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0]):
        lines[0] = ""
    remarks = {index for index in comments if index + 1 in comments}
    if request.first_line:
        remarks |= set(range(min(request.first_line, len(lines)) - 2))
    telling = [line for index, line in enumerate(lines) if index not in remarks] if remarks else lines
    separator = request.separator or (declared[1] if declared else _detect_separator(telling))
    if request.separator == " ":
        separator = _BLANKS
    layout = f"separated by {_SPELLED.get(separator, separator)}" if separator else "in one column"
    request.decisions.append(f"{encoding} text, {layout}")
    request.separator = separator
    if separator in (" ", _BLANKS):
        _join_brackets(lines, comments)
        # Names pasted from a web page may have only no-break spaces between them.
        for index in (
            index for index, line in enumerate(lines) if "\xa0" in line and not re.search(r"[ \t]|\d\xa0\d", line)
        ):
            lines[index] = lines[index].replace("\xa0", " ")
    if separator in (_BLANKS, _GAPS):
        mark_blank_cells(lines, comments, request)

    yield from _stretches(lines, separator or "\x1f", comments, request)
