"""From a request to the pure solver that answers it, with that solver's inputs."""

from collections.abc import Sequence
from typing import Any, cast

import jax
import numpy as np

from jaxtremes.core.arrays import as_float, backend, bucket, is_concrete, roomy
from jaxtremes.core.blocks import block_labels
from jaxtremes.core.data import check_choice, check_count, check_positive
from jaxtremes.core.memory import check_memory
from jaxtremes.inference.batching import BRIEF_CELLS
from jaxtremes.inference.likelihood.terms import as_arrays, plan
from jaxtremes.inference.methods.censored import Problem, solve_dependence, working_size
from jaxtremes.inference.methods.exponential_family import Exceedances, solve_exceedances
from jaxtremes.inference.methods.lmoments import solve_lmoments
from jaxtremes.inference.methods.regression import design_for, regression_settings, solve_regression
from jaxtremes.inference.methods.resampling import MAX_COVARIANCE_SIZE, REPLICATES, Resampling
from jaxtremes.inference.methods.series import Series, solve_univariate
from jaxtremes.inference.methods.summary import Summarised, solve_moments
from jaxtremes.inference.methods.tpdm import ESTIMATORS
from jaxtremes.inference.options import Job, Request, is_a
from jaxtremes.inference.settings import Settings, free_parameters, pair_weights
from jaxtremes.inference.solution import Fitted, Solution
from jaxtremes.inference.treatments.base import Sample
from jaxtremes.inference.treatments.levels import needs_ranks
from jaxtremes.margins.distributions import GEV, GPD, Univariate
from jaxtremes.margins.ranks import rank_bounds, sort_columns
from jaxtremes.margins.thresholds import resolve_thresholds
from jaxtremes.models.base import DependenceModel
from jaxtremes.models.maxstable.base import MaxStableModel
from jaxtremes.models.maxstable.max_linear import MaxLinear
from jaxtremes.models.pareto.husler_reiss_pareto import HuslerReissLimit
from jaxtremes.models.pareto.pareto import Pareto
from jaxtremes.parameters.chart import Chart
from jaxtremes.parameters.declared import Path

_SMALL_BATCH = 2**18


def prepare(model: Any, x: Any, names: tuple[Any, ...] | None, request: Request) -> Job:
    """The solver and its inputs for data (n, d) or (batch, n, d)."""
    check_choice("margins", request.margins, ["gpd", "joint", "ranks", "model", "gev"])
    check_choice("censoring", request.censoring, ["partial", "joint"])
    builders = {
        Univariate: _univariate_job,
        DependenceModel: _dependence_job,
        Pareto: _pareto_job,
        HuslerReissLimit: _exceedances_job,
    }
    builder = next((builder for family, builder in builders.items() if is_a(model, family)), None)
    if builder is None:
        raise TypeError(
            "model must be a GPD, a GEV, a latent, max-stable or Pareto model, or its class, such as jx.GPD or "
            f"jx.Logistic; got {model!r}"
        )
    if isinstance(model, type) and len(request.fixed):
        raise ValueError(f"fixed holds parameters at their given values, so pass an instance of {model.__name__}")
    if request.covariates is not None and not is_a(model, Univariate):
        raise ValueError("covariates are for a GPD or GEV; a dependence model takes none")
    if request.replicates is not None:
        check_count("replicates", request.replicates, 10)
        if request.method not in ESTIMATORS:
            raise ValueError("replicates is for the dependence methods with no likelihood; elsewhere use jx.bootstrap")
    rows = x.shape[-2]
    labels = block_labels(request.block, rows)
    extra = _rounded(rows, x) - rows if is_concrete(x) else 0
    padded = backend(x).pad(x, [(0, 0)] * (x.ndim - 2) + [(0, extra), (0, 0)], constant_values=np.nan)
    labels = None if labels is None else np.pad(labels, (0, extra))
    with np.errstate(invalid="ignore"):
        return builder(model, padded, names, request, labels)


def _rounded(size: int, x: Any) -> int:
    small = size * x.shape[1] <= BRIEF_CELLS // 2 if x.ndim == 2 else x.size <= _SMALL_BATCH
    return roomy(size) if small else bucket(size)


def _capacity(x: Any, thresholds: Any) -> int:
    """Room for the exceedances of any one column."""
    if not is_concrete(x, thresholds):
        return x.shape[-2]
    return min(_rounded((x > thresholds[..., None, :]).sum(axis=-2).max(), x), x.shape[-2])


