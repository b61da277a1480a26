"""Hüsler–Reiss fits of 31 Danube gauges by three methods, and each one's χ beside the empirical χ."""

import argparse
import time

import numpy as np

import jaxtremes as jx

QUANTILE = 0.9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="a CSV of the declustered events, as in the R package graphicalExtremes")
    table = jx.read_table(parser.parse_args().file)
    upper = np.triu_indices(table.shape[1], 1)
    empirical = jx.chi(table, QUANTILE).to_numpy()[upper]
    print(f"{table.shape[1]} gauges, {len(table)} events; mean empirical χ({QUANTILE}) {empirical.mean():.3f}")
    for method in ("pairwise", "hyperplane", "score"):
        started = time.perf_counter()
        fit = jx.fit(jx.HuslerReiss, table, quantile=QUANTILE, method=method, margins="ranks")
        status, seconds = fit.status.name.lower(), time.perf_counter() - started
        chi = np.asarray(fit.model.chi(QUANTILE))[upper]
        print(
            f"{method}: {status} in {seconds:.0f} s, compiling included; mean χ {chi.mean():.3f}, mean absolute "
            f"difference {np.abs(chi - empirical).mean():.3f}, correlation {np.corrcoef(chi, empirical)[0, 1]:.3f}"
        )


if __name__ == "__main__":
    main()
