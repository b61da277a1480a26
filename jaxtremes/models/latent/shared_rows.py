"""The full likelihood of all of a table's rows at once, for one Gamma factor with or without Beta-scaling.

The rows share their thresholds. On one rule for all of them, what depends on a censored cell is worked out once a node.
Arrays are (d, m), so that every operation runs along the rows.
"""

import operator
from collections.abc import Iterable
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp
from jaxtyping import PyTree

from jaxtremes.core.arrays import as_float, bucket, by_precision, float_info
from jaxtremes.core.types import AnyArray
from jaxtremes.models.events import subsets
from jaxtremes.models.latent.beta_scaled import BetaScaled
from jaxtremes.models.latent.conditional import base_of
from jaxtremes.models.latent.convolution import softplus_and_shares
from jaxtremes.models.latent.one_factor import MAX_CLOSED_FORM_DIM, OneFactorGamma
from jaxtremes.numerics.quadrature import LEAST_SHAPE, even_beta_rule, even_gamma_rule, log_integrals
from jaxtremes.numerics.special import polynomial, safe_log, softplus, with_slope

# The rows with which every table starts: one with nothing seen, whose integral is a rule's mass, and one all censored.
_EMPTY, _CENSORED = 0, 1
# An exact cell's factor is this large only where the integrand has vanished. A hazard this large is a certainty.
_LARGEST_FACTOR, _CERTAIN = 1e4, 1e3
_SMALL = 0.02
_HIT_SERIES = (1, -1 / 2, 1 / 6, -1 / 24, 1 / 120, -1 / 720)


class Patterns(NamedTuple):
    """Which cells are ``exact``, and each censored one's number within its row, from 1; that of any other is 0."""

    exact: AnyArray
    censored: AnyArray


class DistinctRows(NamedTuple):
    """A table's distinct censored rows, with their ``counts``. ``rows`` holds where an exact cell's value is in the
    table, and n for the others."""

    rows: np.ndarray
    counts: np.ndarray
    patterns: Patterns

    @classmethod
    def of(cls, x: np.ndarray, thresholds: np.ndarray) -> "DistinctRows":
        (n, dim), seen, exact = x.shape, ~np.isnan(x), x > thresholds
        # Sorted by this code, the empty row comes first and the censored one second.
        code = np.where(exact, 3 + np.arange(n)[:, None], np.where(seen, 1, 2)) * seen.any(axis=1, keepdims=True)
        code, counts = np.unique(np.vstack([code, [[0] * dim, [1] * dim]]), axis=0, return_counts=True)
        counts[[_EMPTY, _CENSORED]] -= 1
        spare = bucket(len(code)) - len(code)
        code = np.pad(code.T, ((0, 0), (0, spare))).astype(np.int32)
        patterns = Patterns(code > 2, (code == 1).cumsum(axis=0, dtype=np.int32) * (code == 1))
        return cls(np.where(code > 2, code - 3, n), np.pad(counts, (0, spare)), patterns)


def has_one_factor(model: object) -> bool:
    return type(base_of(model)) is OneFactorGamma


@with_slope(lambda hazard, value: 1 - value)
def _hit(hazard: Array) -> Array:
    """1 − exp(−hazard), in a third of the time of XLA's expm1."""
    return jnp.where(hazard < _SMALL, hazard * polynomial(_HIT_SERIES, hazard), 1 - jnp.exp(-hazard))


def _total(rows: Iterable[Array]) -> Array:
    """XLA's own sum over a short leading axis is ten times slower."""
    return reduce(operator.add, rows)


def _rate(log_t: Array, exact: AnyArray) -> tuple[Array, Array]:
    """log(1 + Σ t) over each row's exact cells, and each one's share of that rate."""
    log_t = jnp.where(exact, log_t, -jnp.inf)
    top = jax.lax.stop_gradient(jnp.maximum(log_t.max(axis=0), 0))
    parts = jnp.exp(log_t - top)
    total = jnp.exp(-top) + parts.sum(axis=0)
    return top + jnp.log(total), parts * (1 / total)


