"""Beta-scaling by time step: the rates of step t are multiplied by B_t ~ Beta(α̃, α − α̃), independently over t."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import log_softmax, logsumexp
from jaxtyping import Float

from jaxtremes.core.arrays import as_float, float_info, map_in_chunks
from jaxtremes.models.latent.beta_scaled import LIKELIHOOD_NODES, PROBABILITY_NODES
from jaxtremes.models.latent.gamma import GammaPair, Point
from jaxtremes.models.spacetime.cylinders import Cylinders
from jaxtremes.numerics.quadrature import beta_rule, sobol_points

_SERIES_TERMS = 16
_FEATURES, _EVENT_NODES, _POINTS = 3, 16, 512
_CHUNK_CELLS = 2**18


class LaggedBetaPair(GammaPair):
    """Two rates that share a Gamma shape ``shared`` out of ``shape``, each scaled by a Beta variable of its own.

    Their Laplace transform is (1 + x)^−α̃ (1 + y)^−α̃ F(z), with z = xy/((1 + x)(1 + y)) and F(z) = E (1 − zW)^−shared
    for W = B₁B₂. That follows term by term from the series in z, and leaves one integral where there were two.
    """

    shared: Array
    shape: Array
    index: Array
    nodes: int = eqx.field(static=True, default=PROBABILITY_NODES)

    def _for_search(self) -> "LaggedBetaPair":
        return LaggedBetaPair(self.shared, self.shape, self.index, LIKELIHOOD_NODES)

    def shapes(self) -> tuple[Array, Array]:
        return self.index, self.index

    def _rule(self, log_gap: Array) -> tuple[Array, Array, Array]:
        """W, log(1 − W) and log weights for E[W f(W)], where f changes at 1 − W = exp(``log_gap``).

        With b = α − α̃, W has the density of a Beta(α̃, 2b) times ₂F₁(b, b; 2b; 1 − W). Gauss's quadratic
        transformation turns that into a series which is slow only at W → 0, where the factor W leaves no weight.
        """
        rest = self.shape - self.index
        log_v, log_weights = beta_rule(2 * rest, 2 * rest + self.index + 1, -log_gap[None], self.nodes)
        w = jnp.maximum(-jnp.expm1(log_v), float_info().tiny ** 0.25)
        root, orders = jnp.sqrt(w), as_float(np.arange(_SERIES_TERMS))
        powers = jnp.exp(2 * (orders[:, None] + 1) * (log_v - 2 * jnp.log1p(root)))
        series = 1 + jnp.cumprod((rest + orders) * (orders + 0.5) / ((rest + orders + 0.5) * (orders + 1))) @ powers
        log_weights += jnp.log(series) - 2 * rest * jnp.log1p(root)
        return w, log_v, log_softmax(log_weights) + 2 * jnp.log(self.index / self.shape)

    def _expansion(self, x: Point, y: Point) -> tuple[Array, Array, Array, Array]:
        """log F, log(1 − z), and the first two derivatives of F in units of F and of 1 − z."""
        log_gap = jnp.logaddexp(-x.log1p, x.log - x.log1p - y.log1p)
        w, log_v, log_weights = self._rule(log_gap)
        product = -jnp.expm1(log_gap) * w
        log_left = jnp.where(
            product < 0.5, jnp.log1p(-jnp.minimum(product, 0.5)), jnp.logaddexp(log_v, log_gap + jnp.log(w))
        )
        growth, ratios = -self.shared * log_left, jnp.exp(log_gap - log_left)
        largest = jax.lax.stop_gradient(jnp.maximum((log_weights + growth).max(), 0))
        terms = jnp.exp(log_weights + growth - largest)
        total = jnp.exp(-largest) - (terms * jnp.expm1(-growth) / w).sum()
        slope, bend = (terms * ratios).sum(), (self.shared + 1) * (terms * w * ratios**2).sum()
        return largest + jnp.log(total), log_gap, self.shared * slope / total, self.shared * bend / total

    def _pull(self, x: Point, y: Point, log_gap: Array) -> Array:
        """The derivative of z in the exponential level of x, over 1 − z."""
        return jnp.exp(y.log - y.log1p - x.log1p - log_gap) / self.index

    def log_transform(self, x: Point, y: Point) -> Array:
        return self._expansion(x, y)[0] - self.index * (x.log1p + y.log1p)

    def conditional(self, x: Point, y: Point) -> Array:
        log_f, log_gap, slope, _ = self._expansion(x, y)
        below = -jnp.expm1(log_f - self.index * y.log1p)
        return below + (1 - below) * slope * self._pull(x, y, log_gap)

    def log_copula(self, x: Point, y: Point) -> Array:
        log_f, log_gap, slope, bend = self._expansion(x, y)
        first, second = self._pull(x, y, log_gap), self._pull(y, x, log_gap)
        mixed = jnp.exp(-x.log1p - y.log1p - log_gap) / self.index**2
        return log_f + jnp.log1p(slope * (mixed - first - second) + bend * first * second)

    def swapped(self) -> "LaggedBetaPair":
        return self

    def limits(self) -> tuple[Array, Array]:
        excess = jnp.maximum(self.shared - 2 * (self.shape - self.index), 0)
        return jnp.zeros_like(excess), 1 / (2 - excess / self.index)


def step_rule(index: Array, shape: Array, log_t: Float[Array, " d"]) -> tuple[Array, Array]:
    """log B and log weights, which add up to 1, for an event of one step."""
    ranks = np.unique(np.linspace(0, len(log_t) - 1, _FEATURES).round().astype(int))
    log_b, log_weights = beta_rule(index, shape, jnp.sort(jax.lax.stop_gradient(log_t))[ranks], _EVENT_NODES)
    return log_b, log_softmax(log_weights)


def over_nodes(function: Callable[[Array], Array], nodes: Array, cells: int) -> Array:
    """The function at each node, in bounded memory if it holds so many ``cells`` at one."""
    return map_in_chunks(jax.checkpoint(function), nodes, _CHUNK_CELLS // cells)


def log_scaled_transform(sets: Cylinders, index: Array, shape: Array, log_t: Float[Array, "m d"]) -> Array:
    """The log Laplace transform of scaled rates, for steps that all have the same row of ``log_t``.

    Several steps need the product of one step's rule with itself. A fixed Sobol sample picks from it, by importance:
    half as if the steps' Gamma rates were independent, and half as if they were the same.
    """
    steps, log_sums = len(log_t), sets.log_sums(log_t)
    log_b, log_weights = step_rule(index, shape, log_t[0])
    alone = -shape * over_nodes(lambda shift: sets.in_one_step(log_sums[0] + shift), log_b, log_sums[0].size)
    if steps == 1:
        return logsumexp(log_weights + alone)
    powers = as_float([[1], [1 / steps]])
    proposals = jax.lax.stop_gradient(log_softmax(log_weights + powers * alone, axis=1))
    uniforms = as_float(sobol_points(2 * _POINTS, steps)).reshape(2, _POINTS, steps)
    picks = jax.vmap(jnp.searchsorted)(jnp.cumsum(jnp.exp(proposals), axis=1), uniforms).reshape(-1, steps)
    picks = jnp.minimum(picks, len(log_b) - 1)
    log_chances = logsumexp(proposals[:, picks].sum(axis=-1), axis=0) + np.log(_POINTS).item()
    found = over_nodes(lambda shift: sets.integral(log_sums + shift[:, None, None, None]), log_b[picks], log_sums.size)
    return logsumexp(log_weights[picks].sum(axis=1) - shape * found - log_chances)
