"""The result of a fit."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxtremes.core.arrays import as_float, is_concrete, on_host
from jaxtremes.core.data import check_choice, check_probability
from jaxtremes.core.results import Estimate
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.core.runtime.memory import check_draws
from jaxtremes.core.status import Status
from jaxtremes.core.types import Data, Numbers
from jaxtremes.core.warn import warn
from jaxtremes.inference.conditional.resamples import is_conditional, numbered
from jaxtremes.inference.covariates.asking import CovariateAnswers, Setting
from jaxtremes.inference.likelihood.region import tail_region, wald_region
from jaxtremes.inference.methods.choice import method_of
from jaxtremes.inference.results import printing, questions
from jaxtremes.inference.results.answers import ONE_A_YEAR, Model
from jaxtremes.inference.results.intervals import interval
from jaxtremes.inference.results.laws import law_of
from jaxtremes.inference.results.mapping import each
from jaxtremes.inference.results.percentiles import percentiles
from jaxtremes.inference.results.profiling import profile_levels
from jaxtremes.inference.results.zero_bound import at_least_zero, never_negative
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.solution import Fitted, Solution
from jaxtremes.inference.treatments.choice import treatment_of
from jaxtremes.margins.covariates.regression import Regression
from jaxtremes.margins.evidence import Evidence
from jaxtremes.margins.semiparametric import Margins
from jaxtremes.models.maxstable.max_linear import as_region
from jaxtremes.numerics.implicit import constant
from jaxtremes.parameters.declared import added, get, parameters, replace

if TYPE_CHECKING:
    import pandas as pd

_TOO_MANY = "this fit has too many parameters to keep their covariance"


class Fit(CovariateAnswers[Model]):
    """A fitted model with its margins, status and uncertainty. From ``fit_batch``, every result has a leading axis."""

    # What a single GPD or GEV was fitted to, for its profile likelihood.
    _values: Array | Evidence | None = added()

    @property
    def model(self) -> Model:
        """The fitted model; with covariates, a ``Regression`` around it."""
        return self._solution.fitted.model

    @property
    def margins(self) -> Margins | Any:
        """Each column's ``threshold``, exceedance ``rate`` and, if fitted, GPD ``scale`` and ``shape``; or its GEV."""
        margins = self._solution.fitted.margins
        is_varying = isinstance(self.model, Regression)
        return None if margins is None else margins._named(self.columns, is_varying=is_varying)

    @property
    def stderr(self) -> Model:
        """Standard errors, in a tree like ``model``: 0 for what was held, NaN where ``summary`` gives a reason."""
        return each(_stderr, self._solution, self._settings).model

    @property
    def margins_stderr(self) -> Margins | Any:
        """Standard errors, in a tree like ``margins``."""
        return each(_stderr, self._solution, self._settings).margins

    @property
    def covariance(self) -> Float[Array, "*batch p p"]:
        """The covariance of the model's estimated values, in the order of ``summary``."""
        if self._has_only_variances():
            reason = (
                _TOO_MANY if self._solution.replicates is None else "a factor is not unique, so it has no covariance"
            )
            raise ValueError(f"{reason}; see stderr, and the intervals of estimate")
        size = sum(path[0] == "model" for path, _ in self._first().fitted.chart(self._settings).indices())
        return self._solution.covariance[..., :size, :size]

    @property
    def log_likelihood(self) -> Float[Array, "*batch"]:
        """The maximum; for a pairwise fit, of the sum over pairs. NaN for a method that has no likelihood."""
        return self._solution.log_likelihood

    @property
    def clic(self) -> Float[Array, "*batch"]:
        """−2ℓ + 2 tr(H⁻¹J), the composite likelihood information criterion: smaller is better."""
        return self._solution.clic

    @property
    def status(self) -> Status | Any:
        """A ``Status``, or an array of its codes for a batch and under jit."""
        code = self._solution.status
        return Status(int(code)) if is_concrete(code) and code.ndim == 0 else code

    @property
    def converged(self) -> bool | Any:
        """Whether a maximum was found, be it on a boundary."""
        return self.status < Status.NOT_CONVERGED

    def _is_batch(self) -> bool:
        return self._solution.status.ndim > 0

    def _has_only_variances(self) -> bool:
        return self._solution.covariance.ndim == self._solution.flags.ndim

    def _first(self) -> Solution:
        return self[0]._solution if self._is_batch() else self._solution

    def __len__(self) -> int:
        if not self._is_batch():
            raise TypeError("a single fit has no length; fit_batch returns several")
        return len(self._solution.status)

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: int | slice | Sequence[int] | np.ndarray | Array) -> "Fit[Model]":
        """One fit of a batch, or a smaller batch."""
        chosen = np.arange(len(self))[index]
        solution = jax.tree.map(lambda leaf: jnp.asarray(leaf[chosen]), on_host(self._solution))
        is_bounded = None if self._is_bounded is None else self._is_bounded[chosen]
        values = jax.tree.map(lambda leaf: leaf[chosen], on_host(self._values))
        return dataclasses.replace(self, _solution=solution, _values=values, _is_bounded=is_bounded)

    def _interval(self, function: Callable[..., Any], confidence: float, *arguments: Any) -> Estimate:
        check_probability("confidence", confidence)
        if self._solution.replicates is not None:
            return each(_percentiles, self._solution, self._settings, function, as_float(confidence), arguments)
        if self._has_only_variances():
            warn(f"{_TOO_MANY}, so the interval is NaN; fit the columns that matter, or use jx.bootstrap")
            value = each(point_value, self._solution, function, arguments)
            return Estimate(value, *[jax.tree.map(lambda leaf: leaf * jnp.nan, value)] * 2)
        return each(_interval, self._solution, self._settings, function, as_float(confidence), arguments)

    def _draw_entries(self, key: Array, count: int) -> Array:
        if self._is_batch():
            raise TypeError("this is for a single fit; take fits[i] from a batch")
        if not self.converged:
            raise ValueError(f"the fit has no estimate: {self.status.explanation}")
        return jnp.tile(each(entries, self._solution, self._settings)[0], (count, 1))

    def return_level(
        self,
        period: Numbers,
        per_year: float = ONE_A_YEAR,
        *,
        confidence: float = 0.95,
        definition: questions.Definition = "recurrence",
        interval: Literal["wald", "profile"] = "wald",
        data: Data | None = None,
    ) -> Estimate:
        """The level that each column exceeds once in ``period`` years, at ``per_year`` rows a year.

        Args:
            period: In years. A table gives (..., d) for periods (...).
            per_year: The rows in a year, from ``fit.per_year`` or ``decluster``; 1 for annual maxima. Leaving it out
                for dated rows that are not years brings a warning.
            confidence: The level of the interval.
            definition: "recurrence" is once in so many years on average, and "annual" is with probability 1/period
                in a year, if exceedances come singly. For annual maxima both are the quantile 1 − 1/period.
            interval: "wald" is the level's range over the parameters' confidence region. "profile", for a GPD or
                GEV, is its range where the likelihood is near its maximum.
            data: What was fitted, for "profile" on a batch, which does not hold its data.
        """
        check_choice("interval", interval, ["wald", "profile"])
        if interval == "wald":
            if data is not None:
                raise ValueError('data is only for interval="profile"')
            return super().return_level(period, per_year, confidence=confidence, definition=definition)
        rows = self._return_rows(period, per_year, definition)
        return self._levels(
            lambda fit: profile_levels(fit._solution, self._settings, self._values, data, rows, confidence), confidence
        )

    def _bounded(self, levels: Estimate) -> Estimate:
        if self._is_bounded is None and isinstance(self._values, Array) and self.margins is None:  # from an older file
            return at_least_zero(levels, never_negative(self._values[..., None]))
        return super()._bounded(levels)

    def at(self, covariates: Setting) -> "Fit[Any]":
        """The plain fit at given values of the covariates, with the uncertainty that it has there.

        Args:
            covariates: {name: value} or a DataFrame, or for the only covariate just its value. A season takes a
                "date", a spline the values that it was made from, and a categorical column a category.

        Returns:
            A fit without covariates. Several values of each give a batch.

        Example:
            ``fit.at({"date": "2030-07-15", "year": 2030}).return_level(100, 365.25)``
        """
        return self._at(self._point(covariates) if self._is_batch() else self._points(covariates, "at"))

    def failure_probability(
        self,
        function: Literal["max", "min", "sum"] | Callable[[Array], Array],
        level: float,
        *,
        confidence: float = 0.95,
    ) -> Estimate:
        """P(f(row) > ``level``) under a ``MaxLinear`` fit, in the data's units, where one factor causes the failure.

        f is "max", "min", "sum" or any increasing function of a row (d,), written in JAX.
        """
        if self._solution.replicates is None or is_conditional(self._solution.fitted):
            raise ValueError(
                "failure_probability is for a MaxLinear fit; for another, count failures in sample(key, n)"
            )
        if not law_of(self._solution.fitted).has_tail:
            raise ValueError('ranks cannot extrapolate to a failure; fit with margins="gpd"')
        if np.ndim(level) != 0 or (is_concrete(level) and not np.isfinite(level)):
            raise ValueError(f"level must be one finite number; got {level!r}")
        return self._interval(questions.failure, confidence, as_region(function), as_float(level))

    def sample(self, key: Array, n: int) -> Float[Array, "..."]:
        """n simulated rows in the data's units. A GPD fit gives values above its threshold."""
        law = law_of(self._solution.fitted)
        check_draws(n, self.observed.size)
        if not self._is_batch():
            law.check_sampler()
            return _sample(self._solution.fitted, key, int(n))
        return _sample_each(self._solution.fitted, jax.random.split(key, len(self)), int(n))

    def summary(self, *, confidence: float = 0.95) -> "pd.DataFrame":
        """A row for each estimated value: its estimate, standard error, Wald interval and any flag."""
        check_probability("confidence", confidence)
        chart = self._first().fitted.chart(self._settings)
        return printing.summary(chart, self.columns, each(entries, self._solution, self._settings), confidence)

    def __str__(self) -> str:
        if not is_concrete(self):
            return f"Fit of {type(self.model).__name__}, traced"
        if self._is_batch():
            return printing.describe_batch(self._solution, self._settings, self.missing_covariates)
        return printing.describe(self._solution, self._settings, self.rows, self.summary(), self.missing_covariates)

    __repr__ = __str__


