"""The levels of a series that is never negative. Its years of 0 are a point mass, beside a law for the others."""

import numpy as np

from jaxtremes.analysis.sample import Sample
from jaxtremes.core.results import Estimate
from jaxtremes.empirical.joint import binomial_interval
from jaxtremes.inference.results.fit import Fit


def _at_share(fit: Fit, sample: Sample, periods: np.ndarray, sign: int, share: float) -> np.ndarray:
    """The levels and their ends (3, periods), if that ``share`` of the years is 0."""
    chances = (1 / periods - share * (sign < 0)) / (1 - share)
    is_fitted = (chances > 0) & (chances < 1)
    levels = fit.return_level(1 / np.where(is_fitted, chances, 0.5), 1.0, **sample.level_options)
    return np.where(is_fitted, np.asarray(levels), 0)


def signed_levels(fit: Fit, sample: Sample, periods: np.ndarray, sign: int, is_bounded: bool) -> Estimate:
    """The levels of the data times ``sign``. Data that are ``is_bounded`` below by 0 have none beyond it."""

    def bounded(levels: np.ndarray) -> np.ndarray:
        return sign * np.maximum(sign * levels, 0) if is_bounded else levels

    if not sample.zeros:
        return Estimate(*bounded(np.asarray(fit.return_level(periods, sample.per_year, **sample.level_options))))
    shares = sample.zero_share, *binomial_interval(sample.zeros, sample.size)
    (value, lower, upper), *others = (bounded(_at_share(fit, sample, periods, sign, float(p))) for p in shares)
    # The share's error is independent of the law's. Where the mass alone gives the level, the law's comes with it.
    ends = np.where(value == 0, np.concatenate(others), np.repeat([other[0] for other in others], 3, axis=0))
    down, up = np.maximum(value - ends.min(axis=0), 0), np.maximum(ends.max(axis=0) - value, 0)
    return Estimate(
        value, *bounded(np.array([value - np.hypot(value - lower, down), value + np.hypot(upper - value, up)]))
    )


def with_zeros(chance: Estimate, sample: Sample, sign: int) -> Estimate:
    """The chance that a year passes a positive level, from that of a year that is not 0."""
    if not sample.zeros:
        return chance

    def mixed(p: np.ndarray, share: np.ndarray) -> np.ndarray:
        return share * (sign < 0) + (1 - share) * p

    p, share = np.asarray(chance, float), np.asarray(sample.zero_share)
    value, by_law = mixed(p[0], share), mixed(p[1:], share)
    by_share = np.sort(mixed(p[0], np.array(binomial_interval(sample.zeros, sample.size))))
    down, up = np.hypot(by_law - value, by_share - value)
    # Far out, the law's lower end is many times smaller than the value, and a difference would pass it.
    return Estimate(value, max(value - down, by_law[0] * by_share[0] / value if value else 0), min(value + up, 1))
