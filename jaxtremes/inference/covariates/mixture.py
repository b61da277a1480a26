"""The law of a row whose covariates are drawn from given values: a year's seasons, or the years of a design life."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp

from jaxtremes.core.arrays import by_precision, float_info, map_in_chunks
from jaxtremes.core.runtime.compiling import compiled_with
from jaxtremes.core.types import Names
from jaxtremes.inference.covariates.evaluating import MarginsAt, by_name, dependence_at, fitted_at, varying_margins
from jaxtremes.inference.results.laws import Below, JointLaw, Law, PeaksLaw, law_of
from jaxtremes.inference.solution import Fitted
from jaxtremes.margins.covariates.regression import Mixture
from jaxtremes.models.base import bounded_levels
from jaxtremes.numerics.implicit import constant, moving_with
from jaxtremes.numerics.special import log_hit, log_hit_rate
from jaxtremes.parameters.declared import replace

# How many numbers are worked on at once, and how many rows are drawn at once.
_CELLS, _LANES = 2**20, 2**10
# Levels from 10⁻⁵ to 120, the closest of them where margins bend.
_STEPS = np.logaddexp(0, 5 * np.sinh(np.linspace(-1.6, 3.9, 48)))
_ROUGH_POINTS = 16


@dataclass(frozen=True)
class MixtureLaw(Law):
    """Of block maxima. The other kinds say what differs."""

    fitted: Fitted
    is_joint = False
    of_maxima = True

    @property
    def mixture(self) -> Mixture:
        assert self.fitted.mixture is not None
        return self.fitted.mixture

    def law_at(self, point: Array) -> Law:
        return law_of(fitted_at(self.fitted, by_name(self.fitted.model, point)))

    def _each(self, ask: Callable[[Law], Array]) -> Array:
        return jax.vmap(lambda point: ask(self.law_at(point)))(self.mixture.values)

    def _log_mean(self, logs: Array) -> Array:
        """Of the points' probabilities (m, ...). Where all are 0, no gradient meets a NaN."""
        never = (logs == -jnp.inf).all(axis=0)
        weighted = jnp.where(never, 0, logs) + jnp.log(self.mixture.shares).reshape(-1, *[1] * (logs.ndim - 1))
        return jnp.where(never, -jnp.inf, jnp.minimum(logsumexp(weighted, axis=0), 0))

    def _log_chance(self, logs: Array) -> Array:
        if not self.mixture.in_turn:
            return self._log_mean(logs)
        # The chances of no event multiply, so their hazards −log(1 − p) add up.
        hazards = log_hit_rate(bounded_levels(-logs)) + jnp.log(self.mixture.shares).reshape(-1, *[1] * (logs.ndim - 1))
        mean = self._log_mean(logs)
        return jnp.where(jnp.isfinite(mean), log_hit(logsumexp(hazards, axis=0)), mean)

    def to_exponential(self, x: Array) -> Array:
        return -self._log_mean(-self._each(lambda law: law.to_exponential(x)))

    def log_probability(self, x: Array, columns: tuple[int, ...], count: int, below: Below = ()) -> Array:
        return self._log_chance(self._each(lambda law: law.log_probability(x, columns, count, below)))

    def _bracket(self, own: Array, levels: Array) -> tuple[Array, Array]:
        """Ends between which the mixture has these levels, from where each point has them (m, ...)."""
        return own.min(axis=0), own.max(axis=0)

    def _inverse(self, levels: Array) -> Array:
        known, own = type(self)(constant(self.fitted)), self._each(lambda law: law.from_exponential(levels))

        def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            # Heavy tails put the ends far apart.
            middle = origin + unit * jnp.sinh(sum(jnp.arcsinh((end - origin) / unit) for end in ends) / 2)
            is_past = known.to_exponential(middle) >= constant(levels)
            return jnp.where(is_past, ends[0], middle), jnp.where(is_past, middle, ends[1])

        origin, top = known._bracket(*constant((own, levels)))
        unit = jnp.maximum(jnp.abs(origin) + 1e-6 * (top - origin), float_info().tiny)
        root = jax.lax.fori_loop(0, int(by_precision(30, 56)), halve, (origin, top))[1]
        root = jnp.where(known.to_exponential(origin) >= constant(levels), origin, jnp.where(jnp.isinf(top), top, root))
        slope = jax.jvp(known.to_exponential, (root,), (jnp.ones_like(root),))[1]
        # A record's own distribution has steps, and no slope.
        step = (levels - self.to_exponential(root)) / jnp.where(slope > 0, slope, 1)
        return moving_with(jnp.where(slope > 0, step, own.mean(axis=0)), root)

    def _in_chunks(self, inverse: Callable[[Array], Array], levels: Array) -> Array:
        size = len(self.mixture.shares) * levels.size
        if size <= _CELLS or levels.ndim == 0:
            return inverse(levels)
        return map_in_chunks(lambda row: inverse(row[None])[0], levels, _CELLS * len(levels) // size)

    def from_exponential(self, levels: Array) -> Array:
        return self._in_chunks(self._inverse, levels)

    def return_level(self, rows: Array) -> Array:
        found = self.from_exponential(jnp.log(rows))
        if self.fitted.zeros is None:
            return found
        # A level that is cut at 0 has no slope, which an interval needs.
        passing = self._each(lambda law: law.return_level(rows)).mean(axis=0)
        return jnp.where(found == 0, moving_with(passing, found), found)

    def _sampled_shares(self) -> Array:
        return self.mixture.shares

    def sample(self, key: Array, n: int) -> Array:
        pick_key, row_key = jax.random.split(key)
        points = jax.random.choice(pick_key, self.mixture.values, (n,), p=self._sampled_shares())
        return map_in_chunks(
            lambda row: self.law_at(row[0]).sample(row[1], 1)[0], (points, jax.random.split(row_key, n)), _LANES
        )


@dataclass(frozen=True)
class PeaksMixture(MixtureLaw):
    """It is known only above the highest of its thresholds."""

    of_maxima = False
    check_body = PeaksLaw.check_body

    def _tails(self) -> Any:
        return fitted_at(self.fitted, by_name(self.fitted.model, self.mixture.values)).margins

    def start(self) -> tuple[Array, Array]:
        """That threshold, and its level."""
        thresholds = self._tails().threshold
        # A threshold that varies is a sum, which may round differently in another kernel.
        rounding = 0 if self.fitted.model.thresholds is None else 8 * float_info().eps * jnp.abs(thresholds).max()
        highest = thresholds.max() + rounding
        return highest, self.to_exponential(highest)

    def _bracket(self, own: Array, levels: Array) -> tuple[Array, Array]:
        highest, level = self.start()
        return jnp.where(levels < level, jnp.nan, highest), jnp.where(levels < level, jnp.nan, jnp.nanmax(own, axis=0))

    def _sampled_shares(self) -> Array:
        return self.mixture.shares * self._tails().rate

    def sampled_share(self) -> float:
        return float(_ask(PeaksMixture._sampled_shares, self.fitted).sum())

    def check_levels(self, x: np.ndarray, columns: tuple[int, ...], names: Names) -> None:
        if (x < (highest := _ask(PeaksMixture.start, self.fitted)[0])).any():
            raise ValueError(f"levels must be at or above the highest threshold, {highest:g}, where the GPDs start")

    def check_rows(self, rows: np.ndarray, per_year: float) -> None:
        if np.min(rows) < (least := np.exp(_ask(PeaksMixture.start, self.fitted)[1])):
            raise ValueError(
                f"the highest threshold is exceeded once in {least / per_year:.4g} years, so a shorter period's level "
                "lies below it; check per_year, the number of rows in a year"
            )


@dataclass(frozen=True)
class JointMixture(MixtureLaw):
    is_joint = True
    of_maxima = False

    def law_at(self, point: Array) -> Law:
        values = by_name(self.fitted.model, point)
        return JointLaw(dependence_at(self.fitted.model, values), MarginsAt(varying_margins(self.fitted), values))

    def log_probability(self, x: Array, columns: tuple[int, ...], count: int, below: Below = ()) -> Array:
        def at(point: Array) -> Array:
            return self.law_at(point).log_probability(x, columns, count, below)

        chunk = self.fitted.model.base.subset(columns)._event_chunk(count)
        at = at if chunk >= len(self.mixture.shares) else jax.checkpoint(at)
        return self._log_chance(map_in_chunks(at, self.mixture.values, chunk))

    def return_level(self, rows: Array) -> Array:
        levels = jnp.log(rows).reshape(-1, 1) * jnp.ones(self.fitted.model.base.dim)
        return self._in_chunks(self._inverse, levels).reshape(*rows.shape, -1)

    def _guide(self, steps: Array) -> Array:
        """Values that rise from the points' lowest to their highest, and whose levels are nearly these steps."""
        own = self._each(lambda law: law.from_exponential(steps))
        return -jnp.expm1(-steps) * own.max(axis=0) + jnp.exp(-steps) * own.min(axis=0)

    def _tabulated_inverse(self, levels: Array) -> Array:
        """From a table of the guide's levels, corrected twice."""
        table = self.to_exponential(self._guide(_STEPS[:, None] * jnp.ones(levels.shape[-1])))
        table = jnp.nan_to_num(table, nan=2 * _STEPS[-1], posinf=2 * _STEPS[-1])

        def steps_at(levels: Array) -> Array:
            return jax.vmap(jnp.interp, (1, 1, None), 1)(levels, table, _STEPS)

        def corrected(_: int, steps: Array) -> Array:
            return jnp.maximum(steps + wanted - steps_at(self.to_exponential(self._guide(steps))), _STEPS[0])

        wanted = steps_at(levels)
        return self._guide(jax.lax.fori_loop(0, 2, corrected, wanted))

    def from_exponential(self, levels: Array) -> Array:
        """Design values ask for millions, which halving would take minutes to find."""
        return self._in_chunks(self._tabulated_inverse, levels)

    def log_pair(self, levels: Array, pair: Array, dim: int) -> Array:
        x = self.from_exponential(jnp.ones((1, dim)).at[0, pair].set(levels))[0]
        return self._log_mean(self._each(lambda law: law.log_pair(law.to_exponential(x)[pair], pair, dim)))

    def check_low_levels(self, x: np.ndarray, columns: tuple[int, ...], names: Names) -> None:
        if not columns or not self.fitted.is_semiparametric():
            return
        lowest = np.asarray(_ask(JointMixture.lowest, self.fitted))
        for j in (j for j in columns if x[j] <= lowest[j]):
            raise ValueError(
                f"no value of column {j if names is None else names[j]!r} is below {x[j]:g}: its lowest at these "
                f"covariates is {lowest[j]:g}, and a fit has no lower tail. Raise the level, or fit the column negated"
            )

    def lowest(self) -> Array:
        return self._each(lambda law: law.from_exponential(jnp.zeros((1, self.fitted.model.base.dim)))[0]).min(axis=0)

    def check_sampler(self) -> None:
        self.fitted.model.base._check_sampler()


def roughened(fits: Fitted) -> Fitted:
    """A stack of fits whose mixture, if they have one, keeps a few points that lie far apart, each with the shares of
    those nearest to it."""
    if fits.mixture is None or fits.mixture.shares.shape[-1] <= _ROUGH_POINTS:
        return fits
    values, shares = np.asarray(fits.mixture.values[0]), np.asarray(fits.mixture.shares[0])
    scaled = values / np.where((spread := np.ptp(values, axis=0)) > 0, spread, 1)
    kept, distances = [np.argmax(scaled.sum(axis=1))], []
    for _ in range(_ROUGH_POINTS):
        distances.append(((scaled - scaled[kept[-1]]) ** 2).sum(axis=1))
        kept.append(np.min(distances, axis=0).argmax())
    nearest = np.argmin(distances, axis=0)
    rough = {("mixture", "values"): values[kept[:-1]], ("mixture", "shares"): np.bincount(nearest, shares)}
    return replace(fits, {path: np.repeat(part[None], len(fits.mixture.shares), 0) for path, part in rough.items()})


def mixture_law(fitted: Fitted) -> MixtureLaw:
    if fitted.series_model() is None:
        return JointMixture(fitted)
    return MixtureLaw(fitted) if fitted.margins is None else PeaksMixture(fitted)


@compiled_with(brief=lambda *arguments: True)
def _ask(method: Callable[[Any], Any], fitted: Fitted) -> Any:
    return method(mixture_law(fitted))
