"""The Danube's learnt tree beside its river: draws docs/danube.png, and counts each method's edges on the river."""

from pathlib import Path

from matplotlib.figure import Figure

import jaxtremes as jx
from jaxtremes.plot.style import ORANGE

QUANTILE = 0.8


def main() -> None:
    flows, stations = jx.datasets.danube(), jx.datasets.danube_stations()
    river = {(f"X{min(pair)}", f"X{max(pair)}") for pair in jx.datasets.danube_edges().to_numpy(int).tolist()}
    graphs = {method: jx.extremal_graph(flows, QUANTILE, method) for method in ("tree", "eglearn", "glasso", "mtp2")}
    for graph in graphs.values():
        print(f"{graph}: {len(river & set(graph.edges))} of the river's {len(river)} links")

    # The schematic places, turned so that the river flows east.
    places = stations[["PlotCoordY", "PlotCoordX"]] * [1, -1]
    figure, tree = Figure((9, 3.2), layout="constrained"), graphs["tree"]
    left, right = figure.subplots(1, 2)
    jx.plot.graph(sorted(river), places, ax=left).set_title("The river, flowing to X1", fontsize=10)
    jx.plot.graph(tree, places, ax=right).set_title("The learnt tree; orange edges are not the river's", fontsize=10)
    jx.plot.graph(sorted(set(tree.edges) - river), places, color=ORANGE, ax=right)
    for ax in (left, right):
        ax.set_axis_off()
        ax.margins(0.04)
    print("not on the river:", sorted(set(tree.edges) - river), "missed:", sorted(river - set(tree.edges)))
    figure.savefig(Path(__file__).parent.parent / "docs" / "danube.png", dpi=100)


if __name__ == "__main__":
    main()
