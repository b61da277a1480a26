"""The limit of the rows whose mean is large."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtremes.core.arrays import is_concrete, shape_of
from jaxtremes.core.types import TableLike
from jaxtremes.models.maxstable.base import MaxStableModel
from jaxtremes.models.pareto.base import ThresholdLimit
from jaxtremes.models.pareto.profiles import Profile, onto_hyperplane


def _as_profile(profile: Profile | MaxStableModel | TableLike) -> Profile:
    if isinstance(profile, eqx.Module):
        return profile if isinstance(profile, Profile) else Profile.of(profile)  # type: ignore[arg-type]
    if is_concrete(profile) and len(shape_of(profile)) == 2:
        rows = np.asarray(profile)
        if rows.shape[0] == rows.shape[1] and np.allclose(rows, rows.T):
            raise ValueError(
                "profile is a symmetric matrix, which could be a covariance or a sample; say which, with "
                "Profile.gaussian or Profile.empirical"
            )
    return Profile.empirical(profile)


class DiagonalPareto(ThresholdLimit):
    """Z* = E·1 + V − ν_V with E ~ Exp(1): the limit of X − r·1 given mean(X) > r, on exponential margins.

    This is Wan's eq. 3.3. ``profile`` is a ``Profile``, a max-stable model that has one, or profile vectors (m, d).
    """

    profile: Profile = eqx.field(converter=_as_profile)

    @property
    def dim(self) -> int:
        return self.profile.dim

    def max_stable(self) -> MaxStableModel:
        return self.profile.max_stable()

    def _check_density(self) -> None:
        self.profile._check_density()

    def _log_prob(self, x: Array) -> Array:
        finite = jnp.isfinite(x).all(axis=1)
        x = jnp.where(finite[:, None], x, 0)
        mean = x.mean(axis=1)
        values = self.profile._log_density(onto_hyperplane(x) + self.profile.shift) - mean - math.log(self.dim) / 2
        return jnp.where(finite & (mean > 0), values, -jnp.inf)

    def _sample(self, key: Array, n: int) -> Array:
        profile_key, size_key = jax.random.split(key)
        return jax.random.exponential(size_key, (n, 1)) + self.profile._sample(profile_key, n) - self.profile.shift
