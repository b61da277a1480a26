"""One answer from several families."""

from dataclasses import dataclass

import numpy as np

from jaxtremes.analysis.checks import Check
from jaxtremes.core.results import Estimate
from jaxtremes.empirical.joint import Counts
from jaxtremes.inference.comparison import compare
from jaxtremes.inference.results.fit import Fit

# Families a few CLIC points apart can extrapolate to probabilities ten times apart, so none is dropped for less.
MIN_CLIC_GAP = 10.0


@dataclass(frozen=True)
class Candidate:
    """A family's fit and, if that converged, its answer and its check."""

    name: str
    fit: Fit
    probability: Estimate | None
    check: Check | None
    caveats: list[str]

    @property
    def clic(self) -> float:
        """NaN for a fit that failed, or has no likelihood."""
        return float(self.fit.clic) if self.fit.converged else np.nan

    @property
    def contradicted(self) -> bool:
        return self.check is not None and bool(self.check.contradicted.any())


@dataclass(frozen=True)
class Headline:
    probability: Estimate
    model: str
    spanned: list[str]
    basis: str
    widened: bool = False


def choose(candidates: list[Candidate], counts: Counts) -> Headline:
    """The best CLIC among the families that the counts do not contradict, with an interval over its near rivals."""
    answered = {c.name: (c, c.probability, c.check) for c in candidates if c.probability and c.check}
    ranked = {name: entry for name, entry in answered.items() if np.isfinite(entry[0].clic)}
    if answered and not ranked:
        name, (_, answer, _) = next(iter(answered.items()))
        return Headline(answer, name, [name], f"{name} is the only family with an answer, and has no CLIC.")
    usable = {name: entry for name, entry in ranked.items() if not entry[0].caveats} or ranked
    if not usable:
        reasons = "; ".join(f"{c.name}: {c.fit.status.explanation}" for c in candidates)
        raise ValueError(f"no model could be fitted ({reasons})")
    sound = {name: entry for name, entry in usable.items() if not entry[0].contradicted}
    table = compare({name: entry[0].fit for name, entry in (sound or usable).items()})
    near = list(table.index[table["delta"] <= np.maximum(MIN_CLIC_GAP, 2 * table["delta_stderr"])])
    best = near[0] if sound else min(usable, key=lambda name: usable[name][2].deviance)
    spanned = list(dict.fromkeys([best, *near]))
    _, answer, checked = usable[best]
    lower, upper = min(usable[name][1].lower for name in spanned), max(usable[name][1].upper for name in spanned)
    rivals = (
        f" The interval also spans {', '.join(spanned[1:])}, which the data cannot rule out." if spanned[1:] else ""
    )
    if sound:
        among = "" if len(sound) == len(usable) else " among the families that the joint counts do not contradict"
        return Headline(
            Estimate(answer.value, lower, upper), best, spanned, f"{best} has the best CLIC{among}.{rivals}"
        )

    misses = (np.maximum(counts.observed, 0.5) / np.maximum(checked.expected, 1e-300))[checked.contradicted]
    lower, upper = min(lower, answer.lower * misses.min()), max(upper, answer.upper * misses.max())
    if counts.observed[-1]:
        least, most = counts.frequency_interval()
        lower, upper = min(lower, least[-1]), max(upper, most[-1])
    basis = (
        f"The joint counts contradict every family, so take this as an order of magnitude. {best} misses them least, "
        f"and the interval is widened by the factor of its miss and to the event's observed frequency.{rivals}"
    )
    return Headline(Estimate(answer.value, lower, min(upper, 1.0)), best, spanned, basis, widened=True)