def entries(solution: Solution, settings: Settings) -> tuple[Array, Array, Array]:
    variances = solution.covariance if solution.covariance.ndim == 1 else jnp.diagonal(solution.covariance)
    errors = jnp.where(solution.flags > 0, jnp.nan, jnp.sqrt(variances))
    return solution.fitted.chart(settings).entries(solution.fitted), errors, solution.flags


def _stderr(solution: Solution, settings: Settings) -> Fitted:
    fitted = solution.fitted
    zeros = replace(fitted, {p.path: jnp.zeros_like(get(fitted, p.path)) for p in parameters(fitted)})
    return fitted.chart(settings).fill(entries(solution, settings)[1], zeros)


def point_value(solution: Solution, question: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return _unless_refused(solution, questions.at_estimate(solution.fitted, question, arguments))


def _unless_refused(solution: Solution, answer: Any) -> Any:
    """Refused data may have margins all the same, and a family's bounds can hide a NaN parameter."""
    return jax.tree.map(lambda leaf: jnp.where(solution.status >= Status.TOO_FEW, jnp.nan, leaf), answer)


def _interval(
    solution: Solution, settings: Settings, function: Callable[..., Any], confidence: Array, arguments: tuple[Any, ...]
) -> Estimate:
    fitted, known = solution.fitted, constant(solution)
    chart, alone = known.fitted.chart(settings), fitted.series_model() is not None
    # L-moments and covariates have errors of another kind than those that tail_region allows for.
    if function is questions.of_model or (alone and not method_of(fitted, settings).has_profile):
        region = wald_region(chart, known.covariance, confidence)
    else:
        region = tail_region(known, chart, confidence, borrowing=bool(treatment_of(settings).searched))
    is_joint = function is questions.log_probability and len(arguments[1]) > 1
    region = region if is_joint else region._replace(tails=None)
    return _unless_refused(solution, interval(function(fitted, *arguments), fitted.chart(settings), region))


def _percentiles(
    solution: Solution, settings: Settings, question: Callable[..., Any], confidence: Array, arguments: tuple[Any, ...]
) -> Estimate:
    def replicate(row: tuple[Array, Array]) -> Any:
        entries, place = row
        failed = jnp.isnan(entries).any()
        chart = solution.fitted.chart(settings)
        fitted = chart.fill(jnp.where(failed, chart.entries(solution.fitted), entries), solution.fitted)
        own = numbered(fitted, place) if is_conditional(fitted) else Fitted(fitted.model._for_search(), fitted.margins)
        coarse = solution._replace(fitted=own)
        return jax.tree.map(lambda leaf: jnp.where(failed, jnp.nan, leaf), point_value(coarse, question, arguments))

    assert solution.replicates is not None
    rows = solution.replicates, jnp.arange(len(solution.replicates))
    value, draws = point_value(solution, question, arguments), jax.lax.map(replicate, rows)
    _, lower, upper = percentiles(draws, confidence, "outward")
    ends = jax.tree.map(jnp.minimum, value, lower), jax.tree.map(jnp.maximum, value, upper)
    known = solution.status < Status.NOT_CONVERGED
    return Estimate(value, *jax.tree.map(lambda leaf: jnp.where(known, leaf, jnp.nan), ends))


@compiled
def _sample(fitted: Fitted, key: Array, n: int) -> Array:
    return law_of(fitted).sample(key, n)


@compiled
def _sample_each(fitted: Fitted, keys: Array, n: int) -> Array:
    return jax.lax.map(lambda pair: _sample(pair[0], pair[1], n), (fitted, keys))
