"""What each member believes about the event's reach, before it sees the rows beyond an anchor.

A belief is a set of weighted curves of log P(T > t). They are built from the *deficit*, which is that less the bound
that the margins set. The deficit stays level where extremes come together however rare they are, and falls where they
part.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import boxcox

from jaxtremes.analysis.ensemble.direction import Direction
from jaxtremes.analysis.ensemble.draws import generator, normalised
from jaxtremes.analysis.ensemble.members import Member

_FREE_CURVES, _CURVES_A_VARIANT, _NODES = 4000, 200, 6
# With no family: the chance that no storm lasts to every size, and otherwise the least share that does.
_NONE_LAST, _LEAST_LASTING = 0.3, 0.02
# The other rows part at a lognormal multiple of the pace so far. The pace then goes as a power of t, now and then a
# steep one, as where columns are related only in ordinary weather.
_PACE, _PACE_SPREAD, _POWERS, _STEEPEST, _STEEP_SHARE = 0.6, 0.7, (0.5, 1.2), 3.0, 0.15
# No family is exact. These are the spreads of its error in the level of log P, in its strength of dependence, and in
# its slope. A share of its curves is so many times further off.
_LEVEL_ERROR, _STRENGTH_ERROR, _SLOPE_ERROR, _WIDE_SHARE, _WIDER = 0.07, 0.04, 0.04, 0.15, 3.0
_ERROR_OF_MISFIT = 0.3


class Anchor(NamedTuple):
    """At a ``place`` in a direction's steps: the log frequency ``seen``, its ``deficit``, and their ``error``."""

    place: int
    seen: float
    deficit: float
    error: float

    @classmethod
    def at(cls, direction: Direction, place: int) -> "Anchor":
        count = max(direction.passing[place], 0.5)
        seen = np.log(count / direction.rows)
        deficit = min(seen - direction.bound[place], -1e-3)
        # The ranks fix each column's own count, so a count near the bound has little error.
        return cls(place, seen, deficit, np.sqrt(-np.expm1(deficit) * direction.inflation / count))


class Belief(NamedTuple):
    """The ``log_weights`` add up to the density that the member gives to the frequency seen at the anchor."""

    curves: np.ndarray
    log_weights: np.ndarray


def free_belief(direction: Direction, anchor: Anchor) -> Belief:
    """A share of the rows at the anchor is of storms that hit all columns at any size. The others part."""
    rng, size, start = generator(4), (_FREE_CURVES, 1), direction.steps[anchor.place]
    lasting = np.where(rng.random(size) < _NONE_LAST, 0, _LEAST_LASTING ** (rng.random(size) ** 2))
    power = rng.uniform(_POWERS[0], np.where(rng.random(size) < _STEEP_SHARE, _STEEPEST, _POWERS[1]))
    parted = rng.lognormal(np.log(_PACE), _PACE_SPREAD, size) * np.maximum(boxcox(direction.steps / start, power), 0)
    # Where any one column is enough, parting raises the probability, up to the sum of the columns' own.
    so_far = start * direction.levels.min() / 2 if direction.count == 1 else 0.1 - anchor.deficit
    together = lasting + (1 - lasting) * np.exp(-np.minimum(parted * so_far, 200))
    deficits = np.log1p(np.expm1(anchor.deficit) * together) if direction.count == 1 else np.log(together)
    # It expects nothing of the anchor but a deficit of about that order.
    vagueness = 0.45 - anchor.deficit / 2
    return Belief(direction.bound + deficits, np.full(_FREE_CURVES, -np.log(vagueness * _FREE_CURVES)))


def family_deficits(member: Member, direction: Direction) -> np.ndarray:
    """Of each variant, at each step."""
    nodes = np.linspace(direction.steps[0] ** 0.5, 1, _NODES) ** 2
    found = [variant.survival(nodes[:, None] * direction.levels, direction.count) for variant in member.variants]
    deficits = np.minimum(np.log(np.fmax(found, 1e-300)) - direction.log_bound(nodes), 0)
    return CubicSpline(nodes**0.5, deficits, axis=1)(direction.steps**0.5)


def family_belief(
    member: Member, deficits: np.ndarray, direction: Direction, anchor: Anchor, credence: float
) -> Belief:
    """The worse a family fits the pairs, the more error it is allowed. ``credence`` is the power of their evidence."""
    shares = normalised(credence * np.array([variant.log_weight for variant in member.variants]))
    rng, own = generator(5), np.repeat(deficits, _CURVES_A_VARIANT, axis=0)
    width = np.where(rng.random(len(own)) < _WIDE_SHARE, _WIDER, 1) * np.clip(member.dispersion**0.5, 1, _WIDER)
    strength, slope = (width * rng.standard_normal((2, len(own))))[:, :, None]
    own = own * np.exp(np.hypot(_STRENGTH_ERROR, _ERROR_OF_MISFIT * min(member.misfit, 1)) * strength)
    spread = np.hypot(_LEVEL_ERROR * width, anchor.error)
    fit = -(((anchor.deficit - own[:, anchor.place]) / spread) ** 2) / 2 - np.log(spread * np.sqrt(2 * np.pi))
    log_shares = np.log(np.repeat(shares / _CURVES_A_VARIANT, _CURVES_A_VARIANT) + 1e-300)
    return Belief((direction.bound + own) * np.exp(_SLOPE_ERROR * slope), log_shares + fit)
