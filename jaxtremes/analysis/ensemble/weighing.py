"""The members' curves, weighed by how well they predict the rows that came nearest to the event.

Every curve is first moved to pass through the frequency seen at an anchor, so that a member only extrapolates.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from jaxtremes.analysis.ensemble.curves import Anchor, Belief, family_belief, family_deficits, free_belief
from jaxtremes.analysis.ensemble.direction import ANCHOR_WEIGHTS, Direction
from jaxtremes.analysis.ensemble.draws import DRAWS, generator, normalised, resample
from jaxtremes.analysis.ensemble.members import Member

NO_FAMILY = "no family"
# The prior weight of the estimate with no family, and the least share of the rest that the pairs leave a family.
_FREE_WEIGHT, _LEAST_SHARE = 0.45, 0.02
# The pairs' likelihood is raised to this power, since it is mostly about milder rows than those that matter.
_CREDENCE = 0.4


class Curves(NamedTuple):
    """Draws of log P(T > t) at a direction's steps: those of all members together, and each member's own."""

    together: np.ndarray
    own: dict[str, np.ndarray]
    weights: dict[str, float]


def _log_priors(members: list[Member]) -> np.ndarray:
    """Of no family, and then of each. The pairs count for less where even the best family fits them badly."""
    if not members:
        return np.zeros(1)
    credence = _CREDENCE / max(min(member.dispersion for member in members), 1)
    evidence = np.array([logsumexp([variant.log_weight for variant in member.variants]) for member in members])
    shares = (1 - _LEAST_SHARE * len(members)) * normalised(credence * evidence) + _LEAST_SHARE
    return np.log([_FREE_WEIGHT, *(1 - _FREE_WEIGHT) * shares])


def _updated(belief: Belief, direction: Direction, anchor: Anchor) -> Belief:
    """By how far the rows beyond the anchor reached."""
    relative = belief.curves - belief.curves[:, anchor.place, None]
    classes = -np.diff(np.exp(np.minimum(relative[:, anchor.place :], 0)), axis=1, append=0)
    counts = -np.diff(direction.passing[anchor.place :], append=0)
    start = anchor.seen + anchor.error * generator(9).standard_normal((len(relative), 1))
    log_likelihood = np.log(np.maximum(classes, 1e-300)) @ counts / direction.inflation
    curves = np.minimum(relative + start, direction.bound)
    curves[:, : anchor.place] = (
        np.log(direction.passing[: anchor.place].clip(0.5) / direction.rows) + start - anchor.seen
    )
    return Belief(curves, belief.log_weights + log_likelihood)


def weigh(direction: Direction, members: list[Member], stream: int) -> Curves:
    """Independent groups of columns take different streams."""
    deficits, log_priors = [family_deficits(member, direction) for member in members], _log_priors(members)
    beliefs = []
    for anchor in (Anchor.at(direction, place) for place in direction.anchors):
        families = (family_belief(*pair, direction, anchor, _CREDENCE) for pair in zip(members, deficits, strict=True))
        beliefs.append([_updated(belief, direction, anchor) for belief in (free_belief(direction, anchor), *families)])
    weights = np.array([normalised(log_priors + [logsumexp(one.log_weights) for one in row]) for row in beliefs])
    names, rng = [NO_FAMILY, *(member.name for member in members)], generator(6, stream)

    def draws(shares: np.ndarray) -> np.ndarray:
        """For each member's share at each anchor."""
        shares = shares * np.array(ANCHOR_WEIGHTS)[:, None]
        chosen = [(beliefs[a][k], shares[a, k]) for a, k in np.argwhere(shares)]
        masses = np.concatenate([share * normalised(belief.log_weights) for belief, share in chosen])
        return np.vstack([belief.curves for belief, _ in chosen])[rng.permutation(resample(masses, DRAWS))]

    own = {name: draws(alone) for name, alone in zip(names, np.eye(len(names)), strict=True)}
    return Curves(draws(weights), own, dict(zip(names, (ANCHOR_WEIGHTS @ weights).tolist(), strict=True)))
