from dataclasses import replace

import numpy as np
import pandas as pd

from jaxtremes.analysis.checks import check
from jaxtremes.analysis.event import parse_event
from jaxtremes.empirical.joint import Counts
from jaxtremes.report.phrases import described

COUNTS = Counts(10_000, [0.95, 0.99], np.zeros((3, 2)), np.array([200, 40, 4]), np.ones(3))


def test_a_miss_that_runs_explain_is_no_contradiction():
    expected = np.array([140, 40, 4]) / COUNTS.rows
    assert check(COUNTS, expected).contradicted.tolist() == [True, False, False]
    assert not check(replace(COUNTS, inflation=np.full(3, 6.0)), expected).contradicted.any()


def test_events():
    table = pd.DataFrame(columns=["a", "b,c", "<b>x</b>"])
    assert parse_event("<b>x</b>>2, * > 30,b,c>1e1", table, None, False).levels == {"a": 30, "b,c": 10, "<b>x</b>": 2}
    assert described(parse_event("a<-3,b,c<-1", table, 1, True)) == "a below -3 or b,c below -1"


def test_an_event_can_have_both_directions():
    table = pd.DataFrame({"heat": [36, 36, 30], "rain": [0, 1, 0], "wind": 0})
    event = parse_event("heat>35,rain<1", table, None, False)
    assert event.rows(table).tolist() == [True, False, False]
    assert event.signs(table.columns).tolist() == [1, -1, 1]
