"""NUTS chains, side by side on the cores or devices at hand."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from jaxtremes.core.arrays import as_float, usable_devices
from jaxtremes.core.progress import progress_bar
from jaxtremes.core.runtime.compiling import compiled, compiled_with
from jaxtremes.core.runtime.threads import on_all_cores
from jaxtremes.inference.bayes.density import Density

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


def _start(density: Density, mode: np.ndarray, root: np.ndarray, key: Array) -> ParamInfo:
    """A draw from Laplace's approximation, pulled in until its density is about what that promises."""
    w, least = np.asarray(jax.random.normal(key, mode.shape), float), density.slope(mode)[0]
    while (found := density.slope(mode + root @ w))[0] > least + 3 * len(w) + 10:
        w = w / 2
    return ParamInfo(as_float(w), as_float(found[0]), as_float(found[1] @ root))


def run_chains(
    key: Array,
    density: Density,
    mode: np.ndarray,
    root: np.ndarray,
    tuning: Tuning,
    chains: int,
    draws: int,
    progress: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Draws (chains, draws, p), and which of them diverged."""
    total, devices, keys = tuning.warmup + draws, usable_devices(), jax.random.split(key, (chains, 2))

    def on_device(tree: Any, chain: int) -> Any:
        device = devices[chain % len(devices)]
        return jax.tree.map(lambda leaf: jax.device_put(leaf, device) if isinstance(leaf, Array) else leaf, tree)

    shared = density, as_float(mode), as_float(root), tuning
    states = [_first_state(_start(density, mode, root, pair[0]), tuning, pair[1]) for pair in keys]

    def run(chain: int) -> tuple[np.ndarray, np.ndarray]:
        (density, mode, root, _, state), parts = on_device((*shared, states[chain]), chain), []
        for done in range(0, total, _STRETCH):
            steps = min(_STRETCH, total - done)
            state, points, diverging = _advance(density, mode, root, tuning, state, np.array(steps))
            parts.append((np.asarray(points)[:steps], np.asarray(diverging)[:steps]))
            advance(steps)
        path, flags = map(np.concatenate, zip(*parts, strict=True))
        return path[tuning.warmup :], flags[tuning.warmup :]

    with progress_bar(chains * total, "step", progress) as advance:
        results = on_all_cores(run, range(chains), len(devices))
    return np.stack([points for points, _ in results]), np.stack([diverging for _, diverging in results])
