"""A change of coordinates that straightens a Beta-scaled model's posterior.

The data pin how dependent the scaled columns are, and say little about how the index and the shapes share that. The
posterior is then a thin, bent sheet, which no sampler follows well. So the index's coordinate c gives way to
log(1 − χ) + ε·c, with χ at the thresholds. The second term lets it run over all numbers, since χ stops at the base's.
Shapes that are small beside 1 − χ cannot give that χ, so the density falls like a wall there. Their coordinates are
stretched in that region, which makes the wall a slope.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp

from jaxtremes.core.arrays import by_precision
from jaxtremes.inference.bayes.space import Space
from jaxtremes.inference.solution import RATE_PATH
from jaxtremes.models.latent.beta_scaled import BetaScaled
from jaxtremes.numerics.implicit import constant
from jaxtremes.parameters.declared import get

_INDEX = ("model", "index")
# About the posterior spread of log(1 − χ) over the prior's spread of c.
_EPSILON = 0.03
_SHAPES = ("common", "own", "shapes", "shape")
# Below this multiple of 1 − χ, the logarithm of the shapes' sum moves this much slower than its coordinate.
_FLOOR, _SLOWER = 4.0, 10.0
_MAX_STEP, _MAX_STEPS = 3.0, 30


class _Search(NamedTuple):
    c: Array
    miss: Array
    slope: Array
    steps: Array


class Ridge(eqx.Module):
    """The index's ``position`` in the vector, and those of the logarithms of the base's ``shapes``."""

    position: int = eqx.field(static=True)
    shapes: tuple[int, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, space: Space) -> "Ridge | None":
        model = space.template.model
        # The model's own margins pin the index, as their tail index.
        if not isinstance(model, BetaScaled) or len(model._columns()) < 2 or not space.template.is_semiparametric():
            return None
        places = {path: found for path, found in space.places().items() if path not in space.narrowed}
        shapes = [i for path, found in places.items() if path[1] == "base" and path[-1] in _SHAPES for i in found]
        return cls(places[_INDEX][0], tuple(shapes)) if _INDEX in places and shapes else None

    def _straight(self, space: Space, u: Array, c: Array) -> Array:
        model, rates = space.build(u.at[self.position].set(c)).fitted.model, get(space.template, RATE_PATH)
        level, (first, second) = -jnp.log(rates.mean()), jnp.array(model._columns()[:2])
        log_chi = model._pair(first, second)._for_search().log_survival(level, level) + level
        return jnp.log(-jnp.expm1(log_chi)) + _EPSILON * c

    def start(self, space: Space, u: Array) -> Array:
        """A vector with about the dependence of ``space``'s u."""
        return u.at[self.position].set(self._straight(space, u, u[self.position]))

    def bend(self, space: Space, z: Array) -> tuple[Array, Array]:
        """A sampled vector in the coordinates of ``space``, and the log Jacobian."""
        shapes, floor = np.array(self.shapes), z[self.position] + np.log(_FLOOR)
        above = logsumexp(z[shapes]) - floor
        moved, rate = jax.value_and_grad(lambda above: jnp.logaddexp(above, above / _SLOWER))(above)
        z = z.at[shapes].add(moved - above)

        @jax.jit
        def miss(space: Space, z: Array, c: Array) -> tuple[Array, Array]:
            return jax.jvp(lambda c: self._straight(space, z, c) - z[self.position], (c,), (jnp.ones_like(c),))

        def newton(state: _Search) -> _Search:
            value, slope = miss(*constant((space, z)), state.c)
            return _Search(state.c - jnp.clip(value / slope, -_MAX_STEP, _MAX_STEP), value, slope, state.steps + 1)

        def unfinished(state: _Search) -> Array:
            return (jnp.abs(state.miss) > by_precision(1e-4, 1e-7)) & (state.steps < _MAX_STEPS)

        # The function is concave, so Newton's steps approach its root from the left.
        start = _Search(constant(z)[self.position] - 1, jnp.ones(()), jnp.ones(()), jnp.array(0))
        c, _, slope, steps = jax.lax.while_loop(unfinished, newton, start)
        # One more step carries the root's derivatives.
        c -= miss(space, z, c)[0] / slope
        log_slope = jnp.log(rate / miss(space, z, c)[1])
        return z.at[self.position].set(c), jnp.where(steps < _MAX_STEPS, log_slope, -jnp.inf)
