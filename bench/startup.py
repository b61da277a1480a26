"""What a person with one table waits for: whole processes, beside the floor and beside an earlier release.

    python -m bench.startup [--released CHECKOUT] [--data FOLDER] [--patience SECONDS]

FOLDER holds swiss_rain.csv; the other tables are simulated. "Warm" is after another table of as many columns.
"""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from studies import worlds
from studies.more_worlds import OURS, SHARED, Case

HERE = Path(__file__).parent.parent
FLOOR = "import jax, pandas, scipy.special; jax.numpy.ones(3).block_until_ready()"
PAIR = """
import sys, jax, jaxtremes as jx
jax.config.update("jax_enable_x64", True)
table = jx.read_table(sys.argv[1])
print(jx.fit(jx.HuslerReiss, table, quantile=0.95).probability(table.max()))
"""
COMMAND = "from jaxtremes.cli import main; main()"


def seconds(checkout, cache, arguments, patience):
    """Infinite if it outlasts the patience."""
    env = {name: value for name, value in os.environ.items() if not name.startswith(("JAX", "XLA"))}
    env |= {"PYTHONPATH": str(checkout), "XDG_CACHE_HOME": str(cache)}
    start = time.perf_counter()
    try:
        subprocess.run(
            [sys.executable, "-c", *arguments], env=env, cwd=cache, capture_output=True, check=True, timeout=patience
        )
    except subprocess.TimeoutExpired:
        return float("inf")
    return time.perf_counter() - start


def workloads(folder, data):
    """Each one's arguments, those of another table to run before it, and the workload whose cache it starts from."""

    def saved(name, table, arguments):
        """The table, and two thirds of it."""
        table.round(4).to_csv(folder / f"{name}.csv")
        table[len(table) // 3 :].round(4).to_csv(folder / f"{name}-other.csv")
        return [[*arguments, str(folder / f"{name}{end}.csv")] for end in ("", "-other")]

    five, analyze = SHARED["scale mixture five"].record(0), [COMMAND, "analyze"]
    found = {
        "a Hüsler–Reiss pair in Python": saved("pair", Case(worlds.logistic(2, 0.6)).record(0), [PAIR]),
        "analyze, 5 columns": saved("five", five, analyze),
        "then 4 columns": saved("four", five.iloc[:, :4], analyze),
        "analyze, 50 columns in groups": saved("fifty", OURS["five groups of ten"].record(0), analyze),
    }
    if data is not None:
        swiss = pd.read_csv(data / "swiss_rain.csv", index_col=0)
        found["analyze, Swiss rain"] = saved("swiss", swiss, [*analyze, "--event", "*>30"])
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--released", type=Path)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--patience", type=float, default=120)
    given = parser.parse_args()
    for checkout in filter(None, [HERE, given.released]):
        compileall.compile_dir(checkout / "jaxtremes", quiet=1)  # as pip does
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)

        def run(checkout, cache, arguments):
            (folder / cache).mkdir(exist_ok=True)
            return seconds(checkout.resolve(), folder / cache, arguments, given.patience)

        floor = sorted(run(HERE, "floor", [FLOOR]) for _ in range(5))[2]
        print(f"the floor: {floor:.2f} s", flush=True)
        for name, (arguments, other) in workloads(folder, given.data).items():
            cache = "analyze, 5 columns" if name == "then 4 columns" else name
            line = f"{name}: first {(first := run(HERE, cache, arguments)):.1f} s"
            if cache == name:
                run(HERE, f"{name}, warm", other)
                warm = run(HERE, f"{name}, warm", arguments)
                line += f"; warm {warm:.1f} s, {warm / floor:.2f} floors"
            if given.released:
                old = run(given.released, f"{cache}, released", arguments)
                line += f"; released {old:.1f} s, {old / first:.1f} times as long"
            print(line, flush=True)


if __name__ == "__main__":
    main()
