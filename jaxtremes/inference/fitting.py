"""``fit`` and ``fit_batch``: check the request, prepare the data, and hand both to a pure solver."""

from collections.abc import Sequence
from typing import Any

from jaxtremes.inference.batching import solve_batch, solve_one
from jaxtremes.inference.jobs import Request, is_a, prepare
from jaxtremes.inference.refusals import check_sample, warn_of_incomplete_rows
from jaxtremes.inference.result import Fit
from jaxtremes.margins.distributions import Univariate
from jaxtremes.numerics.arrays import is_concrete
from jaxtremes.numerics.data import as_batch, as_table
from jaxtremes.numerics.status import Status
from jaxtremes.numerics.warn import warn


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
    replicates: int | None = None,
) -> Fit:
    """Fit a GPD or GEV to a series (n,), or a dependence model to a table (n, d). NaN is missing.

    Args:
        model: A class, for which a start is found, or an instance, which gives the start and the structure.
        data: An array, Series or DataFrame.
        threshold: In the data's units: a number, one for each column, or {name: threshold}.
        quantile: The thresholds as a probability instead. A GEV takes neither; a GPD with neither takes excesses.
        margins: "gpd" is empirical below each threshold and a GPD above, fitted first, with its uncertainty carried
            along; "joint" fits those tails with the dependence; "ranks"; "model" takes the model's own margins.
            A max-stable model given no threshold takes block maxima, with "gev", "ranks" or "model" margins.
        method: "pairwise" (the default for dependence) or "full". A max-stable model also has "limit", the censored
            likelihood of its Pareto limit, which "full" becomes in many dimensions. "hyperplane" and "score" are
            closed forms for ``HuslerReiss``, and "tpdm" matches the tail pairwise dependence matrix.
        censoring: "partial" censors each value below its threshold; "joint" censors a pair only if both are.
        fixed: Names of parameters to hold at the instance's values.
        block: Rows per block, or a label for each row, for standard errors under serial dependence.
        pairs: The pairs of columns in a pairwise likelihood; all by default.
        weights: A (d, d) matrix that weights each pair's terms.
        replicates: How often a method with no likelihood reweights the rows for its errors; by default 200.
    """
    table = as_table(data)
    request = Request(threshold, quantile, margins, method, censoring, fixed, block, pairs, weights, replicates)
    job = prepare(model, table.values, table.names, request)
    check_sample(table, job.thresholds, job.settings)
    warn_of_incomplete_rows(table.values, job.settings)
    solution = solve_one(job.solver, job.shared, job.data, job.cells)
    result = Fit(solution, job.settings, table.names, len(table.values))
    if is_concrete(solution) and not result.converged:
        warn(f"the fit of {type(result.model).__name__} failed: {Status(result.status).explanation}")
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
    replicates: int | None = None,
) -> Fit:
    """``fit`` for each of many series (batch, n) or tables (batch, n, d), or a list of them of any lengths.

    ``threshold`` and ``quantile`` may also be given for each: (batch,) or (batch, d). Data that cannot be fitted get
    NaN and a ``status`` that says why, and leave the other fits alone. ``fits[i]`` is a single fit.
    """
    x, names = as_batch(data, 1 if is_a(model, Univariate) else 2)
    job = prepare(
        model,
        x,
        names,
        Request(threshold, quantile, margins, method, censoring, fixed, block, pairs, weights, replicates),
    )
    warn_of_incomplete_rows(x, job.settings)
    solution = solve_batch(job.solver, job.shared, job.data, job.cells)
    return Fit(solution, job.settings, names, x.shape[1])
