"""What an analysis is asked, and whether the table can answer it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from jaxtremes.core.data import check_count, check_positive, check_probability
from jaxtremes.margins.thresholds import MIN_SAMPLE

Progress = Callable[[str, int, int], None]

_QUANTILES = (0.95, 0.9, 0.85, 0.8, 0.75, 0.7)
_FEWEST_ROWS = 50


@dataclass(frozen=True)
class Options:
    """The options of the command, by their names there."""

    quantile: float | None = None
    event: str | None = None
    at_least: int | None = None
    lower: bool = False
    block: int | None = None
    run: int | None = None
    per_year: float | None = None
    period: float | None = None
    models: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.quantile is not None:
            check_probability("--quantile", self.quantile)
        for name, count in (("--block", self.block), ("--run", self.run)):
            if count is not None:
                check_count(name, count, 1)
        for name, size in (("--per-year", self.per_year), ("--period", self.period)):
            if size is not None:
                check_positive(name, size)

    def refuse(self, subject: str, *names: str) -> None:
        for name in names:
            if getattr(self, name) is not None:
                raise ValueError(f"--{name.replace('_', '-')} does not apply to {subject}")


def default_quantile(table: pd.DataFrame, wanted: int) -> float:
    """The highest of a few round quantiles that leaves ``wanted`` values of a typical column above it."""
    size = table.count().median()
    return next((q for q in _QUANTILES if round(size * (1 - q)) >= wanted), _QUANTILES[-1])


def check_length(table: pd.DataFrame) -> None:
    if len(table) < _FEWEST_ROWS:
        raise ValueError(
            f"{len(table)} rows are too few to have a tail, which takes about {_FEWEST_ROWS} observations. If they are "
            "one series of annual maxima, give --per-year 1; to fit them all the same, give --quantile"
        )


def check_tails(signed: pd.DataFrame, quantile: float) -> None:
    """Refuse at once every column that has no tail to fit."""
    beyond = signed.where(signed > signed.quantile(quantile))
    faults = {
        "no values": signed.count() == 0,
        "only one value, repeated": signed.nunique() == 1,
        "a hard limit that many values reach": (beyond.count() == 0) & ((signed == signed.max()).sum() >= MIN_SAMPLE),
        "too few values above the threshold": beyond.count() < MIN_SAMPLE,
        "only one distinct value above the threshold": beyond.nunique() == 1,
    }
    found = pd.DataFrame(faults)
    first = found[found.any(axis=1)].idxmax(axis=1)
    if len(first):
        listed = "; ".join(
            f"{fault} in {', '.join(map(repr, first.index[first == fault]))}" for fault in first.unique()
        )
        raise ValueError(
            f"there is no tail to fit beyond the quantile {quantile:g}: {listed}. "
            + (
                "Choose the variables with --columns, or lower --quantile"
                if signed.shape[1] > 1
                else "Lower --quantile"
            )
        )
