"""What a method returns: a model joined to its margins, with their uncertainty."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtremes.inference.settings import Settings
from jaxtremes.margins.covariates.regression import Mixture, Regression
from jaxtremes.margins.distributions import GEV, GPD, Univariate
from jaxtremes.margins.semiparametric import Margins
from jaxtremes.parameters.chart import Chart
from jaxtremes.parameters.declared import Parametric, Path, added

TAIL_PATHS: tuple[Path, ...] = (("margins", "scale"), ("margins", "shape"))
RATE_PATH: Path = ("margins", "rate")


class Fitted(Parametric):
    model: Any
    margins: Margins | GEV | None
    # The signed share of maxima that are a point mass at 0. It is no parameter: its error is added to each answer.
    zeros: Array | None = added()
    # For ``fit.over``: the values of the covariates over which a ``Regression`` is mixed.
    mixture: Mixture | None = added()

    def chart(self, settings: Settings) -> Chart:
        """Everything that was estimated: the model's free parameters first, then the margins'."""
        paths = [("model", *path) for path in settings.free]
        if isinstance(self.margins, GEV):
            paths.append(("margins", "loc"))
        if self.margins is not None and self.margins.scale is not None:
            paths += TAIL_PATHS
        if isinstance(self.series_model(), GPD) or self.is_semiparametric():
            paths.append(RATE_PATH)
        return Chart.of(self, paths)

    def central_model(self) -> Any:
        """With covariates, the model at their centre."""
        return self.model.base if isinstance(self.model, Regression) else self.model

    def family(self) -> str:
        return type(self.central_model()).__name__

    def series_model(self) -> Univariate | None:
        """The GPD or GEV of a single series; with covariates, at their centre."""
        return model if isinstance(model := self.central_model(), Univariate) else None

    def is_semiparametric(self) -> bool:
        return isinstance(self.margins, Margins) and self.margins.ordered is not None


class Solution(NamedTuple):
    """What a solver returns. ``covariance`` and ``flags`` cover the entries of ``fitted.chart``.

    Where there are too many of those, ``covariance`` holds only their variances.
    ``block_log_likelihood`` splits the log likelihood among rows, or blocks of them, and ``signature`` identifies
    the data, blocks and pairs, and then any covariates. Both are for comparing fits. Where there are
    ``replicates`` of the entries, with NaN for any that failed, intervals are their percentiles. ``run_inflation``
    is the factor by which runs inflate the variance of each column's count, where ``covariance`` does not tell it.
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
    replicates: Array | None = None
    run_inflation: Array | None = None

    @property
    def clic(self) -> Array:
        return 2 * (self.penalty - self.log_likelihood)


def block_sums(rows: Array, labels: Array | None) -> Array:
    return rows if labels is None else jax.ops.segment_sum(rows, labels, len(labels))


def outer_sum(influence: Array, labels: Array | None) -> Array:
    """Σ ψψᵀ over the rows of (n, p), or over their sums within blocks."""
    influence = block_sums(influence, labels)
    return influence.T @ influence


def signature(*arrays: Array | None) -> Array:
    """A checksum of each array that ignores trailing NaN, and so any padding of the data."""

    def checksum(array: Array | None) -> Array:
        if array is None:
            return jnp.uint32(0)
        values = jnp.where(jnp.isnan(array), 0, array).astype(jnp.float32).ravel()
        bits = jax.lax.bitcast_convert_type(values, jnp.uint32) + ~jnp.isnan(array).ravel()
        return ((bits ^ (bits >> 15)) * (2 * jnp.arange(len(bits), dtype=jnp.uint32) + 1)).sum(dtype=jnp.uint32)

    return jnp.stack([checksum(jax.lax.stop_gradient(array)) for array in arrays])
