"""What the user asked of the reader, and what the reader has to say in return."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from jaxtremes.core.wording import option as option

MAX_MEGABYTES = 100.0
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}


def listed(items: Iterable[Any], most: int = 8) -> str:
    shown = [repr(item[:60] if isinstance(item, str) else item) for item in items]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


@dataclass
class Request:
    """The options of `read_table` for the file called ``name``. Each step adds what it has to say.

    ``decisions`` are plain from the file, ``notes`` deserve a warning but cannot spoil an answer, and ``doubts`` can.
    If it ``chooses``, the reader takes a better option by itself, where `read_table` only names it.
    """

    name: str
    columns: Sequence[str] | None = None
    missing: Sequence[str | float] = ()
    keep: Sequence[float] = ()
    replace: Mapping[str | float, float] = field(default_factory=dict)
    date: str | Sequence[str] | None = None
    date_order: str | None = None
    year_starts: int | None = None
    by: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    header: int | Sequence[int] | None = None
    first_line: int | None = None
    layout: str | None = None
    table: int | None = None
    sheet: str | None = None
    variable: str | None = None
    max_megabytes: float = MAX_MEGABYTES
    chooses: bool = False
    # False if the rows are known to be no annual maxima, so that nothing is gained by seeking their years.
    seeks_years: bool = True
    is_file: bool = True

    decisions: list[str] = field(default_factory=list, init=False)
    notes: list[str] = field(default_factory=list, init=False)
    doubts: list[str] = field(default_factory=list, init=False)
    # What one step learns for the later ones.
    preamble: list[str] = field(default_factory=list, init=False)
    after_blank: list[int] = field(default_factory=list, init=False)  # the columns that follow an empty one
    last_advice: str = field(default="", init=False)  # ends any refusal
    uses_year_starts: bool = field(default=False, init=False)
    is_usgs: bool = field(default=False, init=False)
    is_stacked: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        for name in "columns", "missing", "keep":
            if (value := getattr(self, name)) is not None:
                setattr(self, name, [value] if isinstance(value, str | int | float) else list(value))
        if self.columns is not None:
            self.columns = [str(name) for name in self.columns]
            if not self.columns or len(set(self.columns)) < len(self.columns):
                raise ValueError(f"columns must name at least one column, and each only once; got {self.columns}")
        try:
            self.keep = [float(code) for code in self.keep]
        except (TypeError, ValueError):
            raise ValueError(f"{option('keep')} takes numbers; got {listed(self.keep)}") from None
        try:
            self.replace = {str(word).strip(): float(value) for word, value in self.replace.items()}
        except (AttributeError, TypeError, ValueError):
            example = option("replace", {"T": 0})
            raise ValueError(f"each word needs a number, as in {example}; got {self.replace!r}") from None
        if self.date is not None and not isinstance(self.date, str):
            names = [str(name) for name in (self.date if isinstance(self.date, Iterable) else [self.date])]
            self.date = names[0] if len(names) == 1 else names
        if self.separator is not None:
            self.separator = (SEPARATORS | {"\\t": "\t"}).get(self.separator, self.separator)
        separator_is_valid = self.separator is None or (len(self.separator) == 1 and self.separator not in '"\r\n')
        lines = self.header_lines
        header_is_valid = self.header in (None, 0) or (lines and all(isinstance(n, int) and n > 0 for n in lines))
        start = self.first_line
        start_is_valid = start is None or (isinstance(start, int) and header_is_valid and start > max([0, *lines]))
        for name, valid, wanted in [
            ("date", not isinstance(self.date, list) or 1 < len(self.date) < 7, "one column, or up to six"),
            ("layout", self.layout in (None, "series", "table"), "'series' or 'table'"),
            ("date_order", self.date_order in (None, "dmy", "mdy", "ymd"), "'dmy', 'mdy' or 'ymd'"),
            ("year_starts", self.year_starts in (None, *range(1, 13)), "a month's number, from 1 to 12"),
            ("decimal", self.decimal in (None, ".", ","), "'.' or ','"),
            ("separator", separator_is_valid, f"one character, or one of {listed(SEPARATORS)}"),
            ("header", header_is_valid, "a line number, a list of them, or 0 for none"),
            ("first_line", start_is_valid, "a line number from 1, below any header"),
            ("table", self.table is None or (isinstance(self.table, int) and self.table >= 1), "a number from 1"),
            ("max_megabytes", self.max_megabytes > 0, "positive"),
        ]:
            if not valid:
                raise ValueError(f"{option(name)} must be {wanted}; got {getattr(self, name)!r}")
        self.year_starts = self.year_starts and int(self.year_starts)

    @property
    def header_lines(self) -> list[int]:
        return list(self.header) if isinstance(self.header, Iterable) else [self.header] if self.header else []

    def too_large(self, verb: str = "expands to") -> str:
        return (
            f"{self.name} {verb} more than the limit of {self.max_megabytes:g} MB; cut it down, or raise "
            f"{option('max_megabytes')}"
        )

    def check_size(self, size: float, verb: str = "expands to") -> None:
        if size > 1e6 * self.max_megabytes:
            raise ValueError(self.too_large(verb))

    def find(self, name: str, names: Iterable[str], noun: str = "column") -> str:
        """The one of ``names`` that the user means, in whatever letter case."""
        names = list(names)
        matches = [name] if name in names else [own for own in names if own.casefold() == name.strip().casefold()]
        if len(matches) != 1:
            raise ValueError(f"{self.name} has no {noun} {name!r}; its {noun}s are {listed(names, 50)}")
        return matches[0]
