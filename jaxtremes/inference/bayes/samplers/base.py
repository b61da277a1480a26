"""What the samplers share."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxtremes.inference.bayes.density import Density

# Counts finished steps.
Advance = Callable[[int], None]


class Plan(NamedTuple):
    """What the user asked for."""

    chains: int
    draws: int
    warmup: int
    target_accept: float
    progress: bool


class Frame(NamedTuple):
    """A normal approximation: ``centre`` + ``root`` @ w for a standard normal w."""

    centre: Any
    root: Any


class Chains(Protocol):
    """Markov chains that have been warmed up, and whose rule no longer changes."""

    name: str
    # Chains that need more steps than this for each draw are given up.
    most_thinning: int

    def run(self, steps: int, advance: Advance) -> np.ndarray | None:
        """The next points (chains, steps, p), or None if they cannot be trusted."""


def first_point(density: Density, frame: Frame, w: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """A standard normal w, pulled in until its density is about what the frame promises; its potential and slope."""
    least = density.slope(frame.centre)[0]
    while (found := density.slope(frame.centre + frame.root @ w))[0] > least + 3 * len(w) + 10:
        w = w / 2
    return w, *found
