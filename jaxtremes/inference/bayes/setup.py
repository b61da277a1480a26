"""From a request to the likelihood that a posterior samples."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxtremes.core.arrays import as_float, bucket
from jaxtremes.core.data import Table, check_choice, per_column
from jaxtremes.core.status import Status
from jaxtremes.inference.batching import solve_batch
from jaxtremes.inference.bayes.targets import SeriesTarget, dependence_target
from jaxtremes.inference.likelihood.censoring import CENSORINGS, censoring_of
from jaxtremes.inference.methods.base import Job
from jaxtremes.inference.methods.choice import check_table, prepare, table_instance
from jaxtremes.inference.methods.full import Full
from jaxtremes.inference.methods.limit import Limit
from jaxtremes.inference.methods.pairwise import Pairwise
from jaxtremes.inference.options import Request, is_a
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.solution import RATE_PATH, Fitted
from jaxtremes.inference.treatments.choice import TREATMENTS
from jaxtremes.margins.distributions import GEV
from jaxtremes.margins.ranks import sort_columns
from jaxtremes.margins.thresholds import check_sample
from jaxtremes.models.latent.shared_rows import DistinctRows, has_one_factor
from jaxtremes.parameters.declared import Path, replace


class Setup(NamedTuple):
    """The likelihood ``target`` and its name, first estimates, the ``paths`` to sample, each tail's extreme values,
    and the fit whose ``sandwich`` covariance the likelihood is adjusted to, unless it is exact. With covariates,
    ``start`` is at their centre, and ``regression`` adds the slopes to its space."""

    target: Any
    likelihood: str
    settings: Settings
    start: Fitted
    paths: tuple[Path, ...]
    lowest: Array | None
    highest: Array | None
    sandwich: Job | None
    regression: Any = None


_LIKELIHOODS = {method.name: method for method in (Pairwise(), Full(), Limit())}


def dependence_setup(model: Any, table: Table, request: Request) -> Setup:
    check_choice("method", request.method, [None, *_LIKELIHOODS])
    request.check()
    x, treatment = table.values, TREATMENTS[TREATMENTS[request.margins].sampled_as()]
    plain = not CENSORINGS[request.censoring].uses_body and request.pairs is None and request.weights is None
    instance = table_instance(model, x.shape[1])
    affordable = plain and instance._advice().exact_posterior
    name = request.method or ("full" if affordable else "pairwise")
    # For two columns the pairwise likelihood is the full one, and quicker.
    as_pair = _LIKELIHOODS[name].is_exact and x.shape[1] == 2 and plain and not np.isnan(x).any()
    job = prepare(
        model, x, table.names, request._replace(margins=treatment.name, method="pairwise" if as_pair else name)
    )
    check_table(job, table)
    method = _LIKELIHOODS[job.method.name]
    is_full, distinct = as_pair or method.is_exact, None
    exact = is_full and treatment.has_tail and request.block is None
    if is_full and has_one_factor(instance):
        cutoffs = censoring_of(job.settings).cutoffs(np.asarray(job.data.thresholds))
        distinct = DistinctRows.of(np.asarray(job.data.x), cutoffs)
    target, start, status = dependence_target(method, job.shared, job.data, exact, distinct)
    if status >= Status.NOT_CONVERGED:
        raise ValueError(f"the margins have no first estimate: {Status(int(status)).explanation}")
    return Setup(
        target,
        "exact" if exact else f"adjusted {name if as_pair else method.name}",
        job.settings,
        start,
        tuple(start.chart(job.settings).free),
        *treatment.extremes(x, job.thresholds),
        None if exact else job,
    )


def series_setup(model: Any, table: Table, request: Request) -> Setup:
    """Each column is a site of its own, fitted first as one of a batch."""
    check_choice("method", request.method, [None, "full"])
    x, sites = table.values, table.values.shape[1] > 1
    if sites and request.block is not None:
        raise ValueError("block is for one series; the sites of a table are taken as independent series")
    given = {name: value for name in ("threshold", "quantile") if (value := getattr(request, name)) is not None}
    given = {name: per_column(value, table.names, x.shape[1], name) for name, value in given.items()}
    job = prepare(model, x.T[:, :, None], None, request._replace(**given))
    thresholds = None if job.thresholds is None else job.thresholds[:, 0]
    check_sample(table, thresholds)
    start = solve_batch(job.method, job.shared, job.data, job.cells).fitted
    values = x if thresholds is None else np.where(x > thresholds, x - thresholds, np.nan)
    seen, used = (~np.isnan(x)).sum(axis=0), (~np.isnan(values)).sum(axis=0)
    paths = tuple(path for path in start.chart(job.settings).free if path != RATE_PATH or (used < seen).any())
    if ("model", "shape") in paths:
        # A maximum at the edge of the support, or none at all, is a poor start; an exponential tail always fits.
        usable = np.abs(np.asarray(start.model.shape) - 0.5) < 1.3
        spread = np.nanstd(values, axis=0) if is_a(model, GEV) else np.nanmean(values, axis=0)
        safe = {"loc": np.nanmedian(values, axis=0), "scale": spread, "shape": 0 * spread}
        chosen = {
            path: np.where(usable, getattr(start.model, path[1]), safe[path[1]]) for path in paths if path != RATE_PATH
        }
        start = replace(start, {path: as_float(value) for path, value in chosen.items()})
    packed = np.pad(sort_columns(values), ((0, bucket(len(x))), (0, 0)), constant_values=np.nan)[: bucket(used.max())]
    parts = (
        start,
        as_float(np.nanmin(values, axis=0)),
        as_float(np.nanmax(values, axis=0)),
        as_float(packed.T),
        as_float(seen),
    )
    start, lowest, highest, padded, counts = parts if sites else jax.tree.map(lambda leaf: leaf[0], parts)
    sandwich = None if request.block is None else prepare(model, x, table.names, request)
    return Setup(
        SeriesTarget(padded.T, counts if RATE_PATH in paths else None),
        "exact" if sandwich is None else "adjusted independence",
        job.settings,
        start,
        paths,
        lowest if thresholds is None else None,
        highest,
        sandwich,
    )
