"""The graph methods beside graphicalExtremes 0.3.4, and eglearn on 200 simulated columns.

The peer is not run. Its times are CPU seconds on one core of a busy machine, for the same work: a graph for each
penalty, and the completion on it. The Danube comes from ``jx.datasets``. ``--danube`` leaves out the 200 columns.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

import jaxtremes as jx
from bench.timing import cold_and_best, peak_memory

QUANTILE, COLUMNS, ROWS = 0.8, 200, 5000


def report(name: str, work: Callable[[], object], peer: float | None = None) -> object:
    cpu = []

    def clocked() -> object:
        started, result = time.process_time(), work()
        cpu.append(time.process_time() - started)
        return result

    result, first, best = cold_and_best(clocked)
    against = "" if peer is None else f"; peer {peer} s, {peer / best:.0f}× ({peer / min(cpu):.0f}× by CPU)"
    print(f"{name}: first call {first:.2f} s, then {best:.4f} s ({min(cpu):.4f} s of CPU){against}", flush=True)
    return result


def along_a_tree(rng: np.random.Generator) -> tuple[np.ndarray, set[tuple[int, int]]]:
    """Storms on a random Hüsler–Reiss tree, each seen from a random column and scaled to sum to a Pareto size."""
    edges = [(int(rng.integers(j)), j) for j in range(1, COLUMNS)]
    model = jx.HuslerReissGraph(edges, rng.uniform(2, 5, len(edges)))
    fields = rng.multivariate_normal(np.zeros(COLUMNS), model.profile_covariance, ROWS, method="eigh")
    storms = np.exp(fields - np.asarray(model.variogram)[rng.integers(COLUMNS, size=ROWS)] / 2)
    return storms / storms.sum(axis=1, keepdims=True) / rng.uniform(size=(ROWS, 1)), set(edges)


def main() -> None:
    warnings.filterwarnings("ignore", "the penalty leaves the graph disconnected")
    flows = jx.datasets.danube().to_numpy()
    learn = partial(jx.extremal_graph, flows, QUANTILE)
    report("tree", lambda: learn("tree").model, 0.06)
    # Alone, each penalty pays again for the ranks, the variogram and the start of the lasso's path.
    report("eglearn, 4 penalties", lambda: [learn("eglearn", penalty) for penalty in (0.02, 0.05, 0.1, 0.2)], 1.68)
    report("eglearn, choosing among them", lambda: learn("eglearn", [0.02, 0.05, 0.1, 0.2]).model, 1.68)
    report("glasso, 3 penalties", lambda: [learn("glasso", penalty) for penalty in (0.01, 0.05, 0.1)], 1.56)
    report("mtp2", lambda: learn("mtp2").model, 8.25)
    report("eglearn at its defaults", lambda: learn("eglearn").model)
    report("glasso at its defaults", lambda: learn("glasso").model)

    variogram, cycle = jx.variogram(flows, QUANTILE), [(j, (j + 1) % 31) for j in range(31)]
    report("completion on a cycle of 31", lambda: jx.complete_variogram(variogram, cycle), 6.61)
    points = np.column_stack(np.divmod(np.arange(100), 10))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    grid = np.argwhere(np.triu(distances == 1))
    report("completion on a grid of 100", lambda: jx.complete_variogram((distances / 3) ** 1.5, grid), 39.3)

    if "--danube" in sys.argv:
        return
    x, truth = along_a_tree(np.random.default_rng(0))
    found = set(report(f"eglearn, d = {COLUMNS}, n = {ROWS:,}", lambda: jx.extremal_graph(x).edges))
    print(f"{len(found & truth)} of its {len(truth)} edges, and {len(found - truth)} false; {peak_memory()}")


if __name__ == "__main__":
    main()
