"""Metropolis–Hastings with independent proposals from a mixture that was fitted to the posterior (Tierney 1994).

A step costs one value of the density and no gradient, and all steps can be evaluated side by side.
"""

from dataclasses import dataclass

import numpy as np

from jaxtremes.core.progress import progress_bar
from jaxtremes.inference.bayes.density import Density
from jaxtremes.inference.bayes.samplers.base import Advance, Frame, Plan
from jaxtremes.inference.bayes.samplers.mixture import Mixture, effective_count

_MAX_SIZE, _MOST_ROUNDS = 30, 10
# For each parameter: the least proposals in a round of warm-up, and the effective ones at which that ends.
_ROUND, _ENOUGH = 60, 130
# With a smaller share of effective proposals, gradients pay better. For few parameters the share rises as the mixture
# learns, so they are judged only at the end.
_LEAST_SHARE, _FEW = 0.06, 15


@dataclass
class Independence:
    """Each chain's place ``w`` in the frame, and its ``log_weights``: the density over the proposal's."""

    density: Density
    frame: Frame
    proposal: Mixture
    rng: np.random.Generator
    w: np.ndarray
    log_weights: np.ndarray
    name = "independence Metropolis"
    most_thinning = 8

    @classmethod
    def warmed(cls, rng: np.random.Generator, density: Density, frame: Frame, plan: Plan) -> "Independence | None":
        """Each round's proposal is fitted to all earlier rounds' points, weighted as if they came from one mixture
        (Cornuet, Marin, Mira and Robert 2012). None if the posterior is too far from any."""
        size = len(frame.centre)
        if size > _MAX_SIZE:
            return None
        count, proposal = max(plan.chains * plan.warmup // 2, _ROUND * size), Mixture.standard(size)
        points, values, log_drawn, earlier = np.zeros((0, size)), np.zeros(0), np.zeros(0), list[Mixture]()
        with progress_bar(_MOST_ROUNDS * count, "step", plan.progress) as advance:
            while True:
                new = proposal.sample(rng, count)
                values = np.append(values, density.log_values(frame.centre + new @ frame.root.T, advance))
                if np.isfinite(values).sum() < 2 * size + 2:
                    return None
                before = np.logaddexp.reduce([np.full(count, -np.inf), *(one.log_density(new) for one in earlier)])
                points, earlier = np.vstack([points, new]), [*earlier, proposal]
                log_drawn = np.logaddexp(np.append(log_drawn, before), proposal.log_density(points))
                log_weights = values - log_drawn
                effective, rounds = effective_count(log_weights), len(earlier)
                is_last = rounds == _MOST_ROUNDS or (rounds > 1 and effective > _ENOUGH * size)
                if (is_last or (rounds > 1 and size > _FEW)) and effective < _LEAST_SHARE * len(points):
                    return None
                proposal = Mixture.fitted(points, log_weights)
                if is_last:
                    break
        first = np.argsort(log_weights + rng.gumbel(size=len(points)))[np.arange(-plan.chains, 0) % len(points)]
        return cls(density, frame, proposal, rng, points[first], values[first] - proposal.log_density(points[first]))

    def run(self, steps: int, advance: Advance) -> np.ndarray:
        chains, (centre, root) = len(self.w), self.frame
        new = self.proposal.sample(self.rng, steps * chains)
        found = self.density.log_values(centre + new @ root.T, advance) - self.proposal.log_density(new)
        points, log_weights = np.vstack([self.w, new]), np.append(self.log_weights, found)
        bars = (found + self.rng.standard_exponential(len(found))).reshape(steps, chains)
        held = np.arange(len(points)).reshape(-1, chains)
        for step, bar in enumerate(bars):
            held[step + 1] = np.where(bar > log_weights[held[step]], held[step + 1], held[step])
        self.w, self.log_weights = points[held[-1]], log_weights[held[-1]]
        return centre + points[held[1:].T] @ root.T
