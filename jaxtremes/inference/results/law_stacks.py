"""A fit's law, and draws of its uncertainty, as design values ask for them.

Each question has one small program of a fixed shape, which serves every design value. They run in float64 whatever
the caller's precision, since their probabilities are differenced.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from jaxtremes.core.arrays import as_float, is_concrete, on_host
from jaxtremes.core.runtime.compiling import compiled, compiled_with
from jaxtremes.core.status import Status
from jaxtremes.core.types import AnyArray, Names
from jaxtremes.core.warn import warn
from jaxtremes.inference.conditional.resamples import numbered
from jaxtremes.inference.covariates.mixture import roughened
from jaxtremes.inference.design.seam import Columns, Laws, Source
from jaxtremes.inference.likelihood.censoring import censoring_of
from jaxtremes.inference.methods.choice import method_of
from jaxtremes.inference.results.laws import Law, law_of
from jaxtremes.inference.results.point_mass import drawn_shares
from jaxtremes.inference.results.region import tail_region, wald_region
from jaxtremes.inference.settings import Settings
from jaxtremes.inference.solution import Fitted, Solution
from jaxtremes.inference.treatments.choice import treatment_of
from jaxtremes.parameters.declared import get, replace

_DRAWS, _STACK = 256, 64
# The points of one law that are taken at once, and the most such tasks in a call.
_PAIR_POINTS, _ROW_POINTS, _TASKS = 64, 512, 512
_INSET = 1e-6
_RECORD = ("margins", "ordered")


def _without_record(fitted: Fitted) -> Fitted:
    return replace(fitted, {_RECORD: None}) if fitted.is_semiparametric() else fitted


def _in_double(leaf: Any) -> np.ndarray:
    return np.asarray(leaf, float if np.issubdtype(leaf.dtype, np.floating) else None)


@compiled
def _run_tasks(
    ask: Callable[..., Array], stack: Fitted, record: AnyArray | None, laws: Any, points: Any, count: Any, *rest: Any
) -> Array:
    """``ask(law, points, *rest)`` for the first ``count`` tasks."""

    @jax.jit  # so that it is traced once
    def run(task: Array) -> Array:
        fitted = jax.tree.map(lambda leaf: leaf[laws[task]], stack)
        if record is not None:
            fitted = eqx.tree_at(lambda node: get(node, _RECORD), fitted, record, is_leaf=lambda node: node is None)
        return ask(law_of(fitted), points[task], *rest)

    one = jax.eval_shape(run, count)
    found = jnp.zeros((len(laws), *one.shape), one.dtype)
    return jax.lax.fori_loop(jnp.zeros_like(count), count, lambda task, found: found.at[task].set(run(task)), found)


def _to_exponential(law: Law, x: Array) -> Array:
    return law.to_exponential(x[0])[None]


def _from_exponential(law: Law, levels: Array) -> Array:
    return law.from_exponential(levels)


def _log_survival(law: Law, levels: Array, pair: Array, dim: int) -> Array:
    return jax.vmap(lambda point: law.log_pair(point, pair, dim))(levels)


def _log_all_pass(law: Law, x: Array, columns: Columns) -> Array:
    return law.log_probability(x[0], columns, len(columns))[None]


def _rows_given(law: Law, points: Array, column: int) -> Array:
    """A point is a level and its place among the law's points, so that all laws meet the same random numbers."""
    return law.sample_given(jax.random.key(points[0, 1].astype(int)), column, points[:, 0])


