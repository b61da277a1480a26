"""Quadrature rules. Nodes and weights are constants to differentiation: a derivative is the integral of one."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from jaxtyping import PyTree
from scipy import special

from jaxtremes.core.arrays import as_float, float_info
from jaxtremes.numerics.special import safe_log, softplus

# Of an even rule: the log of what its ends leave out, the steps from its outermost features to where it starts to
# widen, and the steps in which it then widens by a factor e.
_DROP, _MARGIN, _WIDENING = 15.0, 5.0, 2.0
_MAX_STEPS = 4096
# The shape that stands for 0.
LEAST_SHAPE = 1e-10


@cache
def gauss_legendre(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1)."""
    x, weights = np.polynomial.legendre.leggauss(nodes)
    return (x + 1) / 2, weights / 2


@cache
def sobol_points(count: int, dim: int) -> np.ndarray:
    """A fixed scrambled Sobol sample strictly inside the unit cube, even in float32."""
    from scipy.stats import qmc  # slow to import, and most programs never get here

    return qmc.Sobol(dim, bits=23, rng=0).random(count) + 2.0**-24


@cache
def sobol_normals(count: int, dim: int) -> np.ndarray:
    return special.ndtri(sobol_points(count, dim))


def graded_rule(centres: Array, widths: Array, lower: Array, upper: Array, nodes: int) -> tuple[Array, Array]:
    """Points and log weights on (lower, upper) for an integrand that changes within ``widths`` of ``centres``.

    Each side of each centre gets ``nodes`` Gauss–Legendre points in asinh(distance / width), so the cost hardly
    depends on how far apart the centres lie.
    """
    centres, widths, lower, upper = jax.lax.stop_gradient((centres, widths, lower, upper))
    order = jnp.argsort(centres)
    widths = jnp.broadcast_to(widths, centres.shape)[order]
    centres = jnp.clip(centres[order], lower, upper)
    widths = jnp.min(widths + jnp.abs(centres[:, None] - centres), axis=1)
    edges = jnp.concatenate([lower[None], (centres[1:] + centres[:-1]) / 2, upper[None]])
    reach = jnp.arcsinh(jnp.stack([edges[:-1] - centres, edges[1:] - centres]) / widths)[..., None]
    unit, weights = map(as_float, gauss_legendre(nodes))
    # One exp gives both, in a fifth of the time of XLA's sinh and cosh.
    growth = jnp.exp(reach * unit)
    sinh, cosh = (growth - 1 / growth) / 2, (growth + 1 / growth) / 2
    points = centres[:, None] + widths[:, None] * sinh
    return points.ravel(), safe_log(weights * jnp.abs(reach) * widths[:, None] * cosh).ravel()


def _reach(shape: Array, drop: float) -> Array:
    """How far left of its mode the log density of log Gamma(1 + shape) has fallen by at least ``drop``."""
    return drop / (1 + shape) + jnp.sqrt(2 * drop / (1 + shape)) * shape / (1 + shape) + 1 / (1 + shape)


def _reach_right(shape: Array, drop: float) -> Array:
    """The same on its right, where it falls doubly exponentially."""
    return jnp.log1p(drop / (1 + shape) + jnp.sqrt(2 * drop / (1 + shape)))


def gamma_rule(shape: Array, log_rates: Array, nodes: int) -> tuple[Array, Array]:
    """log V and log weights for E f(V), V ~ Gamma(shape ≥ 0), where f is built from exp(−V·(rate − 1)), rate ≥ 1."""
    width = 2 / jnp.sqrt(2 + shape)
    centres = jnp.log1p(shape) - jnp.append(log_rates, 0)
    lower = jax.lax.stop_gradient(centres.min() - _reach(shape, 28))
    upper = jnp.log(jnp.exp(centres.max()) + 7.5 * jnp.exp(centres.max() / 2) + 20)
    log_v, log_weights = graded_rule(centres, width, lower, upper, nodes)
    log_weights += safe_log(shape) + shape * log_v - jnp.exp(log_v)
    # f is constant below the rule, where a small shape keeps nearly all of its mass.
    log_weights = jnp.append(log_weights, shape * lower - jnp.exp(lower))
    return jnp.append(log_v, lower), log_weights - gammaln(shape + 1)


def beta_rule(index: Array, shape: Array, log_points: Array, nodes: int) -> tuple[Array, Array]:
    """log B and unnormalised log weights for E f(B), B ~ Beta(index, shape − index), in the variable logit B.

    f changes where B·t ≈ 1/shape for each t in exp(``log_points``), which for a large t is far out in B's lower tail.
    """
    rest = shape - index
    spread = jax.lax.rsqrt(1 + jnp.stack([index, rest]))
    centre = jnp.log1p(index) - jnp.log1p(rest)
    centres = centre - jnp.append(softplus(log_points + jnp.log(shape / (1 + rest))), 0)
    # logit B is the difference of two log Gamma variables.
    left, right = _reach(index, 20) + _reach_right(rest, 20), _reach(rest, 20) + _reach_right(index, 20)
    lower, upper = jax.lax.stop_gradient((centres.min() - left, centre + right))
    logit, log_weights = graded_rule(centres, 1.5 * jnp.linalg.norm(spread), lower, upper, nodes)
    # Beyond each end f is constant and the density exponential, however slowly it decays.
    logit = jnp.append(logit, jnp.stack([lower, upper]))
    log_weights = jnp.append(log_weights, -jnp.log(jnp.stack([index, rest])))
    log_b = -softplus(-logit)
    return log_b, log_weights + shape * log_b - rest * logit


