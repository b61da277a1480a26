"""The answer's figures in words."""

import math

import pytest

from jaxtremes.report.phrases import long_period, once_between, once_in, rough_chance


@pytest.mark.parametrize(
    ("period", "words"),
    [(7.64, "7.6"), (123_456, "120,000"), (999_999, "1 million"), (7.64e8, "760 million"), (1.2e10, "over a billion")],
)
def test_a_period_has_two_digits_and_few_zeros(period, words):
    assert long_period(period) == words


def test_periods_in_a_sentence():
    assert (once_in(1.01, "year"), once_in(math.inf, "row")) == ("once in 1 year", "less than once in a billion rows")
    assert once_between(12.3, 3.42e6, "year") == "once in 12 years to once in 3.4 million years"
    assert once_between(12.3, 3420, "year") == "once in 12 to 3,400 years"
    assert once_between(7.6e6, 1.2e10, "row") == "at most once in 7.6 million rows"
    assert once_between(7.6e9, math.inf, "row") == "less than once in a billion rows"
    assert once_between(math.nan, math.nan, "row") == "unknown"


def test_a_chance_keeps_its_size_however_small():
    chances = [1, 0.996, 0.25, 1 / 7640, 1 / 1.2e10, 1 / 7.6e22, 0]
    words = ["1", "0.996", "0.25", "1 in 7,600", "1 in 12 billion", "1 in 7.6 × 10^22", "0"]
    assert list(map(rough_chance, chances)) == words
