"""``fit`` and ``fit_batch``: check the request, prepare the data, and hand both to a pure solver."""

from collections.abc import Mapping, Sequence
from typing import Any

from jax import Array
from jax.sharding import Mesh

from jaxtremes.core.arrays import as_float, backend, is_concrete, is_outermost
from jaxtremes.core.data import Table, as_batch, as_table
from jaxtremes.core.progress import progress_bar
from jaxtremes.core.runtime.memory import check_memory
from jaxtremes.core.status import Status
from jaxtremes.core.types import Blocks, Data, Numbers, PerColumn
from jaxtremes.core.warn import warn
from jaxtremes.inference.batching import joined, solve_parts
from jaxtremes.inference.methods.base import Job
from jaxtremes.inference.methods.choice import check_table, prepare
from jaxtremes.inference.options import Pairs, Request, is_a
from jaxtremes.inference.results.answers import Model, remembered_per_year
from jaxtremes.inference.results.fit import Fit
from jaxtremes.inference.results.point_mass import set_zeros_apart, table_without_zeros, with_zeros
from jaxtremes.inference.results.profiling import fitted_values
from jaxtremes.inference.results.zero_bound import never_negative
from jaxtremes.inference.settings import CensoringName, MarginsName, MethodName
from jaxtremes.inference.sharding import batch_mesh, check_same_batch, on_every_host
from jaxtremes.inference.short_records.arguments import Periods, short_record
from jaxtremes.inference.solution import Solution
from jaxtremes.margins.covariates.regression import as_covariates, known_rows
from jaxtremes.margins.distributions import Univariate
from jaxtremes.margins.evidence import Evidence, joined_evidence

# Padding, sorting and ranking copy the data, so a batch is prepared this many values at a time.
_SLAB_CELLS = 2**23