def _free(model: Any, request: Request, with_marginal: bool) -> tuple[tuple[str, ...], ...]:
    free = free_parameters(model, request.fixed, with_marginal)
    if not free and not (request.margins == "joint" and isinstance(model, DependenceModel)):
        raise ValueError("fixed leaves no parameter to estimate")
    return free


def _size(model: Any, free: Sequence[Path]) -> int:
    return len(Chart.of(model, free).box()[0]) if free else 0


def _univariate_job(model: Any, x: Any, names: tuple[Any, ...] | None, request: Request, labels: Any) -> Job:
    maxima = is_a(model, GEV)
    if isinstance(model, type):
        model = GEV(*map(as_float, (0, 1, 0))) if maxima else GPD(as_float(1), as_float(0))
    if x.shape[-1] != 1 or model._batch_shape() != ():
        raise ValueError(
            f"{type(model).__name__} fits one series with scalar parameters, but the data have {x.shape[-1]} columns; "
            "for several series use fit_batch, with one series a row"
        )
    check_choice("method", request.method, [None, "full", "lmoments"])
    request.refuse_pairs("one series")
    given = request.threshold is not None or request.quantile is not None
    settings = Settings(request.method or "full", "model", "partial", _free(model, request, True), False)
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
    if settings.method == "lmoments":
        if request.covariates is not None or len(settings.free) - (("shape",) in settings.free) < 1 + maxima:
            raise ValueError('method="lmoments" takes no covariates, and can hold only the shape fixed')
        series = series if maxima else series._replace(ordered=sort_columns(x)[..., 0])
        return Job(solve_lmoments, (model, settings, labels), series, settings, thresholds, x.shape[-2] + 512)
    shared = model, settings, capacity, labels
    if request.covariates is not None:
        design = design_for(model, settings.free, request.covariates, x.shape[-2])
        kept = (4 + len(design.terms)) ** 2
        settings = regression_settings(settings)
        return Job(solve_regression, (shared, design), series, settings, thresholds, kept * x.shape[-2], 2 * kept)
    return Job(solve_univariate, shared, series, settings, thresholds, x.shape[-2])


def _instance(model: Any, dim: int) -> Any:
    if dim < 2:
        raise ValueError("a dependence model needs at least 2 columns; for one series use GPD or GEV")
    if isinstance(model, type):
        with jax.ensure_compile_time_eval():
            model = cast(Any, model)._prototype(dim)
    if model.dim != dim:
        raise ValueError(f"the model has {model.dim} columns, but the data have {dim}")
    return model


def _censoring(model: Any, request: Request) -> str:
    """A max-stable model that is given no threshold takes block maxima, whose censoring is "none"."""
    given = request.threshold is not None or request.quantile is not None
    if request.margins == "gev" and given:
        raise ValueError('margins="gev" is for block maxima, which take no threshold or quantile')
    if given:
        return request.censoring
    if not isinstance(model, MaxStableModel) or request.margins in ("gpd", "joint"):
        raise ValueError(
            "give one of threshold= (in the data's units) and quantile= (a probability, such as 0.95); or, for block "
            'maxima, fit a max-stable model with margins="gev", "ranks" or "model"'
        )
    return "none"


def _method(model: Any, request: Request, censoring: str) -> str:
    """The method that answers the request: past its exact likelihood, a max-stable model's "full" is the limit's."""
    method, max_stable = request.method or "pairwise", isinstance(model, MaxStableModel)
    check_choice("method", method, ["pairwise", "full", *model._advice().methods])
    if reason := model._advice().refusals.get(method):
        raise ValueError(reason)
    if method != "pairwise":
        request.refuse_pairs(f"method={method!r}")
    if censoring == "none" and method not in ("pairwise", "full"):
        raise ValueError(f"method={method!r} is for threshold exceedances; give threshold= or quantile=")
    if method == "full" and max_stable and model.dim > model._exact_fit_dim and censoring != "none":
        return "limit"
    if censoring == "joint" and method not in ("pairwise", "limit"):
        raise ValueError(f'with method={method!r}, censoring="joint" and pairs do not apply')
    if isinstance(model, MaxLinear) and request.margins == "model":
        raise ValueError('a max-linear fit finds its factor on unit scales; use margins="gpd" or "ranks"')
    if method in ESTIMATORS and request.margins == "joint":
        raise ValueError(f'method={method!r} has no likelihood to fit the margins with; use margins="gpd"')
    return method


