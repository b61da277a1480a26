"""Fit each latent family under every ``margins`` and ``censoring`` option, as a batch and alone, on simulated data."""

import argparse
import itertools

import jax
import numpy as np

import jaxtremes as jx
from tests.support import InverseGaussianFrailty

GROUPS = [[0, 1], [2]]
# Each family's truth, and a start away from it.
FAMILIES = {
    "convolution": (
        jx.GammaConvolution.from_groups(GROUPS, [0.5, 0.5, 0.3, 0.2, 0.6]),
        jx.GammaConvolution.from_groups(GROUPS),
    ),
    "chi-squared": (jx.ChiSquared(1.0, [[1, 0.9, 0.7], [0.9, 1, 0.8], [0.7, 0.8, 1]]), jx.ChiSquared),
    "beta-scaled": (
        jx.BetaScaled(jx.OneFactorGamma(1.0, 1.0, dim=2), 0.5),
        jx.BetaScaled(jx.OneFactorGamma(0.7, 0.7, dim=2), 0.6),
    ),
    "hybrid": (
        jx.BetaScaled(jx.OneFactorGamma(1.0, 1.0, dim=3), 0.5, [0, 1]),
        jx.BetaScaled(jx.OneFactorGamma(0.7, 0.7, dim=3), 0.6, [0, 1]),
    ),
    "user": (InverseGaussianFrailty(0.5, 3), InverseGaussianFrailty),
}


def report(truth, start, x, alone, **options):
    fits = jx.fit_batch(start, x, quantile=0.8, **options)
    errors = np.hstack([leaf.reshape(len(x), -1) for leaf in jax.tree.leaves(fits.stderr)])
    estimates = np.hstack([leaf.reshape(len(x), -1) for leaf in jax.tree.leaves(fits.model)])
    wanted = jax.tree.map(lambda value, like: np.broadcast_to(value, like.shape[1:]).ravel(), truth, fits.model)
    shown = errors > 0
    covered = np.abs(estimates - np.hstack(jax.tree.leaves(wanted)))[shown] <= 1.96 * errors[shown]
    chi = np.array([fits[i].model.chi(0.95)[0, 1] for i in range(len(x))]) - truth.chi(0.95)[0, 1]
    line = (
        f"converged {fits.converged.sum()}/{len(x)}, flagged {np.isnan(errors).sum()}, covered {covered.sum()}/"
        f"{shown.sum()}, chi(0.95) bias {np.nanmean(chi):.4f} and RMSE {np.sqrt(np.nanmean(chi**2)):.4f}"
    )
    if alone:
        gap = jx.fit(start, x[0], quantile=0.8, **options).log_likelihood - fits.log_likelihood[0]
        line += f", fit minus fit_batch {gap:.0e}"
    return line


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", default=list(FAMILIES))
    parser.add_argument("--margins", nargs="+", default=["gpd", "joint", "ranks", "model"])
    parser.add_argument("--censoring", nargs="+", default=["partial", "joint"])
    parser.add_argument("--replicates", type=int, default=16)
    parser.add_argument("--rows", type=int, default=1500)
    parser.add_argument("--batch-only", action="store_true")
    options = parser.parse_args()
    for name, margins, censoring in itertools.product(options.families, options.margins, options.censoring):
        truth, start = FAMILIES[name]
        x = np.asarray(truth.sample(jax.random.key(0), options.replicates * options.rows))
        x = (x if margins == "model" else np.log1p(x)).reshape(options.replicates, options.rows, -1)
        line = report(truth, start, x, not options.batch_only, margins=margins, censoring=censoring)
        print(f"{name}, {margins} margins, {censoring} censoring: {line}", flush=True)
        jax.clear_caches()


if __name__ == "__main__":
    main()
