"""What a fit expects, against what was observed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import inv_boxcox, xlogy

from jaxtremes.empirical.joint import Counts

_SIGNIFICANCE = 0.01
# A miss within this factor is no contradiction, however many rows make it significant.
_TOLERATED_RATIO = 1.25
# Kolmogorov's 5% point. A law fitted to the same values passes it far more seldom than that.
WORST_MISFIT = 1.36


@dataclass(frozen=True)
class Check:
    """``contradicted`` marks each level where the observed count is beyond chance under the model."""

    expected: np.ndarray
    contradicted: np.ndarray
    deviance: float


def check(counts: Counts, probabilities: np.ndarray) -> Check:
    observed, p = counts.observed, np.clip(probabilities, 1e-300, 1)
    expected = counts.rows * p
    least, most = counts.frequency_interval(1 - _SIGNIFICANCE)
    far = (observed > _TOLERATED_RATIO * expected) | (_TOLERATED_RATIO * observed < expected)
    deviance = 2 * (xlogy(observed, observed) - xlogy(observed, expected) - observed + expected).sum()
    return Check(counts.rows * probabilities, ((p < least) | (p > most)) & far, float(deviance))


class TailCheck(NamedTuple):
    """``misfit`` is √n times the largest gap between the empirical and the fitted law. ``heaped`` says that one value
    is repeated far more than rounding explains, as at a cap."""

    misfit: float
    heaped: bool


def check_tail(values: np.ndarray, start: float, scale: float, shape: float, maxima: bool = False) -> TailCheck:
    """Against a GPD from ``start``, or a GEV located there."""

    def cdf(x: np.ndarray) -> np.ndarray:
        z = (x - start) / scale
        with np.errstate(divide="ignore"):
            rate = np.where(shape * z > -1, 1 / inv_boxcox(z, shape), np.inf if shape > 0 else 0)
        return np.exp(-rate) if maxima else np.maximum(1 - rate, 0)

    distinct, repeats = np.unique(values[values > (-np.inf if maxima else start)], return_counts=True)
    size, half_step = repeats.sum(), np.diff(distinct).min(initial=np.inf) / 2
    # Each step of the empirical law is taken at its middle, so that rounded data are not blamed for their ties.
    gaps = (repeats.cumsum() - repeats / 2) / size - cdf(distinct)
    by_rounding = size * (cdf(distinct + half_step) - cdf(distinct - half_step))
    heaps = repeats >= np.maximum(5 + 5 * by_rounding, size / 20)
    return TailCheck(float(np.sqrt(size) * np.abs(gaps).max()), bool(heaps.any()))
