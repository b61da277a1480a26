"""``margins="ranks"``: empirical throughout."""

from dataclasses import dataclass

from jaxtremes.inference.likelihood.sample import Cells, Sample
from jaxtremes.inference.treatments.base import Effects, MarginTreatment, exceedance_rate, rate_effects, threshold_cells
from jaxtremes.margins.semiparametric import Margins


@dataclass(frozen=True)
class Ranks(MarginTreatment):
    name = "ranks"
    for_maxima = True
    has_tail = False

    def needs_ranks(self, uses_body: bool) -> bool:
        return True

    def fit(self, sample: Sample, capacity: int) -> tuple[Margins, None]:
        return Margins(sample.thresholds, exceedance_rate(sample), ordered=sample.ordered), None

    def cells(self, sample: Sample, margins: Margins) -> Cells:
        return threshold_cells(sample, margins, ranked_tail=True)

    def effects(self, sample: Sample, tails: None) -> Effects:
        return Effects(None, [rate_effects(sample)])
