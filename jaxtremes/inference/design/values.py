"""The design values that every kind of answer offers. Their algorithms load on first use, since they need pandas."""

import abc
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import jax
import numpy as np
from jax import Array

from jaxtremes.core.arrays import as_float, bucket
from jaxtremes.core.data import as_numbers, check_choice, check_count, column_positions, per_column
from jaxtremes.core.event_text import Term, parse_terms
from jaxtremes.core.results import Estimate
from jaxtremes.core.runtime.jax_settings import entry_point
from jaxtremes.core.runtime.memory import check_memory
from jaxtremes.core.types import EventKind, Names, Numbers, PerColumn
from jaxtremes.inference.design import contours, curves, responses
from jaxtremes.inference.design.events import Event
from jaxtremes.inference.design.seam import Columns, Source, measure
from jaxtremes.inference.design.tail_draws import generator
from jaxtremes.models.events import required_count

if TYPE_CHECKING:
    import pandas as pd

    from jaxtremes.inference.design.conditional import Conditional
    from jaxtremes.inference.design.labels import Curve


class _Unstated(float):
    """A default that can be told from the same number, given on purpose."""


ONE_A_YEAR: float = _Unstated(1.0)


def _chosen(source: Source, columns: Sequence[Hashable] | None, what: str) -> Columns:
    if source.dim == 1:
        raise ValueError(f"{what} needs a fit to two or more columns; for a single series, use return_level")
    if columns is None:
        return tuple(range(source.dim))
    return column_positions(
        [columns] if isinstance(columns, str) else list(columns), source.names, source.dim, "columns"
    )


def _pair(source: Source, columns: Sequence[Hashable] | None, what: str) -> Columns:
    if len(pair := _chosen(source, columns, what)) != 2:
        raise ValueError(
            f"{what} is for two columns, not {len(pair)}; choose them, as in columns={source.labels([0, 1])}"
        )
    source.check_given(pair)
    return pair


def _terms(levels: PerColumn | str, names: Names, dim: int) -> list[Term]:
    if isinstance(levels, str):
        return parse_terms(levels, range(dim) if names is None else names)
    if hasattr(levels, "keys"):
        columns = column_positions(list(levels.keys()), names, dim, "levels")
        values = as_numbers([levels[label] for label in levels.keys()], "levels")  # type: ignore[index]  # noqa: SIM118
    else:
        columns, values = tuple(range(dim)), per_column(levels, names, dim, "levels")
    if not np.isfinite(values).all():
        raise ValueError("levels must be finite numbers")
    return [Term((j,), float(value), False) for j, value in zip(columns, values, strict=True)]


