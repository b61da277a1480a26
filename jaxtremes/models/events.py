"""Probabilities that at least r columns exceed their levels, or meet conditions in both directions."""

import math
from collections.abc import Callable
from itertools import combinations, product

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp

from jaxtremes.core.arrays import by_precision, map_in_chunks
from jaxtremes.core.data import check_count
from jaxtremes.numerics.special import log1mexp

MAX_SUBSET_DIM = 14
_IMPOSSIBLE = -1e30
# A difference is given only if its terms' errors are within this share of it.
TOLERATED_ERROR = 0.01


def required_count(event: str | int, dim: int) -> int:
    """How many columns must exceed for "all", "any" or a number."""
    if isinstance(event, str):
        if event not in ("all", "any"):
            raise ValueError(f'event must be "all", "any" or a number of columns; got {event!r}')
        return dim if event == "all" else 1
    check_count("event", event, 1, dim)
    return int(event)


def subsets(dim: int, what: str) -> np.ndarray:
    """Masks (2^d, d) of all subsets; row i holds the bits of i."""
    if dim > MAX_SUBSET_DIM:
        raise ValueError(
            f"{what} sums over all 2^d subsets of the columns for this model, which is limited to d = "
            f"{MAX_SUBSET_DIM}; got d = {dim}. Use fewer columns, or estimate it from sample()"
        )
    return (np.arange(2**dim)[:, None] >> np.arange(dim)) & 1 == 1


def _alternating_sum(terms: Array, weights: np.ndarray) -> tuple[Array, Array]:
    total = terms @ weights.astype(terms.dtype)
    reliable = total > by_precision(1e-3, 1e-7) * (jnp.abs(terms) @ np.abs(weights).astype(terms.dtype))
    return total, reliable


def at_least_from_survival(log_survival: Callable[[Array], Array], dim: int, count: int) -> Array:
    """log P(at least ``count`` exceed), from log P(all of a masked subset exceed), by inclusion–exclusion."""
    masks = subsets(dim, "this probability")
    masks = masks[masks.sum(axis=1) >= count]
    weights = np.array([(-1) ** (size - count) * math.comb(size - 1, count - 1) for size in masks.sum(axis=1)])
    terms = map_in_chunks(log_survival, jnp.asarray(masks), 256)
    return logsumexp(terms, b=weights.astype(terms.dtype))


def at_least_from_any(any_exceeds: Callable[[Array], Array], dim: int, count: int) -> tuple[Array, Array]:
    """P(at least ``count`` exceed), from P(any of a masked subset exceeds), and whether it survived cancellation."""
    masks = subsets(dim, "this probability")
    least = dim - count + 1
    masks = masks[masks.sum(axis=1) >= least]
    weights = np.array([(-1) ** (size - least) * math.comb(size - 1, least - 1) for size in masks.sum(axis=1)])
    return _alternating_sum(map_in_chunks(any_exceeds, jnp.asarray(masks), 256), weights)


def mixed_expansion(below: tuple[bool, ...], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Masks (m, d) and weights (m,) that make P(at least ``count`` conditions hold) a sum of P(all masked exceed)."""
    high, low = ([j for j, flag in enumerate(below) if flag == side] for side in (False, True))

    def weight(highs: int, lows: int) -> int:
        """Möbius inversion of whether the event holds when just i high columns and k low ones exceed."""
        return sum(
            (-1) ** (highs - i + lows - k) * math.comb(highs, i) * math.comb(lows, k)
            for i, k in product(range(highs + 1), range(lows + 1))
            if i + len(low) - k >= count
        )

    kinds = {sizes: w for sizes in product(range(len(high) + 1), range(len(low) + 1)) if (w := weight(*sizes))}
    if sum(math.comb(len(high), i) * math.comb(len(low), k) for i, k in kinds) > 2**MAX_SUBSET_DIM:
        raise ValueError(
            f'this event with "<" sums over more than 2^{MAX_SUBSET_DIM} subsets of its {len(below)} columns for this '
            "model. Use fewer columns, or estimate it from sample()"
        )
    terms = [
        (np.isin(np.arange(len(below)), first + second), w)
        for (i, k), w in kinds.items()
        for first, second in product(combinations(high, i), combinations(low, k))
    ]
    return np.array([mask for mask, _ in terms]), np.array([w for _, w in terms], float)


def log_signed_sum(log_terms: Array, weights: np.ndarray, errors: Array) -> Array:
    """log Σ weights·terms, or NaN where the terms' relative ``errors`` could have spoilt it."""
    largest = jax.lax.stop_gradient(log_terms.max())
    terms = jnp.exp(log_terms - largest) * weights.astype(log_terms.dtype)
    reliable = TOLERATED_ERROR * terms.sum() > jnp.abs(terms) @ errors
    return jnp.where(reliable, largest + jnp.log(jnp.where(reliable, terms.sum(), 1)), jnp.nan)


def log_crossings(log_rates: Array) -> Array:
    """Where the count of independent events with probabilities 1 − exp(−s·rate_j) rises: log s for each count.

    These are the mean order statistics of exponential times when the rates are equal, and 1/rate when far apart.
    """
    remaining = jax.lax.cumlogsumexp(jnp.sort(jax.lax.stop_gradient(log_rates)))[::-1]
    return jax.lax.cumlogsumexp(-remaining)


def independent_at_least(log_p: Array, count: int) -> Array:
    """log P(at least ``count`` of d independent events), from their log probabilities (d,), in O(d·count)."""
    if count == len(log_p):
        return log_p.sum()
    log_p = jnp.clip(log_p, _IMPOSSIBLE, -by_precision(1e-18, 1e-100))

    def add_event(at_least: Array, event: tuple[Array, Array]) -> tuple[Array, None]:
        one_fewer = jnp.concatenate([jnp.zeros(1), at_least[:-1]])
        return jnp.logaddexp(one_fewer + event[0], at_least + event[1]), None

    return jax.lax.scan(jax.checkpoint(add_event), jnp.full(count, _IMPOSSIBLE), (log_p, log1mexp(-log_p)))[0][-1]
