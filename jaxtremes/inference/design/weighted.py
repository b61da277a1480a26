"""Summaries of weighted draws, along the last axis."""

import numpy as np

from jaxtremes.core.warn import warn

# With so few effective draws a probability is good to a fifth, and to a tenth.
_TOO_FEW, _FEW = 25, 100


def interpolated(crossing: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The value where an increasing sequence passes 0, or that at its nearer end."""
    after = np.clip((crossing < 0).sum(axis=-1, keepdims=True), 1, crossing.shape[-1] - 1)
    low, high, first, second = (
        np.take_along_axis(array, place, -1)[..., 0] for array in (crossing, values) for place in (after - 1, after)
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.clip(np.where(high == low, 0, low / (low - high)), 0, 1)
        between = first + share * (second - first)
    return np.where(np.isinf(first) | np.isinf(second), np.where(share < 0.5, first, second), between)


def passed_with(values: np.ndarray, weights: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """For values (..., n), the levels (..., q) above which the weights add up to each of the probabilities.

    Those are (q,), or (q, ..., 1) if each set of values has its own.
    """
    order = np.argsort(-values, axis=-1)
    values, weights = (np.take_along_axis(array, order, -1) for array in np.broadcast_arrays(values, weights))
    above = np.cumsum(weights, axis=-1) - weights / 2
    return np.stack([interpolated(above - probability, values) for probability in probabilities], axis=-1)


def effective_count(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum()) if weights.any() else 0.0


def check_resolved(weights: np.ndarray, what: str) -> None:
    """For the weights of the draws that an answer rests on."""
    count = effective_count(weights)
    reason = (
        f"{what} rests on {count:.0f} effective draws. They seek out the fitted extremes of a few columns at a time, "
        "and this needs low values where high ones were fitted, or the reverse, or many unrelated columns at once"
    )
    if count < _TOO_FEW:
        raise ValueError(f"{reason}. Ask about something milder or fewer columns, or fit such a column negated")
    if count < _FEW:
        warn(f"{reason}; its probability may be off by {count**-0.5:.0%}")