def fit(
    model: Model | type[Model],
    data: Data,
    *,
    threshold: PerColumn | None = None,
    quantile: PerColumn | None = None,
    margins: MarginsName = "gpd",
    method: MethodName | None = None,
    censoring: CensoringName = "partial",
    fixed: Sequence[str] = (),
    block: Blocks | None = None,
    pairs: Pairs | None = None,
    weights: Numbers | None = None,
    replicates: int | None = None,
    covariates: Mapping[str, Data | Mapping[str, Data]] | None = None,
    zeros: bool | None = None,
    historical: Periods | None = None,
    per_year: Numbers | None = None,
) -> Fit[Model]:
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
            "moments" is for ``GeneralizedHuslerReissPareto``.
            A GPD or GEV is fitted by maximum likelihood, or by "lmoments". The GEV of the annual maximum is also
            fitted to a table (years, r) by "r_largest", and to the values above a threshold by "point_process".
        censoring: "partial" censors each value below its threshold; "joint" censors a pair only if both are.
        fixed: Names of parameters to hold at the instance's values.
        block: Rows per block, or a label for each row, for standard errors under serial dependence.
        pairs: The pairs of columns in a pairwise likelihood; all by default.
        weights: A (d, d) matrix that weights each pair's terms.
        replicates: How often a method with no likelihood reweights the rows for its errors; by default 200.
        covariates: {parameter: columns}, such as {"loc": year}: a Series, DataFrame, array or {name: values}, with a
            number or category for each row; see also ``season`` and ``spline``. "loc", the log of "scale", "shape",
            the logit of the exceedance "rate" and the "threshold" at a ``quantile`` are then linear in them, in each
            column, and so are the free coordinates of the "dependence". Rows that lack one are left out, with a
            warning. ``fit.at(values)`` is the fit at given values, and ``fit.over(values)`` their mixture.
        zeros: Whether maxima of exactly 0, as in dry years, are a point mass beside a GEV for the others. By default
            they are if there are several, and the other values all lie on one side of 0.
        historical: For a GEV, the floods of one or several periods without a gauge, each a ``Historical``.
        per_year: For "point_process", the rows in a year, where the dates do not tell it.
    """
    short = short_record(model, table := as_table(data), method, historical, per_year, zeros)
    columns = as_covariates(covariates, table.row_labels, len(table.values))
    known, missing = known_rows(table.values, columns)
    table, zero_counts = table_without_zeros(model, table._replace(values=known), False if short else zeros)
    request = Request(threshold, quantile, margins, method, censoring, fixed, block, pairs, weights, replicates)
    request, alone = request._replace(records=table), is_outermost(model, table.values, threshold, quantile)
    job = prepare(model, table.values, table.names, request._replace(covariates=columns, alone=alone, short=short))
    check_table(job, table, columns)
    table, solution = job.method.as_series(table), with_zeros(job.solve_one(), zero_counts)
    is_known = is_concrete(solution)
    result: Fit[Model] = Fit(
        solution,
        job.settings,
        table.names,
        len(table.values),
        _values=_kept_values(job, table, solution),
        _per_year=remembered_per_year(table) if is_known else None,
        _is_bounded=never_negative(table.values),
        missing_covariates=missing,
    )
    if is_known and (not result.converged or result.status == Status.CONTRADICTED):
        name, verdict = solution.fitted.family(), "is doubtful" if result.converged else "failed"
        warn(f"the fit of {name} {verdict}: {job.method.explain(Status(result.status))}")
    return result


def _kept_values(job: Job, table: Table, solution: Solution) -> Array | Evidence | None:
    """What a profile likelihood will need."""
    if job.evidence is None and job.method.has_profile and is_concrete(solution):
        return as_float(fitted_values(table.values[:, 0], solution.fitted))
    return job.evidence


def fit_batch(
    model: Model | type[Model],
    data: Numbers | Sequence[Data],
    *,
    threshold: PerColumn | None = None,
    quantile: PerColumn | None = None,
    margins: MarginsName = "gpd",
    method: MethodName | None = None,
    censoring: CensoringName = "partial",
    fixed: Sequence[str] = (),
    block: Blocks | None = None,
    pairs: Pairs | None = None,
    weights: Numbers | None = None,
    replicates: int | None = None,
    covariates: Mapping[str, Data | Mapping[str, Data]] | None = None,
    zeros: bool | None = None,
    historical: Periods | None = None,
    per_year: Numbers | None = None,
    mesh: Mesh | None = None,
    progress: bool = True,
) -> Fit[Model]:
    """``fit`` for each of many series (batch, n) or tables (batch, n, d), or a list of them of any lengths.

    ``threshold`` and ``quantile`` may also be given for each: (batch,) or (batch, d). Data that cannot be fitted get
    NaN and a ``status`` that says why, and leave the other fits alone. ``fits[i]`` is a single fit.

    Args:
        covariates: As in ``fit``, shared by all series, and matched to their rows by position.
        mesh: Share the fits among its devices; by default those that ``data`` is sharded over. With
            ``jax.distributed``, every host passes the whole batch, and gets all results.
        progress: Show a bar once the batch has run for two seconds.
    """
    mesh = batch_mesh(mesh, data)
    x, names = as_batch(on_every_host(data), 1 if is_a(model, Univariate) and method != "r_largest" else 2)
    columns = as_covariates(covariates, None, x.shape[1])
    x, missing = known_rows(x, columns)
    short = short_record(model, table := Table(x, names, None, False), method, historical, per_year, zeros)
    request = Request(threshold, quantile, margins, method, censoring, fixed, block, pairs, weights, replicates)
    request = request._replace(covariates=columns, short=short, records=data)
    check_same_batch(x, mesh)
    slabs = -(-x.size // _SLAB_CELLS) if is_concrete(x, threshold, quantile, model) else 1
    size, parts, zero_counts, evidence = -(-len(x) // slabs), list[Any](), [], []
    with progress_bar(len(x), "fit", progress) as advance:
        for start in range(0, len(x), size):
            slab = slice(start, start + size)
            values, counts = set_zeros_apart(model, x[slab], False if short else zeros)
            job = prepare(model, values, names, request.of_slab(x.shape, slab))
            if start == 0:
                cure = "fit the batch in parts and keep what you need of each, or use jx.fit_grid under Dask"
                check_memory(2 * len(x) * job.kept, f"the results of {len(x):,} fits", cure, on_host=True)
                if is_concrete(x):
                    job.method.warn_of_gaps(x)
            parts += solve_parts(job.method, job.shared, job.data, job.cells, mesh, advance)
            zero_counts.append(counts)
            evidence += [] if job.evidence is None else [job.evidence]
    solution = with_zeros(joined(parts), backend(zero_counts).concatenate(zero_counts))
    table = job.method.as_series(table)
    return Fit(
        solution,
        job.settings,
        table.names,
        x.shape[1],
        _values=joined_evidence(evidence) if evidence else None,
        _is_bounded=never_negative(table.values),
        missing_covariates=missing,
    )
