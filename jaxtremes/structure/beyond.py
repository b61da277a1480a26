"""Ranks carried on past the record, so that a larger value always gives a larger answer."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxtremes.core.arrays import as_float, by_precision
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.core.types import AnyArray
from jaxtremes.margins.ranks import observed_count
from jaxtremes.margins.scales import Standardizer
from jaxtremes.margins.standardize import SCALES

_TAIL_SHARE, _FEWEST, _HEAVIEST = 0.05, 10, 0.9
# A bounded tail would end near the record, so the shape stays above this.
_LIGHTEST = 1e-6


class Beyond(NamedTuple):
    """A GPD above each column's ``record``, whose exponential level is ``level``."""

    record: Float[Array, " d"]
    level: Float[Array, " d"]
    scale: Float[Array, " d"]
    shape: Float[Array, " d"]

    def level_of(self, x: Float[Array, "n d"]) -> Float[Array, "n d"]:
        rise = jnp.log1p(self.shape * jnp.maximum(x - self.record, 0) / self.scale) / self.shape
        return jnp.minimum(self.level + rise, by_precision(70, 600))

    def value_at(self, level: Float[Array, "n d"]) -> Float[Array, "n d"]:
        return self.record + self.scale * jnp.expm1(self.shape * (level - self.level)) / self.shape


def beyond_record(ordered: Float[Array, "n d"]) -> Beyond:
    """From the L-moments of each sorted column's top twentieth, which need no search and cannot fail."""
    size = observed_count(ordered)
    count = jnp.minimum(jnp.maximum((_TAIL_SHARE * size).astype(int), _FEWEST), size - 1)
    places = jnp.arange(max(int(_TAIL_SHARE * len(ordered)), _FEWEST) + 1)[:, None]
    largest = jnp.take_along_axis(ordered, size - 1 - jnp.minimum(places, count), axis=0)
    excess = largest - largest[-1]
    mean = excess.sum(axis=0) / count
    spread = (excess * (count - 1 - 2 * places)).sum(axis=0) / (count * jnp.maximum(count - 1, 1))
    shape = jnp.clip(2 - jnp.where(spread > 0, mean / spread, 2), _LIGHTEST, _HEAVIEST)
    scale = jnp.where(mean > 0, mean * (1 - shape) + shape * excess[0], largest[0] - ordered[0])
    return Beyond(largest[0], jnp.log(as_float(2 * size + 2)), scale, shape)


@compiled
def _carried(ordered: Array, x: Array, z: Array, to: str, alpha: float) -> Array:
    tail = beyond_record(ordered)
    return jnp.where(x > tail.record, SCALES[to](jnp, jnp.exp(-tail.level_of(x)), alpha), z)


def forward_beyond(standardizer: Standardizer, x: AnyArray, to: str, alpha: float, carry: bool = True) -> Array:
    """``standardizer.forward``, except that ranks ``carry`` on past the record."""
    z = standardizer.forward(x, to, alpha)
    carry &= standardizer.margins == "ranks"
    return _carried(standardizer.ordered, as_float(x), z, to, alpha) if carry else z


@compiled
def _carried_back(ordered: Array, x: Array, levels: Array) -> Array:
    tail = beyond_record(ordered)
    return jnp.where(levels > tail.level, tail.value_at(levels) - tail.record + x[-1], x[:-1])


def backward_beyond(standardizer: Standardizer, z: Float[Array, "n d"], alpha: float) -> Float[Array, "n d"]:
    """``standardizer.backward`` from α-Pareto margins, with the tails of ``forward_beyond`` past the record's level."""
    if standardizer.margins != "ranks":
        return standardizer.backward(z, "pareto", alpha)
    at_record = (2.0 * observed_count(standardizer.ordered) + 2) ** (1 / alpha)
    x = standardizer.backward(jnp.vstack([z, at_record]), "pareto", alpha)
    return _carried_back(standardizer.ordered, x, alpha * jnp.log(z))
