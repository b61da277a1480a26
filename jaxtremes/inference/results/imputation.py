"""The latent variables of given rows, and predictions of their missing cells."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtremes.core.arrays import map_in_chunks
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.inference.likelihood.censoring import censoring_of
from jaxtremes.inference.results.laws import JointLaw, LimitLaw, law_of
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.solution import Fitted, Solution
from jaxtremes.models.base import DependenceModel
from jaxtremes.models.latent.chi_squared import ChiSquared
from jaxtremes.models.latent.chi_squared_rates import ChiSquaredRows
from jaxtremes.models.latent.conditional import Rows, base_of
from jaxtremes.models.latent.convolution import GammaFactors
from jaxtremes.models.missing_cells import completed_levels
from jaxtremes.numerics.special import softplus

# A value past the end of a fitted tail, or of the ranks, counts as this exponential level.
_HIGHEST_LEVEL = 20.0
_LANES = 2**12


class Latent(NamedTuple):
    """Draws of the Gamma factors' logarithms (draws, rows, factors) at unit scale, and of B (draws, rows), if any.

    The factors of a ``ChiSquared`` are its columns' rates.
    """

    log_factors: Array
    beta: Array | None

    @property
    def factors(self) -> Array:
        return jnp.exp(self.log_factors)


def _chains_of(model: object) -> type[Rows | ChiSquaredRows] | None:
    """What draws the model's latent variables, if it has any."""
    base = base_of(model)
    return Rows if isinstance(base, GammaFactors) else ChiSquaredRows if isinstance(base, ChiSquared) else None


def check_latent(fitted: Fitted) -> None:
    if _chains_of(fitted.central_model()) is None:
        raise ValueError(
            "latent variables are for OneFactorGamma, GammaConvolution and ChiSquared, Beta-scaled or not; "
            f"this is {fitted.family()}"
        )


def _copula(fitted: Fitted) -> DependenceModel:
    if fitted.mixture is not None:
        raise ValueError("a row's cells depend on its covariates; ask fit.at, which gives their values")
    if not isinstance(law := law_of(fitted), JointLaw) or isinstance(law, LimitLaw):
        raise ValueError(
            f"this {fitted.family()} has no likelihood of whole rows, by which to predict a cell from the others; fit "
            "a max-stable, latent or copula family"
        )
    return law.copula


def check_predictions(fitted: Fitted) -> int:
    """Raise unless a row's cells have a conditional law. Returns the number of columns."""
    model = _copula(fitted)
    if _chains_of(model) is not None:
        model._check_sampler()
        return model.dim
    model._check_density()
    if "full" in (advice := model._advice()).refusals or model.dim > advice.exact_dim:
        reason = advice.refusals.get("full", f"{fitted.family()} has it for up to {advice.exact_dim} columns")
        raise ValueError(f"predictions need the full likelihood: {reason}. jx.linear_predictor needs none")
    return model.dim


def check_shapes(solution: Solution, settings: Settings, entries: Array) -> None:
    """A posterior's draws of a ``ChiSquared`` shape can have no joint law, though its mode has one."""
    if isinstance(base_of(solution.fitted.model), ChiSquared):
        chart = solution.fitted.chart(settings)
        shapes = jax.vmap(lambda draw: base_of(chart.fill(draw, solution.fitted).model).shape)(entries)
        chart.fill(entries[jnp.argmin(shapes)], solution.fitted).model._check_sampler()


@compiled
def impute(key: Array, solution: Solution, settings: Settings, entries: Array, x: Array) -> tuple[Latent | None, Array]:
    """For each draw of the parameters' ``entries``: any latent variables of rows x (n, d), and those rows completed.

    A value at or below its threshold counts only as such, as it did in the likelihood.
    """
    chart, seen, model = solution.fitted.chart(settings), ~jnp.isnan(x), _copula(solution.fitted)
    thresholds = censoring_of(settings).cutoffs(getattr(solution.fitted.margins, "threshold", jnp.zeros(model.dim)))
    exact, chains = x > thresholds, _chains_of(model)

    def one(draw: tuple[Array, Array]) -> tuple[Latent | None, Array]:
        fitted, (chain_key, noise_key) = chart.fill(draw[0], solution.fitted), jax.random.split(draw[1])
        law, latent = law_of(fitted), None
        model: Any = _copula(fitted)
        levels = jax.vmap(law.to_exponential)(jnp.where(exact, x, thresholds))
        levels = jnp.where(seen, jnp.clip(levels, 1e-9, _HIGHEST_LEVEL), 1)
        if chains is None:
            cells = jax.random.split(chain_key, len(x)), levels, exact, seen
            levels = map_in_chunks(lambda row: completed_levels(row[0], model, *row[1:]), cells, lanes)
        else:
            rows = chains(model, jax.vmap(model._log_points)(levels), exact, seen)
            state = rows.draw(chain_key)
            levels = model._shapes() * softplus(-jax.random.gumbel(noise_key, x.shape) - rows.log_rates(state))
            latent = Latent(state.log_factors, jax.nn.sigmoid(state.logit) if rows.scaling.is_on else None)
        return latent, jnp.where(seen, x, law.from_exponential(levels))

    lanes = max(_LANES // model.dim if chains else 2**16 // model._row_cost(), 1)
    return map_in_chunks(one, (entries, jax.random.split(key, len(entries))), max(lanes // len(x), 1))
