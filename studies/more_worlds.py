"""Simulated records that differ in kind from those of ``worlds``, with events whose probability is known exactly.

``python -m studies.more_worlds`` checks each of those probabilities by simulation.
"""

import itertools
import math
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import optimize, signal, special, stats

from studies import worlds
from studies.worlds import CENTURY, MARGINS, World

HEAVY = (stats.pareto(2), stats.t(3), stats.lognorm(1.5), stats.burr12(2, 1.5))
BOUNDED = (stats.beta(2, 5), stats.beta(2, 2), stats.genextreme(0.3), stats.uniform())


def gamma_frailty(dim, shape):
    """Clayton's copula in the upper tail."""
    return World(
        dim,
        lambda rng, n: shape * np.log1p(rng.exponential(size=(n, dim)) / rng.gamma(shape, size=(n, 1))),
        lambda x: (1 + np.expm1(x / shape).sum()) ** -shape,
    )


def frank(dim, theta):
    """Strongly related in the body, and independent in the extremes."""
    p = -np.expm1(-theta)

    def draw(rng, n):
        return -np.log(-np.log1p(-p * np.exp(-rng.exponential(size=(n, dim)) / rng.logseries(p, (n, 1)))) / theta)

    return World(dim, draw, lambda x: -np.log1p(-p * np.prod(-np.expm1(-theta * np.exp(-x)) / p)) / theta)


def max_linear(weights):
    shares = np.array(weights, float) / np.sum(weights, axis=1, keepdims=True)

    def draw(rng, n):
        return worlds.from_frechet((shares / rng.exponential(size=(n, 1, shares.shape[1]))).max(axis=2))

    def cdf(x, mask):
        return np.exp(-(shares[mask] / worlds.frechet(x[mask])[:, None]).max(axis=0).sum())

    return World(len(shares), draw, worlds.by_inclusion(len(shares), cdf))


def common_shock(dim, share):
    """Marshall and Olkin's: the least of a common and an own exponential variable."""

    def draw(rng, n):
        return np.minimum(rng.exponential(1 / share, (n, 1)), rng.exponential(1 / (1 - share), (n, dim)))

    return World(dim, draw, lambda x: np.exp(-share * x.max() - (1 - share) * x.sum()))


def lasting_gaussian(loadings, memory):
    """An autoregression in time."""
    world = worlds.gaussian(loadings)

    def draw(rng, n):
        z = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], worlds.normal(world.draw(rng, n + 100)), axis=0)
        return -special.log_ndtr(-z[100:])

    return World(world.dim, draw, world.survival)


def lasting_storms(world, days):
    """Moving maxima of a max-stable world, which leave the law of a row as it is."""

    def draw(rng, n):
        z = worlds.frechet(world.draw(rng, n + days - 1))
        return worlds.from_frechet(np.lib.stride_tricks.sliding_window_view(z, days, axis=0).max(axis=2) / days)

    return World(world.dim, draw, world.survival)


@dataclass(frozen=True)
class Case:
    """A world with a record and an event.

    ``season`` swings each column's size over the year. A share ``dry`` of the values is 0, all are rounded to ``step``,
    and a share ``missing`` is lost. The event is that ``at_least`` columns pass their levels, of which those in ``low``
    count from below, and have the probability given there.
    """

    world: World
    tilt: float = 1.0
    rows: int = 10_000
    probability: float = CENTURY
    at_least: int | None = None
    margins: tuple = MARGINS
    season: float = 0.0
    dry: float = 0.0
    step: float = 0.0
    missing: float = 0.0
    low: dict[int, float] = field(default_factory=dict)

    @property
    def names(self):
        return [f"c{j + 1}" for j in range(self.world.dim)]

    def _by_column(self, function, x):
        return np.stack([function(self.margins[j % 4], x[..., j]) for j in range(self.world.dim)], -1)

    def _dressed(self, x):
        wet = np.exp(-x) / (1 - self.dry)
        return np.where(wet < 1, self._by_column(lambda law, p: law.isf(p), np.minimum(wet, 1)), 0)

    def _sizes(self, months):
        return 1 + self.season * np.sin(2 * np.pi * (np.asarray(months)[:, None] / 12 + np.arange(self.world.dim) / 20))

    def record(self, seed):
        rng, days = np.random.default_rng(seed), pd.date_range("1990-01-01", periods=self.rows, name="date", unit="s")
        x = self._dressed(self.world.draw(rng, self.rows)) * self._sizes(days.month)
        x = np.round(x / self.step) * self.step if self.step else x
        return pd.DataFrame(np.where(rng.random(x.shape) < self.missing, np.nan, x), days, self.names)

    def chance(self, levels):
        """Of the event at exponential levels, by inclusion and exclusion."""
        dim, count = self.world.dim, self.at_least or self.world.dim

        def of(columns):
            return self.world.survival(np.where(np.isin(range(dim), columns), levels, 1e-12))

        high = [j for j in range(dim) if j not in self.low]
        if self.low:
            lows = (c for size in range(len(self.low) + 1) for c in itertools.combinations(self.low, size))
            return sum((-1) ** len(chosen) * of([*high, *chosen]) for chosen in lows)
        return sum(
            (-1) ** (size - count) * math.comb(size - 1, count - 1) * of(chosen)
            for size in range(count, dim + 1)
            for chosen in itertools.combinations(range(dim), size)
        )

    def truth(self, levels):
        months = np.arange(1, 13) if self.season else [0]
        x = -self._by_column(lambda law, x: law.logsf(x), (levels + self.step / 2) / self._sizes(months))
        return float(np.mean([self.chance(row - np.log1p(-self.dry)) for row in x]))

    def event(self):
        """The event as text, and its probability."""

        def levels(t):
            x = t * np.linspace(1, self.tilt, self.world.dim)
            x[list(self.low)] = -np.log1p(-np.array(list(self.low.values())))
            return self._dressed(x)

        def gap(t):
            return np.log(max(self.truth(levels(t)), 1e-300) / self.probability)

        found = levels(optimize.brentq(gap, 0.05 - np.log1p(-self.dry), 8 - np.log(self.probability), xtol=1e-4))
        found = np.round(found / self.step) * self.step if self.step else found
        signs = ["<" if j in self.low else ">" for j in range(self.world.dim)]
        return ",".join(map("{}{}{!r}".format, self.names, signs, found.tolist())), self.truth(found)


