"""Quick forms of ``Logistic`` and ``Inverted(Logistic)``.

Given one positive stable variable S, the columns of both are independent. The tests hold them to those classes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxtremes.analysis.ensemble.members import at_least
from jaxtremes.analysis.ensemble.pair_counts import CUTS


def _stable_rule(alpha: float, highest: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for α·log S up to ``highest``: Kanter's function of an angle, plus a Gumbel variable."""
    step, left = min(alpha, 1 - alpha) / 10, np.append(np.linspace(1 - 1e-6, 0.2, 400), np.geomspace(0.198, 1e-40, 900))
    angle = np.pi * (1 - left)
    rise = alpha * np.log(np.sin(alpha * angle)) + (1 - alpha) * np.log(np.sin((1 - alpha) * angle))
    rise -= np.log(np.sin(np.pi * left))
    nodes = np.arange(rise[0], highest, step)
    masses = -np.diff(np.exp(np.interp(nodes + step / 2, rise, np.log(left))), prepend=1, append=0)
    gumbel = np.arange(-4.5, 20, step / (1 - alpha))
    weights = np.convolve(masses, np.exp(-gumbel - np.exp(-gumbel)))
    return rise[0] + (1 - alpha) * gumbel[0] + step * np.arange(len(weights)), weights / weights.sum()


def _frechet_rate(levels: np.ndarray) -> np.ndarray:
    return -np.log1p(-np.exp(-np.clip(levels, 1e-12, 80)))


@dataclass(frozen=True)
class LogisticMixture:
    """No parameter is shared but the strength, which is 1 − α."""

    name: str
    inverted: bool
    shapes = (0.0,)
    nodes = 1500
    strengths = np.linspace(0.01, 0.97, 97)

    @cached_property
    def pair_survival(self) -> np.ndarray:
        alpha, rates = 1 - self.strengths[:, None, None], CUTS if self.inverted else _frechet_rate(CUTS)
        both = np.exp(-((rates ** (1 / alpha) + rates[:, None] ** (1 / alpha)) ** alpha))
        return (both if self.inverted else both - 1 + np.exp(-CUTS) + np.exp(-CUTS[:, None]))[None]

    def reduced(self, strengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.nanmean(strengths), np.full_like(strengths, np.nanmean(strengths))

    def survival(self, shape: float, strength: np.ndarray, levels: np.ndarray, count: int) -> np.ndarray:
        alpha, log_rates = (
            1 - float(strength),
            np.log(np.maximum(levels, 1e-12) if self.inverted else _frechet_rate(levels)),
        )
        if self.inverted and count == levels.shape[1]:
            return np.exp(-np.exp(alpha * np.logaddexp.reduce(log_rates / alpha, axis=1)))
        nodes, weights = _stable_rule(alpha, max(-log_rates.min(), 0) + 4)
        rates = np.exp(np.minimum((log_rates.T[:, :, None] + nodes) / alpha, 100))
        return at_least(np.exp(-rates) if self.inverted else -np.expm1(-rates), count) @ weights


LOGISTIC = LogisticMixture("Logistic", inverted=False)
INVERTED_LOGISTIC = LogisticMixture("InvertedLogistic", inverted=True)
