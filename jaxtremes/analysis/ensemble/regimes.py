"""A mixture of two kinds of row: storms that hit all columns, and ordinary rows with Gaussian dependence.

In every other family, dependence fades steadily or not at all. Here it can fade first and then level off, which a
record may only begin to show.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxtremes.analysis.ensemble.gaussian_mixtures import GAUSSIAN
from jaxtremes.analysis.ensemble.logistics import LOGISTIC


@dataclass(frozen=True)
class Regimes:
    """A shape is the share of storms and their logistic strength. A pair's strength is its ordinary correlation."""

    name = "Regimes"
    shapes = tuple(itertools.product((0.02, 0.05, 0.1, 0.17, 0.27, 0.4, 0.6), (0.5, 0.8)))
    strengths = GAUSSIAN.strengths
    nodes = GAUSSIAN.nodes + LOGISTIC.nodes

    @cached_property
    def pair_survival(self) -> np.ndarray:
        shares, strengths = np.transpose(self.shapes)
        storms = LOGISTIC.pair_survival[0, np.abs(LOGISTIC.strengths[:, None] - strengths).argmin(axis=0), None]
        return GAUSSIAN.pair_survival + shares[:, None, None, None] * (storms - GAUSSIAN.pair_survival)

    def reduced(self, strengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return GAUSSIAN.reduced(strengths)

    def survival(self, shape: tuple[float, float], loadings: np.ndarray, levels: np.ndarray, count: int) -> np.ndarray:
        share, strength = shape
        storms = LOGISTIC.survival(0.0, np.array(strength), levels, count)
        return share * storms + (1 - share) * GAUSSIAN.survival(0.0, loadings, levels, count)
