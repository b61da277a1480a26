"""Recovery and coverage of ``ConditionalExtremes`` on simulated records: ``python -m studies.conditional``.

Each record has 10,000 days and is fitted at its 0.95 quantile. The event is that all columns pass equally rare levels,
as they do once in 100 years.
"""

import argparse
from typing import NamedTuple

import numpy as np
from scipy import optimize

import jaxtremes as jx
from studies import worlds

ROWS, QUANTILE = 10_000, 0.95
WORLDS = {
    "logistic pair": worlds.logistic(2, 0.6),
    "Gaussian pair": worlds.gaussian([0.84, 0.84]),
    "independent pair": worlds.gaussian([0, 0]),
    "opposed Gaussian pair": worlds.gaussian([0.5, -0.5]),
    "logistic three": worlds.logistic(3, 0.6),
    "Gaussian three": worlds.gaussian([0.9, 0.7, 0.5]),
    "independent three": worlds.gaussian([0, 0, 0]),
}


class Score(NamedTuple):
    """Medians over the records, and the shares of intervals that lie wholly under and over the truth."""

    a: float
    b: float
    ratio: float
    error: float
    width: float
    too_low: float
    too_high: float


def in_units(levels: np.ndarray) -> np.ndarray:
    return np.stack([law.isf(np.exp(-own)) for law, own in zip(worlds.MARGINS, levels.T, strict=False)], axis=-1)


def score(world: worlds.World, records: int, run: int = 1, seed: int = 0) -> Score:
    """With a ``run`` above 1, each day is repeated so many times, and the fit is told of the blocks."""
    rng, ones = np.random.default_rng(seed), np.ones(world.dim)
    level = optimize.brentq(lambda level: world.survival(level * ones) - worlds.CENTURY, 1, 12)
    tables = np.repeat([in_units(world.draw(rng, ROWS // run)) for _ in range(records)], run, axis=1)
    block = None if run == 1 else 10 * run
    fits = jx.fit_batch(jx.ConditionalExtremes, tables, quantile=QUANTILE, block=block, progress=False)
    a, b = np.array([fits.model.a, fits.model.b])[..., 0, 1]
    value, lower, upper = np.array(fits.probability(in_units(level * ones))) / worlds.CENTURY
    with np.errstate(divide="ignore"):
        medians = np.median([a, b, value, np.maximum(value, 1 / value), upper / lower], axis=1)
    return Score(*medians, np.mean(~(upper >= 1)), np.mean(lower > 1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("worlds", nargs="*", default=list(WORLDS))
    parser.add_argument("--records", type=int, default=50)
    parser.add_argument("--run", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print("| World | a | b | Estimate over truth | Error | Upper over lower | Covers | Too low |\n" + "|---" * 8 + "|")
    for name in options.worlds:
        s = score(WORLDS[name], options.records, options.run, options.seed)
        print(
            f"| {name} | {s.a:.2f} | {s.b:.2f} | {s.ratio:.2f} | {s.error:.2f}× | {s.width:.0f} | "
            f"{1 - s.too_low - s.too_high:.0%} | {s.too_low:.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
