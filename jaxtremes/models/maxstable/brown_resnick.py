"""The Brown–Resnick process at given sites."""

from collections.abc import Mapping
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Real
from numpyro.distributions import constraints

from jaxtremes.core.arrays import select
from jaxtremes.core.types import AnyArray, Names, Numbers, Sites
from jaxtremes.models.advice import Advice
from jaxtremes.models.maxstable.husler_reiss import GaussianStorms, HuslerReissPair, variogram_from_chi
from jaxtremes.models.sites import check_ellipse, check_field, field_conditions, in_plane, placed, site_names, stretched
from jaxtremes.parameters.coordinates import Coordinate, Interval, Logarithm
from jaxtremes.parameters.declared import Path, parameter, replace, structure


class BrownResnick(GaussianStorms):
    """The Hüsler–Reiss model with Γ = 2 (h/``range``)^``smoothness``, for distances h between ``coordinates`` (d, p).

    In the plane, ``anisotropy`` stretches distances across the direction ``angle`` (radians from the first axis):
    the range is ``range`` along that direction, and ``range``/``anisotropy`` across it.

    With ``geographic=True`` the coordinates are longitudes and latitudes in degrees, and distances are in km, on a map
    about their middle, or about ``origin``. Its first axis points east.
    """

    coordinates: Float[Array, "d p"] = structure()
    range: Float[Array, ""] = parameter(constraints.positive)
    smoothness: Float[Array, ""] = parameter(constraints.positive)
    anisotropy: Float[Array, ""] | None = parameter(constraints.positive, default=None)
    angle: Float[Array, ""] | None = parameter(constraints.real, default=None)
    origin: Float[Array, " 2"] | None = eqx.field(default=None, metadata={"structure": True, "added": True})
    # No field, so that models with and without names stay one kind of tree, and share their compiled code.
    _names: ClassVar[Names] = None

    def __init__(
        self,
        coordinates: Sites,
        range: Real[ArrayLike, ""],
        smoothness: Real[ArrayLike, ""],
        anisotropy: Real[ArrayLike, ""] | None = None,
        angle: Real[ArrayLike, ""] | None = None,
        *,
        geographic: bool = False,
        origin: Numbers | None = None,
    ) -> None:
        self.coordinates, self.origin = placed(coordinates, geographic, origin)
        object.__setattr__(self, "_names", site_names(coordinates))
        self.range, self.smoothness, self.anisotropy, self.angle = range, smoothness, anisotropy, angle  # type: ignore[assignment]

    def __check_init__(self) -> None:
        self._check_scalars("range", "smoothness", "anisotropy", "angle")
        check_field(self.coordinates, self.smoothness, self.origin)
        check_ellipse(self.coordinates, self.anisotropy, self.angle)

    def _conditions(self) -> list[AnyArray]:
        return field_conditions(self.coordinates, self.smoothness)

    @property
    def dim(self) -> int:
        return self.coordinates.shape[-2]

    def _plane(self) -> Array:
        return jnp.asarray(in_plane(self.coordinates, self.origin))

    def _log_distance(self, offsets: Array) -> Array:
        square = (stretched(offsets, self.anisotropy, self.angle) ** 2).sum(axis=-1)
        return jnp.log(jnp.where(square > 0, square, 1)) / 2

    def _at(self, offsets: Array) -> Array:
        return 2 * jnp.exp(self.smoothness * (self._log_distance(offsets) - jnp.log(self.range)))

    @property
    def variogram(self) -> Float[Array, "d d"]:
        """Γ, (d, d)."""
        return self._at(self._plane()[:, None] - self._plane()) * (1 - jnp.eye(self.dim))

    @classmethod
    def _prototype(cls, dim: int) -> Self:
        raise ValueError("BrownResnick needs its coordinates; pass an instance, such as BrownResnick(sites, 1.0, 1.0)")

    def _advice(self) -> Advice:
        return super()._advice().adding("tpdm")._replace(always_starts=True)

    def _started(self, chi: Array, level: Array) -> Self:
        """The line of log Γ on log distance, unless the given values already fit about as well."""
        upper = np.triu_indices(self.dim, 1)
        target = jnp.log(variogram_from_chi(chi, level)[upper] / 2)
        distance = self._log_distance(self._plane()[upper[0]] - self._plane()[upper[1]])
        slope = jnp.clip(((distance - distance.mean()) @ target + 0.1) / (len(target) * distance.var() + 0.1), 0.3, 1.8)
        line = replace(self, {("range",): jnp.exp(distance.mean() - target.mean() / slope), ("smoothness",): slope})
        given, found = (((jnp.log(model.variogram[upper] / 2) - target) ** 2).mean() for model in (self, line))
        return select(given < found + 0.25, self, line)

    def _coordinates(self) -> Mapping[Path, Coordinate]:
        return {("range",): Logarithm(), ("smoothness",): Interval(0, 2, (False, True)), ("anisotropy",): Logarithm()}

    def _pair(self, first: Array, second: Array) -> HuslerReissPair:
        return HuslerReissPair(self._at(self._plane()[first] - self._plane()[second]))

    def _subset(self, columns: tuple[int, ...]) -> Self:  # type: ignore[override]
        return replace(self, {("coordinates",): self.coordinates[np.array(columns)]})
