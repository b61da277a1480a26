"""What an analysis is asked, and whether the table can answer it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from jaxtremes.analysis.change.covariates import Setting
from jaxtremes.analysis.event import EventLike
from jaxtremes.core.data import as_numbers, check_count, check_positive, check_probability
from jaxtremes.core.refusals import value_refusals
from jaxtremes.core.types import Numbers
from jaxtremes.core.wording import option
from jaxtremes.margins.thresholds import MIN_SAMPLE, exceedance_refusals

_QUANTILES = (0.95, 0.9, 0.85, 0.8, 0.75, 0.7)
FEWEST_ROWS = 50


@dataclass(frozen=True)
class Options:
    """What is settled before the fits, by the names that `analyze` gives it."""

    quantile: float | None = None
    lower: bool = False
    block: int | None = None
    run: int | None = None
    per_year: float | None = None
    models: Sequence[str] | None = None
    budget: float | None = None
    window: int | str | None = None

    def __post_init__(self) -> None:
        _check_numbers(check_probability, quantile=self.quantile)
        _check_numbers(check_positive, per_year=self.per_year, budget=self.budget)
        for name, count in (("block", self.block), ("run", self.run)):
            if count is not None:
                check_count(option(name), count, 1)
        if self.window is not None and not isinstance(self.window, str):
            check_count(option("window"), self.window, 1)
        if not isinstance(self.lower, bool | np.bool_):
            raise TypeError(f"{option('lower')} must be True or False; got {self.lower!r}")
        if self.models is not None and not self.models:
            raise ValueError(f"{option('models')} must name at least one family")


@dataclass(frozen=True)
class Question:
    """What may change from one answer to the next, with the same fits."""

    event: EventLike | None = None
    at_least: int | None = None
    period: float | None = None
    at: list[Setting] | None = None

    def __post_init__(self) -> None:
        _check_numbers(check_positive, period=self.period)


def _check_numbers(check: Callable[[str, float], None], **given: float | None) -> None:
    for name, value in given.items():
        if value is not None:
            if isinstance(value, bool) or not isinstance(value, Real):
                raise TypeError(f"{option(name)} must be a number; got {value!r}")
            check(option(name), value)


def refuse(subject: str, **given: object) -> None:
    for name, value in given.items():
        if value is not None:
            raise ValueError(f"{option(name)} does not apply to {subject}")


def rows_in(period: Numbers, per_year: float, unit: str) -> np.ndarray:
    rows = np.asarray(as_numbers(period, "period"), float) * per_year
    if not (np.isfinite(rows) & (rows > 1)).all():
        raise ValueError(f"period must be finite, and longer than one {unit}; got {period!r}")
    return rows


def default_quantile(table: pd.DataFrame, wanted: int) -> float:
    """The highest of a few round quantiles that leaves ``wanted`` values of a typical column above it."""
    size = table.count().median()
    return next((q for q in _QUANTILES if round(size * (1 - q)) >= wanted), _QUANTILES[-1])


def check_length(table: pd.DataFrame) -> None:
    if len(table) < FEWEST_ROWS:
        maxima = option("per_year", 1)
        if table.shape[1] > 1:
            maxima = f"the one to analyse in {option('columns')}, and {maxima} unless they are dated"
        raise ValueError(
            f"{len(table)} rows are too few to have a tail, which takes about {FEWEST_ROWS} observations. If they are "
            f"annual maxima, give {maxima}; to fit them all the same, give {option('quantile')}"
        )


def check_tails(signed: pd.DataFrame, quantile: float) -> None:
    """Refuse at once every column that has no tail to fit."""
    x, thresholds = signed.to_numpy(float), signed.quantile(quantile).to_numpy(float)
    (_, empty, single, constant), (few, equal) = value_refusals(x), exceedance_refusals(x, thresholds)
    is_heaped = (signed == signed.max()).sum().to_numpy() >= MIN_SAMPLE
    faults = {
        "no values": empty.found,
        "only one value, repeated": single.found | constant.found,
        "a hard limit that many values reach": ~(x > thresholds).any(axis=0) & is_heaped,
        "too few values above the threshold": few.found,
        "only one distinct value above the threshold": equal.found,
    }
    found = pd.DataFrame(faults, signed.columns)
    first = found[found.any(axis=1)].idxmax(axis=1)
    if len(first):
        listed = "; ".join(
            f"{fault} in {', '.join(map(repr, first.index[first == fault]))}" for fault in first.unique()
        )
        raise ValueError(
            f"there is no tail to fit beyond the quantile {quantile:g}: {listed}. "
            + (
                f"Choose the variables with {option('columns')}, or lower {option('quantile')}"
                if signed.shape[1] > 1
                else f"Lower {option('quantile')}"
            )
        )
