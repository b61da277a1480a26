"""What the plots share: colours, axes and users' names."""

from collections.abc import Hashable, Sequence
from typing import Any

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis

# Okabe and Ito's colour-blind-safe palette, without its black and yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLUE, ORANGE = COLOURS[:2]
INK, GREY = "#1c1c1c", "#8a8a8a"
_MARKERS = "osD^vPX"
_LONGEST_NAME, _MOST_TICKS = 24, 48


def axes(ax: Axes | None, size: tuple[float, float] = (6.0, 3.8)) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt  # only here, so that a caller with its own axes needs no backend

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes; got {type(ax).__name__}")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(name: object) -> str:
    """A user's name as a label: short, never mathtext, and not hidden from a legend by a leading underscore."""
    text = str(name) if len(str(name)) <= _LONGEST_NAME else str(name)[: _LONGEST_NAME - 1] + "…"
    return " " * text.startswith("_") + (text.replace("$", r"\$") if rcParams["text.parse_math"] else text)


def look(position: int) -> dict[str, Any]:
    """A colour and a marker, so that series differ in print as well."""
    return {"color": COLOURS[position % len(COLOURS)], "marker": _MARKERS[position % len(_MARKERS)]}


def band(ax: Axes, x: Any, lower: Any, upper: Any, colour: str, label: str) -> None:
    ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0, label=label)


def legend(ax: Axes, **options: Any) -> None:
    """Its pale ground keeps it legible where it has to lie over the drawing."""
    ax.legend(edgecolor="none", framealpha=0.75, fontsize="small", **options)


def name_ticks(axis: Axis, names: Sequence[Hashable]) -> None:
    ticks = range(0, len(names), -(-len(names) // _MOST_TICKS))
    labels = [plain(names[i]) for i in ticks]
    crowded = axis is axis.axes.xaxis and len(labels) * max(map(len, labels)) > 30
    axis.set_ticks(ticks, labels, fontsize=9 if len(labels) < 20 else 6.5, rotation=90 * crowded)
