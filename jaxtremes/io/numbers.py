"""From cells to numbers: decimal marks, and words among numbers."""

import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from jaxtremes.core.wording import counted
from jaxtremes.io.options import Request, listed, option
from jaxtremes.io.spelling import FOOTNOTE_SIGNS, MISSING, MISSING_SIGNS, UNIT_SIGNS, among, number

# Why the US Geological Survey has no value. Its "Dry" and "ZFl" mean zero, and are left to the user.
_USGS_WORDS = {"Eqp", "Ice", "Ssn", "Bkw", "Dis", "Mnt", "Rat", "Fld", "Pr", "Tst", "***"}
# Among numbers these mean a gap, though elsewhere they may be a label.
_GAP_WORDS = re.compile(r"MM?|\*+|/+|-{4,}|l(ü|ue)cke|n\.?d\.?|mq|no ?data|s/d", re.I)
# Letters for "estimated", "provisional" and the like; none of them multiplies, as k and M do.
_HARMLESS_FLAGS = set("AEPRSeps")
_FLAGGED = re.compile(r"([-+]?[\d.,]+) ?\(?([A-Za-z]{1,2})\)?")
_DASHES = {"-", "–", "—"}
_OTHER = {".": ",", ",": "."}


class _Column:
    """A column's distinct cells, each of which is read once."""

    def __init__(self, column: pd.Series, missing: set[str], replace: Mapping[str | float, float]):
        self.name, self.lines = column.name, column.index
        self.codes, self.cells = pd.factorize(column.to_numpy())
        words = {str(word): value for word, value in replace.items() if np.isnan(number_in(word))}
        self.replaced = among(self.cells, words.keys()) if words else np.zeros(len(self.cells), bool)
        self.cells[self.replaced] = [words[word] for word in self.cells[self.replaced]]
        self.missing = among(self.cells, missing)
        self.written = [cell for cell in self.cells[~self.missing] if isinstance(cell, str)]
        self.joined = "\n".join(self.written)
        self.marks = {mark: cell for mark in ".," if (cell := self.example(mark, settles=True))}

    def quote(self, cell: str) -> str:
        line = self.lines[np.argmax((self.cells == cell)[self.codes])]
        return f"{listed([cell])} on line {line}"

    def example(self, mark: str, *, settles: bool) -> str | None:
        """A number that holds ``mark`` as a decimal mark only, as 1,5 does; or either way, as 1,500 does."""
        # A cell with just the other mark settles the matter only if it has several groups.
        if mark not in self.joined and not re.search(rf"[{_OTHER[mark]}]\d+[{_OTHER[mark]}]", self.joined):
            return None
        cells = (cell for cell in self.written if mark in cell or cell.count(_OTHER[mark]) > 1)
        readings = ((cell, number(cell, mark), number(cell, _OTHER[mark])) for cell in cells)
        return next((cell for cell, own, other in readings if own == own and (other != other) == settles), None)

    def values(self, mark: str) -> np.ndarray:
        """One for each distinct cell; NaN for a word."""
        cells = np.where(self.missing, np.nan, self.cells)
        if "_" not in self.joined and _OTHER[mark] not in self.joined:
            with suppress(ValueError):
                if mark == ",":
                    return np.array(
                        [cell.replace(",", ".") if isinstance(cell, str) else cell for cell in cells], float
                    )
                return cells.astype(float)
        return np.array([number(cell, mark) for cell in cells], float)


def _unsettled_mark(column: _Column, request: Request) -> str:
    """The decimal mark of a column when nothing in the file shows it."""
    mark, cell = ",", column.example(",", settles=False)
    if cell is None:
        mark, cell = ".", column.example(".", settles=False)
    if cell is None or (mark == "." and request.separator == ","):
        return "."
    question = (
        f"column {column.name!r} holds {column.quote(cell)}, which could be {number(cell, mark):g} or "
        f"{number(cell, _OTHER[mark]):.0f}; give {option('decimal', mark)} for the first, or "
        f"{option('decimal', _OTHER[mark])} for the second"
    )
    # Numbers printed with three decimals would not have 987 beside 1.234.
    if mark == "," or re.search(r"^-?[1-9]\d\d$", column.joined, re.M):
        raise ValueError(question)
    if request.separator == ";":
        request.doubts.append(f"{question}; the first is taken")
    return "."


def _mark(column: _Column, in_file: set[str], request: Request) -> str:
    """A column's decimal mark: its own if a cell shows it, or else that of the other columns."""
    if request.decimal:
        return request.decimal
    if len(column.marks) > 1:
        raise ValueError(
            f"column {column.name!r} mixes decimal marks, in {' and '.join(map(column.quote, column.marks.values()))}; "
            f"mend it, or leave it out of {option('columns')}"
        )
    known = set(column.marks) or in_file
    return next(iter(known)) if len(known) == 1 else _unsettled_mark(column, request)


def _read_flags(column: _Column, values: np.ndarray, mark: str, request: Request) -> None:
    """In a column of numbers, take the usual words for a gap as missing, and 12.5E as 12.5.

    A number is also missing if its flag is among the user's words for that.
    """
    words = np.flatnonzero(np.isnan(values) & ~column.missing & ~column.replaced)
    if not len(words) or np.isnan(values).all():
        return
    column.missing[[at for at in words if _GAP_WORDS.fullmatch(column.cells[at])]] = True
    parts = {at: found.groups() for at in words if (found := _FLAGGED.fullmatch(column.cells[at]))}
    column.missing[[at for at, (_, flag) in parts.items() if flag in request.missing]] = True
    flagged = {
        at: number(digits, mark)
        for at, (digits, flag) in parts.items()
        if flag in _HARMLESS_FLAGS and not column.missing[at]
    }
    if flagged and np.isin(column.codes, list(flagged)).mean() < 0.5:
        values[list(flagged)] = list(flagged.values())
        request.doubts.append(
            f"letters after numbers in column {column.name!r} are taken for flags and dropped, as in "
            f"{column.quote(column.cells[min(flagged)])}"
        )


