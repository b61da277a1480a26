"""What the user asked of the reader, and what the reader has to say in return."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from jaxtremes.core.wording import option as option

MAX_MEGABYTES = 100.0
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}


def listed(items: Iterable[Any], most: int = 8) -> str:
    shown = [repr(item[:60] if isinstance(item, str) else item) for item in items]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@dataclass
class Request:
    """The options of `read_table` for the file called ``name``. Each step adds its decisions and doubts."""

    name: str
    columns: Sequence[str] | None = None
    missing: Sequence[str | float] = ()
    keep: Sequence[float] = ()
    date: str | None = None
    date_order: str | None = None
    by: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    header: int | None = None
    table: int | None = None
    sheet: str | None = None
    variable: str | None = None
    max_megabytes: float = MAX_MEGABYTES

    decisions: list[str] = field(default_factory=list, init=False)
    doubts: list[str] = field(default_factory=list, init=False)
    # What one step learns for the later ones.
    preamble: list[str] = field(default_factory=list, init=False)
    is_usgs: bool = field(default=False, init=False)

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
        if self.separator is not None:
            self.separator = (SEPARATORS | {"\\t": "\t"}).get(self.separator, self.separator)
        separator_is_valid = self.separator is None or (len(self.separator) == 1 and self.separator not in '"\r\n')
        for name, valid, wanted in [
            ("date_order", self.date_order in (None, "dmy", "mdy", "ymd"), "'dmy', 'mdy' or 'ymd'"),
            ("decimal", self.decimal in (None, ".", ","), "'.' or ','"),
            ("separator", separator_is_valid, f"one character, or one of {listed(SEPARATORS)}"),
            ("header", isinstance(self.header, int | None) and (self.header or 0) >= 0, "a line number, or 0 for none"),
            ("table", self.table is None or (isinstance(self.table, int) and self.table >= 1), "a number from 1"),
            ("max_megabytes", self.max_megabytes > 0, "positive"),
        ]:
            if not valid:
                raise ValueError(f"{option(name)} must be {wanted}; got {getattr(self, name)!r}")

    def check_size(self, size: float, verb: str = "expands to") -> None:
        if size > 1e6 * self.max_megabytes:
            raise ValueError(
                f"{self.name} {verb} more than the limit of {self.max_megabytes:g} MB; cut it down, or raise "
                f"{option('max_megabytes')}"
            )

    def find(self, name: str, names: Iterable[str], noun: str = "column") -> str:
        """The one of ``names`` that the user means, in whatever letter case."""
        names = list(names)
        matches = [name] if name in names else [own for own in names if own.casefold() == name.strip().casefold()]
        if len(matches) != 1:
            raise ValueError(f"{self.name} has no {noun} {name!r}; its {noun}s are {listed(names, 50)}")
        return matches[0]
