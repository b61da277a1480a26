"""What an estimate and a test return."""

from typing import Generic, NamedTuple, TypeVar

import equinox as eqx
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxtremes.core.arrays import is_concrete

Value = TypeVar("Value")


def _plain(part: object) -> str:
    if hasattr(part, "to_dict") and np.ndim(part) == 1:  # type: ignore[arg-type]
        return "{" + ", ".join(f"{name!r}: {_plain(value)}" for name, value in part.to_dict().items()) + "}"
    if isinstance(part, float) or (eqx.is_array(part) and is_concrete(part)):
        return np.array2string(np.asarray(part), separator=", ", formatter={"float_kind": "{:.6g}".format})
    return repr(part)


class Estimate(NamedTuple, Generic[Value]):
    """A value with the ends of its confidence interval."""

    value: Value
    lower: Value
    upper: Value

    def __repr__(self) -> str:
        return f"Estimate(value={_plain(self.value)}, lower={_plain(self.lower)}, upper={_plain(self.upper)})"


class TestResult(eqx.Module):
    """A test's ``statistic``, and the ``p_value``: the chance of one as large if the hypothesis holds."""

    statistic: Float[Array, "*batch"]
    p_value: Float[Array, "*batch"]

    def __repr__(self) -> str:
        return f"TestResult(statistic={_plain(self.statistic)}, p_value={_plain(self.p_value)})"
