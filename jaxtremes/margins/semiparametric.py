"""Margins that are empirical below a threshold and generalised Pareto above it."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logit
from jaxtyping import Float
from numpyro.distributions import constraints

from jaxtremes.core.status import Status
from jaxtremes.margins.distributions import GPD, ParetoTail
from jaxtremes.margins.likelihood import TailFit, fit_gpd
from jaxtremes.margins.ranks import column_quantiles, observed_count
from jaxtremes.parameters.declared import parameter


class Margins(ParetoTail):
    """The fitted margins, with one entry a column in each attribute.

    ``rate`` is the share of observed values above ``threshold``. ``scale`` and ``shape`` describe the GPD of the
    excesses, and are None where no such tail was fitted. ``ordered`` holds the sorted columns (n, d), where the
    empirical distribution is needed.
    """

    threshold: Float[Array, " d"]
    rate: Float[Array, " d"] = parameter(constraints.positive, marginal=True)
    scale: Float[Array, " d"] | None = parameter(constraints.positive, marginal=True, default=None)
    shape: Float[Array, " d"] | None = parameter(constraints.real, default=None)
    ordered: Float[Array, "n d"] | None = None

    def _tail(self) -> GPD | None:
        return None if self.scale is None or self.shape is None else GPD(self.scale, self.shape)

    def _shifted(self, level: Array, sign: int) -> Array:
        """Pass a change in ``rate`` on to an empirical level, in proportion to its own binomial error.

        This does nothing at the estimate. It lets intervals include the error of the empirical distribution.
        """
        assert self.ordered is not None
        count = observed_count(self.ordered)
        seen = jnp.minimum((self.ordered > self.threshold).sum(axis=0) / count, 1 - 0.5 / count)
        inside = (level > 0) & jnp.isfinite(level)
        p = jnp.minimum(jnp.exp(-jnp.where(inside, level, 1)), 1 - 0.5 / count)
        change = logit(jnp.minimum(self.rate, 1 - 0.5 / count)) - logit(seen)
        change *= sign * jnp.sqrt(seen * (1 - seen) / (p * (1 - p)))
        return jnp.where(inside, jnp.maximum(level + jnp.log(p) - jax.nn.log_sigmoid(logit(p) + change), 0), level)

    def _to_exponential(self, x: Array) -> Array:
        """−log P(X_j > x_j) for one level a column."""
        assert self.ordered is not None
        level = self._shifted(-jnp.log((self.ordered > x).sum(axis=0) / observed_count(self.ordered)), 1)
        if (tail := self._tail()) is None:
            return level
        return jnp.where(x > self.threshold, tail._to_exponential(x - self.threshold) - jnp.log(self.rate), level)

    def _from_exponential(self, level: Array) -> Array:
        """The inverse of ``_to_exponential`` for rows (m, d); the empirical part is interpolated."""
        assert self.ordered is not None
        body = jax.vmap(column_quantiles, (None, 0))(self.ordered, -jnp.expm1(-self._shifted(level, -1)))
        if (tail := self._tail()) is None:
            return body
        beyond = level + jnp.log(self.rate)
        in_tail = self.threshold + tail._from_exponential(jnp.maximum(beyond, 0))
        return jnp.where(beyond > 0, in_tail, jnp.minimum(body, self.threshold))


def tail_survival(margins: Margins, x: Array) -> Array:
    """P(X > x) for rows (m, d), where they are above the threshold."""
    tail = margins._tail()
    assert tail is not None
    return margins.rate * tail.survival(jnp.where(x > margins.threshold, x - margins.threshold, 0))


def fit_tails(ordered: Array, thresholds: Array, capacity: int) -> TailFit:
    """A GPD for each sorted column, of which at most ``capacity`` values exceed the threshold."""
    rows = observed_count(ordered) - 1 - jnp.arange(capacity)[:, None]
    excess = jnp.where(rows >= 0, jnp.take_along_axis(ordered, jnp.maximum(rows, 0), axis=0) - thresholds, 0)
    fits = jax.lax.map(fit_gpd, excess.T)
    # At shape −1 the support ends on the largest value, which would map to infinity: leave one more gap.
    stretch = jnp.where(fits.status == Status.BOUNDARY, 1 + 1 / (excess > 0).sum(axis=0), 1)
    return fits._replace(estimate=fits.estimate.at[:, 1].mul(stretch))