class DesignValues:
    """What engineers deliver. ``period`` is in years, and ``per_year`` is the rows in a year, as in ``return_level``;
    so p = 1/(period × per_year) is a probability in one row. Rows count as independent events, except in an
    analysis, which allows for runs and knows its own ``per_year``."""

    @abc.abstractmethod
    def _design_source(self) -> Source: ...

    @abc.abstractmethod
    def _design_rows(self, period: Numbers, per_year: float) -> np.ndarray:
        """period × per_year, once it has been checked."""

    @abc.abstractmethod
    def _design_events(self, per_year: float) -> tuple[float, bool]:
        """How many rows of ``_design_sample`` a year has, and whether each is a block's maximum."""

    @abc.abstractmethod
    def _design_sample(self, key: Array, n: int) -> tuple[np.ndarray, Names]:
        """n simulated rows in the data's units, and the columns' names."""

    def _depths(self, period: Numbers, per_year: float) -> np.ndarray:
        if not (depths := np.log(np.asarray(self._design_rows(period, per_year), float))).size:
            raise ValueError("period is empty")
        return depths

    def _depth(self, period: float, per_year: float) -> float:
        if np.ndim(period):
            raise ValueError("period must be one number here; ask for each in turn")
        return float(self._depths(period, per_year))

    def _event(self, levels: PerColumn | str, kind: EventKind) -> Event:
        source = self._design_source()
        terms = _terms(levels, source.names, source.dim)
        return Event(source, terms, required_count(kind, len(terms)))

    def _sum_probability(self, text: PerColumn | str, kind: EventKind, confidence: float) -> Estimate:
        return Estimate(*map(as_float, self._event(text, kind).probability(confidence)))

    def _curve(
        self, period: float, per_year: float, kind: curves.CurveKind, columns: Sequence[Hashable] | None, what: str
    ) -> curves.ReturnCurve:
        check_choice("kind", kind, list(curves.KINDS))
        source = self._design_source()
        return curves.KINDS[kind](source, _pair(source, columns, what), self._depth(period, per_year))

    @entry_point
    def conditional(self, levels: PerColumn | str, event: EventKind = "all") -> "Conditional":
        """The law of a row, given an event in it.

        Args:
            levels: As in ``probability``: {name: level}, or text such as "NO>300" or "A+B>100,C<5".
            event: Whether "all", "any" or so many of the conditions hold.

        Returns:
            An object with ``mean()``, ``quantile(q)`` and ``sample(key, n)``.

        Example:
            ``fit.conditional("NO>300").quantile(0.95)``
        """
        from jaxtremes.inference.design.conditional import Conditional

        return Conditional(self._event(levels, event))

    @entry_point
    def expected_shortfall(
        self, period: Numbers, per_year: float = ONE_A_YEAR, *, confidence: float = 0.95
    ) -> Estimate:
        """E(X | X > x) for each column, where x is its own return level.

        Args:
            period: In years. A table gives (..., d) for periods (...).
            per_year: The rows in a year.
            confidence: The level of the interval.

        Returns:
            The means and the ends of their intervals. A tail whose shape is 1 or more has an infinite mean.

        Example:
            ``fit.expected_shortfall(100, 365.25)``
        """
        from jaxtremes.inference.design.conditional import expected_shortfall

        source = self._design_source()
        found = expected_shortfall(source, self._depths(period, per_year), confidence)
        return Estimate(*(as_float(end if source.dim > 1 else end[..., 0]) for end in found))

    @entry_point
    def return_curve(
        self,
        period: float,
        per_year: float = ONE_A_YEAR,
        kind: curves.CurveKind = "and",
        *,
        columns: Sequence[Hashable] | None = None,
        points: int = 41,
        at: Numbers | None = None,
        confidence: float = 0.95,
    ) -> "Curve":
        """The pairs of values (x, y) whose event comes once in ``period`` years (Salvadori et al. 2011).

        Args:
            period: In years.
            per_year: The rows in a year.
            kind: "and" is P(X > x, Y > y) = p, and "or" is P(X > x or Y > y) = p. "kendall" is
                P(F(X, Y) > F(x, y)) = p: a row falls anywhere beyond the curve with the probability p.
            columns: Which two, if there are more.
            points: How many.
            at: Values of the first column at which to give the second, in place of ``points``.
            confidence: The level of the band, which holds point by point.

        Returns:
            A DataFrame of points with a column for each variable, and the band's edges as ``lower`` and ``upper``.

        Example:
            ``fit.return_curve(100, 365.25).with_band().to_csv("curve.csv")``
        """
        from jaxtremes.inference.design.labels import as_curve

        check_count("points", points, 3)
        curve = self._curve(period, per_year, kind, columns, "a return curve")
        if at is None:
            found = curve.band(int(points), confidence)
        elif (x := np.ravel(as_numbers(at, "at")).astype(float)).size and np.isfinite(x).all():
            found = curve.band_at(x, confidence)
        else:
            raise ValueError(f"at must hold finite values of the first column; got {at!r}")
        return as_curve(found, curve.source.labels(curve.pair), float(period), kind)

    @entry_point
    def design_event(
        self,
        period: float,
        per_year: float = ONE_A_YEAR,
        kind: curves.CurveKind = "and",
        *,
        columns: Sequence[Hashable] | None = None,
        confidence: float = 0.95,
    ) -> Estimate:
        """The point of a return curve with the highest density, in the data's units (Salvadori et al. 2011).

        Args:
            period: In years.
            per_year: The rows in a year.
            kind: That of ``return_curve``.
            columns: Which two, if there are more.
            confidence: The level of the intervals.

        Returns:
            The two columns' values, each with its interval.

        Example:
            ``fit.design_event(100, 365.25).value``
        """
        from jaxtremes.inference.design.labels import by_column

        curve = self._curve(period, per_year, kind, columns, "a design event")
        curve.source.check_density()
        return by_column(curve.source, measure(curve.source, curve.most_likely, confidence), curve.pair)

    @entry_point
    def contour(
        self,
        period: float,
        per_year: float = ONE_A_YEAR,
        method: contours.ContourMethod = "direct",
        *,
        columns: Sequence[Hashable] | None = None,
        points: int = 41,
        closed: bool = False,
        confidence: float = 0.95,
    ) -> "Curve":
        """An environmental contour: a row passes each of its tangents once in ``period`` years.

        Args:
            period: In years.
            per_year: The rows in a year.
            method: "direct" takes the tangents in the data's units (Huseby et al. 2013). "iform" takes them among the
                normal scores of the first column, and of the second given the first (Winterstein et al. 1993).
            columns: Which two, and in which order.
            points: How many.
            closed: Go all the way round, which only a fit without a threshold can. Otherwise it is the quarter that
                faces high values.
            confidence: The level of the band, which holds point by point.

        Returns:
            A DataFrame of points with a column for each variable, and the band's edges as ``lower`` and ``upper``.

        Example:
            ``fit.contour(100, 365.25, "iform")``
        """
        from jaxtremes.inference.design.labels import as_curve

        check_choice("method", method, list(contours.METHODS))
        check_count("points", points, 3)
        source, depth = self._design_source(), self._depth(period, per_year)
        pair = _pair(source, columns, "a contour")
        if closed and not source.is_whole:
            raise ValueError(
                "a closed contour needs a model of the body and of low values, and this fit is of the values above a "
                "threshold. Leave out closed=, for the quarter that faces high values"
            )
        if depth <= np.log(2):
            raise ValueError("a contour surrounds the medians, so period × per_year must be more than two rows")
        found = contours.METHODS[method](source, pair, depth, int(points), bool(closed), confidence)
        return as_curve(found, source.labels(pair), float(period), method)

    @entry_point
    def response_level(
        self,
        function: responses.Response,
        period: Numbers,
        per_year: float = ONE_A_YEAR,
        *,
        columns: Sequence[Hashable] | None = None,
        confidence: float = 0.95,
    ) -> Estimate:
        """The level z with P(function(row) > z) = p, such as the 100-year overtopping or loss. By importance sampling.

        Args:
            function: "sum", "max", "min", or a function of a row in the data's units, in NumPy or JAX. It takes the
                columns by position or by name, and is quickest if it branches with ``where``. Its level is a high one.
                Of columns whose extremes are low, the three named responses have their low level.
            period: In years; one or several.
            per_year: The rows in a year.
            columns: Those that the function takes, in its order. Fewer are quicker and more exact.
            confidence: The level of the interval.

        Returns:
            The level for each period, and the ends of its interval.

        Example:
            ``fit.response_level(lambda x: x["surge"] + 0.3 * x["wave"], 100, 365.25)``
        """
        source = self._design_source()
        chosen, depths = _chosen(source, columns, "a response"), self._depths(period, per_year)
        return Estimate(*map(as_float, responses.response_level(source, chosen, function, depths, confidence)))

    @entry_point
    def event_set(self, key: Array, years: int, per_year: float = ONE_A_YEAR) -> "pd.DataFrame":
        """So many simulated years of independent events.

        A year's count is Poisson, or fixed for block maxima. A GPD gives only the events above its threshold.

        Args:
            key: A JAX random key.
            years: How many.
            per_year: The rows in a year.

        Returns:
            A row for each event in the data's units, indexed by its year, from 1.

        Example:
            ``fit.event_set(jax.random.key(0), 10_000, peaks.per_year).groupby("year").max()``
        """
        import pandas as pd

        check_count("years", years, 1)
        rate, is_fixed = self._design_events(per_year)
        check_memory(years * (2 * rate + 1), f"{years:,} years", "lower years, and draw again with other keys")
        count_key, row_key = jax.random.split(key)
        ends = np.floor(np.arange(years + 1) * rate + 1e-9).astype(int)
        counts = np.diff(ends) if is_fixed else generator(count_key).poisson(rate, years)
        # Sets of about the same size share their compiled sampler.
        rows, names = self._design_sample(row_key, bucket(counts.sum()))
        index = pd.Index(np.repeat(np.arange(1, years + 1), counts), name="year")
        return pd.DataFrame(rows[: len(index)], index, None if names is None else list(names))
