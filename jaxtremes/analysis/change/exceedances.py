"""An event in columns whose margins, and whose dependence, follow a design.

Each value is ranked within its own row's law, which takes the season and the trend out of the margins, and the ensemble
extrapolates those scores. The dependence enters by the *deficit*: log P less the most that the margins allow. That is
taken to change in proportion to the deficit of a common event, which can be regressed. The proportion is exact for the
inverted logistic family, and in the limit for any whose extremes stay together.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from jaxtremes.analysis.change.columns import RATE_SPREAD, Column
from jaxtremes.analysis.change.design import HARMONICS, Conditions, Design, Unfollowable
from jaxtremes.analysis.change.findings import SIGNIFICANCE, Finding
from jaxtremes.analysis.change.laws import ChangingLaw, log_mean
from jaxtremes.analysis.change.regression import Evidence, Regression, shares
from jaxtremes.analysis.change.surface import Surface
from jaxtremes.analysis.ensemble.draws import DRAWS, generator, normalised
from jaxtremes.analysis.ensemble.estimate import Ensemble, coupled
from jaxtremes.analysis.ensemble.scores import completed, exponential_scores, level_correlation
from jaxtremes.analysis.families import usable
from jaxtremes.core.results import Estimate

# The common event is that of this share of the rows.
_COMMON, _FEWEST_COMMON = 0.06, 30
# How far the deficit of a rare event may be from following that of the common one, as a share of its change.
_PROPORTION_ERROR = 0.2
# Held as near their mean as probabilities are, the draws would let the heaviest of them set the long levels.
_LEVELS_SLACK = 6.0
# Sizes without a season gain more in 2% of records of independent days, and in 10% or more of those with runs.
_CHANCE_GAIN, _CHANCE_GAIN_A_COLUMN = 2.0, 0.5
_DEFICITS = -np.geomspace(1e-3, 2000, 120)


@dataclass(frozen=True, eq=False)
class Exceedances(ChangingLaw):
    """At least ``count`` of the ``columns`` pass their levels. The ensemble uses these quick ``families``.

    Where the design has covariates, it has been settled already whether there is ``seasonal_dependence``.
    """

    design: Design
    columns: list[Column]
    count: int = 1
    families: Sequence[str] = ()
    budget: float = 1.0
    seasonal_dependence: bool = False
    _surfaces: dict[tuple[float, ...], tuple[np.ndarray, Surface]] = field(default_factory=dict)

    @cached_property
    def _pooled(self) -> np.ndarray:
        return exponential_scores(np.column_stack([column.x for column in self.columns]))

    @cached_property
    def _ensemble(self) -> Ensemble:
        scores = [column.scores(pooled) for column, pooled in zip(self.columns, self._pooled.T, strict=True)]
        return Ensemble(np.column_stack(scores), 1 - self.columns[0].share, self.columns[0].labels)

    def _togetherness(self, scores: np.ndarray, harmonics: int) -> Regression:
        """The common event's chance, as a share of the bound that its columns' own exceedances set."""
        rows = (2 * (~np.isnan(scores)).sum(axis=1) > scores.shape[1]).sum()
        if rows < 2 * _FEWEST_COMMON or not len(filled := (whole := completed(scores))[1]):
            raise Unfollowable("too few rows hold the event's columns together to show how their dependence changes")
        reach = np.partition(filled, -self.count, axis=1)[:, -self.count]
        passing = (filled >= np.quantile(reach, 1 - max(_COMMON, _FEWEST_COMMON / len(reach)))).sum(axis=1)
        hits, trials = passing >= self.count, passing / self.count
        start = special.logit(min(hits.sum() / trials.sum(), 0.99))
        return self.design.regress(whole[0], shares(hits, trials), self.design.spreads(RATE_SPREAD, harmonics), start)

    @cached_property
    def held_out_gain(self) -> float:
        """Of the season, in the sizes of the extremes."""
        return float(sum(column.held_out_gains.max() for column in self.columns if column.has_tail))

    @property
    def predicts_better(self) -> bool:
        """Whether that gain is more than choosing each column's best harmonics gives by chance."""
        return self.held_out_gain > _CHANCE_GAIN + _CHANCE_GAIN_A_COLUMN * len(self.columns)

    def _of_rates(self) -> dict[str, Evidence]:
        return {column.name: column.rate(column.threshold).evidence for column in self.columns}

    def _of_sizes(self) -> dict[str, Evidence]:
        return {column.name: column.free_sizes.evidence for column in self.columns if column.has_tail}

    @cached_property
    def finding(self) -> Finding:
        found = Finding.in_margins(self._of_rates(), self._of_sizes())
        if len(self.columns) == 1:
            return found
        # Margins that move together would pass for dependence.
        scores = (
            self._ensemble.scores
            if found.columns or self.design.rows.shape[1] > 1 + self.design.tested
            else self._pooled
        )
        p_value = self._togetherness(scores, HARMONICS).evidence.p_value
        return found._replace(dependence=p_value < SIGNIFICANCE, dependence_p_value=p_value)

    @cached_property
    def _dependence(self) -> tuple[Regression, float, np.ndarray]:
        """With the common event's mean deficit, and what each of ``_DEFICITS`` becomes over the record."""
        is_seasonal = self.seasonal_dependence if self.design.covariates.shape[1] else self.finding.dependence
        fit = self._togetherness(self._ensemble.scores, HARMONICS * is_seasonal)
        common = special.log_expit(fit.at(self.design.typical))
        mixed = log_mean(common[:, None] / common.mean() * _DEFICITS, np.full(len(common), 1 / len(common)))
        return fit, common.mean(), mixed

    def _deficits(self, average: np.ndarray, rows: np.ndarray, exact: bool) -> np.ndarray:
        """In these rows, from their ``average`` over the record."""
        fit, mean, mixed = self._dependence
        factors = special.log_expit(fit.at(rows)[:, None] + (0 if exact else fit.slope_errors(rows))) / mean
        factors = factors ** (1 + (0 if exact else _PROPORTION_ERROR * generator(11).standard_normal(DRAWS)))
        return average * np.interp(-average, -mixed, _DEFICITS / mixed) * factors

    def _levels(self, levels: Sequence[float], rows: np.ndarray, ranks: np.ndarray, exact: bool) -> np.ndarray:
        return np.array([c.levels(x, rows, own, exact) for c, x, own in zip(self.columns, levels, ranks, strict=True)])

    def _surface(self, levels: Sequence[float]) -> tuple[np.ndarray, Surface]:
        """The order of each column's draws, and the extrapolation. It follows the levels of the rows in which the event
        is likeliest, and so is the same whatever setting is asked for."""
        if (key := tuple(levels)) not in self._surfaces:
            ensemble, size, rows = self._ensemble, len(self.columns), self.design.typical
            typical = self._levels(levels, rows, np.full((size, 1), DRAWS // 2), True)[..., 0]
            weights = normalised(-np.sort(typical, axis=0)[: self.count].mean(axis=0))
            correlation = level_correlation(ensemble.scores, typical @ weights, ensemble.quantile, ensemble.labels)
            ranks = coupled(np.tile(np.arange(DRAWS)[:, None], size), correlation).T
            draws = self._levels(levels, (weights @ rows)[None], ranks, True)[:, 0].T
            draws *= typical @ weights / np.median(draws, axis=0)
            parts = ensemble.parts(np.arange(size), self.count)
            fitters = usable(list(self.families), {}, parts, self.count, self.budget)[0]
            self._surfaces[key] = ranks, Surface.about(ensemble, draws, self.count, parts, fitters)
        return self._surfaces[key]

    def _log_chance(self, levels: Sequence[float], conditions: Conditions, exact: bool) -> np.ndarray:
        rows, shares_of_time = conditions
        if len(self.columns) == 1:
            ranks = np.array([DRAWS // 2]) if exact else np.arange(DRAWS)
            return log_mean(-self.columns[0].levels(levels[0], rows, ranks, exact), shares_of_time)
        ranks, surface = self._surface(levels)
        own = self._levels(levels, rows, ranks, exact)
        found, deficits = surface.log_chances(own)
        found = log_mean(found - deficits + self._deficits(deficits, rows, exact), shares_of_time)
        # As in the ensemble, all columns pass no more often than each, and any no less often than the likeliest.
        alone, order = np.sort(log_mean(-own, shares_of_time)), np.argsort(np.argsort(found))
        if self.count == len(self.columns):
            return np.minimum(found, alone.min(axis=0)[order])
        return np.maximum(found, alone.max(axis=0)[order]) if self.count == 1 else found

    def log_chance(self, levels: Sequence[float], conditions: Conditions) -> np.ndarray:
        found = self._log_chance(levels, conditions, False)
        if len(conditions.rows) > 1:
            # The slopes' errors raise a mean over the months, and the estimates hold those errors once already.
            found = found + np.median(self._log_chance(levels, conditions, True)) - np.median(found)
        return np.minimum(found, 0)

    @cached_property
    def _for_levels(self) -> "Exceedances":
        return replace(self, columns=[replace(column, slack=_LEVELS_SLACK) for column in self.columns])

    def return_levels(self, chances: np.ndarray, conditions: Conditions) -> Estimate:
        return ChangingLaw.return_levels(self._for_levels, chances, conditions)

    @property
    def span(self) -> tuple[float, float]:
        x, threshold = self.columns[0].x, self.columns[0].threshold
        return float(threshold), float(np.mean(x[x > threshold]) - threshold)


@dataclass(frozen=True, eq=False)
class Peaks(Exceedances):
    """Of one series whose column holds the peaks of its clusters above ``base``. A lower level is followed in
    ``every_row``, with as many rows to an event as at the base."""

    base: float = field(kw_only=True)
    every_row: Column = field(kw_only=True)

    def _of_rates(self) -> dict[str, Evidence]:
        """Clusters merge as they grow, so their number hides a change that the number of their rows shows."""
        return {self.every_row.name: self.every_row.rate(self.base).evidence}

    def log_chance(self, levels: Sequence[float], conditions: Conditions) -> np.ndarray:
        if levels[0] >= self.base:
            return super().log_chance(levels, conditions)
        index = (self.columns[0].x > self.base).sum() / (self.every_row.x > self.base).sum()
        return Exceedances(self.design, [self.every_row]).log_chance(levels, conditions) + np.log(index)
