"""A fit as a table, and as text."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from jaxtremes.core.status import Status
from jaxtremes.margins.regression import LINKS, Regression
from jaxtremes.models.base import DependenceModel
from jaxtremes.parameters.chart import Chart
from jaxtremes.parameters.declared import get

if TYPE_CHECKING:
    import pandas as pd

# These belong to factors or groups, even where there are as many of those as columns.
_BY_GROUP = ("shapes", "weights", "dependence", "theta", "coefficients")
_METHODS = {
    "pairwise": "pairwise likelihood",
    "full": "full likelihood",
    "limit": "the Pareto limit's likelihood",
    "pareto": "full likelihood",
    "hyperplane": "the covariance of profiles",
    "score": "score matching",
    "tpdm": "the TPDM",
    "lmoments": "L-moments",
    "conditional": "maximum likelihood, at given covariates",
}
_LMOMENT_EXPLANATIONS = {
    Status.CONVERGED: "the fitted L-moments are those of the data",
    Status.WEAKLY_IDENTIFIED: "the shape is 0.5 or more, where L-moments have no standard errors",
    Status.IRREGULAR: "the shape is -1 or less, so the density has no tail, and no standard errors are given",
    Status.NOT_CONVERGED: "no such distribution has the L-moments of the data",
}


def status_name(code: int) -> str:
    return Status(int(code)).name.lower().replace("_", " ")


def explanation(status: Status, method: str) -> str:
    return _LMOMENT_EXPLANATIONS.get(status, status.explanation) if method == "lmoments" else status.explanation


def labels(chart: Chart, names: Sequence[Any] | None) -> list[str]:
    found, model = [], chart.template.model
    for path, index in chart.indices():
        name = ".".join(path[1:] if path[0] == "model" else path)
        if isinstance(model, Regression) and path[0] == "model":
            found.append(f"{LINKS[model.terms[index[0]][0]]}[{model.terms[index[0]][1]}]" if index else path[-1])
            continue
        square = names is not None and set(get(chart.template, path).shape) == {len(names)}
        by_column = square and path[-1] not in _BY_GROUP
        place = ", ".join(str(names[i] if names is not None and by_column else i) for i in index)
        found.append(f"{name}[{place}]" if index else name)
    return found


def summary(chart: Chart, names: Sequence[Any] | None, entries: Sequence[Any], confidence: float) -> "pd.DataFrame":
    import pandas as pd

    values, errors, flags = map(np.asarray, entries)
    index = pd.Index(labels(chart, names), name="parameter")
    if values.ndim == 2:
        index = pd.MultiIndex.from_product([pd.RangeIndex(len(values), name="fit"), index])
    reach = ndtri((1 + confidence) / 2) * errors
    notes = np.array([status_name(code) if code in set(Status) and code else "" for code in range(max(Status) + 1)])
    columns = {
        "estimate": values,
        "stderr": errors,
        "lower": values - reach,
        "upper": values + reach,
        "flag": notes[flags],
    }
    return pd.DataFrame({name: column.ravel() for name, column in columns.items()}, index)


def describe(fit: Any) -> str:
    settings, observed = fit._settings, np.asarray(fit.observed)
    how, series = _METHODS[settings.method], fit._solution.fitted.series_model()
    if series is not None or settings.censoring == "outside":
        how = "maximum likelihood" if settings.has_likelihood() else how
    else:
        censoring = "block maxima" if settings.censoring == "none" else f"{settings.censoring} censoring"
        how = ", ".join([how, *[censoring] * settings.has_likelihood(), f"{settings.margins} margins"])
    title = f"{type(series or fit.model).__name__} by {how}"
    if fit._is_batch():
        codes, counts = np.unique(fit.status, return_counts=True)
        tally = ", ".join(f"{count} {status_name(code)}" for code, count in zip(codes, counts, strict=True))
        return f"{len(fit)} fits of {title}\n{tally}"
    size = f"n = {observed[0]}" if len(observed) == 1 else f"{fit.rows} rows, {len(observed)} columns"
    noted = isinstance(fit.model, DependenceModel) and fit.converged
    caveats = [*fit.model._caveats(), *fit.model._advice().notes] if noted else []
    if (replicates := fit._solution.replicates) is not None:
        failed = int(np.isnan(replicates).any(axis=1).sum())
        caveats.append(
            f"the factor is one of many with this TPDM; intervals span {len(replicates) - failed} replicates of the "
            f"rows and the factor, and {failed} more had no exact factor"
        )
    if isinstance(fit.model, Regression):
        centre = dict(zip((name for _, name in fit.model.terms), np.asarray(fit.model.centre), strict=True))
        caveats.append("the plain parameters hold at " + ", ".join(f"{name} = {at:g}" for name, at in centre.items()))
    if not settings.has_likelihood() and settings.censoring != "outside" and series is None:
        caveats.append("this method uses values below the thresholds, which biases weak dependence upwards")
    lines = [
        title,
        f"{size}, {(fit.rows - observed).sum()} missing",
        f"status: {status_name(fit.status)} ({explanation(fit.status, settings.method)})",
        *(f"note: {caveat}" for caveat in caveats),
        *[f"log likelihood {fit.log_likelihood:.3f}, CLIC {fit.clic:.3f}"] * settings.has_likelihood(),
        fit.summary().to_string(float_format="{:.4g}".format, na_rep="-", max_rows=60, index_names=False),
    ]
    return "\n".join(lines)
