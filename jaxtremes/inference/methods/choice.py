"""From a model and a request to the method that answers it."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import jax
import numpy as np

from jaxtremes.core.arrays import as_float, common_rows, is_concrete
from jaxtremes.core.blocks import block_labels
from jaxtremes.core.data import Table, check_choice
from jaxtremes.core.types import Names
from jaxtremes.inference.conditional import choice as conditional
from jaxtremes.inference.covariates.dependence import REGRESSIONS, DependenceAt
from jaxtremes.inference.covariates.design import check_covariates
from jaxtremes.inference.methods.base import Job, Method, rounded
from jaxtremes.inference.methods.exponential_family import BoxLikelihood, BoxMoments, BoxScoreMatching
from jaxtremes.inference.methods.full import Full
from jaxtremes.inference.methods.hyperplane import Hyperplane
from jaxtremes.inference.methods.limit import Limit, ParetoLimit, ParetoRows
from jaxtremes.inference.methods.lmoments import LMoments
from jaxtremes.inference.methods.pairwise import Pairwise
from jaxtremes.inference.methods.regression import AtCovariates, SeriesRegression
from jaxtremes.inference.methods.score import ScoreMatching
from jaxtremes.inference.methods.series import SeriesLikelihood
from jaxtremes.inference.methods.tpdm import FactoringTPDM, MatchingTPDM
from jaxtremes.inference.options import Request, is_a
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.short_records import likelihoods as short
from jaxtremes.inference.solution import Fitted
from jaxtremes.inference.spacetime.method import SpaceTimePairwise
from jaxtremes.inference.treatments.choice import TREATMENTS
from jaxtremes.margins.covariates.regression import Covariates, Regression
from jaxtremes.margins.distributions import GEV, GPD, Univariate
from jaxtremes.models.base import DependenceModel
from jaxtremes.models.conditional.base import ConditionalModel
from jaxtremes.models.graphical.husler_reiss_graph import check_column_order
from jaxtremes.models.pareto.husler_reiss_pareto import HuslerReissLimit
from jaxtremes.models.pareto.pareto import Pareto
from jaxtremes.models.sites import check_site_order
from jaxtremes.models.spacetime.space_time_gamma import SpaceTimeGamma


def _by_name(*methods: Method) -> dict[str, Method]:
    return {method.name: method for method in methods}


def _series_instance(model: Any, dim: int) -> Univariate:
    if isinstance(model, type):
        model = GEV(*map(as_float, (0, 1, 0))) if is_a(model, GEV) else GPD(as_float(1), as_float(0))
    if dim != 1 or model._batch_shape() != ():
        raise ValueError(
            f"{type(model).__name__} fits one series with scalar parameters, but the data have {dim} columns; "
            "for several series use fit_batch, with one series a row"
        )
    return model


def table_instance(model: Any, dim: int) -> Any:
    if dim < 2:
        raise ValueError("a dependence model needs at least 2 columns; for one series use GPD or GEV")
    return _sized_instance(model, dim)


def _sized_instance(model: Any, dim: int) -> Any:
    if isinstance(model, type):
        with jax.ensure_compile_time_eval():
            model = cast(Any, model)._prototype(dim)
    if model.dim != dim:
        cure = ": coordinates needs one site for each column, in their order" * hasattr(model, "coordinates")
        raise ValueError(f"the model has {model.dim} columns, but the data have {dim}{cure}")
    return model


def _pareto_instance(model: Any, dim: int) -> Pareto:
    if isinstance(model, type) or model.risk != "max":
        raise ValueError('a Pareto limit is fitted as an instance with risk="max", such as Pareto(Logistic(0.5, d))')
    return table_instance(model, dim)


def _series_method(model: Univariate, request: Request) -> Method:
    check_choice("method", request.method, [None, "full", "lmoments", "r_largest", "point_process"])
    method = _SERIES[request.method or "full"]
    return SeriesRegression() if request.covariates is not None and method.has_likelihood else method


def _dependence_method(model: DependenceModel, request: Request) -> Method:
    """Past its exact likelihood, a max-stable model's "full" is the limit's."""
    name, advice = request.method or "pairwise", model._advice()
    check_choice("method", name, ["pairwise", "full", *advice.methods])
    if name in advice.refusals:
        raise ValueError(advice.refusals[name])
    method = _dependence_methods(model)[name]
    if request.covariates is not None and (
        name not in REGRESSIONS or (method == Full() and model.dim > advice.exact_dim)
    ):
        raise ValueError(f'with covariates, this model has no method={name!r}; use "pairwise"')
    if request.covariates is not None:
        return REGRESSIONS[name]
    return Limit() if method == Full() and model.dim > advice.exact_dim and request.has_threshold else method


def _dependence_methods(model: DependenceModel) -> dict[str, Method]:
    by_tpdm = FactoringTPDM() if model._advice().factored else MatchingTPDM()
    return _by_name(Pairwise(), Full(), Limit(), Hyperplane(), ScoreMatching(), by_tpdm, DependenceAt())


def _space_time_method(model: SpaceTimeGamma, request: Request) -> Method:
    if request.covariates is not None:
        raise ValueError("SpaceTimeGamma takes no covariates; fit one season, or standardise each site first")
    return SpaceTimePairwise()


def _pareto_method(model: Pareto, request: Request) -> Method:
    check_choice("method", request.method, [None, "full", "limit"])
    _dependence_method(model.model, request._replace(method="limit"))
    return ParetoRows() if TREATMENTS[request.margins].own_scale else ParetoLimit()


def _box_method(model: HuslerReissLimit, request: Request) -> Method:
    check_choice("method", request.method, [None, *_BOX])
    return _BOX[request.method or "full"]


class _Kind(NamedTuple):
    """Of a kind of model: an instance for so many columns, the method for a request, and those that a fit may name."""

    instance: Callable[[Any, int], Any]
    choose: Callable[[Any, Request], Method]
    methods: Callable[[Any], dict[str, Method]]


_SERIES = _by_name(SeriesLikelihood(), LMoments(), AtCovariates()) | short.METHODS
_SHORT = _Kind(lambda model, dim: _series_instance(model, 1), short.choose, lambda model: _SERIES)
_BOX = _by_name(BoxLikelihood(), BoxScoreMatching(), BoxMoments())
_KINDS: dict[type, _Kind] = {
    Univariate: _Kind(_series_instance, _series_method, lambda model: _SERIES),
    SpaceTimeGamma: _Kind(_sized_instance, _space_time_method, lambda model: _by_name(SpaceTimePairwise())),
    DependenceModel: _Kind(table_instance, _dependence_method, _dependence_methods),
    Pareto: _Kind(_pareto_instance, _pareto_method, lambda model: _by_name(ParetoLimit(), ParetoRows())),
    HuslerReissLimit: _Kind(table_instance, _box_method, lambda model: _BOX),
    ConditionalModel: _Kind(conditional.instance, conditional.choose, conditional.methods),
}


def _kind(model: object) -> _Kind:
    for family, kind in _KINDS.items():
        if is_a(model, family):
            return kind
    raise TypeError(
        "model must be a GPD, a GEV, a latent, max-stable or Pareto model, or its class, such as jx.GPD or "
        f"jx.Logistic; got {model!r}"
    )


def method_of(fitted: Fitted, settings: Settings) -> Method:
    """The method that made a fit."""
    model = fitted.central_model()
    if isinstance(fitted.model, Regression) and not isinstance(model, ConditionalModel):
        return REGRESSIONS[settings.method] if fitted.series_model() is None else SeriesRegression()
    return _kind(model).methods(model)[settings.method]


def prepare(model: Any, x: Any, names: Names, request: Request) -> Job:
    """The method and its inputs for data (n, d) or (batch, n, d)."""
    request.check()
    kind, request = _SHORT if request.short else _kind(model), request._replace(find_start=isinstance(model, type))
    if request.find_start and len(request.fixed):
        raise ValueError(f"fixed holds parameters at their given values, so pass an instance of {model.__name__}")
    if request.covariates is not None and not is_a(model, (Univariate, DependenceModel, ConditionalModel)):
        raise ValueError("covariates are for a GPD, a GEV, or a latent, max-stable or copula family; this takes none")
    model, rows = kind.instance(model, x.shape[-1]), x.shape[-2]
    check_column_order(model, names)
    check_site_order(model, names)
    method, labels = kind.choose(model, request), block_labels(request.block, rows)
    if request.replicates is not None and not method.resamples:
        raise ValueError("replicates is for the dependence methods with no likelihood; elsewhere use jx.bootstrap")
    common = common_rows(rows) if request.alone and x.shape[-1] <= method.padded_dim else None
    extra = (common or rounded(rows, x)) - rows if is_concrete(x) else 0
    labels = None if labels is None else np.pad(labels, (0, extra))
    with np.errstate(invalid="ignore"):
        return method.prepare(model, _padded(x, extra), names, request, labels)


def _padded(x: Any, extra: int) -> Any:
    """With empty rows added. Each column is contiguous in memory, or NumPy would loop over a row's few cells."""
    if not is_concrete(x):
        return x
    *batch, rows, dim = x.shape
    padded = np.empty((*batch, dim, rows + extra), x.dtype).swapaxes(-1, -2)
    padded[..., :rows, :], padded[..., rows:, :] = x, np.nan
    return padded


def check_table(job: Job, table: Table, covariates: Covariates | None = None) -> None:
    """Refuse, or warn of, the one table that a job was prepared for."""
    if is_concrete(table.values, job.thresholds):
        job.method.check(job.tested(table), job.thresholds, job.settings)
    if covariates is not None:
        check_covariates(table, job, covariates)
    if is_concrete(table.values):
        job.method.warn_of_gaps(table.values)
