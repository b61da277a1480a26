"""What design values ask of a fit, a posterior, a bootstrap or an analysis.

Everything is NumPy, in float64. A column's *level* is −log P(X_j > x_j), and its large values are its extremes. One
whose sign is −1 has low extremes: it *passes* a value by falling below it, and its values fall as its level rises.
"""

import abc
import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtremes.core.data import check_probability
from jaxtremes.core.results import Estimate
from jaxtremes.core.types import Names
from jaxtremes.inference.results.percentiles import percentiles

Columns = tuple[int, ...]
# How near each row comes to an event, from some columns' levels (n, k) and values (n, k).
Severity = Callable[[np.ndarray, np.ndarray], np.ndarray]


def highest_level(levels: np.ndarray, values: np.ndarray) -> np.ndarray:
    return levels.max(axis=1)


def lowest_level(levels: np.ndarray, values: np.ndarray) -> np.ndarray:
    return levels.min(axis=1)


class Laws(abc.ABC):
    """A stack of ``size`` distributions of a row. Each is asked about points of its own, along the first axis."""

    size: int

    @abc.abstractmethod
    def to_exponential(self, x: Float[np.ndarray, " d"]) -> Float[np.ndarray, "size d"]:
        """The levels of one value a column."""

    @abc.abstractmethod
    def from_exponential(self, levels: Float[np.ndarray, "size m k"], columns: Columns) -> np.ndarray:
        """The values at some columns' levels."""

    @abc.abstractmethod
    def log_survival(self, levels: Float[np.ndarray, "size m 2"], pair: Columns) -> Float[np.ndarray, "size m"]:
        """log P(both columns pass their levels), which are positive. It is differenced, so it should be smooth."""

    def rows_given(self, column: int, levels: Float[np.ndarray, "size n"]) -> Float[np.ndarray, "size n d"] | None:
        """The levels of a simulated row for each of one column's levels, from the same random numbers at each call.
        None leaves that to ``tail_draws``, which needs only the pairs' probabilities and plain rows."""
        return None


class Source(abc.ABC):
    """The ``estimate``, a stack of one law, and draws of its uncertainty."""

    names: Names
    dim: int
    estimate: Laws
    # An answer is the median over the draws, and the estimate only a central law that sharpens them.
    by_median: bool = False
    # The law was fitted to low values as well as high ones.
    is_whole: bool = False
    # It has a model of one column's other end while another column is extreme.
    has_opposite_corners: bool = True

    @property
    def rough(self) -> Laws:
        """The estimate, with any short cut that the laws of the spread take."""
        return self.estimate

    @property
    def signs(self) -> Float[np.ndarray, " d"]:
        return np.ones(self.dim)

    def events_a_row(
        self, laws: Laws, columns: Columns, severity: Severity, depth: float
    ) -> Float[np.ndarray, " size"]:
        """How many separate events one row makes, among the share exp(−``depth``) that is most severe."""
        return np.ones(laws.size)

    @abc.abstractmethod
    def spread(self, confidence: float) -> Sequence[Laws]:
        """A few hundred laws whose percentiles give intervals, in stacks of some dozens. With none, they are NaN."""

    @abc.abstractmethod
    def plain_levels(self, n: int) -> Float[np.ndarray, "rows d"]:
        """About n ordinary rows of the estimate, as levels. Only questions about three or more columns ask."""

    def log_all_pass(self, x: Float[np.ndarray, "m k"], columns: Columns) -> Float[np.ndarray, " m"] | None:
        """The estimate's log P(three or more columns all pass their values), to calibrate its draws; or None."""
        return None

    def check_levels(self, x: Float[np.ndarray, " d"], columns: Columns) -> None:
        """Raise if the law does not reach these columns' values."""
        return

    def check_given(self, columns: Columns, value: float = np.inf) -> None:
        """Raise if it does not know the other columns, given that one of these is above the value."""
        return

    def check_body(self) -> None:
        """Raise if it says nothing of rows in which no column is high."""
        return

    def check_density(self) -> None:
        """Raise if it has no density."""
        return

    def labels(self, columns: Sequence[int]) -> list[Hashable]:
        return [j if self.names is None else self.names[j] for j in columns]


class Effort(NamedTuple):
    """The ``nodes`` a side of a pair's table, the ``draws`` of a pair, and the ``halvings`` of a search.
    Only the estimate is asked with one that ``is_fine``."""

    nodes: int
    draws: int
    halvings: int
    is_fine: bool


FINE, COARSE = Effort(192, 2**16, 24, True), Effort(40, 2**11, 9, False)
# An answer (size, ...) for each law of a stack.
Question = Callable[[Laws, Effort], np.ndarray]


def measure(source: Source, question: Question, confidence: float, value: np.ndarray | None = None) -> Estimate:
    """The estimate's answer, unless that ``value`` is known, with its percentile interval.

    The many laws of the spread are asked coarsely. They share their nodes and random numbers, and so nearly their
    numerical error, which is measured on the estimate and taken off.
    """
    check_probability("confidence", confidence)
    value = question(source.estimate, FINE)[0] if value is None else value
    if not (stacks := source.spread(confidence)):
        return Estimate(value, value * np.nan, value * np.nan)
    with np.errstate(invalid="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")
        error = np.nan_to_num(question(source.rough, COARSE)[0] - value, posinf=0, neginf=0)
        draws = np.concatenate([question(laws, COARSE) for laws in stacks]) - error
        median, lower, upper = percentiles(draws, confidence, "outward")
    value = median if source.by_median else value
    return Estimate(value, np.minimum(lower, value), np.maximum(upper, value))
