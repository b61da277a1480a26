"""The result of ``posterior``."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxtremes.core.arrays import as_float, map_in_chunks
from jaxtremes.core.data import check_probability
from jaxtremes.core.extras import import_extra
from jaxtremes.core.results import Estimate
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.core.runtime.memory import check_draws
from jaxtremes.inference.bayes.diagnostics import Diagnostics, diagnose
from jaxtremes.inference.bayes.targets import row_log_likelihood
from jaxtremes.inference.covariates.asking import CovariateAnswers, Setting
from jaxtremes.inference.results import printing, questions
from jaxtremes.inference.results.answers import Model
from jaxtremes.inference.results.laws import law_of
from jaxtremes.inference.results.percentiles import percentiles
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.solution import Fitted, Solution
from jaxtremes.margins.semiparametric import Margins
from jaxtremes.parameters.declared import get, replace

if TYPE_CHECKING:
    import pandas as pd
    from arviz import InferenceData

# A probability that needs simulation or a long integral is taken at this many of the draws.
_COSTLY_DRAWS = 400


class Posterior(CovariateAnswers[Model]):
    """Draws of a model and its margins. An estimate is their median, with the central credible interval.

    ``likelihood`` says which one was used, and ``approximation`` is "laplace" if the draws are not from chains.
    """

    _pool: Array
    _diverging: Array
    _data: Array | None
    likelihood: str = eqx.field(static=True)
    approximation: str | None = eqx.field(static=True)
    _sampler: str = eqx.field(static=True, default="NUTS", kw_only=True, metadata={"added": True})
    _by_median = True

    def _entries(self) -> Array:
        assert self._solution.replicates is not None
        return self._solution.replicates

    @property
    def samples(self) -> Model:
        """The model, with a leading axis of all chains' draws, one chain after another."""
        return _over_draws(_model, self._solution, self._settings, self._entries())

    @property
    def margins(self) -> Margins | Any:
        """The margins likewise, without their sorted data."""
        return _over_draws(_margins, self._solution, self._settings, self._entries())

    def at(self, covariates: Setting) -> "Posterior[Any]":
        """The plain posterior at one value of each covariate, as in ``Fit.at``."""
        return self._at(self._point(covariates))

    def _table(self) -> tuple[list[str], np.ndarray]:
        names = printing.labels(self._solution.fitted.chart(self._settings), self.columns)
        return names + ["pool.mean", "pool.spread"][: self._pool.shape[1]], np.hstack([self._entries(), self._pool])

    @property
    def diagnostics(self) -> Diagnostics:
        """Each value's ``r_hat`` and ``ess``, in the order of ``summary``, and the count of ``divergences``."""
        return diagnose(self._table()[1], np.asarray(self._diverging))

    def _advice(self) -> list[str]:
        return [] if self.approximation else self.diagnostics.advice(self._table()[0])

    def summary(self, *, confidence: float = 0.95) -> "pd.DataFrame":
        """A row for each sampled value: its mean, standard deviation, median, interval, R̂ and effective draws."""
        import pandas as pd

        check_probability("confidence", confidence)
        (names, draws), found = self._table(), self.diagnostics
        median, lower, upper = percentiles(draws, confidence)
        columns = {
            "mean": draws.mean(axis=0),
            "sd": draws.std(axis=0, ddof=1),
            "median": median,
            "lower": lower,
            "upper": upper,
        }
        return pd.DataFrame(columns | {"r_hat": found.r_hat, "ess": found.ess}, pd.Index(names, name="parameter"))

    def _interval(self, function: Callable[..., Any], confidence: float, *arguments: Any) -> Estimate:
        check_probability("confidence", confidence)
        entries = self._entries()
        if function is questions.log_probability and len(arguments[1]) > 3:
            entries = entries[:: -(-len(entries) // _COSTLY_DRAWS)]
        draws = _over_draws(questions.at_estimate, self._solution, self._settings, entries, function, arguments)
        return jax.tree.map(as_float, percentiles(draws, confidence, "nearest"))

    def _draw_entries(self, key: Array, count: int) -> Array:
        return jax.random.choice(key, self._entries(), (count,), replace=count > len(self._entries()))

    def sample(self, key: Array, n: int) -> Array:
        """n predictive rows in the data's units, spread evenly over up to 1,000 of the draws."""
        check_draws(n, self.observed.shape[-1])
        law_of(self._solution.fitted).check_sampler()
        count = max(min(n, len(self._entries()), 1000), 1)
        pick_key, row_key = jax.random.split(key)
        rows = _predictive(self._solution, self._settings, self._draw_entries(pick_key, count), row_key, -(-n // count))
        return rows.swapaxes(0, 1).reshape(-1, *rows.shape[2:])[:n]

    def to_arviz(self) -> "InferenceData":
        """An ArviZ ``InferenceData``, with each row's log likelihood where that is exact. Needs the extra "arviz"."""
        arviz = import_extra("arviz", "arviz")

        def by_chain(values: Any) -> np.ndarray:
            return np.asarray(values).reshape(*self._diverging.shape, *values.shape[1:])

        draws = Fitted(self.samples, self.margins)
        # A rate of 1 is held, and ArviZ cannot judge a constant.
        paths = [path for path in self._solution.fitted.chart(self._settings).free if (get(draws, path) != 1).any()]
        groups = {
            "posterior": {
                ".".join(path[1:] if path[0] == "model" else path): by_chain(get(draws, path)) for path in paths
            }
            | {
                name: by_chain(values) for name, values in zip(("pool.mean", "pool.spread"), self._pool.T, strict=False)
            },
            "sample_stats": {"diverging": np.asarray(self._diverging)},
        }
        if self._data is not None:
            rows = _over_draws(
                row_log_likelihood, self._solution, self._settings, self._entries(), self._settings, self._data
            )
            groups["log_likelihood"] = {"rows": by_chain(rows)}
        return arviz.from_dict(**groups)

    def __str__(self) -> str:
        chains, draws = self._diverging.shape
        how = "Laplace's approximation" if self.approximation else f"{self._sampler}, {chains} chains of {draws} draws"
        lines = [
            f"Posterior of {self._solution.fitted.family()} by {how}",
            f"{self.likelihood} likelihood, {self._settings.margins} margins, {self.rows} rows",
            *printing.zeros_note(self._solution),
            *printing.missing_note(self.missing_covariates),
            *(f"warning: {advice}" for advice in self._advice()),
            self.summary().to_string(float_format="{:.4g}".format, max_rows=60, index_names=False),
        ]
        return "\n".join(lines)

    __repr__ = __str__


@compiled
def _over_draws(
    function: Callable[..., Any], solution: Solution, settings: Settings, entries: Array, *arguments: Any
) -> Any:
    chart = solution.fitted.chart(settings)
    return jax.lax.map(lambda draw: function(chart.fill(draw, solution.fitted), *arguments), entries)


def _model(fitted: Fitted) -> Any:
    return fitted.model


def _margins(fitted: Fitted) -> Any:
    return replace(fitted.margins, {("ordered",): None}) if fitted.is_semiparametric() else fitted.margins


@compiled
def _predictive(solution: Solution, settings: Settings, entries: Array, key: Array, each: int) -> Array:
    chart, keys = solution.fitted.chart(settings), jax.random.split(key, len(entries))
    return map_in_chunks(
        lambda draw: law_of(chart.fill(draw[0], solution.fitted)).sample(draw[1], each), (entries, keys), 1
    )
