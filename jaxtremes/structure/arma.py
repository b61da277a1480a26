"""Transformed-linear ARMA processes (Mhatre and Cooley 2021)."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PRNGKeyArray
from scipy.optimize import least_squares

from jaxtremes.core.arrays import as_float, is_concrete
from jaxtremes.core.data import as_numbers, check_count
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.core.runtime.jax_settings import PublicModule, entry_point
from jaxtremes.core.types import Numbers, SeriesLike
from jaxtremes.numerics.special import log_expm1, softplus

# The steps after which a stationary process is taken to have forgotten its start.
_MEMORY = 2000
_TRIALS, _POLISHED = 256, 4


def _as_coefficients(values: Numbers) -> Array:
    return jnp.atleast_1d(as_float(as_numbers(values, "each of ar and ma")))


class ARMA(PublicModule):
    """X = t(Y), where Y_s = Σ φ_i Y_(s−i) + e_s + Σ θ_j e_(s−j), and e = t⁻¹(Z).

    ``ar`` holds the φ and ``ma`` the θ. t is the softplus function, and the Z are independent and 2-Fréchet.
    """

    ar: Float[Array, " p"] = eqx.field(converter=_as_coefficients, default=())
    ma: Float[Array, " q"] = eqx.field(converter=_as_coefficients, default=())

    def __check_init__(self) -> None:
        if (
            self.ar.ndim != 1
            or self.ma.ndim != 1
            or (is_concrete(self) and not np.isfinite([*self.ar, *self.ma]).all())
        ):
            raise ValueError("ar and ma must be lists of finite numbers")
        if is_concrete(self.ar) and (np.abs(np.roots(np.append(1, -np.asarray(self.ar)))) >= 1).any():
            raise ValueError(
                f"ar must give a stationary process, with every root outside the unit circle; got {self.ar}"
            )

    def _filter(self, noise: Array) -> Array:
        moving = jnp.convolve(noise, jnp.append(1, self.ma))[: len(noise)]

        def step(recent: Array, shock: Array) -> tuple[Array, Array]:
            value = shock + self.ar @ recent
            return jnp.append(value, recent)[:-1], value

        return jax.lax.scan(step, jnp.zeros(len(self.ar)), moving)[1]

    def weights(self, count: int) -> Float[Array, " count"]:
        """The first ``count`` weights ψ of Y_s = Σ ψ_j e_(s−j)."""
        check_count("count", count, 1)
        return compiled(ARMA._filter)(self, jnp.zeros(count).at[0].set(1))

    def tpdf(self, lags: int) -> Float[Array, " lags+1"]:
        """σ(h) = Σ ψ⁺_j ψ⁺_(j+h) / Σ (ψ⁺_j)² for h = 0, …, ``lags``: only positive weights carry extremes."""
        check_count("lags", lags, 0)
        positive = jnp.maximum(self.weights(_MEMORY + lags), 0)
        sums = positive[np.arange(lags + 1)[:, None] + np.arange(_MEMORY)] @ positive[:_MEMORY]
        return sums / sums[0]

    def sample(self, key: PRNGKeyArray, n: int) -> Float[Array, " n"]:
        """n steps, (n,)."""
        check_count("n", n, 0)
        noise = log_expm1(jnp.exp(jax.random.gumbel(key, (_MEMORY + n,)) / 2))
        return softplus(compiled(ARMA._filter)(self, noise)[_MEMORY:])


def checked_tpdf(tpdf: SeriesLike) -> Any:
    values = as_numbers(tpdf, "tpdf")
    if (
        values.ndim != 1
        or len(values) < 2
        or (is_concrete(values) and not (np.isfinite(values).all() and values[0] > 0))
    ):
        raise ValueError("tpdf must list finite values for the lags 0, 1, …, of which the first is positive")
    return values


def _from_partial(partial: Array) -> Array:
    """The stationary AR coefficients with these partial autocorrelations."""
    coefficients = partial[:0]
    for value in partial:
        coefficients = jnp.append(coefficients - value * coefficients[::-1], value)
    return coefficients


def _model(point: Array, ar: int) -> ARMA:
    return ARMA(_from_partial(point[:ar]), -_from_partial(point[ar:]))


@compiled
def _misfits(points: Array, ar: int, tpdf: Array) -> Array:
    return jax.vmap(lambda point: _model(point, ar).tpdf(len(tpdf) - 1) - tpdf / tpdf[0])(points)


@entry_point
def fit_arma(tpdf: SeriesLike, ar: int = 1, ma: int = 0) -> ARMA:
    """The stationary, invertible ARMA of these orders whose TPDF is closest to ``tpdf`` in least squares.

    A TPDF ignores negative weights, so it may leave negative coefficients undetermined.
    """
    values = as_float(checked_tpdf(tpdf))
    check_count("ar", ar, 0)
    check_count("ma", ma, 0)
    check_count("ar + ma", ar + ma, 1, len(values) - 1)
    # The misfit has kinks and flat parts, so the best of many trial points are each polished.
    trials = np.random.default_rng(0).uniform(-0.9, 0.9, (_TRIALS, ar + ma))
    trials[: _TRIALS // 2] *= np.linspace(0, 1, _TRIALS // 2)[:, None]
    costs = (np.asarray(_misfits(as_float(trials), ar, values)) ** 2).sum(axis=1)

    def misfit(point: np.ndarray) -> np.ndarray:
        return np.asarray(_misfits(as_float(point[None]), ar, values)[0])

    fits = [
        least_squares(misfit, trials[i], bounds=(-0.997, 0.997), diff_step=1e-4) for i in np.argsort(costs)[:_POLISHED]
    ]
    return _model(as_float(min(fits, key=lambda fit: fit.cost).x), ar)
