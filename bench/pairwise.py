"""Batches of pairwise fits, against the same likelihood in NumPy under SciPy, on the same simulated data."""

import argparse
import time

import numpy as np

from bench import numpy_baseline
from jaxtremes.numerics.compiling import core_count
from studies.settings import QUANTILE, SETTINGS

# Setting: how many fits jaxtremes and the baseline run, and the baseline.
WORKLOADS = {
    1: (500, 40, lambda x: numpy_baseline.fit_one_factor(x, QUANTILE)),
    3: (32, 3, lambda x: numpy_baseline.fit_hybrid(x, QUANTILE, (0.7, 0.7, 0.6))),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--settings", type=int, nargs="+", default=list(WORKLOADS))
    for number in parser.parse_args().settings:
        count, baseline_count, baseline = WORKLOADS[number]
        x, times = SETTINGS[number].simulate(count), []
        for _ in range(3):
            started = time.perf_counter()
            maxima = np.asarray(SETTINGS[number].fit(x).log_likelihood)
            times.append(time.perf_counter() - started)
        started = time.perf_counter()
        theirs, evaluations = np.transpose([baseline(table) for table in x[:baseline_count]])
        slow, fast = (time.perf_counter() - started) / baseline_count, min(times[1:]) / count
        gaps = maxima[:baseline_count] - theirs
        print(
            f"Setting {number}: jaxtremes {1e3 * fast:.1f} ms a fit with standard errors ({count} fits, {core_count()} "
            f"cores), after {times[0] - min(times[1:]):.1f} s of compiling.\n"
            f"  NumPy and SciPy {1e3 * slow:.0f} ms a fit ({baseline_count} fits, {evaluations.mean():.0f} evaluations "
            f"each): {slow / fast:.1f} times slower.\n"
            f"  Our maximum minus theirs: {gaps.min():.1e} to {gaps.max():.1e}.",
            flush=True,
        )
        if gaps.min() < -1e-3:
            raise SystemExit("the baseline found a better optimum")


if __name__ == "__main__":
    main()
