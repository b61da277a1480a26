"""Hamiltonian Monte Carlo that follows a normal approximation exactly (Shahbaba, Lan, Johnson and Neal 2014).

In that approximation's frame a path is a rotation, and a quarter turn gives an independent draw. Only what the
posterior has beyond it is integrated by steps, so a few gradients do even for a hundred parameters.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtremes.core.arrays import as_float, select
from jaxtremes.core.progress import progress_bar
from jaxtremes.core.runtime.compiling import compiled
from jaxtremes.core.types import AnyArray
from jaxtremes.inference.bayes.density import Density, Place, matrix_power, side_by_side
from jaxtremes.inference.bayes.samplers.base import Advance, Frame, Plan, first_point

_STRETCH = 25
_FIRST_KICKS, _MOST_KICKS = 5.0, 16.0
# This share of the paths has twice the kicks, which frees a chain from a narrow place.
_CAREFUL_SHARE = 0.25
# A path turns by between these angles: a little over a quarter, since a skewed posterior is wider than its frame.
_ANGLES = 0.5 * np.pi, 0.8 * np.pi
# A path diverges if its energy is this wrong even with this many times the kicks.
_DIVERGENT, _FINER = 1000.0, 8


class _State(NamedTuple):
    point: Any
    potential: Any
    slope: Any


class _Noise(NamedTuple):
    momentum: AnyArray
    angle: AnyArray
    kicks: AnyArray
    allowance: AnyArray


@compiled
def _paths(
    density: Density, frame: Frame, inverse: Array, state: _State, noise: _Noise, count: Array
) -> tuple[_State, Array]:
    """The state after each of ``count`` paths, and their errors of energy."""

    def path(state: _State, noise: _Noise) -> tuple[_State, Array]:
        turn = noise.angle / noise.kicks

        def step(_: Array, moving: tuple[_State, Array, Array]) -> tuple[_State, Array, Array]:
            state, w, momentum = moving
            momentum -= turn / 2 * (state.slope @ frame.root - w)
            w, momentum = w * jnp.cos(turn) + momentum * jnp.sin(turn), momentum * jnp.cos(turn) - w * jnp.sin(turn)
            point = frame.centre + frame.root @ w
            state = _State(point, *jax.value_and_grad(density.potential)(point))
            return state, w, momentum - turn / 2 * (state.slope @ frame.root - w)

        start = state, inverse @ (state.point - frame.centre), noise.momentum
        end, _, momentum = jax.lax.fori_loop(0, noise.kicks, step, start)
        error = end.potential - state.potential + (momentum @ momentum - noise.momentum @ noise.momentum) / 2
        error = jnp.where(jnp.isnan(error), jnp.inf, error)
        return select(error < noise.allowance, end, state), error

    def one(state: _State, numbered: tuple[Array, _Noise]) -> tuple[_State, tuple[_State, Array]]:
        found = jax.lax.cond(numbered[0] < count, path, lambda state, _: (state, as_float(0)), state, numbered[1])
        return found[0], found

    return jax.lax.scan(one, state, (jnp.arange(_STRETCH), noise))[1]


def _pick(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def _refitted(frame: Frame, points: np.ndarray, slopes: np.ndarray) -> Frame:
    """The normal law that is nearest in Fisher's divergence. For a normal posterior it has no sampling error, so
    few points do."""
    prior = len(frame.centre) / 4 * np.eye(len(frame.centre))
    w, pulls = (
        np.linalg.solve(frame.root, (points - points.mean(axis=0)).T),
        (slopes - slopes.mean(axis=0)) @ frame.root,
    )
    half = matrix_power(pulls.T @ pulls + prior, 0.5)
    spread = np.linalg.solve(half, np.linalg.solve(half, matrix_power(half @ (w @ w.T + prior) @ half, 0.5)).T)
    root = frame.root @ matrix_power(spread, 0.5)
    return Frame(points.mean(axis=0) - root @ (slopes.mean(axis=0) @ root), root)


@dataclass
class Split:
    """Each chain's ``states``. A path has about so many ``kicks``, of one gradient each."""

    density: Density
    frame: Frame
    rng: np.random.Generator
    states: list[_State]
    kicks: float = _FIRST_KICKS
    name = "split Hamiltonian Monte Carlo"
    most_thinning = 3

    @classmethod
    def warmed(cls, rng: np.random.Generator, density: Density, frame: Frame, plan: Plan) -> "Split | None":
        """The chains refit one frame together, so each needs a short warm-up. None if paths need too many kicks."""
        size = len(frame.centre)
        starts = [first_point(density, frame, w) for w in rng.standard_normal((plan.chains, size))]
        self = cls(density, frame, rng, [_State(frame.centre + frame.root @ w, *rest) for w, *rest in starts])
        total = max(plan.warmup // 3, -(-4 * size // plan.chains))
        lengths, points, slopes = [-(-total // part) for part in (16, 16, 8, 4, 4, 4)], [], []
        with progress_bar(plan.chains * sum(lengths), "step", plan.progress) as advance:
            for length in lengths:
                states, errors = self._walk(length, advance)
                points.append(states.point.reshape(-1, size))
                slopes.append(states.slope.reshape(-1, size))
                self.frame = _refitted(self.frame, *(np.vstack(seen[len(seen) // 3 :]) for seen in (points, slopes)))
                # The share of paths refused falls with the square of the kicks.
                refused = -np.expm1(-np.maximum(errors, 0)).mean()
                change = np.clip(np.sqrt(refused / (2 * (1 - plan.target_accept))), 0.7, 2)
                self.kicks = float(np.clip(self.kicks * change, 2, _MOST_KICKS))
        return self if self.kicks < _MOST_KICKS else None

    def _walk(self, steps: int, advance: Advance) -> tuple[_State, np.ndarray]:
        """States and errors, with leading axes (chains, steps)."""
        shape = len(self.states), -(-steps // _STRETCH), _STRETCH
        momenta = self.rng.standard_normal((*shape, len(self.frame.centre)))
        kicks = (self.kicks * (1 + (self.rng.random(shape) < _CAREFUL_SHARE)) + self.rng.random(shape)).astype(int)
        noise = _Noise(momenta, self.rng.uniform(*_ANGLES, shape), kicks, self.rng.standard_exponential(shape))
        inverse = np.linalg.inv(self.frame.root)

        def of_chain(chain: int, place: Place) -> tuple[_State, np.ndarray]:
            density, parts = place(self.density), []

            def paths(state: _State, noise: _Noise, count: int) -> tuple[_State, np.ndarray]:
                arrays = jax.tree.map(np.asarray, (self.frame, inverse, state, noise, count))
                return jax.tree.map(lambda leaf: np.array(leaf, float), _paths(density, *arrays))

            for number, done in enumerate(range(0, steps, _STRETCH)):
                count, own = min(_STRETCH, steps - done), _pick(noise, (chain, number))
                states, errors = paths(self.states[chain], own, count)
                for refused in np.flatnonzero(errors > _DIVERGENT):
                    again = _pick(own, np.full(_STRETCH, refused))
                    finer = paths(_pick(states, refused), again._replace(kicks=_FINER * again.kicks), 1)[1][0]
                    errors[refused] = max(finer, _DIVERGENT)
                self.states[chain] = _pick(states, -1)
                parts.append((states, errors))
                advance(count)
            return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:steps], *parts)

        return jax.tree.map(lambda *leaves: np.stack(leaves), *side_by_side(of_chain, len(self.states)))

    def run(self, steps: int, advance: Advance) -> np.ndarray | None:
        states, errors = self._walk(steps, advance)
        return None if (errors > _DIVERGENT).any() else states.point
