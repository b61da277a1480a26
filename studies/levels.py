"""How often the 95% intervals of one series' return levels hold the truth."""

import numpy as np
from scipy import stats

import jaxtremes as jx
from studies.short_records import scores

SAMPLES, SHAPES = 2000, (-0.2, 0.1, 0.3)


def row(model: type, shape: float, size: int) -> str:
    """For the level that one value in 100 passes: the shares that cover, are too low, and have no interval."""
    law = stats.genextreme(-shape) if model is jx.GEV else stats.genpareto(shape)
    x = law.rvs((SAMPLES, size), random_state=np.random.default_rng(0))
    likeliest, matched = (jx.fit_batch(model, x, progress=False, **how) for how in ({}, {"method": "lmoments"}))
    intervals = [
        likeliest.return_level(100),
        likeliest.return_level(100, interval="profile", data=x),
        matched.return_level(100),
    ]
    cells = [
        "{:.0%}, {:.0%}, {:.0%}".format(*scores(found, law.isf(0.01))[:2], np.isnan(found.upper).mean())
        for found in intervals
    ]
    return f"| {size} | {model.__name__} | {shape:g} | {' | '.join(cells)} |"


def main() -> None:
    print("| Values | Law | Shape | Default | Profile | L-moments |\n|---|---|---|---|---|---|")
    for model, size in ((jx.GEV, 50), (jx.GPD, 50), (jx.GEV, 15)):
        for shape in SHAPES:
            print(row(model, shape, size), flush=True)


if __name__ == "__main__":
    main()