SHARED = {name: Case(trial.world, trial.tilt) for name, trial in worlds.TRIALS.items()}
_STUDENT, _STORMS = worlds.student([0.8, 0.7, 0.6, 0.7], 6), worlds.logistic(3, 0.5)
_FACTORS = max_linear([[5, 3, 1, 0, 1], [4, 1, 3, 2, 0], [2, 0, 3, 1, 4]])
OURS = {
    "seasons": Case(worlds.gaussian([0.8, 0.7, 0.8]), season=0.3),
    "lasting Gaussian": Case(lasting_gaussian([0.85, 0.8, 0.75], 0.7)),
    "dry and rounded": Case(_STUDENT, margins=(MARGINS[0],) * 4, dry=0.6, step=1.0),
    "missing cells": Case(worlds.scale_mixture([0.7] * 8, 0.4), missing=0.15),
    "heavy margins": Case(gamma_frailty(3, 2.0), margins=HEAVY),
    "bounded margins": Case(worlds.gaussian([0.9, 0.8, 0.85]), margins=BOUNDED),
    "thirty columns": Case(worlds.student(np.linspace(0.6, 0.9, 30), 10)),
    "five groups of ten": Case(
        worlds.side_by_side(
            *(worlds.logistic(10, 0.3), worlds.gaussian([0.9] * 10), worlds.student([0.85] * 10, 4)),
            *(worlds.inverted_logistic(10, 0.2), gamma_frailty(10, 0.4)),
        ),
        probability=1e-12,
    ),
    "2,000 rows": Case(worlds.inverted_logistic(3, 0.5), rows=2000),
    "any of four": Case(_STUDENT, at_least=1),
    "three of five": Case(worlds.gaussian([0.9, 0.8, 0.7, 0.6, 0.5]), at_least=3),
    "10-year event": Case(_FACTORS, probability=10 * CENTURY),
    "1,000-year event": Case(worlds.scale_mixture([0.5, 0.5], 0.4), probability=CENTURY / 10),
    "Frank three": Case(frank(3, 8.0)),
    "high and low": Case(worlds.gaussian([0.7, -0.6]), low={1: 0.05}),
}
# No constant of the estimator was tuned on these.
HELD_OUT = {
    "seasonal storms": Case(_STORMS, season=0.25),
    "lasting storms": Case(lasting_storms(_STORMS, 3)),
    "dry, rounded and missing": Case(
        worlds.inverted_logistic(4, 0.35), margins=(MARGINS[0],) * 4, dry=0.5, step=0.5, missing=0.05
    ),
    "heavy Gaussian chain": Case(worlds.gaussian_chain(6, 0.7), tilt=0.7, margins=HEAVY),
    "bounded storms": Case(worlds.logistic(2, 0.6), margins=BOUNDED),
    "fifty columns": Case(worlds.scale_mixture(np.linspace(0.7, 0.9, 50), 0.4)),
    "2,000 rows of storms": Case(gamma_frailty(4, 1.0), rows=2000, probability=10 * CENTURY),
    "any of three, Gaussian": Case(worlds.gaussian([0.95, 0.9, 0.9]), at_least=1, probability=10 * CENTURY),
    "two of four, Student": Case(_STUDENT, at_least=2),
    "common shock": Case(common_shock(3, 0.7)),
    "1,000-year event, two regimes": Case(
        worlds.regimes(0.2, worlds.gaussian([0.95] * 3), worlds.gaussian([0.4] * 3)), probability=CENTURY / 10
    ),
    "independent four": Case(worlds.gaussian([0.0] * 4)),
}


def check(case):
    event, truth = replace(case, probability=4e-3).event()
    table = replace(case, rows=250_000, missing=0).record(0)
    passing = sum(table.eval(condition) * 1 for condition in event.split(","))
    return (passing >= (case.at_least or case.world.dim)).sum(), truth * len(table)


if __name__ == "__main__":
    for name, case in (SHARED | OURS | HELD_OUT).items():
        print("{}: {} seen, {:.0f} expected".format(name, *check(case)), flush=True)
