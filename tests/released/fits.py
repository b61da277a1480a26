"""A fit by each method under each ``margins`` option, and what it answers."""

import warnings
from functools import partial

import jax
import numpy as np
import pandas as pd

import jaxtremes as jx


def _frechet(rows, seed):
    """Simulated logistic maxima with dependence 0.5, whose positive stable variable is 1/(2Z²)."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        np.sqrt(0.5 / rng.normal(size=(rows, 1)) ** 2 / rng.exponential(size=(rows, 3))), None, [*"abc"]
    )


UNIT = _frechet(400, 0)
GUMBEL = 10 + 2 * np.log(UNIT)
OUTSIDE = (_frechet(4000, 1) / 20).pipe(lambda z: z[(z > 1).any(axis=1)])
YEAR = pd.Series(np.arange(400.0) / 100, name="year")
TREND = GUMBEL["a"] + YEAR
TAIL = {"quantile": 0.85}
KEY = jax.random.key(0)

CASES = {}
for method in ("pairwise", "full", "limit", "hyperplane", "score", "tpdm"):
    family = {"hyperplane": jx.HuslerReiss, "score": jx.HuslerReiss}.get(method, jx.Logistic)
    for margins in ("gpd", "joint", "ranks", "model", "gev"):
        model = jx.BrownResnick([0.0, 1.0, 2.5], 1.0, 1.0) if method == "tpdm" else family
        options = {"method": method, "margins": margins} | ({} if margins == "gev" else TAIL)
        options |= {"replicates": 20} if method in ("hyperplane", "score", "tpdm") else {}
        CASES[f"{method}, {margins}"] = partial(jx.fit, model, UNIT if margins == "model" else GUMBEL, **options)
CASES |= {
    "joint censoring in blocks": partial(jx.fit, jx.Logistic, GUMBEL, censoring="joint", block=10, **TAIL),
    "max-linear": partial(jx.fit, jx.MaxLinear, GUMBEL, method="tpdm", replicates=20, **TAIL),
    "GEV": partial(jx.fit, jx.GEV, GUMBEL["a"]),
    "GEV, L-moments": partial(jx.fit, jx.GEV, GUMBEL["a"], method="lmoments"),
    "GPD": partial(jx.fit, jx.GPD, GUMBEL["a"], **TAIL),
    "GPD, L-moments": partial(jx.fit, jx.GPD, GUMBEL["a"], method="lmoments", **TAIL),
    "GEV, covariates": partial(jx.fit, jx.GEV, TREND, covariates={"loc": YEAR}),
    "GPD, covariates": partial(jx.fit, jx.GPD, TREND, covariates={"scale": YEAR, "rate": YEAR}, **TAIL),
    "GEV, at": lambda: CASES["GEV, covariates"]().at(3.0),
    "Pareto, own scale": partial(jx.fit, jx.Pareto(jx.Logistic(0.5, 3)), OUTSIDE, margins="model"),
    "Pareto, gpd": partial(jx.fit, jx.Pareto(jx.Logistic(0.5, 3)), GUMBEL, **TAIL),
    "Hüsler–Reiss Pareto, full": partial(jx.fit, jx.HuslerReissPareto, OUTSIDE, threshold=1.0),
    "Hüsler–Reiss Pareto, score": partial(jx.fit, jx.HuslerReissPareto, OUTSIDE, threshold=1.0, method="score"),
    "batch": partial(jx.fit_batch, jx.Logistic, [GUMBEL, GUMBEL[:300], GUMBEL[:8]], **TAIL),
    "posterior": partial(jx.posterior, KEY, jx.Logistic, GUMBEL, approximation="laplace", draws=50, **TAIL),
}
# The file that holds each case as the release saved it.
SAVED = {
    "GEV, covariates": "v1_gev_covariates.jx",
    "GPD, covariates": "v1_gpd_covariates.jx",
    "GEV, at": "v1_gev_at.jx",
    "GPD, L-moments": "v1_gpd_lmoments.jx",
    "Pareto, own scale": "v1_pareto.jx",
    "Pareto, gpd": "v1_pareto_gpd.jx",
    "Hüsler–Reiss Pareto, full": "v1_husler_reiss_pareto.jx",
    "pairwise, gev": "v1_gev_margins.jx",
    "pairwise, model": "v1_model_margins.jx",
    "score, ranks": "v1_score_ranks.jx",
    "batch": "v1_logistic_batch.jx",
    "posterior": "v1_dependence_posterior.jx",
}


def fitted(name):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return CASES[name]()


def described(result):
    """What needs little compiling."""
    found = {"heading": str(result).splitlines()[:2], "names": list(map(str, result.summary().index))}
    numbers = {"summary": result.summary().select_dtypes(float).to_numpy()}
    if isinstance(result, jx.Fit):
        numbers |= {"status": result.status, "clic": result.clic}
    return found | {name: np.asarray(value, float).tolist() for name, value in numbers.items()}


def outcome(name):
    try:
        return described(fitted(name))
    except ValueError as error:
        return {"refused": type(error).__name__}


def answers(result):
    result = result.at(2.0) if hasattr(getattr(result, "model", None), "slopes") else result
    levels = result.return_level(200)
    level = np.nanmax(np.reshape(levels.value, (-1, len(result.columns or "a"))), axis=0).squeeze()
    found = {"return_level": levels, "probability": result.probability(level), "sample": result.sample(KEY, 2)}
    return {name: np.asarray(value, float).tolist() for name, value in found.items()}
