"""On simulated data: are the exact posterior's ranks uniform, and do the adjusted pairwise one's intervals cover?"""

import argparse
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
from scipy import stats

import jaxtremes as jx
from studies.settings import QUANTILE, SETTINGS

NAMES = ["common", *(f"{name}[{j}]" for name in ("own", "scale") for j in range(3))]
PRIOR = dist.LogNormal(0.0, 0.5)
# One short chain is enough for a rank or an interval, though not for the diagnostics.
SHORT = {"chains": 1, "warmup": 150, "progress": False}
ROWS, RANKED, THINNING = 100, 39, 8


def entries(model: jx.OneFactorGamma) -> np.ndarray:
    return np.concatenate([model.common[..., None], model.own, model.scale], axis=-1)


def one_factor(rng: np.random.Generator) -> tuple[dict[str, float], np.ndarray, dict[str, Any]]:
    """A draw from the priors, rows from it by the model's definition, and the posterior's arguments."""
    truth = rng.lognormal(0, 0.5, 7)
    rates = rng.gamma(truth[0], size=(ROWS, 1)) + rng.gamma(truth[1:4], size=(ROWS, 3))
    options = {"model": jx.OneFactorGamma, "priors": dict.fromkeys(("common", "own", "scale"), PRIOR)}
    x = truth[4:] * rng.exponential(size=(ROWS, 3)) / rates
    return dict(zip(NAMES, truth, strict=True)), x, options | {"threshold": 0.5, "margins": "model"}


def beta_scaled(rng: np.random.Generator) -> tuple[dict[str, float], np.ndarray, dict[str, Any]]:
    """The same for a Beta-scaled pair with GPD tails, which has the ridge. The index has its default prior."""
    common, own = rng.lognormal(0, 1, 2)
    index = 1 / (1 / rng.lognormal(0, 2) + 1 / (common + own))
    scale, shape, rate = rng.lognormal(0, 0.5, 2), rng.normal(0.1, 0.1, 2), rng.beta(16, 24, 2)
    # A Gamma variable of a small shape underflows, unless it is drawn as a logarithm.
    logs = [
        np.log(rng.gamma(a + 1, size=(ROWS, 2))) - rng.exponential(size=(ROWS, 2)) / a for a in (common, own, index)
    ]
    rest = common + own - index
    log_rest = np.log(rng.gamma(rest + 1, size=(ROWS, 1))) - rng.exponential(size=(ROWS, 1)) / rest
    log_rates = np.logaddexp(logs[0][:, :1], logs[1]) - np.logaddexp(0, log_rest - logs[2][:, :1])
    beyond = index * np.logaddexp(0, -rng.gumbel(size=(ROWS, 2)) - log_rates) + np.log(rate)
    truth = {"base.common": common, "base.own": own, "index": index}
    for name, values in {"scale": scale, "shape": shape, "rate": rate}.items():
        truth |= {f"margins.{name}[{j}]": value for j, value in enumerate(values)}
    priors = dict.fromkeys(("common", "own"), dist.LogNormal(0.0, 1.0))
    priors |= {"margins.scale": PRIOR, "margins.shape": dist.Normal(0.1, 0.1), "margins.rate": dist.Beta(16.0, 24.0)}
    options = {"model": SETTINGS[2].start, "priors": priors, "threshold": 0.0}
    return truth, scale * np.expm1(shape * beyond) / shape, options


def ranks(simulate: Callable[..., Any], kept: range, runs: int) -> None:
    """Simulation-based calibration (Talts et al. 2018): the truth's rank among thinned draws, in five bins.

    Choosing data sets by the data alone leaves the ranks uniform. Only those whose count of rows that exceed is in
    ``kept`` are used, so that they share their compiled code.
    """
    found, samplers, rng, diverging = [], Counter[str](), np.random.default_rng(0), 0
    while len(found) < runs:
        truth, x, options = simulate(rng)
        above = x > options["threshold"]
        if above.any(axis=1).sum() not in kept or above.sum(axis=0).min() < 15:
            continue
        post = jx.posterior(jax.random.key(len(found)), data=x, draws=RANKED * THINNING, **options, **SHORT)
        names, draws = post._table()
        found.append((draws[::THINNING] < [truth[name] for name in names]).sum(axis=0))
        samplers[post._sampler] += 1
        print(len(found), post._sampler, *found[-1], file=sys.stderr, flush=True)
        diverging += int(post.diagnostics.divergences)
    print(f"{runs} runs by {dict(samplers)}, {diverging} divergences")
    for name, column in zip(names, np.transpose(found), strict=True):
        counts = np.bincount(column * 5 // (RANKED + 1), minlength=5)
        print(f"{name}: {counts}, p = {stats.chisquare(counts).pvalue:.2f}")


def coverage(runs: int) -> None:
    setting, covered = SETTINGS[1], []
    truth = entries(setting.truth)
    for key, x in zip(jax.random.split(jax.random.key(1), runs), setting.simulate(runs), strict=True):
        post = jx.posterior(
            key, setting.start, x, method="pairwise", draws=400, quantile=QUANTILE, margins="model", **SHORT
        )
        lower, upper = np.quantile(entries(post.samples), [0.05, 0.95], axis=0)
        covered.append((lower <= truth) & (truth <= upper))
    for name, share in zip(NAMES, np.mean(covered, axis=0), strict=True):
        print(f"{name}: 90% intervals cover {share:.1%} of {runs} runs")


STUDIES = {
    "ranks": partial(ranks, one_factor, range(63, 79)),
    "beta": partial(ranks, beta_scaled, range(47, 55)),
    "coverage": coverage,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=list(STUDIES))
    parser.add_argument("--runs", type=int, default=200)
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "this posterior is not reliable")
    STUDIES[options.study](options.runs)
