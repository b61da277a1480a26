"""The probability that at least r entries of a normal vector pass their limits, however rare, in any dimension."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from jaxtremes.core.arrays import as_float, by_precision, float_info
from jaxtremes.numerics.distributions.gaussian import elliptical_log_cdf
from jaxtremes.numerics.implicit import moving_with
from jaxtremes.numerics.linalg import psd_sqrt
from jaxtremes.numerics.quadrature import sobol_normals
from jaxtremes.numerics.special import largest, log_ndtr, mills, safe_log

_FAR = 70.0
_LEAST_COMPONENTS = 32
_ROUNDS, _DAMPING = 12, 0.6
# The least own variance with which the proposal and the gradient are worked out.
_BLUR = 0.01
# A proposal takes this share of the curvature, since one that is too narrow is far worse than one too wide.
_CAUTION = 0.7


def normal_log_at_least(
    limits: Float[Array, "m d"], correlation: Float[Array, "d d"], count: int, points: int
) -> Float[Array, " m"]:
    """log P(Z_j > limit_j for at least ``count`` columns), for each row of limits.

    ``points``, a power of 2, measures the work for a row. The rows are meant to be averaged: where it is free to do
    so, each gets Sobol points of its own.
    """
    rows, dim = limits.shape
    limits = jnp.clip(limits, -_FAR, _FAR)
    if count == dim:
        return jax.lax.map(lambda limit: elliptical_log_cdf(-limit, correlation, None, points), limits)
    if (count, dim) == (2, 3):
        return jax.lax.map(lambda limit: _log_two_of_three(limit, correlation), limits)
    points *= 8 if count > 1 else 4 if dim <= 8 else 1
    normals = as_float(sobol_normals(points << (rows - 1).bit_length(), dim)[: rows * points]).reshape(rows, -1, dim)
    estimate = _log_any if count == 1 else _log_several
    return jax.lax.map(jax.checkpoint(lambda row: estimate(row[0], correlation, count, row[1])), (limits, normals))


def _log_two_of_three(limit: Array, correlation: Array) -> Array:
    pairs = jnp.array([[0, 1], [0, 2], [1, 2]])
    both = jax.vmap(lambda pair: elliptical_log_cdf(-limit[pair], correlation[pair][:, pair]))(pairs)
    return logsumexp(jnp.append(both, elliptical_log_cdf(-limit, correlation)), b=as_float([1, 1, 1, -2]))


def _log_any(limit: Array, correlation: Array, count: int, normals: Array) -> Array:
    """The sum over columns of the chance to pass, and by more than any other. Given what the column leaves
    unexplained in the others, that is one normal tail."""
    identity = jnp.eye(len(limit))
    z = jnp.linalg.cholesky(correlation + by_precision(1e-5, 1e-10) * identity) @ normals.T

    @jax.checkpoint
    def leading(j: Array) -> Array:
        rho = correlation[j, :, None]
        overtaking = (z - rho * z[j] + limit[j] - limit[:, None]) / jnp.maximum(1 - rho, float_info().eps)
        bound = largest(jnp.where(identity[j, :, None] > 0, limit[j], overtaking), 0)
        return logsumexp(log_ndtr(-jnp.minimum(bound, 2 * _FAR)))

    return logsumexp(jax.lax.map(leading, jnp.arange(len(limit)))) - math.log(len(normals))


class _Proposal(NamedTuple):
    """K normal laws for the standard vector u behind w = loadings·u. Over u's own density, each has the density
    exp(shift·w − precision·w²/2 + constant). ``root`` (K, d, d) turns rows of standard normals into its deviations."""

    mean: Array
    root: Array
    shift: Array
    precision: Array
    constant: Array

    def log_ratio(self, w: Array) -> Array:
        """Of their equal mixture, at w (d, n)."""
        terms = self.shift @ w - self.precision @ w**2 / 2 + self.constant[:, None]
        return logsumexp(terms, axis=0) - math.log(len(terms))


class _Approximation(NamedTuple):
    """With the mean and variance of each entry of w."""

    proposal: _Proposal
    centre: Array
    variance: Array


def _log_several(limit: Array, correlation: Array, count: int, normals: Array) -> Array:
    """Split Z into a shared part w and independent parts that are as large as may be. Given w the count's law is
    exact, and w is drawn from a mixture of normal laws, one for each way in which the event is likely to happen."""
    dim, frozen = len(limit), jax.lax.stop_gradient(correlation)
    own = _own_variances(frozen)
    blur = jnp.maximum(_BLUR - own, 0)
    values, axes = (part[..., ::-1] for part in jnp.linalg.eigh(frozen - jnp.diag(own)))
    loadings = axes * jnp.sqrt(jnp.maximum(values, 0))
    proposal = _propose(jax.lax.stop_gradient(limit), frozen, loadings, own + 2 * blur, count)
    # Near a singular matrix the count is a step function of w, so the gradient is that of a slightly blurred vector.
    blurred = psd_sqrt(correlation + jnp.diag(blur - own)) @ axes

    @jax.checkpoint
    def of_component(inputs: tuple[Array, Array, Array]) -> Array:
        mean, root, normals = inputs
        u = (mean + normals @ root).T
        w = loadings @ u
        chances = _log_chance(w, limit, own, count), _log_chance(blurred @ u, limit, own + blur, count)
        return logsumexp(jnp.stack(chances) - proposal.log_ratio(w), axis=1)

    size = len(proposal.mean)
    parts = jax.lax.map(of_component, (proposal.mean, proposal.root, normals.reshape(size, -1, dim)))
    exact, smooth = logsumexp(parts, axis=0) - math.log(len(normals))
    return moving_with(smooth, exact)


def _own_variances(correlation: Array) -> Array:
    """In proportion to each column's variance given the others, and nearly as large as leaves a covariance."""
    given = 1 / jnp.diagonal(jnp.linalg.inv(correlation + by_precision(1e-4, 1e-9) * jnp.eye(len(correlation))))
    smallest = jnp.linalg.eigvalsh(correlation * jax.lax.rsqrt(given[:, None] * given))[0]
    return jnp.maximum(0.98 * smallest * given, float_info().eps)


