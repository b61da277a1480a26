"""``SpaceTimeGamma`` against ``BrownResnick`` on Swiss summer rain, at every fourth station, which no fit sees."""

import argparse

import jax
import numpy as np
import pandas as pd

import jaxtremes as jx

QUANTILE, PERIOD = 0.95, 10


def yearly_scores(above: pd.DataFrame, chi: np.ndarray, pairs: np.ndarray, rate: float) -> pd.Series:
    """The log probability of which of a pair's stations pass, less that under independence, a pair and a summer."""
    flags, both = above.to_numpy(float), rate * chi[pairs]
    first, second = (flags[:, side] for side in np.nonzero(pairs))
    chances = np.choose((first + second).astype(int), [1 - 2 * rate + both, rate - both, both])
    gains = np.log(chances / rate ** (first + second) / (1 - rate) ** (2 - first - second))
    return pd.Series(gains.mean(axis=1), above.index.year).groupby(level=0).sum()


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scaled", action="store_true", help="add the Beta-scaled model in space, which takes minutes")
    rain, stations = jx.datasets.swiss_rain().dropna(), jx.datasets.swiss_stations()
    places, held = stations[["x_km", "y_km"]], rain.columns[3::4]
    kept, sites = rain.drop(columns=held), places.drop(held)
    models = {"BrownResnick": jx.BrownResnick(sites, 1.0, 1.0), "SpaceTimeGamma": jx.SpaceTimeGamma(sites)}
    if parser.parse_args().scaled:
        models["scaled"] = jx.SpaceTimeGamma(sites, duration=None, index=0.5)

    rain, count = rain[[*held, *kept.columns]], len(held)
    pairs = np.triu(np.ones((rain.shape[1],) * 2, bool), 1) & (np.arange(rain.shape[1]) < count)[:, None]
    heights, rows, scores = (stations.altitude_m.drop(held), stations.altitude_m[held]), {}, {}
    for name, model in models.items():
        fit = jx.fit(model, kept, quantile=QUANTILE)
        print(name, fit.summary().iloc[: len(fit.covariance), :2].round(2), sep="\n", flush=True)
        whole = jx.at_sites(fit, places.loc[held], gauges=kept.columns, covariates=heights)
        for u in (0.95, 0.99):
            above, chi = rain > rain.quantile(u), np.asarray(whole.model.chi(u))
            seen = (above.T * 1.0 @ above).to_numpy() / (len(rain) * (1 - u))
            scores[name, u] = yearly_scores(above, chi, pairs, 1 - u)
            gaps = scores[name, u] - scores["BrownResnick", u]
            days = len(rain) * whole.model.subset(range(count)).exceedance_probability(1 - u)
            rows[name, u] = {
                "mean chi": chi[pairs].mean(),
                "rms error": np.sqrt(np.mean((chi - seen)[pairs] ** 2)),
                "score": scores[name, u].mean(),
                "over BrownResnick": gaps.mean(),
                "stderr": gaps.sem(),
                "days with all": float(days),
            }
            rows["observed", u] = {"mean chi": seen[pairs].mean(), "days with all": above[held].all(axis=1).sum()}
        if name == "SpaceTimeGamma":
            new = jx.at_sites(fit, places.loc[held], covariates=heights)
    print(pd.DataFrame(rows).T.sort_index(level=1).round(3).to_string())

    above = (rain[held] > rain[held].quantile(QUANTILE)).asfreq("D").astype(float)
    lagged = (above.shift(-1) * above).mean().mean() / (1 - QUANTILE)
    print(f"chi of a station with its next day: {new.model.chi_at(0.0, 1, QUANTILE):.3f}, observed {lagged:.3f}")
    wet = (rain[held[:5]] > 10).all(axis=1).asfreq("D", fill_value=False)
    for steps in (1, 2, 3):
        found = np.array(jx.lasting_probability(new, dict.fromkeys(held[:5], 10), steps)) * len(rain)
        runs = (wet.rolling(steps).sum() == steps).sum()
        print(f"10 mm at five stations for {steps} days: {found.round(1)}, observed {runs}")
    level = new.return_level(PERIOD, new.per_year)
    own = jx.fit_batch(jx.GPD, rain[held].to_numpy().T, quantile=QUANTILE).return_level(PERIOD, new.per_year).value
    inside, error = (level.lower < own) & (own < level.upper), np.sqrt(np.mean(np.log(level.value / own) ** 2))
    print(
        f"{PERIOD}-year levels: {error:.0%} from the stations' own fits, which {inside.sum()} of {count} intervals hold"
    )


if __name__ == "__main__":
    main()
