"""The latent variables of given rows, and predictions of their missing cells."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtremes.core.arrays import map_in_chunks
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.inference.results.laws import law_of
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.solution import Solution
from jaxtremes.models.latent.conditional import Rows
from jaxtremes.numerics.special import softplus

# A value past the end of a fitted tail, or of the ranks, counts as this exponential level.
_HIGHEST_LEVEL = 20.0
_LANES = 2**12


class Latent(NamedTuple):
    """Draws of the Gamma factors' logarithms (draws, rows, factors) at unit scale, and of B (draws, rows), if any."""

    log_factors: Array
    beta: Array | None

    @property
    def factors(self) -> Array:
        return jnp.exp(self.log_factors)


@compiled
def impute(key: Array, solution: Solution, settings: Settings, entries: Array, x: Array) -> tuple[Latent, Array]:
    """For each draw of the parameters' ``entries``: the latent variables of rows x (n, d), and those rows completed.

    A value at or below its threshold counts only as such, as it did in the likelihood.
    """
    chart, seen = solution.fitted.chart(settings), ~jnp.isnan(x)
    margins: Any = solution.fitted.margins
    exact = x > margins.threshold

    def one(draw: tuple[Array, Array]) -> tuple[Latent, Array]:
        fitted, (chain_key, noise_key) = chart.fill(draw[0], solution.fitted), jax.random.split(draw[1])
        levels = jnp.clip(
            jax.vmap(law_of(fitted).to_exponential)(jnp.where(exact, x, margins.threshold)), 1e-9, _HIGHEST_LEVEL
        )
        rows = Rows(fitted.model, jax.vmap(fitted.model._log_points)(levels), exact, seen)
        state = rows.draw(chain_key)
        predicted = fitted.model._shapes() * softplus(-jax.random.gumbel(noise_key, x.shape) - rows.log_rates(state))
        latent = Latent(state.log_factors, jax.nn.sigmoid(state.logit) if rows.beta else None)
        return latent, jnp.where(seen, x, law_of(fitted).from_exponential(predicted))

    return map_in_chunks(one, (entries, jax.random.split(key, len(entries))), max(_LANES // x.size, 1))