def _dependence_job(
    model: Any, x: Any, names: tuple[Any, ...] | None, request: Request, labels: Any, own_scale: bool = False
) -> Job:
    dim, find_start = x.shape[-1], isinstance(model, type) or model._advice().always_starts
    model = _instance(model, dim)
    censoring = _censoring(model, request)
    method = _method(model, request, censoring)
    free = _free(model, request, request.margins == "model" and method not in ESTIMATORS)
    settings = Settings("pareto" if own_scale else method, request.margins, censoring, free, find_start)
    ordered = sort_columns(x) if request.margins != "model" or find_start else None
    quantile = 0.5 if censoring == "none" else request.quantile
    thresholds = resolve_thresholds(x, names, request.threshold, quantile, ordered)
    sample = Sample(x, thresholds, ordered, rank_bounds(x) if needs_ranks(settings) else None)
    size = _size(model, free)
    kept = x.shape[-2] * (1 + dim * (request.margins != "model")) + min(size + 3 * dim, MAX_COVARIANCE_SIZE) ** 2
    if method in ESTIMATORS:
        replicates = request.replicates or (REPLICATES if isinstance(model, MaxLinear) else None)
        summarised = Summarised(model, settings, _capacity(x, thresholds), Resampling(labels, replicates))
        return Job(solve_moments, summarised, sample, settings, thresholds, 64 * x.shape[-2] * dim, kept)
    weights = pair_weights(request.pairs, request.weights, names, dim)
    layout, groups = plan(model, x, thresholds, method, censoring, weights)
    check_memory(
        working_size(layout, groups, x.shape[-2], size + 2 * dim * (request.margins == "joint")),
        f"a {method} fit of {size:,} parameters to {dim:,} columns",
        "use fewer columns or pairs=, a higher threshold, a family with fewer parameters such as BrownResnick, or for "
        'HuslerReiss method="score" or "hyperplane"',
    )
    problem = Problem(model, settings, layout, as_arrays(groups), _capacity(x, thresholds), labels)
    cells = max(
        x.shape[-2] * dim // 4, len(groups.columns) * sum(layout.capacities) * layout.cost * min(layout.cost, 4)
    )
    return Job(solve_dependence, problem, sample, settings, thresholds, cells, kept)


def _solve_pareto(problem: Problem, sample: Sample) -> Solution:
    solution = solve_dependence(problem, sample)
    return solution._replace(fitted=Fitted(Pareto(solution.fitted.model), solution.fitted.margins))


def _pareto_job(model: Any, x: Any, names: tuple[Any, ...] | None, request: Request, labels: Any) -> Job:
    if isinstance(model, type) or model.risk != "max":
        raise ValueError('a Pareto limit is fitted as an instance with risk="max", such as Pareto(Logistic(0.5, d))')
    check_choice("method", request.method, [None, "full", "limit"])
    own_scale, fixed = request.margins == "model", [request.fixed] if isinstance(request.fixed, str) else request.fixed
    default = 1.0 if own_scale and request.threshold is request.quantile is None else request.threshold
    request = request._replace(threshold=default, method="limit", fixed=[name.removeprefix("model.") for name in fixed])
    job = _dependence_job(model.model, x, names, request, labels, own_scale)
    free = tuple(("model", *path) for path in job.settings.free)
    return job._replace(solver=_solve_pareto, settings=job.settings._replace(free=free))


def _exceedances_job(model: Any, x: Any, names: tuple[Any, ...] | None, request: Request, labels: Any) -> Job:
    model, name = _instance(model, x.shape[-1]), "a Hüsler–Reiss Pareto model"
    request.refuse_pairs(name)
    check_choice("method", request.method, [None, "full", "score"])
    if request.quantile is not None or request.margins not in ("gpd", "model"):
        raise ValueError(
            f"{name} has its own margins, and takes the rows outside a known box: give threshold=, and neither "
            "quantile nor margins. For raw data, fit HuslerReiss"
        )
    if request.method == "score" and len(request.fixed):
        raise ValueError('method="score" estimates every parameter, and cannot hold any fixed')
    thresholds = resolve_thresholds(x, names, model.threshold if request.threshold is None else request.threshold, None)
    check_positive("threshold", thresholds)
    settings = Settings(request.method or "full", "model", "outside", _free(model, request, True), True)
    cells = 2**15 * (1 if model.dim <= 3 else model.dim) // 8
    shared, size = (model, settings, Resampling(labels, request.replicates)), _size(model, settings.free)
    if settings.method == "full":
        cure = 'use method="score", or fewer columns'
        check_memory(8 * size**2 + 2**15 * size, f"the likelihood of {size:,} parameters", cure)
    kept = x.shape[-2] + min(size, MAX_COVARIANCE_SIZE) ** 2
    return Job(solve_exceedances, shared, Exceedances(x, thresholds), settings, thresholds, cells, kept)
