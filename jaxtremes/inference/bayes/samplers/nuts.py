"""NumPyro's NUTS, which asks least of a posterior's shape, and costs most."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from jaxtremes.core.arrays import as_float
from jaxtremes.core.progress import progress_bar
from jaxtremes.core.runtime.compiling import compiled, compiled_with
from jaxtremes.inference.bayes.density import Density, Place, side_by_side
from jaxtremes.inference.bayes.samplers.base import Frame, Plan, first_point

NAME = "NUTS"
_STRETCH = 50
# Past this many parameters the warm-up is too short to improve on Laplace's correlations.
_MAX_DENSE_SIZE = 30


class Tuning(NamedTuple):
    warmup: int
    target_accept: float


class _Stretch(NamedTuple):
    """The sampler's state, and the steps that led to it."""

    state: Any
    points: Array
    diverging: Array


def _kernel(potential: Callable[[Array], Array], start: ParamInfo, tuning: Tuning, key: Array) -> tuple[Any, Any]:
    initial, advance = hmc(potential, algo="NUTS")
    options = {
        "step_size": 0.5,
        "target_accept_prob": tuning.target_accept,
        "dense_mass": len(start.z) <= _MAX_DENSE_SIZE,
    }
    return initial(start, tuning.warmup, rng_key=key, **options), advance


@compiled_with(brief=lambda *arguments: True)
def _first_state(start: ParamInfo, tuning: Tuning, key: Array) -> Any:
    return _kernel(jnp.sum, start, tuning, key)[0]


@compiled
def _advance(density: Density, mode: Array, root: Array, tuning: Tuning, state: Any, steps: Any) -> _Stretch:
    """Up to a stretch of steps, in coordinates in which Laplace's approximation is standard normal."""
    start = ParamInfo(state.z, state.potential_energy, state.z_grad)
    advance = _kernel(jax.jit(lambda w: density.potential(mode + root @ w)), start, tuning, state.rng_key)[1]

    def step(i: Array, stretch: _Stretch) -> _Stretch:
        state = advance(stretch.state)
        point = mode + root @ state.z
        return _Stretch(state, stretch.points.at[i].set(point), stretch.diverging.at[i].set(state.diverging))

    empty = _Stretch(state, jnp.zeros((_STRETCH, len(mode))), jnp.zeros(_STRETCH, bool))
    return jax.lax.fori_loop(0, steps, step, empty)


def run_chains(key: Array, density: Density, frame: Frame, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """Draws (chains, draws, p), and which of them diverged."""
    total, tuning = plan.warmup + plan.draws, Tuning(plan.warmup, plan.target_accept)
    mode, root = frame

    def first_state(place_key: Array, chain_key: Array) -> Any:
        w, potential, slope = first_point(density, frame, np.asarray(jax.random.normal(place_key, mode.shape), float))
        return _first_state(ParamInfo(as_float(w), as_float(potential), as_float(slope @ root)), tuning, chain_key)

    states = [first_state(*pair) for pair in jax.random.split(key, (plan.chains, 2))]

    def run(chain: int, place: Place) -> tuple[np.ndarray, np.ndarray]:
        (own, state), parts = place((density, states[chain])), []
        for done in range(0, total, _STRETCH):
            steps = min(_STRETCH, total - done)
            state, points, diverging = _advance(own, mode, root, tuning, state, np.array(steps))
            parts.append((np.asarray(points)[:steps], np.asarray(diverging)[:steps]))
            advance(steps)
        path, flags = map(np.concatenate, zip(*parts, strict=True))
        return path[plan.warmup :], flags[plan.warmup :]

    with progress_bar(plan.chains * total, "step", plan.progress) as advance:
        results = side_by_side(run, plan.chains)
    return np.stack([points for points, _ in results]), np.stack([diverging for _, diverging in results])
