"""The report's figures, as SVG."""

import base64
import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from jaxtremes.report.analysis import Analysis

# Okabe and Ito's colour-blind-safe palette.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "osD^vP"


def _encoded(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return base64.b64encode(buffer.getvalue()).decode()


def probabilities(analysis: Analysis) -> str:
    rows = [(c.name, c.probability, _COLOURS[i]) for i, c in enumerate(analysis.candidates) if c.probability]
    rows.insert(0, ("Answer", analysis.headline.probability, "black"))
    figure = Figure((7, 1 + 0.35 * len(rows)), layout="constrained")
    axes = figure.subplots()
    ends = [end for _, estimate, _ in rows for end in estimate if end > 0] or [1e-12]
    # An interval that reaches 0, or nearly, runs off the left edge.
    left = max(min(ends), min([e.value for _, e, _ in rows if e.value > 0] or ends) / 1e3) / 2
    for position, (_, (value, lower, upper), colour) in enumerate(rows):
        axes.plot([max(lower, left), max(upper, left)], [position] * 2, color=colour, linewidth=2)
        axes.plot(max(value, left), position, "o", color=colour)
    if analysis.truth is not None:
        axes.axvline(analysis.truth, color="grey", linestyle="--", label="truth")
        axes.legend(frameon=False)
    axes.set(xscale="log", xlim=(left, 2 * max(ends)), ylim=(len(rows) - 0.5, -0.5))
    if max(ends) < 300 * left:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:.0e}")
    axes.minorticks_off()
    axes.set_xlabel("Probability per row, with its 95% interval")
    axes.set_yticks(range(len(rows)), [row[0] for row in rows])
    return _encoded(figure)


def joint_counts(analysis: Analysis) -> str:
    counts = analysis.counts
    figure = Figure((7, 3.2), layout="constrained")
    axes = figure.subplots()
    shares = 1 - np.array(counts.quantiles)
    axes.plot(
        shares, counts.observed[:-1], "*", color="black", markersize=12, label="observed", zorder=3, clip_on=False
    )
    for i, candidate in enumerate(analysis.candidates):
        if candidate.check:
            axes.plot(
                shares, candidate.check.expected[:-1], marker=_MARKERS[i], color=_COLOURS[i], label=candidate.name
            )
    axes.set(xscale="log", xlabel="Share of each column beyond its level", ylabel="Joint exceedances", ylim=(0, None))
    axes.set_xticks(shares, [f"{share:.2%}" for share in shares])
    axes.minorticks_off()
    axes.invert_xaxis()
    axes.legend(frameon=False)
    return _encoded(figure)


def tpdm(analysis: Analysis) -> str:
    names = [name if len(name) <= 20 else name[:19] + "…" for name in map(str, analysis.tpdm.columns)]
    side = min(2.8 + 0.15 * len(names), 6.2)
    figure = Figure((side + 0.8, side), layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(analysis.tpdm, vmin=0, vmax=max(1, analysis.tpdm.max(axis=None)), interpolation="none")
    ticks = range(0, len(names), -(-len(names) // 48))
    style: dict[str, Any] = {"fontsize": 9 if len(names) < 20 else 6, "parse_math": False}
    axes.set_xticks(ticks, [names[i] for i in ticks], rotation=90, **style)
    axes.set_yticks(ticks, [names[i] for i in ticks], **style)
    figure.colorbar(image, label="Tail pairwise dependence", shrink=0.8)
    return _encoded(figure)
