"""The fit of y = ax + xᵇZ to one pair of columns, in NumPy for known values and in JAX for traced ones.

For a given b the best a is a least-squares slope, so only b is searched: over a grid, and then over finer ones. The
constraints of Keef, Papastathopoulos and Tawn (2013) hold beyond a level past the largest x. There each is monotone
in a, so for a given b they allow an interval of a, whose nearer end is found by bisection. b = 0 allows every a.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxtremes.core.arrays import backend, is_concrete
from jaxtremes.core.types import AnyArray

State = TypeVar("State")
LOWEST_B, HIGHEST_B = -2.75, 1 - 2**-10
# The first grid covers the range of b, and each later one is 8 times finer. A replicate needs only the first two.
_OFFSETS, _CENTRE, _STEP = np.arange(-7, 9), -1.0, 0.25
FINE_GRIDS, ROUGH_GRIDS = 4, 2
_BISECTIONS, _SECANTS = 12, 2
# The constraints hold from this level on, as in texmex, or from just past the largest x.
_CONSTRAINED_FROM = 10.0
_TINY, _LEAST_VARIANCE = 1e-30, 1e-12


class PairFit(NamedTuple):
    """The mean and standard deviation are those of Z. ``loss`` is log sd + b · mean(log x), which was minimised."""

    a: Any
    b: Any
    mean: Any
    sd: Any
    loss: Any


class _Pair(NamedTuple):
    """Columns (k, 1) with their shares of the weight (k,), and the level from which the constraints hold.

    The rest is here so that the search does not compute it at each step. ``perfect`` has the least and greatest
    residuals of perfect positive dependence, and the same, negated, of perfect negative dependence.
    """

    x: Any
    y: Any
    shares: Any
    start: Any
    log_x: Any
    log_start: Any
    perfect: Any


class _Bracket(NamedTuple):
    allowed: Any
    allowed_slack: Any
    barred: Any
    barred_slack: Any


def _repeat(pair: _Pair, count: int, step: Callable[[Any, State], State], state: State) -> State:
    if not is_concrete(pair):
        return jax.lax.fori_loop(0, count, step, state)
    for turn in range(count):
        state = step(turn, state)
    return state


def _ends(values: Any) -> Any:
    """The least and the greatest along the first axis."""
    if is_concrete(values):
        return np.stack([values.min(axis=0), values.max(axis=0)])

    def wider(one: tuple[Any, Any], other: tuple[Any, Any]) -> tuple[Any, Any]:
        return jnp.where(one[0] < other[0], one[0], other[0]), jnp.where(one[1] > other[1], one[1], other[1])

    # In one pass, which need not store the values.
    return jnp.stack(jax.lax.reduce((values, values), tuple(np.array([np.inf, -np.inf], values.dtype)), wider, (0,)))


def _slack(pair: _Pair, a: Any, b: Any, z: Any, sign: Any) -> Any:
    """How far the extreme residuals' curves stay under those of perfect dependence, at the least; with a ``sign`` of
    −1, over those of perfect negative dependence."""
    xp = backend(pair)
    own, rest, perfect = sign * _ends(z), 1 - sign * a, xp.where(sign > 0, *pair.perfect)
    log_turn = xp.log(xp.maximum(b * own, _TINY) / xp.maximum(rest, _TINY)) / (1 - b)
    turns = (b * own > 0) & (log_turn > pair.log_start)
    power = xp.exp(xp.minimum(b * xp.where(turns, log_turn, pair.log_start), 60))
    rounding = 64 * np.finfo(z.dtype).eps * pair.start
    return (perfect + xp.where(turns, (b - 1) * own * power, rest * pair.start - own * power)).min(axis=0) + rounding


def _nearest_allowed(pair: _Pair, slope: Any, b: Any, u: Any, v: Any) -> tuple[Any, Any]:
    """The a nearest to each slope, and whether there is one. The residuals are v − a·u."""
    xp = backend(pair)

    def slack(a: Any, sign: Any) -> Any:
        return _slack(pair, a, b, v - a * u, sign)

    def narrow(turn: Any, ends: _Bracket) -> _Bracket:
        secant = ends.allowed_slack / xp.maximum(ends.allowed_slack - ends.barred_slack, _TINY)
        a = ends.allowed + (ends.barred - ends.allowed) * xp.where(
            turn < _BISECTIONS, 0.5, 0.999 * xp.clip(secant, 0, 1)
        )
        found = slack(a, sign)
        onward, back = (a, found, *ends[2:]), (*ends[:2], a, found)
        return _Bracket(*(xp.where(found >= 0, one, other) for one, other in zip(onward, back, strict=True)))

    upper, lower = slack(slope, 1), slack(slope, -1)
    sign, least = xp.where(upper < lower, 1, -1).astype(slope.dtype), xp.minimum(upper, lower)
    ends = _repeat(pair, _BISECTIONS + _SECANTS, narrow, _Bracket(-sign, xp.full_like(slope, -1), slope, least))
    is_found = (ends.allowed_slack >= 0) & (slack(ends.allowed, -sign) >= 0)
    return xp.where(least >= 0, slope, ends.allowed), (least >= 0) | is_found


def _profile(pair: _Pair, b: Any, constrained: bool) -> PairFit:
    """The best fit for each of several b."""
    xp, shares, log_x = backend(pair), pair.shares, pair.log_x
    scaling = xp.exp(-b * log_x)
    u, v = pair.x * scaling, pair.y * scaling
    mean_u, mean_v = shares @ u, shares @ v
    du, dv = u - mean_u, v - mean_v
    a, is_allowed = xp.clip(shares @ (du * dv) / (shares @ du**2 + _TINY), -1, 1), True
    if constrained:
        a, is_allowed = _nearest_allowed(pair, a, b, u, v)
    sd = xp.sqrt(shares @ (dv - a * du) ** 2)
    spread = sd * xp.exp(b * (shares @ log_x))
    # Where y follows x exactly, every b fits as well as another, and 0 is taken.
    loss = xp.log(spread**2 + _LEAST_VARIANCE * (1 + xp.abs(b))) / 2
    return PairFit(a, b, mean_v - a * mean_u, sd, xp.where(is_allowed, loss, np.inf))


def _search(pair: _Pair, constrained: bool, grids: int) -> PairFit:
    xp, dtype = backend(pair), pair.x.dtype

    def look(turn: Any, best: PairFit) -> PairFit:
        centre, step = xp.where(turn == 0, _CENTRE, best.b), _STEP / 8**turn
        found = _profile(pair, xp.clip(centre + step * _OFFSETS, LOWEST_B, HIGHEST_B).astype(dtype), constrained)
        place = xp.argmin(found.loss)
        is_better = found.loss[place] < best.loss
        return PairFit(*(xp.where(is_better, new[place], old) for new, old in zip(found, best, strict=True)))

    return _repeat(pair, grids, look, PairFit(*(xp.asarray(value, dtype) for value in [np.nan] * 4 + [np.inf])))


def fit_pair(x: AnyArray, y: AnyArray, weights: AnyArray, constrained: bool, grids: int = FINE_GRIDS) -> PairFit:
    """The global maximum of the weighted Gaussian likelihood, for positive x (k,). Rows with a NaN are left out."""
    xp = backend(x, y, weights)
    x, y, weights = map(xp.asarray, (x, y, weights))
    used = (x == x) & (y == y) & (weights > 0)
    # A copy of a row in use changes no extreme.
    x, y = (xp.where(used, column, column[xp.argmax(used)])[:, None] for column in (x, y))
    weights = xp.where(used, weights, 0)
    start, perfect = xp.maximum(x.max() + 0.5, _CONSTRAINED_FROM), (_ends(y - x), -_ends(y + x))
    pair = _Pair(x, y, weights / weights.sum(), start, xp.log(x), xp.log(start), perfect)
    free = _search(pair, False, grids)
    if not constrained:
        return free
    z = (y - free.a * x) * xp.exp(-free.b * pair.log_x)
    is_barred = xp.minimum(*(_slack(pair, free.a, free.b, z, sign)[0] for sign in (1, -1))) < 0
    if is_concrete(pair):
        return _search(pair, True, grids) if is_barred else free
    return jax.lax.cond(is_barred, lambda: _search(pair, True, grids), lambda: free)
