"""On simulated data: the coverage of ``joint_chi``'s intervals at u = 0.95."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, special, stats

import jaxtremes as jx

U = 0.95


def logistic(rng: np.random.Generator, shape: tuple[int, int], dependence: float) -> np.ndarray:
    """On Gumbel margins, from a positive stable factor."""
    factor = stats.levy_stable.rvs(dependence, 1, size=(shape[0], 1), random_state=rng)
    return dependence * (np.log(factor) + rng.gumbel(size=shape))


def logistic_chi(dim: int, dependence: float) -> float:
    return sum((-1) ** j * math.comb(dim, j) * U ** (j**dependence) for j in range(dim + 1)) / (1 - U)


def gaussian_chi(dim: int) -> float:
    """At the correlation 1/2."""
    level = math.sqrt(2) * special.ndtri(U)
    return integrate.quad(lambda z: stats.norm.pdf(z) * special.ndtr(z - level) ** dim, -9, 9)[0] / (1 - U)


def lopsided(rng: np.random.Generator, rows: int) -> np.ndarray:
    """The first column is all common factor, and the second 0.7 of it."""
    common, own = 1 / rng.exponential(size=(2, rows))
    return np.column_stack([common, np.maximum(0.7 * common, 0.3 * own)])


def with_gaps(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    return np.where(rng.uniform(size=x.shape) < [0, 0.1, 0.4], np.nan, x)


class World(NamedTuple):
    draw: Callable[[np.random.Generator, int], np.ndarray]
    chi: float
    block: int | None = None


WORLDS = {
    "2 independent": World(lambda rng, n: rng.normal(size=(n, 2)), 1 - U),
    "3 independent": World(lambda rng, n: rng.normal(size=(n, 3)), (1 - U) ** 2),
    "3 Gaussian": World(lambda rng, n: rng.normal(size=(n, 3)) + rng.normal(size=(n, 1)), gaussian_chi(3)),
    "2 logistic 0.2": World(lambda rng, n: logistic(rng, (n, 2), 0.2), logistic_chi(2, 0.2)),
    "8 logistic 0.6": World(lambda rng, n: logistic(rng, (n, 8), 0.6), logistic_chi(8, 0.6)),
    "2 lopsided": World(lopsided, (1 - 2 * U + U**1.3) / (1 - U)),
    "3 with gaps": World(lambda rng, n: with_gaps(rng, logistic(rng, (n, 3), 0.5)), logistic_chi(3, 0.5)),
    "3 in runs of 3, block=30": World(
        lambda rng, n: logistic(rng, (n, 3), 0.5)[np.arange(n) // 3], logistic_chi(3, 0.5), 30
    ),
}


def intervals(name: str, rows: int, replicates: int) -> tuple[jx.Estimate, float]:
    world, rng = WORLDS[name], np.random.default_rng(0)
    found = np.array([jx.joint_chi(world.draw(rng, rows), block=world.block) for _ in range(replicates)])
    return jx.Estimate(*found.T), world.chi


if __name__ == "__main__":
    for name in WORLDS:
        for rows in (500, 2000, 10_000):
            (value, lower, upper), truth = intervals(name, rows, 1000)
            print(
                f"{name}, n = {rows}: χ {truth:.4f}, mean {value.mean():.4f}, coverage "
                f"{np.mean((lower <= truth) & (truth <= upper)):.1%}, width over 3.92 standard deviations "
                f"{np.mean(upper - lower) / 3.92 / value.std():.2f}",
                flush=True,
            )
