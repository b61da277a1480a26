"""How often the 95% intervals of ``SpaceTimeGamma`` cover, with every option of the fit left at its default."""

import argparse
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

import jaxtremes as jx

SITES = np.random.default_rng(0).uniform(0, 40, (12, 2))
ROWS, QUANTILE = 4000, 0.9


class World(NamedTuple):
    """What is fitted, and the truth. Data from outside the model have a ``draw`` instead; the truth is then taken to
    be the mean estimate."""

    model: jx.SpaceTimeGamma
    truth: jx.SpaceTimeGamma | None
    draw: Callable[[jax.Array], np.ndarray] | None = None


def gaussian_field(key: jax.Array) -> np.ndarray:
    """An autoregression in time, with a correlation that falls exponentially in space."""
    from scipy.signal import lfilter

    correlation = np.exp(-np.linalg.norm(SITES[:, None] - SITES, axis=2) / 40)
    noise = jax.random.normal(key, (ROWS + 50, len(SITES))) @ np.linalg.cholesky(correlation).T
    return np.exp(lfilter([0.3], [1, -0.5], noise, axis=0)[50:])


def worlds() -> dict[str, World]:
    plain, ellipse = jx.SpaceTimeGamma(SITES), {"anisotropy": 2.0, "angle": 0.6}
    return {
        "moving": World(plain, jx.SpaceTimeGamma(SITES, 20.0, 2.5, [8.0, -4.0], 0.5)),
        "still": World(plain, jx.SpaceTimeGamma(SITES, 20.0, 2.0, [0.0, 0.0], 0.5)),
        "fast": World(plain, jx.SpaceTimeGamma(SITES, 10.0, 3.5, [-15.0, 10.0], 0.3)),
        "gaussian": World(plain, None, gaussian_field),
        "ellipse": World(
            jx.SpaceTimeGamma(SITES, anisotropy=1.0, angle=0.0),
            jx.SpaceTimeGamma(SITES, 25.0, 2.5, [8.0, -4.0], 1.0, **ellipse),
        ),
        "series": World(jx.SpaceTimeGamma(None), jx.SpaceTimeGamma(None, duration=4.5, shape=0.5)),
        "scaled": World(
            jx.SpaceTimeGamma(SITES[:5], index=0.5),
            jx.SpaceTimeGamma(SITES[:5], 20.0, 2.5, [8.0, -4.0], 0.6, index=0.45),
        ),
    }


def study(world: World, replicates: int) -> pd.DataFrame:
    """A row for each parameter. A fit that gives no interval counts as a miss."""
    keys = jax.random.split(jax.random.key(0), replicates)
    records = [world.draw(key) if world.truth is None else np.log1p(world.truth.sample(key, ROWS)) for key in keys]
    fits = jx.fit_batch(world.model, np.array(records), quantile=QUANTILE, progress=False)
    rows = {}
    for name, found in fits.summary().groupby(level="parameter", sort=False):
        if not name.startswith("margins"):
            field, _, axis = name.rstrip("]").partition("[")
            value = found.estimate.mean() if world.truth is None else getattr(world.truth, field)
            truth = float(value[int(axis)] if np.ndim(value) else value)
            rows[name] = {
                "truth": truth,
                "median": found.estimate.median(),
                "spread": found.estimate.std(),
                "stderr": found.stderr.median(),
                "covers": ((found.lower <= truth) & (truth <= found.upper)).mean(),
                "no interval": found.stderr.isna().mean(),
            }
    return pd.DataFrame(rows).T


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("worlds", nargs="*", help=f"of {', '.join(worlds())}; all by default")
    parser.add_argument("--replicates", type=int, default=200)
    options = parser.parse_args()
    for name in options.worlds or worlds():
        print(name, study(worlds()[name], options.replicates).round(3), sep="\n", flush=True)


if __name__ == "__main__":
    main()
