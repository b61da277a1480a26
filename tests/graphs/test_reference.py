"""Every graph method against graphicalExtremes, on the Danube and on small matrices."""

import json
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import rankdata

import jaxtremes as jx
from jaxtremes.graphs.mtp2 import positive_precision
from jaxtremes.numerics.linalg import hyperplane_inverse, variogram_of
from tests.support import ROOT, real_data

CASES = json.loads((ROOT / "tests/reference/graphs.json").read_text(encoding="utf-8"))["cases"]


def cases(kind):
    return pytest.mark.parametrize("case", [pytest.param(c, id=c["name"]) for c in CASES if c["kind"] == kind])


@cache
def _ranks(ties):
    return rankdata(real_data("danube.csv"), {"first": "ordinal"}.get(ties, ties), axis=0)


def ranks(case):
    return _ranks(case["input"]["ties"])


def extreme_rows(case):
    y = (1 - case["input"]["quantile"]) / (1 - ranks(case) / (len(ranks(case)) + 1))
    return y[y.max(axis=1) > 1]


def upper(matrix):
    return np.asarray(matrix)[np.triu_indices(len(matrix), 1)]


def assert_matches(case, **found):
    assert found.keys() >= case["expected"].keys()
    for name, expected in case["expected"].items():
        tolerance = case["tolerance"][name]
        assert np.shape(found[name]) == np.shape(expected), name
        assert_allclose(found[name], expected, tolerance.get("rel", 0), tolerance.get("abs", 0), err_msg=name)


@cases("variogram")
def test_empirical_variogram(case):
    y = extreme_rows(case)
    # The library has no variogram of one root. This holds the test's rows, which the likelihoods use, to the peer's.
    rooted = np.log(y / y[:, :1])[y[:, 0] > 1].var(axis=0, ddof=1)
    assert_matches(case, rows=len(y), variogram=upper(jx.variogram(ranks(case), 0.8)), rooted_at_0_row_0=rooted)


@cases("spanning_tree")
def test_tree(case):
    graph = jx.extremal_graph(ranks(case), 0.8, "tree")
    assert_matches(case, edges=graph.edges, variogram_row_0=graph.model.variogram[0])


@cases("eglearn")
@pytest.mark.filterwarnings("ignore:the penalty leaves the graph disconnected")
def test_eglearn(case):
    method, penalties = {"ns": "eglearn", "glasso": "glasso"}[case["input"]["method"]], case["input"]["rho"]
    found = {f"rho={rho}": jx.extremal_graph(ranks(case), 0.8, method, rho).edges for rho in penalties}
    for criterion in case["expected"].keys() - found.keys():
        found[criterion] = jx.extremal_graph(ranks(case), 0.8, method, penalties, criterion=criterion).edges
    assert_matches(case, **found)


@cases("emtp2")
def test_mtp2(case):
    if "file" in case["input"]:
        graph = jx.extremal_graph(ranks(case), 0.8, "mtp2")
        assert_matches(case, variogram=upper(graph.model.variogram), edges=graph.edges, weights=graph.model.weights)
    else:
        precision = positive_precision(np.array(case["input"]["variogram"]))
        edges, variogram = np.argwhere(np.triu(precision < 0)), variogram_of(hyperplane_inverse(precision)[0])
        assert_matches(case, variogram=upper(variogram), edges=edges, weights=-precision[*edges.T])


@cases("completion")
def test_completion(case):
    if case["name"] == "complete_grid_100":
        points = np.column_stack(np.divmod(np.arange(100), 10))
        distances = np.linalg.norm(points[:, None] - points, axis=2)
        given, edges = (distances / 3) ** 1.5, np.argwhere(np.triu(distances == 1))
    else:
        given, edges = case["input"].get("variogram") or jx.variogram(ranks(case), 0.8), case["input"]["edges"]
    completed, model = jx.complete_variogram(given, edges), jx.HuslerReissGraph.from_variogram(given, edges)
    found = {"variogram": upper(completed), "variogram_row_0": completed[0], "weights": model.weights}
    if "loglik" in case["expected"]:
        # As a plain Hüsler–Reiss model, so that all the graphs share one compiled density.
        y, limit = extreme_rows(case), jx.Pareto(jx.HuslerReiss(model.variogram))
        loglik = float(limit.log_prob(y).sum())
        found |= {"loglik": loglik, "aic": 2 * (len(edges) - loglik), "bic": len(edges) * np.log(len(y)) - 2 * loglik}
    assert_matches(case, **found)