class _CensoredCell(NamedTuple):
    """Its chances to be ``below`` and ``above``, for each k; and its threshold's ``share`` beside the rate's."""

    below: list[Array]
    above: list[Array]
    share: Array
    rest: Array

    @classmethod
    def of(cls, picks: AnyArray, log_u: Array, own_hazards: Array, common: Array, log_rate: Array) -> "_CensoredCell":
        """The cell of each row that is picked. Where none is, it is surely below."""
        log_u, hazard = (_total(jnp.where(picks, values[:, None], 0)) for values in (log_u, own_hazards))
        growth, share, rest = softplus_and_shares(log_u - log_rate)
        hazard = jnp.where(reduce(operator.or_, picks), hazard + common * growth, _CERTAIN)
        below, above = [_hit(hazard)], [jnp.exp(-hazard)]
        for _ in picks[1:]:
            below, above = [*below, below[-1] + above[-1] * share], [*above, above[-1] * rest]
        return cls([*below, jnp.ones(())], above, share, rest)


def _closed_form(common: Array, own: Array, log_t: Array, patterns: Patterns) -> Array:
    """Given its exact cells, a row's common factor is a mixture of Gamma(common + k) at the rate 1 + Σ t.

    Two censored cells are then both below with the product of their chances, plus a covariance. Nothing cancels.
    """
    dim, exact, log_u = len(own), patterns.exact, log_t[:, _CENSORED]
    (log_rate, shared), (growth, shares, _) = _rate(log_t, exact), softplus_and_shares(log_t)
    weights, zero, own_hazards = [jnp.ones(())], jnp.zeros(()), own * growth[:, _CENSORED]
    for keep, share in zip(jnp.where(exact, own[:, None] * shares, 1), shared, strict=True):
        raised = [weight * share * (common + k) for k, weight in enumerate(weights)]
        weights = [weight * keep + lower for weight, lower in zip([*weights, zero], [zero, *raised], strict=True)]
    cells = [_CensoredCell.of(patterns.censored == k, log_u, own_hazards, common, log_rate) for k in range(1, dim)]
    chances = cells[0].below
    if dim > 2:
        first, second = cells
        chances, both = list(map(operator.mul, chances, second.below)), first.share * second.share
        gap = first.rest + first.share * second.rest + float_info().tiny ** 0.25
        gain = common * jnp.log1p(both / gap)
        # Only rows with at most one exact cell have two censored ones.
        covariance = first.above[0] * second.above[0] * _hit(gain) * jnp.exp(jnp.minimum(gain, by_precision(40, 300)))
        joint = covariance + first.above[0] * second.above[0]
        chances[0] += covariance
        chances[1] += (covariance + joint * both / gap) * first.rest * second.rest
    hazard = common * log_rate + _total(jnp.where(exact, own[:, None] * growth, 0))
    value = safe_log(_total(map(operator.mul, weights, chances))) - hazard

    # The censored row is likely enough for inclusion–exclusion.
    masks = subsets(dim, "the full likelihood")[1:]
    hazards = common * softplus(logsumexp(jnp.where(masks, log_u, -jnp.inf), axis=1)) + as_float(masks) @ own_hazards
    censored = jnp.log(jnp.maximum(1 + as_float((-1) ** masks.sum(axis=1)) @ jnp.exp(-hazards), float_info().eps))
    return value.at[_CENSORED].set(censored)


@jax.custom_jvp
def _log_product(slopes: Array, intercepts: Array, w: Array) -> Array:
    """Σ_j log(slopes·w + intercepts), to be differentiated in the intercepts alone."""
    factors, most = slopes * w + intercepts, int(np.log(float_info().max) / np.log(_LARGEST_FACTOR))
    return _total(safe_log(factors[j : j + most].prod(axis=0)) for j in range(0, len(factors), most))


