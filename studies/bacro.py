"""Rerun the simulation study of Bacro et al. (2023): bias, coverage, χ(u) and χ̄(u), and the exact likelihood."""

import argparse
import time

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxtremes as jx
from jaxtremes.inference.results.printing import status_name
from studies.settings import MARGIN, SETTINGS, Setting

LEVELS = (0.9, 0.99, 0.999)


def parameters(fits: jx.Fit, setting: Setting) -> pd.DataFrame:
    table = fits.summary()
    table = table[~table.index.get_level_values("parameter").str.contains("rate")]
    truth = np.hstack(jax.tree.leaves(setting.truth))
    if setting.margins == "joint":
        margins = fits.margins
        dependence = np.tile([setting.truth.base.common, setting.truth.base.own, setting.truth.index], (len(fits), 1))
        # A GPD's scale above a threshold grows with it.
        scale = MARGIN.scale + MARGIN.shape * margins.threshold
        truth = np.hstack([dependence, scale, np.full(scale.shape, MARGIN.shape)])
    table = table.assign(truth=np.broadcast_to(truth, (len(fits), len(table) // len(fits))).ravel())
    table = table.assign(error=table["estimate"] - table["truth"], flagged=table["flag"] != "")
    covered = (table["error"].abs() <= table["upper"] - table["estimate"]).where(~table["flagged"]).astype(float)
    by = table.assign(covered=covered).groupby("parameter", sort=False)
    columns = {
        "truth": by["truth"].mean(),
        "median bias": by["error"].median(),
        "mean bias": by["error"].mean(),
        "IQR": by["error"].quantile(0.75) - by["error"].quantile(0.25),
        "flagged": by["flagged"].mean(),
        "Wald coverage": by["covered"].mean(),
    }
    return pd.DataFrame(columns)


def coefficients(model: jx.LatentModel) -> jax.Array:
    """χ(u) of the first pair, and χ̄(u) of the first and last columns."""
    return jax.vmap(lambda u: jnp.stack([model.chi(u)[0, 1], model.chi_bar(u)[0, -1]]), out_axes=1)(
        jnp.array(LEVELS)
    ).ravel()


def recovery(fits: jx.Fit, setting: Setting) -> pd.DataFrame:
    truth, (value, lower, upper) = np.asarray(coefficients(setting.truth)), map(np.asarray, fits.estimate(coefficients))
    columns = {
        "truth": truth,
        "bias": np.nanmean(value, axis=0) - truth,
        "RMSE": np.sqrt(np.nanmean((value - truth) ** 2, axis=0)),
        "coverage": np.mean((lower <= truth) & (truth <= upper), axis=0),
    }
    return pd.DataFrame(columns, [f"{name}({u})" for name in ("chi", "chi_bar") for u in LEVELS])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--settings", type=int, nargs="+", default=list(SETTINGS))
    options = parser.parse_args()
    for number in options.settings:
        setting = SETTINGS[number]
        x = setting.simulate(options.replicates)
        # For two columns the pairwise likelihood is the exact one; in setting 3 the exact one is slow.
        for method in ("pairwise", "full") if number == 1 else ("pairwise",):
            started = time.perf_counter()
            fits = setting.fit(x, method=method)
            tally = pd.Series(map(status_name, np.asarray(fits.status))).value_counts().to_dict()
            print(f"\nSetting {number}, {method} likelihood, {time.perf_counter() - started:.0f} s: {tally}")
            print(
                parameters(fits, setting).round(3).to_string(),
                recovery(fits, setting).round(4).to_string(),
                sep="\n",
                flush=True,
            )


if __name__ == "__main__":
    main()