@dataclass(frozen=True)
class _Stack(Laws):
    """Fits along a leading axis, padded to one size. They share the estimate's sorted ``record``."""

    fits: Fitted
    record: np.ndarray | None
    size: int
    dim: int
    draws_given: bool

    def ask(self, ask: Callable[..., Array], points: np.ndarray, each: int, *rest: Any) -> np.ndarray:
        """For points (size, m, k), in tasks of ``each``."""
        count, width = points.shape[1:]
        tasks = np.pad(points, ((0, 0), (0, -count % each), (0, 0)), "edge").reshape(-1, each, width)
        laws, found = np.repeat(np.arange(self.size), len(tasks) // self.size), []
        most = max(2 * _TASKS // max(width, 2), 1)
        with jax.enable_x64(True):
            for start in range(0, len(tasks), most):
                used = min(most, len(tasks) - start)
                chunk = [np.zeros((most, *array.shape[1:]), array.dtype) for array in (laws, tasks)]
                chunk[0][:used], chunk[1][:used] = laws[start : start + used], tasks[start : start + used]
                found.append(np.asarray(_run_tasks(ask, self.fits, self.record, *chunk, np.array(used), *rest))[:used])
        return np.concatenate(found).reshape(self.size, -1, *found[0].shape[2:])[:, :count]

    def widened(self, points: np.ndarray, columns: Columns) -> np.ndarray:
        whole = np.ones((*points.shape[:-1], self.dim))
        whole[..., columns] = points
        return whole

    def to_exponential(self, x: np.ndarray) -> np.ndarray:
        return self.ask(_to_exponential, np.broadcast_to(x, (self.size, 1, self.dim)), 1)[:, 0]

    def from_exponential(self, levels: np.ndarray, columns: Columns) -> np.ndarray:
        return self.ask(_from_exponential, self.widened(levels, columns), _ROW_POINTS)[..., columns]

    def log_survival(self, levels: np.ndarray, pair: Columns) -> np.ndarray:
        return self.ask(_log_survival, levels, _PAIR_POINTS, np.array(pair), self.dim)

    def rows_given(self, column: int, levels: np.ndarray) -> np.ndarray | None:
        if not self.draws_given:
            return None
        points = np.stack(np.broadcast_arrays(levels, np.arange(levels.shape[1])), axis=-1)
        return self.ask(_rows_given, points, _ROW_POINTS, column)


@compiled_with(brief=lambda *arguments: True)
def _on_region(solution: Solution, settings: Settings, normals: Array, confidence: Array) -> Fitted:
    """Normal draws whose percentiles, for a linear function, are its range over the fit's confidence region."""
    fitted, chart = solution.fitted, solution.fitted.chart(settings)
    if fitted.series_model() is not None and not method_of(fitted, settings).has_profile:
        region = wald_region(chart, solution.covariance, confidence)
    else:
        region = tail_region(solution, chart, confidence, borrowing=bool(treatment_of(settings).searched))
    # In units of their own errors, since those of the coordinates may differ by many orders.
    errors = jnp.sqrt(jnp.maximum(jnp.diagonal(region.covariance), 0))
    values, vectors = jnp.linalg.eigh(jnp.nan_to_num(region.covariance / jnp.outer(errors, errors), posinf=0, neginf=0))
    steps = normals @ ((vectors * jnp.sqrt(jnp.maximum(values, 0))) @ vectors.T) * errors
    steps *= region.radius / jax.scipy.special.ndtri((1 + confidence) / 2)
    lowest, highest = chart.box()
    points = jnp.clip(chart.to_regular(fitted) + region.shift + steps, lowest + _INSET, highest - _INSET)
    return jax.lax.map(lambda point: _without_record(chart.nearest_valid(chart.from_regular(point))), points)


@compiled_with(brief=lambda *arguments: True)
def _with_entries(fitted: Fitted, settings: Settings, entries: Array, places: np.ndarray) -> Fitted:
    def filled(row: tuple[Array, Array]) -> Fitted:
        return _without_record(numbered(fitted.chart(settings).fill(row[0], fitted), row[1]))

    return jax.lax.map(filled, (entries, places))


@compiled
def _plain_levels(fitted: Fitted, n: int) -> Array:
    return law_of(fitted).sample_levels(jax.random.key(0), n)


def _thinned(count: int) -> np.ndarray:
    """At most four times the usual number of draws, evenly chosen."""
    return np.linspace(0, count, min(count, 4 * _DRAWS), endpoint=False).astype(int)


class FitSource(Source):
    """The spread is that of a bootstrap's ``resamples``, or the solution's own replicates, or its confidence region."""

    def __init__(
        self, solution: Solution, settings: Settings, names: Names, by_median: bool, resamples: Solution | None = None
    ):
        check_single(solution)
        self.solution, self.settings, self.resamples, self.law = solution, settings, resamples, law_of(solution.fitted)
        self.law.check_design()
        self.names, self.dim, self.by_median = names, solution.observed.shape[-1], by_median
        self.is_whole = not censoring_of(settings).has_threshold
        fitted = on_host(solution.fitted)
        self.record = _in_double(fitted.margins.ordered) if fitted.is_semiparametric() else None
        self.estimate: _Stack = self._stack(
            jax.tree.map(lambda leaf: leaf[None], _without_record(fitted)), np.arange(1)
        )

    @property
    def rough(self) -> _Stack:
        return self._stack(roughened(self.estimate.fits), np.arange(1))

    def _stack(self, fits: Fitted, chosen: np.ndarray) -> _Stack:
        padded = jax.tree.map(lambda leaf: _in_double(leaf[np.resize(chosen, _STACK)]), fits)
        return _Stack(padded, self.record, len(chosen), self.dim, self.law.draws_given)

    def _draws(self, confidence: float) -> tuple[Fitted, np.ndarray] | None:
        """Fits along a leading axis, and which to use."""
        solution, settings = self.solution, self.settings
        if self.resamples is not None:
            usable = np.flatnonzero(np.asarray(self.resamples.status) < Status.NOT_CONVERGED)
            return _without_record(self.resamples.fitted), usable[_thinned(len(usable))]
        if solution.replicates is not None:
            entries = np.asarray(solution.replicates)[places := _thinned(len(solution.replicates))]
            fits = _with_entries(solution.fitted, settings, entries, places)
            return fits, np.flatnonzero(~np.isnan(entries).any(axis=1))
        if solution.covariance.ndim == 1 or not np.isfinite(solution.covariance).all():
            warn("the fit has no covariance, so the interval is NaN; see its summary, or use jx.bootstrap")
            return None
        from scipy.stats import qmc  # slow to import

        size = len(solution.fitted.chart(settings).box()[0])
        normals = special.ndtri(qmc.Sobol(size, rng=0).random(_DRAWS))
        return _on_region(solution, settings, as_float(normals), as_float(confidence)), np.arange(_DRAWS)

    def spread(self, confidence: float) -> list[Laws]:
        if (draws := self._draws(confidence)) is None:
            return []
        fits, chosen = roughened(on_host(draws[0])), draws[1]
        if fits.zeros is not None and self.resamples is None:
            fits = replace(fits, {("zeros",): drawn_shares(self.solution, len(fits.zeros))})
        return [self._stack(fits, chosen[start : start + _STACK]) for start in range(0, len(chosen), _STACK)]

    def plain_levels(self, n: int) -> np.ndarray:
        self.law.check_sampler()
        return np.asarray(_plain_levels(self.solution.fitted, n), float)

    def log_all_pass(self, x: np.ndarray, columns: Columns) -> np.ndarray | None:
        if self.law.draws_given:
            return None
        try:
            return self.estimate.ask(_log_all_pass, self.estimate.widened(x[None], columns), 1, columns)[0]
        except ValueError:  # some families refuse so many columns
            return None

    def check_levels(self, x: np.ndarray, columns: Columns) -> None:
        self.law.check_levels(x, columns, self.names)

    def check_given(self, columns: Columns, value: float = np.inf) -> None:
        self.law.check_given(columns, self.names, value)

    def check_body(self) -> None:
        try:
            self.law.check_body()
        except ValueError as error:
            raise ValueError(f'an IFORM contour, like an event with "<", needs a model of the body: {error}') from None

    def check_density(self) -> None:
        self.law.check_density()


def check_single(solution: Solution) -> None:
    if not is_concrete(solution):
        raise TypeError("design values and sums are found in NumPy, so they do not run under jit, grad or vmap")
    if solution.status.ndim:
        raise TypeError("design values and sums are for a single fit; take fits[i] from a batch")
    if solution.status >= Status.NOT_CONVERGED:
        raise ValueError(f"the fit has no estimate: {Status(int(solution.status)).explanation}")
