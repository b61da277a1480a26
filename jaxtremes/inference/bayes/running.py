"""``posterior``: choose the likelihood, find the mode, and sample."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution

from jaxtremes.core.arrays import as_float, is_concrete
from jaxtremes.core.data import as_table, check_choice, check_count, check_probability
from jaxtremes.core.runtime.compiling import compiled_with
from jaxtremes.core.status import Status
from jaxtremes.core.types import Blocks, Data, Numbers, PerColumn
from jaxtremes.core.warn import warn
from jaxtremes.inference.bayes.density import Density, adjusted, find_mode, in_batches
from jaxtremes.inference.bayes.priors import resolve
from jaxtremes.inference.bayes.result import Posterior
from jaxtremes.inference.bayes.ridge import Ridge
from jaxtremes.inference.bayes.samplers.base import Frame, Plan
from jaxtremes.inference.bayes.samplers.choice import Run, sample
from jaxtremes.inference.bayes.setup import Setup, dependence_setup, series_setup
from jaxtremes.inference.bayes.space import Space
from jaxtremes.inference.covariates.posterior import regression_setup
from jaxtremes.inference.options import Pairs, Request, is_a
from jaxtremes.inference.results.answers import Model, remembered_per_year
from jaxtremes.inference.results.point_mass import table_without_zeros, with_zeros
from jaxtremes.inference.results.zero_bound import never_negative
from jaxtremes.inference.settings import CensoringName, MarginsName, Settings
from jaxtremes.inference.short_records.answers import as_series
from jaxtremes.inference.short_records.arguments import Periods, short_record
from jaxtremes.inference.short_records.sampling import short_setup
from jaxtremes.inference.solution import Solution
from jaxtremes.inference.spacetime.posterior import space_time_setup
from jaxtremes.margins.covariates.regression import as_covariates, known_rows
from jaxtremes.margins.distributions import Univariate
from jaxtremes.models.base import DependenceModel
from jaxtremes.models.conditional.base import ConditionalModel
from jaxtremes.models.spacetime.space_time_gamma import SpaceTimeGamma
from jaxtremes.parameters.chart import Chart
from jaxtremes.parameters.declared import replace

_brief = compiled_with(brief=lambda *arguments: True)


def _density(setup: Setup, priors: Mapping[str, Distribution] | None, pooled: bool) -> tuple[Density, np.ndarray]:
    """The posterior's density, and a start for the search for its mode."""
    start, reference = setup.start, Space(setup.start, setup.lowest, setup.highest, setup.paths)
    given, narrowed = resolve(Chart.of(start, setup.paths), priors, pooled)
    space = Space(start, setup.lowest, setup.highest, setup.paths, given, narrowed, pooled)
    shape = space._tail("shape")
    if pooled and (shape not in setup.paths or np.size(np.asarray(setup.highest)) < 3 or shape in given):
        raise ValueError(
            "pooled needs the free GPD or GEV shapes of at least 3 columns, whose priors are then 'pool.mean' and "
            "'pool.spread'"
        )
    if setup.regression is not None:
        space, reference = (replace(setup.regression, {("plain",): plain}) for plain in (space, reference))
        start = setup.regression.template
    density = Density(space, reference, setup.target)
    if setup.sandwich is not None:
        solution = setup.sandwich.solve_one()
        if not np.isfinite(solution.covariance).all():
            reason = Status(int(solution.status)).explanation
            raise ValueError(f"this posterior is adjusted by a fit's covariance, and the fit has none: {reason}")
        density = adjusted(density, solution, setup.settings, np.asarray(_start(reference, solution.fitted), float))
        start = _fitted_at(reference, density.centre)
    else:
        density = density._replace(ridge=Ridge.of(space))
    return density, np.asarray(_start(space, start, density.ridge), float)


@_brief
def _start(space: Space, fitted: Any, ridge: Ridge | None = None) -> Array:
    return space.start(fitted) if ridge is None else ridge.start(space, space.start(fitted))


@_brief
def _fitted_at(space: Space, u: Any) -> Any:
    return space.build(u).fitted


@_brief
def _entries(shared: tuple[Space, Settings], points: Array) -> Array:
    space, settings = shared

    def one(u: Array) -> Array:
        fitted, _, pool = space.build(u)
        return jnp.append(fitted.chart(settings).entries(fitted), pool)

    return jax.vmap(one)(points)


