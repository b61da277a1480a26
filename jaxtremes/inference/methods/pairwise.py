"""The censored pairwise likelihood (Bacro et al., eq. 34)."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtremes.inference.likelihood.censoring import Censoring
from jaxtremes.inference.likelihood.sample import Sample
from jaxtremes.inference.likelihood.terms import Groups, Layout, plan_pairs
from jaxtremes.inference.methods.censored import CensoredLikelihood, Problem


@dataclass(frozen=True)
class Pairwise(CensoredLikelihood):
    name = "pairwise"
    title = "pairwise likelihood"
    takes_pairs = True
    takes_joint_censoring = True
    whole_rows = False
    padded_dim = 3

    def plan(
        self, model: Any, sample: Sample, censoring: Censoring, weights: np.ndarray | None
    ) -> tuple[Layout, Groups]:
        return plan_pairs(model, sample.x, sample.thresholds, censoring, weights)

    def pair_matrix(self, problem: Problem) -> Array:
        weights = jnp.zeros((problem.model.dim,) * 2).at[tuple(problem.groups.columns.T)].set(problem.groups.weights)
        return weights + weights.T
