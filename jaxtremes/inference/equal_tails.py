"""The likelihood-ratio test that all columns share one tail index (Ho and Dombry 2019, §4.4)."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaincc

from jaxtremes.core.results import TestResult
from jaxtremes.core.types import Data, PerColumn
from jaxtremes.inference.fitting import fit, fit_batch
from jaxtremes.models.pareto.husler_reiss_pareto import GeneralizedHuslerReissPareto, HuslerReissPareto


def _dimensions(x: Any) -> int:
    """A list's tables may differ in length."""
    return np.ndim(x[0]) + 1 if isinstance(x, list | tuple) and len(x) else np.ndim(x)


def equal_tails_test(x: Data | Sequence[Data], threshold: PerColumn = 1.0) -> TestResult:
    """Test ``HuslerReissPareto`` against ``GeneralizedHuslerReissPareto`` on rows x (n, d) outside a box.

    The statistic is twice the gain in log likelihood, and χ² with d − 1 degrees of freedom if the tail indices are
    equal (Thm. 4.10). A batch (b, n, d), or a list of tables, gives b results, with NaN where a fit fails.
    """
    fitter = fit_batch if _dimensions(x) == 3 else fit
    equal, free = (fitter(model, x, threshold=threshold) for model in (HuslerReissPareto, GeneralizedHuslerReissPareto))
    gain = jnp.maximum(free.log_likelihood - equal.log_likelihood, 0)
    gain = jnp.where(equal.converged & free.converged, gain, jnp.nan)
    return TestResult(2 * gain, gammaincc((equal.model.dim - 1) / 2, gain))
