"""The margins that a dependence fit finds beforehand: whether they can be fitted, and each row's effect on them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtremes.core.status import Status, worst
from jaxtremes.inference.likelihood.limit import LIMIT_METHODS
from jaxtremes.inference.methods.series import calibrated, rate_influence, tail_influence
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.solution import Fitted
from jaxtremes.margins.distributions import GEV
from jaxtremes.margins.likelihood import TailFit, fit_gev
from jaxtremes.margins.ranks import observed_count
from jaxtremes.margins.semiparametric import Margins, fit_tails
from jaxtremes.margins.thresholds import MIN_SAMPLE


class Sample(NamedTuple):
    """A table (n, d) with its thresholds and, where the margins need them, its sorted columns and rank bounds.

    Block maxima have their medians as thresholds, which censor nothing.
    """

    x: Array
    thresholds: Array
    ordered: Array | None
    bounds: tuple[Array, Array] | None


def fit_margins(sample: Sample, settings: Settings, capacity: int) -> tuple[Margins | GEV, TailFit | None]:
    """``capacity`` bounds the exceedances of a column."""
    rate = (sample.x > sample.thresholds).sum(axis=0) / observed_count(sample.x)
    if settings.margins == "model":
        return Margins(sample.thresholds, rate), None
    assert sample.ordered is not None
    if settings.margins == "ranks":
        return Margins(sample.thresholds, rate, ordered=sample.ordered), None
    if settings.margins == "gev":
        tails = jax.lax.map(fit_gev, sample.ordered.T)
        loc, scale, shape = tails.estimate.T
        # At shape −1 the support ends on the largest value, which would map to infinity: leave one more gap.
        return GEV(loc + (tails.status == Status.BOUNDARY) * scale / observed_count(sample.x), scale, shape), tails
    tails = fit_tails(sample.ordered, sample.thresholds, capacity)
    shape = jnp.maximum(tails.estimate[:, 2], -0.9) if settings.margins == "joint" else tails.estimate[:, 2]
    return Margins(sample.thresholds, rate, tails.estimate[:, 1], shape, sample.ordered), tails


def data_status(sample: Sample, settings: Settings, tails: TailFit | None) -> Array:
    """Why the data cannot be fitted, or 0. ``refusals`` says the same in words."""
    x, seen, above = sample.x, ~jnp.isnan(sample.x), sample.x > sample.thresholds
    lowest, highest = jnp.where(seen, x, jnp.inf).min(axis=0), jnp.where(seen, x, -jnp.inf).max(axis=0)
    cases: list[tuple[Array, Any]] = [
        (above.sum(axis=0) < MIN_SAMPLE, Status.TOO_FEW),
        ((lowest == highest) & (seen.sum(axis=0) > 1), Status.CONSTANT),
        (~seen.any(axis=0), Status.EMPTY),
        (jnp.isinf(x), Status.INVALID_DATA),
    ]
    if settings.margins == "model":
        cases.append((outside_own_margins(lowest, sample.thresholds, settings), Status.INVALID_DATA))
    elif tails is not None:
        cases.append((tails.status >= Status.NOT_CONVERGED, tails.status))
    if settings.method in LIMIT_METHODS:
        cases.append((seen.all(axis=1).sum() < MIN_SAMPLE, Status.TOO_FEW))
    if settings.method == "pareto":
        cases.append(((x <= 1).all(axis=1).any() | (sample.thresholds < 1).any(), Status.INVALID_DATA))
    elif settings.method == "limit":
        cases.append((~(x <= sample.thresholds).all(axis=1).any(), Status.TOO_FEW))
    return worst(*cases)


def outside_own_margins(lowest: Any, thresholds: Any, settings: Settings) -> Any:
    """For each column, whether the likelihood would meet a value that the model's positive margins cannot take."""
    if settings.censoring == "partial":
        return (lowest <= 0) & (thresholds <= 0)
    allows_zero = settings.censoring == "joint" and settings.method not in LIMIT_METHODS
    return (lowest < 0) | ((lowest == 0) & ((thresholds <= 0) | (not allows_zero)))


def margin_effects(sample: Sample, settings: Settings, tails: TailFit | None) -> tuple[Array | None, list[Array]]:
    """Each row's effect on what was fitted beforehand: on each tail's (loc/scale,) log scale and shape (d, n, k), and
    on each of the reported values (n, d)."""
    if settings.margins == "model":
        return None, []
    seen, above, maxima = ~jnp.isnan(sample.x), sample.x > sample.thresholds, settings.margins == "gev"
    on_rates = [] if maxima else [above.sum(axis=0) / seen.sum(axis=0) * rate_influence(above, seen)]
    if tails is None or settings.margins == "joint":
        return None, on_rates
    values, used, first = (sample.x, seen, 0) if maxima else (sample.x - sample.thresholds, above, 1)
    effects = jax.vmap(tail_influence, (0, 0, 0, None))(values.T, used.T, tails, maxima)
    effects = jax.vmap(calibrated)(effects[:, :, first:], tails.inverse_information[:, first:, first:])
    in_units = [effects[:, :, i].T * tails.estimate[:, 1] for i in range(2 - first)]
    return effects, [*in_units, effects[:, :, -1].T, *on_rates]


def with_tail_flags(flags: Array, fitted: Fitted, settings: Settings, tails: TailFit | None) -> Array:
    """Add to each reported value's status that of its tail."""
    if tails is not None:
        margins: Any = fitted.margins
        of_tail = jnp.where(margins.shape < -0.5, Status.IRREGULAR, 0)
        of_tail = jnp.where((tails.status == Status.BOUNDARY) & (settings.margins != "joint"), Status.BOUNDARY, of_tail)
        paths = [path for path, _ in fitted.chart(settings).indices()]
        places = np.flatnonzero([path[0] == "margins" and path[1] != "rate" for path in paths])
        flags = flags.at[places].max(jnp.tile(of_tail, len(places) // len(of_tail)))
    return flags.astype(jnp.int32)
