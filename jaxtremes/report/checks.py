"""Joint exceedances that a model expects, against those observed."""

from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, bdtrc, betaincinv, xlogy

_STEPS = (1, 1 / 2, 1 / 5, 1 / 10)
_SIGNIFICANCE = 0.01
# A miss within this factor is no contradiction, however many rows make it significant.
_TOLERATED_RATIO = 1.25


@dataclass(frozen=True)
class Counts:
    """In the ``rows`` where every column is seen: at each of several levels, the columns' own exceedance ``rates``
    and the ``observed`` number of joint events. The last level is the event itself."""

    rows: int
    quantiles: list[float]
    rates: np.ndarray
    observed: np.ndarray

    def event_interval(self) -> tuple[float, float]:
        """The Clopper–Pearson 95% interval for the event's frequency."""
        seen, rest = int(self.observed[-1]), self.rows - int(self.observed[-1])
        return (
            float(betaincinv(seen, rest + 1, 0.025)) if seen else 0.0,
            float(betaincinv(seen + 1, rest, 0.975)) if rest else 1.0,
        )


def count_exceedances(x: np.ndarray, levels: np.ndarray, count: int, quantile: float) -> Counts:
    """The quantiles are those of the complete rows, so that a check judges the dependence and not the margins."""
    complete = x[~np.isnan(x).any(axis=1)]
    quantiles = [1 - (1 - quantile) * step for step in _STEPS]
    if len(complete) == 0:
        return Counts(0, quantiles, np.zeros((len(_STEPS) + 1, len(levels))), np.zeros(len(_STEPS) + 1, int))
    above = complete > np.vstack([np.quantile(complete, quantiles, axis=0), levels])[:, None]
    return Counts(len(complete), quantiles, above.mean(axis=1), (above.sum(axis=2) >= count).sum(axis=1))


@dataclass(frozen=True)
class Check:
    """``contradicted`` marks each level where the observed count is beyond chance under the model."""

    expected: np.ndarray
    contradicted: np.ndarray
    deviance: float


def check(counts: Counts, probabilities: np.ndarray) -> Check:
    observed, p = counts.observed, np.clip(probabilities, 1e-300, 1)
    expected = counts.rows * p
    at_least = np.where(observed > 0, bdtrc(np.maximum(observed - 1, 0), counts.rows, p), 1)
    surprising = 2 * np.minimum(bdtr(observed, counts.rows, p), at_least) < _SIGNIFICANCE
    far = (observed > _TOLERATED_RATIO * expected) | (_TOLERATED_RATIO * observed < expected)
    deviance = 2 * (xlogy(observed, observed) - xlogy(observed, expected) - observed + expected).sum()
    return Check(counts.rows * probabilities, surprising & far, float(deviance))
