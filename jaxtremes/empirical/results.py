"""What a test returns."""

import equinox as eqx
from jax import Array


class TestResult(eqx.Module):
    """A test's ``statistic``, and the ``p_value``: the chance of one as large if the hypothesis holds."""

    statistic: Array
    p_value: Array

    def __repr__(self) -> str:
        return f"TestResult(statistic={self.statistic}, p_value={self.p_value})"
