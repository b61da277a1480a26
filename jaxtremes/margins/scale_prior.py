"""A prior for a GEV's or GPD's scale in NumPyro, whose free coordinate never leaves the data outside the support."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution, constraints, transforms

from jaxtremes.core.arrays import as_float
from jaxtremes.core.data import as_numbers
from jaxtremes.core.runtime.jax_settings import entry_point
from jaxtremes.core.types import Data, Numbers


class _Feasible(constraints.greater_than):
    """The scales above the greatest of the data's ξ(μ − x). The ``least`` of those only smooths the way there."""

    def __init__(self, lower_bound: Array, least: Array) -> None:
        self.lower_bound, self.least = lower_bound, least

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self.lower_bound, self.least), (("lower_bound", "least"), {})


class _OntoFeasible(transforms.Transform):
    """(σ − greatest)(σ − least) = exp(2·free). The two change places at ξ = 0, so one alone would make a kink."""

    def __init__(self, scales: _Feasible) -> None:
        self.scales = scales

    @property
    def codomain(self) -> _Feasible:
        return self.scales

    def _radius(self, x: Array) -> tuple[Array, Array]:
        half = (self.scales.lower_bound - self.scales.least) / 2
        return half, jnp.hypot(half, jnp.exp(x))

    def __call__(self, x: Array) -> Array:
        return self.scales.lower_bound + jnp.exp(2 * x - jnp.log(sum(self._radius(x))))

    def _inverse(self, y: Array) -> Array:
        return (jnp.log(y - self.scales.lower_bound) + jnp.log(y - self.scales.least)) / 2

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: None = None) -> Array:
        return 2 * x - jnp.log(self._radius(x)[1])

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self.scales,), (("scales",), {})


transforms.biject_to.register(_Feasible, _OntoFeasible)


class _ScalePrior(Distribution):
    """It is not normalised again: the likelihood is 0 wherever the prior was cut."""

    pytree_data_fields = ("prior", "scales")

    def __init__(self, prior: Distribution, scales: _Feasible) -> None:
        self.prior, self.scales = prior, scales
        super().__init__(scales.lower_bound.shape, validate_args=False)

    @property
    def support(self) -> _Feasible:
        return self.scales

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.prior.expand(self.batch_shape).sample(key, sample_shape)

    def log_prob(self, value: Array) -> Array:
        return self.prior.log_prob(value)


@entry_point
def scale_prior(prior: Distribution, data: Data, *, shape: Numbers, loc: Numbers = 0.0) -> Distribution:
    """A prior for the scale of an observed GEV or GPD, with which NumPyro samples from its default start.

    The data lie inside the support only if σ > ξ(μ − x) for each x. This is the same prior, and gives the same
    posterior, but declares that bound. So a chain has no wall to hit, at which its steps would diverge.

    Args:
        prior: A NumPyro distribution on all positive numbers.
        data: The observations (n,), or (n, sites) for a scale at each site. NaN is missing.
        shape: The shape that was drawn, which broadcasts against the data.
        loc: The location likewise; for a GPD, the threshold unless the data are excesses.

    Returns:
        A distribution for ``numpyro.sample``. Its draws and its density are those of ``prior``.

    Example:
        >>> import numpyro.distributions as dist
        >>> jx.scale_prior(dist.LogNormal(1, 2), [96.0, 103.0, 120.0], loc=100.0, shape=-0.2).support.lower_bound
    """
    if not isinstance(prior, Distribution) or prior.support not in (constraints.positive, constraints.nonnegative):
        raise TypeError(f"prior must be a NumPyro distribution on all positive numbers, as LogNormal is; got {prior!r}")
    if (x := as_float(as_numbers(data, "data"))).ndim == 0:
        raise ValueError("data must hold the observations along its first axis; got one number")
    bounds = as_float(shape) * jnp.where(jnp.isnan(x), 0, as_float(loc) - x)
    return _ScalePrior(prior, _Feasible(bounds.max(axis=0, initial=0), bounds.min(axis=0, initial=0)))