def posterior(
    key: Array,
    model: Model | type[Model],
    data: Data,
    *,
    threshold: PerColumn | None = None,
    quantile: PerColumn | None = None,
    margins: MarginsName = "gpd",
    method: Literal["pairwise", "full", "limit", "r_largest", "point_process"] | None = None,
    censoring: CensoringName = "partial",
    fixed: Sequence[str] = (),
    block: Blocks | None = None,
    pairs: Pairs | None = None,
    weights: Numbers | None = None,
    covariates: Mapping[str, Data | Mapping[str, Data]] | None = None,
    zeros: bool | None = None,
    historical: Periods | None = None,
    per_year: Numbers | None = None,
    priors: Mapping[str, Distribution] | None = None,
    draws: int = 1000,
    chains: int = 4,
    pooled: bool = False,
    approximation: Literal["laplace"] | None = None,
    warmup: int = 400,
    target_accept: float = 0.9,
    progress: bool = True,
) -> Posterior[Model]:
    """The posterior of a GPD, a GEV or a dependence model. The data arguments are those of ``fit``.

    One-factor Gamma models, Beta-scaled or not, use the exact censored likelihood. The others use the pairwise one,
    with its curvature adjusted to the sandwich covariance. GPD and GEV margins are sampled with the dependence. A GPD
    or GEV given a table takes its columns as independent sites. A poor run warns, and says what to try.

    Args:
        covariates: As in ``fit``; then ask ``at`` or ``over``. The slopes have wide normal priors, and a spline keeps
            the smoothing that a fit chooses.
        priors: NumPyro distributions by name, such as {"common": ..., "margins.shape": ...}, for the default ones.
        draws: How many to keep of each of the ``chains``. A chain runs on, and is thinned, until they have mixed.
        warmup: The steps in which NUTS tunes each chain. The quicker samplers, which are tried first, tune in rounds
            whose length grows with it.
        pooled: Draw the columns' GPD or GEV shapes from one normal distribution, whose mean and spread are sampled.
        approximation: "laplace" draws from the normal approximation at the mode, instead of running chains.
        target_accept: Closer to 1, NUTS's steps are smaller and divergences rarer.
    """
    for name, count, least in (("draws", draws, 4), ("chains", chains, 1), ("warmup", warmup, 0)):
        check_count(name, count, least)
    check_choice("approximation", approximation, [None, "laplace"])
    check_probability("target_accept", target_accept)
    if is_a(model, ConditionalModel):
        raise TypeError("a conditional extremes model has no likelihood of whole rows, so no posterior; use jx.fit")
    if not is_a(model, (Univariate, DependenceModel)):
        raise TypeError(
            f"model must be a GPD, a GEV, or a latent or max-stable model; got {model!r}. jx.as_distribution puts any "
            "other in a NumPyro model of your own"
        )
    short = short_record(model, table := as_table(data), method, historical, per_year, zeros)
    columns = as_covariates(covariates, table.row_labels, len(table.values))
    known, missing = known_rows(table.values, columns)
    table, zero_counts = table_without_zeros(model, table._replace(values=known), False if short else zeros)
    if pooled and columns is not None:
        raise ValueError("pooled shapes are for a posterior without covariates")
    if not is_concrete(key, model, table.values):
        raise TypeError("posterior runs its chains from Python, and cannot be called under jit, vmap or grad")
    request = Request(
        threshold, quantile, margins, method, censoring, fixed, block, pairs, weights, None, columns, short=short
    )
    plain_setup = series_setup if is_a(model, Univariate) else dependence_setup
    chosen = short_setup if short else regression_setup if columns else plain_setup
    setup = (space_time_setup if is_a(model, SpaceTimeGamma) else chosen)(model, table, request)
    table = as_series(setup.settings, table)
    density, start = _density(setup, priors, pooled)
    mode, root = find_mode(density, start)

    def report(points: np.ndarray) -> np.ndarray:
        return in_batches(_entries, (density.space, setup.settings), density.straightened(points)[0])

    if approximation:
        points = mode + np.asarray(jax.random.normal(key, (chains * draws, len(mode)))) @ root
        run = Run(report(points), np.zeros((chains, draws), bool), "Laplace's approximation")
    else:
        plan = Plan(int(chains), int(draws), int(warmup), float(target_accept), progress)
        run = sample(key, density, Frame(mode, root), plan, report)
    entries, pool = map(as_float, np.hsplit(run.values, [run.values.shape[1] - 2 * pooled]))
    unknown, flags = as_float(np.nan), jnp.zeros(entries.shape[1], jnp.int32)
    solution = Solution(
        _fitted_at(density.space, as_float(density.straightened(mode[None])[0][0])),
        as_float(np.var(entries, axis=0)),
        flags,
        unknown,
        unknown,
        flags[0],
        jnp.asarray((~np.isnan(table.values)).sum(axis=0)),
        None,
        jnp.zeros(3, jnp.uint32),
        entries,
    )
    exact = None if setup.sandwich or short or columns else as_float(table.values)
    result: Posterior[Model] = Posterior(
        with_zeros(solution, zero_counts),
        setup.settings,
        table.names,
        len(table.values),
        pool,
        jnp.asarray(run.diverging),
        exact,
        setup.likelihood,
        approximation,
        _sampler=run.sampler,
        _per_year=remembered_per_year(table),
        _is_bounded=never_negative(table.values),
        missing_covariates=missing,
    )
    if advice := result._advice():
        warn(f"this posterior is not reliable: {'; '.join(advice)}")
    return result
