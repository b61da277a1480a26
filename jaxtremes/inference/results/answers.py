"""The questions that a fit and a posterior both answer."""

import abc
from collections.abc import Callable
from os import PathLike
from typing import Any, Generic, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree

from jaxtremes.core.arrays import as_float
from jaxtremes.core.data import as_table, check_count, matching_rows
from jaxtremes.core.jax_settings import PublicModule
from jaxtremes.core.results import Estimate
from jaxtremes.core.types import Data, EventKind, Names, Numbers, PerColumn
from jaxtremes.inference.results import questions, storage
from jaxtremes.inference.results.imputation import Latent, impute
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.solution import Solution
from jaxtremes.models.latent.conditional import has_factors
from jaxtremes.parameters.declared import Parametric

Model = TypeVar("Model", bound=Parametric)


class Answers(PublicModule, Generic[Model]):
    """``columns`` holds the data's column names, if it had any, and ``rows`` its number of rows."""

    _solution: Solution
    _settings: Settings = eqx.field(static=True)
    columns: Names = eqx.field(static=True)
    rows: int = eqx.field(static=True)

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
                the columns; for a single series, any array of levels. Or text, in which "<" is strictly below and
                "*" is every other column. A low level rests on the column's record, and on the family's dependence
                outside the region where it was fitted.
            event: "all", "any" or a number of columns.
            confidence: The level of the interval.

        Returns:
            The probability and the ends of its interval.

        Example:
            ``fit.probability("heat>35,rain<1")``, or ``fit.probability({"a": 30, "b": 25}, "any")``
        """
        asked = questions.event(self._solution, self.columns, levels, event)
        found = self._interval(questions.log_probability, confidence, *asked)
        found = Estimate(*(jnp.exp(jnp.where(end > 0, 0, end)) for end in found))
        return questions.checked_probability(self._solution, asked, found)

    def return_level(
        self,
        period: Numbers,
        per_year: float = 1.0,
        *,
        confidence: float = 0.95,
        definition: questions.Definition = "recurrence",
    ) -> Estimate:
        """The level that each column exceeds once in ``period`` years on average, at ``per_year`` rows a year.

        With ``definition="annual"`` it is the level that a year exceeds with probability 1/period, if exceedances
        come singly. For annual maxima both are the quantile 1 − 1/period. A table gives (..., d) for periods (...).
        """
        rows = questions.return_rows(self._solution, self._settings, period, per_year, definition)
        return self._interval(questions.return_level, confidence, rows)

    def estimate(self, function: Callable[[Model], PyTree], *, confidence: float = 0.95) -> Estimate[PyTree]:
        """Any differentiable function of the model, with an interval for each entry of its result."""
        return self._interval(questions.of_model, confidence, function)

    def _checked_rows(self, rows: Data, draws: int) -> np.ndarray:
        check_count("draws", draws, 1)
        if not has_factors(model := self._solution.fitted.model):
            raise ValueError(
                "latent variables and predictions are for OneFactorGamma and GammaConvolution, Beta-scaled or not; "
                f"this is {type(model).__name__}"
            )
        return matching_rows(rows, self.columns, model.dim, "rows").values

    def _impute(self, key: Array, x: np.ndarray, draws: int) -> tuple[Latent, Array]:
        pick_key, chain_key = jax.random.split(key)
        return impute(chain_key, self._solution, self._settings, self._draw_entries(pick_key, draws), as_float(x))

    def latent(self, key: Array, rows: Data, draws: int = 1000) -> Latent:
        """Draws of each row's Gamma ``factors`` (draws, n, m) and ``beta`` (draws, n), given its values (n, d) in the
        data's units. A value at or below its threshold counts only as such, and NaN is missing."""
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
