from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import jaxtremes as jx
from jaxtremes.analysis import headline
from jaxtremes.analysis.checks import check
from jaxtremes.analysis.event import parse_event
from jaxtremes.empirical.joint import Counts
from jaxtremes.report.phrases import described

COUNTS = Counts(10_000, [0.95, 0.99], np.zeros((3, 2)), np.array([200, 40, 4]), np.ones(3))


@pytest.fixture(autouse=True)
def compare_by_clic_alone(monkeypatch):
    def compare(fits):
        clic = pd.Series({name: fit.clic for name, fit in fits.items()}).sort_values()
        return pd.DataFrame({"delta": clic - clic.min(), "delta_stderr": 1.0})

    monkeypatch.setattr(headline, "compare", compare)


def candidate(name, clic, p, expected):
    checked = check(COUNTS, np.array(expected) / COUNTS.rows)
    return headline.Candidate(
        name, SimpleNamespace(clic=clic, converged=True), jx.Estimate(p, p / 2, 2 * p), checked, []
    )


def test_the_interval_spans_near_rivals_but_not_contradicted_or_distant_ones():
    candidates = [
        candidate("contradicted", 0, 1e-9, [90, 10, 1]),
        candidate("best", 20, 1e-4, [190, 42, 3]),
        candidate("near", 24, 1e-3, [210, 45, 6]),
        candidate("distant", 90, 1e-1, [200, 40, 4]),
    ]
    chosen = headline.choose(candidates, COUNTS)
    assert (chosen.spanned, chosen.probability) == (["best", "near"], (1e-4, 5e-5, 2e-3))


def test_when_every_family_is_contradicted_the_interval_widens_to_the_data():
    chosen = headline.choose(
        [candidate("far", 0, 1e-8, [20, 2, 0.1]), candidate("less", 50, 1e-4, [100, 20, 1])], COUNTS
    )
    assert chosen.probability.value == 1e-4
    assert chosen.probability.upper > 4 / 10_000
    assert "contradict every family" in chosen.basis


def test_a_miss_that_runs_explain_is_no_contradiction():
    expected = np.array([140, 40, 4]) / COUNTS.rows
    assert check(COUNTS, expected).contradicted.tolist() == [True, False, False]
    assert not check(replace(COUNTS, inflation=np.full(3, 6.0)), expected).contradicted.any()


def test_events():
    table = pd.DataFrame(columns=["a", "b,c", "<b>x</b>"])
    assert parse_event("<b>x</b>>2, * > 30,b,c>1e1", table, None, False).levels == {"a": 30, "b,c": 10, "<b>x</b>": 2}
    assert described(parse_event("a<-3,b,c<-1", table, 1, True)) == "a below -3 or b,c below -1"
