"""Rates that are a Gamma random measure of a moving ellipse (Bacro, Gaetan, Opitz and Toulemonde 2020)."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp
from jax.typing import ArrayLike
from jaxtyping import Float, Real
from numpyro.distributions import constraints

from jaxtremes.core.arrays import as_float, is_concrete, map_in_chunks, shape_of
from jaxtremes.core.data import as_numbers, check_count, check_positive
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.core.runtime.memory import check_memory
from jaxtremes.core.types import AnyArray, Names, Numbers, Points, Sites
from jaxtremes.models.advice import Advice
from jaxtremes.models.base import _level, bounded_levels
from jaxtremes.models.events import at_least_from_survival
from jaxtremes.models.latent.base import LOG_ZERO
from jaxtremes.models.latent.beta_scaled import BetaPair, _log_tail_copula
from jaxtremes.models.latent.convolution import ConvolutionPair
from jaxtremes.models.latent.gamma import GammaDriven, GammaPair
from jaxtremes.models.sites import check_ellipse, check_sites, in_plane, placed, site_conditions, site_names, stretched
from jaxtremes.models.spacetime.cylinders import Cylinders, disc_share, interval_share
from jaxtremes.models.spacetime.scaling import LaggedBetaPair, log_scaled_transform, over_nodes, step_rule
from jaxtremes.models.spacetime.shot_noise import log_measures
from jaxtremes.numerics.derivatives import MAX_DERIVATIVE_DIM
from jaxtremes.numerics.distributions.sampling import log_gamma
from jaxtremes.numerics.special import safe_log, softplus
from jaxtremes.parameters.coordinates import Coordinate, HalfLine, Logarithm, Shape
from jaxtremes.parameters.declared import Path, parameter, replace, structure

Scalar = Real[ArrayLike, ""]
# As a shape goes to 0 the density piles up on the diagonal, where one tie would make the likelihood unbounded.
_LEAST_SHAPE = 0.02


@dataclass(frozen=True)
class _Length(Logarithm):
    def is_unbounded(self, value: Array, stderr: Array) -> Array:
        return stderr > value.ravel()


@dataclass(frozen=True)
class _InUnits(Coordinate):
    """Multiples of a ``unit``, so that neither a search nor a prior depends on whether the map is in m or km."""

    unit: Array

    def to_regular(self, value: Array) -> Array:
        return value.ravel() / self.unit

    def from_regular(self, regular: Array, shape: Shape) -> Array:
        return regular.reshape(shape) * self.unit


def overlap_pair(share: Array, shape: Array, index: Array | None, *, is_lagged: bool) -> GammaPair:
    """The copula of two points whose sets have this share in common."""
    pair = ConvolutionPair(shape * share, shape * (1 - share), shape * (1 - share))
    if index is None:
        return pair
    return LaggedBetaPair(pair.shared, shape, index) if is_lagged else BetaPair(pair, index, jnp.ones(2, bool))


class SpaceTimeGamma(GammaDriven):
    """X(s, t) = E(s, t)/G(s, t), where G is a Gamma random measure of an ellipse that lasts a while and moves.

    The columns are sites, and the rows are consecutive time steps. Two points that are h apart, and k steps, share
    the part ρ = lens(h − k·velocity)·(1 − |k|/duration)₊ of their sets, so with α = ``shape``,
    P(X > x, Y > y) = (1 + x + y)^−αρ ((1 + x)(1 + y))^−α(1 − ρ) (Bacro, Gaetan, Opitz and Toulemonde 2020).
    ``sample`` draws consecutive steps, and the methods of other families are about one step.

    Args:
        coordinates: A row (d, 2) or (d,) for each column of the data. None for one series in time.
        range: The ellipse's half axis. Sites more than twice as far apart share nothing.
        duration: In time steps, at least 1. None for a purely spatial model.
        velocity: In the coordinates' units a step, along each axis. None for sets that stand still.
        shape: α. The smaller it is, the more closely the sites follow their rates.
        anisotropy: With ``angle``: the half axis is ``range`` along that direction, and this many times less across.
        angle: In radians from the first axis.
        index: α̃ < α. Each step's rates are multiplied by one Beta(α̃, α − α̃) variable. All sites are then
            asymptotically dependent within a step, and different steps are not.
        geographic: The coordinates are longitudes and latitudes in degrees. Lengths are then in km, east and north.
        origin: The longitude and latitude of the map's centre; by default the middle of the sites.
        max_distance: A fit takes the pairs of sites within this distance; by default about 24 neighbours a site.
        max_lag: It takes them up to this many steps apart; by default until the record's dependence has faded.

    Example:
        >>> model = jx.SpaceTimeGamma([[0, 0], [10, 0], [0, 10]], range=15.0, duration=2.5, velocity=[5.0, 0.0])
        >>> fit = jx.fit(jx.SpaceTimeGamma(model.coordinates), model.sample(jax.random.key(0), 5000), quantile=0.9)
    """

    coordinates: Float[Array, "d p"] = structure()
    range: Float[Array, ""] | None = parameter(constraints.positive)
    duration: Float[Array, ""] | None = parameter(constraints.greater_than_eq(1.0))
    velocity: Float[Array, " p"] | None = parameter(constraints.real)
    shape: Float[Array, ""] = parameter(constraints.positive)
    anisotropy: Float[Array, ""] | None = parameter(constraints.positive)
    angle: Float[Array, ""] | None = parameter(constraints.real)
    index: Float[Array, ""] | None = parameter(constraints.positive)
    origin: Float[Array, " 2"] | None = structure()
    max_distance: float | None = eqx.field(static=True)
    max_lag: int | None = eqx.field(static=True)
    _names: Names = eqx.field(static=True, init=False)
    # An event must hold in so many consecutive steps. It is above 1 only while such a question is answered.
    _steps: int = eqx.field(static=True, init=False)

    def __init__(
        self,
        coordinates: Sites | None,
        range: Scalar | None = 1.0,
        duration: Scalar | None = 2.0,
        velocity: Numbers | None = 0.0,
        shape: Scalar = 1.0,
        *,
        anisotropy: Scalar | None = None,
        angle: Scalar | None = None,
        index: Scalar | None = None,
        geographic: bool = False,
        origin: Numbers | None = None,
        max_distance: float | None = None,
        max_lag: int | None = None,
    ) -> None:
        if coordinates is None:
            if duration is None:
                raise ValueError("give coordinates for a model in space, a duration for one in time, or both")
            coordinates, range = np.zeros(1), None
        self.coordinates, self.origin = placed(coordinates, geographic, origin)
        if velocity is not None and not shape_of(velocity) and is_concrete(velocity) and velocity == 0:
            velocity = None if range is None or duration is None else np.zeros(self.coordinates.shape[1])
        self.range, self.duration, self.velocity, self.shape = range, duration, velocity, shape  # type: ignore[assignment]
        self.anisotropy, self.angle, self.index = anisotropy, angle, index  # type: ignore[assignment]
        if max_distance is not None:
            check_positive("max_distance", max_distance if max_distance != np.inf else 1)
        if max_lag is not None:
            check_count("max_lag", max_lag, 0)
        self.max_distance = None if max_distance is None else float(max_distance)
        self.max_lag, self._names, self._steps = max_lag and int(max_lag), site_names(coordinates), 1

    def __check_init__(self) -> None:
        self._check_scalars("range", "duration", "shape", "anisotropy", "angle", "index")
        check_sites(self.coordinates, self.origin)
        if (axes := self.coordinates.shape[1]) > 2:
            raise ValueError(f"coordinates must be on a line or in a plane, (d,) or (d, 2); got {axes} columns")
        check_ellipse(self.coordinates, self.anisotropy, self.angle)
        if self.range is None and self.dim > 1:
            raise ValueError("several sites need a range")
        if self.velocity is not None and (self.range is None or self.duration is None):
            raise ValueError("a velocity needs coordinates and a duration; leave it out")
        if self.velocity is not None and self.velocity.shape != (axes,):
            raise ValueError(f"velocity must be a list of {axes}, one for each axis; got shape {self.velocity.shape}")
        if self.index is not None and is_concrete(self.index, self.shape) and float(self.index) >= float(self.shape):
            raise ValueError(f"index must be below the shape {self.shape:g}; got {self.index:g}")

    def _conditions(self) -> list[AnyArray]:
        return [*site_conditions(self.coordinates), *([] if self.index is None else [self.index < self.shape])]

    def _with(self, **static: object) -> Self:
        """A copy with other static fields. Unlike the constructor, it takes a batch."""
        other = copy.copy(self)
        for name, value in static.items():
            object.__setattr__(other, name, value)
        return other

    @property
    def dim(self) -> int:
        return self.coordinates.shape[-2]

    @property
    def scale(self) -> Float[Array, ""]:
        """1: each column has P(X > x) = (1 + x)^−shape, or (1 + x)^−index."""
        return jnp.ones(())

    def _plane(self) -> Array:
        return jnp.asarray(in_plane(self.coordinates, self.origin))

    def _in_discs(self, offsets: Float[Array, "*batch p"]) -> Float[Array, "*batch 2"]:
        """In the units in which a set is a unit disc."""
        flat = offsets if offsets.shape[-1] == 2 else jnp.concatenate([offsets, 0 * offsets], axis=-1)
        return stretched(flat, self.anisotropy, self.angle) / (1 if self.range is None else self.range)

    def _motion(self) -> tuple[Array, Array, Array]:
        """The sites and the velocity in those units, and the duration."""
        drift = jnp.zeros(2) if self.velocity is None else self._in_discs(self.velocity)
        sites = self._plane()
        return self._in_discs(sites - sites[0]), drift, jnp.ones(()) if self.duration is None else self.duration

    def _overlap(self, offsets: Array, lag: Array, rounding: Array | None = None) -> Array:
        """ρ for points so far and so many steps apart. ``rounding`` smooths its corners, for a search."""
        _, drift, duration = self._motion()
        in_space = 1 if self.range is None else disc_share(self._in_discs(offsets) - lag[..., None] * drift, rounding)
        return in_space * interval_share(lag, duration, rounding)

    def _pair(self, first: Array, second: Array) -> GammaPair:
        share = self._overlap(self._plane()[second] - self._plane()[first], jnp.zeros(()))
        return overlap_pair(share, self.shape, self.index, is_lagged=False)

    def _shapes(self) -> Array:
        return jnp.full(self.dim, self.shape if self.index is None else self.index)

    def _subset(self, columns: tuple[int, ...]) -> Self:
        return replace(self, {("coordinates",): self.coordinates[np.array(columns)]})._with(_names=None)

    def _sets(self, steps: int = 1) -> Cylinders:
        discs = steps * self.dim
        cure = "ask about fewer sites or steps, or count the event in sample(key, n)"
        check_memory(4 * discs**3, f"an event of {discs:,} sites and steps", cure)
        return Cylinders.of(*self._motion(), steps)

    def _log_lasting(self, log_t: Array, steps: int) -> Array:
        """log P(every column passes its point, in each of so many steps)."""
        sets, rows = self._sets(steps), jnp.tile(log_t, (steps, 1))
        if self.index is None:
            return -self.shape * sets.integral(sets.log_sums(rows))
        return log_scaled_transform(sets, self.index, self.shape, rows)

    def _log_transform(self, log_t: Array) -> Array:
        return self._log_lasting(log_t, 1)

    def _log_laplace(self, t: Array) -> Array:
        return self._log_transform(safe_log(t))

    def _log_latent_event(self, log_t: Array, count: int) -> Array:
        if count == self.dim:
            return self._log_transform(log_t)
        sets = self._sets()
        # Every term of the alternating sum has the same rule, whose errors would otherwise be magnified.
        log_b, log_weights = (jnp.zeros(1),) * 2 if self.index is None else step_rule(self.index, self.shape, log_t)

        @jax.checkpoint
        def log_survival(mask: Array) -> Array:
            log_sums = sets.log_sums(jnp.where(mask, log_t, LOG_ZERO)[None])
            found = over_nodes(lambda shift: sets.integral(log_sums + shift), log_b, 256 * log_sums.size)
            return logsumexp(log_weights - self.shape * found)

        return at_least_from_survival(log_survival, self.dim, count)

    def _log_at_least(self, levels: Array, count: int) -> Array:
        if self._steps == 1:
            return super()._log_at_least(levels, count)
        value = jnp.minimum(self._log_lasting(self._log_points(bounded_levels(levels)), self._steps), -levels.max())
        return jnp.where(jnp.isnan(levels).any(), jnp.nan, value)

    def _event_chunk(self, count: int) -> int:
        return 1 if self.dim > 2 or self.index is not None else 4096

    def _tail(self, log_x: Array) -> tuple[Array, Array]:
        if self.dim == 1:
            return -log_x[0], jnp.ones(())
        sets = self._sets()
        if self.index is None:
            union = jnp.where(sets.arcs.covered.any(axis=-1), 0, sets.arcs.areas).sum()
            return jnp.array(-jnp.inf), 1 / union
        first, log_sums = log_x[0] / self.index, sets.log_sums(log_x[None] / self.index)

        def along_ray(log_t: Array) -> Array:
            return -self.shape * sets.integral(log_sums + log_t[0] - first)

        return _log_tail_copula(along_ray, self.index, self.shape, log_x), jnp.ones(())

    def _log_rates(self, key: Array, n: int) -> Array:
        measure_key, beta_key = jax.random.split(key)
        log_rates = log_measures(measure_key, *self._motion(), self.shape, n)
        if self.index is None:
            return log_rates
        parts = log_gamma(beta_key, jnp.broadcast_to(jnp.stack([self.index, self.shape - self.index]), (n, 2)))
        return log_rates - softplus(parts[:, 1:] - parts[:, :1])

    @classmethod
    def _prototype(cls, dim: int) -> Self:
        if dim > 1:
            raise ValueError("the sites need their places: fit SpaceTimeGamma(coordinates)")
        return cls(None)

    def _advice(self) -> Advice:
        ridge = () if self.index is None else (("shape",), ("index",))
        return Advice(always_starts=True, exact_dim=MAX_DERIVATIVE_DIM, ridge=ridge)

    def _with_shapes(self, shapes: Array) -> Self:
        return self

    def _tied(self, columns: tuple[int, ...]) -> Mapping[Path, Coordinate]:
        raise ValueError("to fit a Beta-scaled SpaceTimeGamma, give it index= instead of putting it in BetaScaled")

    def _coordinates(self) -> Mapping[Path, Coordinate]:
        shapes, spread = HalfLine(_LEAST_SHAPE, closed=(True, False)), jnp.sqrt(self._plane().var(axis=0).sum())
        return {
            ("range",): _Length(),
            ("anisotropy",): _Length(),
            ("velocity",): _InUnits(jnp.where(spread > 0, spread, 1)),
            ("shape",): shapes,
            ("index",): shapes,
        }

    def _free_coordinates(self) -> Mapping[Path, Coordinate]:
        return {("velocity",): Coordinate(), ("shape",): Logarithm(), ("index",): Logarithm()}

    def _ceilings(self) -> Mapping[Path, Array]:
        return {("index",): self.shape}

    def chi_at(
        self, distance: Numbers, lag: int = 0, u: Scalar | None = None, *, direction: Numbers = 0.0
    ) -> Float[Array, "*batch"]:
        """χ(u) = P(U(s + h, t + lag) > u | U(s, t) > u), for any two places.

        Args:
            distance: The length of h, in the coordinates' units; a number or an array.
            lag: In time steps.
            u: The quantile. Without it, the limit at 1.
            direction: That of h, in radians from the first axis. It matters with a velocity or an anisotropy.

        Returns:
            χ(u) at each distance.

        Example:
            ``model.chi_at([0, 10, 20], lag=1, u=0.95)``
        """
        lengths, turn = as_float(as_numbers(distance, "distance")), as_float(as_numbers(direction, "direction"))
        if is_concrete(lengths) and not (np.asarray(lengths) >= 0).all():
            raise ValueError(f"distance must be 0 or more; got {distance}")
        offsets = jnp.stack([lengths * jnp.cos(turn), lengths * jnp.sin(turn)], axis=-1)
        if self.coordinates.shape[1] == 1 and is_concrete(turn) and np.abs(np.sin(turn)).max() > 1e-6:
            raise ValueError("on a line, direction is 0 or pi")
        return self._chi(offsets[..., : self.coordinates.shape[1]], lag, u)

    def lagged_chi(self, lag: int, u: Scalar | None = None) -> Float[Array, "d d"]:
        """χ(u) between each site i and each site j, ``lag`` steps later.

        Args:
            lag: In time steps.
            u: The quantile. Without it, the limit at 1.

        Returns:
            A matrix (d, d), which a velocity makes asymmetric.

        Example:
            ``fit.estimate(lambda model: model.lagged_chi(1, 0.95))``
        """
        return self._chi(self._plane() - self._plane()[:, None], lag, u)

    def _chi(self, offsets: Array, lag: int, u: Scalar | None) -> Array:
        check_count("lag", lag, 0)
        return _chi(self, offsets, as_float(lag), _level(u), bool(lag))

    def lasting_probability(self, p: float | Points, steps: int) -> Float[Array, "*batch"]:
        """The probability that every site passes its 1 − p quantile in each of ``steps`` consecutive steps.

        It is exp(−∫ log(1 + Σ t_j 1[set j])), a sum over the arcs that bound the sets' overlaps, and so is exact.
        With an ``index`` the steps' Beta variables are integrated numerically.

        Args:
            p: One probability for every site, or (..., d).
            steps: How long the event lasts.

        Returns:
            The probability that a given step starts such a run, be it part of a longer one.

        Example:
            ``model.subset([0, 1, 2, 3, 4]).lasting_probability(0.05, steps=3)``
        """
        check_count("steps", steps, 1)
        return self._with(_steps=int(steps)).exceedance_probability(p)


@compiled
def _chi(model: SpaceTimeGamma, offsets: Array, lag: Array, level: Array | None, is_lagged: bool) -> Array:
    def of_share(share: Array) -> Array:
        pair = overlap_pair(share, model.shape, model.index, is_lagged=is_lagged)
        return pair.limits()[0] if level is None else jnp.exp(pair.log_survival(level, level) + level)

    shares = model._overlap(offsets, lag) * jnp.ones(offsets.shape[:-1])
    chi = map_in_chunks(of_share, shares.ravel(), 256).reshape(shares.shape)
    # A point is itself, though two points that merely share their rate have noise of their own.
    return chi if is_lagged else jnp.where((offsets == 0).all(axis=-1), 1, chi)
