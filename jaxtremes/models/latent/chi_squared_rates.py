"""A chi-squared model's rates, and B, given a row: a Markov chain for each row.

An exact cell has the density G·exp(−G·t). The exponential leaves the rates chi-squared, with another covariance, and
what remains of the likelihood is mild. So the chain moves in the variables from which that tilted law is simulated,
which also carries the rates along when B moves.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxtremes.core.arrays import select
from jaxtremes.models.latent.beta_scaled import BetaScaled
from jaxtremes.models.latent.chi_squared import ChiSquared
from jaxtremes.models.latent.conditional import Scaling, State
from jaxtremes.numerics.distributions.sampling import log_gamma
from jaxtremes.numerics.special import log_hit, safe_log, softplus

# The moves of each column of Bartlett's factor, or of each rate of a pair.
_SWEEPS = 80


class _Tilted(NamedTuple):
    """Each row's rates are those of the covariance ``root`` @ ``root``ᵀ, divided by exp(``log_loads``)."""

    root: Array
    log_loads: Array
    log_mass: Array


class _Chain(NamedTuple):
    """Bartlett's triangular factor (n, d, d), by the Gamma variables whose roots are its diagonal, and the normal ones
    below that; and what follows from them."""

    log_gammas: Array
    normals: Array
    logit: Array
    tilted: _Tilted
    log_rates: Array
    log_density: Array


def _log_noncentral(key: Array, shape: Array, means: Array) -> Array:
    """log Gamma(shape + N) for Poisson counts N. Past the first arrival, the others add one squared normal variable."""
    arrival_key, gamma_key, normal_key = jax.random.split(key, 3)
    left = means - jax.random.exponential(arrival_key, means.shape)
    central = log_gamma(gamma_key, shape + (left > 0) / 2)
    square = (jax.random.normal(normal_key, means.shape) + jnp.sqrt(2 * jnp.maximum(left, 0))) ** 2 / 2
    return jnp.where(left > 0, jnp.log(jnp.exp(central) + square), central)


class ChiSquaredRows:
    """Rows (n, d) as in ``conditional.Rows``. The factors are the base's rates themselves."""

    def __init__(self, model: ChiSquared | BetaScaled, log_t: Array, exact: Array, seen: Array) -> None:
        self.scaling, base = Scaling.of(model)
        self.shape, self.precision, self.dim = base.shape, jnp.linalg.inv(base.correlation), base.dim
        # A pair has a law at any shape, so its second rate is drawn from Kibble's mixture, given the first.
        self.shapes = base.shape - np.arange(1 if self.dim == 2 else self.dim) / 2
        self.log_t, self.exact, self.seen = log_t, exact, seen

    def log_rates(self, state: State) -> Array:
        return state.log_factors + self.scaling.log_values(state.logit)

    def _tilted(self, logit: Array) -> _Tilted:
        log_loads = jnp.where(self.exact, softplus(self.log_t + self.scaling.log_values(logit)), 0)
        units, identity = jnp.exp(-log_loads / 2), jnp.eye(self.dim)
        precision = units[:, :, None] * self.precision * units[:, None] - jnp.expm1(-log_loads)[:, None] * identity
        # In reversed order, which makes the root lower triangular.
        factor = jnp.linalg.cholesky(precision[:, ::-1, ::-1])
        root = solve_triangular(factor, identity + 0 * factor, lower=True).mT[:, ::-1, ::-1]
        log_size = 2 * jnp.log(jnp.diagonal(factor, axis1=1, axis2=2)) + log_loads
        return _Tilted(root, log_loads, -self.shape * log_size.sum(axis=1))

    def _chain(self, key: Array, log_gammas: Array, normals: Array, logit: Array, tilted: _Tilted) -> _Chain:
        used = self.shapes > 0
        if self.dim == 2:
            squares = tilted.root**2
            second = _log_noncentral(key, self.shape, squares[:, 1, 0] / squares[:, 1, 1] * jnp.exp(log_gammas[:, 0]))
            both = jnp.column_stack([log_gammas, second])
            log_rates = both + jnp.log(jnp.diagonal(squares, axis1=1, axis2=2))
        else:
            factor = jnp.tril(normals, -1) / np.sqrt(2) + jnp.exp(log_gammas / 2)[:, None] * jnp.eye(self.dim)
            log_rates = safe_log(((tilted.root @ (factor * used)) ** 2).sum(axis=2))
        log_rates -= tilted.log_loads
        hazards = log_rates + self.scaling.log_values(logit) + self.log_t
        cells = jnp.where(self.exact, hazards, jnp.where(self.seen, log_hit(hazards), 0)).sum(axis=1)
        gammas = jnp.where(used, self.shapes * log_gammas - jnp.exp(log_gammas), 0).sum(axis=1)
        log_density = cells + gammas + tilted.log_mass + self.scaling.log_density(logit)
        return _Chain(log_gammas, normals, logit, tilted, log_rates, log_density)

    def _move(self, chain: _Chain, numbered: tuple[Array, Array]) -> tuple[_Chain, None]:
        """A step of random length in one column of the factor, and half of the time in B."""
        keys, rows = jax.random.split(numbered[1], 6), len(chain.logit)
        columns = jnp.maximum((self.shapes > 0).sum(), 1)
        column, (length, with_beta) = numbered[0] % columns, jax.random.uniform(keys[0], (2, rows))
        shape, noise = self.shapes[column], jax.random.normal(keys[1], (self.dim + 1, rows))
        step = (8 + 8 / shape) ** length / 4 * jax.lax.rsqrt(1 + shape)
        # A turn towards new normal variables keeps their law, so they have no term in the density.
        angle = np.pi / 2 * 8 ** (length - 1)
        turned = chain.normals[:, :, column] * jnp.cos(angle)[:, None] + (noise[1:] * jnp.sin(angle)).T
        logit, tilted = chain.logit, chain.tilted
        if self.scaling.is_on:
            logit += (with_beta < 0.5) * self.scaling.step(keys[2], logit.shape)
            tilted = self._tilted(logit)
        moved = chain.log_gammas.at[:, column].add(step * noise[0]), chain.normals.at[:, :, column].set(turned)
        proposed = self._chain(keys[3], *moved, logit, tilted)
        kept = -jax.random.exponential(keys[4], (rows,)) < proposed.log_density - chain.log_density
        return jax.vmap(select)(kept, proposed, chain), None

    def draw(self, key: Array) -> State:
        """Each row's state after a fixed number of moves."""
        logit, keys = self.scaling.start(self.log_t, self.exact), jax.random.split(key, _SWEEPS * self.dim + 2)
        log_gammas = jnp.log1p(jnp.maximum(self.shapes, 0)) + jnp.zeros((len(logit), 1))
        normals = jax.random.normal(keys[-1], (len(logit), self.dim, self.dim))
        start = self._chain(keys[-2], log_gammas, normals, logit, self._tilted(logit))
        end = jax.lax.scan(self._move, start, (jnp.arange(len(keys) - 2), keys[:-2]))[0]
        return State(end.log_rates, end.logit)
