"""The questions that a fit and a posterior both answer."""

import abc
from collections.abc import Callable
from os import PathLike
from typing import Any, ClassVar, Generic, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree

from jaxtremes.core.arrays import as_float, is_concrete
from jaxtremes.core.data import Table, as_table, check_count, matching_rows
from jaxtremes.core.results import Estimate
from jaxtremes.core.runtime.jax_settings import PublicModule
from jaxtremes.core.types import AnyArray, Data, EventKind, Names, Numbers, PerColumn
from jaxtremes.core.warn import warn
from jaxtremes.inference.design.values import ONE_A_YEAR, DesignValues
from jaxtremes.inference.results import questions, storage
from jaxtremes.inference.results.imputation import Latent, check_latent, check_predictions, check_shapes, impute
from jaxtremes.inference.results.law_stacks import FitSource, check_single
from jaxtremes.inference.results.point_mass import with_share_error
from jaxtremes.inference.results.zero_bound import at_least_zero
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.solution import Solution
from jaxtremes.parameters.declared import Parametric, replace

Model = TypeVar("Model", bound=Parametric)
_UNDATED, _IRREGULAR = 0.0, -1.0


def remembered_per_year(table: Table) -> np.ndarray:
    """Always an array, so that fits with and without dates are the same kind of tree, and share compiled code."""
    if table.row_labels is None and table.dates is None:
        return np.asarray(_UNDATED)
    from jaxtremes.margins.dated.timeline import labelled_rows_per_year  # it needs pandas, which arrays do without

    found = labelled_rows_per_year(table)
    return np.asarray(_UNDATED if found is None else _IRREGULAR if np.isnan(found) else found)


