"""A spatial fit carried to places that have no gauge."""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy import linalg, special
from scipy.spatial.distance import cdist

from jaxtremes.core.arrays import as_float, on_host, shape_of
from jaxtremes.core.data import as_numbers, column_positions
from jaxtremes.core.types import Data, Names, Sites
from jaxtremes.core.warn import warn
from jaxtremes.inference.results.fit import Fit
from jaxtremes.inference.solution import Fitted, Solution
from jaxtremes.inference.spacetime.kriging import krige
from jaxtremes.margins.ranks import column_quantiles
from jaxtremes.margins.semiparametric import Margins
from jaxtremes.models.maxstable.brown_resnick import BrownResnick
from jaxtremes.models.sites import check_sites, in_plane, placed, site_names
from jaxtremes.models.spacetime.space_time_gamma import SpaceTimeGamma
from jaxtremes.parameters.declared import replace

_SPARE_GAUGES = 3


def _checked(fit: Fit) -> Solution:
    if not isinstance(fit, Fit) or not isinstance(fit.model, SpaceTimeGamma | BrownResnick) or fit._is_batch():
        raise TypeError("fit must be a single result of jx.fit, for SpaceTimeGamma or BrownResnick with no covariates")
    if not fit.converged:
        raise ValueError(f"the fit has no estimate: {fit.status.explanation}")
    if not fit._solution.fitted.is_semiparametric() or fit.margins.scale is None:
        raise ValueError('only GPD tails can be carried to new sites; fit above a threshold, with margins="gpd"')
    if fit._has_only_variances() or fit._solution.replicates is not None:
        raise ValueError('this fit keeps no covariance of its margins; fit with method="pairwise"')
    return on_host(fit._solution)


def _in_order(values: Any, sites: Names) -> Any:
    """Rows that are labelled with the sites go by those labels."""
    labels = site_names(values)
    if labels is None or sites is None or not set(labels) & set(sites):
        return values
    if missing := [site for site in sites if site not in labels]:
        raise ValueError(f"covariates has no value for the site {missing[0]!r}")
    return values.loc[list(sites)]


def _trend(covariates: Sequence[Data] | None, dim: int, count: int) -> Float[np.ndarray, "d+m q"]:
    """A constant, and the standardised covariates of the gauges and then of the new sites."""
    columns = np.zeros((dim + count, 0))
    if covariates is not None:
        parts = [np.asarray(as_numbers(part, "covariates"), float) for part in covariates if shape_of(part)]
        if not isinstance(covariates, tuple | list) or [len(part) for part in parts] != [dim, count]:
            raise ValueError(f"covariates must be a pair: the values at the {dim} gauges, and at the {count} new sites")
        if parts[0].shape[1:] != parts[1].shape[1:] or not all(np.isfinite(part).all() for part in parts):
            raise ValueError("covariates must have the same columns for gauges and new sites, with no missing value")
        columns = np.concatenate(parts).reshape(dim + count, -1)
        columns = (columns - columns[:dim].mean(axis=0)) / np.maximum(columns[:dim].std(axis=0), 1e-300)
    trend = np.hstack([np.ones((dim + count, 1)), columns])
    if dim < trend.shape[1] + _SPARE_GAUGES:
        raise ValueError(f"these margins need at least {trend.shape[1] + _SPARE_GAUGES} gauges; the fit has {dim}")
    if np.linalg.matrix_rank(trend[:dim]) < trend.shape[1]:
        raise ValueError("a covariate is constant over the gauges, or follows from the others; leave it out")
    return trend


def _at_common_rate(margins: Any, rate: float) -> tuple[Float[np.ndarray, "3 d"], Float[np.ndarray, "3 d 3*d"]]:
    """Each tail's threshold, log scale and shape if it started at this rate, and their slopes in the fit's scales,
    shapes and rates."""
    scale, shape, rise = margins.scale, margins.shape, np.log(margins.rate / rate)
    growth, zero = rise * special.exprel(shape * rise), 0 * rise
    values = [margins.threshold + scale * growth, np.log(scale) + shape * rise, shape]
    slopes = [
        [growth, scale * rise**2 / 2, scale * np.exp(shape * rise) / margins.rate],
        [1 / scale, rise, shape / margins.rate],
        [zero, 1 + zero, zero],
    ]
    return np.array(values, float), np.array([np.hstack([np.diag(slope) for slope in row]) for row in slopes], float)


def _bodies(margins: Any, distances: np.ndarray, thresholds: np.ndarray, rate: float) -> Float[np.ndarray, "n m"]:
    """Sorted records for the new sites: the nearer gauges' mean quantiles, stretched to reach each threshold."""
    ordered, weights = np.asarray(margins.ordered, float), special.softmax(-2 * np.log(distances), axis=1)
    count = int((~np.isnan(ordered)).sum(axis=0).max())
    bodies = column_quantiles(ordered[None], np.linspace(0, 1, count)[:, None]) @ weights.T
    lowest, reached = bodies[0], np.quantile(bodies, 1 - rate, axis=0)
    bodies = thresholds + (bodies - reached) * np.abs(thresholds - lowest) / np.maximum(reached - lowest, 1e-300)
    return np.pad(
        np.where(bodies < 0, bodies * (lowest < 0), bodies), ((0, len(ordered) - count), (0, 0)), constant_values=np.nan
    )


