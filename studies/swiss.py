"""The chance that all 44 Swiss stations of Cooley and Thibaud (2019) pass 30 mm, over rows and factors together."""

import argparse
import time

import jax
import numpy as np

import jaxtremes as jx


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="a CSV of the daily summer rain, in mm")
    rain = jx.read_table(parser.parse_args().file).dropna()
    started = time.perf_counter()
    fit = jx.fit(jx.MaxLinear, rain, quantile=0.95, method="tpdm", replicates=500)
    value, lower, upper = map(float, fit.probability(30.0))
    print(*str(fit).splitlines()[:4], sep="\n")
    print(f"P = {value:.1e} ({lower:.1e} to {upper:.1e}) in {time.perf_counter() - started:.0f} s, compiling included")
    levels = (-np.log((rain <= 30).sum() / (len(rain) + 1))).to_numpy() ** -0.5
    for columns in (44, 51):
        cp = jx.cp_factorize(jax.random.key(0), jx.tpdm(rain), columns, starts=200)
        single = np.quantile(((cp.factors / levels[:, None]) ** 2).min(axis=1).sum(axis=1), [0.025, 0.5, 0.975])
        print(
            f"{columns} columns: {cp.exact.sum()} of 200 starts exact, largest residual {cp.residuals.max():.0e}; one "
            f"factor alone gives {single[1]:.1e} ({single[0]:.1e} to {single[2]:.1e})"
        )


if __name__ == "__main__":
    main()
