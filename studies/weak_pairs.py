"""On simulated Hüsler–Reiss rows: by how much each estimator overstates χ where its warning starts."""

import warnings

import jax
import numpy as np
from scipy import optimize, special

import jaxtremes as jx
from jaxtremes.empirical.weak_pairs import ONSETS

QUANTILES, TABLES, ROWS = np.array([0.8, 0.9, 0.95, 0.99]), 4, 100_000


def limiting_chi(variogram: np.ndarray | float) -> np.ndarray:
    return 2 * special.ndtr(-np.sqrt(variogram) / 2)


def onset_variogram(method: str, quantile: float) -> float:
    def gap(variogram: float) -> float:
        chi = (1 - 2 * quantile + quantile ** (2 - limiting_chi(variogram))) / (1 - quantile)
        return chi - ONSETS[method].at(1 - quantile)

    return optimize.brentq(gap, 0.01, 100)


def estimates(method: str, x: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """The mean entry of each table's estimated variogram."""
    dim = x.shape[-1]
    if method == "columns":
        found = np.array([jx.variogram(table, quantile) for table, quantile in zip(x, quantiles, strict=True)])
    else:
        start = jx.BrownResnick(np.eye(dim), 1.0, 1.0) if method == "tpdm" else jx.HuslerReiss
        options = {"fixed": ["smoothness"]} if method == "tpdm" else {}
        options |= {} if method in ("limit", "pairwise") else {"replicates": 10}
        each = np.outer(quantiles, np.ones(dim))
        fits = jx.fit_batch(start, x, quantile=each, margins="ranks", method=method, progress=False, **options)
        found = np.asarray(jax.vmap(lambda model: model.variogram)(fits.model))
    return found.sum(axis=(1, 2)) / (dim * (dim - 1))


def report(method: str, onsets_of: str, dim: int) -> None:
    truths = np.array([onset_variogram(onsets_of, quantile) for quantile in QUANTILES])
    models = [jx.HuslerReiss(truth * (1 - np.eye(dim))) for truth in truths]
    x = np.concatenate([model.sample(jax.random.key(i), TABLES * ROWS) for i, model in enumerate(models)])
    found = estimates(method, x.reshape(-1, ROWS, dim), np.repeat(QUANTILES, TABLES)).reshape(-1, TABLES).mean(axis=1)
    for quantile, truth, estimate in zip(QUANTILES, truths, found, strict=True):
        print(
            f"{method}, d = {dim}, quantile {quantile}: from χ(u) = {ONSETS[onsets_of].at(1 - quantile):.2f}, where Γ "
            f"= {truth:.2f} comes out as {estimate:.2f}, and χ {limiting_chi(estimate) / limiting_chi(truth) - 1:+.0%}",
            flush=True,
        )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*weakly dependent")
    for method in ONSETS:
        report(method, method, 2 if method == "limit" else 5)
    report("pairwise", "limit", 2)