def _log_chance(w: Array, limit: Array, own: Array, count: int) -> Array:
    """log P(at least ``count`` pass | w), for w (d, n). Sums of positive terms, some forty times faster than logs."""
    chances = jax.lax.erfc((limit[:, None] - w) * jax.lax.rsqrt(2 * own[:, None])) / 2

    def add_column(at_least: Array, chance: Array) -> tuple[Array, None]:
        one_fewer = jnp.concatenate([jnp.ones_like(at_least[:1]), at_least[:-1]])
        return at_least + chance * (one_fewer - at_least), None

    return safe_log(jax.lax.scan(add_column, jnp.zeros((count, w.shape[1])), chances)[0][-1])


def _shares(scores: Array, count: int) -> Array:
    """Each column's chance to be among those that pass: the odds of Φ(scores) (K, d), raised alike until ``count``
    are expected."""
    scores = jnp.clip(scores, -30, 30)
    odds = log_ndtr(scores) - log_ndtr(-scores)

    def halve(step: Array, lift: Array) -> Array:
        trial = lift + 512 * 0.5**step
        return jnp.where(jax.nn.sigmoid(odds + trial).sum(axis=1, keepdims=True) < count, trial, lift)

    return jax.nn.sigmoid(odds + jax.lax.fori_loop(0, 15, halve, jnp.zeros((len(odds), 1))))


def _propose(limit: Array, correlation: Array, loadings: Array, own: Array, count: int) -> _Proposal:
    """Expectation propagation (Minka 2001) from a start at each column, while the passing columns are chosen anew."""
    dim = len(limit)
    size, identity = max(_LEAST_COMPONENTS, 1 << (dim - 1).bit_length()), jnp.eye(dim)

    def law(shift: Array, precision: Array) -> _Approximation:
        factor = jnp.linalg.cholesky(identity + (loadings.T * precision) @ loadings, symmetrize_input=False)
        root = solve_triangular(factor, identity, lower=True)
        spread = root @ loadings.T
        pull = spread @ shift
        constant = jnp.log(jnp.diagonal(factor)).sum() - pull @ pull / 2
        return _Approximation(
            _Proposal(pull @ root, root, shift, precision, constant), pull @ spread, (spread**2).sum(axis=0)
        )

    def refine(step: Array, state: _Approximation) -> _Approximation:
        old, centre, variance = state
        # Each entry's law without its own site.
        left = jnp.maximum(1 - old.precision * variance, 1e-4)
        mean, variance = (centre - variance * old.shift) / left, variance / left
        spread = jnp.sqrt(variance + own)
        scores = (mean - limit) / spread
        share = _shares(scores, count)
        up, down = mills(jnp.stack([scores, -scores]))
        slope = (share * up - (1 - share) * down) / spread
        bend = jnp.clip(share * up * (up + scores) + (1 - share) * down * (down - scores), 0, 1) / spread**2
        precision = bend / (1 - bend * variance)
        shift = slope + precision * (mean + slope * variance)
        precision, shift = (a + _DAMPING * (b - a) for a, b in ((old.precision, precision), (old.shift, shift)))
        # The last round keeps the mean, and widens the law by the doubt about which columns pass.
        doubt = share * (1 - share) * ((up + down) / spread) ** 2
        wide = _CAUTION * old.precision * jnp.clip(1 - doubt / (bend + 1e-12), 0, 1)
        last = step == _ROUNDS
        shift = jnp.where(last, old.shift + (wide - old.precision) * centre, shift)
        return jax.vmap(law)(shift, jnp.where(last, wide, precision))

    rho, zeros = correlation[np.arange(size) % dim], jnp.zeros((size, dim))
    height = jnp.maximum(limit, 0)[np.arange(size) % dim, None] + 0.5
    scatter = as_float(sobol_normals(size, dim) * np.where(np.arange(size) < dim, 0.5, 1)[:, None]) @ loadings.T
    blank = _Proposal(zeros, jnp.zeros((size, dim, dim)), zeros, zeros, zeros[:, 0])
    start = _Approximation(blank, rho * height + scatter, 1.05 - rho**2)
    found, centres, _ = jax.lax.fori_loop(0, _ROUNDS + 1, refine, start)

    # Each component is kept, and copies are added in proportion to its worth.
    worth = _log_chance(centres.T, limit, own + 0.05, count) - found.log_ratio(centres.T)
    copied = (jnp.cumsum(jax.nn.softmax(worth)) < as_float(np.arange(size)[:, None] + 0.5) / size).sum(axis=1)
    return jax.tree.map(lambda leaf: jnp.concatenate([leaf, leaf[copied]]), found)