class EvenRule(NamedTuple):
    """The trapezoid rule on the whole line, for many integrands at once.

    It takes ``length`` even steps from ``start``, and widens exponentially on both sides (Takahasi and Mori 1974). Its
    nodes are numbered from ``first`` to ``last``, so their count follows the parameters' values.
    """

    start: Array
    step: Array
    length: Array
    first: Array
    last: Array

    @classmethod
    def spanning(cls, low: Array, high: Array, step: Array, left: Array, right: Array) -> "EvenRule":
        """For features from ``low`` to ``high``, and tails that reach so far beyond them."""
        low, high, step, left, right = jax.lax.stop_gradient((low, high, step, left, right))
        step = jnp.maximum(step, (high - low) / _MAX_STEPS)
        length = (high - low) / step + 2 * _MARGIN
        beyond = _WIDENING * jnp.log(jnp.maximum(jnp.stack([left, right]) / step - _MARGIN, 1) / _WIDENING)
        ends = jnp.nan_to_num(jnp.ceil(beyond.at[1].add(length)), posinf=0).astype(jnp.int32)
        return cls(low - _MARGIN * step, step, length, -ends[0], ends[1])

    def node(self, number: Array) -> tuple[Array, Array]:
        """Its place, and its log weight up to a constant."""
        left, right = jnp.exp(-number / _WIDENING), jnp.exp((number - self.length) / _WIDENING)
        return self.start + self.step * (number + _WIDENING * (right - left)), jnp.log1p(left + right)


def _tail_reach(shape: Array) -> Array:
    """How far left of its mode the log density of log Gamma(shape) has fallen by ``_DROP``."""
    return _DROP / shape + jnp.sqrt(2 * _DROP / shape)


def even_gamma_rule(shape: Array, log_rate: Array, powers: int) -> EvenRule:
    """In log V, for Gamma densities with up to ``powers`` more than this shape, and rates from 1 to exp(log_rate)."""
    low, high = jnp.log1p(shape) - log_rate, jnp.log1p(shape + powers)
    step, left = 1.25 * jax.lax.rsqrt(shape + powers + 4), _tail_reach(shape) + jnp.log1p(1 / shape)
    return EvenRule.spanning(low, high, step, left, _reach_right(shape + powers, _DROP))


def even_beta_rule(index: Array, rest: Array, log_point: Array, powers: int) -> EvenRule:
    """In logit B, for B ~ Beta(index, rest) that scales up to ``powers`` points, whose sum is below exp(log_point)."""
    low = jnp.log((1 + index) / (1 + rest + powers)) - softplus(log_point + jnp.log((index + rest) / (1 + rest)))
    high = jnp.log((1 + index + powers) / (1 + rest))
    step = 1.3 * jnp.sqrt(1 / (index + powers + 3) + 1 / (rest + powers + 3))
    left, right = (_tail_reach(one) + _reach_right(other, _DROP) for one, other in ((index, rest), (rest, index)))
    return EvenRule.spanning(low, high, step, left, right)


def log_integrals(log_integrands: Callable[[PyTree, Array], Array], values: PyTree, rule: EvenRule) -> Array:
    """log ∫ exp(``log_integrands(values, x)``) dx (m,), up to one constant. It has reverse derivatives in ``values``.

    One node is taken at a time, which keeps the work in the cache.
    """
    return _log_integrals(jax.jit(log_integrands), values, rule)


def _at_node(function: Callable[[PyTree, Array], Array], values: PyTree, rule: EvenRule, number: Array) -> Array:
    x, log_weight = rule.node(as_float(number))
    return function(values, x) + log_weight


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _log_integrals(function: Callable[[PyTree, Array], Array], values: PyTree, rule: EvenRule) -> Array:
    def add(number: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        (top, total), term = sums, _at_node(function, values, rule, number)
        smaller = jnp.exp(-jnp.abs(term - top))
        return jnp.maximum(top, term), jnp.where(term > top, total * smaller + 1, total + smaller)

    zeros = jnp.zeros_like(jax.eval_shape(function, values, rule.start))
    top, total = jax.lax.fori_loop(rule.first, rule.last + 1, add, (zeros + float_info().min, zeros))
    return top + jnp.log(total)


def _forward(function: Callable[[PyTree, Array], Array], values: PyTree, rule: EvenRule) -> tuple[Array, PyTree]:
    found = _log_integrals(function, values, rule)
    return found, (values, rule, found)


def _backward(function: Callable[[PyTree, Array], Array], kept: PyTree, cotangent: Array) -> tuple[PyTree, None]:
    """JAX cannot reverse a loop of unknown length, so a second one adds up the nodes' derivatives."""
    values, rule, found = kept
    numbers, flags = eqx.partition(values, eqx.is_inexact_array)

    def add(number: Array, total: PyTree) -> PyTree:
        term, pullback = jax.vjp(lambda numbers: _at_node(function, eqx.combine(numbers, flags), rule, number), numbers)
        return jax.tree.map(jnp.add, total, pullback(cotangent * jnp.exp(term - found))[0])

    return jax.lax.fori_loop(rule.first, rule.last + 1, add, jax.tree.map(jnp.zeros_like, numbers)), None


_log_integrals.defvjp(_forward, _backward)
