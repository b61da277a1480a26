"""A max-stable vector as the largest of a Poisson process of storms: exact draws, and joint probabilities.

Both need only a model's *profiles*: given one column a row, the logarithms (n, d) of storms that are conditioned
to be extreme in that column, relative to it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.nn import logsumexp
from jax.scipy.special import gammaln

from jaxtremes.core.arrays import as_float, float_info
from jaxtremes.numerics.quadrature import sobol_points
from jaxtremes.numerics.special import log_gammainc

CHAINS = 2**14
_NEGLIGIBLE = math.log(1e-5)


class _Walk(NamedTuple):
    key: Array
    log_z: Array
    column: Array
    arrival: Array


def sample_storms(key: Array, n: int, dim: int, profiles: Callable[[Array, Array], Array]) -> Array:
    """Log draws by extremal functions (Dombry, Engelke and Oesting 2016); ``profiles(key, columns)`` draws storms.

    Each row walks through the columns at its own pace, so all finish in about 2d rounds.
    """
    positions = jnp.arange(dim)

    def one_round(state: _Walk) -> _Walk:
        key, log_z, column, arrival = state
        key, wait_key, profile_key = jax.random.split(key, 3)
        waits = jax.random.exponential(wait_key, (n, dim)) + float_info().tiny
        arrivals = waits + jnp.where(positions == column[:, None], arrival[:, None], 0)
        # The first column from here on whose next storm is above its current maximum.
        open_columns = (positions >= column[:, None]) & (-jnp.log(arrivals) > log_z)
        column = jnp.where(open_columns.any(axis=1), jnp.argmax(open_columns, axis=1), dim)
        within = jnp.minimum(column, dim - 1)
        arrival = jnp.take_along_axis(arrivals, within[:, None], axis=1)[:, 0]
        storm = profiles(profile_key, within) - jnp.log(arrival)[:, None]
        new = (column < dim) & jnp.all((storm < log_z) | (positions >= column[:, None]), axis=1)
        return _Walk(key, jnp.where(new[:, None], jnp.maximum(log_z, storm), log_z), column, arrival)

    state = _Walk(key, jnp.full((n, dim), -jnp.inf), jnp.zeros(n, int), jnp.zeros(n))
    return jax.lax.while_loop(lambda state: (state.column < dim).any(), one_round, state).log_z


class _Chains(NamedTuple):
    """Simulated sequences of storms. ``clock`` holds Σe·c and Σe·c·rate, for waits e·c with e ~ Exp(1)."""

    uncovered: Array
    log_weight: Array
    clock: Array
    unit_clock: Array


class _Totals(NamedTuple):
    chains: _Chains
    log_total: Array
    log_pivotal: Array
    log_left: Array


def storm_log_event(
    log_x: Array,
    count: int,
    profiles: Callable[[Array, Array], tuple[Array, Any]],
    log_single: Array | None = None,
    samples: int = CHAINS,
) -> Array:
    """log P(at least ``count`` columns pass z = 1/x), by simulating storms that hit a column not yet passed.

    ``profiles(stream, columns)`` gives ``samples`` storms and their scores from a fixed sample. Each step adds the
    probability that its storm completes the event, with the storm's size and all waiting times integrated out, and
    goes on with a size that does not. Every term is positive, so the relative error does not grow as the event gets
    rarer. ``log_single`` replaces the simulated rate of storms that complete the event alone.

    The derivative is Russo's formula: the change in the completing rate, averaged over what is left uncovered.
    """
    dim = len(log_x)
    uniforms = as_float(sobol_points(samples, 3))
    pace = float(count)
    frozen = jax.lax.stop_gradient

    def advance(chains: _Chains, step: Array) -> tuple[_Chains, Array, Array, Array]:
        pick, size, wait = uniforms[shuffled_rows(2 * step + 1, samples)].T
        log_rates = jnp.where(chains.uncovered, log_x, -1e30)
        log_rate = logsumexp(log_rates, axis=1)
        # Where every column must be passed, picking evenly among them makes the weights exact under independence.
        shares = frozen(jax.nn.softmax(jnp.where(chains.uncovered, 0.0, -1e30) if count == dim else log_rates, axis=1))
        columns = (shares @ jnp.tri(dim).T < (1 - dim * float_info().eps) * pick[:, None]).sum(axis=1)
        storms, scores = profiles(2 * step, columns)
        log_hits = jax.nn.log_softmax(storms + log_rates, axis=1)
        if count == dim:
            log_finish = jnp.where(chains.uncovered, log_hits, 0).min(axis=1)
        else:
            needed = count - (~chains.uncovered).sum(axis=1)
            log_finish = jnp.take_along_axis(jnp.sort(log_hits, axis=1), (dim - needed)[:, None], axis=1)[:, 0]
        log_picked = log_x[columns] - jnp.log(jnp.take_along_axis(shares, columns[:, None], axis=1)[:, 0])
        log_completing = log_finish + log_picked + scores
        if log_single is not None:
            log_completing = jnp.where(step == 0, log_single, log_completing)

        log_rate, log_hits, log_finish = frozen((log_rate, log_hits, log_finish))
        rate, unit_wait, jumps = jnp.exp(log_rate), -jnp.log(wait), as_float(step + 1)
        stretch = 1 / (rate + pace)
        clock = chains.clock + unit_wait * stretch * jnp.stack([jnp.ones_like(rate), rate])
        unit_clock = chains.unit_clock + unit_wait
        mean_rate = jnp.maximum(clock[1] / clock[0], float_info().tiny ** 0.5)
        log_weight = chains.log_weight + jnp.log(stretch)
        base = log_weight + jumps * (jnp.log(unit_clock / clock[0]) - jnp.log(mean_rate))
        log_time_spent = base + log_gammainc(jumps, mean_rate)
        log_still_here = base + jumps * jnp.log(mean_rate) - mean_rate - gammaln(jumps)

        finish = jnp.minimum(jnp.exp(log_finish), 1)
        uncovered = chains.uncovered & (log_hits <= jnp.log(finish + size * (1 - finish))[:, None])
        uncovered = jnp.where((finish < 1 - 4 * float_info().eps)[:, None], uncovered, chains.uncovered)
        log_onward = frozen(log_picked) + jnp.log1p(-finish)
        following = _Chains(uncovered, log_weight + log_onward, clock, unit_clock)
        return (
            following,
            logsumexp(log_time_spent + frozen(log_completing)),
            logsumexp(jnp.maximum(log_still_here, -1e30) + log_completing),
            logsumexp(log_time_spent + log_onward),
        )

    @jax.checkpoint
    def one_step(state: _Totals, step: Array) -> tuple[_Totals, None]:
        def go_on() -> _Totals:
            chains, log_gain, log_pivotal, log_left = advance(state.chains, step)
            log_total = jnp.logaddexp(state.log_total, log_gain)
            return _Totals(chains, log_total, jnp.logaddexp(state.log_pivotal, log_pivotal), log_left)

        return jax.lax.cond(state.log_left > state.log_total + _NEGLIGIBLE, go_on, lambda: state), None

    zeros, never = jnp.zeros(samples), as_float(-1e30)
    chains = _Chains(jnp.ones((samples, dim), bool), zeros, jnp.zeros((2, samples)), zeros)
    (_, log_total, log_pivotal, _), _ = jax.lax.scan(
        one_step, _Totals(chains, never, never, zeros[0]), jnp.arange(6 * dim + 30)
    )
    slope = frozen(jnp.exp(log_pivotal - log_total)) * (log_pivotal - frozen(log_pivotal))
    return log_total - math.log(samples) + slope


def shuffled_rows(stream: Array, samples: int = CHAINS) -> Array:
    """A permutation of the fixed sample for each stream, so that its uses are nearly independent."""
    rows, half = jnp.arange(samples, dtype=jnp.uint32), samples.bit_length() // 2
    # Multiplying by an odd number and folding the high bits down are both bijections.
    for constant in jax.random.bits(jax.random.fold_in(jax.random.key(0), stream), (4, 2), jnp.uint32):
        rows = (rows * (constant[0] | 1) + constant[1]) % samples
        rows ^= rows >> half
    return rows
