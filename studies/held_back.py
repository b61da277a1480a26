"""Analyse a random fifth of a real record, and predict joint counts in the rest.

    python -m studies.held_back FOLDER [--splits 10]

FOLDER holds swiss_rain.csv, french30_daily.csv and leeds_daily.csv, each with a column of dates first.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import jaxtremes as jx

RECORDS = {"swiss_rain.csv": 1, "french30_daily.csv": -1, "leeds_daily.csv": 1}
SIZES = (2, 3, 5, 10)
# Each column's level is this quantile of the whole record. No joint count has a say in it.
QUANTILES = (0.99, 0.997, 0.999)


def predicted_count(probability, rows):
    """The central 95% of the count in so many rows, taking log p as normal on each side of its estimate."""
    value, lower, upper = np.log(probability)
    z = stats.norm.ppf((np.arange(400) + 0.5) / 400)
    means = rows * np.exp(value + z * np.where(z < 0, value - lower, upper - value) / 1.96)
    below = stats.poisson.cdf(np.arange(rows)[:2000, None], means).mean(axis=1)
    return np.searchsorted(below, [0.025, 0.975])


def trial(table, rng, size, quantile):
    table = table[rng.choice(table.columns, min(size, table.shape[1]), replace=False)].dropna()
    levels, chosen = table.quantile(quantile), rng.permutation(len(table)) < len(table) // 5
    result = jx.analyze(table[chosen].reset_index(drop=True), levels, progress=False)
    rest, (value, lower, upper) = table[~chosen], result.probability
    seen, (least, most) = (rest > levels).all(axis=1).sum(), predicted_count(result.probability, len(rest))
    return {
        "held": least <= seen <= most,
        "too low": seen > most,
        "too high": seen < least,
        "seen": seen,
        "predicted": value * len(rest),
        "width": upper / lower,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--splits", type=int, default=10, help="for each size of event and each quantile")
    parser.add_argument("--seed", type=int, default=1000)
    given = parser.parse_args()
    for name, sign in RECORDS.items():
        table, rng = sign * pd.read_csv(given.folder / name, index_col=0), np.random.default_rng(given.seed)
        found = pd.DataFrame(
            [trial(table, rng, size, quantile) for size in SIZES for quantile in QUANTILES for _ in range(given.splits)]
        )
        shares = ", ".join(f"{part} {found[part].mean():.1%}" for part in ("held", "too low", "too high"))
        often = found[found["seen"] >= 5]
        error = np.exp(np.abs(np.log(often["predicted"] / often["seen"])).median())
        print(
            f"{name}: {len(found)} predictions, {shares}, median width {found['width'].median():.1f}; "
            f"{found['predicted'].sum():.0f} predicted and {found['seen'].sum()} seen in all; "
            f"median error {error:.2f} in the {len(often)} with 5 or more seen",
            flush=True,
        )


if __name__ == "__main__":
    main()