def _is_text(column: _Column, values: np.ndarray, request: Request) -> bool:
    """Whether a column is one of text. Words among numbers are refused."""
    is_word = np.isnan(values) & ~column.missing & ~column.replaced
    words, numbers = column.cells[is_word], ~np.isnan(values)
    if not len(words):
        return False
    if numbers.sum() >= len(words) or numbers[column.codes].sum() >= is_word[column.codes].sum():
        others = f" (also {listed(words[1:], 5)})" if len(words) > 1 else ""
        if all(flags := [found and found[2] for found in map(_FLAGGED.fullmatch, words)]) and len(words) > 1:
            raise ValueError(
                f"column {column.name!r} holds letters after numbers, {column.quote(words[0])}{others}; if they mark "
                f"values to leave out, give {option('missing', [*request.missing, *list(dict.fromkeys(flags))[:6]])}; "
                f"or else remove them, or leave it out of {option('columns')}"
            )
        shown = [word[:60] for word in words[:6]]
        raise ValueError(
            f"column {column.name!r} holds text, {column.quote(words[0])}{others}; if that stands for a number, give "
            f"it as in {option('replace', {**request.replace, shown[0]: 0})}; if it means a missing value, give "
            f"{option('missing', [*request.missing, *shown])}; or else mend it, or leave it out of {option('columns')}"
        )
    if numbers.any() or re.match(r"[-<>]?\d+([.,]\d+)?( ?[^\W\d]|$)", words[0]):
        request.doubts.append(f"column {column.name!r} is left out: it is mostly text, as in {column.quote(words[0])}")
    return True


def _replace_numbers(values: np.ndarray, name: str, request: Request) -> np.ndarray:
    replaced = values
    for word, value in request.replace.items():
        if (found := values == number_in(word)).any():
            replaced = np.where(found, value, replaced)
            request.decisions.append(
                f"{word} is read as {value:g}, as asked, in {counted(found.sum(), 'cell')} of {name!r}"
            )
    return replaced


def read_numbers(cells: pd.DataFrame, wanted: list[str], request: Request) -> dict[str, np.ndarray]:
    """Those of the ``wanted`` columns that hold numbers. The others help to tell the decimal mark."""
    given = {word.strip() for word in request.missing if isinstance(word, str)}
    missing = MISSING | given | (_USGS_WORDS if request.is_usgs else set())
    numbers = {name: cells[name].to_numpy() for name in wanted if cells[name].dtype == float}
    columns = [_Column(cells[name], missing, request.replace) for name in cells if cells[name].dtype == object]
    in_file = {mark for column in columns for mark in column.marks}
    blanks: Counter[str] = Counter()
    with_commas, with_groups = [], []
    for column in (column for column in columns if column.name in wanted):
        values = column.values(mark := _mark(column, in_file, request))
        _read_flags(column, values, mark, request)
        if _is_text(column, values, request):
            continue
        if any(sign in column.joined for sign in FOOTNOTE_SIGNS):
            marked = [cell for cell in column.written if cell[-1] in FOOTNOTE_SIGNS and cell.strip(FOOTNOTE_SIGNS)]
            for cell in marked[:1]:
                request.notes.append(f"signs after numbers in {column.name!r} are dropped, as in {column.quote(cell)}")
        if signs := [sign for sign in UNIT_SIGNS if sign in column.joined]:
            for cell in (cell for cell in column.written if signs[0] not in cell and number(cell, mark)):
                raise ValueError(f"column {column.name!r} is in {signs[0]}, but not its {column.quote(cell)}; mend it")
            request.decisions.append(f"column {column.name!r} is in {signs[0]}, and its numbers are read as written")
        numbers[column.name] = values[column.codes] + 0.0  # no negative zero
        counts = np.bincount(column.codes)
        if count := counts[column.replaced].sum():
            request.decisions.append(f"words are replaced, as asked, in {counted(count, 'cell')} of {column.name!r}")
        for word, count in zip(column.cells[column.missing], counts[column.missing].tolist(), strict=True):
            blanks[found[2] if word not in missing and (found := _FLAGGED.fullmatch(word)) else word] += count
        with_commas += [column.name] * (mark == "," and "," in column.joined)
        with_groups += [column.name] * any(sign in column.joined for sign in f"{_OTHER[mark]}'’ \xa0\u202f")
    for names, what in (with_commas, "decimal commas"), (with_groups, "thousands separators"):
        if names:
            request.decisions.append(f"{what} are read in {listed(names)}")
    for word, count in blanks.items():
        is_guess = word not in (MISSING - MISSING_SIGNS) | given
        note = f"{repr(word) if word else 'an empty cell'} is read as missing ({counted(count, 'cell')})"
        # An accountant's dash is a zero.
        ((request.doubts if word in _DASHES else request.notes) if is_guess else request.decisions).append(note)
    for name, values in numbers.items():
        numbers[name] = values = _replace_numbers(values, name, request)
        is_infinite = np.isinf(values) & ~np.isin(values, [number_in(code) for code in request.missing])
        for line in cells.index[is_infinite][:1]:
            raise ValueError(
                f"column {name!r} holds an infinite value on line {line}; correct it, or give "
                f"{option('missing', [str(values[is_infinite][0])])}"
            )
    return {name: numbers[name] for name in wanted if name in numbers}


def number_in(code: str | float) -> float:
    """An entry of ``missing`` as a number, or NaN if it is a word."""
    try:
        return float(code)
    except ValueError:
        return np.nan
