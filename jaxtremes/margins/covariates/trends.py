"""Slopes on covariates, and the margins that follow them."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logit
from jaxtyping import Float
from numpyro.distributions import constraints

from jaxtremes.margins.covariates.bases import THRESHOLD, THRESHOLD_RATE, Terms, splines_among
from jaxtremes.margins.distributions import GEV, GPD
from jaxtremes.margins.ranks import observed_count
from jaxtremes.margins.semiparametric import Margins
from jaxtremes.numerics.implicit import constant
from jaxtremes.parameters.declared import Parametric, added, parameter, replace

# Each column of covariates by name: all numbers, or all of one length.
Values = Mapping[str, Array]
Moved = TypeVar("Moved", bound=Parametric)
_LINKED = {"scale": lambda at, move: at * jnp.exp(move), "rate": lambda at, move: jax.nn.sigmoid(logit(at) + move)}
# Where two fitted quantiles come close or cross, the body keeps this share of its width at the centre.
_LEAST_STRETCH = 0.05


class Trends(Parametric):
    """Each of ``terms`` names a parameter and a covariate, and has an entry in ``slopes`` and in ``centre``.

    Each spline among them has the weight of its roughness penalty in ``smoothing``, and in ``degrees`` the effective
    number of parameters that this leaves it.
    """

    slopes: Float[Array, " terms *d"] = parameter(constraints.real)
    centre: Float[Array, " terms"]
    terms: Terms = eqx.field(static=True)
    smoothing: Float[Array, " splines *d"] | None = added()
    degrees: Float[Array, " splines *d"] | None = added()

    def _moves(self, values: Values, slopes: Array | None = None) -> dict[str, Array]:
        """How far each parameter's linear predictor is from its value at the centre, (*points, *d)."""
        moves: dict[str, Array] = {}
        for j, (target, name) in enumerate(self.terms):
            target = "rate" if target == THRESHOLD_RATE else target
            move = jnp.tensordot(values[name] - self.centre[j], (self.slopes if slopes is None else slopes)[j], 0)
            moves[target] = moves.get(target, 0) + move
        return moves

    def _roughness(self) -> Array:
        """What the splines take from the log likelihood."""
        total = jnp.zeros(())
        for j, spline in enumerate(splines_among(self.terms)):
            assert self.smoothing is not None
            total += (self.smoothing[j] * self.slopes * (spline.matrix @ self.slopes)).sum() / 2
        return total


def moved(module: Moved, values: Values, *trends: Trends | None) -> Moved:
    """With those of its parameters that follow covariates at the given values."""
    moves = {name: move for part in trends if part is not None for name, move in part._moves(values).items()}
    own = {name: at for name in moves if (at := getattr(module, name, None)) is not None}
    return replace(module, {(name,): _LINKED.get(name, jnp.add)(at, moves[name]) for name, at in own.items()})


class Thresholds(Trends):
    """The slopes of thresholds that follow covariates, which are held in every interval.

    Below its threshold, a table's column keeps one shape, which moves and stretches so as to follow a second quantile
    too: ``middle``, with ``middle_slopes``. It stays above ``floor``, which is 0 if no value was negative.
    """

    middle: Float[Array, " d"] | None = None
    middle_slopes: Float[Array, "terms d"] | None = None
    floor: Float[Array, " d"] | None = None


class _Body(NamedTuple):
    """What takes a value below its threshold to the covariates' centre, and back."""

    middle: Array | float = 0.0
    own_middle: Array | float = 0.0
    stretch: Array | float = 1.0
    floor: Array | float = -np.inf

    def to_centre(self, x: Array) -> Array:
        return self.middle + (x - self.own_middle) / self.stretch

    def from_centre(self, x: Array) -> Array:
        return jnp.maximum(self.own_middle + (x - self.middle) * self.stretch, self.floor)


