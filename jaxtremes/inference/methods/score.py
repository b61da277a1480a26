"""A Hüsler–Reiss variogram by score matching."""

from dataclasses import dataclass
from typing import Any

from jax import Array

from jaxtremes.empirical.hyperplane import score_matching
from jaxtremes.inference.methods.summary import Rows, SummaryMethod
from jaxtremes.inference.settings import Settings
from jaxtremes.margins.thresholds import MIN_SAMPLE
from jaxtremes.numerics.linalg import hyperplane_inverse, variogram_of
from jaxtremes.parameters.declared import replace


@dataclass(frozen=True)
class ScoreMatching(SummaryMethod):
    name = "score"
    title = "score matching"

    def fewest_rows(self, dim: int) -> int:
        return max(MIN_SAMPLE, dim)

    def estimate(self, keys: Array, model: Any, settings: Settings, rows: Rows) -> tuple[Any, Array]:
        weights = rows.weights * rows.passing
        precision, _, status = score_matching(rows.levels - rows.cuts, weights / weights.sum())
        return replace(model, {("variogram",): variogram_of(hyperplane_inverse(precision)[0])}), status
