"""Plots of a scan over thresholds."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from jaxtremes.core.data import check_choice
from jaxtremes.core.types import SeriesLike
from jaxtremes.inference.threshold_choice import ThresholdScan, threshold_scan
from jaxtremes.plot.style import BLUE, ORANGE, axes, band, legend


def _scanned(x: SeriesLike | ThresholdScan, quantity: str, label: str, ax: Axes | None) -> Axes:
    scan = x if isinstance(x, ThresholdScan) else threshold_scan(x)
    table, ax = scan.table, axes(ax)
    ax.plot(table["threshold"], table[quantity], ".-", color=BLUE, label="estimate")
    band(ax, table["threshold"], table[f"{quantity}_lower"], table[f"{quantity}_upper"], BLUE, "95% interval")
    if np.isfinite(scan.threshold):
        ax.axvline(scan.threshold, color=ORANGE, linestyle="--", label=f"chosen: {scan.threshold:.4g}")
    ax.set(xlabel="Threshold", ylabel=label)
    legend(ax, loc="lower center")  # clear of the chosen threshold, which is often the first
    return ax


def mean_excess(x: SeriesLike | ThresholdScan, *, ax: Axes | None = None) -> Axes:
    """The mean excess over each threshold, for a series or its ``threshold_scan``. It is a straight line from where a
    GPD holds."""
    return _scanned(x, "mean_excess", "Mean excess", ax)


def stability(
    x: SeriesLike | ThresholdScan, parameter: Literal["shape", "modified_scale"] = "shape", *, ax: Axes | None = None
) -> Axes:
    """The GPD's "shape" ξ or "modified_scale" σ − ξu over each threshold u, for a series or its ``threshold_scan``.
    Both are level from where a GPD holds."""
    labels = {"shape": "Shape ξ", "modified_scale": "Modified scale σ − ξu"}
    check_choice("parameter", parameter, list(labels))
    return _scanned(x, parameter, labels[parameter], ax)
