"""The exact censored likelihood of the rows, with missing cells integrated out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxtremes.inference.likelihood.censoring import Censoring
from jaxtremes.inference.likelihood.sample import Sample
from jaxtremes.inference.likelihood.terms import Groups, Layout, plan_rows
from jaxtremes.inference.methods.censored import CensoredLikelihood


@dataclass(frozen=True)
class Full(CensoredLikelihood):
    name = "full"
    title = "full likelihood"
    whole_rows = False
    is_exact = True

    def plan(
        self, model: Any, sample: Sample, censoring: Censoring, weights: np.ndarray | None
    ) -> tuple[Layout, Groups]:
        return plan_rows(model, sample.x, sample.thresholds, censoring, exact=True)
