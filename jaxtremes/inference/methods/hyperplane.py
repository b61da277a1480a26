"""A Hüsler–Reiss variogram from the covariance of the extreme rows' profiles (Wan 2024)."""

from dataclasses import dataclass
from typing import Any

from jax import Array

from jaxtremes.core.data import Table
from jaxtremes.core.status import Status, worst
from jaxtremes.empirical.angles import top_weights
from jaxtremes.empirical.hyperplane import profile_moments
from jaxtremes.empirical.independence import warn_if_independent
from jaxtremes.inference.methods.summary import Rows, SummaryMethod
from jaxtremes.inference.settings import Settings
from jaxtremes.margins.thresholds import MIN_SAMPLE
from jaxtremes.numerics.linalg import variogram_of
from jaxtremes.parameters.declared import replace


@dataclass(frozen=True)
class Hyperplane(SummaryMethod):
    name = "hyperplane"
    title = "the covariance of profiles"

    def estimate(self, keys: Array, model: Any, settings: Settings, rows: Rows) -> tuple[Any, Array]:
        weights = top_weights(rows.levels.mean(axis=1), rows.extreme, rows.weights)
        variogram = variogram_of(profile_moments(rows.levels, weights)[1])
        return replace(model, {("variogram",): variogram}), worst((rows.extreme < MIN_SAMPLE, Status.TOO_FEW))

    def check(self, table: Table, thresholds: Any, settings: Settings) -> None:
        super().check(table, thresholds, settings)
        warn_if_independent(table)
