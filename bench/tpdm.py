"""The TPDM against plain NumPy and SciPy, on simulated data."""

import tracemalloc

import jax
import numpy as np
from scipy.stats import rankdata

import jaxtremes as jx
from bench.timing import best_time


def frechet(x: np.ndarray) -> np.ndarray:
    return (-np.log(rankdata(x, axis=0) / (len(x) + 1))) ** -0.5


def joint(x: np.ndarray) -> np.ndarray:
    z, k = frechet(x), len(x) // 20
    radius = np.sqrt((z * z).sum(axis=1))
    top = np.argpartition(radius, -k)[-k:]
    angles = z[top] / radius[top, None]
    return z.shape[1] / k * angles.T @ angles


def pair_by_pair(x: np.ndarray) -> np.ndarray:
    """Each pair's rows by partial selection, on contiguous columns squared beforehand."""
    z, k = np.ascontiguousarray(frechet(x).T), len(x) // 20
    squares, matrix = z * z, np.eye(len(z))
    for i, j in zip(*np.triu_indices(len(z), 1), strict=True):
        radius = squares[i] + squares[j]
        top = np.argpartition(radius, -k)[-k:]
        matrix[i, j] = matrix[j, i] = 2 * np.mean(z[i, top] * z[j, top] / radius[top])
    return matrix


def simulate(rows: int, dim: int) -> np.ndarray:
    return np.asarray(jx.Logistic(0.6, dim).sample(jax.random.key(0), rows))


def main() -> None:
    for method, baseline, rows, dim in [("joint", joint, 100_000, 100), ("pairwise", pair_by_pair, 10_000, 200)]:
        x = simulate(rows, dim)
        (ours, fast), (theirs, slow) = best_time(jx.tpdm, x, method=method), best_time(baseline, x)
        print(
            f"{method}, n = {rows}, d = {dim}: {fast:.2f} s against {slow:.2f} s, {slow / fast:.1f} times faster; "
            f"largest difference {np.abs(ours - theirs).max():.0e}"
        )
    for dim in (100, 200, 400):
        x = simulate(10_000, dim)
        tracemalloc.start()
        jx.tpdm(x, method="pairwise")
        peak = tracemalloc.get_traced_memory()[1]
        print(f"pairwise, n = 10000, d = {dim}: peak memory {peak / x.nbytes:.1f} times the data")
        tracemalloc.stop()


if __name__ == "__main__":
    main()
