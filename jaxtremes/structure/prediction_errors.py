"""Prediction intervals from a predictor's own errors in the record."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxtremes.core.arrays import as_float, is_concrete
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.core.warn import warn

# They reach past 1, since the margins' fitted tails err too.
_SLOPES = np.linspace(0, 1.25, 26)
# A loss this many residual spreads above the least is about 1.5 standard errors from the best slope.
_TOLERANCE = 0.45


def _outer_quantiles(values: Array, confidence: Array) -> Array:
    """Along the last axis. At these positions, a new value falls between them with just that probability."""
    size = values.shape[-1]
    places = jnp.stack([1 - confidence, 1 + confidence]) / 2 * (size + 1) - 1
    return jnp.quantile(values, jnp.clip(places / (size - 1), 0, 1), axis=-1)


class Errors(eqx.Module):
    """The record's predictions, ascending, and its truths, on the standard scale. ``count`` of them are extreme."""

    predicted: Float[Array, " n"]
    truth: Float[Array, " n"]
    count: int = eqx.field(static=True)

    @classmethod
    def of(cls, predicted: np.ndarray, truth: np.ndarray, count: int) -> Self:
        # Tied predictions come in a fixed shuffle: in the order of their truths, each bin would hold like errors.
        ties = np.random.default_rng(0).permutation(len(truth))[np.argsort(np.lexsort((predicted, truth)))]
        order = np.lexsort((ties, predicted))
        return cls(as_float(predicted[order]), as_float(truth[order]), count)

    def _rows(self, confidence: float) -> int:
        """At least ``count``, and enough to leave one outside each end."""
        size = len(self.truth)
        needed = int(np.ceil(2 / (1 - confidence) - 1e-6)) if is_concrete(confidence) else 2
        if needed > size + 1:
            warn(f"{size} rows support a confidence of {(size - 1) / (size + 1):.4g} at most; the interval has that")
        return min(max(self.count, needed), size)

    def interval(self, predicted: Float[Array, " m"], confidence: float) -> Float[Array, "2 m"]:
        """The lower and upper ends for new predictions."""
        return _interval(self, predicted, self._rows(confidence), as_float(confidence))

    def region(self, confidence: float) -> Float[Array, "2"]:
        """The quantiles of truth/prediction in the rows where the two have the largest norm."""
        rows = jnp.argsort(-jnp.hypot(self.predicted, self.truth))[: self._rows(confidence)]
        return _outer_quantiles((self.truth / self.predicted)[rows], as_float(confidence))


@compiled
def _interval(errors: Errors, new: Array, count: int, confidence: Array) -> Array:
    """On the scale log(1 + x), the quantiles of truth − prediction in each ``count`` rows, joined by lines.

    Among the largest predictions each end is a quantile regression. Its slope is 1 if the truth keeps up with the
    prediction, and 0 if it does not follow at all; of the slopes that fit, the one that widens the interval is taken.
    The upper end never rises more slowly than the prediction.
    """
    predicted, truth = (jnp.log1p(v[len(v) % count :]).reshape(-1, count) for v in (errors.predicted, errors.truth))
    knots, slopes = predicted[:, count // 2], as_float(_SLOPES)
    residuals = truth[-1] - slopes[:, None] * (predicted[-1] - knots[-1])
    lines = _outer_quantiles(residuals, confidence)
    misses, shares = residuals - lines[..., None], jnp.stack([1 - confidence, 1 + confidence]) / 2
    losses = (misses * (shares[:, None, None] - (misses < 0))).sum(axis=2)
    fits = losses <= losses.min(axis=1, keepdims=True) + _TOLERANCE * residuals.std(axis=1).min()
    widest = jnp.stack([jnp.where(fits[0], slopes, 1).min(), jnp.maximum(jnp.where(fits[1], slopes, 0).max(), 1)])
    ends = knots + _outer_quantiles(truth - predicted, confidence)
    ends = ends.at[:, -1].set(lines[jnp.arange(2), losses.argmin(axis=1)])
    level = jnp.log1p(new)
    ends = jax.vmap(jnp.interp, (None, None, 0))(level, knots, ends) + widest[:, None] * jnp.maximum(
        level - knots[-1], 0
    )
    if len(knots) == 1:  # no lower bin shows how the lower end falls
        ends = ends.at[0].add(jnp.minimum(level - knots[0], 0))
    # Where nothing predicts the target, all rows tell its quantiles.
    ends = jnp.where(predicted[0, 0] == predicted[-1, -1], _outer_quantiles(truth.ravel(), confidence)[:, None], ends)
    return jnp.stack([jnp.clip(jnp.expm1(ends[0]), 0, new), jnp.maximum(jnp.expm1(ends[1]), new)])
