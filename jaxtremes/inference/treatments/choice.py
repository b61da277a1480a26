"""From ``margins=`` to its treatment."""

from jaxtremes.inference.settings import Settings
from jaxtremes.inference.treatments.base import MarginTreatment
from jaxtremes.inference.treatments.gev import FittedMaxima
from jaxtremes.inference.treatments.gpd import FittedTails
from jaxtremes.inference.treatments.joint import JointTails
from jaxtremes.inference.treatments.model import OwnMargins, ParetoScale
from jaxtremes.inference.treatments.ranks import Ranks

TREATMENTS: dict[str, MarginTreatment] = {
    treatment.name: treatment for treatment in (FittedTails(), JointTails(), Ranks(), OwnMargins(), FittedMaxima())
}
_BY_METHOD: dict[str, MarginTreatment] = {"pareto": ParetoScale()}


def treatment_of(settings: Settings) -> MarginTreatment:
    return _BY_METHOD.get(settings.method, TREATMENTS[settings.margins])
