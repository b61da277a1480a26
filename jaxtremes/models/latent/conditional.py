"""The latent Gamma factors, and B, given a row: a Markov chain for each row, all run side by side.

A sweep imputes the censored values and gives each column to one of its factors, which makes the factors Gamma. Small
shapes spread a factor over hundreds of e-folds, which that alone would cross slowly, so each factor is also proposed
afresh with the censored values integrated out.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp

from jaxtremes.core.arrays import as_float, select
from jaxtremes.models.latent.base import LOG_ZERO
from jaxtremes.models.latent.beta_scaled import BetaScaled
from jaxtremes.numerics.distributions.sampling import log_gamma
from jaxtremes.numerics.special import log_hit, softplus

_SWEEPS, _BETA_MOVES = 40, 4


class State(NamedTuple):
    """log V (n, m) at unit scale, and logit B (n,)."""

    log_factors: Array
    logit: Array


def base_of(model: object) -> Any:
    return model.base if isinstance(model, BetaScaled) else model


class Scaling(NamedTuple):
    """B ~ Beta(``index``, ``rest``) in the ``scaled`` columns, of which a plain model has none."""

    scaled: np.ndarray
    index: Any = 1.0
    rest: Any = 1.0

    @classmethod
    def of(cls, model: Any) -> tuple["Scaling", Any]:
        """With the model that it scales."""
        if isinstance(model, BetaScaled):
            return cls(model._scaled(), model.index, model._base_shape() - model.index), model.base
        return cls(np.zeros(model.dim, bool)), model

    @property
    def is_on(self) -> bool:
        return bool(self.scaled.any())

    def log_values(self, logit: Array) -> Array:
        return -softplus(-logit)[:, None] * self.scaled

    def log_density(self, logit: Array) -> Array:
        return -self.index * softplus(-logit) - self.rest * softplus(logit)

    def start(self, log_t: Array, exact: Array) -> Array:
        return as_float(-jnp.where(exact & self.scaled, log_t, 0).max(axis=1))

    def step(self, key: Array, shape: tuple[int, ...]) -> Array:
        """Of logit B, with any length from 1/2 to 4/index."""
        step_key, length_key = jax.random.split(key)
        return jax.random.normal(step_key, shape) * (8 + 8 / self.index) ** jax.random.uniform(length_key, shape) / 2


class Rows:
    """Rows (n, d) of a model, as log t at the value where ``exact`` and at the threshold where only ``seen``."""

    def __init__(self, model: Any, log_t: Array, exact: Array, seen: Array) -> None:
        self.scaling, base = Scaling.of(model)
        self.shapes, self.loadings = base._factors()
        self.log_t, self.exact, self.seen = log_t, exact, seen

    def log_rates(self, state: State) -> Array:
        """log of each column's rate, B·G_j or G_j."""
        return logsumexp(state.log_factors[:, None], axis=2, where=self.loadings) + self.scaling.log_values(state.logit)

    def _log_censored(self, state: State) -> Array:
        return jnp.where(self.seen & ~self.exact, log_hit(self.log_rates(state) + self.log_t), 0).sum(axis=1)

    def _log_density(self, state: State) -> Array:
        hazards = self.log_rates(state) + self.log_t
        prior = (self.shapes * state.log_factors - jnp.exp(state.log_factors)).sum(axis=1)
        prior += self.scaling.log_density(state.logit)
        return prior + jnp.where(self.exact, hazards - jnp.exp(hazards), 0).sum(axis=1) + self._log_censored(state)

    def _log_loads(self, state: State, log_t: Array, counted: Array) -> Array:
        """Each factor's log rate given these columns."""
        loads = (log_t + self.scaling.log_values(state.logit))[:, :, None]
        return softplus(logsumexp(jnp.where(counted[:, :, None] & self.loadings, loads, LOG_ZERO), axis=1))

    def _gammas(self, key: Array, owners: Array, counted: Array, log_loads: Array) -> Array:
        counts = (jax.nn.one_hot(owners, len(self.shapes)) * counted[:, :, None]).sum(axis=1)
        return jnp.maximum(log_gamma(key, self.shapes + counts) - log_loads, 10 * LOG_ZERO)

    def _reassign(self, key: Array, owners: Array, log_loads: Array) -> Array:
        """One column at a time, with the factors integrated out."""
        members = jax.nn.one_hot(owners, len(self.shapes)) * self.seen[:, :, None]

        def move(counts: Array, column: tuple[Array, ...]) -> tuple[Array, Array]:
            key, own, loading, seen = column
            owner = jax.random.categorical(
                key, jnp.where(loading, jnp.log(self.shapes + (counts - own)) - log_loads, -jnp.inf)
            )
            return counts - own + jax.nn.one_hot(owner, len(self.shapes)) * seen[:, None], owner

        columns = (
            jax.random.split(key, len(self.loadings)),
            members.swapaxes(0, 1),
            jnp.asarray(self.loadings),
            self.seen.T,
        )
        return jax.lax.scan(move, members.sum(axis=1), columns)[1].T

    @staticmethod
    def _keep(key: Array, log_ratio: Array, proposed: State, state: State) -> State:
        kept = -jax.random.exponential(key, log_ratio.shape) < log_ratio
        return State(
            select(kept[:, None], proposed.log_factors, state.log_factors), select(kept, proposed.logit, state.logit)
        )

    def _move_beta(self, state: State, key: Array) -> tuple[State, None]:
        """A step of B, alone or with the factors moving the other way."""
        step_key, kind_key, keep_key = jax.random.split(key, 3)
        logit = state.logit + self.scaling.step(step_key, state.logit.shape)
        shift = jax.random.bernoulli(kind_key, shape=logit.shape) * (softplus(-logit) - softplus(-state.logit))
        proposed = State(state.log_factors + shift[:, None], logit)
        return self._keep(keep_key, self._log_density(proposed) - self._log_density(state), proposed, state), None

    def _sweep(self, state: State, key: Array) -> tuple[State, None]:
        keys = jax.random.split(key, 7)
        hazards, share = (
            jnp.minimum(self.log_rates(state) + self.log_t, 30),
            1 - jax.random.uniform(keys[0], self.log_t.shape),
        )
        below = jnp.log(-jnp.log1p(share * jnp.expm1(-jnp.exp(hazards)) * (1 - 1e-7))) - self.log_rates(state)
        log_t = jnp.where(self.exact, self.log_t, jnp.where(hazards < -15, self.log_t + jnp.log(share), below))
        owners = jax.random.categorical(keys[1], jnp.where(self.loadings, state.log_factors[:, None], -jnp.inf))
        log_loads = self._log_loads(state, log_t, self.seen)
        owners = self._reassign(keys[2], owners, log_loads)
        state = state._replace(log_factors=self._gammas(keys[3], owners, self.seen, log_loads))
        fresh = self._gammas(keys[4], owners, self.exact, self._log_loads(state, self.log_t, self.exact))

        def refresh(state: State, factor: tuple[Array, Array]) -> tuple[State, None]:
            proposed = state._replace(log_factors=state.log_factors.at[:, factor[1]].set(fresh[:, factor[1]]))
            return self._keep(
                factor[0], self._log_censored(proposed) - self._log_censored(state), proposed, state
            ), None

        state = jax.lax.scan(
            refresh, state, (jax.random.split(keys[5], len(self.shapes)), jnp.arange(len(self.shapes)))
        )[0]
        if self.scaling.is_on:
            state = jax.lax.scan(self._move_beta, state, jax.random.split(keys[6], _BETA_MOVES))[0]
        return state, None

    def draw(self, key: Array) -> State:
        """Each row's state after a fixed number of sweeps."""
        logit = self.scaling.start(self.log_t, self.exact)
        start = State(jnp.where(self.shapes > 0, 0.0, 10 * LOG_ZERO) + jnp.zeros((len(logit), 1)), logit)
        return jax.lax.scan(self._sweep, start, jax.random.split(key, _SWEEPS))[0]
