"""The questions about covariates and design lives, which fits and posteriors share."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self, TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxtremes.core.arrays import as_float
from jaxtremes.core.data import as_numbers, check_positive
from jaxtremes.core.results import Estimate
from jaxtremes.core.types import Data, EventKind, Labels, Numbers, PerColumn
from jaxtremes.inference.covariates.change import Change
from jaxtremes.inference.covariates.evaluating import conditional_settings, fitted_over, solution_at
from jaxtremes.inference.likelihood.censoring import censoring_of
from jaxtremes.inference.results.answers import Answers, Model
from jaxtremes.inference.results.laws import law_of
from jaxtremes.inference.results.mapping import each
from jaxtremes.inference.results.questions import check_yearly_rows
from jaxtremes.margins.covariates.regression import Mixture, Regression

# Values of the covariates: by name, as a table, or those of the only one, such as a date.
Setting: TypeAlias = Mapping[str, Any] | Data | Labels | str | object
# Points that agree to this share of a column's range are one, as the same day of different years is.
_DIGITS = 9
Asked = TypeVar("Asked", bound="CovariateAnswers")


class CovariateAnswers(Answers[Model]):
    """``missing_covariates`` counts the rows with data that were left out for want of a covariate."""

    # Type checkers would not see through ``added`` that subclasses may have fields without defaults.
    missing_covariates: int = eqx.field(default=0, kw_only=True, static=True, metadata={"added": True})

    def _points(self, covariates: Setting, verb: str) -> np.ndarray:
        if not isinstance(model := self._solution.fitted.model, Regression):
            raise ValueError(f"{verb} is for a fit with covariates=")
        return model._values(covariates)

    def _point(self, covariates: Setting) -> np.ndarray:
        values = self._points(covariates, "at")
        if values.ndim > 1 and len(values) > 1:
            raise ValueError(
                "a batch, a bootstrap and a posterior take one value of each covariate; for several, ask once for each"
            )
        return values.ravel()

    def _at(self, values: np.ndarray) -> Any:
        solution, is_bounded = each(solution_at, self._solution, self._settings, as_float(values)), self._is_bounded
        if is_bounded is not None:
            is_bounded = is_bounded | np.zeros(solution.observed.shape, bool)
        settings = conditional_settings(self._settings)
        return dataclasses.replace(self, _solution=solution, _settings=settings, _is_bounded=is_bounded)

    def _mixture(self, covariates: Setting, verb: str) -> Mixture:
        values = np.atleast_2d(self._points(covariates, verb))
        spread = np.ptp(values, axis=0)
        rounded = np.round((values - values[0]) / np.where(spread > 0, spread, 1), _DIGITS)
        _, first, counts = np.unique(rounded, return_index=True, return_counts=True, axis=0)
        return Mixture(as_float(values[first]), as_float(counts / len(values)))

    def _over(self, mixture: Mixture) -> Self:
        batch = self._solution.status.shape
        return self._mixed(jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (*batch, *leaf.shape)), mixture))

    def _mixed(self, mixture: Mixture) -> Self:
        fitted = fitted_over(self._solution.fitted, mixture)
        return dataclasses.replace(self, _solution=self._solution._replace(fitted=fitted))

    def over(self, covariates: Setting) -> Self:
        """The long-run mixture over rows with these covariates: P(event) = mean of P(event | covariates).

        Args:
            covariates: As for ``at``, with many values: a year's dates for annual answers, or a design life's years.
                A single value beside them, such as a year, holds for all.

        Returns:
            The same fit, whose probabilities, return levels and samples are those of the mixture.

        Example:
            ``fit.over({"date": pd.date_range("2030", "2030-12-31"), "year": 2030}).return_level(100, 365.25)``
        """
        return self._over(self._mixture(covariates, "over"))

    def change(self, before: Setting, after: Setting) -> Change:
        """How the answers differ between two settings of the covariates, each one value or a mixture as in ``over``.

        Args:
            before: The setting to compare with.
            after: The other one.

        Returns:
            An object with ``probability_ratio``, ``level_difference`` and ``level_ratio``, each with its interval.

        Example:
            ``fit.change({"year": 1950}, {"year": 2030}).probability_ratio(120)``
        """
        mixtures = self._mixture(before, "change"), self._mixture(after, "change")
        return Change(self._ask, (self._over(mixtures[0]), self._over(mixtures[1])), mixtures)

    def _in_turn(self) -> Self:
        mixture = self._solution.fitted.mixture
        return self if mixture is None else self._mixed(dataclasses.replace(mixture, in_turn=True))

    def _life_rows(self, years: Numbers, per_year: float | None) -> Any:
        check_positive("years", years)
        if per_year is None and (per_year := self.per_year) is None:
            if not law_of(self._solution.fitted).of_maxima and censoring_of(self._settings).has_threshold:
                raise ValueError("the data's dates do not tell the rows in a year; give per_year")
            per_year = 1.0
        check_yearly_rows(self._settings, per_year)
        return as_numbers(years, "years") * per_year

    def lifetime_probability(
        self,
        levels: PerColumn | str,
        years: Numbers,
        per_year: float | None = None,
        event: EventKind = "all",
        *,
        confidence: float = 0.95,
    ) -> Estimate:
        """The chance of at least one event in a design life: 1 − Π(1 − p) over its rows (Rootzén and Katz 2013).

        The rows count as independent, so events that come in runs make it too high. With covariates, ask
        ``fit.over(values)``, where the values are spread as they will be over the life.

        Args:
            levels: The event, as in ``probability``.
            years: The length of the life. Several give a last axis.
            per_year: The rows in a year. By default it is from the data's dates, or 1 for undated block maxima.
            event: As in ``probability``.
            confidence: The level of the interval.

        Returns:
            The probability and the ends of its interval.

        Example:
            ``fit.over({"year": range(2030, 2080)}).lifetime_probability(120, years=50)``
        """
        rows = self._life_rows(years, per_year)
        return within_rows(self._in_turn().probability(levels, event, confidence=confidence), rows)


def at_again(fits: Asked, point: Mapping[str, Any]) -> Asked:
    """``fits.at(point)``, for a point whose warnings have been given already."""
    return fits._at(fits._solution.fitted.model._values(point, warns=False))


def within_rows(probability: Estimate, rows: Any) -> Estimate:
    """The chance of at least one event in so many rows."""
    return Estimate(*(-jnp.expm1(jnp.tensordot(jnp.log1p(-end), as_float(rows), 0)) for end in probability))
