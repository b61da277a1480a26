"""``fit`` and ``fit_batch``: check the request, prepare the data, and hand both to a pure solver."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxtremes.inference.batching import Solver, solve_batch, solve_one
from jaxtremes.inference.cells import Sample, needs_ranks
from jaxtremes.inference.dependence import Problem, solve_dependence
from jaxtremes.inference.options import Settings, block_labels, free_parameters, pair_weights
from jaxtremes.inference.refusals import check_sample
from jaxtremes.inference.result import Fit
from jaxtremes.inference.terms import as_arrays, plan
from jaxtremes.inference.univariate import Series, solve_univariate
from jaxtremes.margins.distributions import GEV, GPD, Univariate
from jaxtremes.margins.ranks import rank_bounds, sort_columns
from jaxtremes.margins.thresholds import resolve_thresholds
from jaxtremes.models.base import DependenceModel
from jaxtremes.numerics.arrays import as_float, backend, bucket, is_concrete
from jaxtremes.numerics.data import as_batch, as_table, check_choice
from jaxtremes.numerics.status import Status


class Request(NamedTuple):
    threshold: Any
    quantile: Any
    margins: str
    method: str | None
    censoring: str
    fixed: Sequence[str]
    block: Any
    pairs: Any
    weights: Any


class Job(NamedTuple):
    solver: Solver
    shared: Any
    data: Any
    settings: Settings
    thresholds: Any
    cells: int


def fit(
    model: Any,
    data: Any,
    *,
    threshold: Any = None,
    quantile: Any = None,
    margins: str = "gpd",
    method: str | None = None,
    censoring: str = "partial",
    fixed: Sequence[str] = (),
    block: Any = None,
    pairs: Any = None,
    weights: Any = None,
) -> Fit:
    """Fit a GPD or GEV to a series (n,), or a dependence model to a table (n, d). NaN is missing.

    Args:
        model: A class, for which a start is found, or an instance, which gives the start and the structure.
        data: An array, Series or DataFrame.
        threshold: In the data's units: a number, one for each column, or {name: threshold}.
        quantile: The thresholds as a probability instead. A GEV takes neither; a GPD with neither takes excesses.
        margins: "gpd" is empirical below each threshold and a GPD above, fitted first, with its uncertainty carried
            along; "joint" fits those tails with the dependence; "ranks"; "model" takes the model's own margins.
        method: "pairwise" (the default for dependence) or "full".
        censoring: "partial" censors each value below its threshold; "joint" censors a pair only if both are.
        fixed: Names of parameters to hold at the instance's values.
        block: Rows per block, or a label for each row, for standard errors under serial dependence.
        pairs: The pairs of columns in a pairwise likelihood; all by default.
        weights: A (d, d) matrix that weights each pair's terms.
    """
    table = as_table(data)
    request = Request(threshold, quantile, margins, method, censoring, fixed, block, pairs, weights)
    job = prepare(model, table.values, table.names, request)
    check_sample(table, job.thresholds, job.settings)
    solution = solve_one(job.solver, job.shared, job.data, job.cells)
    result = Fit(solution, job.settings, table.names, len(table.values))
    if is_concrete(solution) and not result.converged:
        warnings.warn(
            f"the fit of {type(result.model).__name__} failed: {Status(result.status).explanation}", stacklevel=2
        )
    return result


def fit_batch(
    model: Any,
    data: Any,
    *,
    threshold: Any = None,
    quantile: Any = None,
    margins: str = "gpd",
    method: str | None = None,
    censoring: str = "partial",
    fixed: Sequence[str] = (),
    block: Any = None,
    pairs: Any = None,
    weights: Any = None,
) -> Fit:
    """``fit`` for each of many series (batch, n) or tables (batch, n, d), or a list of them of any lengths.

    ``threshold`` and ``quantile`` may also be given for each: (batch,) or (batch, d). Data that cannot be fitted get
    NaN and a ``status`` that says why, and leave the other fits alone. ``fits[i]`` is a single fit.
    """
    x, names = as_batch(data, 1 if _is_a(model, Univariate) else 2)
    job = prepare(
        model, x, names, Request(threshold, quantile, margins, method, censoring, fixed, block, pairs, weights)
    )
    solution = solve_batch(job.solver, job.shared, job.data, job.cells)
    return Fit(solution, job.settings, names, x.shape[1])


def _is_a(model: Any, family: type) -> bool:
    return isinstance(model, family) or (isinstance(model, type) and issubclass(model, family))


def prepare(model: Any, x: Any, names: tuple[Any, ...] | None, request: Request) -> Job:
    """The solver and its inputs for data (n, d) or (batch, n, d)."""
    check_choice("margins", request.margins, ["gpd", "joint", "ranks", "model"])
    check_choice("censoring", request.censoring, ["partial", "joint"])
    if not _is_a(model, Univariate) and not _is_a(model, DependenceModel):
        raise TypeError(f"model must be a jaxtremes model or its class, such as jx.GPD or jx.Logistic; got {model!r}")
    if isinstance(model, type) and len(request.fixed):
        raise ValueError(f"fixed holds parameters at their given values, so pass an instance of {model.__name__}")
    rows = x.shape[-2]
    labels = block_labels(request.block, rows)
    extra = bucket(rows) - rows if is_concrete(x) else 0
    padded = backend(x).pad(x, [(0, 0)] * (x.ndim - 2) + [(0, extra), (0, 0)], constant_values=np.nan)
    labels = None if labels is None else np.pad(labels, (0, extra))
    with np.errstate(invalid="ignore"):
        if _is_a(model, Univariate):
            return _univariate_job(model, padded, names, request, labels)
        return _dependence_job(model, padded, names, request, labels)


def _capacity(x: Any, thresholds: Any) -> int:
    """Room for the exceedances of any one column."""
    if not is_concrete(x, thresholds):
        return x.shape[-2]
    return min(bucket((x > thresholds[..., None, :]).sum(axis=-2).max()), x.shape[-2])


def _free(model: Any, request: Request, with_marginal: bool) -> tuple[tuple[str, ...], ...]:
    free = free_parameters(model, request.fixed, with_marginal)
    if not free and not (request.margins == "joint" and isinstance(model, DependenceModel)):
        raise ValueError("fixed leaves no parameter to estimate")
    return free


def _univariate_job(model: Any, x: Any, names: tuple[Any, ...] | None, request: Request, labels: Any) -> Job:
    maxima = _is_a(model, GEV)
    if isinstance(model, type):
        model = GEV(*map(as_float, (0, 1, 0))) if maxima else GPD(as_float(1), as_float(0))
    if x.shape[-1] != 1 or model._batch_shape() != ():
        raise ValueError(
            f"{type(model).__name__} fits one series with scalar parameters, but the data have {x.shape[-1]} columns; "
            "for several series use fit_batch, with one series a row"
        )
    check_choice("method", request.method, [None, "full"])
    if request.pairs is not None or request.weights is not None:
        raise ValueError("pairs and weights are for dependence models")
    given = request.threshold is not None or request.quantile is not None
    settings = Settings("full", "model", "partial", _free(model, request, True), False)
    if maxima:
        if given:
            raise ValueError("a GEV is fitted to block maxima, and takes no threshold or quantile; use GPD for those")
        thresholds, capacity, series = None, 0, Series(x[..., 0], sort_columns(x)[..., 0], None)
    else:
        if not given and is_concrete(x) and (x <= 0).any():
            raise ValueError("give threshold= or quantile=; without them the data must be positive excesses")
        thresholds = resolve_thresholds(x, names, request.threshold if given else 0.0, request.quantile)
        capacity, series = _capacity(x, thresholds), Series(x[..., 0], None, thresholds[..., 0])
        # Packing the exceedances pays only where it shortens the series by a good part.
        capacity = capacity if 2 * capacity < x.shape[-2] else x.shape[-2]
    shared = model, settings, capacity, labels
    return Job(solve_univariate, shared, series, settings, thresholds, x.shape[-2])


def _dependence_job(model: Any, x: Any, names: tuple[Any, ...] | None, request: Request, labels: Any) -> Job:
    dim, find_start = x.shape[-1], isinstance(model, type)
    if dim < 2:
        raise ValueError("a dependence model needs at least 2 columns; for one series use GPD or GEV")
    if find_start:
        with jax.ensure_compile_time_eval():
            model = model._prototype(dim)
    if model.dim != dim:
        raise ValueError(f"the model has {model.dim} columns, but the data have {dim}")
    method = request.method or "pairwise"
    check_choice("method", method, ["pairwise", "full"])
    weights = pair_weights(request.pairs, request.weights, names, dim)
    if method == "full" and (weights is not None or request.censoring == "joint"):
        raise ValueError(
            'method="full" censors each column at its threshold: pairs, weights and censoring do not apply'
        )
    free = _free(model, request, request.margins == "model")
    settings = Settings(method, request.margins, request.censoring, free, find_start)
    ordered = sort_columns(x) if request.margins != "model" or find_start else None
    thresholds = resolve_thresholds(x, names, request.threshold, request.quantile, ordered)
    layout, groups = plan(model, x, thresholds, method, request.censoring, weights)
    problem = Problem(model, settings, layout, as_arrays(groups), _capacity(x, thresholds), labels)
    sample = Sample(x, thresholds, ordered, rank_bounds(x) if needs_ranks(settings) else None)
    cells = max(
        x.shape[-2] * dim // 4, len(groups.columns) * sum(layout.capacities) * layout.cost * min(layout.cost, 4)
    )
    return Job(solve_dependence, problem, sample, settings, thresholds, cells)
