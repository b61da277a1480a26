"""The probability of an event that lasts several time steps."""

import dataclasses
from typing import TypeVar

from jaxtremes.core.data import check_count
from jaxtremes.core.results import Estimate
from jaxtremes.core.types import PerColumn
from jaxtremes.inference.bootstrapping import Bootstrap
from jaxtremes.inference.results import questions
from jaxtremes.inference.results.answers import Answers
from jaxtremes.models.spacetime.space_time_gamma import SpaceTimeGamma
from jaxtremes.parameters.declared import replace

Result = TypeVar("Result", bound=Answers)


def _lasting(result: Result, steps: int) -> Result:
    return replace(result, {("_solution", "fitted", "model"): result._solution.fitted.model._with(_steps=steps)})


def lasting_probability(
    fit: Answers | Bootstrap, levels: PerColumn | str, steps: int, *, confidence: float = 0.95
) -> Estimate:
    """The probability that some sites all pass their levels, in each of ``steps`` consecutive time steps.

    It is the Laplace transform of the Gamma measure, as in ``SpaceTimeGamma.lasting_probability``.

    Args:
        fit: A fit, posterior or bootstrap of ``SpaceTimeGamma``.
        levels: In the data's units, as in ``fit.probability``: a number, one for each site, {name: level} or text.
        steps: How long the event lasts.
        confidence: The level of the interval.

    Returns:
        The probability that a given step starts such a run, be it part of a longer one, with its interval. That for
        ``steps`` less that for ``steps`` + 1 is the rate of separate runs.

    Example:
        ``jx.lasting_probability(fit, {"s01": 10, "s02": 10, "s03": 10}, steps=3)``
    """
    single = fit.fit if isinstance(fit, Bootstrap) else fit
    if not isinstance(single, Answers) or not isinstance(model := single._solution.fitted.model, SpaceTimeGamma):
        raise TypeError("fit must be a fit, posterior or bootstrap of SpaceTimeGamma; other families know no time")
    check_count("steps", steps, 1)
    if steps > 1 and model.duration is None:
        raise ValueError("this fit has duration=None, and so took the steps as independent; fit one with a duration")
    solution, names = single._solution, single.columns
    if questions.is_sum(solution, names, levels) or questions.event(solution, names, levels, "all").below:
        raise ValueError('a lasting event has no sum and no "<"; count such an event in fit.sample(key, n)')
    if isinstance(fit, Bootstrap):
        fit = dataclasses.replace(
            fit, fit=_lasting(fit.fit, int(steps)), replicates=_lasting(fit.replicates, int(steps))
        )
    else:
        fit = _lasting(fit, int(steps))
    return fit.probability(levels, confidence=confidence)
