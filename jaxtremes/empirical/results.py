"""What an estimate and a test return."""

from typing import Any, NamedTuple

import equinox as eqx
from jax import Array


class Estimate(NamedTuple):
    """A value with the ends of its confidence interval."""

    value: Any
    lower: Any
    upper: Any


class TestResult(eqx.Module):
    """A test's ``statistic``, and the ``p_value``: the chance of one as large if the hypothesis holds."""

    statistic: Array
    p_value: Array

    def __repr__(self) -> str:
        return f"TestResult(statistic={self.statistic}, p_value={self.p_value})"