@_log_product.defjvp
def _log_product_jvp(primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    slopes, intercepts, w = primals
    return _log_product(*primals), (tangents[1] / (slopes * w + intercepts)).sum(axis=0)


class _Integrand(NamedTuple):
    """Given the common factor v, an exact cell has a density that is linear in v, times exp(−v·t).

    That is taken in w = v·(1 + Σ t)/(1 + common), and divided by its value at w = 1.
    """

    common: Array
    log_u: Array
    own_hazards: Array
    log_rate: Array
    intercepts: Array


def _log_integrands(values: tuple[_Integrand, Array, Array], log_v: Array) -> Array:
    (common, log_u, own_hazards, log_rate, intercepts), (slopes, censored) = (
        values[0],
        jax.lax.stop_gradient(values[1:]),
    )
    unit = jax.lax.stop_gradient(1 + common)
    w = jnp.exp(jnp.minimum(log_v + log_rate - jnp.log(unit), np.log(_LARGEST_FACTOR)))
    below = safe_log(_hit(jnp.exp(jnp.minimum(log_v + log_u, 40)) + own_hazards))
    return common * log_v - unit * w + below @ censored + _log_product(slopes, intercepts, jax.lax.stop_gradient(w))


def _by_quadrature(common: Array, own: Array, log_t: Array, patterns: Patterns) -> Array:
    exact, log_u, common, frozen = patterns.exact, log_t[:, _CENSORED], common + LEAST_SHAPE, jax.lax.stop_gradient
    (log_rate, shared), (growth, shares, _) = _rate(log_t, exact), softplus_and_shares(log_t)
    shared, change = frozen((1 + common) * shared), log_t - frozen(log_t)
    # ``change`` is 0. It moves the derivative of t out of the sum over the nodes.
    private = jnp.where(exact, own[:, None] * shares * (1 - change), 1) + float_info().tiny ** 0.5
    size = frozen(shared + private)
    integrand = _Integrand(common, log_u, own * softplus(log_u), log_rate, private / size)
    rule = even_gamma_rule(common, jnp.logaddexp(log_rate.max(), logsumexp(log_u)), len(own))
    found = log_integrals(_log_integrands, (integrand, shared / size, as_float(patterns.censored > 0)), rule)
    outside = jnp.where(exact, jnp.log(size) + change - own[:, None] * growth, 0).sum(axis=0)
    return found - found[_EMPTY] + outside


def _log_patterns(common: Array, own: Array, log_t: Array, patterns: Patterns) -> Array:
    """``OneFactorGamma._log_pattern`` of every row."""
    return (_closed_form if len(own) <= MAX_CLOSED_FORM_DIM else _by_quadrature)(common, own, log_t, patterns)


def _log_scaled_integrands(scaled: np.ndarray, values: PyTree, logit: Array) -> Array:
    index, rest, common, own, log_t, patterns = values
    log_b = -softplus(-logit)
    return (
        index * log_b - rest * softplus(logit) + _log_patterns(common, own, log_t + log_b * scaled[:, None], patterns)
    )


def _log_scaled_patterns(model: BetaScaled, log_t: Array, patterns: Patterns) -> Array:
    scaled, rest = model._scaled(), jnp.maximum(model._base_shape() - model.index, LEAST_SHAPE)
    rule = even_beta_rule(model.index, rest, logsumexp(log_t[scaled].max(axis=1)), int(scaled.sum()))
    base = base_of(model)
    values = model.index, rest, base.common, base._own(), log_t, patterns
    found = log_integrals(partial(_log_scaled_integrands, scaled), values, rule)
    return found - found[_EMPTY]


def log_censored_rows(model: OneFactorGamma | BetaScaled, levels: Array, patterns: Patterns) -> Array:
    """``_log_censored`` (m,) of the rows of a ``DistinctRows``, at their exponential levels."""
    shapes = model._shapes()[:, None]
    growth = levels * (1 / shapes)
    log_shares = safe_log(_hit(growth))
    if isinstance(model, BetaScaled):
        joint = _log_scaled_patterns(model, growth + log_shares, patterns)
    else:
        joint = _log_patterns(model.common, model._own(), growth + log_shares, patterns)
    return joint - jnp.where(patterns.exact, jnp.log(shapes) + log_shares - levels, 0).sum(axis=0)
