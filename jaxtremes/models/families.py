"""Every built-in family."""

from jaxtremes.models.latent.beta_scaled import BetaScaled
from jaxtremes.models.latent.chi_squared import ChiSquared
from jaxtremes.models.latent.convolution import GammaConvolution
from jaxtremes.models.latent.one_factor import OneFactorGamma
from jaxtremes.models.maxstable.husler_reiss import HuslerReiss
from jaxtremes.models.maxstable.logistic import Logistic

__all__ = ["BetaScaled", "ChiSquared", "GammaConvolution", "HuslerReiss", "Logistic", "OneFactorGamma"]