class Answers(PublicModule, DesignValues, Generic[Model]):
    """``columns`` holds the data's column names, if it had any, and ``rows`` its number of rows."""

    _solution: Solution
    _settings: Settings = eqx.field(static=True)
    columns: Names = eqx.field(static=True)
    rows: int = eqx.field(static=True)
    _per_year: np.ndarray | None = eqx.field(default=None, kw_only=True, metadata={"added": True, "on_host": True})
    # Whether each column (*batch, d) had no negative value.
    _is_bounded: AnyArray | None = eqx.field(default=None, kw_only=True, metadata={"added": True, "on_host": True})
    # An answer is the median over the solution's replicates.
    _by_median: ClassVar[bool] = False

    def _bounded(self, levels: Estimate) -> Estimate:
        """A GEV reaches below 0, though data that are never negative do not; nor do negated low flows pass it."""
        if (share := self._solution.fitted.zeros) is not None:
            negated = at_least_zero(jax.tree.map(jnp.negative, levels), (share < 0).reshape(self.observed.shape))
            levels = jax.tree.map(lambda end: 0 - end, negated)
        return at_least_zero(levels, self._is_bounded)

    def _asking(self, ask: Callable[[Self], Estimate], confidence: float) -> Estimate:
        """An answer, with the error of any share of zeros."""
        if self._solution.fitted.zeros is None:
            return ask(self)
        return with_share_error(lambda moved: ask(replace(self, {("_solution",): moved})), self._solution, confidence)

    def _ask(self, question: Callable[..., Any], confidence: float, *arguments: Any) -> Estimate:
        return self._asking(lambda answers: answers._interval(question, confidence, *arguments), confidence)

    def _levels(self, ask: Callable[[Self], Estimate], confidence: float) -> Estimate:
        return self._bounded(self._asking(lambda answers: self._bounded(ask(answers)), confidence))

    @property
    def zero_share(self) -> Float[Array, "*batch"] | None:
        """The share of maxima that were set apart as a point mass at 0, or None if none were."""
        return None if (share := self._solution.fitted.zeros) is None else jnp.abs(share)

    def _dated_rows(self) -> float:
        is_known = self._per_year is not None and is_concrete(self._per_year) and np.ndim(self._per_year) == 0
        return float(np.asarray(self._per_year)) if is_known else _UNDATED

    @property
    def per_year(self) -> float | None:
        """The rows in a year by the data's dates, as ``rows_per_year`` gives it. None if they had none or irregular
        ones, and for a batch."""
        return rows if (rows := self._dated_rows()) > 0 else None

    def _stated(self, per_year: float) -> float:
        """Warns if the default is taken for dated rows that are not years."""
        if per_year is ONE_A_YEAR:
            per_year, rows = 1.0, self._dated_rows()
            if rows == _IRREGULAR:
                warn(
                    "the period is counted in rows, not in years. The rows' dates are irregular, so give per_year, the "
                    "rows over the years observed (decluster gives it), or per_year=1 if each row is a year"
                )
            elif rows != _UNDATED and abs(rows - 1) > 0.01:
                warn(
                    f"the period is counted in rows, but by the dates a year has {rows:.5g} of them; for years give "
                    "per_year=fit.per_year, or per_year=1 to keep rows"
                )
        return per_year

    def _return_rows(self, period: Numbers, per_year: float, definition: questions.Definition) -> Array:
        return questions.return_rows(self._solution, self._settings, period, self._stated(per_year), definition)

    def _design_source(self, resamples: Solution | None = None) -> FitSource:
        return FitSource(self._solution, self._settings, self.columns, self._by_median, resamples)

    def _design_rows(self, period: Numbers, per_year: float) -> np.ndarray:
        return np.asarray(self._return_rows(period, per_year, "recurrence"))

    def _design_events(self, per_year: float) -> tuple[float, bool]:
        check_single(self._solution)
        return questions.yearly_events(self._solution, self._settings, self._stated(per_year))

    def _design_sample(self, key: Array, n: int) -> tuple[np.ndarray, Names]:
        return np.asarray(self.sample(key, n)), self.columns

    @abc.abstractmethod
    def sample(self, key: Array, n: int) -> Array:
        """n simulated rows in the data's units."""

    @property
    def observed(self) -> Array:
        """How many values of each column were used; the other ``rows`` were missing."""
        return self._solution.observed

    @abc.abstractmethod
    def _interval(self, function: Callable[..., Any], confidence: float, *arguments: Any) -> Estimate: ...

    @abc.abstractmethod
    def _draw_entries(self, key: Array, count: int) -> Array:
        """So many values (count, p) of the estimated parameters."""

    def probability(self, levels: PerColumn | str, event: EventKind = "all", *, confidence: float = 0.95) -> Estimate:
        """The probability that, in one row, "all", "any" or at least ``event`` columns meet their conditions.

        Args:
            levels: What to exceed, in the data's units: a number, one for each column, or {name: level} for some of
                the columns; for a single series, any array of levels. Or text, in which "<" is strictly below,
                "*" is every other column, and "A+B>100" is a sum. A low level rests on the column's record, and on the
                family's dependence outside the region where it was fitted.
            event: "all", "any" or a number of columns.
            confidence: The level of the interval.

        Returns:
            The probability and the ends of its interval.

        Example:
            ``fit.probability("heat>35,rain<1")``, or ``fit.probability({"a": 30, "b": 25}, "any")``
        """
        if questions.is_sum(self._solution, self.columns, levels):
            return self._sum_probability(levels, event, confidence)
        asked = questions.event(self._solution, self.columns, levels, event)
        found = self._ask(questions.log_probability, confidence, *asked)
        found = Estimate(*(jnp.exp(jnp.where(end > 0, 0, end)) for end in found))
        return questions.checked_probability(self._solution, asked, found)

    def return_level(
        self,
        period: Numbers,
        per_year: float = ONE_A_YEAR,
        *,
        confidence: float = 0.95,
        definition: questions.Definition = "recurrence",
    ) -> Estimate:
        """The level that each column exceeds once in ``period`` years on average, at ``per_year`` rows a year.

        With ``definition="annual"`` it is the level that a year exceeds with probability 1/period, if exceedances
        come singly. For annual maxima both are the quantile 1 − 1/period. A table gives (..., d) for periods (...).
        A column with no negative value has no negative level.
        """
        rows = self._return_rows(period, per_year, definition)
        return self._levels(lambda answers: answers._interval(questions.return_level, confidence, rows), confidence)

    def estimate(self, function: Callable[[Model], PyTree], *, confidence: float = 0.95) -> Estimate[PyTree]:
        """Any differentiable function of the model, with an interval for each entry of its result."""
        return self._interval(questions.of_model, confidence, function)

    def _checked_rows(self, rows: Data, draws: int) -> np.ndarray:
        check_count("draws", draws, 1)
        return matching_rows(rows, self.columns, check_predictions(self._solution.fitted), "rows").values

    def _impute(self, key: Array, x: np.ndarray, draws: int) -> tuple[Any, Array]:
        pick_key, chain_key = jax.random.split(key)
        check_shapes(self._solution, self._settings, entries := self._draw_entries(pick_key, draws))
        return impute(chain_key, self._solution, self._settings, entries, as_float(x))

    def latent(self, key: Array, rows: Data, draws: int = 1000) -> Latent:
        """Draws of each row's Gamma ``factors`` (draws, n, m) and ``beta`` (draws, n), given its values (n, d) in the
        data's units. A value at or below its threshold counts only as such, and NaN is missing."""
        check_latent(self._solution.fitted)
        return self._impute(key, self._checked_rows(rows, draws), draws)[0]

    def predict(self, key: Array, rows: Data, draws: int = 1000) -> Float[Array, "draws *n d"]:
        """Copies (draws, n, d) of the rows, in the data's units, with each NaN cell drawn given the row's others."""
        x = self._checked_rows(rows, draws)
        filled, gaps = jnp.broadcast_to(as_float(x), (draws, *x.shape)), np.flatnonzero(np.isnan(x).any(axis=1))
        filled = filled.at[:, gaps].set(self._impute(key, x[gaps], draws)[1]) if len(gaps) else filled
        return filled[:, 0] if as_table(rows, "rows").is_series else filled

    def save(self, path: str | PathLike[str]) -> None:
        """Write it to one file, which ``jx.load`` reads back. It holds the margins' sorted data, and no code."""
        storage.write(path, self)


class ResampledDesignValues(DesignValues):
    """The design values of a ``fit``, with intervals from a batch of its ``replicates``."""

    fit: Answers
    replicates: Answers

    def _design_source(self) -> FitSource:
        return self.fit._design_source(self.replicates._solution)

    def _design_rows(self, period: Numbers, per_year: float) -> np.ndarray:
        return self.fit._design_rows(period, per_year)

    def _design_events(self, per_year: float) -> tuple[float, bool]:
        return self.fit._design_events(per_year)

    def _design_sample(self, key: Array, n: int) -> tuple[np.ndarray, Names]:
        return self.fit._design_sample(key, n)
