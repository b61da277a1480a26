"""The grammar of events written as text."""

import pytest

from jaxtremes.core.event_text import Condition, parse_conditions


@pytest.mark.parametrize(
    ("text", "names", "expected"),
    [
        ("B>25, A > 3e1", ["A", "B", "C"], {"A": (30, False), "B": (25, False)}),
        ("rain<1,*>30", ["heat", "rain"], {"heat": (30, False), "rain": (1, True)}),
        ("*>30,rain<1", ["heat", "rain"], {"heat": (30, False), "rain": (1, True)}),
        ("1<-.5", range(3), {1: (-0.5, True)}),
        ("2020>1,flow max<2", [2020, ("flow", "max")], {2020: (1, False), ("flow", "max"): (2, True)}),
        ("Bern, CH>4", ["Bern, CH"], {"Bern, CH": (4, False)}),
    ],
)
def test_conditions_come_in_the_columns_order(text, names, expected):
    assert list(parse_conditions(text, names).items()) == [(name, Condition(*c)) for name, c in expected.items()]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "cannot read the event"),
        ("A>1,B>=2", "cannot read the event at 'B>=2'"),
        ("A>1e999", "cannot read the event"),
        ("C>1", "unknown column 'C'"),
        ("A>1,A<5", "each only once"),
        ("1>0", "several columns are written so"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ValueError, match=message):
        parse_conditions(text, ["A", "B", 1, "1"])
