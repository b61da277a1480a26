"""The block bootstrap, run as one batch of fits."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtremes.core.blocks import resample_rows
from jaxtremes.core.data import as_table, check_count, check_probability, per_column
from jaxtremes.core.results import Estimate
from jaxtremes.core.runtime.jax_settings import entry_point
from jaxtremes.core.runtime.memory import check_memory
from jaxtremes.core.types import Blocks, Data, EventKind, Numbers, PerColumn
from jaxtremes.core.warn import warn
from jaxtremes.inference import fitting
from jaxtremes.inference.conditional import resamples
from jaxtremes.inference.covariates.asking import Setting, within_rows
from jaxtremes.inference.covariates.change import Change
from jaxtremes.inference.options import pair_weights
from jaxtremes.inference.results import questions
from jaxtremes.inference.results.answers import ONE_A_YEAR, ResampledDesignValues
from jaxtremes.inference.results.fit import Fit, entries, point_value
from jaxtremes.inference.results.mapping import each
from jaxtremes.inference.results.percentiles import percentiles
from jaxtremes.inference.short_records.arguments import resampling_options
from jaxtremes.inference.spacetime.resampling import spaced_rows
from jaxtremes.margins.covariates.regression import as_covariates
from jaxtremes.models.spacetime.space_time_gamma import SpaceTimeGamma
from jaxtremes.parameters.declared import Parametric

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Bootstrap(ResampledDesignValues):
    """A ``fit`` and the batch of its ``replicates``. Intervals are percentiles over the replicates that converged."""

    fit: Fit
    replicates: Fit

    @property
    def failed(self) -> int:
        """How many replicates have no estimate, and so are in no interval."""
        return int(np.logical_not(self.replicates.converged).sum())

    def _percentiles(self, value: Any, draws: Any, confidence: float) -> Estimate:
        check_probability("confidence", confidence)
        kept = np.asarray(self.replicates.converged)
        _, *ends = percentiles(jax.tree.map(lambda leaf: np.asarray(leaf)[kept], draws), confidence)
        return Estimate(value, *jax.tree.map(jnp.asarray, ends))

    def _ask(self, question: Callable[..., Any], confidence: float, *arguments: Any) -> Estimate:
        value, draws = (each(point_value, fit._solution, question, arguments) for fit in (self.fit, self.replicates))
        return self._percentiles(value, draws, confidence)

    @entry_point
    def probability(self, levels: PerColumn | str, event: EventKind = "all", *, confidence: float = 0.95) -> Estimate:
        """As ``Fit.probability``."""
        if questions.is_sum(self.fit._solution, self.fit.columns, levels):
            return self._sum_probability(levels, event, confidence)
        arguments = questions.event(self.fit._solution, self.fit.columns, levels, event)
        fits = (self.fit, self.replicates)
        value, draws = (jnp.exp(each(point_value, fit._solution, questions.log_probability, arguments)) for fit in fits)
        return questions.checked_probability(self.fit._solution, arguments, self._percentiles(value, draws, confidence))

    @entry_point
    def return_level(
        self,
        period: Numbers,
        per_year: float = ONE_A_YEAR,
        *,
        confidence: float = 0.95,
        definition: questions.Definition = "recurrence",
    ) -> Estimate:
        """As ``Fit.return_level``."""
        rows = self.fit._return_rows(period, per_year, definition)
        return self.fit._bounded(self._ask(questions.return_level, confidence, rows))

    @entry_point
    def lifetime_probability(
        self,
        levels: PerColumn | str,
        years: Numbers,
        per_year: float | None = None,
        event: EventKind = "all",
        *,
        confidence: float = 0.95,
    ) -> Estimate:
        """As ``Fit.lifetime_probability``."""
        rows, in_turn = self.fit._life_rows(years, per_year), Bootstrap(self.fit._in_turn(), self.replicates._in_turn())
        return within_rows(in_turn.probability(levels, event, confidence=confidence), rows)

    @entry_point
    def at(self, covariates: Setting) -> "Bootstrap":
        """As ``Fit.at``, for one value of each covariate."""
        values = self.fit._point(covariates)
        return Bootstrap(self.fit._at(values), self.replicates._at(values))

    @entry_point
    def over(self, covariates: Setting) -> "Bootstrap":
        """As ``Fit.over``."""
        mixture = self.fit._mixture(covariates, "over")
        return Bootstrap(self.fit._over(mixture), self.replicates._over(mixture))

    @entry_point
    def change(self, before: Setting, after: Setting) -> Change:
        """As ``Fit.change``."""
        return replace(self.fit.change(before, after), _ask=self._ask)

    @entry_point
    def estimate(self, function: Callable[[Any], Any], *, confidence: float = 0.95) -> Estimate:
        """As ``Fit.estimate``; here the function need not be differentiable."""
        return self._ask(questions.of_model, confidence, function)

    @entry_point
    def summary(self, *, confidence: float = 0.95) -> "pd.DataFrame":
        """The fit's summary, with each value's percentile interval in place of its standard error and Wald interval."""
        draws = each(entries, self.replicates._solution, self.replicates._settings)[0]
        _, lower, upper = self._percentiles(None, draws, confidence)
        return self.fit.summary().drop(columns="stderr").assign(lower=np.asarray(lower), upper=np.asarray(upper))


def bootstrap(
    key: Array,
    model: Parametric | type[Parametric],
    data: Data,
    *,
    replicates: int = 500,
    block: Blocks | None = None,
    **options: Any,
) -> Bootstrap:
    """Fit the data and ``replicates`` resamples of its rows, margins included; ``options`` are those of ``fit_batch``.

    A number as ``block`` resamples runs of that many rows, wrapping round at the end; a label for each row
    resamples whole blocks, such as years. Covariates go with their rows.
    """
    check_count("replicates", replicates, 2)
    table, running = as_table(data), {name: options.pop(name) for name in ("mesh", "progress") if name in options}
    rows, dim = table.values.shape
    cure = "lower replicates, and repeat with other keys"
    check_memory(int(replicates) * rows * (dim + 1), f"{replicates:,} resamples of {rows:,} rows", cure, on_host=True)
    options |= resampling_options(table, options) | resamples.without_replicates(model)
    original = fitting.fit(model, data, block=block, **options)
    model = resamples.by_position(model, original._solution.fitted)
    options["zeros"] = original.zero_share is not None  # however many of them a resample draws
    # The resamples carry no names, so options that use names are resolved here.
    for name in ("threshold", "quantile"):
        if options.get(name) is not None:
            options[name] = per_column(options[name], table.names, dim, name)
    options["weights"] = pair_weights(options.pop("pairs", None), options.get("weights"), table.names, dim)
    picks, values = resample_rows(key, rows, replicates, block), table.values
    if isinstance(original.model, SpaceTimeGamma):
        model, picks = original.model, spaced_rows(key, original._solution.fitted, table, replicates, block)
    if (covariates := as_covariates(options.get("covariates"), table.row_labels, rows)) is not None:
        values, options["covariates"] = covariates.masked(values), covariates._replace(rows=picks)
    padded = np.vstack([values, np.full((1, dim), np.nan, table.values.dtype)])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*weakly dependent")  # the fit itself has said what holds
        fits = fitting.fit_batch(model, padded[picks], **options, **running)
    if resamples.is_conditional(original._solution.fitted):
        draws = each(entries, fits._solution, fits._settings)[0]
        original = replace(original, _solution=resamples.with_replicates(original._solution, draws))
    result = Bootstrap(original, fits)
    if result.failed:
        warn(f"{result.failed} of {replicates} replicates could not be fitted, and are left out")
    return result
