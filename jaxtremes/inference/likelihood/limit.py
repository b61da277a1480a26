"""The censored likelihood of a max-stable model's Pareto limit.

On standard Pareto margins y, a row with the exceedances S has the density −∂V/∂y_S at its values and the other
columns' thresholds u, and a row with none has the probability 1 − V(u). It needs no sum over partitions.
"""

import dataclasses
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxtremes.core.arrays import by_precision, float_info
from jaxtremes.models.maxstable.base import MaxStableModel
from jaxtremes.parameters.chart import Chart
from jaxtremes.parameters.declared import parameters


def _chart(model: MaxStableModel) -> Chart:
    return Chart.of(model, [declared.path for declared in parameters(model) if not declared.marginal])


class LimitCopula(eqx.Module):
    """A model as the vector of its distinct parameter values. Its other floats, such as coordinates and the mirror
    half of a matrix, are carried as bits, so that nothing is differentiated in them."""

    entries: Array
    bits: Any
    rest: Any
    search: bool = eqx.field(static=True, default=False)

    @classmethod
    def of(cls, model: Any) -> Self:
        floats, rest = eqx.partition(model, eqx.is_inexact_array)
        integer = jnp.dtype(f"int{float_info().bits}")
        bits = jax.tree.map(lambda leaf: jax.lax.bitcast_convert_type(jax.lax.stop_gradient(leaf), integer), floats)
        return cls(_chart(model).entries(model) if _chart(model).free else jnp.zeros(0), bits, rest)

    def _for_search(self) -> Self:
        return dataclasses.replace(self, search=True)

    def _model(self) -> MaxStableModel:
        floats = jax.tree.map(lambda leaf: jax.lax.bitcast_convert_type(leaf, self.entries.dtype), self.bits)
        model = eqx.combine(floats, self.rest)
        return _chart(model).fill(self.entries, model) if len(self.entries) else model

    def log_exceeding(self, levels: Array, exact: Array) -> Array:
        # Spare room has no exceedance, and needs only to be finite.
        exact = exact.at[0].set(exact[0] | ~exact.any())
        block = self._model()._log_block(levels, exact, jnp.ones_like(exact), self.search)
        return block + jnp.where(exact, levels, 0).sum()

    def log_below(self, levels: Array) -> Array:
        """log(1 − V), continued by a parabola where a start has too weak a dependence for such low thresholds."""
        model, floor = self._model(), by_precision(1e-4, 1e-7)
        left = 1 - (model._search_rate(-levels) if self.search else model._rate(-levels))
        short = jnp.minimum(left / floor - 1, 0)
        return jnp.log(jnp.maximum(left, floor)) + short - short**2 / 2


class ParetoLevel(eqx.Module):
    """A column of a Pareto limit, on its own scale: P(Y > y) = 1/(y·mass) from y = 1 on."""

    log_mass: Array

    def __call__(self, level: Array, value: Array) -> tuple[Array, Array]:
        return jnp.log(value) + self.log_mass, -2 * jnp.log(value) - self.log_mass