class VaryingMargins(Parametric):
    """Margins that are ``base`` at the covariates' centre. Its ``ordered`` holds every row, carried there.

    Values of covariates are numbers, or have an entry for each row.
    """

    base: Margins | GEV
    trends: Trends | None
    thresholds: Thresholds | None

    def parameters_at(self, values: Values) -> Any:
        """Like ``base``, whose ``ordered`` it keeps, with parameters (d,) or (n, d)."""
        return moved(self.base, values, self.trends, self.thresholds)

    def _body(self, values: Values) -> _Body:
        base, varying = self.base, self.thresholds
        if varying is None:
            return _Body()
        assert isinstance(base, Margins)
        assert varying.middle is not None
        assert varying.floor is not None
        top, width = base.threshold + varying._moves(values)[THRESHOLD], base.threshold - varying.middle
        middle = varying.middle + varying._moves(values, varying.middle_slopes)[THRESHOLD]
        ratio = jnp.where(width > 0, (top - middle) / jnp.where(width > 0, width, 1), 0)
        stretch = jnp.maximum(ratio, jnp.where(width > 0, _LEAST_STRETCH, 1))
        return _Body(varying.middle, jnp.where(ratio < stretch, top - stretch * width, middle), stretch, varying.floor)

    def _record(self) -> tuple[Array, Array]:
        """The sorted rows, and how many of each column are not above its threshold."""
        assert isinstance(self.base, Margins)
        assert self.base.ordered is not None
        return self.base.ordered, (self.base.ordered <= self.base.threshold).sum(axis=0)

    def to_exponential(self, x: Float[Array, "*rows d"], values: Values) -> Float[Array, "*rows d"]:
        """−log P(X_j > x_j), given the covariates."""
        at = self.parameters_at(values)
        if isinstance(at, GEV):
            return at._to_exponential(x)
        (ordered, count), body = self._record(), self._body(values)
        central = constant(body.to_centre(x))
        ranks = jax.vmap(lambda column, v: jnp.searchsorted(column, v, "right"), (1, -1), -1)(ordered, central)
        share = jnp.where(x < body.floor, 0, jnp.minimum(ranks, count) / jnp.maximum(count, 1)).astype(x.dtype)
        in_tail = GPD(at.scale, at.shape)._to_exponential(x - at.threshold) - jnp.log(at.rate)
        return jnp.where(x <= at.threshold, -jnp.log(at.rate + (1 - at.rate) * (1 - share)), in_tail)

    def from_exponential(self, levels: Float[Array, "m d"], values: Values) -> Float[Array, "m d"]:
        """The inverse of ``to_exponential``; the empirical part is interpolated."""
        at = self.parameters_at(values)
        if isinstance(at, GEV):
            return at._from_exponential(levels)
        (ordered, count), beyond = self._record(), levels + jnp.log(at.rate)
        position = jnp.where(beyond < 0, -jnp.expm1(-levels) / jnp.where(beyond < 0, 1 - at.rate, 1), 1) * (count - 1)
        low, high = (_take(ordered, step(position)) for step in (jnp.floor, jnp.ceil))
        in_body = jnp.minimum(self._body(values).from_centre(low + (position % 1) * (high - low)), at.threshold)
        in_tail = at.threshold + GPD(at.scale, at.shape)._from_exponential(jnp.maximum(beyond, 0))
        return jnp.where(beyond < 0, in_body, in_tail)

    def at(self, values: Values) -> Margins | GEV:
        """The plain margins at one value of each covariate, with the record as it would have been there."""
        at = self.parameters_at(values)
        if isinstance(at, GEV):
            return at
        (ordered, count), base = self._record(), self.base
        assert isinstance(base, Margins)
        seen, place = observed_count(ordered), jnp.arange(len(ordered))[:, None] + 0.5
        below = jnp.round(seen * (1 - at.rate))
        in_body = jnp.minimum(self._body(values).from_centre(_take(ordered, place * (count / below))), at.threshold)
        excess = _take(ordered, count + (place - below) * ((seen - count) / (seen - below))) - base.threshold
        record = jnp.where(place < below, in_body, _carried(excess, base, at))
        return replace(at, {("ordered",): constant(jnp.where(place < seen, record, jnp.nan))})

    def with_record(self, x: Float[Array, "n d"], excess: Float[Array, "n d"], values: Values) -> "VaryingMargins":
        """With the rows x as ``ordered``. ``excess`` is how far each is over its threshold."""
        base = self.base
        if isinstance(base, GEV):
            return self
        in_body = jnp.minimum(self._body(values).to_centre(x), base.threshold)
        record = jnp.sort(jnp.where(excess > 0, _carried(excess, self.parameters_at(values), base), in_body), axis=0)
        return VaryingMargins(
            eqx.tree_at(_ordered, base, constant(record), is_leaf=_is_none), self.trends, self.thresholds
        )


def _ordered(margins: Margins) -> Array | None:
    return margins.ordered


def _is_none(leaf: object) -> bool:
    return leaf is None


def _take(ordered: Array, places: Array) -> Array:
    return jnp.take_along_axis(ordered, jnp.clip(places, 0, len(ordered) - 1).astype(jnp.int32), axis=0)


def _carried(excess: Array, source: Any, target: Any) -> Array:
    """The values that are as rare in the tail of the ``target`` as these excesses are in that of the ``source``."""
    levels = GPD(source.scale, source.shape)._to_exponential(excess)
    return target.threshold + GPD(target.scale, target.shape)._from_exponential(levels)
