"""Every built-in family."""

from jaxtremes.models.latent.beta_scaled import BetaScaled
from jaxtremes.models.latent.chi_squared import ChiSquared
from jaxtremes.models.latent.convolution import GammaConvolution
from jaxtremes.models.latent.one_factor import OneFactorGamma
from jaxtremes.models.maxstable.autoregression import SpatialAutoregression
from jaxtremes.models.maxstable.brown_resnick import BrownResnick
from jaxtremes.models.maxstable.extremal_t import ExtremalT
from jaxtremes.models.maxstable.gamma_storms import Dirichlet, NegativeLogistic
from jaxtremes.models.maxstable.husler_reiss import HuslerReiss
from jaxtremes.models.maxstable.logistic import Logistic
from jaxtremes.models.maxstable.max_linear import MaxLinear
from jaxtremes.models.maxstable.mixtures import AsymmetricLogistic, AsymmetricNegativeLogistic
from jaxtremes.models.pareto.husler_reiss_pareto import GeneralizedHuslerReissPareto, HuslerReissPareto
from jaxtremes.models.pareto.pareto import Pareto

__all__ = [
    "AsymmetricLogistic",
    "AsymmetricNegativeLogistic",
    "BetaScaled",
    "BrownResnick",
    "ChiSquared",
    "Dirichlet",
    "ExtremalT",
    "GammaConvolution",
    "GeneralizedHuslerReissPareto",
    "HuslerReiss",
    "HuslerReissPareto",
    "Logistic",
    "MaxLinear",
    "NegativeLogistic",
    "OneFactorGamma",
    "Pareto",
    "SpatialAutoregression",
]
