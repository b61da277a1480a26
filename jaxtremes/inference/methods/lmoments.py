"""The pure solver for one GPD or GEV series by L-moments."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtremes.core.status import Status, worst
from jaxtremes.inference.methods.series import Series, rate_influence
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.solution import Fitted, Solution, outer_sum, signature
from jaxtremes.margins.distributions import GEV, GPD
from jaxtremes.margins.likelihood import sample_status
from jaxtremes.margins.lmoments import from_lmoments, lmoment_covariance, lmoment_influence, sample_lmoments
from jaxtremes.margins.semiparametric import Margins
from jaxtremes.parameters.declared import parameters, replace


def _row_influence(x: Array, ordered: Array, used: Array) -> Array:
    """Each row's first-order effect (n, 3) on the sample L-moments."""
    mass = used / used.sum()
    rises = jnp.where(used & (mass.cumsum() > mass), jnp.diff(ordered, prepend=ordered[0]), 0)
    influence = lmoment_influence(rises, mass.cumsum() - mass, mass) * mass[:, None]
    return jnp.where(jnp.isnan(x)[:, None], 0, influence[jnp.searchsorted(ordered, x)])


def solve_lmoments(shared: tuple[GPD | GEV, Settings, Array | None], series: Series) -> Solution:
    model, settings, labels = shared
    assert series.ordered is not None
    maxima, seen = series.threshold is None, ~jnp.isnan(series.x)
    start, floor = (0.0, -jnp.inf) if series.threshold is None else (series.threshold, series.threshold)
    values, used = series.ordered - start, series.ordered > floor
    held = None if ("shape",) in settings.free else model.shape
    moments = sample_lmoments(values, used)
    loc, scale, shape = estimate = from_lmoments(moments, held, maxima)

    # All of the covariance is in units of the scale, and of the exceedance rate.
    slopes = jax.jacfwd(from_lmoments)(moments.at[0].add(-loc) / scale, held, maxima)
    if labels is None:
        own = slopes @ lmoment_covariance(shape, maxima) @ slopes.T / used.sum()
        covariance = jnp.zeros((4, 4)).at[:3, :3].set(own).at[3, 3].set(1 / used.sum() - 1 / seen.sum())
    else:
        influence = _row_influence(series.x, series.ordered, used) / scale @ slopes.T
        covariance = outer_sum(jnp.column_stack([influence, rate_influence(series.x > floor, seen)]), labels)
    rate = used.sum() / seen.sum()
    units = jnp.stack([scale, scale, 1, rate])
    kept = np.flatnonzero([*((name,) in settings.free for name in ("loc", "scale", "shape")), not maxima])

    fault = worst(
        (shape >= 0.5, Status.WEAKLY_IDENTIFIED),
        (shape <= -1, Status.IRREGULAR),
        (~(scale > 0) | ~(shape < 1 - 1e-4), Status.NOT_CONVERGED),
        (jnp.array(True), sample_status(series.ordered, used)),
        (~seen.any(), Status.EMPTY),
    )
    status = worst((jnp.array(True), fault), (used & (shape * (values - loc) <= -scale), Status.CONTRADICTED))
    found = dict(
        zip(("loc", "scale", "shape"), jnp.where(fault < Status.NOT_CONVERGED, estimate, jnp.nan), strict=True)
    )
    return Solution(
        Fitted(
            replace(model, {p.path: found[p.path[0]] for p in parameters(model)}),
            None if series.threshold is None else Margins(series.threshold, rate),
        ),
        jnp.where(fault == 0, (covariance * units[:, None] * units)[np.ix_(kept, kept)], jnp.nan),
        jnp.where(jnp.asarray(kept) < 3, fault, 0),
        jnp.full((), jnp.nan),
        jnp.full((), jnp.nan),
        status,
        seen.sum()[None],
        None,
        signature(series.x, labels, None),
    )
