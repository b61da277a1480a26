"""A model joined to its margins: the distribution of a row, in the data's units."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtremes.inference.options import Settings
from jaxtremes.margins.distributions import GEV, GPD
from jaxtremes.margins.semiparametric import Margins
from jaxtremes.models.base import DependenceModel
from jaxtremes.numerics.chart import Chart
from jaxtremes.numerics.parameters import Parametric, Path
from jaxtremes.numerics.special import safe_log

TAIL_PATHS: tuple[Path, ...] = (("margins", "scale"), ("margins", "shape"))
RATE_PATH: Path = ("margins", "rate")


class Fitted(Parametric):
    model: Any
    margins: Margins | None

    def chart(self, settings: Settings) -> Chart:
        """Everything that was estimated: the model's free parameters first, then the margins'."""
        paths = [("model", *path) for path in settings.free]
        if self.margins is not None and self.margins.scale is not None:
            paths += TAIL_PATHS
        if isinstance(self.model, GPD) or self._is_semiparametric():
            paths.append(RATE_PATH)
        return Chart.of(self, paths)

    def _is_semiparametric(self) -> bool:
        return self.margins is not None and self.margins.ordered is not None

    def to_exponential(self, x: Array) -> Array:
        """−log P(X_j > x_j), for one level a column."""
        if isinstance(self.model, GEV):
            return -safe_log(self.model.survival(x)) + jnp.where(self.model.survival(x) == 0, jnp.inf, 0)
        assert self.margins is not None
        if isinstance(self.model, GPD):
            level = self.model._to_exponential(x - self.margins.threshold) - jnp.log(self.margins.rate)
            return jnp.where(x < self.margins.threshold, jnp.nan, level)
        return (self.margins if self._is_semiparametric() else self.model)._to_exponential(x)

    def from_exponential(self, levels: Array) -> Array:
        """The inverse of ``to_exponential``, for rows (m, d)."""
        if isinstance(self.model, GPD):
            assert self.margins is not None
            beyond = levels + jnp.log(self.margins.rate)
            return jnp.where(beyond < 0, jnp.nan, self.margins.threshold + self.model._from_exponential(beyond))
        source: Any = self.margins if self._is_semiparametric() else self.model
        return source._from_exponential(levels)

    def log_probability(self, x: Array, columns: tuple[int, ...], count: int) -> Array:
        """log P(at least ``count`` of ``columns`` pass their entries of x (d,))."""
        return self.model.subset(columns)._log_at_least(self.to_exponential(x)[jnp.array(columns)], count)

    def sample(self, key: Array, n: int) -> Array:
        if isinstance(self.model, DependenceModel):
            return self.from_exponential(self.model._sample_levels(key, n))
        return self.model.sample(key, n) + (0 if self.margins is None else self.margins.threshold)


class Solution(NamedTuple):
    """What a solver returns. ``covariance`` and ``flags`` cover the entries of ``fitted.chart``.

    ``block_log_likelihood`` splits the log likelihood among rows, or blocks of them, and ``signature`` identifies
    the data, blocks and pairs. Both are for comparing fits.
    """

    fitted: Fitted
    covariance: Array
    flags: Array
    log_likelihood: Array
    penalty: Array
    status: Array
    observed: Array
    block_log_likelihood: Array | None
    signature: Array


def block_sums(rows: Array, labels: Array | None) -> Array:
    return rows if labels is None else jax.ops.segment_sum(rows, labels, len(labels))


def outer_sum(influence: Array, labels: Array | None) -> Array:
    """Σ ψψᵀ over the rows of (n, p), or over their sums within blocks."""
    influence = block_sums(influence, labels)
    return influence.T @ influence


def signature(*arrays: Array | None) -> Array:
    """A checksum of each array that ignores trailing NaN, and so any padding."""

    def checksum(array: Array | None) -> Array:
        if array is None:
            return jnp.uint32(0)
        values = jnp.where(jnp.isnan(array), 0, array).astype(jnp.float32).ravel()
        bits = jax.lax.bitcast_convert_type(values, jnp.uint32) + ~jnp.isnan(array).ravel()
        return ((bits ^ (bits >> 15)) * (2 * jnp.arange(len(bits), dtype=jnp.uint32) + 1)).sum(dtype=jnp.uint32)

    return jnp.stack([checksum(jax.lax.stop_gradient(array)) for array in arrays])
