"""The pure solver for one GPD or GEV series."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtremes.core.status import Status, worst
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.solution import Fitted, Solution, outer_sum, signature
from jaxtremes.margins.distributions import GEV, GPD
from jaxtremes.margins.likelihood import TailFit, fit_gev, fit_gpd, loss_terms
from jaxtremes.margins.semiparametric import Margins
from jaxtremes.numerics.implicit import constant
from jaxtremes.parameters.declared import parameters, replace

_NAMES = ("loc", "scale", "shape")


class Series(NamedTuple):
    """The values (n,) in their order and, as the model needs, sorted or with a threshold."""

    x: Array
    ordered: Array | None
    threshold: Array | None


def tail_influence(x: Array, used: Array, fit: TailFit, maxima: bool) -> Array:
    """Each value's first-order effect (n, 3) on (loc/scale, log scale, shape)."""
    scores = -jnp.stack(loss_terms(x, used, fit.estimate, maxima)[1], axis=1)
    return jnp.where(fit.status == Status.BOUNDARY, 0, scores @ fit.inverse_information)


def calibrated(effects: Array, covariance: Array) -> Array:
    """Rescale a tail's effects (n, k) to its inverse information. Their own squares fall short of it in most samples,
    because its scores are heavy-tailed."""
    own, wanted = jnp.linalg.cholesky(jnp.stack([effects.T @ effects, covariance]))
    return jnp.nan_to_num(effects @ jax.scipy.linalg.solve_triangular(own.T, wanted.T))


def rate_influence(above: Array, seen: Array) -> Array:
    """Each value's first-order effect on the log of the exceedance rate."""
    return above / above.sum(axis=0) - seen / seen.sum(axis=0)


def solve_univariate(shared: tuple[GPD | GEV, Settings, int, Array | None], series: Series) -> Solution:
    model, settings, capacity, labels = shared
    free = tuple((name,) in settings.free for name in _NAMES)
    given = jnp.stack([getattr(model, "loc", 0.0), model.scale, model.shape])
    seen = ~jnp.isnan(series.x)
    if series.threshold is None:
        assert series.ordered is not None
        values, used, margins = series.x, seen, None
        fit = fit_gev(series.ordered, given, free)
    else:
        values, used = series.x - series.threshold, series.x > series.threshold
        packed = values
        if capacity < len(values):
            slots = jnp.where(used, jnp.cumsum(used, dtype=jnp.int32) - 1, capacity)
            packed = jnp.zeros(capacity).at[slots].set(values, mode="drop")
        margins = Margins(series.threshold, used.sum() / seen.sum())
        fit = fit_gpd(packed, given, free)

    index = np.flatnonzero(free)
    penalty = jnp.array(float(len(index)))
    covariance = jnp.zeros((4, 4)).at[:3, :3].set(fit.inverse_information).at[3, 3].set(1 / used.sum() - 1 / seen.sum())
    if labels is not None:
        influence, block = tail_influence(values, used, fit, margins is None), np.ix_(index, index)
        influence = influence.at[:, index].set(calibrated(influence[:, index], fit.inverse_information[block]))
        covariance = outer_sum(jnp.column_stack([influence, rate_influence(used, seen)]), labels)
        inflated = jnp.trace(jnp.linalg.solve(fit.inverse_information[block], covariance[block]))
        penalty = jnp.where(fit.status == Status.BOUNDARY, penalty, inflated)
    units = jnp.stack([fit.estimate[1], fit.estimate[1], 1, 1 if margins is None else margins.rate])
    kept = index if margins is None else np.append(index, 3)

    lowest, highest = jnp.where(seen, series.x, jnp.inf).min(), jnp.where(seen, series.x, -jnp.inf).max()
    status = worst(
        (jnp.array(True), fit.status),
        ((lowest == highest) & (seen.sum() > 1), Status.CONSTANT),
        (~seen.any(), Status.EMPTY),
        (seen.any() & (jnp.isinf(lowest) | jnp.isinf(highest)), Status.INVALID_DATA),
    )
    blank = jnp.where(status >= Status.TOO_FEW, jnp.nan, 0)
    estimates = dict(zip(_NAMES, fit.estimate + blank, strict=True))
    return Solution(
        Fitted(replace(model, {p.path: estimates[p.path[0]] for p in parameters(model)}), margins),
        jnp.where(
            status == Status.CONVERGED, constant(covariance * units[:, None] * units)[np.ix_(kept, kept)], jnp.nan
        ),
        jnp.where(jnp.asarray(kept) < 3, status, 0),
        fit.log_likelihood + blank,
        constant(penalty),
        status,
        seen.sum()[None],
        None,
        signature(series.x, labels, None),
    )
