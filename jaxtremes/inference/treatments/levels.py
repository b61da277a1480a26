"""A table's cells on the exponential scale, under each ``margins`` option, and the error of getting them there."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtremes.inference.likelihood.functions import model_values
from jaxtremes.inference.likelihood.limit import ParetoLevel
from jaxtremes.inference.likelihood.objective import KnownLevel, ModelLevel, TailLevel
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.solution import Fitted
from jaxtremes.inference.treatments.base import Sample
from jaxtremes.margins.distributions import GEV
from jaxtremes.margins.ranks import rank_survival
from jaxtremes.margins.semiparametric import Margins
from jaxtremes.models.base import bounded_levels


def needs_ranks(settings: Settings) -> bool:
    if settings.margins in ("gpd", "joint"):
        return settings.censoring == "joint" or not settings.has_likelihood()
    return settings.margins == "ranks"


class Cells(NamedTuple):
    """Tables (n + 1, d) whose last row is for the thresholds.

    ``levels`` and ``values`` go to the likelihood, and ``log_densities`` are the margins' share of it where that is
    constant. A level rests on the empirical ``survival`` at some value, its anchor, whose place in the column's
    order is ``anchors``. A row raises that survival wherever the anchor is below its own place, ``places``.
    """

    levels: Array
    values: Array
    log_densities: Array
    survival: Array
    anchors: Array
    places: Array
    tail_slopes: Array | None


def _maxima_cells(x: Array, margins: GEV) -> Cells:
    seen = ~jnp.isnan(x)
    x = jnp.where(seen, x, margins.loc)

    def levels(change: Array) -> Array:
        moved = GEV(
            margins.loc + margins.scale * change[0], margins.scale * jnp.exp(change[1]), margins.shape + change[2]
        )
        return bounded_levels(moved._to_exponential(x))

    # No level rests on the empirical distribution, so every place is the same.
    places, slopes = jnp.zeros(x.shape, jnp.int32), jax.jacfwd(levels)(jnp.zeros(3))
    return Cells(
        levels(jnp.zeros(3)), x, jnp.where(seen, margins.log_prob(x), 0), jnp.ones_like(x), places, places, slopes
    )


def to_cells(sample: Sample, settings: Settings, margins: Margins | GEV) -> Cells:
    x = jnp.vstack([sample.x, sample.thresholds])
    if isinstance(margins, GEV):
        return _maxima_cells(x, margins)
    above, zeros = x > sample.thresholds, jnp.zeros_like(x)
    survival, anchors, places = zeros + margins.rate, jnp.zeros(x.shape, jnp.int32), above.astype(jnp.int32)
    if sample.bounds is not None:
        places = jnp.vstack([sample.bounds[0], (sample.x <= sample.thresholds).sum(axis=0, dtype=jnp.int32) - 1])
        ranked = ~jnp.isnan(x) if settings.margins == "ranks" else x <= sample.thresholds
        survival = jnp.where(ranked, jnp.vstack([rank_survival(sample.x, sample.bounds), margins.rate]), survival)
        anchors = jnp.where(ranked, places, places[-1])
    levels = bounded_levels(-jnp.log(survival))
    cells = Cells(levels, jnp.where(above, x - sample.thresholds, 0), zeros, survival, anchors, places, None)
    if settings.margins == "model":
        return cells._replace(values=model_values(sample.x, sample.thresholds))
    if settings.margins != "gpd":
        return cells
    tail: Any = margins

    def in_tail(change: Array) -> tuple[Array, Array]:
        return TailLevel(tail.scale * jnp.exp(change[0]), tail.shape + change[1])(levels, cells.values)

    tail_levels, log_densities = in_tail(jnp.zeros(2))
    slopes = jax.jacfwd(lambda change: in_tail(change)[0])(jnp.zeros(2))
    return cells._replace(levels=tail_levels, log_densities=log_densities, tail_slopes=slopes)


def column_margin(fitted: Fitted, settings: Settings, column: Array) -> Any:
    """What turns a column's cells into levels inside the likelihood."""
    if settings.method == "pareto":
        return ParetoLevel(jnp.log(fitted.model._search_rate(jnp.zeros(fitted.model.dim))))
    if settings.margins == "model":
        return ModelLevel(fitted.model._margin(column))
    if settings.margins == "joint":
        margins: Any = fitted.margins
        return TailLevel(margins.scale[column], margins.shape[column])
    return KnownLevel()
