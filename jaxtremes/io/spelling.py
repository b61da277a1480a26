"""How numbers, dates and missing values are written in a cell."""

import re
import unicodedata
from collections.abc import Iterable, Set
from itertools import repeat

import numpy as np
import pandas as pd

_WORDS = ("", "na", "n/a", "n.a.", "NaN", "-nan", "NaT", "null", "none", "#n/a", "#nv", "<na>", "missing")
# These usually mean missing, but an accountant's dash is a zero.
MISSING_SIGNS = {"-", "--", "---", "–", "—", ".", "..", "...", "?"}
MISSING = MISSING_SIGNS | {cased for word in _WORDS for cased in (word, word.lower(), word.upper(), word.title())}
UNIT_SIGNS = "$€£¥%"
# After a number, these point to a footnote such as "estimated".
FOOTNOTE_SIGNS = "*#†"


def _number(mark: str, other: str) -> re.Pattern[str]:
    # Groups of two are the Indian lakh and crore.
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{other}'’ ]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    digits = rf"(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][-+]\d+|[eE]\d+)?"
    amount = rf"(?:[{UNIT_SIGNS}] ?)?{digits}(?: ?[{UNIT_SIGNS}])?"
    return re.compile(
        rf"[-+]?{amount}(?: ?[{FOOTNOTE_SIGNS}]{{1,2}})?|[{UNIT_SIGNS}] ?-{digits}|\({amount}\)|{amount}-"
    )


NUMBER = {".": _number(".", ","), ",": _number(",", ".")}
_TO_PLAIN = {
    mark: str.maketrans({**dict.fromkeys(f"{other}'’ (){UNIT_SIGNS}{FOOTNOTE_SIGNS}"), mark: ".", "d": "e", "D": "e"})
    for mark, other in (".,", ",.")
}

# The starts of month names in English, German, Dutch, French, Spanish, Italian and Portuguese.
_MONTHS = (
    "jan|jän|ene|gen feb|fév|fev mar|mär|mrz|mrt|maa apr|avr|abr may|mai|mei|mag jun|juin|giu jul|juil|lug "
    "aug|aoû|aou|ago sep|set oct|okt|ott|out nov dec|dez|déc|dic"
)
MONTH = re.compile("(?:" + "|".join(f"({starts})" for starts in _MONTHS.split()) + r")[^\W\d]{0,7}\.?", re.I)
_NAME = rf"(?:{_MONTHS.replace(' ', '|')})[^\W\d]{{0,7}}\.?"
ROMAN_MONTHS = {
    name: month
    for month, name in enumerate(["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"], 1)
}
ROMAN_MONTH = re.compile(rf"\b(?-i:{'|'.join(ROMAN_MONTHS)})\b")
_ROMAN = rf"[-/. ] ?{ROMAN_MONTH.pattern}[-/. ] ?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
CLOCK = r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?:(?P<am>am)|(?P<pm>pm))?"
TIME = rf"[T_, ]+{CLOCK} ?(?P<zone>Z|[-+]\d\d(?::?\d\d)?|[a-z]{{3,4}})?"
DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?P<day>\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d{{4}}[-/]\d\d?|\d\d?[-/]\d{{4}}|\d{{8}}|\d{{4}}年\d\d?月\d\d?日"
    rf"|{_DAY}[-/ ]?{_NAME}[-/, ]*\d{{2,4}}|{_NAME}[-/ ]{_DAY}[-/, ]+\d{{2,4}}|{_NAME}[-/ ]\d{{4}}"
    rf"|\d\d?{_ROMAN}(?:\d\d){{1,2}}|\d{{4}}{_ROMAN}\d\d?|\d{{4}}[-/ ]{_NAME}(?:[-/ ]\d\d?)?)"
    rf"(?:{TIME})?",
    re.I,
)
# The time before the day, as in 09:00 31/01/2001.
TIME_FIRST = re.compile(r"^(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)[_, ]+(\d{1,4}[-/. ]\w+[-/. ]\d{1,4})$", re.I)
# Year, month, day and time with any separators, as in 2001-01-31-06 or 20010131:0630.
DATE_RUN = re.compile(
    r"(?P<day>[12]\d{3}[-_/:. ]\d\d?[-_/:. ]\d\d?|\d\d?[-_/:. ]\d\d?[-_/:. ][12]\d{3}|[12]\d{7}(?=\d{0,2}[-_:T ]))"
    r"(?:(?:[-_/:.T ]+|(?<=\d{8}))(?P<hour>\d\d?)(?:[-_:.h ]?(?P<minute>\d\d)(?:[-_:. ]?(?P<second>\d\d))?)?h?)?"
    r"(?P<zone>Z| ?UTC)?"
)


def _ascii(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")


def number(cell: str | float, mark: str) -> float:
    """The cell's value if ``mark`` is the decimal mark, or NaN."""
    if not isinstance(cell, str):
        return cell
    if not NUMBER[mark].fullmatch(cell := _ascii(cell)):
        return np.nan
    plain = cell.translate(_TO_PLAIN[mark])
    return -float(plain.rstrip("-")) if cell[0] == "(" or cell[-1] == "-" else float(plain)


def is_value(cell: str | float) -> bool:
    """Whether the cell could be a number or a date."""
    patterns = (*NUMBER.values(), DATE, TIME_FIRST)
    return not isinstance(cell, str) or any(pattern.fullmatch(_ascii(cell)) for pattern in patterns)


def are_split_years(cells: Iterable[object]) -> bool:
    """Whether the cells are years such as 1970/71. One alone, such as 2001/02, could be a month."""
    spans = [re.fullmatch(r"([12]\d{3}) ?[-/–] ?(?:[12]\d)?(\d\d)", str(cell)) for cell in set(cells)]
    count = sum((int(span[1]) + 1) % 100 == int(span[2]) for span in spans if span)
    return count >= max(2, 0.8 * len(spans))


def shapes(cells: Iterable[str | float]) -> tuple[np.ndarray, np.ndarray]:
    """Group the cells that differ only in their digits: each cell's group, and each group's first cell.

    A million numbers or dates have a few dozen shapes, so patterns need matching only that often.
    """
    blurred = map(bytes.translate, map(str.encode, map(str, cells)), repeat(bytes.maketrans(b"023456789", b"1" * 9)))
    groups = pd.factorize(np.fromiter(blurred, object))[0]
    return groups, np.unique(groups, return_index=True)[1]


def among(cells: np.ndarray, words: Set[str]) -> np.ndarray:
    return np.fromiter(map(words.__contains__, cells), bool, len(cells))


def text(cell: str | float) -> str:
    return cell if isinstance(cell, str) else "" if pd.isna(cell) else f"{cell:.15g}"


def texts(column: pd.Series) -> pd.Series:
    """A column as it would be typed, with nothing in its missing cells."""
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    typed = cells.to_numpy(object)
    if pd.api.types.infer_dtype(typed, skipna=False) != "string":
        typed = np.array([text(cell) for cell in typed], object)
    typed = np.where(among(typed, MISSING), "", typed)
    return pd.Series(typed[codes], column.index, object, column.name)


def plain_name(name: str) -> str:
    """A column's name in lower case with underscores: "Station ID" and "stationId" give "station_id"."""
    return re.sub(r"[\W_]+", "_", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()).strip("_")
