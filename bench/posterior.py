"""Effective draws a second of default posteriors, for the worst parameter, beside an earlier checkout.

Each side of each row runs in a process of its own with an empty cache, so the time includes compiling but not imports.
"again" is a second call in the same process.

The earlier checkout's NUTS is cut short after ``--seconds``, where it would take longer. Its whole time is then
extrapolated from its cost for a gradient, and it is credited with the effective draws of ``RECORDED``.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np

import jaxtremes as jx
from studies.settings import QUANTILE, SETTINGS

ROWS = ["1", "gauges", "2", "3", "river"]
# The effective draws of the release's whole runs. The hybrid was never run to its end, so all its draws count.
RECORDED = {"1": 4576, "gauges": 2745, "2": 2455, "3": 4000}
CHAINS, STEPS = 4, 1400


class Enough(Exception):
    """Holds the time at which the run would end."""


def table_of(row: str, danube: Path) -> np.ndarray:
    if row.isdigit():
        return SETTINGS[int(row)].simulate(1)[0]
    return np.loadtxt(danube, delimiter=",", skiprows=1)[:, 1 : 5 if row == "gauges" else None]


def cut_short(seconds: float) -> None:
    """Make the release's chains take one step a call, and stop after so many seconds of those.

    Early steps can be longer than tuned ones, so no step is charged more than 7 gradients. That flatters the release.
    """
    from jaxtremes.inference.bayes import chains

    advance, lanes, first = chains._advance, min(len(os.sched_getaffinity(0)), CHAINS), []

    def timed(*arguments: object) -> None:
        *shared, state, _ = arguments
        state = jax.block_until_ready(advance(*shared, state, np.array(0))[0])
        started, gradients = time.perf_counter(), []
        first.append(started)
        # Chains that waited for a core have nothing to add.
        if started > first[0] + seconds:
            raise Enough(np.nan)
        while not gradients or time.perf_counter() < started + seconds:
            state = advance(*shared, state, np.array(1))[0]
            gradients.append(int(state.num_steps))
        each = (time.perf_counter() - started) / sum(gradients) * min(np.mean(gradients), 7)
        raise Enough(started + each * STEPS * CHAINS / lanes)

    chains._advance = timed


def measure(row: str, table: Path, seconds: float, again: bool) -> list[dict[str, float]]:
    setting, x, found = SETTINGS.get(int(row)) if row.isdigit() else None, np.load(table), []
    model, margins = (setting.start, setting.margins) if setting else (jx.OneFactorGamma, "gpd")
    posterior = jx.posterior
    if seconds:
        cut_short(seconds)
    for _ in range(1 + again):
        started = time.perf_counter()
        try:
            run = posterior(jax.random.key(0), model, x, quantile=QUANTILE, margins=margins, progress=False).diagnostics
            found.append({"seconds": time.perf_counter() - started, "ess": run.ess.min(), "r_hat": run.r_hat.max()})
        except Enough as end:
            return [{"seconds": end.args[0] - started, "ess": RECORDED[row], "r_hat": np.nan}]
    return found


def in_checkout(checkout: Path, *arguments: object) -> list[dict[str, float]]:
    with tempfile.TemporaryDirectory() as cache:
        settings = {"PYTHONPATH": str(checkout.resolve()), "JAXTREMES_CACHE": cache, "JAX_ENABLE_X64": "1"}
        settings["JAX_ENABLE_COMPILATION_CACHE"] = "0"
        # -P keeps this folder off the path.
        command = [sys.executable, "-P", __file__, "--measure", json.dumps(arguments)]
        return json.loads(subprocess.check_output(command, env=os.environ | settings).splitlines()[-1])


def describe(name: str, run: dict[str, float], earlier: dict[str, float] | None) -> None:
    rate = run["ess"] / run["seconds"]
    mixed = "extrapolated" if np.isnan(run["r_hat"]) else f"R̂ ≤ {run['r_hat']:.4f}"
    gain = f", {rate * earlier['seconds'] / earlier['ess']:.1f} times the release" if earlier else ""
    print(f"{name}: {run['ess']:.0f} effective draws in {run['seconds']:.1f} s ({mixed}), {rate:.3g} a second{gain}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--released", type=Path, help="a checkout of commit 3841d7d")
    parser.add_argument("--danube", type=Path, default=Path("../shared/data/danube.csv"))
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=ROWS, help="1 to 3 are simulated settings")
    parser.add_argument("--whole", nargs="*", choices=ROWS, default=["1"], help="rows that the release runs to the end")
    parser.add_argument("--again", nargs="*", choices=ROWS, default=["1", "gauges"], help="rows to call twice")
    parser.add_argument("--seconds", type=float, default=8.0)
    parser.add_argument("--measure", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        print(json.dumps(measure(*options.measure)))
        return
    for row in options.rows:
        if not row.isdigit() and not options.danube.exists():
            print(f"{row}: skipped, as there is no {options.danube}")
            continue
        with tempfile.TemporaryDirectory() as folder:
            np.save(table := f"{folder}/table.npy", table_of(row, options.danube))
            earlier = None
            if options.released and row in RECORDED:
                (earlier,) = in_checkout(options.released, row, table, options.seconds * (row not in options.whole), 0)
                describe(f"{row}, released", earlier, None)
            runs = in_checkout(Path(__file__).parents[1], row, table, 0, row in options.again)
        for name, run in zip((row, f"{row}, again"), runs, strict=False):
            describe(name, run, earlier)
        sys.stdout.flush()


if __name__ == "__main__":
    main()
