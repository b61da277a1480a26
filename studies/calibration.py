"""On simulated data: are the exact posterior's ranks uniform, and do the adjusted pairwise one's intervals cover?"""

import argparse
import warnings

import jax
import numpy as np
import numpyro.distributions as dist
from scipy import stats

import jaxtremes as jx
from studies.settings import QUANTILE, SETTINGS

NAMES = ["common", *(f"{name}[{j}]" for name in ("own", "scale") for j in range(3))]
PRIOR = dist.LogNormal(0.0, 0.5)
# One short chain is enough for a rank or an interval, though not for the diagnostics.
SHORT = {"quantile": QUANTILE, "margins": "model", "chains": 1, "warmup": 150, "progress": False}


def entries(model: jx.OneFactorGamma) -> np.ndarray:
    return np.concatenate([model.common[..., None], model.own, model.scale], axis=-1)


def ranks(runs: int) -> None:
    """Simulation-based calibration (Talts et al. 2018): the truth's rank among 99 thinned draws, in ten bins."""
    found, diverging = [], 0
    for prior_key, data_key, chain_key in jax.random.split(jax.random.key(0), (runs, 3)):
        truth = PRIOR.sample(prior_key, (7,))
        x = jx.OneFactorGamma(truth[0], truth[1:4], truth[4:]).sample(data_key, 200)
        priors = dict.fromkeys(("common", "own", "scale"), PRIOR)
        post = jx.posterior(chain_key, jx.OneFactorGamma, x, priors=priors, draws=297, **SHORT)
        found.append((entries(post.samples)[::3] < truth).sum(axis=0))
        diverging += int(post.diagnostics.divergences)
    print(f"{runs} runs, {diverging} divergences")
    for name, column in zip(NAMES, np.transpose(found), strict=True):
        counts = np.bincount(column // 10, minlength=10)
        print(f"{name}: {counts}, p = {stats.chisquare(counts).pvalue:.2f}")


def coverage(runs: int) -> None:
    setting, covered = SETTINGS[1], []
    truth = entries(setting.truth)
    for key, x in zip(jax.random.split(jax.random.key(1), runs), setting.simulate(runs), strict=True):
        post = jx.posterior(key, setting.start, x, method="pairwise", draws=400, **SHORT)
        lower, upper = np.quantile(entries(post.samples), [0.05, 0.95], axis=0)
        covered.append((lower <= truth) & (truth <= upper))
    for name, share in zip(NAMES, np.mean(covered, axis=0), strict=True):
        print(f"{name}: 90% intervals cover {share:.1%} of {runs} runs")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["ranks", "coverage"])
    parser.add_argument("--runs", type=int, default=200)
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "this posterior is not reliable")
    {"ranks": ranks, "coverage": coverage}[options.study](options.runs)
