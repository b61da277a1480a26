"""A table's cells on the exponential scale, under each ``margins`` option, and the error of getting them there."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtremes.inference.fitted import Fitted
from jaxtremes.inference.likelihoods import model_values
from jaxtremes.inference.objective import KnownLevel, ModelLevel, TailLevel
from jaxtremes.inference.options import Settings
from jaxtremes.margins.likelihood import TailFit
from jaxtremes.margins.ranks import rank_survival
from jaxtremes.margins.semiparametric import Margins
from jaxtremes.models.base import bounded_levels


class Sample(NamedTuple):
    """A table (n, d) with its thresholds and, where the margins need them, its sorted columns and rank bounds."""

    x: Array
    thresholds: Array
    ordered: Array | None
    bounds: tuple[Array, Array] | None


def needs_ranks(settings: Settings) -> bool:
    return settings.margins == "ranks" or (settings.margins != "model" and settings.censoring == "joint")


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


def start_margins(sample: Sample, settings: Settings, tails: TailFit | None) -> Margins:
    rate = (sample.x > sample.thresholds).sum(axis=0) / (~jnp.isnan(sample.x)).sum(axis=0)
    if settings.margins == "model":
        return Margins(sample.thresholds, rate)
    if tails is None:
        return Margins(sample.thresholds, rate, ordered=sample.ordered)
    shape = jnp.maximum(tails.estimate[:, 2], -0.9) if settings.margins == "joint" else tails.estimate[:, 2]
    return Margins(sample.thresholds, rate, tails.estimate[:, 1], shape, sample.ordered)


def to_cells(sample: Sample, settings: Settings, margins: Margins) -> Cells:
    x = jnp.vstack([sample.x, sample.thresholds])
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
    if settings.margins == "model":
        return ModelLevel(fitted.model._margin(column))
    if settings.margins == "joint":
        margins: Any = fitted.margins
        return TailLevel(margins.scale[column], margins.shape[column])
    return KnownLevel()
