"""How default posteriors mix on ten data sets of each kind, and how well they predict a Danube gauge that is hidden."""

import argparse
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxtremes as jx
from studies.settings import QUANTILE, SETTINGS

GAUGES = ["X1", "X2", "X3", "X4"]
CASES = ["1", "2", "3", "gauges", "river", "waves", "hidden"]


def run(name: str, model: Any, data: Any, seed: int = 0, **options: Any) -> jx.Posterior:
    started = time.process_time()
    post = jx.posterior(jax.random.key(seed), model, data, progress=False, **options)
    found = post.diagnostics
    print(
        f"{name}: R̂ ≤ {found.r_hat.max():.4f}, at least {found.ess.min():.0f} effective draws, {found.divergences} "
        f"divergences, by {post._sampler}, {time.process_time() - started:.0f} CPU-s",
        flush=True,
    )
    return post


def hidden_gauge(flows: pd.DataFrame) -> None:
    """Learn from the even rows; on the odd ones, hide each gauge in turn."""
    post, truth = run("Danube, even rows", jx.OneFactorGamma, flows[::2], quantile=QUANTILE), flows[1::2].to_numpy()
    thresholds = np.asarray(post.margins.threshold[0])
    for j, gauge in enumerate(GAUGES):
        rows = np.where(np.arange(len(GAUGES)) == j, np.nan, truth)
        draws = np.asarray(post.predict(jax.random.key(j), rows, 200))[..., j]
        above, storm = truth[:, j] > thresholds[j], (rows > thresholds).any(axis=1)
        # Rows picked by the hidden value must be judged by draws picked in the same way.
        given = np.where(draws > thresholds[j], draws, np.nan)[:, above]
        for name, sample, seen in [
            ("its exceedances", draws[:, above], truth[above, j]),
            ("its exceedances, given that it exceeds", given, truth[above, j]),
            ("rows where another exceeds", draws[:, storm], truth[storm, j]),
        ]:
            # Where no draw exceeds there is no interval, and the row counts as missed.
            sample = np.where(np.isnan(sample).all(axis=0), -1, sample)
            lower, upper = np.nanquantile(sample, [0.05, 0.95], axis=0)
            print(f"{gauge}, {name}: {((lower <= seen) & (seen <= upper)).sum()} of {len(seen)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where wavesurge.csv and danube.csv are")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES, help="1 to 3 are simulated settings")
    parser.add_argument("--sets", nargs="+", type=int, choices=range(10), default=range(10), help="which of the ten")
    options = parser.parse_args()
    flows = jx.read_table(options.folder / "danube.csv")[[f"X{j}" for j in range(1, 32)]]
    for case in options.cases:
        if case.isdigit():
            setting = SETTINGS[int(case)]
            tables, given = setting.simulate(10), {"quantile": QUANTILE, "margins": setting.margins}
            for number in options.sets:
                run(f"setting {case}, set {number}", setting.start, tables[number], number, **given)
        elif case == "gauges":
            for number in options.sets:
                table = flows.iloc[:, 3 * number : 3 * number + 4]
                run(f"Danube {', '.join(table)}", jx.OneFactorGamma, table.to_numpy(), number, quantile=QUANTILE)
        elif case == "river":
            run("Danube, all 31", jx.OneFactorGamma, flows, quantile=QUANTILE)
        elif case == "waves":
            run("wavesurge", jx.OneFactorGamma, jx.read_table(options.folder / "wavesurge.csv"), quantile=0.95)
        else:
            hidden_gauge(flows[GAUGES])


if __name__ == "__main__":
    main()
