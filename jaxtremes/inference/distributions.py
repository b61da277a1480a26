"""jaxtremes models inside NumPyro programs."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution, constraints

from jaxtremes.core.arrays import as_float
from jaxtremes.core.data import per_column
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.core.runtime.jax_settings import entry_point
from jaxtremes.core.types import PerColumn
from jaxtremes.margins.distributions import GPD, Univariate
from jaxtremes.models.base import DependenceModel
from jaxtremes.models.pareto.base import ParetoTails
from jaxtremes.models.pointwise import censored_log_rows
from jaxtremes.parameters.declared import Parametric


class ModelDistribution(Distribution):
    pytree_data_fields = ("model", "threshold")

    def __init__(self, model: Any, threshold: Array | None) -> None:
        self.model, self.threshold = model, threshold
        shapes = (model._batch_shape(), ()) if isinstance(model, Univariate) else ((), (model.dim,))
        super().__init__(*shapes, validate_args=False)

    @property
    def support(self) -> constraints.Constraint:
        if isinstance(self.model, Univariate):
            return constraints.positive if isinstance(self.model, GPD) else constraints.real
        positive = isinstance(self.model, DependenceModel | ParetoTails)
        return constraints.independent(constraints.positive, 1) if positive else constraints.real_vector

    @entry_point
    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.model.sample(key, math.prod(sample_shape)).reshape(self.shape(sample_shape))

    @entry_point
    def log_prob(self, value: Any) -> Array:
        if not hasattr(self.model, "log_prob"):
            raise ValueError(f"{type(self.model).__name__} can be sampled, but has no density to condition on")
        if self.threshold is None:
            return self.model.log_prob(value)
        x = as_float(value)
        if isinstance(self.model, Univariate):
            below = jnp.log(jnp.where(x <= self.threshold, self.model.cdf(self.threshold), 1))
            return jnp.where(x > self.threshold, self.model.log_prob(x), below)
        return _censored_log_prob(self.model, x.reshape(-1, self.model.dim), self.threshold).reshape(x.shape[:-1])


@compiled
def _censored_log_prob(model: DependenceModel, rows: Array, threshold: Array) -> Array:
    def margin(column: Array, value: Array) -> tuple[Array, Array]:
        return model._margin(column).level_and_log_density(value)

    exact = rows > threshold
    at = jnp.where(exact, rows, jnp.where(threshold > 0, threshold, 1))
    values = censored_log_rows(model, margin, at, exact, ~jnp.isnan(rows))
    return jnp.where(((rows <= threshold) & (threshold <= 0)).any(axis=1), -jnp.inf, values)


def as_distribution(model: Parametric, threshold: PerColumn | None = None) -> Distribution:
    """A model as a NumPyro distribution, for ``numpyro.sample``.

    With a ``threshold``, ``log_prob`` is each row's exact censored likelihood: a value at or below it counts only as
    such, and NaN is missing. That is for observed data, and not for the threshold limits.
    """
    if not isinstance(model, Parametric) or not hasattr(model, "sample"):
        raise TypeError(f"model must be an instance of a jaxtremes model; got {model!r}")
    if threshold is None:
        return ModelDistribution(model, None)
    if isinstance(model, Univariate):
        return ModelDistribution(model, as_float(threshold))
    if not isinstance(model, DependenceModel):
        raise ValueError(
            f"threshold does not apply to {type(model).__name__}; for a Pareto limit use full_log_likelihood"
        )
    model._check_density()
    return ModelDistribution(model, as_float(per_column(threshold, None, model.dim, "threshold")))
