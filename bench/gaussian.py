"""``mvn_cdf`` against R's mvtnorm, at the same measured error, on one core."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import special

import jaxtremes as jx
from bench.timing import best_time

CASES = 12
R_PROGRAM = """
library(mvtnorm); set.seed(1)
arguments <- commandArgs(TRUE)
corr <- unname(as.matrix(read.table(arguments[1]))); upper <- as.matrix(read.table(arguments[2]))
for (points in as.numeric(arguments[-(1:2)])) {
  one <- function(u) pmvnorm(upper = u, corr = corr, algorithm = GenzBretz(points, abseps = 0), keepAttr = FALSE)
  seconds <- system.time(values <- replicate(3, apply(upper, 1, one)))[["elapsed"]] / 3
  cat(seconds, format(values, digits = 15), "\\n")
}
"""


def problem(dim: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A three-factor correlation matrix, limits, and the probabilities by quadrature over the factors."""
    rng = np.random.default_rng(dim)
    loadings = np.column_stack([rng.uniform(0.3, 0.7, dim), rng.uniform(-0.4, 0.4, (dim, 2))])
    own = np.sqrt(1 - (loadings**2).sum(axis=1))
    upper = rng.normal(0.8, 0.7, (CASES, dim))
    nodes, weights = special.roots_hermitenorm(64)
    grid = np.indices((64,) * 3).reshape(3, -1).T
    means, mass = nodes[grid] @ loadings.T, weights[grid].prod(axis=1) / weights.sum() ** 3
    exact = np.array([special.ndtr((row - means) / own).prod(axis=1) @ mass for row in upper])
    return upper, loadings @ loadings.T + np.diag(own**2), exact


def error(values: np.ndarray, exact: np.ndarray) -> float:
    return float(np.sqrt(np.mean((np.reshape(values, (-1, CASES)) / exact - 1) ** 2)))


def mvtnorm(upper: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """For each budget of points: the seconds, then three runs' values."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder, name)) for name in ("program.R", "correlation", "upper")]
        Path(paths[0]).write_text(R_PROGRAM)
        np.savetxt(paths[1], correlation)
        np.savetxt(paths[2], upper)
        budgets = [str(25_000 * 2**power) for power in range(-1, 6)]
        output = subprocess.run(["Rscript", *paths, *budgets], check=True, capture_output=True, text=True).stdout
    return np.loadtxt(output.splitlines())


def main() -> None:
    if not shutil.which("Rscript"):
        raise SystemExit("this needs R with mvtnorm; on Debian: apt install r-cran-mvtnorm")
    for dim in (10, 30):
        upper, correlation, exact = problem(dim)
        theirs = mvtnorm(upper, correlation)
        errors = np.array([error(row[1:], exact) for row in theirs])
        print(
            f"d = {dim}, mvtnorm:",
            ", ".join(f"{1e3 * t / CASES:.0f} ms {e:.1e}" for t, e in zip(theirs[:, 0], errors, strict=True)),
        )
        for points in (8192, 16384, 32768):
            values, seconds = best_time(jx.mvn_cdf, upper, correlation, points=points)
            ours = error(values, exact)
            # Their time at our error, along their own curve; past either end of it, that end's time.
            matched = np.exp(np.interp(-np.log(ours), np.maximum.accumulate(-np.log(errors)), np.log(theirs[:, 0])))
            print(
                f"  {points} points: {1e3 * seconds / CASES:.2f} ms at a relative error of {ours:.1e}; mvtnorm needs "
                f"{1e3 * matched / CASES:.0f} ms, {matched / seconds:.1f} times as long"
            )


if __name__ == "__main__":
    main()
