"""Max-stable families whose storms have known densities and can be simulated."""

from functools import partial
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxtremes.models.events import subsets
from jaxtremes.models.maxstable.base import MaxStableModel
from jaxtremes.models.maxstable.storms import CHAINS, sample_storms, storm_log_event
from jaxtremes.numerics.derivatives import MAX_DERIVATIVE_DIM
from jaxtremes.numerics.special import log_hit, log_hit_rate


class StormModel(MaxStableModel):
    """A subclass gives ``_log_block`` and ``_log_profiles``, and has densities, draws and events in return."""

    _exact_fit_dim = 3
    # Up to here the exponent is accurate enough for inclusion–exclusion.
    _subset_dim: ClassVar[int] = 8

    @property
    def _chains(self) -> int:
        """Random storms are noisier than Sobol points, so there are more of them where they are cheap."""
        return CHAINS * (4 if self.dim <= 16 else 1)

    def _density_masks(self) -> Array:
        if self.dim > MAX_DERIVATIVE_DIM:
            raise ValueError(
                f"the max-stable density sums over all partitions of the columns, which is limited to d = "
                f"{MAX_DERIVATIVE_DIM}; got d = {self.dim}. Use the pairwise likelihood, or that of jx.Pareto(model)"
            )
        return subsets(self.dim, "the density")  # type: ignore[return-value]

    def _log_partials(self, z: Array) -> Array:
        block = partial(self._log_block, jnp.log(z), seen=jnp.ones(self.dim, bool))
        return jnp.append(0, jax.vmap(block)(self._density_masks()[1:]))

    def _log_intensity(self, z: Array) -> Array:
        everywhere = jnp.ones(self.dim, bool)
        return self._log_block(jnp.log(z), everywhere, everywhere) - jnp.log(z).sum()

    def _log_event(self, levels: Array, count: int) -> Array:
        if self.dim > self._subset_dim:
            return self._by_storms(levels, count)
        if count == 1:
            return super()._log_event(levels, count)
        value, reliable = self._by_inclusion_exclusion(levels, count)
        return jax.lax.cond(reliable, lambda: value, lambda: self._by_storms(levels, count))

    def _log_single(self, log_x: Array, count: int) -> Array | None:
        """The log rate of storms that alone pass ``count`` columns, where it is known better than by simulation."""
        return None

    def _by_storms(self, levels: Array, count: int) -> Array:
        log_x = log_hit_rate(levels)
        if count == 1:
            return log_hit(log_x.max() + jnp.log(self._rate(log_x - log_x.max())))

        def profiles(stream: Array, columns: Array) -> tuple[Array, Array]:
            return self._log_profiles(jax.random.fold_in(jax.random.key(1), stream), columns)

        return storm_log_event(log_x, count, profiles, self._log_single(log_x, count), self._chains)

    def _log_frechet(self, key: Array, n: int) -> Array:
        return sample_storms(key, n, self.dim, lambda key, columns: self._log_profiles(key, columns)[0])
