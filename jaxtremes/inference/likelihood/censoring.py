"""Which values a likelihood takes as they are, and which it knows only to lie below a threshold."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxtremes.inference.settings import Settings


@dataclass(frozen=True)
class Censoring:
    """``uses_body`` says that a value below its threshold can enter as itself."""

    name: str
    title: str
    has_threshold: bool
    uses_body: bool

    def cutoffs(self, thresholds: Any) -> Any:
        """The values at or below which a cell is censored."""
        return thresholds if self.has_threshold else thresholds - np.inf


PARTIAL = Censoring("partial", "partial censoring", has_threshold=True, uses_body=False)
JOINT = Censoring("joint", "joint censoring", has_threshold=True, uses_body=True)
MAXIMA = Censoring("none", "block maxima", has_threshold=False, uses_body=True)
OUTSIDE = Censoring("outside", "rows outside a box", has_threshold=True, uses_body=True)
CENSORINGS = {censoring.name: censoring for censoring in (PARTIAL, JOINT, MAXIMA, OUTSIDE)}


def censoring_of(settings: Settings) -> Censoring:
    return CENSORINGS[settings.censoring]