def at_sites(
    fit: Fit, coordinates: Sites, *, gauges: Sequence[Hashable] = (), covariates: tuple[Data, Data] | None = None
) -> Fit:
    """A fit of ``SpaceTimeGamma`` or ``BrownResnick``, at places that have no gauge.

    The tails' threshold, log scale and shape are each a smooth surface, kriged from the gauges with their known
    errors. The intervals of every answer include the error of those surfaces.

    Args:
        fit: With GPD margins.
        coordinates: A row for each new site, like the fit's own. A DataFrame's index names them; otherwise they are
            "new0", "new1" and so on, or are numbered from 0 if the fit's columns have no names.
        gauges: Columns of the fit to keep, after the new sites, for questions about both.
        covariates: What the margins also follow, such as altitude, as a pair: its values at all the fit's gauges, and
            at the new sites. Rows that are labelled with the sites' names go by those, and others by position.

    Returns:
        A fit whose columns are the new sites, and then the ``gauges``. It has no likelihood of its own.

    Example:
        ``jx.at_sites(fit, [[690.0, 250.0]], gauges=["s01"]).conditional("s01>50").mean()``
    """
    solution = _checked(fit)
    model: Any = solution.fitted.model
    margins: Any = solution.fitted.margins
    if model.range is None:
        raise ValueError("this fit is of one series, and knows nothing of other places")
    added, dim = np.asarray(placed(coordinates, False, model.origin)[0]), model.dim
    if added.shape[1] != model.coordinates.shape[1] or not len(added):
        raise ValueError(
            f"coordinates needs a row of {model.coordinates.shape[1]} for each new site; got {added.shape}"
        )
    wanted = [gauges] if isinstance(gauges, str) else list(gauges)
    kept, count = np.array(column_positions(wanted, fit.columns, dim, "gauges") if wanted else (), int), len(added)
    own, old = site_names(coordinates) or tuple(f"new{j}" for j in range(count)), fit.columns or tuple(range(dim))
    names = None if site_names(coordinates) is None and fit.columns is None else (*own, *(old[j] for j in kept))
    if names is not None and len(set(names)) < len(names):
        raise ValueError(f"the new sites and the kept gauges need different names; got {list(names)}")
    check_sites(np.vstack([model.coordinates, added]), model.origin, (*old, *own))
    places = np.asarray(in_plane(np.vstack([model.coordinates, added]), model.origin), float)
    if isinstance(covariates, tuple | list) and len(covariates) == 2:
        covariates = _in_order(covariates[0], fit.columns), _in_order(covariates[1], site_names(coordinates))
    distances, trend = cdist(places[dim:], places[:dim]), _trend(covariates, dim, count)
    for j in np.flatnonzero(distances.min(axis=1) > np.ptp(places[:dim], axis=0).max())[:1]:
        warn(f"site {own[j]!r} is farther from every gauge than the network is wide, so its margins are a guess")

    size, rate = len(solution.covariance) - 3 * dim, float(margins.rate.mean())
    values, slopes = _at_common_rate(margins, rate)
    errors = slopes @ solution.covariance[size:, size:] @ slopes.mT
    surfaces = [krige(field, error, places, trend) for field, error in zip(values, errors, strict=True)]
    threshold, log_scale, shape = (found.weights @ field for found, field in zip(surfaces, values, strict=True))
    scale, one, zero = np.exp(log_scale), np.eye(count), np.zeros((count, count))
    # A fit's thresholds have no error. That of a new one is the same as an error in its rate and its scale.
    back = np.block([[-shape * one, scale * one, zero], [zero, zero, one], [rate / scale * one, zero, zero]])
    chain = back @ np.vstack([found.weights @ slope for found, slope in zip(surfaces, slopes, strict=True)])
    chain = np.vstack([np.eye(size + 3 * dim), np.pad(chain, ((0, 0), (size, 0)))])
    covariance = chain @ solution.covariance @ chain.T
    covariance[-3 * count :, -3 * count :] += back @ linalg.block_diag(*(one.covariance for one in surfaces)) @ back.T
    entries = np.hstack([3 * dim + np.arange(3 * count).reshape(3, -1), dim * np.arange(3)[:, None] + kept])
    entries = np.append(np.arange(size), size + entries)

    def joined(new: Any, of_gauges: Any) -> jax.Array:
        return as_float(np.concatenate([new, of_gauges[..., kept]], axis=-1))

    model = replace(fit.model, {("coordinates",): joined(added.T, model.coordinates.T).T})
    of_sites = Margins(
        joined(threshold, margins.threshold),
        joined(np.full(count, rate), margins.rate),
        joined(scale, margins.scale),
        joined(shape, margins.shape),
        joined(_bodies(margins, distances, threshold, rate), margins.ordered),
    )
    runs = np.diagonal(solution.covariance)[-dim:] * solution.observed / (margins.rate * (1 - margins.rate))
    found = fit._solution._replace(
        fitted=Fitted(model, of_sites),
        covariance=as_float(covariance[np.ix_(entries, entries)]),
        flags=jnp.asarray(np.pad(solution.flags, (0, 3 * count))[entries]),
        log_likelihood=as_float(np.nan),
        observed=jnp.asarray(np.append(np.full(count, solution.observed.max()), solution.observed[kept])),
        run_inflation=joined(np.full(count, runs.mean()), runs),
    )
    bounded = None if fit._is_bounded is None else np.append([fit._is_bounded.all()] * count, fit._is_bounded[kept])
    return dataclasses.replace(fit, _solution=found, columns=names, _is_bounded=bounded)
