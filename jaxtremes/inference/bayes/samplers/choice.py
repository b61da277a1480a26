"""Which sampler a posterior gets, and how long it runs."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxtremes.core.progress import progress_bar
from jaxtremes.inference.bayes.density import Density, is_costly
from jaxtremes.inference.bayes.diagnostics import MAX_R_HAT, MIN_ESS, diagnose
from jaxtremes.inference.bayes.samplers import nuts
from jaxtremes.inference.bayes.samplers.base import Chains, Frame, Plan
from jaxtremes.inference.bayes.samplers.independence import Independence
from jaxtremes.inference.bayes.samplers.split import Split

# The share of the draws that should be effective, where steps are cheap and where they are not.
_CHEAP_SHARE, _COSTLY_SHARE = 0.7, 0.25
# The values (n, k) that are reported of points (n, p).
Report = Callable[[np.ndarray], np.ndarray]


class Run(NamedTuple):
    """The reported ``values`` (chains·draws, k), chain after chain, and which draws (chains, draws) diverged."""

    values: np.ndarray
    diverging: np.ndarray
    sampler: str


def _until_mixed(chains: Chains, plan: Plan, report: Report, share: float) -> Run | None:
    """Lengthen the chains, and thin them evenly to the draws asked for, until those have mixed. None if they do not."""
    count, none = plan.chains * plan.draws, np.zeros((plan.chains, plan.draws), bool)
    # Few draws give rough diagnostics even if they are independent.
    roughness, most = max(10 * MIN_ESS / count, 1), chains.most_thinning * plan.draws
    parts, length, wanted = [], 0, plan.draws
    while True:
        with progress_bar(plan.chains * (wanted - length), "step", plan.progress) as advance:
            if (points := chains.run(wanted - length, advance)) is None:
                return None
        parts.append(points)
        length, kept = wanted, np.arange(1, plan.draws + 1) * wanted // plan.draws - 1
        values = report(np.hstack(parts)[:, kept].reshape(count, -1))
        found, needed = diagnose(values, none), share if length < most else _COSTLY_SHARE / 2
        lack = needed * count / math.sqrt(roughness) / np.abs(found.ess).min()
        if lack <= 1 and found.r_hat.max() < 1 + (MAX_R_HAT - 1) * roughness:
            return Run(values, none, chains.name)
        if length == most:
            return None
        wanted = min(math.ceil(length * np.fmax(np.fmin(1.1 * lack, 2), 1.3)), most)


def sample(key: Array, density: Density, frame: Frame, plan: Plan, report: Report) -> Run:
    """By the first sampler that mixes, from the quickest to the most robust."""
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    shares = _COSTLY_SHARE if is_costly(density.target) else _CHEAP_SHARE, _COSTLY_SHARE
    for warmed, share in zip((Independence.warmed, Split.warmed), shares, strict=True):
        chains: Chains | None = warmed(rng, density, frame, plan)
        if chains is not None and (run := _until_mixed(chains, plan, report, share)) is not None:
            return run
    points, diverging = nuts.run_chains(key, density, frame, plan)
    return Run(report(points.reshape(-1, len(frame.centre))), diverging, nuts.NAME)
