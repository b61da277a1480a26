"""How a fit of ``SpaceTimeGamma`` grows with its pairs and rows: ``python -m bench.spacetime``."""

import argparse

import jax
import numpy as np

import jaxtremes as jx
from bench.timing import afresh, cold_and_best, peak_memory


def measure(side: int, rows: int) -> str:
    """Simulated, on a square of sites one unit apart."""
    jax.config.update("jax_enable_x64", True)
    sites, model_options = np.indices((side, side)).reshape(2, -1).T, {"max_distance": 2.5, "max_lag": 2}
    x = np.log1p(jx.SpaceTimeGamma(sites, 2.0, 2.5, [0.8, -0.4], 0.5).sample(jax.random.key(0), rows))
    near = int((np.linalg.norm(sites[:, None] - sites, axis=2) <= 2.5).sum())
    pairs = (near - len(sites)) // 2 + 2 * near
    fit, cold, best = cold_and_best(jx.fit, jx.SpaceTimeGamma(sites, **model_options), x, quantile=0.95)
    return (
        f"{len(sites):5} sites {pairs:7,} pairs {rows:7,} rows: {cold:5.1f} s at first, then {best:6.2f} s, or "
        f"{1e9 * best / (pairs * rows):4.0f} ns a pair and row; {peak_memory()}; {fit.status.name.lower()}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="only the first size")
    sizes = [(5, 4096), (9, 4096), (17, 4096), (5, 16384), (5, 65536)]
    for side, rows in sizes[: 1 if parser.parse_args().small else None]:
        print(afresh(measure, side, rows), flush=True)


if __name__ == "__main__":
    main()
