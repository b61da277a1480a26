"""What a fit of a conditional model answers."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxtremes.core.types import Names
from jaxtremes.inference.covariates.evaluating import MarginsAt, by_name, varying_margins
from jaxtremes.inference.covariates.mixture import JointMixture
from jaxtremes.inference.results.laws import Below, JointLaw, Law, RankedLaw
from jaxtremes.inference.solution import Fitted
from jaxtremes.models.conditional.base import ConditionalModel, are_given, check_all_given
from jaxtremes.models.conditional.laplace import from_laplace, to_laplace
from jaxtremes.models.conditional.probabilities import is_out_of_reach, log_event, log_pair
from jaxtremes.models.conditional.sampling import rows_given, sample_rows


def _label(j: int, names: Names) -> Hashable:
    return j if names is None else names[j]


class _Copula(NamedTuple):
    """Some columns of a conditional model, as ``JointLaw`` asks a family."""

    model: ConditionalModel
    columns: tuple[int, ...] = ()

    def subset(self, columns: tuple[int, ...]) -> "_Copula":
        return _Copula(self.model, columns)

    def _log_at_least(self, levels: Array, count: int) -> Array:
        return self._log_mixed(levels, (False,) * len(levels), count)

    def _log_mixed(self, levels: Array, below: Below, count: int) -> Array:
        return log_event(self.model, levels, np.array(self.columns), np.array(below), count)

    def _sample_levels(self, key: Array, n: int) -> Array:
        return from_laplace(sample_rows(self.model, key, n))

    def _check_sampler(self) -> None:
        check_all_given(self.model, "simulated rows need")

    def _check_density(self) -> None:
        return


@dataclass(frozen=True)
class ConditionalLaw(JointLaw):
    model: Any
    draws_given = True

    @property
    def copula(self) -> Any:
        return _Copula(self.model)

    def log_pair(self, levels: Array, pair: Array, dim: int) -> Array:
        return log_pair(self.model, levels, pair)

    def sample_levels(self, key: Array, n: int) -> Array:
        self.check_sampler()
        return super().sample_levels(key, n)

    def sample_given(self, key: Array, column: int, levels: Array) -> Array:
        if not are_given(self.model, column):
            check_all_given(self.model, "this question needs")
        return from_laplace(rows_given(self.model, key, column, to_laplace(levels)))

    def check_given(self, columns: tuple[int, ...], names: Names, value: float = np.inf) -> None:
        for j in columns:
            if not are_given(self.model, j):
                check_all_given(self.model, f"this question is given {_label(j, names)!r}, so it needs")
            if value < (threshold := self.margins.threshold[j]):
                check_all_given(self.model, f"a level under the threshold {threshold:g} of {_label(j, names)!r} needs")

    def check_levels(self, x: np.ndarray, columns: tuple[int, ...], names: Names) -> None:
        super().check_levels(x, columns, names)
        excess = (np.asarray(x) - np.asarray(self.margins.threshold))[list(columns)]
        if len(columns) > 1 and is_out_of_reach(excess, are_given(self.model, columns)):
            name = _label(columns[excess.argmax()], names)
            check_all_given(
                self.model, f"the level of {name!r} is above its threshold and no given column's is, which needs"
            )


@dataclass(frozen=True)
class RankedConditionalLaw(ConditionalLaw, RankedLaw):
    model: Any


@dataclass(frozen=True)
class ConditionalMixture(JointMixture):
    """Only the margins follow the covariates."""

    def _margins_at(self, point: Array) -> MarginsAt:
        return MarginsAt(varying_margins(self.fitted), by_name(self.fitted.model, point))

    def law_at(self, point: Array) -> Law:
        return ConditionalLaw(self.fitted.model.base, self._margins_at(point))

    def log_probability(self, x: Array, columns: tuple[int, ...], count: int, below: Below = ()) -> Array:
        def at(point: Array) -> Array:
            return self.law_at(point).log_probability(x, columns, count, below)

        return self._log_chance(jax.lax.map(at, self.mixture.values))

    def sample(self, key: Array, n: int) -> Array:
        pick_key, row_key = jax.random.split(key)
        points = jax.random.choice(pick_key, self.mixture.values, (n,), p=self.mixture.shares)
        return self._margins_at(points)._from_exponential(self.law_at(self.mixture.values[0]).sample_levels(row_key, n))

    def check_levels(self, x: np.ndarray, columns: tuple[int, ...], names: Names) -> None:
        # Otherwise the record alone might be asked about a level that is extreme at some of the covariates.
        if len(columns) > 1 and not are_given(self.fitted.model.base, columns).all():
            check_all_given(self.fitted.model.base, "a joint event in a mixture over covariates needs")

    def check_sampler(self) -> None:
        _Copula(self.fitted.model.base)._check_sampler()

    def check_design(self) -> None:
        raise ValueError("a conditional extremes model has design values at given covariates; ask fit.at, not fit.over")


def conditional_law(fitted: Fitted) -> Law:
    if fitted.mixture is not None:
        return ConditionalMixture(fitted)
    return (RankedConditionalLaw if getattr(fitted.margins, "scale", None) is None else ConditionalLaw)(
        fitted.model, fitted.margins
    )
